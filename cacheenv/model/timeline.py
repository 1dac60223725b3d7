"""A timeline: requests in order of time, cut into epochs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cacheenv.model.frozen import Frozen, added, as_array, frozen
from cacheenv.model.instance import Instance
from cacheenv.model.network import NO_LIMIT, Network
from cacheenv.support import limits
from cacheenv.support.checks import (
    LARGEST_POSITIVE,
    InputError,
    InputTypeError,
    number,
    shown,
    whole,
)


@dataclass(frozen=True, eq=False, repr=False)
class Timeline(Frozen):
    """A multi-epoch caching problem: requests in order of time, cut into epochs of equal length.

    An agent chooses each epoch's placement knowing only the earlier epochs. The first ``history``
    epochs are only observed; the later ones are *scored*, which means that their cost counts.
    A timeline is immutable, and `Scenario.timeline` makes one.

    Args:
        setting: What all epochs share (network, mode, energy coefficients and epoch length), as
            an instance without contents.
        contents: The contents' names, sorted.
        size_bytes: ``(contents,)`` integers, each content's size.
        bandwidth_bps: ``(contents,)`` integers, the bit/s of one flow of each content.
        first_request: ``(history + epochs + 1,)``, the index in the next three arrays at which
            each epoch begins, and then their length.
        time_s: ``(requests,)``, each request's time since the first epoch began.
        content: ``(requests,)``, each request's content, as a position in ``contents``.
        router: ``(requests,)``, each request's router, as a position in ``network.routers``.
        history: How many epochs are only observed, at least 1.
        window: How many of the most recent epochs an agent plans on, unless it sets its own.
        start_s: The Unix time at which a log's first epoch begins. None for drawn demand.
        end_s: When a log ends, on the clock of ``time_s``, if that leaves its last epoch
            unfinished. None if the last epoch is complete.

    Example:
        >>> from cacheenv import Scenario
        >>> timeline = Scenario(timeline=True, history=2, epochs=3, requests=50).timeline(seed=0)
        >>> timeline.epochs, len(timeline.time_s)
        (3, 250)
        >>> int(timeline.instance(0).requests.sum())
        50
    """

    setting: Instance
    contents: tuple[str, ...]
    size_bytes: np.ndarray
    bandwidth_bps: np.ndarray
    first_request: np.ndarray
    time_s: np.ndarray
    content: np.ndarray
    router: np.ndarray
    history: int
    window: int
    start_s: float | None = None
    end_s: float | None = added(None)

    def __post_init__(self) -> None:
        if not isinstance(self.setting, Instance) or self.setting.contents:
            raise InputTypeError(f"setting must be an empty Instance, not {shown(self.setting)}.")
        self._set_names("contents", "content")
        if any(first > second for first, second in pairwise(self.contents)):
            raise InputError("contents must be sorted by name.")
        self._set("time_s", frozen(as_array(self.time_s, "time_s").reshape(-1), float))
        contents = len(self.contents)
        count = len(self.time_s)
        epochs = len(self.first_request) - 1
        limits.require(epochs, limits.EPOCHS, "epochs", "Make them longer, or fewer")
        limits.require(count, limits.REQUESTS_PER_ROUTER, "requests", "Use a part of the log")
        self._set_integers("size_bytes", (contents,), 1, limits.CONTENT_UNITS)
        self._set_integers("bandwidth_bps", (contents,), 1, limits.CONTENT_UNITS)
        self._set_integers("first_request", (epochs + 1,), 0, count)
        self._set_integers("content", (count,), 0, contents - 1, np.int32)
        self._set_integers("router", (count,), 0, len(self.network.routers) - 1, np.int16)
        times_ascend = (self.time_s[1:] >= self.time_s[:-1]).all()
        if (np.diff(self.first_request) < 0).any() or not times_ascend:
            raise InputError("the requests must be in order of time.")
        self._set("history", whole(self.history, "history", least=1))
        self._set("window", checked_window(self.window))
        if self.start_s is not None:
            self._set("start_s", number(self.start_s, "start_s"))
        if self.end_s is not None:
            epoch_s = self.setting.epoch_s
            self._set("end_s", number(self.end_s, "end_s", least=(epochs - 1) * epoch_s))
        if self.history >= epochs or self.first_request[self.history] == self.first_request[-1]:
            raise InputError(
                f"no request is left to score after a history of {self.history:,}, in {epochs:,} "
                "epochs. Reduce history or epoch_s."
            )

    def __repr__(self) -> str:
        epochs = f"{self.epochs} epochs after {self.history}"
        return f"Timeline({self.mode}, {epochs}, {len(self.time_s)} requests, {self.network})"

    @property
    def network(self) -> Network:
        """The network of every epoch."""
        return self.setting.network

    @property
    def mode(self) -> str:
        """The delivery mode of every epoch, ``"multicast"`` or ``"unicast"``."""
        return self.setting.mode

    @property
    def epochs(self) -> int:
        """The number of scored epochs, which excludes the history."""
        return len(self.first_request) - 1 - self.history

    def instance(self, epoch: int) -> Instance:
        """One epoch as an ordinary instance.

        Args:
            epoch: From 0 to ``epochs - 1`` for a scored epoch, and from ``-history`` to -1 for
                the history.

        Returns:
            An instance of the contents requested in that epoch, with no copies held.
        """
        epoch = whole(epoch, "epoch", least=-self.history, most=self.epochs - 1)
        return instance_of(self, *epoch_counts(self, epoch))


def epoch_counts(timeline: Timeline, epoch: int) -> tuple[np.ndarray, np.ndarray]:
    """One epoch's requests, counted by `request_counts`. Epoch 0 is the first scored one."""
    position = timeline.history + epoch
    first, stop = timeline.first_request[position : position + 2]
    return request_counts(timeline, first, stop)


