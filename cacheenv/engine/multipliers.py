"""What storage and capacities are worth to the contents left, renewed as an episode goes."""

import copy
import math
from functools import lru_cache
from typing import Any, Self

import numpy as np

from cacheenv.engine.batch import one_of_many, writeable
from cacheenv.kernels.dual_state import DensePaths, DualState
from cacheenv.kernels.jit import Direct, clock
from cacheenv.kernels.state import CONTENT_OF_STEP, State
from cacheenv.kernels.subgradient import subgradient_steps
from cacheenv.model.network import Network
from cacheenv.support.terminal import progress

FIRST_ROUNDS = 150
FIRST_RATES = (0.7, 0.05)
LATER_ROUNDS, LATER_RATES = 800, (0.1, 0.05)  # Over all renewals together.
FEWEST_ROUNDS, MOST_ROUNDS = 8, 12  # Of one renewal.
WORK_PER_DEMAND = 250_000  # Where paths are many and demands few, this cuts the rounds.
MANY_DEMANDS = 2_500  # Beyond these a single content moves the prices less, so fewer rounds do.

# Up to these, a demand's and a copy's, steps of about a hop reach the prices soon enough.
_FEW_FLOWS = 6
_FEW_HOPS = 5
_QUICK_DEMANDS = 100_000  # Summed over rounds: so few need no progress bar, and no look at a clock.

_subgradient_steps = Direct(subgradient_steps)


class Multipliers:
    """The prices through one episode, from ``state`` on.

    Args:
        effort: Scales the rounds.
        deadline: After this time on `clock.now`, the prices stay as they are.

    Attributes:
        bound_j: The least that the steps left could cost, as of the last renewal.
    """

    def __init__(
        self, network: Network, state: State, effort: float, deadline: float = math.inf
    ) -> None:
        self.network = network
        self.market = new_dual_state(network, state)
        self._deadline = deadline
        header = state.header[0]
        demands = len(self.market.flows)
        counts = (len(network.nodes), len(network.links))
        self.bound_j = 0.0
        servers = state.free_capacity.shape[1] - len(network.links)
        self._units = np.repeat([1, *self.market.typical[:2]], [*counts, servers])
        work = self._run(state, FEWEST_ROUNDS, FIRST_RATES[0], FIRST_RATES[0])
        effort *= min(1.0, max(0.5, (MANY_DEMANDS / demands) ** 0.3))
        allowed = WORK_PER_DEMAND * demands / (FIRST_ROUNDS + LATER_ROUNDS / 2)
        work = self._run(
            state, math.ceil(FIRST_ROUNDS * effort * min(1, allowed / work)), *FIRST_RATES
        )
        effort *= min(1.0, allowed / work)  # A round takes longer as the bids reach farther.
        steps = int(header["steps"] - header["step"])
        renewals = min(steps, max(1, LATER_ROUNDS * effort / FEWEST_ROUNDS))
        self._every = steps / renewals
        self._rounds = math.ceil(LATER_ROUNDS * effort / renewals)
        self._rounds = min(self._rounds, math.ceil(MOST_ROUNDS * max(effort, 1)))
        self._due = int(header["step"]) + self._every

    def renew(self, state: State) -> None:
        """Call this once in each step. When it is time, it prices what is left again."""
        if state.header["step"][0] >= self._due:
            self._due += self._every
            self._run(state, self._rounds, *LATER_RATES)

    @property
    def prices_hops(self) -> np.ndarray:
        """What a typical copy pays at each node, and then a typical flow for each capacity."""
        return self.market.price[: len(self._units)]

    def prices_j(self, state: State) -> np.ndarray:
        """The same, for a byte of each node's storage and for a unit of each capacity."""
        return self.prices_hops * self._units * state.header["hop_j_per_byte"]

    def relaxed_usage(self, state: State) -> np.ndarray:
        """How much of each the contents left would take at these prices."""
        excess = self.market.moments[0, : len(self._units)] / self._units
        return np.maximum(free_resources(state) + excess, 0)

    def copy(self) -> Self:
        """The same prices, for a copy of the episode."""
        other = copy.copy(self)
        changing = {name: getattr(self.market, name).copy() for name in ("price", "moments")}
        other.market = self.market._replace(**changing)
        return other

    def __setstate__(self, fields: dict[str, Any]) -> None:
        ways, *arrays = fields["market"]
        vars(self).update(fields, market=DualState(writeable(ways), *writeable(arrays)))

    def _run(self, state: State, rounds: int, first: float, last: float) -> int:
        """Some rounds, at falling rates. Returns the work of the last."""
        rates = _rates(rounds, first, last)
        arrays = (self.network.path_table, state)
        work = 1
        if rounds * len(self.market.flows) < _QUICK_DEMANDS and self._deadline == math.inf:
            self.bound_j, work = _subgradient_steps.call(*arrays, self.market, rates)
            return work
        with progress("Pricing", rounds, usually_quick=True) as advance:
            for done in range(rounds):
                if clock.now() > self._deadline:
                    break
                self.bound_j, work = _subgradient_steps.call(
                    *arrays, self.market, rates[done : done + 1]
                )
                advance()
        return work


