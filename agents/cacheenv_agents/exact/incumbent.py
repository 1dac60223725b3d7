"""The oracle's search: the best solution and bound so far, and the ways to improve them."""

from dataclasses import replace

import numpy as np

from cacheenv import Solution
from cacheenv.kernels.jit import clock
from cacheenv.model.solution import OPTIMALITY_GAP
from cacheenv_agents.exact import milp
from cacheenv_agents.exact.formulation import Program
from cacheenv_agents.exact.reduced_costs import DualSolution
from cacheenv_agents.lagrangian.heuristic import routes_by_prices

_FIRST_ROUTES = 5  # Per demand, in the first program.
_EFFORTS = (1, 2, 3, 4, 5, 6, 7, 8)
_GROWTH = 8  # Each program has this many times the routes of the last.
_BUILD_S_PER_ROUTE = 1e-4  # A program that could not even be built in time is not begun.


class Incumbent:
    """Narrows the gap between a start, as rows of (content, path, flows), and the prices' bound."""

    def __init__(
        self, prices: DualSolution, start: np.ndarray, solver: str, deadline: float
    ) -> None:
        self._problem = prices.problem
        self._prices = prices
        self._solver = solver
        self._deadline = deadline
        self._taken = start
        self._best_j = self._problem.cost_j(start)
        self._bound_j = self._problem.rounded_up(prices.bound_j)
        self._exact_rows: set[int] = set()
        self._seems_optimal = False

    def try_priced_episodes(self, deadline: float) -> None:
        """Play by prices with free routes, with ever more rounds. It suits large instances."""
        for effort in _EFFORTS:
            began = clock.now()
            self._consider(routes_by_prices(self._problem.instance, effort, deadline))
            if self._is_proved() or 2 * clock.now() - began > deadline:
                return

    def try_promising_routes(self) -> None:
        """Find a good solution quickly, in a short search over ever more of the best routes."""
        routes = _FIRST_ROUTES * len(self._problem.flows)
        while not self._is_proved():
            slack_j = self._prices.slack_for(routes) + milp.GAP * self._best_j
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
        best = self._problem.solution(self._taken)
        # A bound that equals the cost but for rounding must not show as a gap.
        bound_j = best.cost_j if self._bound_j >= self._best_j * (1 - 1e-12) else self._bound_j
        return replace(best, status="optimal" if self._is_proved() else "feasible", bound_j=bound_j)

    def _is_proved(self) -> bool:
        return self._bound_j >= self._best_j * (1 - OPTIMALITY_GAP / 2)

    def _needed_slack_j(self) -> float:
        """Any better solution lies within this much of the prices' bound."""
        return self._best_j * (1 + 2 * milp.GAP) - self._problem.step_j - self._prices.bound_j

    def _solve(self, slack_j: float, goal: milp.Goal) -> bool:
        """Solve over the routes within ``slack_j`` of the bound. False if there is no time."""
        problem = self._problem
        prices = self._prices
        routes = problem.union(prices.routes_within(slack_j), problem.routes_of(self._taken))
        while clock.now() + _BUILD_S_PER_ROUTE * len(routes.path) < self._deadline:
            program = Program(problem, routes)
            start = program.point(self._taken)
            misses = program.layout.miss_columns
            too_dear = prices.miss_penalty_j > self._needed_slack_j()
            program.upper[misses][too_dear & (start[misses] == 0)] = 0
            unit_j = problem.energy_unit_j(self._best_j)
            task = milp.MilpCall(program, start, unit_j, self._exact_rows, goal)
            answer = milp.solve(task, self._solver, self._deadline)
            if answer.point is not None:
                self._consider(program.trimmed(answer.point))
            # A bound above a known cost means that the solver has erred.
            if answer.bound_j <= self._best_j * (1 + OPTIMALITY_GAP):
                reached_j = min(answer.bound_j, prices.bound_j + slack_j)
                self._bound_j = max(self._bound_j, problem.rounded_up(reached_j))
            self._seems_optimal = answer.bound_j >= self._best_j * (1 - OPTIMALITY_GAP)
            overrun = set() if answer.point is None else {*program.overrun(answer.point).tolist()}
            if overrun <= self._exact_rows or self._is_proved():
                return True
            self._exact_rows |= overrun
        return False

    def _consider(self, taken: np.ndarray) -> None:
        if (cost_j := self._problem.cost_j(taken)) < self._best_j:
            self._taken = taken
            self._best_j = cost_j
