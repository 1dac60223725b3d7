"""The Gymnasium environment ``EnergyCacheTimeline-v0``, single and as a batch."""

from typing import Any

import numpy as np

from cacheenv.engine.actions import as_bits
from cacheenv.engine.episode import Episode
from cacheenv.engine.timeline.batch import TimelineBatch, rows_in_use
from cacheenv.engine.timeline.past import TimelineEpisode
from cacheenv.engine.timeline.schedules import ScheduleBuilder
from cacheenv.envs.batch import EnergyCacheVectorEnv
from cacheenv.envs.full import Pasts
from cacheenv.envs.single import NOT_BEGUN, EnergyCacheEnv
from cacheenv.kernels.state import CONTENT_OF_STEP, REQUESTS_OF_CONTENT, State, fork
from cacheenv.model.schedule import Schedule
from cacheenv.model.timeline import window_setting, with_contents
from cacheenv.scenarios.timelines import Timelines
from cacheenv.support.checks import InputError


class EnergyCacheTimelineEnv(EnergyCacheEnv):
    """Decide what to fetch, keep and drop in each epoch of a timeline, knowing only the past.

    ## Description
    Each epoch's steps are those of its window instance in ``EnergyCache-v0``: one for each content
    that the last epochs asked for. The placement then meets the epoch's real requests.

    ## Action space
    ``MultiBinary(nodes)``: hold a copy here in this epoch. One that is not held yet is fetched.

    ## Observation space
    That of ``EnergyCache-v0`` with fetches, and then the parts ``history`` and ``epochs_left``.

    ## Rewards
    Minus what the content really costs in this epoch. An epoch's last step also carries the
    difference to its settled total, so that the return is minus the timeline's cost.

    ## Starting state
    Empty caches, after the history. ``reset(seed=s)`` plays the scenario's timeline of seed ``s``.

    ## Episode end
    Termination after the last epoch, with the ``info`` of ``EnergyCache-v0``.

    ## Arguments
    Those of ``EnergyCache-v0``, with ``timeline=True`` understood.
    """

    _in_time = True
    _source: Timelines
    _batch: TimelineBatch

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._batch = self._source.new_batch(1, self._horizon)
        self._placed: dict[int, np.ndarray] = {}
        self._instance = self._source.setting
        self._pasts = Pasts(self._source)

    @property
    def episode(self) -> Episode:
        """The running epoch, as an episode of its window instance."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        if self._episode is None:
            source = self._source
            state = rows_in_use(self._batch.state)
            end = self._batch.feed.epochs
            epoch = min(self._epoch, end - 1)
            asked = np.flatnonzero(state.order[0, REQUESTS_OF_CONTENT])
            window = with_contents(
                window_setting(source.setting, min(epoch, source.window)),
                (source.contents[number] for number in self._batch.run.content_of_row[0, asked]),
                state.size[0, asked],
                state.bandwidth[0, asked],
                state.requests[0, asked],
                state.held[0, asked],
            )
            recent = np.roll(self._batch.run.recent_requests[0, asked], -epoch, axis=1)
            past = self._pasts.of(self._batch, 0)
            self._episode = TimelineEpisode._in_time(state, window, recent, end - epoch, past)
        return self._episode

    @property
    def _epoch(self) -> int:
        return int(self._batch.run.progress["epoch"][0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin the timeline of ``seed``, or the next unseeded one."""
        self._requested(options)
        self._choose(seed)
        self._leave_episode()
        self._batch.begin(self._source.pool, self._key)
        self._begun = True
        self._placed = {}
        observations = np.zeros((1, self._size), np.float32)
        self._batch.observe(observations)
        if self.render_mode == "human":
            self.render()
        return self._shown(observations[0]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Place the current content for this epoch."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        source = self._source
        header = self._batch.state.header
        left = header["steps"].item(0) - header["step"].item(0)
        bits = as_bits(action, (len(source.network.nodes),))
        if left == 0:
            raise InputError("the episode has ended. Call reset() before the next step.")
        if left == 1:
            self._keep_placement(bits)
            self._leave_episode()
        observations = np.zeros((1, self._size), np.float32)
        reward, outcome = self._batch.step_first(source.pool, bits[None], observations)
        if self.render_mode == "human":
            self.render()
        info = {"dropped": bits, **outcome}
        return self._shown(observations[0]), reward, bool(outcome), False, info

    def _keep_placement(self, last_bits: np.ndarray) -> None:
        """Note the epoch's copies as rows of (content, node), before its last step clears them."""
        state = self._batch.state
        copies = state.copies[0, : state.header["contents"][0]].copy()
        content = state.order[0, CONTENT_OF_STEP, state.header["step"][0]]
        copies[content] = last_bits & (state.free_storage[0] >= state.size[0, content])
        rows, nodes = np.nonzero(copies)
        self._placed[self._epoch] = np.column_stack(
            (self._batch.run.content_of_row[0, rows], nodes)
        )

    def _leave_episode(self) -> None:
        """Give an `Episode` that was handed out arrays of its own, before a new epoch begins."""
        if self._episode is not None:
            self._episode._state = fork(self._episode._state)
            self._episode = None

    def _episode_state(self) -> State:
        return rows_in_use(self._batch.state)

    def action_masks(self) -> np.ndarray:
        """For MaskablePPO: a pair per node, whether 0 is allowed and whether 1 is."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        return self._batch.masks()[0]

    def solution(self) -> Schedule:  # type: ignore[override]
        """The finished timeline's schedule."""
        feed = self._batch.feed
        source = self._source
        if not self._begun or self._epoch < feed.epochs:
            raise InputError("the episode has not ended, so it has no schedule yet.")
        ledger = ScheduleBuilder(source.timeline(self._key))
        for epoch in range(feed.history, feed.epochs):
            placement: dict[str, list[str]] = {}
            for content, node in self._placed.get(epoch, ()):
                placement.setdefault(source.contents[content], []).append(
                    source.network.nodes[node]
                )
            ledger.add(placement)
        return ledger.schedule("environment")

    def _settled(self) -> Any:
        if not self.episode.done:
            return None
        schedule: Any = self.solution()
        last = max(self._placed) - self._batch.feed.history
        return schedule.instances[last], schedule.solutions[last]


class EnergyCacheTimelineVectorEnv(EnergyCacheVectorEnv):
    """``num_envs`` copies of `EnergyCacheTimelineEnv`, with the arguments of the other batch."""

    _in_time = True
