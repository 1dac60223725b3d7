"""An instance's ILP coefficients, arranged by demand and in integer units."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cacheenv import Instance, Network, Solution
from cacheenv.engine import Capacity, account, coefficients_of
from cacheenv.kernels.paths import END_NODE, END_ROUTER
from cacheenv.kernels.settling import ROUTE_CONTENT, ROUTE_PATH

_LEAST_UNITS = 1e4  # See `objective_units`.
_UNITS_PER_FLOW = 10.0
_LARGEST_DENOMINATOR = 1000
_BOUND_TOLERANCE = 1e-7  # A bound this close above a possible cost is not rounded up past it.


class Routes(NamedTuple):
    """Some of the paper's variables y: each is a demand and a candidate path that may serve it."""

    demand: np.ndarray
    path: np.ndarray


class ScaledCapacity(NamedTuple):
    """A `Capacity`, in units of the greatest common divisor of what its flows take.

    Attributes:
        rows: Where its constraints lie in the problem's ``capacity``.
        unit: That divisor, in bit/s or in flows.
        per_flow: ``(contents,)``, the units that a flow takes.
        incidence: ``(paths, constraints)``, 1 where a path is in a constraint. For links, this is
            the paper's B.
        bottleneck: ``(paths,)``, the least limit among each path's constraints.
    """

    rows: slice
    unit: int
    per_flow: np.ndarray
    incidence: sparse.csr_array
    bottleneck: np.ndarray


class Problem:
    """An instance's `Coefficients`, by demand.

    Attributes:
        content, router, flows: ``(demands,)``, sorted by router and then by content.
        copy_j, hop_j, weights, miss_weights: As in `Coefficients`. ``weights`` are the paths'.
        miss_j: ``(demands,)``, the cost of one missed flow.
        granularity_j: Every solution's cost is a multiple of this. 0 if no such number is found.
        size_unit: The greatest common divisor of the contents' sizes, in bytes.
        size, storage: ``(contents,)`` and ``(nodes,)``, in that unit. Storage is rounded down.
        families: The links, and then any service rates.
        capacity: The limits of all families, each in its own unit and rounded down.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        network = instance.network
        coefficients = coefficients_of(instance)
        self.table = network.path_table
        self.copy_j = coefficients.copy_j
        self.hop_j = coefficients.hop_j
        self.weights = coefficients.path_weights
        self.miss_weights = coefficients.miss_weights
        self.router, self.content = np.nonzero(coefficients.flows.T)
        self.flows = coefficients.flows[self.content, self.router]
        self.miss_j = self.hop_j[self.content] * self.miss_weights[self.router]
        self.size, self.storage = _in_common_units(instance.size_bytes, network.storage_bytes)
        self.size_unit = int(instance.size_bytes[0] // self.size[0])
        self.capacity = np.zeros(0, np.int64)
        self.families = []
        for each in coefficients.capacities:
            per_flow, limits = _in_common_units(each.per_flow, each.limits)
            rows = slice(len(self.capacity), len(self.capacity) + len(limits))
            unit = int(each.per_flow[0] // per_flow[0])
            self.families.append(ScaledCapacity(rows, unit, per_flow, *_incidence(each, limits)))
            self.capacity = np.concatenate((self.capacity, limits))
        self._hop_unit_j = float(self.hop_j[0] / self.size[0])
        in_hops = self.copy_j / self.hop_j[:, None], self.weights, self.miss_weights
        self.granularity_j = self._hop_unit_j * _common_fraction(in_hops)

    def flow_j(self, routes: Routes) -> np.ndarray:
        """The cost of one flow on each route."""
        return self.hop_j[self.content[routes.demand]] * self.weights[routes.path]

    def uses(self, routes: Routes) -> tuple[np.ndarray, ...]:
        """The nonzeros of the capacity rows: each one's route, row, and units per flow."""
        parts = []
        for family in self.families:
            used = family.incidence[routes.path].tocoo()
            amount = family.per_flow[self.content[routes.demand[used.row]]]
            parts.append((used.row, family.rows.start + used.col, amount))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def solution(self, flow_rows: np.ndarray) -> Solution:
        """The solution of some flow rows, with only the copies that they use."""
        copies = np.zeros(self.copy_j.shape, bool)
        nodes = self.table.ends[flow_rows[:, ROUTE_PATH], END_NODE]
        copies[flow_rows[:, ROUTE_CONTENT], nodes] = True
        return account(self.instance, copies, flow_rows)

    def cost_j(self, flow_rows: np.ndarray) -> float:
        """The cost of the solution of some flow rows."""
        return self.solution(flow_rows).cost_j

    def routes_of(self, flow_rows: np.ndarray) -> Routes:
        """The route of each of some flow rows."""
        contents = len(self.size)
        path = flow_rows[:, ROUTE_PATH]
        router = self.table.ends[path, END_ROUTER].astype(np.int64)
        keys = router * contents + flow_rows[:, ROUTE_CONTENT]
        return Routes(np.searchsorted(self.router * contents + self.content, keys), path)

    def rounded_up(self, bound_j: float) -> float:
        """A lower bound, raised to the next multiple of ``granularity_j``."""
        if not (self.granularity_j and math.isfinite(bound_j)):
            return bound_j
        multiples = math.ceil(bound_j * (1 - _BOUND_TOLERANCE) / self.granularity_j)
        return max(bound_j, multiples * self.granularity_j)

    def keys(self, routes: Routes) -> np.ndarray:
        """A distinct integer for each route, which sorts by demand and then by path."""
        return routes.demand * len(self.weights) + routes.path

    def union(self, *parts: Routes) -> Routes:
        """The routes of all parts, once each, in the order of their keys."""
        keys = np.unique(np.concatenate([self.keys(part) for part in parts]))
        return Routes(*np.divmod(keys, len(self.weights)))

    def energy_unit_j(self, typical_j: float) -> float:
        """The solver's unit of energy, for solutions that cost about ``typical_j``.

        That cost becomes about `objective_units`. The unit is a power of two times the energy of
        one hop, so that the solver still sees when all costs share a divisor.
        """
        units = objective_units(self.flows.sum())
        return self._hop_unit_j * 2.0 ** round(math.log2(typical_j / units / self._hop_unit_j))


