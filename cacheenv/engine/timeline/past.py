"""All that an agent may know of a timeline before an epoch, and that epoch as an episode."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cacheenv.engine.batch import start_episode
from cacheenv.engine.episode import Episode, checked_horizon
from cacheenv.engine.full_observation import HISTORY_EPOCHS, RequestHistory
from cacheenv.kernels.observation import DEFAULT_HORIZON, observe_history
from cacheenv.kernels.state import State
from cacheenv.model.additions import FETCHES
from cacheenv.model.instance import Instance
from cacheenv.model.timeline import checked_window, window_setting, with_contents
from cacheenv.support import limits
from cacheenv.support.checks import InputError, InputTypeError, one_of, shown, whole

Placement = dict[str, tuple[str, ...]]


class Past:
    """What an agent knows of a timeline before an epoch: earlier requests, and what is cached.

    An agent's ``plan_epoch(past, rng)`` is given one before each scored epoch. It has nothing of
    that epoch or of a later one, and a content appears in it only once it has been requested.

    Args:
        setting: An epoch's network, mode and energy coefficients, as an instance without contents.
        window: How many epochs `window` and `episode` cover by default.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import solve
        >>> class LastEpoch:
        ...     def plan_epoch(self, past, rng):
        ...         print(past.epochs, past.epochs_left, past.epoch(-1).requests.sum())
        ...         return solve(past.window(1), "greedy").placement
        >>> timeline = Scenario(timeline=True, history=3, epochs=2, requests=30).timeline(seed=0)
        >>> schedule = solve(timeline, LastEpoch())
        3 2 30
        4 1 30
    """

    def __init__(self, setting: Instance, window: int) -> None:
        self._setting = setting
        self._window = window
        self._epochs_left: int | None = None
        self._held: Placement = {}
        self._nodes = {name: node for node, name in enumerate(setting.network.nodes)}
        # Contents are numbered in the order of their first requests, which reveals nothing later.
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []
        self._size_bytes: list[int] = []
        self._bandwidth_bps: list[int] = []
        # An epoch is an array of three rows: a content's number, a router, and the requests there.
        self._epochs: list[np.ndarray] = []

    @property
    def setting(self) -> Instance:
        """An epoch's network, mode and energy coefficients, as an instance without contents."""
        return self._setting

    @property
    def epochs(self) -> int:
        """The number of epochs that have passed, with the unscored ones of the history."""
        return len(self._epochs)

    @property
    def epochs_left(self) -> int | None:
        """The epochs still to be scored, with the one being planned. None under `plan_next`."""
        return self._epochs_left

    @property
    def held(self) -> Placement:
        """The last epoch's placement: the names of the nodes that hold each cached content."""
        return dict(self._held)

    def epoch(self, number: int) -> Instance:
        """The requests of one earlier epoch.

        Args:
            number: Which epoch. 0 is the first of the history, and -1 the most recent.

        Returns:
            An instance with the contents that the epoch requested, in order of name. It may have
            none, and nothing in it is held.
        """
        number = whole(number, "number", least=-self.epochs, most=self.epochs - 1)
        contents, requests = self._summed(*self._epochs[number])
        return self._instance(self._setting, contents, requests, held=None)

    def window(self, epochs: int | None = None) -> Instance | None:
        """The window instance, which plans for the last few epochs' demand as if it were one's.

        Args:
            epochs: How many of the last epochs to cover, or all if fewer have passed. By default,
                the timeline's ``window``.

        Returns:
            None if those ``H`` epochs have no request. Otherwise, a unicast instance whose requests
            are their flows added up, and which holds the last placement. Its epoch length, link
            capacities and service rates are ``H`` times an epoch's.
        """
        recent = self._epochs[-(self._window if epochs is None else checked_window(epochs)) :]
        content, router, count = np.concatenate(recent, axis=1)
        contents, flows = self._summed(content, router, self._setting.flows_for(count))
        if not contents:
            return None
        held = np.zeros((len(contents), len(self._nodes)), bool)
        for row, content in zip(held, contents, strict=True):
            for node in self._held.get(self._names[content], ()):
                row[self._nodes[node]] = True
        setting = window_setting(self._setting, len(recent))
        return self._instance(setting, contents, flows, held)

    def episode(self, epochs: int | None = None, horizon: int = DEFAULT_HORIZON) -> Episode | None:
        """An episode of the window instance, with the observations of ``EnergyCacheTimeline-v0``.

        Args:
            epochs: How many of the last epochs the window covers. By default, the timeline's.
            horizon: How many of the next contents the flat observation shows one by one.

        Returns:
            The episode before its first step, or None if the window has no request.
        """
        if (instance := self.window(epochs)) is None:
            return None
        window = epochs or self._window
        row_of = np.empty(len(self._names), int)  # Only the window's entries are set, and read.
        row_of[[self._numbers[name] for name in instance.contents]] = range(len(instance.contents))
        shape = len(instance.contents), window, len(instance.network.routers)
        limits.require_recent_counts(math.prod(shape))
        recent = np.zeros(shape, np.int32)
        for age, (content, router, count) in enumerate(reversed(self._epochs[-window:])):
            recent[row_of[content], -1 - age, router] = count
        additions = self._setting.additions | {FETCHES}
        state = start_episode(instance, checked_horizon(horizon), additions).state
        return TimelineEpisode(state, instance, recent, self._epochs_left or limits.EPOCHS, self)

    def request_history(
        self, contents: Sequence[str], epochs: int, epochs_left: int
    ) -> RequestHistory:
        """Internal: the earlier epochs, as the full observation needs them.

        Args:
            contents: The names of the contents of the episode's state, in its order.
            epochs: How many epochs to keep apart. Older ones are added to the last of these.
            epochs_left: The epochs still to be scored.
        """
        by_name = sorted(range(len(self._names)), key=self._names.__getitem__)
        row_of = np.argsort(by_name).astype(int)
        requests = np.zeros((len(by_name), epochs, len(self._setting.network.routers)), np.int64)
        for age, (content, router, count) in enumerate(reversed(self._epochs)):
            requests[row_of[content], min(age, epochs - 1), router] += count
        # A state can have contents that nobody has requested yet. They get the row -1.
        numbers = [self._numbers.get(name, -1) for name in contents]
        return RequestHistory(
            size_bytes=np.array(self._size_bytes, np.int64)[by_name],
            bandwidth_bps=np.array(self._bandwidth_bps, np.int64)[by_name],
            requests=requests,
            row_of_content=np.append(row_of, -1)[numbers],
            epochs_left=epochs_left,
        )

    def add_epoch(self, epoch: Instance) -> None:
        """Internal: record the requests of an epoch that has passed."""
        sizes = epoch.size_bytes.tolist()
        bandwidths = epoch.bandwidth_bps.tolist()
        for name, size, bandwidth in zip(epoch.contents, sizes, bandwidths, strict=True):
            if name not in self._numbers:
                self._numbers[name] = len(self._names)
                self._names.append(name)
                self._size_bytes.append(size)
                self._bandwidth_bps.append(bandwidth)
        numbers = np.array([self._numbers[name] for name in epoch.contents], np.int64)
        rows, routers = np.nonzero(epoch.requests)
        self._epochs.append(
            np.array((numbers[rows], routers, epoch.requests[rows, routers]), np.int32)
        )

    def set_epochs_left(self, epochs_left: int | None) -> None:
        """Internal: set `epochs_left`, before an agent plans."""
        self._epochs_left = epochs_left

    def hold(self, placement: Any) -> None:
        """Internal: make an agent's placement the one that is `held`.

        Raises:
            InputError: If it overfills a node, or has a content that nobody has requested yet.
        """
        held = self._checked(placement)
        for content in held:
            if content not in self._numbers:
                raise InputError(f"the content {shown(content)} has not been requested so far.")
        for node, size in self._stored_bytes(held).items():
            if size > (room := self._storage_bytes(node)):
                raise InputError(
                    f"node {shown(node)} would store {size:,} bytes, over its storage of {room:,}."
                )
        self._held = held

    def hold_what_fits(self, placement: Any) -> None:
        """Internal: make `held` what an operator says the caches hold, which may be out of date.

        A content that was never requested is dropped. So are the least requested copies of a node
        that is overfull, because a content has grown or the storage has shrunk.
        """
        held = {
            content: list(nodes)
            for content, nodes in self._checked(placement).items()
            if content in self._numbers
        }
        stored = self._stored_bytes(held)
        numbers, _, counts = np.concatenate(self._epochs[-self._window :], axis=1)
        requests = np.bincount(numbers, counts, len(self._names))
        dropped = 0
        for content in sorted(held, key=lambda name: (requests[self._numbers[name]], name)):
            for node in tuple(held[content]):
                if stored[node] > self._storage_bytes(node):
                    stored[node] -= self._size_of(content)
                    held[content].remove(node)
                    dropped += 1
        if dropped:
            warnings.warn(
                "the held copies no longer fit at today's sizes, so the plan starts without the "
                f"least requested {dropped:,} of them.",
                stacklevel=2,
            )
        self.hold(held)

    def _summed(
        self, content: np.ndarray, router: np.ndarray, count: np.ndarray
    ) -> tuple[list[int], np.ndarray]:
        """Add up counts, each of which is for one content's number and one router.

        Returns:
            The numbers of the contents, in order of name, and their ``(contents, routers)`` sums.
        """
        contents, rows = np.unique(content, return_inverse=True)
        routers = len(self._setting.network.routers)
        limits.require_demand(len(contents), len(self._nodes), routers, "Reduce contents or window")
        sums = np.zeros((len(contents), routers), np.int64)
        np.add.at(sums, (rows, router), count)
        names = [self._names[number] for number in contents.tolist()]
        by_name = sorted(range(len(names)), key=names.__getitem__)
        return contents[by_name].tolist(), sums[by_name]

    def _instance(
        self, setting: Instance, contents: list[int], requests: np.ndarray, held: np.ndarray | None
    ) -> Instance:
        """An instance of the contents that have these numbers."""
        names = (self._names[content] for content in contents)
        size = np.array([self._size_bytes[content] for content in contents], np.int64)
        bandwidth = np.array([self._bandwidth_bps[content] for content in contents], np.int64)
        return with_contents(setting, names, size, bandwidth, requests, held)

    def _checked(self, placement: Any) -> Placement:
        """Check a user's placement, and put each content's nodes in the network's order."""
        if not isinstance(placement, Mapping):
            raise InputTypeError(f"a placement must map contents to nodes, not {shown(placement)}.")
        checked = {}
        for content, nodes in placement.items():
            if isinstance(nodes, str) or not isinstance(nodes, Iterable):
                raise InputTypeError(f"{shown(content)} needs a list of nodes, not {shown(nodes)}.")
            if named := {one_of(node, self._nodes, "node") for node in nodes}:
                checked[content] = tuple(sorted(named, key=self._nodes.__getitem__))
        return checked

    def _stored_bytes(self, placement: Mapping[str, Iterable[str]]) -> Counter[str]:
        """The bytes that a placement stores at each node, by the node's name."""
        stored = Counter[str]()
        for content, nodes in placement.items():
            stored.update(dict.fromkeys(nodes, self._size_of(content)))
        return stored

    def _size_of(self, content: str) -> int:
        return self._size_bytes[self._numbers[content]]

    def _storage_bytes(self, node: str) -> int:
        return int(self._setting.network.storage_bytes[self._nodes[node]])


