"""All that an agent may know of a timeline before an epoch."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from cacheenv.engine.batch import start_episode
from cacheenv.engine.episode import Episode, checked_horizon
from cacheenv.engine.full_observation import HISTORY, RequestHistory
from cacheenv.kernels.observation import DEFAULT_HORIZON, observe_history
from cacheenv.kernels.state import State
from cacheenv.model.additions import FETCHES
from cacheenv.model.instance import Instance
from cacheenv.model.timeline import checked_window, window_setting, with_contents
from cacheenv.support import limits
from cacheenv.support.checks import InputError, InputTypeError, one_of, shown, whole

Placement = dict[str, tuple[str, ...]]


class Past:
    """The earlier epochs' requests, and what the caches hold. It holds nothing of a later epoch."""

    def __init__(self, setting: Instance, window: int) -> None:
        self._setting = setting
        self._window = window
        self._left: int | None = None
        self._held: Placement = {}
        self._numbers: dict[str, int] = {}  # By first request, as are the next two.
        self._names: list[str] = []
        self._amounts: list[tuple[int, int]] = []
        self._epochs: list[np.ndarray] = []  # Rows of contents, routers and requests.
        self._nodes = {name: node for node, name in enumerate(setting.network.nodes)}

    @property
    def setting(self) -> Instance:
        """The network, the mode and the prices of an epoch, as an instance without contents."""
        return self._setting

    @property
    def epochs(self) -> int:
        """How many have passed, the history included."""
        return len(self._epochs)

    @property
    def epochs_left(self) -> int | None:
        """How many are still to be scored, this one included. None if there is no end in sight."""
        return self._left

    @property
    def held(self) -> Placement:
        """The last epoch's placement."""
        return dict(self._held)

    def epoch(self, number: int) -> Instance:
        """An earlier epoch's requests. 0 is the first, and -1 the last."""
        rows = self._epochs[whole(number, "number", least=-self.epochs, most=self.epochs - 1)]
        return self._instance(self._setting, *self._summed(rows), None)

    def window(self, epochs: int | None = None) -> Instance | None:
        """The window instance of the last epochs, or None if they have no request."""
        recent = self._epochs[-(self._window if epochs is None else checked_window(epochs)) :]
        content, router, count = np.concatenate(recent, axis=1)
        contents, flows = self._summed(np.array((content, router, self._setting.flows_for(count))))
        if not contents:
            return None
        held = np.zeros((len(contents), len(self._nodes)), bool)
        for row, content in zip(held, contents, strict=True):
            for node in self._held.get(self._names[content], ()):
                row[self._nodes[node]] = True
        setting = window_setting(self._setting, len(recent))
        return self._instance(setting, contents, flows, held)

    def episode(self, epochs: int | None = None, horizon: int = DEFAULT_HORIZON) -> Episode | None:
        """An episode of that window, whose observation is that of ``EnergyCacheTimeline-v0``."""
        if (instance := self.window(epochs)) is None:
            return None
        row_of = np.empty(len(self._names), int)  # Only the window's entries are set, and read.
        row_of[[self._numbers[name] for name in instance.contents]] = range(len(instance.contents))
        shape = len(instance.contents), epochs or self._window, len(instance.network.routers)
        limits.require_recent_counts(math.prod(shape))
        recent = np.zeros(shape, np.int32)
        for age, (content, router, count) in enumerate(self._epochs[: -shape[1] - 1 : -1]):
            recent[row_of[content], -1 - age, router] = count
        additions = self._setting.additions | {FETCHES}
        state = start_episode(instance, checked_horizon(horizon), additions).state
        return TimelineEpisode._in_time(state, instance, recent, self._left or limits.EPOCHS, self)

    def _earlier(self, contents: Sequence[str], epochs: int, left: int) -> RequestHistory:
        """For the full observation of a state that has ``contents``."""
        order = sorted(range(len(self._names)), key=self._names.__getitem__)
        row_of = np.append(np.argsort(order), -1).astype(int)
        requests = np.zeros((len(order), epochs, len(self._setting.network.routers)), np.int64)
        for age, (content, router, count) in enumerate(reversed(self._epochs)):
            requests[row_of[content], min(age, epochs - 1), router] += count
        rows = row_of[[self._numbers.get(name, -1) for name in contents]]
        return RequestHistory(np.array(self._amounts).reshape(-1, 2)[order], requests, rows, left)

    def _summed(self, rows: np.ndarray) -> tuple[list[int], np.ndarray]:
        """The contents of some rows in order of name, and their ``(contents, routers)`` sums."""
        contents, places = np.unique(rows[0], return_inverse=True)
        routers = len(self._setting.network.routers)
        limits.require_demand(len(contents), len(self._nodes), routers, "Reduce contents or window")
        sums = np.zeros((len(contents), routers), np.int64)
        np.add.at(sums, (places, rows[1]), rows[2])
        names = [self._names[content] for content in contents.tolist()]
        order = sorted(range(len(names)), key=names.__getitem__)
        return contents[order].tolist(), sums[order]

    def _instance(
        self, setting: Instance, contents: list[int], requests: np.ndarray, held: np.ndarray | None
    ) -> Instance:
        amounts = np.array([self._amounts[content] for content in contents], np.int64)
        size, bandwidth = amounts.reshape(-1, 2).T
        names = (self._names[content] for content in contents)
        return with_contents(setting, names, size, bandwidth, requests, held)

    def _add(self, epoch: Instance) -> None:
        """Let an epoch pass."""
        amounts = zip(epoch.size_bytes.tolist(), epoch.bandwidth_bps.tolist(), strict=True)
        for name, amount in zip(epoch.contents, amounts, strict=True):
            if name not in self._numbers:
                self._numbers[name] = len(self._names)
                self._names.append(name)
                self._amounts.append(amount)
        numbers = np.array([self._numbers[name] for name in epoch.contents], np.int64)
        rows, routers = np.nonzero(epoch.requests)
        self._epochs.append(
            np.array((numbers[rows], routers, epoch.requests[rows, routers]), np.int32)
        )

    def _hold(self, placement: Any) -> None:
        """Take a placement, if it fits and has only contents that have been requested."""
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

    def _hold_what_fits(self, placement: Any) -> None:
        """Take what an operator's caches hold, which may be out of date.

        A content that was never requested is dropped. So are the least requested copies of a node
        that is overfull, because a content has grown or the storage has shrunk.
        """
        held = {c: nodes for c, nodes in self._checked(placement).items() if c in self._numbers}
        stored = self._stored_bytes(held)
        numbers, _, counts = np.concatenate(self._epochs[-self._window :], axis=1)
        requests = np.bincount(numbers, counts, len(self._names))
        dropped = set()
        for content in sorted(held, key=lambda name: (requests[self._numbers[name]], name)):
            for node in held[content]:
                if stored[node] > self._storage_bytes(node):
                    stored[node] -= self._size_bytes(content)
                    dropped.add((content, node))
        if dropped:
            warnings.warn(
                "the held copies no longer fit at today's sizes, so the plan starts without the "
                f"least requested {len(dropped):,} of them.",
                stacklevel=2,
            )
        self._hold({c: [n for n in nodes if (c, n) not in dropped] for c, nodes in held.items()})

    def _checked(self, placement: Any) -> Placement:
        """A user's placement, with each content's nodes in the network's order."""
        if not isinstance(placement, Mapping):
            raise InputTypeError(f"a placement must map contents to nodes, not {shown(placement)}.")
        checked = {}
        for content, nodes in placement.items():
            if isinstance(nodes, str) or not isinstance(nodes, Iterable):
                raise InputTypeError(f"{shown(content)} needs a list of nodes, not {shown(nodes)}.")
            if named := {one_of(node, self._nodes, "node") for node in nodes}:
                checked[content] = tuple(sorted(named, key=self._nodes.__getitem__))
        return checked

    def _stored_bytes(self, placement: Placement) -> Counter[str]:
        stored = Counter[str]()
        for content, nodes in placement.items():
            stored.update(dict.fromkeys(nodes, self._size_bytes(content)))
        return stored

    def _size_bytes(self, content: str) -> int:
        size_bytes, _ = self._amounts[self._numbers[content]]
        return size_bytes

    def _storage_bytes(self, node: str) -> int:
        return int(self._setting.network.storage_bytes[self._nodes[node]])


