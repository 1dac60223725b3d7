"""P1 and P2 as sparse matrices, over any subset of the routes.

The formulation is the paper's with one change: constraints (3d) and (4b) tie a copy to the *sum*
of a router's flows to it, and not to each path apart. The integer solutions are the same, and the
relaxation is much tighter.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cacheenv import Instance


class Routes(NamedTuple):
    """Some of the paper's variables y: each is a demand and a candidate path that may serve it."""

    demand: np.ndarray
    path: np.ndarray


class Program(NamedTuple):
    """Minimise ``cost @ x`` for ``0 <= x <= upper`` and ``matrix @ x <= limit``.

    The columns are the routes, a miss for each demand, then the copies. The rows are the demands,
    which hold with equality, then the links, the nodes, and the ties of flows to copies.
    Every entry but the cost is an integer. ``copies`` has rows of (content, node).
    """

    cost: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    limit: np.ndarray
    equalities: int
    copies: np.ndarray


class Problem:
    """An instance in the solver's terms. A *demand* is one content at one requesting router.

    Attributes:
        content, router, flows: ``(demands,)``, ordered by router.
        hop_j, copy_j: ``(contents,)``, the energy of one flow over one hop, and of one copy.
        miss_j: ``(demands,)``, the energy of one missed flow.
        step_j: Every solution's energy is a multiple of this. 0 if there is no such number.
        size, storage: In units of the sizes' greatest common divisor. Storage is rounded down.
        bandwidth, capacity: Likewise.
        hops, narrowest: ``(paths,)``, each path's length and its least capacity.
        links: ``(paths, links)``, the paper's B.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, network = instance, instance.network
        self.table = table = network._table
        flows = instance._flows(instance.requests).T
        self.router, self.content = np.nonzero(flows)
        self.flows = flows[self.router, self.content]
        self.hop_j = instance.hop_j_per_byte * instance.size_bytes
        self.copy_j = instance.copy_j_per_byte * instance.size_bytes
        self.miss_j = self.hop_j[self.content] * network.origin_hops[self.router]
        self.size, self.storage = _in_common_units(instance.size_bytes, network.storage_bytes)
        self.bandwidth, self.capacity = _in_common_units(
            instance.bandwidth_bps, network.capacity_bps
        )
        ratio = instance.copy_j_per_byte / instance.hop_j_per_byte
        fraction = Fraction(ratio).limit_denominator(1000)
        self._hop_unit_j = instance.hop_j_per_byte * int(np.gcd.reduce(instance.size_bytes))
        self.step_j = (
            math.isclose(fraction, ratio, rel_tol=1e-12) * self._hop_unit_j / fraction.denominator
        )
        self.hops = np.diff(table.first_link)
        self.links = sparse.csr_array(
            (np.ones(len(table.links), np.int8), table.links.copy(), table.first_link.copy()),
            shape=(len(self.hops), len(self.capacity)),
        )
        self.narrowest = np.full(len(self.hops), np.iinfo(np.int64).max)
        starts = table.first_link[:-1][self.hops > 0]
        self.narrowest[self.hops > 0] = np.minimum.reduceat(self.capacity[table.links], starts)

    def program(self, routes: Routes) -> Program:
        """The program in which flows may take only ``routes``, or miss."""
        demands, nodes, count = len(self.flows), len(self.storage), len(routes.path)
        content, node = self.content[routes.demand], self.table.ends[routes.path, 1]
        copy_keys, copy = np.unique(content * nodes + node, return_inverse=True)
        _, first, tie = np.unique(
            routes.demand * nodes + node, return_index=True, return_inverse=True
        )
        copies = np.column_stack(np.divmod(copy_keys, nodes))
        crossing = self.links[routes.path].tocoo()

        column, copy_column = np.arange(count), count + demands + np.arange(len(copies))
        first_node = demands + len(self.capacity)
        first_tie = first_node + nodes
        blocks = [  # Rows, columns and values.
            (routes.demand, column, 1),  # (3f) and (4c)
            (np.arange(demands), count + np.arange(demands), 1),
            (demands + crossing.col, crossing.row, self.bandwidth[content[crossing.row]]),  # (3c)
            (first_node + copies[:, 1], copy_column, self.size[copies[:, 0]]),  # (3b)
            (first_tie + tie, column, 1),  # (3d) and (4b)
            (
                first_tie + np.arange(len(first)),
                copy_column[copy[first]],
                -self.flows[routes.demand[first]],
            ),
        ]
        rows, columns, values = map(
            np.concatenate, zip(*(np.broadcast_arrays(*b) for b in blocks), strict=True)
        )
        limit = np.concatenate(
            (self.flows, self.capacity, self.storage, np.zeros(len(first), np.int64))
        )
        fitting = np.where(
            self.hops[routes.path],
            self.narrowest[routes.path] // self.bandwidth[content],
            self.flows.max(),
        )
        return Program(
            cost=np.concatenate(
                (
                    self.hop_j[content] * self.hops[routes.path],
                    self.miss_j,
                    self.copy_j[copies[:, 0]],
                )
            ),
            upper=np.concatenate(
                (
                    np.minimum(self.flows[routes.demand], fitting),
                    self.flows,
                    np.ones(len(copies), np.int64),
                )
            ),
            matrix=sparse.csr_array(
                (values, (rows, columns)), shape=(len(limit), count + demands + len(copies))
            ),
            limit=limit,
            equalities=demands,
            copies=copies,
        )

    def routes_of(self, taken: np.ndarray) -> Routes:
        """The routes of rows of (content, path, flows)."""
        contents = len(self.size)
        wanted = self.table.ends[taken[:, 1], 0].astype(np.int64) * contents + taken[:, 0]
        return Routes(np.searchsorted(self.router * contents + self.content, wanted), taken[:, 1])

    def point(self, program: Program, routes: Routes, taken: np.ndarray) -> np.ndarray:
        """Rows of (content, path, flows) as a point of the program over ``routes``."""
        used, nodes = self.routes_of(taken), len(self.storage)
        flows, missed = np.zeros(len(routes.path), np.int64), self.flows.copy()
        flows[np.searchsorted(self.keys(routes), self.keys(used))] = taken[:, 2]
        np.subtract.at(missed, used.demand, taken[:, 2])
        held = taken[:, 0] * nodes + self.table.ends[taken[:, 1], 1]
        return np.concatenate(
            (flows, np.maximum(missed, 0), np.isin(program.copies @ [nodes, 1], held))
        )

    def rounded_up(self, bound_j: float) -> float:
        """The least energy that a bound allows, since energies come in steps."""
        if not (self.step_j and math.isfinite(bound_j)):
            return bound_j
        return max(bound_j, math.ceil(bound_j * (1 - 1e-7) / self.step_j) * self.step_j)

    def keys(self, routes: Routes) -> np.ndarray:
        """One number for each route."""
        return routes.demand * len(self.hops) + routes.path

    def union(self, *parts: Routes) -> Routes:
        """The routes of all parts, once each, in the order of their keys."""
        keys = np.unique(np.concatenate([self.keys(part) for part in parts]))
        return Routes(*np.divmod(keys, len(self.hops)))

    def energy_unit_j(self, typical_j: float) -> float:
        """The solver's unit of energy: a total near ``typical_j`` becomes about 10,000.

        Its absolute tolerances then lie far below the gap of a proof. The unit is a power of two
        times that of one hop, so that the solver still sees when all costs share a divisor.
        """
        return self._hop_unit_j * 2.0 ** round(math.log2(typical_j / 1e4 / self._hop_unit_j))


def route_count(instance: Instance) -> int:
    """How many variables y the whole program has, apart from the misses."""
    first = instance.network._table.first_path
    return int((instance.requests > 0).sum(axis=0) @ (first[:, -1] - first[:, 0]))


def row_scales(matrix: sparse.csr_array) -> np.ndarray:
    """Powers of two that bring each row's largest entry down to at most 1,024."""
    largest = abs(matrix).max(axis=1).toarray().ravel()
    return 2.0 ** -np.ceil(np.log2(np.maximum(largest, 1024) / 1024))


def _in_common_units(amounts: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = np.gcd.reduce(amounts)
    return amounts // unit, limits // unit
