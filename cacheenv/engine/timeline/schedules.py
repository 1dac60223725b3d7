"""Playing a timeline epoch by epoch, and turning the epochs' placements into a `Schedule`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cacheenv.engine.accounting import SUMS, account, copies_of, figures_of, sums_of
from cacheenv.engine.timeline.past import Past, Placement
from cacheenv.engine.timeline.windows import whole_epochs
from cacheenv.model.instance import Instance
from cacheenv.model.schedule import COST_PARTS, Schedule
from cacheenv.model.solution import Solution
from cacheenv.model.timeline import Timeline, epoch_counts, instance_of, request_counts
from cacheenv.support import limits
from cacheenv.support.terminal import progress

Plan = Callable[[Past], Mapping[str, Iterable[str]]]
"""A function that chooses the next epoch's placement: the nodes for each content, by name."""

# An epoch's copies are rows of these two columns: the content's position, and the node's.
_CONTENT = 0
_NODE = 1
_NO_COPIES = np.zeros((0, 2), np.int32)


class ScheduleBuilder:
    """Collects the placement of each scored epoch of a timeline, and settles them as a `Schedule`.

    It keeps only the copies and routes. To save memory, the schedule builds an epoch's instance and
    solution from them each time that one is asked for. So a pickled schedule holds its builder,
    whose fields must stay as they are for such pickles to open.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.agent = ""
        self._contents = {name: number for number, name in enumerate(timeline.contents)}
        self._nodes = {name: number for number, name in enumerate(timeline.network.nodes)}
        self._copies: list[np.ndarray] = []
        self._routes: list[np.ndarray | None] = []

    def add(self, placement: Mapping[str, Iterable[str]], routes: np.ndarray | None = None) -> None:
        """Add the next scored epoch.

        Args:
            placement: The nodes that hold each content, by name.
            routes: Rows of (content, path, flows), with a content's position in the timeline. By
                default the requests are routed by rules (6) and (7).
        """
        pairs = [
            (self._contents[content], self._nodes[node])
            for content, nodes in placement.items()
            for node in nodes
        ]
        self._copies.append(np.array(pairs, np.int32).reshape(-1, 2))
        self._routes.append(routes)

    def copies(self, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        """The content and the node of each copy in a scored epoch, by their positions."""
        return self._copies[epoch][:, _CONTENT], self._copies[epoch][:, _NODE]

    def schedule(self, agent: str = "") -> Schedule:
        """Settle every epoch on its actual requests, and give the schedule the name ``agent``."""
        self.agent = agent
        count = len(self._copies)
        sums = np.array([sums_of(*self._epoch(epoch)) for epoch in range(count)])
        peak_bytes = np.zeros(len(self._nodes), np.int64)
        for contents, nodes in map(self.copies, range(count)):
            stored = np.zeros_like(peak_bytes)
            np.add.at(stored, nodes, self._timeline.size_bytes[contents])
            peak_bytes = np.maximum(peak_bytes, stored)
        return replace(
            schedule_of(self._timeline, sums, peak_bytes),
            agent=agent,
            instances=_PerEpoch(count, self._instance),
            solutions=_PerEpoch(count, self._solution),
        )

    def _epoch(self, epoch: int) -> tuple[Instance, np.ndarray, np.ndarray | None]:
        """A scored epoch as the arguments of `account`: its instance, its copies and its routes.

        The instance has the contents that the epoch requests, holds from the last one, or places.
        """
        requested, counts = epoch_counts(self._timeline, epoch)
        held = self._copies[epoch - 1] if epoch else _NO_COPIES
        placed = self._copies[epoch]
        contents = np.unique(np.concatenate((requested, held[:, _CONTENT], placed[:, _CONTENT])))
        routers = len(self._timeline.network.routers)
        limits.require_demand(len(contents), len(self._nodes), routers)
        requests = np.zeros((len(contents), routers), np.int64)
        requests[np.searchsorted(contents, requested)] = counts
        if (routes := self._routes[epoch]) is not None:
            content, path, flows = routes.T
            routes = np.column_stack((np.searchsorted(contents, content), path, flows))
        instance = instance_of(self._timeline, contents, requests, self._mask(held, contents))
        return instance, self._mask(placed, contents), routes

    def _mask(self, copies: np.ndarray, contents: np.ndarray) -> np.ndarray:
        """Copies as a ``(contents, nodes)`` mask, whose rows are the sorted ``contents``."""
        mask = np.zeros((len(contents), len(self._nodes)), bool)
        mask[np.searchsorted(contents, copies[:, _CONTENT]), copies[:, _NODE]] = True
        return mask

    def _instance(self, epoch: int) -> Instance:
        instance, _, _ = self._epoch(epoch)
        return instance

    def _solution(self, epoch: int) -> Solution:
        return replace(account(*self._epoch(epoch)), agent=self.agent)


class _PerEpoch(Sequence[Any]):
    """A sequence of ``count`` items that calls ``make(epoch)`` each time that one is read."""

    def __init__(self, count: int, make: Callable[[int], Any]) -> None:
        self._epochs = range(count)
        self._make = make

    def __len__(self) -> int:
        return len(self._epochs)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._make(epoch) for epoch in self._epochs[index]]
        return self._make(self._epochs[index])


def schedule_of(timeline: Timeline, sums: np.ndarray, peak_bytes: np.ndarray) -> Schedule:
    """Build a schedule from its sums alone, without an agent's name, instances or solutions.

    Args:
        timeline: The timeline that was played.
        sums: ``(epochs,)``, a record of `SUMS` for each scored epoch.
        peak_bytes: ``(nodes,)``, the most that each ever held.
    """
    total = np.array(tuple(sums[name].sum() for name in SUMS.names or ()), SUMS)
    overall, *epochs = figures_of(timeline.setting, [total, *sums])
    start_s = timeline.start_s
    history_s = timeline.history * timeline.setting.epoch_s
    return Schedule(
        agent="",
        **overall,
        status="feasible",
        bound_j=None,
        start_s=None if start_s is None else start_s + history_s,
        by_epoch={part: tuple(epoch[part] for epoch in epochs) for part in COST_PARTS},
        origin_bytes=round(total["origin_bytes"].item()),
        peak_storage_bytes=dict(zip(timeline.network.nodes, peak_bytes.tolist(), strict=True)),
    )


def play_timeline(timeline: Timeline, plan: Plan, epochs: int | None = None) -> ScheduleBuilder:
    """Let ``plan`` choose each scored epoch's placement, knowing only the past.

    Args:
        timeline: The timeline to play.
        plan: Chooses a placement from the past.
        epochs: Stop after so many scored epochs, of which ``plan`` is not told.

    Returns:
        The placements. Their ``schedule()`` settles them.
    """
    builder = ScheduleBuilder(timeline)

    def place(past: Past) -> None:
        past.hold(plan(past))
        builder.add(past.held)

    stop = timeline.history + (timeline.epochs if epochs is None else epochs)
    _run_epochs(timeline, timeline.first_request[: stop + 1], place, is_endless=False)
    return builder


def play_with_lookahead(
    timeline: Timeline, lookahead: int, plan: Callable[[Instance], Mapping[str, Iterable[str]]]
) -> ScheduleBuilder:
    """Play a timeline with a rolling horizon over its actual future, which only an oracle may do.

    Args:
        timeline: The timeline to play.
        lookahead: How many epochs each plan sees: the one that it is for, and those that follow.
        plan: Chooses an epoch's placement from the window instance of those epochs.

    Returns:
        The placements. Their ``schedule()`` settles them.
    """
    builder = ScheduleBuilder(timeline)
    future = Past(timeline.setting, lookahead)
    for epoch in range(timeline.epochs):
        stop = min(epoch + lookahead, timeline.epochs)
        for coming in range(future.epochs, stop):
            future.add_epoch(timeline.instance(coming))
        window = future.window(stop - epoch)
        future.hold({} if window is None else plan(window))
        builder.add(future.held)
    return builder


def next_placement(
    timeline: Timeline, plan: Plan, held: Mapping[str, Iterable[str]] | None
) -> tuple[Placement, Placement]:
    """Plan the epoch that follows a timeline's end.

    Args:
        timeline: The requests so far.
        plan: Chooses a placement from the past.
        held: What the caches hold now. If None, ``plan`` plays the whole timeline first, and its
            last placement counts as held.

    Returns:
        What is held at the timeline's end, and the placement for the epoch after it.
    """
    past = _run_epochs(
        timeline,
        whole_epochs(timeline),
        lambda past: past.hold(plan(past) if held is None else {}),
        is_endless=True,
    )
    before = past.held
    if held is not None:
        past.hold_what_fits(held)
        before = {content: tuple(nodes) for content, nodes in held.items()}
    past.hold(plan(past))
    return before, past.held


def expected_figures(timeline: Timeline, held: Placement, placement: Placement) -> dict[str, Any]:
    """The figures of the epoch after a timeline's end, if its last whole epoch's requests recur.

    Args:
        timeline: The requests so far.
        held, placement: What `next_placement` returned.

    Returns:
        The energies in joules and the ratios, as `figures_of` names them.
    """
    numbers = {name: number for number, name in enumerate(timeline.contents)}
    requested, counts = request_counts(timeline, *whole_epochs(timeline)[-2:])
    contents = np.union1d(requested, [numbers[name] for name in placement]).astype(int)
    requests = np.zeros((len(contents), len(timeline.network.routers)), np.int64)
    requests[np.searchsorted(contents, requested)] = counts
    instance = instance_of(timeline, contents, requests)
    instance = replace(instance, held=copies_of(instance, held))
    (figures,) = figures_of(timeline.setting, [sums_of(instance, copies_of(instance, placement))])
    return figures


def _run_epochs(
    timeline: Timeline, first_request: np.ndarray, place: Callable[[Past], None], is_endless: bool
) -> Past:
    """Let a timeline's epochs pass one by one, and return the `Past` after the last.

    Args:
        timeline: The requests.
        first_request: ``(epochs + 1,)``, where each epoch begins among them.
        place: Is called before each scored epoch, with all that came before it.
        is_endless: Whether more epochs will follow these, so that the epochs left are unknown.
    """
    past = Past(timeline.setting, timeline.window)
    end = timeline.history + timeline.epochs
    with progress("Epochs", len(first_request) - 1, usually_quick=True) as advance:
        for epoch, (first, stop) in enumerate(pairwise(first_request)):
            if epoch >= timeline.history:
                past.set_epochs_left(None if is_endless else end - epoch)
                place(past)
            past.add_epoch(instance_of(timeline, *request_counts(timeline, first, stop)))
            advance()
    return past
