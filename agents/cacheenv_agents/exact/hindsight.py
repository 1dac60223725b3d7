"""The oracle for timelines, which knows every epoch's requests beforehand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cacheenv import InputError, Instance, Schedule, Timeline
from cacheenv.engine import play_with_lookahead
from cacheenv.kernels.jit import clock
from cacheenv.model.solution import OPTIMALITY_GAP
from cacheenv.support import checks
from cacheenv_agents.dispatch import WholeTimeline
from cacheenv_agents.exact import milp
from cacheenv_agents.exact.problem import route_count
from cacheenv_agents.exact.timeline_formulation import TimelineProgram
from cacheenv_agents.lagrangian.timeline_bound import fits_lagrangian_bound, timeline_bound
from cacheenv_agents.search.priced import Priced

_SIGHTS = (3, 8, 1)  # How many epochs the first schedules look ahead.
_VARIABLES_PER_S = 1_000  # Of routes, and of copies. A larger program gives nothing in the time.
_MOST_COPIES = 250_000  # Each takes over a kilobyte while the program is built.


class Hindsight(WholeTimeline):
    """One ILP over all scored epochs. It chooses routes too, and reports its own flows.

    Args:
        time_limit: Seconds for everything, building the model included.
        solver: The name of any solver that PuLP finds.
    """

    def __init__(self, time_limit: float = 60.0, solver: str = "HiGHS") -> None:
        self.time_limit = checks.positive(time_limit, "time_limit", most=1e9)
        self.solver = solver
        milp.solver_class(solver)

    def check_timeline(self, timeline: Timeline) -> None:
        if not fits_lagrangian_bound(timeline):
            raise InputError(
                "the timeline is too large for hindsight. Reduce epochs, contents or the network."
            )

    def plan_timeline(self, timeline: Timeline, rng: np.random.Generator) -> Schedule:
        deadline = clock.now() + self.time_limit
        bound_j = timeline_bound(timeline, self.time_limit / 3)[0]
        best = min(_first_schedules(timeline, deadline), key=lambda each: each.cost_j)
        if _is_worth_solving(timeline, deadline - clock.now()):
            best, solved_j = self._solved(timeline, best, deadline)
            if solved_j <= best.cost_j * (1 + OPTIMALITY_GAP):  # Or else the solver has erred.
                bound_j = max(bound_j, solved_j)
        is_proved = bound_j >= best.cost_j * (1 - OPTIMALITY_GAP / 2)
        status = "optimal" if is_proved else "feasible"
        return replace(best, status=status, bound_j=min(bound_j, best.cost_j))

    def _solved(
        self, timeline: Timeline, best: Schedule, deadline: float
    ) -> tuple[Schedule, float]:
        """The better of ``best`` and the solver's schedule, and the solver's bound."""
        joint = TimelineProgram(timeline)
        exact_rows = set[int]()
        bound_j = -np.inf
        unit_j = best.cost_j / max(1e4, 10.0 * joint.limit[joint.layout.demand_rows].sum())
        while True:
            task = milp.MilpCall(joint, joint.all_missed(), unit_j, exact_rows, milp.Goal.SOLVE)
            answer = milp.solve(task, self.solver, deadline)
            bound_j = max(bound_j, answer.bound_j)
            if answer.point is None:
                return best, bound_j
            if not (overrun := {*joint.overrun(answer.point).tolist()}):
                found = joint.ledger(answer.point).schedule()
                return min(found, best, key=lambda each: each.cost_j), bound_j
            if overrun <= exact_rows:
                return best, bound_j
            exact_rows |= overrun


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
    """No copies, and `Priced` on windows of the epochs to come."""
    agent = Priced()
    rng = np.random.default_rng(0)

    def plan(window: Instance) -> dict[str, tuple[str, ...]]:
        return agent.plan(window, rng).placement if clock.now() < deadline else {}

    yield play_with_lookahead(timeline, 1, lambda window: {}).schedule()
    for sight in _SIGHTS:
        if clock.now() < deadline:
            yield play_with_lookahead(timeline, sight, plan).schedule()
