"""Timelines side by side, for one environment and for a batch alike."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cacheenv.engine.batch import EpisodeBatch, writeable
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
_UNUSED_STREAMS = np.zeros((1, 2), np.int64)


class TimelineBatch(EpisodeBatch):
    """A batch whose state is each timeline's window, and whose actual demand is its epoch's."""

    def __init__(
        self, envs: int, horizon: int, pool: InstancePool, feed: RequestFeed, network: Network
    ) -> None:
        super().__init__(envs, horizon, pool, settled=True)
        contents, routers = self.state.requests.shape[1:]
        self.feed = feed
        self._network = network
        self.run = TimelineState(
            progress=np.zeros(envs, PROGRESS),
            header=np.zeros(envs, HEADER),
            totals=np.zeros(envs, TOTALS),
            free_capacity=np.zeros_like(self.state.free_capacity),
            settled_totals=np.zeros(envs, TOTALS),
            recent_requests=np.zeros((envs, contents, len(pool.headers) - 1, routers), np.int32),
            content_of_row=np.tile(np.arange(contents, dtype=np.int32), (envs, 1)),
            content_of_rank=np.zeros((envs, contents * bool(pool.distribution.requests)), np.int32),
            drawn_content=np.zeros((envs, pool.distribution.requests), np.int32),
            drawn_router=np.zeros((envs, pool.distribution.requests), np.int16),
        )
        self._results = _room_for_results()

    def begin(self, pool: InstancePool, key: int = 0, choice: int = 0, env: int = 0) -> None:
        arrays = self.state, self.truth, self.run
        _begin.call(self._network.path_table, pool, self.feed, key, *arrays, env)

    def observe(self, out: np.ndarray) -> None:
        _observe.call(self.feed, self.state, self.run, out, 0, len(out))

    def stepper(
        self, network: Network, pool: InstancePool, *arguments: Any
    ) -> Callable[[int, int], None]:
        arrays = pool, self.feed, self.state, self.truth, self.run
        return partial(_step.call, network.path_table, *arrays, *arguments)

    def step_first(
        self, pool: InstancePool, bits: np.ndarray, out: np.ndarray
    ) -> tuple[float, dict[str, float]]:
        """Step the first timeline, which has not ended: its reward, and at last its outcome."""
        rewards, ended, stepped, outcomes = self._results
        arrays = self._network.path_table, pool, self.feed, self.state, self.truth, self.run
        results = Results(out, rewards, ended, stepped, outcomes, out)
        _step.call(*arrays, _UNUSED_STREAMS, False, bits, results, 0, 1)
        outcome = dict(zip(OUTCOME, outcomes[0].tolist(), strict=True)) if ended[0] else {}
        return rewards.item(0), outcome

    @property
    def own_bytes(self) -> int:
        return super().own_bytes + sum(part.nbytes for part in self.run)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, run=writeable(fields["run"]), _results=_room_for_results())
        super().__setstate__(fields)


def _room_for_results() -> tuple[np.ndarray, ...]:
    return np.zeros(1), np.zeros(1, bool), np.zeros(1, bool), np.zeros((1, len(OUTCOME)))


def pack_windows(
    setting: Instance, window: int, contents: int, additions: Additions
) -> InstancePool:
    """A pool of an epoch and of its windows of each length, with room for ``contents``."""
    entries = [setting, *(window_setting(setting, epochs) for epochs in range(1, window + 1))]
    pool = pack(entries, additions - {DELAY_LIMIT})
    first = pack([setting], additions)
    pool.headers["contents"] = contents
    held = np.zeros((1, len(setting.network.nodes)), bool)
    return pool._replace(weights=first.weights, delays=first.delays, held=held)


def feed_of(timeline: Timeline) -> RequestFeed:
    """A timeline's requests, counted, for kernels."""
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
    """A feed that leaves the requests to the pool's draws."""
    none = (frozen(np.zeros(0), kind) for kind in (np.int64, np.int32, np.int16, np.int32))
    return RequestFeed._make((*none, float(drift), history, history + epochs))


def rows_in_use(state: State) -> State:
    """A single timeline's state, cut to the contents of its present epoch and window.

    It shares the arrays that a step changes, so it follows the steps. It has its own copy of the
    others, which the next epoch rewrites.
    """
    rows = int(state.header["contents"][0])
    return state._replace(
        size=state.size[:, :rows].copy(),
        bandwidth=state.bandwidth[:, :rows].copy(),
        requests=state.requests[:, :rows].copy(),
        held=state.held[:, :rows].copy(),
        order=state.order[:, :, :rows].copy(),
        copies=state.copies[:, :rows],
        content_features=state.content_features[:, : rows * (2 + state.requests.shape[2])].copy(),
    )


def draw_timeline(
    setting: Instance,
    names: tuple[str, ...],
    how: DemandDistribution,
    feed: RequestFeed,
    window: int,
    key: int,
) -> Timeline:
    """The timeline that an episode begun with ``key`` plays."""
    size, bandwidth = np.zeros((2, len(names)), np.int64)
    ranked = np.zeros(len(names), np.int32)
    shape = (feed.epochs, how.requests)
    time, content, router = (np.zeros(shape, kind) for kind in (float, np.int32, np.int16))
    draw_contents(how, key, size, bandwidth, ranked)
    routers = len(setting.network.routers)
    for epoch in range(feed.epochs):
        draw_epoch(how, feed.drift, key, epoch, ranked, content[epoch], router[epoch], routers)
        draw_arrival_times(key, epoch, time[epoch])
        time[epoch] = (epoch + np.sort(time[epoch])) * setting.epoch_s
    time = frozen(time.ravel(), float)
    first = np.arange(feed.epochs + 1) * how.requests
    requests = time, content.ravel(), router.ravel()
    return Timeline(setting, names, size, bandwidth, first, *requests, feed.history, window)
