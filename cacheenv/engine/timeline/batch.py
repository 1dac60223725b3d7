"""The arrays of a batch of timelines, and packing or drawing a timeline's requests for kernels.

A single environment uses a batch of one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cacheenv.engine.batch import EpisodeBatch, features_per_content, writeable
from cacheenv.engine.packing import pack
from cacheenv.kernels.batch import Results
from cacheenv.kernels.drawing import DemandDistribution
from cacheenv.kernels.drifting import draw_arrival_times, draw_contents, draw_epoch
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.settling import OUTCOME
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.state import HEADER, TOTALS, State
from cacheenv.kernels.timelines import (
    PROGRESS,
    RequestFeed,
    TimelineState,
    begin_timeline,
    observe_timelines,
    step_timelines,
)
from cacheenv.model.additions import DELAY_LIMIT, Additions
from cacheenv.model.frozen import frozen
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.model.timeline import Timeline, window_setting

_begin = Direct(begin_timeline)
_step = Direct(step_timelines)
_observe = Direct(observe_timelines)
_UNUSED_STREAMS = np.zeros((1, 2), np.int64)  # They choose the next episode in an automatic reset.


class TimelineBatch(EpisodeBatch):
    """The arrays of several timelines that are played side by side.

    Each timeline's ``state`` is the window instance of the epoch that it is in, and its ``actual``
    demand is that epoch's requests.

    Args:
        envs: The number of timelines.
        horizon: How many of the next contents the flat observation shows one by one.
        pool: What `pack_windows` gave.
        feed: The requests of every epoch.
        network: The timelines' network.

    Attributes:
        timelines: What each timeline carries from epoch to epoch.
    """

    def __init__(
        self, envs: int, horizon: int, pool: InstancePool, feed: RequestFeed, network: Network
    ) -> None:
        super().__init__(envs, horizon, pool, keeps_actual=True)
        _, contents, routers = self.state.requests.shape
        window = len(pool.headers) - 1
        drawn_requests = pool.distribution.requests  # In each epoch. A log has none.
        self.feed = feed
        self._network = network
        self.timelines = TimelineState(
            progress=np.zeros(envs, PROGRESS),
            header=np.zeros(envs, HEADER),
            totals=np.zeros(envs, TOTALS),
            free_capacity=np.zeros_like(self.state.free_capacity),
            settled_totals=np.zeros(envs, TOTALS),
            recent_requests=np.zeros((envs, contents, window, routers), np.int32),
            content_of_row=np.tile(np.arange(contents, dtype=np.int32), (envs, 1)),
            content_of_rank=np.zeros((envs, contents if drawn_requests else 0), np.int32),
            drawn_content=np.zeros((envs, drawn_requests), np.int32),
            drawn_router=np.zeros((envs, drawn_requests), np.int16),
        )
        self._step_outputs = _new_step_outputs()

    def begin(self, pool: InstancePool, key: int = 0, choice: int = 0, env: int = 0) -> None:
        arrays = self.state, self.actual, self.timelines
        _begin.call(self._network.path_table, pool, self.feed, key, *arrays, env)

    def observe(self, out: np.ndarray) -> None:
        _observe.call(self.feed, self.state, self.timelines, out, 0, len(out))

    def stepper(
        self, network: Network, pool: InstancePool, *arguments: Any
    ) -> Callable[[int, int], None]:
        arrays = pool, self.feed, self.state, self.actual, self.timelines
        return partial(_step.call, network.path_table, *arrays, *arguments)

    def step_single(
        self, pool: InstancePool, bits: np.ndarray, out: np.ndarray
    ) -> tuple[float, dict[str, float]]:
        """Step a batch of one timeline, which must not have ended.

        Args:
            pool: The batch's pool.
            bits: ``(1, nodes)``, the action. Afterwards it marks the copies that had no room.
            out: ``(1, observation size)`` zeros, which receive the flat observation.

        Returns:
            The reward, and the figures of `OUTCOME` if that was the last step, or else ``{}``.
        """
        rewards, terminated, stepped, outcomes = self._step_outputs
        arrays = self._network.path_table, pool, self.feed, self.state, self.actual, self.timelines
        results = Results(out, rewards, terminated, stepped, outcomes, out)
        resets_at_once = False
        _step.call(*arrays, _UNUSED_STREAMS, resets_at_once, bits, results, 0, 1)
        outcome = dict(zip(OUTCOME, outcomes[0].tolist(), strict=True)) if terminated[0] else {}
        return rewards.item(0), outcome

    @property
    def own_bytes(self) -> int:
        return super().own_bytes + sum(array.nbytes for array in self.timelines)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        super().__setstate__(fields)
        self.timelines = writeable(self.timelines)
        self._step_outputs = _new_step_outputs()


def _new_step_outputs() -> tuple[np.ndarray, ...]:
    """The arrays of `Results` that `step_single` reuses: rewards, terminated, stepped, outcomes."""
    return np.zeros(1), np.zeros(1, bool), np.zeros(1, bool), np.zeros((1, len(OUTCOME)))


def pack_windows(
    setting: Instance, window: int, contents: int, additions: Additions
) -> InstancePool:
    """The pool of a `TimelineBatch`. Entry 0 is one epoch, and entry ``h`` a window of ``h``.

    Args:
        setting: An epoch's network, mode and energy coefficients.
        window: The most epochs that a window has.
        contents: The number of rows that the batch needs for contents.
        additions: The additions to the model that the timeline uses.
    """
    entries = [setting, *(window_setting(setting, epochs) for epochs in range(1, window + 1))]
    # Every window has the delays of the epoch, so all entries share its one row of weights.
    pool = pack(entries, additions - {DELAY_LIMIT})
    epoch = pack([setting], additions)
    pool.headers["contents"] = contents
    held = np.zeros((1, len(setting.network.nodes)), bool)  # With a row, the batch tracks ``held``.
    return pool._replace(weights=epoch.weights, delays=epoch.delays, held=held)


def feed_of(timeline: Timeline) -> RequestFeed:
    """A timeline's requests for kernels: counted by epoch, content and router."""
    epochs = timeline.history + timeline.epochs
    shape = epochs, len(timeline.contents), len(timeline.network.routers)
    epoch = np.repeat(np.arange(epochs), np.diff(timeline.first_request))
    cells = np.ravel_multi_index((epoch, timeline.content, timeline.router), shape)
    cells, count = np.unique(cells, return_counts=True)
    epoch, content, router = np.unravel_index(cells, shape)
    return RequestFeed(
        first=frozen(np.searchsorted(epoch, np.arange(epochs + 1)), np.int64),
        content=frozen(content, np.int32),
        router=frozen(router, np.int16),
        count=frozen(count, np.int32),
        drift=0.0,
        history=timeline.history,
        epochs=epochs,
    )


