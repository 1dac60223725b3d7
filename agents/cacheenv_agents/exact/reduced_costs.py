"""The lower bound and the reduced costs that follow from a set of Lagrange multipliers.

This evaluates the dual function L that `cacheenv.kernels.subgradient` states. That kernel is
compiled, works in hops, and updates its multipliers. This evaluation is in NumPy and in joules, it
takes multipliers from any source, such as an LP's duals, and it gives each route's reduced cost. It
covers all candidate paths, so the bound rests neither on a solver's tolerances nor on which routes
the solver was given.

A solution that uses a route costs at least the bound plus that route's reduced cost. So routes can
be ruled out of any better solution (reduced-cost fixing).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cacheenv.kernels.paths import END_NODE
from cacheenv_agents.exact.problem import Problem, Routes
from cacheenv_agents.lagrangian.bound import LagrangianBound

_BLOCK_ROUTES = 1_000_000  # Routes are evaluated in blocks of about this many, to limit memory.


class _RouteBlock(NamedTuple):
    """Some of one router's demands, with all its paths that are cheaper than a miss.

    Attributes:
        demands, paths: Their numbers.
        nodes: The distinct nodes at which the paths end.
        node_of_path: ``(paths,)``, each path's position in ``nodes``.
        flow_j: ``(demands, paths)``, the cost of a flow plus the multipliers of the capacities that
            it uses. Infinite where the path cannot carry it, or its node cannot store the content.
        least_j: ``(demands, nodes)``, the least of those costs to each node: d in the Lagrangian.
    """

    demands: np.ndarray
    paths: np.ndarray
    nodes: np.ndarray
    node_of_path: np.ndarray
    flow_j: np.ndarray
    least_j: np.ndarray


class DualSolution:
    """Lagrange multipliers of a `Problem`, with their bound and reduced costs.

    Multipliers outside their ranges are clipped, so any values give a valid bound.

    Args:
        problem: The instance's coefficients, whose units the multipliers are in.
        flow_j: ``(demands,)``, the multipliers u of (3f) or (4c), in joules per flow.
        capacity_j: ``(capacities,)``, those of (3c) and of service rates, in joules per unit.
        storage_j: ``(nodes,)``, those of (3b), in joules per unit.

    Attributes:
        bound_j: The dual function's value. No solution costs less.
        copy_reduced_cost_j: ``(contents, nodes)``, r in the Lagrangian.
        miss_reduced_cost_j: ``(demands,)``. A solution with such a miss costs at least this much
            more than the bound.
    """

    def __init__(
        self, problem: Problem, flow_j: np.ndarray, capacity_j: np.ndarray, storage_j: np.ndarray
    ) -> None:
        self.problem = problem
        self._flow_j = np.clip(flow_j, 0, problem.miss_j)
        capacity_j = np.maximum(capacity_j, 0)
        storage_j = np.maximum(storage_j, 0)
        self._path_prices = [each.incidence @ capacity_j[each.rows] for each in problem.families]
        self.miss_reduced_cost_j = problem.miss_j - self._flow_j
        self.copy_reduced_cost_j = problem.copy_j + problem.size[:, None] * storage_j
        for block in self._blocks():
            demands = block.demands[:, None]
            savings = np.maximum(self._flow_j[demands] - block.least_j, 0) * problem.flows[demands]
            self.copy_reduced_cost_j[problem.content[demands], block.nodes] -= savings
        resources_j = float(capacity_j @ problem.capacity + storage_j @ problem.storage)
        copies_j = float(np.minimum(self.copy_reduced_cost_j, 0).sum())
        self.bound_j = float(self._flow_j @ problem.flows) - resources_j + copies_j

    @classmethod
    def initial(cls, problem: Problem) -> "DualSolution":
        """Multipliers that need no solver: a content's flows share the cost of one copy."""
        flows = np.bincount(problem.content, problem.flows)
        share = (problem.copy_j.min(axis=1) / flows)[problem.content]
        return cls(problem, share, np.zeros(len(problem.capacity)), np.zeros(len(problem.storage)))

    @classmethod
    def from_lagrangian(cls, problem: Problem, found: LagrangianBound) -> "DualSolution":
        """The subgradient method's multipliers, in the problem's order and units."""
        flow_j = found.flow_j[np.lexsort((found.content, found.router))]
        units = np.concatenate(
            [np.full(len(problem.capacity[each.rows]), each.unit) for each in problem.families]
        )
        return cls(problem, flow_j, found.capacity_j * units, found.storage_j * problem.size_unit)

    def routes_within(self, slack_j: float) -> Routes:
        """Every route that a solution within ``slack_j`` of the bound can use."""
        parts = [_marked(block, cost_j <= slack_j) for block, cost_j in self._reduced_costs()]
        return _joined(parts)

    def usable_routes(self) -> Routes:
        """Every route that can carry a flow, and is cheaper than a miss."""
        return self.routes_within(np.finfo(float).max)

    def slack_for(self, routes: int) -> float:
        """The slack within which about this many routes lie. Infinite if there are no more."""
        least = np.empty(0)
        for _, cost_j in self._reduced_costs():
            least = np.concatenate((least, cost_j[np.isfinite(cost_j)]))
            if len(least) > routes:
                least = np.partition(least, routes)[: routes + 1]
        return float(least[routes]) if len(least) > routes else np.inf

    def improving_routes(self, per_content: int) -> Routes:
        """The routes to add in column generation.

        They are the relaxed solution's routes to the ``per_content`` copies of each content whose
        reduced costs are most negative.
        """
        copy_j = self.copy_reduced_cost_j
        rank = min(per_content, copy_j.shape[1]) - 1
        improving = (copy_j < 0) & (copy_j <= np.partition(copy_j, rank, axis=1)[:, rank, None])
        parts = []
        for block in self._blocks():
            demands = block.demands[:, None]
            saves = block.least_j < self._flow_j[demands]
            serves = improving[self.problem.content[demands], block.nodes] & saves
            is_cheapest = block.flow_j == block.least_j[:, block.node_of_path]
            parts.append(_marked(block, serves[:, block.node_of_path] & is_cheapest))
        return _joined(parts)

    def _reduced_costs(self) -> Iterator[tuple[_RouteBlock, np.ndarray]]:
        """Each block, with how far L rises if one flow must take a route: ``(demands, paths)``."""
        for block in self._blocks():
            demands = block.demands[:, None]
            copy_j = self.copy_reduced_cost_j[self.problem.content[demands], block.nodes]
            offset_j = np.maximum(copy_j, 0) - np.minimum(block.least_j, self._flow_j[demands])
            yield block, block.flow_j + offset_j[:, block.node_of_path]

    def _blocks(self) -> Iterator[_RouteBlock]:
        problem = self.problem
        table = problem.table
        for router, first in enumerate(table.first_path):
            paths = np.arange(first[0], first[-1])
            paths = paths[problem.weights[paths] < problem.miss_weights[router]]
            nodes, starts, node_of_path = np.unique(
                table.ends[paths, END_NODE], return_index=True, return_inverse=True
            )
            storage = problem.storage[nodes][node_of_path]
            start, stop = np.searchsorted(problem.router, [router, router + 1])
            per_block = max(1, _BLOCK_ROUTES // len(paths))
            for at in range(start, stop, per_block):
                demands = np.arange(at, min(at + per_block, stop))
                content = problem.content[demands, None]
                flow_j = problem.hop_j[content] * problem.weights[paths]
                flow_j[problem.size[content] > storage] = np.inf
                for family, path_prices in zip(problem.families, self._path_prices, strict=True):
                    flow_j += family.per_flow[content] * path_prices[paths]
                    flow_j[family.per_flow[content] > family.bottleneck[paths]] = np.inf
                least_j = np.minimum.reduceat(flow_j, starts, axis=1)
                yield _RouteBlock(demands, paths, nodes, node_of_path, flow_j, least_j)


def _marked(block: _RouteBlock, marks: np.ndarray) -> Routes:
    rows, columns = np.nonzero(marks)
    return Routes(block.demands[rows], block.paths[columns])


def _joined(parts: list[Routes]) -> Routes:
    return Routes(*map(np.concatenate, zip(*parts, strict=True)))
