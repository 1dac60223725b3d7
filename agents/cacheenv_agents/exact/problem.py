"""An instance in the solver's terms."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cacheenv import Instance, Network, Solution
from cacheenv.engine import Capacity, account, coefficients_of
from cacheenv.kernels.paths import END_NODE, END_ROUTER


class Routes(NamedTuple):
    """Some of the paper's variables y: each is a demand and a candidate path that may serve it."""

    demand: np.ndarray
    path: np.ndarray


class Kind(NamedTuple):
    """One kind of `Capacity`, in units of its greatest common divisor.

    Attributes:
        rows: Where it lies in the problem's ``capacity``.
        unit: That divisor.
        per_flow: ``(contents,)``, how much a flow takes.
        crossing: ``(paths, its capacities)``. For links, this is the paper's B.
        narrowest: ``(paths,)``, the least capacity that each path uses.
    """

    rows: slice
    unit: int
    per_flow: np.ndarray
    crossing: sparse.csr_array
    narrowest: np.ndarray


class Problem:
    """An instance's `Coefficients`, by *demand*, which is one content at one requesting router.

    Attributes:
        content, router, flows: ``(demands,)``, ordered by router.
        miss_j: ``(demands,)``, the price of one missed flow.
        step_j: Every solution's cost is a multiple of this. 0 if there is no such number.
        size, storage: In ``size_unit``, the sizes' greatest common divisor, rounded down.
        capacity, kinds: All capacities, likewise, and what takes from them.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        network = instance.network
        terms = coefficients_of(instance)
        self.table = network.path_table
        self.copy_j = terms.copy_j
        self.hop_j = terms.hop_j
        self.weights = terms.path_weights
        self.miss_weights = terms.miss_weights
        self.router, self.content = np.nonzero(terms.flows.T)
        self.flows = terms.flows[self.content, self.router]
        self.miss_j = self.hop_j[self.content] * self.miss_weights[self.router]
        self.size, self.storage = _in_common_units(instance.size_bytes, network.storage_bytes)
        self.size_unit = int(instance.size_bytes[0] // self.size[0])
        self.capacity = np.zeros(0, np.int64)
        self.kinds = []
        for each in terms.capacities:
            per_flow, limits = _in_common_units(each.per_flow, each.limits)
            rows = slice(len(self.capacity), len(self.capacity) + len(limits))
            self.kinds.append(
                Kind(rows, int(each.per_flow[0] // per_flow[0]), per_flow, *_crossing(each, limits))
            )
            self.capacity = np.concatenate((self.capacity, limits))
        self._hop_unit_j = float(self.hop_j[0] / self.size[0])
        in_hops = self.copy_j / self.hop_j[:, None], self.weights, self.miss_weights
        self.step_j = self._hop_unit_j * _common_step(in_hops)

    def flow_j(self, routes: Routes) -> np.ndarray:
        """The price of one flow on each route."""
        return self.hop_j[self.content[routes.demand]] * self.weights[routes.path]

    def uses(self, routes: Routes) -> tuple[np.ndarray, ...]:
        """Which route takes from which capacity, and how much for each flow."""
        parts = []
        for kind in self.kinds:
            used = kind.crossing[routes.path].tocoo()
            amount = kind.per_flow[self.content[routes.demand[used.row]]]
            parts.append((used.row, kind.rows.start + used.col, amount))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def solution(self, taken: np.ndarray) -> Solution:
        """The solution of rows of (content, path, flows), with only the copies that they use."""
        copies = np.zeros(self.copy_j.shape, bool)
        copies[taken[:, 0], self.table.ends[taken[:, 1], END_NODE]] = True
        return account(self.instance, copies, taken)

    def cost_j(self, taken: np.ndarray) -> float:
        """What that solution costs."""
        return self.solution(taken).cost_j

    def routes_of(self, taken: np.ndarray) -> Routes:
        """The routes of rows of (content, path, flows)."""
        contents = len(self.size)
        wanted = self.table.ends[taken[:, 1], END_ROUTER].astype(np.int64) * contents + taken[:, 0]
        return Routes(np.searchsorted(self.router * contents + self.content, wanted), taken[:, 1])

    def rounded_up(self, bound_j: float) -> float:
        """The least energy that a bound allows, since energies come in steps."""
        if not (self.step_j and math.isfinite(bound_j)):
            return bound_j
        return max(bound_j, math.ceil(bound_j * (1 - 1e-7) / self.step_j) * self.step_j)

    def keys(self, routes: Routes) -> np.ndarray:
        """One number for each route."""
        return routes.demand * len(self.weights) + routes.path

    def union(self, *parts: Routes) -> Routes:
        """The routes of all parts, once each, in the order of their keys."""
        keys = np.unique(np.concatenate([self.keys(part) for part in parts]))
        return Routes(*np.divmod(keys, len(self.weights)))

    def energy_unit_j(self, typical_j: float) -> float:
        """The solver's unit of energy, for solutions that cost about ``typical_j``.

        A solver may be off by its tolerance, about 1e-7 units, on every flow. So the total becomes
        10,000 units, or ten a flow if that is more, which keeps the error far below the gap of a
        proof. The unit is a power of two times that of one hop, so that the solver still sees
        when all costs share a divisor.
        """
        units = max(1e4, 10.0 * self.flows.sum())
        return self._hop_unit_j * 2.0 ** round(math.log2(typical_j / units / self._hop_unit_j))


def route_count(instance: Instance) -> int:
    """How many variables y the whole program has, apart from the misses."""
    return int((instance.requests > 0).sum(axis=0) @ paths_by_router(instance.network))


def paths_by_router(network: Network) -> np.ndarray:
    """``(routers,)``: how many candidate paths each router has, to all nodes together."""
    first = network.path_table.first_path
    return first[:, -1] - first[:, 0]


def _in_common_units(amounts: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = np.gcd.reduce(amounts)
    return amounts // unit, limits // unit


def _crossing(capacity: Capacity, limits: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    first = capacity.first
    used = capacity.used
    shape = (len(first) - 1, len(limits))
    uses_any = np.diff(first) > 0
    narrowest = np.full(shape[0], np.iinfo(np.int64).max)
    narrowest[uses_any] = np.minimum.reduceat(limits[used], first[:-1][uses_any])
    ones = np.ones(len(used), np.int8)
    return sparse.csr_array((ones, used.copy(), first.copy()), shape=shape), narrowest


def _common_step(arrays: Iterable[np.ndarray]) -> float:
    """1/n, for the least n up to 1,000 that makes every value whole. 0 if there is none."""
    denominator = 1
    for value in np.unique(np.concatenate([np.unique(array) for array in arrays])).tolist():
        fraction = Fraction(value).limit_denominator(1000)
        denominator = math.lcm(denominator, fraction.denominator)
        if denominator > 1000 or not math.isclose(fraction, value, rel_tol=1e-12):
            return 0.0
    return 1 / denominator
