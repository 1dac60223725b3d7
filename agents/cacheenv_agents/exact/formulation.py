"""P1 and P2 as a sparse matrix, over any subset of the routes.

The formulation is the paper's with one change: constraints (3d) and (4b) link a copy to the *sum*
of a router's flows to it, Σ_p y_naep ≤ λ_na·x_ne, and not to each path apart. The integer solutions
are the same, and the LP relaxation is much tighter.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cacheenv.kernels.paths import END_NODE
from cacheenv.kernels.settling import ROUTE_CONTENT, ROUTE_FLOWS
from cacheenv_agents.exact.problem import Problem, Routes


class Layout(NamedTuple):
    """Where each kind of variable and of constraint lies in the matrix.

    Attributes:
        route_columns: y, the flows on a route.
        miss_columns: The flows of a demand that go to the origin.
        copy_columns: x, whether a node keeps a content.
        demand_rows: (3f) and (4c): all flows of a demand are served or missed. Only these rows
            hold with equality.
        capacity_rows: (3c): the flows fit each link. Service rates follow, as more such rows.
        storage_rows: (3b): the copies fit each node.
        linking_rows: (3d) and (4b): a flow ends only where there is a copy.
    """

    route_columns: slice
    miss_columns: slice
    copy_columns: slice
    demand_rows: slice
    capacity_rows: slice
    storage_rows: slice
    linking_rows: slice


class IntegerProgram:
    """An ILP: minimise ``cost @ x`` for integers ``0 <= x <= upper`` with ``matrix @ x <= limit``.

    The demand rows of ``layout`` hold with equality. The cost is in joules, and every other entry
    is an integer. A *point* is a value of ``x``.
    """

    layout: Layout
    matrix: sparse.csr_array
    limit: np.ndarray
    cost: np.ndarray
    upper: np.ndarray

    def violated_rows(self, point: np.ndarray) -> np.ndarray:
        """The rows whose limit a point exceeds, in exact integer arithmetic."""
        # The floats catch a sum that would wrap around in 64 bits.
        far_over = self.matrix @ point.astype(float) > 2.0 * self.limit + 2**40
        return np.flatnonzero(far_over | (self.matrix @ point > self.limit))


class Program(IntegerProgram):
    """One instance's ILP, restricted to some of its routes.

    Args:
        problem: The instance's coefficients.
        routes: The routes that flows may take, sorted by `Problem.keys`. Any flow may also miss.

    Attributes:
        copy_keys: For each copy's column, its content times the number of nodes, plus its node.
    """

    def __init__(self, problem: Problem, routes: Routes) -> None:
        self.problem = problem
        self.routes = routes
        demands = len(problem.flows)
        nodes = len(problem.storage)
        content = problem.content[routes.demand]
        node = problem.table.ends[routes.path, END_NODE]
        self.copy_keys, self._copy_of_route = np.unique(content * nodes + node, return_inverse=True)
        copy_content, copy_node = np.divmod(self.copy_keys, nodes)
        _, linked, linking_of_route = np.unique(
            routes.demand * nodes + node, return_index=True, return_inverse=True
        )
        self.layout = layout = Layout(
            *consecutive_slices(len(routes.path), demands, len(copy_node)),
            *consecutive_slices(demands, len(problem.capacity), nodes, len(linked)),
        )
        y, miss, x, demand_row, capacity_row, storage_row, linking_row = (
            np.arange(part.start, part.stop) for part in layout
        )
        route, capacity, amount = problem.uses(routes)
        blocks: list[tuple[Any, Any, Any]] = [  # Rows, columns and values.
            (demand_row[routes.demand], y, 1),  # (3f) and (4c)
            (demand_row, miss, 1),
            (capacity_row[capacity], y[route], amount),  # (3c)
            (storage_row[copy_node], x, problem.size[copy_content]),  # (3b)
            (linking_row[linking_of_route], y, 1),  # (3d) and (4b)
            (linking_row, x[self._copy_of_route[linked]], -problem.flows[routes.demand[linked]]),
        ]
        rows, columns, values = map(
            np.concatenate, zip(*(np.broadcast_arrays(*b) for b in blocks), strict=True)
        )
        shape = layout.linking_rows.stop, layout.copy_columns.stop
        self.matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
        self.limit = np.concatenate(
            (problem.flows, problem.capacity, problem.storage, np.zeros_like(linking_row))
        )
        self.cost = np.concatenate(  # (3a) and (4a)
            (problem.flow_j(routes), problem.miss_j, problem.copy_j[copy_content, copy_node])
        )
        most_flows = problem.flows[routes.demand]
        np.minimum.at(most_flows, route, problem.capacity[capacity] // amount)
        self.upper = np.concatenate(  # (3e), (3g), (3h) and (4d)
            (most_flows, problem.flows, np.ones_like(x))
        )

    def point(self, flow_rows: np.ndarray) -> np.ndarray:
        """The point of some flow rows, with their misses and the copies that they use."""
        problem = self.problem
        used = problem.routes_of(flow_rows)
        flows = np.zeros(len(self.routes.path), np.int64)
        missed = problem.flows.copy()
        served = flow_rows[:, ROUTE_FLOWS]
        flows[np.searchsorted(problem.keys(self.routes), problem.keys(used))] = served
        np.subtract.at(missed, used.demand, served)
        node = problem.table.ends[used.path, END_NODE]
        kept = flow_rows[:, ROUTE_CONTENT] * len(problem.storage) + node
        return np.concatenate((flows, np.maximum(missed, 0), np.isin(self.copy_keys, kept)))

    def flow_rows(self, point: np.ndarray) -> np.ndarray:
        """A point's flows, as rows of (content, path, flows)."""
        used = np.flatnonzero(point[self.layout.route_columns])
        content = self.problem.content[self.routes.demand[used]]
        return np.column_stack((content, self.routes.path[used], point[used]))

    def feasible_flow_rows(self, point: np.ndarray) -> np.ndarray:
        """A point's flow rows, after dropping the smallest copies or flows of each violated row."""
        point = self.point(self.flow_rows(point))
        matrix = self.matrix
        for row in self.violated_rows(point).tolist():
            part = slice(matrix.indptr[row], matrix.indptr[row + 1])
            entries = sorted(zip(matrix.data[part].tolist(), matrix.indices[part], strict=True))
            surplus = sum(amount * int(point[at]) for amount, at in entries) - int(self.limit[row])
            for amount, at in entries:
                dropped = min(int(point[at]), max(0, -(-surplus // amount)))
                point[at] -= dropped
                surplus -= dropped * amount
        point[self.layout.route_columns] *= point[self.layout.copy_columns][self._copy_of_route]
        return self.flow_rows(point)


def consecutive_slices(*lengths: int) -> list[slice]:
    """Slices of these lengths, which follow each other from 0."""
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
