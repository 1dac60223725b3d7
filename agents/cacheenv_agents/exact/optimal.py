"""The oracle: P1 or P2, solved exactly, with a proven bound."""

import numpy as np

from cacheenv import Instance, Solution, Timeline
from cacheenv.engine import distinct_in_windows, planned_windows, routes_by_the_rules
from cacheenv.kernels.jit import clock
from cacheenv.support import checks, limits
from cacheenv_agents.base import Agent
from cacheenv_agents.exact import milp
from cacheenv_agents.exact.incumbent import Incumbent
from cacheenv_agents.exact.problem import Problem, paths_by_router, route_count
from cacheenv_agents.exact.relaxation import FEW_DEMANDS, WHOLE, best_prices
from cacheenv_agents.lagrangian.bound import lagrangian_bound
from cacheenv_agents.search.planner import Planner

MOST_ROUTES = 1_000_000
_START_EFFORT = 0.04


class Optimal(Agent):
    """The ILP over the candidate paths. It chooses routes too, and reports its own flows.

    Args:
        time_limit: Seconds for everything, building the model included.
        solver: The name of any solver that PuLP finds.
    """

    def __init__(self, time_limit: float = 60.0, solver: str = "HiGHS") -> None:
        self.time_limit = checks.positive(time_limit, "time_limit", most=1e9)
        self.solver = solver
        milp.solver_class(solver)

    def check(self, instance: Instance) -> None:
        _require_few_routes(route_count(instance))

    def check_window_sizes(self, timeline: Timeline, window: int, plans_next: bool) -> None:
        first_request, ends = planned_windows(timeline, plans_next)
        demands = (
            timeline.content.astype(np.int64) * len(timeline.network.routers) + timeline.router
        )
        paths = paths_by_router(timeline.network)[timeline.router]
        with checks.located(f"its largest window of {window:,} epochs"):
            routes = distinct_in_windows(demands, first_request, window, paths)[ends]
            _require_few_routes(int(routes.max()))

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        deadline = clock.now() + self.time_limit
        start = _start(instance, deadline - self.time_limit * 2 / 3)
        problem = Problem(instance)
        is_large = len(problem.flows) > FEW_DEMANDS
        prices, _ = best_prices(problem, deadline - is_large * self.time_limit / 2)
        search = Incumbent(prices, start, self.solver, deadline)
        if is_large:
            search.try_priced_episodes(deadline)
        search.try_promising_routes()
        search.prove()
        return search.solution()


def _require_few_routes(routes: int) -> None:
    limits.require(
        routes,
        MOST_ROUTES,
        "ILP routes (requested contents × their routers × candidate paths)",
        "Reduce contents, routers or k_paths, or use the planner and the LP bound",
    )


def _start(instance: Instance, deadline: float) -> np.ndarray:
    """The flows of a short run of the planner.

    It has its own seed, so that the answer among equal optima is always the same.
    """
    copies = Planner(_START_EFFORT).copies(instance, np.random.default_rng(0), deadline)
    return routes_by_the_rules(instance, copies)


def relaxed_bound(instance: Instance, time_limit: float) -> tuple[float, bool]:
    """The LP relaxation's bound and True, or the best bound on the way to it in time and False."""
    is_small = route_count(instance) <= WHOLE
    deadline = clock.now() + time_limit
    if np.count_nonzero(instance.requests) > FEW_DEMANDS and not is_small:
        return lagrangian_bound(instance, deadline)[
            :2
        ]  # A `Problem` of this size would fill memory.
    prices, converged = best_prices(Problem(instance), deadline)
    return prices.bound_j, converged