def request_counts(timeline: Timeline, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Count the requests ``first:stop`` of a timeline by content and router.

    Returns:
        The sorted positions of the requested contents, and their ``(contents, routers)`` counts.
    """
    contents, rows = np.unique(timeline.content[first:stop], return_inverse=True)
    routers = len(timeline.network.routers)
    limits.require_demand(len(contents), len(timeline.network.nodes), routers)
    cells = rows * routers + timeline.router[first:stop]
    return contents, np.bincount(cells, minlength=len(contents) * routers).reshape(-1, routers)


def instance_of(
    timeline: Timeline, contents: np.ndarray, requests: np.ndarray, held: np.ndarray | None = None
) -> Instance:
    """An instance in a timeline's setting, with some of its contents.

    Args:
        timeline: Gives the setting, and the contents' names, sizes and bandwidths.
        contents: Positions in ``timeline.contents``.
        requests: ``(contents, routers)`` request counts.
        held: ``(contents, nodes)`` booleans, the copies that are cached when the epoch begins.
    """
    names = (timeline.contents[content] for content in contents.tolist())
    size = timeline.size_bytes[contents]
    bandwidth = timeline.bandwidth_bps[contents]
    return with_contents(timeline.setting, names, size, bandwidth, requests, held)


def cut_timeline(timeline: Timeline, history: int, stop: int | None = None) -> Timeline:
    """A timeline that scores only the epochs ``history:stop``, counted from the very first.

    The epochs before ``history`` become its history, and those from ``stop`` on are dropped.
    """
    first = timeline.first_request[: None if stop is None else stop + 1]
    kept = {name: getattr(timeline, name)[: first[-1]] for name in ("time_s", "content", "router")}
    end_s = timeline.end_s if len(first) == len(timeline.first_request) else None
    return replace(timeline, first_request=first, history=history, end_s=end_s, **kept)


def checked_window(window: int) -> int:
    """``window`` as an integer, if it is a valid number of epochs to plan on."""
    return whole(window, "window", least=1, most=limits.WINDOW)


def with_contents(
    setting: Instance,
    names: Iterable[str],
    size: np.ndarray,
    bandwidth: np.ndarray,
    requests: np.ndarray,
    held: np.ndarray | None = None,
) -> Instance:
    """An instance with other contents and demand. It may have no requests.

    Args:
        setting: Gives the network, the mode, the energy coefficients and the additions.
        names: The contents' names.
        size, bandwidth: ``(contents,)``, in bytes and bit/s.
        requests: ``(contents, routers)`` request counts.
        held: ``(contents, nodes)`` booleans, the copies that are cached when the epoch begins.
    """
    return replace(
        setting,
        contents=tuple(names),
        size_bytes=size,
        bandwidth_bps=bandwidth,
        requests=requests,
        actual_requests=None,
        held=held,
        is_idle=True,
    )


def setting_of(instance: Instance) -> Instance:
    """An instance's *setting*: the same instance without contents or requests."""
    empty = np.zeros(0, np.int64)
    return with_contents(instance, (), empty, empty, empty)


@lru_cache(maxsize=64)
def window_setting(setting: Instance, epochs: int) -> Instance:
    """The setting in which the flows of several epochs, added up, are planned as one instance.

    The epoch's length, the link capacities and the service rates are multiplied by ``epochs``, up
    to their limits. The mode is unicast, since the instance's requests then count flows.
    """
    network = setting.network

    def scaled(amounts: np.ndarray) -> np.ndarray:
        return np.where(amounts > NO_LIMIT // epochs, NO_LIMIT, amounts * epochs)

    rates = None if network.service_flows is None else scaled(network.service_flows)
    return replace(
        setting,
        network=replace(network, capacity_bps=scaled(network.capacity_bps), service_flows=rates),
        mode="unicast",
        epoch_s=min(setting.epoch_s * epochs, LARGEST_POSITIVE),
    )