def drawn_feed(drift: float, history: int, epochs: int) -> RequestFeed:
    """A feed with no requests of its own, so that kernels draw them from the pool's distribution.

    Args:
        drift: The chance, after each epoch, that a popularity rank swaps its content with another.
        history: The first epochs, which are only watched.
        epochs: The scored epochs that follow them.
    """
    return RequestFeed(
        first=frozen(np.zeros(0), np.int64),
        content=frozen(np.zeros(0), np.int32),
        router=frozen(np.zeros(0), np.int16),
        count=frozen(np.zeros(0), np.int32),
        drift=float(drift),
        history=history,
        epochs=history + epochs,
    )


def rows_in_use(state: State) -> State:
    """A single timeline's state, cut to the contents of its current epoch and window.

    It shares the arrays that a step changes, so it follows the steps. It has its own copy of the
    others, which the next epoch rewrites.
    """
    rows = int(state.header["contents"][0])
    features = rows * features_per_content(routers=state.requests.shape[-1])
    return state._replace(
        size=state.size[:, :rows].copy(),
        bandwidth=state.bandwidth[:, :rows].copy(),
        requests=state.requests[:, :rows].copy(),
        held=state.held[:, :rows].copy(),
        order=state.order[:, :, :rows].copy(),
        copies=state.copies[:, :rows],
        content_features=state.content_features[:, :features].copy(),
    )


def draw_timeline(
    setting: Instance,
    names: tuple[str, ...],
    distribution: DemandDistribution,
    feed: RequestFeed,
    window: int,
    key: int,
) -> Timeline:
    """The timeline that an episode plays if it is begun with ``key``.

    Args:
        setting: An epoch's network, mode and energy coefficients.
        names: The contents' names.
        distribution: How each epoch's requests are drawn.
        feed: What `drawn_feed` gave: the drift, and the numbers of epochs.
        window: The timeline's window, in epochs.
        key: The random stream that draws it.
    """
    size = np.zeros(len(names), np.int64)
    bandwidth = np.zeros(len(names), np.int64)
    content_of_rank = np.zeros(len(names), np.int32)
    draw_contents(distribution, key, size, bandwidth, content_of_rank)

    shape = (feed.epochs, distribution.requests)
    time_s = np.zeros(shape)
    content = np.zeros(shape, np.int32)
    router = np.zeros(shape, np.int16)
    routers = len(setting.network.routers)
    for epoch in range(feed.epochs):
        drawn = content[epoch], router[epoch]
        draw_epoch(distribution, feed.drift, key, epoch, content_of_rank, *drawn, routers)
        draw_arrival_times(key, epoch, time_s[epoch])  # As fractions of the epoch.
        time_s[epoch] = (epoch + np.sort(time_s[epoch])) * setting.epoch_s
    return Timeline(
        setting=setting,
        contents=names,
        size_bytes=size,
        bandwidth_bps=bandwidth,
        first_request=np.arange(feed.epochs + 1) * distribution.requests,
        time_s=frozen(time_s.ravel(), float),
        content=content.ravel(),
        router=router.ravel(),
        history=feed.history,
        window=window,
    )
