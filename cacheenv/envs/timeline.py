"""The Gymnasium environment ``EnergyCacheTimeline-v0``, single and as a batch."""

from typing import Any

import numpy as np

from cacheenv.engine.actions import as_bits
from cacheenv.engine.episode import Episode, replace_state, state_of
from cacheenv.engine.timeline.batch import TimelineBatch, rows_in_use
from cacheenv.engine.timeline.past import TimelineEpisode
from cacheenv.engine.timeline.schedules import ScheduleBuilder
from cacheenv.envs.base import NOT_BEGUN
from cacheenv.envs.batch import EnergyCacheVectorEnv
from cacheenv.envs.full import PastTracker
from cacheenv.envs.single import EnergyCacheEnv
from cacheenv.kernels.state import CONTENT_OF_STEP, REQUESTS_OF_CONTENT, State, fork
from cacheenv.model.schedule import Schedule
from cacheenv.model.timeline import window_setting, with_contents
from cacheenv.scenarios.timelines import Timelines
from cacheenv.support.checks import InputError


class EnergyCacheTimelineEnv(EnergyCacheEnv):
    """Decide what to fetch, keep and drop in each epoch of a timeline, knowing only the past.

    ## Description
    Each epoch's steps are those of its window instance in ``EnergyCache-v0``: one for each content
    that the last epochs requested for. The placement then meets the epoch's actual requests.

    ## Action space
    ``MultiBinary(nodes)``: hold a copy here in this epoch. One that is not held yet is fetched.

    ## Observation space
    That of ``EnergyCache-v0`` with fetches, and then the parts ``history`` and ``epochs_left``.

    ## Rewards
    Minus the content's cost in joules on the epoch's actual requests, routed in the order of the
    steps. An epoch's last step also carries the difference to the epoch's total as Section IV-E
    settles it, so that the return is minus the timeline's cost.

    ## Starting state
    Empty caches, after the history. ``reset(seed=s)`` plays the scenario's timeline of seed ``s``.

    ## Episode end
    Termination after the last epoch, with the ``info`` of ``EnergyCache-v0``.

    ## Arguments
    Those of ``EnergyCache-v0``, with ``timeline=True`` understood.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("cacheenv:EnergyCacheTimeline-v0", epochs=3, requests=30)
        >>> observation, info = env.reset(seed=0)
        >>> terminated = False
        >>> while not terminated:  # Cache nothing.
        ...     observation, reward, terminated, truncated, info = env.step([0] * 10)
        >>> info["gain"], len(env.unwrapped.solution().solutions)
        (1.0, 3)
    """

    _plays_timelines = True
    _source: Timelines
    _batch: TimelineBatch

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._batch = self._source.new_batch(1, self._horizon)
        self._placed: dict[int, np.ndarray] = {}  # Each epoch's rows of (content, node).
        self._instance = self._source.setting
        self._pasts = PastTracker(self._source)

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
            requested = np.flatnonzero(state.order[0, REQUESTS_OF_CONTENT])
            window = with_contents(
                window_setting(source.setting, min(epoch, source.window)),
                (
                    source.contents[number]
                    for number in self._batch.timelines.content_of_row[0, requested]
                ),
                state.size[0, requested],
                state.bandwidth[0, requested],
                state.requests[0, requested],
                state.held[0, requested],
            )
            # The kernels keep these in a ring buffer. Rolling it puts the newest epoch last.
            recent = np.roll(self._batch.timelines.recent_requests[0, requested], -epoch, axis=1)
            past = self._pasts.past(self._batch, 0)
            self._episode = TimelineEpisode(state, window, recent, end - epoch, past)
        return self._episode

    @property
    def _epoch(self) -> int:
        """The epoch that is being played, counted from the first of the history."""
        return int(self._batch.timelines.progress["epoch"][0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a timeline at its first scored epoch, with empty caches.

        Args:
            seed: Play the scenario's timeline of this seed. Without one, play the next of a
                sequence of timelines that the last seed fixes.
            options: There are none for a timeline.

        Returns:
            The first observation, and an empty ``info``.
        """
        self._instance_option(options)
        self._choose_episode(seed)
        self._detach_episode()
        self._batch.begin(self._source.pool, self._key)
        self._begun = True
        self._placed = {}
        observations = np.zeros((1, self._flat_size), np.float32)
        self._batch.observe(observations)
        if self.render_mode == "human":
            self.render()
        return self._observed(observations[0]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Place the current content for this epoch. The epoch's last step begins the next epoch.

        Args:
            action: ``(nodes,)``, with 1 for each node that is to hold a copy, and 0 for the others.

        Returns:
            The five values of `EnergyCacheEnv.step`. The episode ends after the last epoch.
        """
        if not self._begun:
            raise InputError(NOT_BEGUN)
        source = self._source
        header = self._batch.state.header
        steps_left = header["steps"].item(0) - header["step"].item(0)
        bits = as_bits(action, (len(source.network.nodes),))
        if steps_left == 0:
            raise InputError("the episode has ended. Call reset() before the next step.")
        if steps_left == 1:
            self._record_placement(bits)
            self._detach_episode()
        observations = np.zeros((1, self._flat_size), np.float32)
        reward, outcome = self._batch.step_single(source.pool, bits[None], observations)
        if self.render_mode == "human":
            self.render()
        info = {"dropped": bits, **outcome}
        return self._observed(observations[0]), reward, bool(outcome), False, info

    def _record_placement(self, last_bits: np.ndarray) -> None:
        """Record the epoch's copies, with its last action's, before that step clears them."""
        state = self._batch.state
        copies = state.copies[0, : state.header["contents"][0]].copy()
        content = state.order[0, CONTENT_OF_STEP, state.header["step"][0]]
        copies[content] = last_bits & (state.free_storage[0] >= state.size[0, content])
        rows, nodes = np.nonzero(copies)
        self._placed[self._epoch] = np.column_stack(
            (self._batch.timelines.content_of_row[0, rows], nodes)
        )

    def _detach_episode(self) -> None:
        """Give an `Episode` that was handed out arrays of its own, before a new epoch begins."""
        if self._episode is not None:
            replace_state(self._episode, fork(state_of(self._episode)))
            self._episode = None

    def _episode_state(self) -> State:
        return rows_in_use(self._batch.state)

    def action_masks(self) -> np.ndarray:
        """The action mask for MaskablePPO: for each node, whether 0 is allowed and whether 1 is."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        return self._batch.masks()[0]

    def solution(self) -> Schedule:  # type: ignore[override]
        """The `Schedule` of the timeline that has just ended, with each epoch's solution."""
        feed = self._batch.feed
        source = self._source
        if not self._begun or self._epoch < feed.epochs:
            raise InputError("the episode has not ended, so it has no schedule yet.")
        builder = ScheduleBuilder(source.timeline(self._key))
        for epoch in range(feed.history, feed.epochs):
            placement: dict[str, list[str]] = {}
            for content, node in self._placed.get(epoch, ()):
                placement.setdefault(source.contents[content], []).append(
                    source.network.nodes[node]
                )
            builder.add(placement)
        return builder.schedule("environment")

    def _final_result(self) -> Any:
        if not self.episode.done:
            return None
        schedule: Any = self.solution()
        last = max(self._placed) - self._batch.feed.history
        return schedule.instances[last], schedule.solutions[last]


class EnergyCacheTimelineVectorEnv(EnergyCacheVectorEnv):
    """A batch of `EnergyCacheTimelineEnv`, which takes the arguments of `EnergyCacheVectorEnv`."""

    _plays_timelines = True


def scored_epoch(env: EnergyCacheTimelineEnv) -> int:
    """The epoch that an environment is playing, counted from the first scored one."""
    return env._epoch - env._batch.feed.history  # noqa: SLF001
