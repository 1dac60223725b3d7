"""What prices on demands, capacities and storage prove about every solution.

Charging for those three kinds of constraint, and dropping them, leaves a problem that is solved
by looking at each possible copy alone (Lagrangian relaxation). Its value is a lower bound for
*any* prices, and it is worked out here over all candidate paths. So the bound rests neither on a
solver's tolerances nor on which routes the solver was shown.
"""

from collections.abc import Iterator

import numpy as np

from cacheenv.kernels.paths import END_NODE
from cacheenv_agents.exact.problem import Problem, Routes
from cacheenv_agents.lagrangian.bound import LagrangianBound

_CELLS = 1_000_000  # The size of the blocks in which routes are priced.


class DualSolution:
    """Joules per flow served, per unit of each capacity, and per unit of each node's storage.

    Attributes:
        bound_j: No solution costs less.
        copy_margin_j: ``(contents, nodes)``, a copy's cost less what it earns at these prices.
        miss_penalty_j: ``(demands,)``. A solution with that miss costs this much over the bound.
    """

    def __init__(
        self, problem: Problem, flow: np.ndarray, capacity: np.ndarray, node: np.ndarray
    ) -> None:
        self.problem = problem
        self.flow = np.clip(flow, 0, problem.miss_j)
        capacity = np.maximum(capacity, 0)
        node = np.maximum(node, 0)
        self._tolls = [kind.crossing @ capacity[kind.rows] for kind in problem.kinds]
        self.miss_penalty_j = problem.miss_j - self.flow
        self.copy_margin_j = problem.copy_j + problem.size[:, None] * node
        for demand, _, nodes, _, _, best in self._blocks():
            earned = np.maximum(self.flow[demand, None] - best, 0) * problem.flows[demand, None]
            self.copy_margin_j[problem.content[demand, None], nodes] -= earned
        paid = float(capacity @ problem.capacity + node @ problem.storage)
        gained = float(np.minimum(self.copy_margin_j, 0).sum())
        self.bound_j = float(self.flow @ problem.flows) - paid + gained

    @classmethod
    def plain(cls, problem: Problem) -> "DualSolution":
        """Prices that need no solver: a content's flows share the cost of one copy."""
        flows = np.bincount(problem.content, problem.flows)
        share = (problem.copy_j.min(axis=1) / flows)[problem.content]
        return cls(problem, share, np.zeros(len(problem.capacity)), np.zeros(len(problem.storage)))

    @classmethod
    def of(cls, problem: Problem, found: LagrangianBound) -> "DualSolution":
        """Prices that were found by ascent, in the problem's order and units."""
        flow = found.flow_j[np.lexsort((found.content, found.router))]
        units = np.concatenate(
            [np.full(len(problem.capacity[k.rows]), k.unit) for k in problem.kinds]
        )
        return cls(problem, flow, found.capacity_j * units, found.storage_j * problem.size_unit)

    def routes_within(self, slack_j: float) -> Routes:
        """Every route that a solution within ``slack_j`` of the bound can use."""
        return _joined(
            [
                _marked(demand, paths, penalty <= slack_j)
                for demand, paths, penalty in self._penalties()
            ]
        )

    def slack_for(self, routes: int) -> float:
        """The slack within which about this many routes lie. Infinite if there are no more."""
        least = np.empty(0)
        for _, _, penalty in self._penalties():
            least = np.concatenate((least, penalty[np.isfinite(penalty)]))
            if len(least) > routes:
                least = np.partition(least, routes)[: routes + 1]
        return float(least[routes]) if len(least) > routes else np.inf

    def paying_routes(self, per_content: int) -> Routes:
        """The best routes to the few copies of each content that earn the most over their cost."""
        margin = self.copy_margin_j
        rank = min(per_content, margin.shape[1]) - 1
        paying = (margin < 0) & (margin <= np.partition(margin, rank, axis=1)[:, rank, None])
        parts = []
        for demand, paths, nodes, group, cost, best in self._blocks():
            wanted = paying[self.problem.content[demand, None], nodes] & (
                best < self.flow[demand, None]
            )
            parts.append(_marked(demand, paths, wanted[:, group] & (cost == best[:, group])))
        return _joined(parts)

    def _penalties(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for demand, paths, nodes, group, cost, best in self._blocks():
            margin = self.copy_margin_j[self.problem.content[demand, None], nodes]
            offset = np.maximum(margin, 0) - np.minimum(best, self.flow[demand, None])
            yield demand, paths, cost + offset[:, group]

    def _blocks(self) -> Iterator[tuple[np.ndarray, ...]]:
        """Some of one router's demands, its paths, their nodes, and each path's place in those.

        Then come the priced cost of a flow per demand and path, infinite where the path cannot
        carry it or cannot beat a miss, and the least such cost per demand and node.
        """
        problem = self.problem
        table = self.problem.table
        for router, first in enumerate(table.first_path):
            paths = np.arange(first[0], first[-1])
            paths = paths[problem.weights[paths] < problem.miss_weights[router]]
            nodes, starts, group = np.unique(
                table.ends[paths, END_NODE], return_index=True, return_inverse=True
            )
            storage = problem.storage[nodes][group]
            start, stop = np.searchsorted(problem.router, [router, router + 1])
            for at in range(start, stop, step := max(1, _CELLS // len(paths))):
                demand = np.arange(at, min(at + step, stop))
                content = problem.content[demand, None]
                cost = problem.hop_j[content] * problem.weights[paths]
                cost[problem.size[content] > storage] = np.inf
                for kind, toll in zip(problem.kinds, self._tolls, strict=True):
                    cost += kind.per_flow[content] * toll[paths]
                    cost[kind.per_flow[content] > kind.narrowest[paths]] = np.inf
                yield demand, paths, nodes, group, cost, np.minimum.reduceat(cost, starts, axis=1)


def _marked(demand: np.ndarray, paths: np.ndarray, marks: np.ndarray) -> Routes:
    rows, columns = np.nonzero(marks)
    return Routes(demand[rows], paths[columns])


def _joined(parts: list[Routes]) -> Routes:
    return Routes(*map(np.concatenate, zip(*parts, strict=True)))
