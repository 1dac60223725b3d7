"""From a placement for each epoch to a `Schedule`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cacheenv.engine.accounting import SUMS, account, figures_of, sums_of
from cacheenv.engine.timeline.past import Past, Placement
from cacheenv.engine.timeline.windows import whole_epochs
from cacheenv.model.instance import Instance
from cacheenv.model.schedule import COST_PARTS, Schedule
from cacheenv.model.solution import Solution
from cacheenv.model.timeline import Timeline, epoch_counts, instance_of, request_counts
from cacheenv.support import limits
from cacheenv.support.terminal import progress

Plan = Callable[[Past], Mapping[str, Iterable[str]]]
_NONE = np.zeros((0, 2), np.int32)


class ScheduleBuilder:
    """A timeline's placements. Instances and solutions are made when asked for, to save memory."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.agent = ""
        self._contents = {name: number for number, name in enumerate(timeline.contents)}
        self._nodes = {name: number for number, name in enumerate(timeline.network.nodes)}
        self._copies: list[np.ndarray] = []  # Rows of (content, node).
        self._routes: list[np.ndarray | None] = []

    def add(self, placement: Mapping[str, Iterable[str]], routes: np.ndarray | None = None) -> None:
        """The next epoch's. Rows of (content, path, flows) count contents as the timeline does."""
        rows = [
            (self._contents[c], self._nodes[n]) for c, nodes in placement.items() for n in nodes
        ]
        self._copies.append(np.array(rows, np.int32).reshape(-1, 2))
        self._routes.append(routes)

    def schedule(self, agent: str = "") -> Schedule:
        """Settle every epoch."""
        self.agent = agent
        count = len(self._copies)
        sums = np.array([sums_of(*self._epoch(epoch)) for epoch in range(count)])
        return replace(
            schedule_of(self._timeline, sums, agent),
            instances=_PerEpoch(count, self._instance),
            solutions=_PerEpoch(count, self._solution),
        )

    def _epoch(self, epoch: int) -> tuple[Instance, np.ndarray, np.ndarray | None]:
        """Its instance, of the contents requested, held or placed; its copies; its routes."""
        asked, counts = epoch_counts(self._timeline, epoch)
        both = self._copies[epoch - 1] if epoch else _NONE, self._copies[epoch]
        contents = np.unique(np.concatenate((asked, both[0][:, 0], both[1][:, 0])))
        limits.require_demand(len(contents), len(self._nodes), counts.shape[1])
        requests = np.zeros((len(contents), counts.shape[1]), np.int64)
        requests[np.searchsorted(contents, asked)] = counts
        masks = np.zeros((2, len(contents), len(self._nodes)), bool)
        for mask, rows in zip(masks, both, strict=True):
            mask[np.searchsorted(contents, rows[:, 0]), rows[:, 1]] = True
        if (routes := self._routes[epoch]) is not None:
            routes = np.column_stack((np.searchsorted(contents, routes[:, 0]), routes[:, 1:]))
        return instance_of(self._timeline, contents, requests, masks[0]), masks[1], routes

    def _instance(self, epoch: int) -> Instance:
        return self._epoch(epoch)[0]

    def _solution(self, epoch: int) -> Solution:
        return replace(account(*self._epoch(epoch)), agent=self.agent)


class _PerEpoch(Sequence[Any]):
    def __init__(self, count: int, make: Callable[[int], Any]) -> None:
        self._epochs = range(count)
        self._make = make

    def __len__(self) -> int:
        return len(self._epochs)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._make(epoch) for epoch in self._epochs[index]]
        return self._make(self._epochs[index])


def schedule_of(timeline: Timeline, sums: np.ndarray, agent: str = "") -> Schedule:
    """The schedule of one record of SUMS for each scored epoch."""
    total = np.array(tuple(sums[name].sum() for name in SUMS.names or ()), SUMS)
    whole, *epochs = figures_of(timeline.setting, [total, *sums])
    start_s = timeline.start_s
    history_s = timeline.history * timeline.setting.epoch_s
    return Schedule(
        agent=agent,
        **whole,
        status="feasible",
        bound_j=None,
        start_s=None if start_s is None else start_s + history_s,
        by_epoch={part: tuple(epoch[part] for epoch in epochs) for part in COST_PARTS},
    )


def play_timeline(timeline: Timeline, plan: Plan) -> ScheduleBuilder:
    """Let ``plan`` choose each scored epoch's placement, knowing only the past."""
    ledger = ScheduleBuilder(timeline)

    def keep(past: Past) -> None:
        past._hold(plan(past))
        ledger.add(past._held)

    _go_through(timeline, timeline.first_request, keep, is_endless=False)
    return ledger


def play_with_lookahead(
    timeline: Timeline, sight: int, plan: Callable[[Instance], Mapping[str, Iterable[str]]]
) -> ScheduleBuilder:
    """For the oracle alone: let ``plan`` solve a window of each epoch and of those that follow."""
    ledger = ScheduleBuilder(timeline)
    future = Past(timeline.setting, sight)
    for epoch in range(timeline.epochs):
        stop = min(epoch + sight, timeline.epochs)
        for coming in range(future.epochs, stop):
            future._add(timeline.instance(coming))
        window = future.window(stop - epoch)
        future._hold({} if window is None else plan(window))
        ledger.add(future._held)
    return ledger


def next_placement(
    timeline: Timeline, plan: Plan, held: Mapping[str, Iterable[str]] | None
) -> tuple[Placement, Placement]:
    """What is held after the timeline's end, and the placement for the epoch that follows.

    Without ``held``, that is what ``plan`` comes to by playing the whole timeline.
    """
    past = _go_through(
        timeline,
        whole_epochs(timeline),
        lambda past: past._hold(plan(past) if held is None else {}),
        is_endless=True,
    )
    before = past.held
    if held is not None:
        past._hold_what_fits(held)
        before = {content: tuple(nodes) for content, nodes in held.items()}
    past._hold(plan(past))
    return before, past.held


def _go_through(
    timeline: Timeline, first_request: np.ndarray, before: Callable[[Past], None], is_endless: bool
) -> Past:
    """Pass the epochs that begin at ``first_request``, calling ``before`` for each scored one."""
    past = Past(timeline.setting, timeline.window)
    epochs = len(first_request) - 1
    with progress("Epochs", epochs, usually_quick=True) as advance:
        for epoch, (first, stop) in enumerate(pairwise(first_request)):
            if epoch >= timeline.history:
                past._left = None if is_endless else epochs - epoch
                before(past)
            past._add(instance_of(timeline, *request_counts(timeline, first, stop)))
            advance()
    return past
