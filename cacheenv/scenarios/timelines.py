"""Sources of timelines: drawn at random, or read from a log."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cacheenv.engine.drawn import instance_key
from cacheenv.engine.timeline.batch import (
    TimelineBatch,
    draw_timeline,
    drawn_feed,
    feed_of,
    pack_windows,
)
from cacheenv.engine.timeline.windows import distinct_in_windows
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.timelines import RequestFeed
from cacheenv.model.additions import FETCHES
from cacheenv.model.instance import Instance
from cacheenv.model.timeline import Timeline, setting_of
from cacheenv.scenarios.drawn import distribution_of
from cacheenv.scenarios.setup import Setup
from cacheenv.scenarios.source import SAMPLE_SIZE, DemandSource
from cacheenv.support import limits
from cacheenv.support.checks import InputError


class Timelines(DemandSource):
    """The base class of sources whose timelines share one setting and one list of contents.

    Attributes:
        feed: Where the kernels get each epoch's requests.
    """

    feed: RequestFeed

    def __init__(self, setting: Instance, contents: tuple[str, ...], window: int) -> None:
        self.setting = setting
        self.contents = contents
        self.window = window
        self.network = setting.network
        self.additions = setting.additions | {FETCHES}

    def timeline(self, key: int) -> Timeline:
        """The timeline of an episode whose random key is ``key``, from `instance_key`."""
        raise NotImplementedError

    def instance(self, seed: int) -> Instance:
        raise InputError("this scenario has timelines, not instances. Use timeline(seed).")

    def samples(self) -> Iterable[Instance]:
        timeline = self.timeline(instance_key(0))
        with_requests = np.flatnonzero(np.diff(timeline.first_request)) - timeline.history
        return map(
            timeline.instance, with_requests[:: -(-len(with_requests) // SAMPLE_SIZE)].tolist()
        )

    def new_batch(self, envs: int, horizon: int, *extra: InstancePool) -> TimelineBatch:
        return TimelineBatch(envs, horizon, self.pool, self.feed, self.network)

    def _window_pool(self, contents: int) -> InstancePool:
        """The pool of an epoch's setting and each window's, with room for that many contents."""
        network = self.network
        limits.require_demand(contents, len(network.nodes), len(network.routers))
        limits.require_recent_counts(
            self.window * (contents * len(network.routers) + len(network.links))
        )
        return pack_windows(self.setting, self.window, contents, self.additions)


class DrawnTimelines(Timelines):
    """Synthetic demand whose popularity drifts: a random timeline for every seed."""

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        network = setup.network()
        count = settings["contents"]
        epochs = settings["history"] + settings["epochs"]
        limits.require_demand(count, len(network.nodes), len(network.routers))
        limits.require(epochs, limits.EPOCHS, "epochs with the history", "Reduce either")
        requests = epochs * settings["requests"]
        advice = "Reduce requests or epochs"
        limits.require(requests, limits.DRAWN_REQUESTS, "requests in all epochs", advice)
        names = tuple(f"c{number:0{len(str(count))}}" for number in range(1, count + 1))
        super().__init__(setting_of(setup.template(network)), names, settings["window"])
        self.feed = drawn_feed(settings["drift"], settings["history"], settings["epochs"])
        self._distribution = distribution_of(settings)

    def timeline(self, key: int) -> Timeline:
        return draw_timeline(
            self.setting, self.contents, self._distribution, self.feed, self.window, key
        )

    @cached_property
    def pool(self) -> InstancePool:
        return self._window_pool(len(self.contents))._replace(distribution=self._distribution)


class GivenTimeline(Timelines):
    """One timeline, such as a log's, for every seed."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline.setting, timeline.contents, timeline.window)
        self._timeline = timeline

    @cached_property
    def feed(self) -> RequestFeed:  # type: ignore[override]
        return feed_of(self._timeline)

    def timeline(self, key: int) -> Timeline:
        return self._timeline

    @property
    def epochs(self) -> list[tuple[float, float]] | None:
        if (start_s := self._timeline.start_s) is None:
            return None
        scored = range(self._timeline.history, self._timeline.history + self._timeline.epochs)
        length = self.setting.epoch_s
        return [(start_s + epoch * length, start_s + (epoch + 1) * length) for epoch in scored]

    @cached_property
    def pool(self) -> InstancePool:
        timeline = self._timeline
        scored = np.arange(self.feed.history, self.feed.epochs)
        first = timeline.first_request
        if (first[scored] == first[np.maximum(scored - self.window, 0)]).all():
            raise InputError(
                "no scored epoch has a request in its window, so an episode would have no step. "
                "Raise window or epoch_s."
            )
        size = timeline.size_bytes.copy()
        bandwidth = timeline.bandwidth_bps.copy()
        played = self.feed.first[max(timeline.history - self.window, 0) :]
        rows = distinct_in_windows(self.feed.content, played, self.window + 1).max()
        return self._window_pool(int(rows))._replace(size=size, bandwidth=bandwidth)