class TimelineEpisode(Episode):
    """The episode of one epoch of a timeline, whose observations also show the earlier epochs.

    Args:
        state: The episode's arrays, as a batch of one.
        window: The epoch's window instance, which is what the episode plays.
        recent: ``(contents, epochs, routers)``, the requests for that instance's contents in each
            epoch of the window, the newest last.
        epochs_left: The epochs still to be scored, this one included.
        past: All earlier epochs, for the full observation.
    """

    def __init__(
        self, state: State, window: Instance, recent: np.ndarray, epochs_left: int, past: Past
    ) -> None:
        self._state = state
        self._instance = window
        self._is_template = False
        self._recent = np.ascontiguousarray(recent)
        self._epochs_left = epochs_left
        self._past = past

    def observation(self) -> np.ndarray:
        """The flat observation that ``EnergyCacheTimeline-v0`` would show now."""
        _, epochs, routers = self._recent.shape
        timeline_parts = np.zeros(epochs * routers + 1, np.float32)  # history, then epochs_left.
        if not self.done:
            newest = epochs - 1
            recent = self._recent[self._position()]
            observe_history(recent, newest, self._epochs_left, timeline_parts)
        return np.concatenate((super().observation(), timeline_parts))

    def _request_history(self, epochs: int | None) -> RequestHistory:
        depth = epochs or min(self._past.epochs, HISTORY_EPOCHS)
        epochs_left = 0 if self.done else self._epochs_left
        history = self._carry(
            ("history", depth),
            lambda: self._past.request_history(self.instance.contents, depth, epochs_left),
        )
        # That is by the instance's contents, and the state can have unrequested ones among them.
        row_of_content = np.zeros(self._state.size.shape[1], int)
        row_of_content[self._requested()] = history.row_of_content
        return history._replace(row_of_content=row_of_content, epochs_left=epochs_left)
