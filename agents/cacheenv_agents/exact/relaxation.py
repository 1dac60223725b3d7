"""The LP relaxation, whose duals are the best `DualSolution`.

A small instance is solved whole. A larger one gets its prices by ascent. If its demands are few
enough, the solver then perfects them, adding the routes that pay (column generation).
"""

import highspy
import numpy as np

from cacheenv.kernels.jit import clock
from cacheenv_agents.exact import highs
from cacheenv_agents.exact.formulation import Program
from cacheenv_agents.exact.problem import Problem, Routes, route_count
from cacheenv_agents.exact.reduced_costs import DualSolution
from cacheenv_agents.lagrangian.bound import lagrangian_bound

WHOLE = 40_000  # Up to this many routes, one round with all of them is quickest.
FEW_DEMANDS = 600  # Up to here, the solver is worth its time.


def best_prices(problem: Problem, deadline: float) -> tuple[DualSolution, bool]:
    """The prices with the highest bound by ``deadline``, and whether that is the LP's own."""
    if route_count(problem.instance) <= WHOLE:
        best = DualSolution.plain(problem)
        routes = best.routes_within(np.finfo(float).max)
    else:
        found = lagrangian_bound(problem.instance, deadline)
        best = DualSolution.of(problem, found)
        if len(problem.flows) > FEW_DEMANDS:
            return best, found.converged
        routes = problem.union(best.routes_within(best.slack_for(3 * len(problem.flows))))
    unit_j = problem.energy_unit_j(max(best.bound_j, DualSolution.plain(problem).bound_j))
    while clock.now() < deadline:
        solved = _solve(problem, routes, unit_j, deadline)
        if solved is None:
            break
        prices, value_j = solved
        best = max(best, prices, key=lambda each: each.bound_j)
        if best.bound_j >= value_j * (1 - 1e-5):
            return best, True
        count = len(routes.path)
        routes = problem.union(routes, prices.paying_routes(4))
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
    # Powers of two bring each row's largest entry down to at most 1,024.
    largest = abs(matrix).max(axis=1).toarray().ravel()
    scale = 2.0 ** -np.ceil(np.log2(np.maximum(largest, 1024) / 1024))
    limit = program.limit * scale
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    # Only copies get an upper bound. One on a flow would take a dual value that nothing uses.
    upper = np.full(len(program.cost), highspy.kHighsInf)
    upper[layout.copy_columns] = 1
    nothing = np.zeros(0, np.int32)
    cost = np.minimum(program.cost / unit_j, 1e15)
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
    prices = duals[layout.demand_rows], -duals[layout.capacity_rows], -duals[layout.storage_rows]
    return DualSolution(problem, *prices), model.getObjectiveValue() * unit_j