class BatchMultipliers:
    """`Multipliers` for each episode of a batch. They begin anew at each first step.

    Attributes:
        each: Those of the running episodes, by number.
    """

    def __init__(self, effort: float) -> None:
        self.effort = effort
        self.each = dict[int, Multipliers]()
        self._steps: dict[int, int] = {}
        self._split: tuple[State, list[State]] | None = None

    def renew(self, network: Network, state: State, moved: np.ndarray | None = None) -> None:
        """Follow a step or a reset. ``moved`` marks the episodes that changed, by default all."""
        if self._split is None or self._split[0] is not state:
            self._split = state, [one_of_many(state, env) for env in range(len(state.header))]
        steps = zip(
            state.header["step"].tolist(),
            state.header["steps"].tolist(),
            self._split[1],
            strict=True,
        )
        for env, (step, last, own) in enumerate(steps):
            if step == last:
                self.each.pop(env, None)
            elif env not in self.each or (step == 0 and (moved is None or moved[env])):
                self.each[env] = Multipliers(network, own, self.effort)
            elif step != self._steps[env]:
                self.each[env].renew(own)
            self._steps[env] = step

    def prices_and_usage(self, state: State) -> np.ndarray:
        """``(2, envs, places)``: each episode's `Multipliers.prices_j` and `relaxed_usage`."""
        free = np.hstack((state.free_storage, state.free_capacity))
        hops, excess, units = np.ones((3, *free.shape))
        for env, prices in self.each.items():
            hops[env] = prices.prices_hops
            units[env] = prices._units
            excess[env] = prices.market.moments[0, : free.shape[1]]
        per_byte = state.header["hop_j_per_byte"][:, None]
        return np.array((hops * units * per_byte, np.maximum(free + excess / units, 0)))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_split": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "BatchMultipliers":
        other = BatchMultipliers(self.effort)
        other.each = {env: prices.copy() for env, prices in self.each.items()}
        other._steps = dict(self._steps)
        return other


@lru_cache(maxsize=256)
def _rates(rounds: int, first: float, last: float) -> np.ndarray:
    return np.array([first * (last / first) ** (at / max(rounds - 1, 1)) for at in range(rounds)])


def free_resources(state: State) -> np.ndarray:
    """What is left of all that has a price: each node's storage, and then each capacity."""
    return np.concatenate((state.free_storage[0], state.free_capacity[0]))


def new_dual_state(network: Network, state: State) -> DualState:
    """A market in which nothing is scarce yet, and a content's demands share one copy's price."""
    header = state.header[0]
    nodes = len(network.nodes)
    order = state.order[0, CONTENT_OF_STEP, : header["steps"]]
    step, router = np.nonzero(state.requests[0, order].astype(bool))
    flows = np.ones(len(step)) if header["multicast"] else state.requests[0, order[step], router]
    copy_hops = header["copy_j_per_byte"] / header["hop_j_per_byte"]
    scale = max(1, flows.mean() / _FEW_FLOWS, round(copy_hops / _FEW_HOPS, 9))
    bids = copy_hops / np.bincount(step)[step]
    bids = np.minimum(bids, flows * network.origin_hops[router])
    price = np.concatenate((np.zeros(nodes + state.free_capacity.shape[1]), bids))
    size, bandwidth = (part[0, order].mean() for part in (state.size, state.bandwidth))
    ways = _ways(network, state.weights[header["weights_row"]])
    return DualState(
        ways=ways,
        first=np.searchsorted(step, np.arange(len(order) + 1)),
        router=router.copy(),
        flows=flows.astype(float),
        price=price,
        excess=np.zeros(len(price)),
        moments=np.zeros((2, len(price))),
        typical=np.array([size / bandwidth, size, scale]),
        earned=np.zeros(nodes),
        share=np.zeros(nodes),
        nodes=np.zeros(nodes, np.int64),
        cheapest=np.zeros(ways.hops.shape[1]),
    )


def _ways(network: Network, weights: np.ndarray) -> DensePaths:
    table = network.path_table
    ranks = int((table.nearest >= 0).sum(axis=1).max())
    nearest = table.nearest[:, :ranks]
    routers = np.arange(len(table.nearest))[:, None]
    stop = np.where(nearest >= 0, table.first_path[routers, nearest + 1], 0)
    path = table.first_path[routers, nearest][:, None] + np.arange(network.k_paths)[:, None]
    path = np.ascontiguousarray(np.where(path < stop[:, None], path, -1))
    rank = np.full((len(nearest), len(network.nodes) + 1), ranks)
    rank[routers, nearest] = np.arange(ranks)  # Those out of reach land in the last column.
    return DensePaths(
        path=path,
        weight=np.where(path >= 0, weights[path], np.inf),
        toll=np.zeros(path.shape),
        width=np.zeros(path.shape),
        load=np.zeros(path.shape),
        hops=np.where(nearest >= 0, table.hops[path[:, 0]], np.inf),
        rank=rank[:, :-1].copy(),
        reach=np.zeros(len(nearest), np.int64),
    )