def objective_units(flows: int) -> float:
    """How many of the solver's units a solution with this many flows should cost.

    A solver may be off by its tolerance, about 1e-7 units, on every flow. This many units keep the
    total error far below the optimality gap.
    """
    return max(_LEAST_UNITS, _UNITS_PER_FLOW * flows)


def route_count(instance: Instance) -> int:
    """How many variables y the whole program has, apart from the misses."""
    return int((instance.requests > 0).sum(axis=0) @ paths_by_router(instance.network))


def paths_by_router(network: Network) -> np.ndarray:
    """How many candidate paths each router has, to all nodes together."""
    first = network.path_table.first_path
    return first[:, -1] - first[:, 0]


def _in_common_units(amounts: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = np.gcd.reduce(amounts)
    return amounts // unit, limits // unit


def _incidence(capacity: Capacity, limits: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    first = capacity.first
    used = capacity.used
    shape = (len(first) - 1, len(limits))
    uses_any = np.diff(first) > 0
    bottleneck = np.full(shape[0], np.iinfo(np.int64).max)
    bottleneck[uses_any] = np.minimum.reduceat(limits[used], first[:-1][uses_any])
    ones = np.ones(len(used), np.int8)
    return sparse.csr_array((ones, used.copy(), first.copy()), shape=shape), bottleneck


def _common_fraction(arrays: Iterable[np.ndarray]) -> float:
    """1/n, for the least n that makes n times every value an integer. 0 if n would be large."""
    denominator = 1
    for value in np.unique(np.concatenate([np.unique(array) for array in arrays])).tolist():
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        denominator = math.lcm(denominator, fraction.denominator)
        if denominator > _LARGEST_DENOMINATOR or not math.isclose(fraction, value, rel_tol=1e-12):
            return 0.0
    return 1 / denominator
