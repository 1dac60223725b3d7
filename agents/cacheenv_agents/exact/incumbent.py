"""The oracle's incumbent solution and lower bound, and the phases that close their gap."""

from dataclasses import replace

import numpy as np

from cacheenv import Solution
from cacheenv.kernels.jit import clock
from cacheenv.model.solution import OPTIMALITY_GAP
from cacheenv_agents.exact import milp
from cacheenv_agents.exact.formulation import Program
from cacheenv_agents.exact.oracle import is_credible, proves_optimal
from cacheenv_agents.exact.reduced_costs import DualSolution
from cacheenv_agents.lagrangian.heuristic import routes_by_prices

_FIRST_ROUTES = 5  # Per demand, in the first program.
_EFFORTS = (1, 2, 3, 4, 5, 6, 7, 8)  # Of the Lagrangian heuristic's runs.
_ROUNDING = 1e-12  # A relative difference that is only a float's error.
_GROWTH = 8  # Each program has this many times the routes of the last.
_BUILD_S_PER_ROUTE = 1e-4  # A program that could not even be built in time is not begun.


class Incumbent:
    """The best solution of an instance so far, and the best lower bound.

    Args:
        duals: Give the first bound, and the reduced costs by which routes are chosen.
        start: The first solution, as flow rows.
        solver: The name of a PuLP solver.
        deadline: On `clock.now`.
    """

    def __init__(
        self, duals: DualSolution, start: np.ndarray, solver: str, deadline: float
    ) -> None:
        self._problem = duals.problem
        self._duals = duals
        self._solver = solver
        self._deadline = deadline
        self._flow_rows = start
        self._best_j = self._problem.cost_j(start)
        self._bound_j = self._problem.rounded_up(duals.bound_j)
        self._exact_rows: set[int] = set()
        self._seems_optimal = False

    def try_lagrangian_heuristic(self) -> None:
        """Run the heuristic, with its own routes, at rising efforts. It suits large instances."""
        for effort in _EFFORTS:
            began = clock.now()
            self._consider(routes_by_prices(self._problem.instance, effort, self._deadline))
            now = clock.now()
            next_would_end = now + (now - began)
            if self._is_proved() or next_would_end > self._deadline:
                return

    def try_promising_routes(self) -> None:
        """Solve briefly over ever more of the routes with the lowest reduced costs."""
        routes = _FIRST_ROUTES * len(self._problem.flows)
        while not self._is_proved():
            slack_j = self._duals.slack_for(routes) + milp.GAP * self._best_j
            if slack_j >= self._needed_slack_j() or not self._solve(slack_j, milp.Goal.FIND):
                return
            routes *= _GROWTH

    def prove(self) -> None:
        """Search to the end over every route that could be part of a better solution."""
        if not self._is_proved():
            goal = milp.Goal.PROVE if self._seems_optimal else milp.Goal.SOLVE
            self._solve(self._needed_slack_j(), goal)

    def solution(self) -> Solution:
        """The best solution, with its bound and its status."""
        best = self._problem.solution(self._flow_rows)
        # A bound that equals the cost but for rounding must not show as a gap.
        bound_j = best.cost_j if self._bound_j >= self._best_j * (1 - _ROUNDING) else self._bound_j
        return replace(best, status="optimal" if self._is_proved() else "feasible", bound_j=bound_j)

    def _is_proved(self) -> bool:
        return proves_optimal(self._bound_j, self._best_j)

    def _needed_slack_j(self) -> float:
        """The most by which a better solution's cost can exceed the dual solution's bound."""
        return self._best_j * (1 + 2 * milp.GAP) - self._problem.granularity_j - self._duals.bound_j

    def _solve(self, slack_j: float, goal: milp.Goal) -> bool:
        """Solve the ILP over the routes whose reduced cost is at most ``slack_j``.

        If the result violates a rounded row, it solves again with that row stated exactly.

        Returns:
            False if the time ran out first.
        """
        problem = self._problem
        duals = self._duals
        routes = problem.union(duals.routes_within(slack_j), problem.routes_of(self._flow_rows))
        while clock.now() + _BUILD_S_PER_ROUTE * len(routes.path) < self._deadline:
            program = Program(problem, routes)
            start = program.point(self._flow_rows)
            misses = program.layout.miss_columns
            ruled_out = duals.miss_reduced_cost_j > self._needed_slack_j()
            program.upper[misses][ruled_out & (start[misses] == 0)] = 0
            unit_j = problem.energy_unit_j(self._best_j)
            call = milp.MilpCall(program, start, unit_j, self._exact_rows, goal)
            result = milp.solve(call, self._solver, self._deadline)
            if result.point is not None:
                self._consider(program.feasible_flow_rows(result.point))
            if is_credible(result.bound_j, self._best_j):
                # A solution with a route that was left out costs at least the second of these.
                reached_j = min(result.bound_j, duals.bound_j + slack_j)
                self._bound_j = max(self._bound_j, problem.rounded_up(reached_j))
            self._seems_optimal = result.bound_j >= self._best_j * (1 - OPTIMALITY_GAP)
            violated = (
                set() if result.point is None else {*program.violated_rows(result.point).tolist()}
            )
            if violated <= self._exact_rows or self._is_proved():
                return True
            self._exact_rows |= violated
        return False

    def _consider(self, flow_rows: np.ndarray) -> None:
        if (cost_j := self._problem.cost_j(flow_rows)) < self._best_j:
            self._flow_rows = flow_rows
            self._best_j = cost_j
