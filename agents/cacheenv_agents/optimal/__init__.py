"""The oracle: P1 or P2, solved exactly, with a proven bound.

The LP relaxation gives a bound, and for each route the least that using it adds to that bound.
The solver first sees only the most promising routes, which gives a good solution quickly. It then
sees every route that could be part of a better one, which is usually few.
"""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from cacheenv import Instance, Scenario, Solution, limits
from cacheenv.accounting import account, routes_by_the_rules
from cacheenv.checks import positive
from cacheenv.solution import PROOF_GAP
from cacheenv_agents.base import Agent
from cacheenv_agents.optimal import integer
from cacheenv_agents.optimal.problem import Problem, Program, Routes, route_count
from cacheenv_agents.optimal.relaxation import best_prices
from cacheenv_agents.planner import Planner

MOST_ROUTES = 1_000_000
_START_EFFORT = 0.04
_BUILD_S_PER_ROUTE = 1e-4  # A stage that could not even be built in time is not begun.


class Optimal(Agent):
    """The ILP over the candidate paths. It chooses routes too, and reports its own flows.

    Args:
        time_limit: Seconds for everything, building the model included.
        solver: The name of any solver that PuLP finds.
    """

    def __init__(self, time_limit: float = 60.0, solver: str = "HiGHS") -> None:
        self.time_limit, self.solver = positive(time_limit, "time_limit", most=1e9), solver
        integer.solver_class(solver)

    def check(self, instance: Instance) -> None:
        limits.require(
            route_count(instance),
            MOST_ROUTES,
            "ILP routes (requested contents × their routers × candidate paths)",
            "Reduce contents, routers or k_paths, or use the planner and the LP bound",
        )

    def _warm_up(self, small: Instance) -> None:
        _load_kernels()

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        _load_kernels()
        began = time.perf_counter()
        deadline = began + self.time_limit
        # The start has its own seed, so that the answer among equal optima is always the same.
        planner, rng = Planner(_START_EFFORT), np.random.default_rng(0)
        copies = planner.copies(instance, rng, began + self.time_limit / 3)
        problem = Problem(instance)
        prices = best_prices(problem, deadline)
        taken = routes_by_the_rules(instance, copies)
        best = _solution(problem, taken)
        bound_j = problem.rounded_up(prices.bound_j)

        size, proving = 5 * len(problem.flows), False
        exact_rows: frozenset[int] = frozenset()
        while bound_j < best.energy_j * (1 - PROOF_GAP / 2):
            # Any better solution lies within this much of the LP's bound.
            needed_j = best.energy_j * (1 + 2 * integer.GAP) - problem.step_j - prices.bound_j
            slack_j = min(needed_j, prices.slack_for(size) + integer.GAP * best.energy_j)
            routes = problem.union(prices.routes_within(slack_j), problem.routes_of(taken))
            if time.perf_counter() + _BUILD_S_PER_ROUTE * len(routes.path) > deadline:
                break
            program = problem.program(routes)
            start = problem.point(program, routes, taken)
            misses = slice(len(routes.path), len(routes.path) + len(problem.flows))
            program.upper[misses][(prices.miss_penalty_j > needed_j) & (start[misses] == 0)] = 0
            last = slack_j == needed_j
            unit_j = problem.energy_unit_j(best.energy_j)
            task = integer.Task(program, start, unit_j, exact_rows, not last, proving and last)
            answer = integer.solve(task, self.solver, deadline)
            reached_j = min(answer.bound_j, prices.bound_j + slack_j)
            bound_j = max(bound_j, problem.rounded_up(reached_j))
            if answer.point is not None:
                found = _taken(problem, routes, answer.point)
                overloaded = _overloaded(program, problem.point(program, routes, found))
                if overloaded - exact_rows:
                    exact_rows |= overloaded
                    continue
                if (
                    not overloaded
                    and (solution := _solution(problem, found)).energy_j < best.energy_j
                ):
                    best, taken = solution, found
            if last:
                break
            size, proving = 8 * size, answer.bound_j >= best.energy_j * (1 - PROOF_GAP)
        proved = bound_j >= best.energy_j * (1 - PROOF_GAP / 2)
        # A bound that equals the energy but for rounding must not show as a gap.
        if bound_j >= best.energy_j * (1 - 1e-12):
            bound_j = best.energy_j
        return replace(best, status="optimal" if proved else "feasible", bound_j=bound_j)


def relaxed_bound_j(instance: Instance, time_limit: float) -> float:
    """The LP relaxation's bound, or the best bound reached on the way to it in time."""
    problem = Problem(instance)
    return best_prices(problem, time.perf_counter() + time_limit).bound_j


@cache
def _load_kernels() -> None:
    """Compiling happens once, and must not use up the first solve's time limit."""
    Planner()._warm_up(Scenario(requests=2).instance())


def _taken(problem: Problem, routes: Routes, point: np.ndarray) -> np.ndarray:
    """A point's flows, as rows of (content, path, flows)."""
    used = np.flatnonzero(point[: len(routes.path)])
    return np.column_stack((problem.content[routes.demand[used]], routes.path[used], point[used]))


def _overloaded(program: Program, point: np.ndarray) -> frozenset[int]:
    """The rows that a point breaks, in integer arithmetic."""
    return frozenset(np.flatnonzero(program.matrix @ point > program.limit).tolist())


def _solution(problem: Problem, taken: np.ndarray) -> Solution:
    """The solution with these flows, and only the copies that they use."""
    copies = np.zeros((len(problem.size), len(problem.storage)), bool)
    copies[taken[:, 0], problem.table.ends[taken[:, 1], 1]] = True
    return account(problem.instance, copies, taken)
