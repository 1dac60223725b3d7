"""The LP relaxation, whose duals are the `DualSolution` with the highest bound.

A small instance's LP is solved with all its routes. A larger one gets its multipliers from the
subgradient method. If its demands are few enough, column generation then makes them optimal.
"""

import highspy
import numpy as np

from cacheenv.kernels.jit import clock
from cacheenv_agents.exact import highs
from cacheenv_agents.exact.formulation import Program
from cacheenv_agents.exact.milp import LARGEST_COST
from cacheenv_agents.exact.problem import Problem, Routes, route_count
from cacheenv_agents.exact.reduced_costs import DualSolution
from cacheenv_agents.lagrangian.bound import lagrangian_bound

MOST_ROUTES_AT_ONCE = 40_000  # Up to this many routes, one LP with all of them is quickest.
FEW_DEMANDS = 600  # Up to this many demands, column generation is worth its time.

_FIRST_ROUTES = 3  # Per demand, in the first LP of column generation.
_NEW_COPIES = 4  # Per content, whose routes each further LP adds.
_GAP = 1e-5  # Column generation ends when the bound is this close to the restricted LP's value.
_LARGEST_ENTRY = 1024  # Each row is scaled down by a power of two, to entries of at most this.


def solve_relaxation(problem: Problem, deadline: float) -> tuple[DualSolution, bool]:
    """The best multipliers by ``deadline`` on `clock.now`, and whether their search converged."""
    if route_count(problem.instance) <= MOST_ROUTES_AT_ONCE:
        best = DualSolution.initial(problem)
        routes = best.usable_routes()
    else:
        found = lagrangian_bound(problem.instance, deadline)
        best = DualSolution.from_lagrangian(problem, found)
        if len(problem.flows) > FEW_DEMANDS:
            return best, found.converged
        routes = problem.union(
            best.routes_within(best.slack_for(_FIRST_ROUTES * len(problem.flows)))
        )
    unit_j = problem.energy_unit_j(max(best.bound_j, DualSolution.initial(problem).bound_j))
    while clock.now() < deadline:
        solved = _solve(problem, routes, unit_j, deadline)
        if solved is None:
            break
        duals, value_j = solved
        best = max(best, duals, key=lambda each: each.bound_j)
        if best.bound_j >= value_j * (1 - _GAP):
            return best, True
        count = len(routes.path)
        routes = problem.union(routes, duals.improving_routes(_NEW_COPIES))
        if len(routes.path) == count:
            return best, True
    return best, False


def _solve(
    problem: Problem, routes: Routes, unit_j: float, deadline: float
) -> tuple[DualSolution, float] | None:
    """The duals and the value of the LP over ``routes``, or None if it was not finished."""
    program = Program(problem, routes)
    matrix = program.matrix
    layout = program.layout
    largest = abs(matrix).max(axis=1).toarray().ravel()
    scale = 2.0 ** -np.ceil(np.log2(np.maximum(largest, _LARGEST_ENTRY) / _LARGEST_ENTRY))
    limit = program.limit * scale
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    # Only copies get an upper bound. One on a flow would take a dual value that nothing uses.
    upper = np.full(len(program.cost), highspy.kHighsInf)
    upper[layout.copy_columns] = 1
    nothing = np.zeros(0, np.int32)
    cost = np.minimum(program.cost / unit_j, LARGEST_COST)
    model.addCols(len(upper), cost, np.zeros_like(upper), upper, 0, nothing, nothing, np.zeros(0))
    lower = np.full(len(limit), -highspy.kHighsInf)
    lower[layout.demand_rows] = limit[layout.demand_rows]
    values = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    starts = matrix.indptr[:-1].astype(np.int32)
    columns = matrix.indices.astype(np.int32)
    model.addRows(len(limit), lower, limit, matrix.nnz, starts, columns, values)
    highs.run(model, deadline)
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    duals = np.array(model.getSolution().row_dual) * scale * unit_j
    solution = DualSolution(
        problem,
        duals[layout.demand_rows],
        -duals[layout.capacity_rows],
        -duals[layout.storage_rows],
    )
    return solution, model.getObjectiveValue() * unit_j
