"""The agent ``hindsight``: the oracle for timelines, which knows all requests beforehand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cacheenv import InputError, Instance, Schedule, Timeline
from cacheenv.engine import play_with_lookahead
from cacheenv.kernels.jit import clock
from cacheenv_agents.dispatch import WholeTimeline
from cacheenv_agents.exact import milp
from cacheenv_agents.exact.oracle import Oracle, is_credible, proves_optimal
from cacheenv_agents.exact.problem import objective_units, route_count
from cacheenv_agents.exact.timeline_formulation import TimelineProgram
from cacheenv_agents.lagrangian.timeline_bound import fits_lagrangian_bound, timeline_bound
from cacheenv_agents.search.priced import Priced

_LOOKAHEADS = (3, 8, 1)  # How many epochs the first schedules look ahead.
_VARIABLES_PER_S = 1_000  # Of routes, and of copies. A larger program gives nothing in the time.
_MOST_COPIES = 250_000  # Each takes over a kilobyte while the program is built.


class Hindsight(Oracle, WholeTimeline):
    """Solve one ILP over all scored epochs. It chooses routes too, and reports its own flows.

    It tries the ILP on up to 1,000 routes, and as many possible copies (epochs × contents × nodes,
    at most 250,000), for each second of its limit. Past that it returns the Lagrangian bound, and
    the best of a few schedules that look ahead.

    `Oracle` has its options, ``time_limit`` and ``solver``.
    """

    def check_timeline(self, timeline: Timeline) -> None:
        if not fits_lagrangian_bound(timeline):
            raise InputError(
                "the timeline is too large for hindsight. Reduce epochs, contents or the network."
            )

    def plan_timeline(self, timeline: Timeline, rng: np.random.Generator) -> Schedule:
        deadline = clock.now() + self.time_limit
        bound_j, _ = timeline_bound(timeline, self.time_limit / 3)
        best = min(_first_schedules(timeline, deadline), key=lambda each: each.cost_j)
        if _is_worth_solving(timeline, deadline - clock.now()):
            best, solved_j = self._solved(timeline, best, deadline)
            if is_credible(solved_j, best.cost_j):
                bound_j = max(bound_j, solved_j)
        status = "optimal" if proves_optimal(bound_j, best.cost_j) else "feasible"
        return replace(best, status=status, bound_j=min(bound_j, best.cost_j))

    def _solved(
        self, timeline: Timeline, best: Schedule, deadline: float
    ) -> tuple[Schedule, float]:
        """The better of ``best`` and the solver's schedule, and the solver's lower bound.

        If the result violates a rounded row, it solves again with that row stated exactly.
        """
        program = TimelineProgram(timeline)
        exact_rows = set[int]()
        bound_j = -np.inf
        unit_j = best.cost_j / objective_units(program.limit[program.layout.demand_rows].sum())
        while True:
            call = milp.MilpCall(program, program.all_missed(), unit_j, exact_rows, milp.Goal.SOLVE)
            result = milp.solve(call, self.solver, deadline)
            bound_j = max(bound_j, result.bound_j)
            if result.point is None:
                return best, bound_j
            if not (violated := {*program.violated_rows(result.point).tolist()}):
                found = program.schedule(result.point)
                return min(found, best, key=lambda each: each.cost_j), bound_j
            if violated <= exact_rows:
                return best, bound_j
            exact_rows |= violated


def _is_worth_solving(timeline: Timeline, seconds: float) -> bool:
    """Whether the ILP is small enough to be built and searched in that time.

    A content that is requested once has a variable for each node in every epoch, so on a sparse
    log the copies far outnumber the routes.
    """
    routes = sum(route_count(timeline.instance(epoch)) for epoch in range(timeline.epochs))
    contents = np.unique(timeline.content[timeline.first_request[timeline.history] :])
    caches = int(np.count_nonzero(timeline.network.storage_bytes))
    copies = timeline.epochs * len(contents) * caches
    return max(routes, copies) <= _VARIABLES_PER_S * seconds and copies <= _MOST_COPIES


def _first_schedules(timeline: Timeline, deadline: float) -> Iterator[Schedule]:
    """Heuristic schedules: one without copies, and `Priced` on windows of the epochs to come."""
    agent = Priced()
    rng = np.random.default_rng(0)

    def plan(window: Instance) -> dict[str, tuple[str, ...]]:
        return agent.plan(window, rng).placement if clock.now() < deadline else {}

    yield play_with_lookahead(timeline, 1, lambda window: {}).schedule()
    for lookahead in _LOOKAHEADS:
        if clock.now() < deadline:
            yield play_with_lookahead(timeline, lookahead, plan).schedule()