class TimelineEpisode(Episode):
    """One epoch's episode, which also shows each content's last epochs and the epochs left."""

    _recent: np.ndarray
    _epochs_left: int
    _past: Past

    @classmethod
    def _in_time(
        cls, state: State, window: Instance, recent: np.ndarray, left: int, past: Past
    ) -> Self:
        """``recent`` has the window's ``(contents, epochs, routers)`` requests, the newest last."""
        episode = cls._over(state, window, is_template=False)
        episode._recent = np.ascontiguousarray(recent)
        episode._epochs_left = left
        episode._past = past
        return episode

    def _earlier(self, epochs: int | None) -> RequestHistory:
        depth = epochs or min(self._past.epochs, HISTORY)
        left = 0 if self.done else self._epochs_left
        found = self._kept(depth, lambda: self._past._earlier(self.instance.contents, depth, left))
        rows = np.zeros(self._state.size.shape[1], int)
        rows[self._requested()] = found.rows
        return found._replace(rows=rows, epochs_left=left)

    def observation(self) -> np.ndarray:
        """What ``EnergyCacheTimeline-v0`` would show now."""
        history = np.zeros(self._recent[0].size + 1, np.float32)
        if not self.done:
            recent = self._recent[self._position()]
            observe_history(recent, len(recent) - 1, self._epochs_left, history)
        return np.concatenate((super().observation(), history))
