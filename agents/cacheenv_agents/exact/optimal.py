"""The agent ``optimal``: the ILP P1 or P2, solved exactly, with a proven lower bound."""

import numpy as np

from cacheenv import Instance, Solution, Timeline
from cacheenv.engine import distinct_in_windows, planned_windows, routes_by_the_rules
from cacheenv.kernels.jit import clock
from cacheenv.support import checks, limits
from cacheenv_agents.exact.incumbent import Incumbent
from cacheenv_agents.exact.oracle import Oracle
from cacheenv_agents.exact.problem import Problem, paths_by_router, route_count
from cacheenv_agents.exact.relaxation import FEW_DEMANDS, MOST_ROUTES_AT_ONCE, solve_relaxation
from cacheenv_agents.lagrangian.bound import lagrangian_bound
from cacheenv_agents.search.planner import Planner

MOST_ROUTES = 1_000_000
_START_EFFORT = 0.04  # Of the planner, for the first solution.


class Optimal(Oracle):
    """Solve the ILP over the candidate paths. It chooses routes too, and reports its own flows.

    A *demand* is a content at a router that requests it, and a *route* is one of the paper's
    variables y: a demand and a path. There are four phases:

    1. Warm start. A short run of the planner gives the first incumbent.
    2. Relaxation. The LP relaxation gives a lower bound and each route's reduced cost. Past 40,000
       routes, the subgradient method finds the multipliers, and up to 600 demands column generation
       then makes them optimal. Past 600 demands, the Lagrangian heuristic, choosing its own routes,
       also tries to improve the incumbent.
    3. Restricted ILPs. The solver searches briefly over ever more of the routes with the lowest
       reduced costs.
    4. Proof. It solves the ILP over every route that reduced-cost fixing cannot rule out.

    The solver's constraints have only integer coefficients of at most 100,000, so its tolerances
    cannot hide a byte. Larger ones are rounded so as to relax the constraint. Each solution is
    checked in whole bytes and bit/s, and a constraint that it violates is restated exactly for the
    next solve.

    `Oracle` has its options, ``time_limit`` and ``solver``.
    """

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
        # The start may take a third of the time, and a large instance's bound ends by half of it.
        start = _start(instance, deadline - self.time_limit * 2 / 3)
        problem = Problem(instance)
        is_large = len(problem.flows) > FEW_DEMANDS
        bound_deadline = deadline - self.time_limit / 2 if is_large else deadline
        duals, _ = solve_relaxation(problem, bound_deadline)
        incumbent = Incumbent(duals, start, self.solver, deadline)
        if is_large:
            incumbent.try_lagrangian_heuristic()
        incumbent.try_promising_routes()
        incumbent.prove()
        return incumbent.solution()


def _require_few_routes(routes: int) -> None:
    limits.require(
        routes,
        MOST_ROUTES,
        "ILP routes (requested contents × their routers × candidate paths)",
        "Reduce contents, routers or k_paths, or use the planner and the LP bound",
    )


def _start(instance: Instance, deadline: float) -> np.ndarray:
    """A first solution, as the flow rows of a short run of the planner.

    It has its own seed, so that the answer among equal optima is always the same.
    """
    copies = Planner(_START_EFFORT).copies(instance, np.random.default_rng(0), deadline)
    return routes_by_the_rules(instance, copies)


def relaxed_bound(instance: Instance, time_limit: float) -> tuple[float, bool]:
    """A lower bound on an instance's cost, from the LP relaxation or the Lagrangian dual.

    Returns:
        The bound in joules, and whether it converged within ``time_limit`` seconds. It is valid
        either way.
    """
    is_small = route_count(instance) <= MOST_ROUTES_AT_ONCE
    deadline = clock.now() + time_limit
    if np.count_nonzero(instance.requests) > FEW_DEMANDS and not is_small:
        found = lagrangian_bound(instance, deadline)  # A `Problem` of this size would fill memory.
        return found.bound_j, found.converged
    duals, converged = solve_relaxation(Problem(instance), deadline)
    return duals.bound_j, converged
