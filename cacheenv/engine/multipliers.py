"""Lagrange multipliers for the contents not yet placed, re-optimised as an episode goes on.

This module decides when the subgradient method runs, for how many iterations, and with which step
sizes. `kernels/subgradient.py` states the Lagrangian. `kernels/dual_state.py` gives the units, and
defines *demand* and *resource*. A *price* is the multiplier of a resource.
"""

import copy
import math
from functools import lru_cache
from typing import Any, Self

import numpy as np

from cacheenv.engine.batch import one_of_many, writeable
from cacheenv.kernels.dual_state import (
    BYTES_PER_BPS,
    FIRST_MOMENT,
    MEAN_SIZE,
    DensePaths,
    DualState,
)
from cacheenv.kernels.jit import Direct, clock
from cacheenv.kernels.state import CONTENT_OF_STEP, State
from cacheenv.kernels.subgradient import subgradient_steps
from cacheenv.model.network import Network
from cacheenv.support.terminal import progress

# Iterations are for an effort of 1. Step sizes are in hops, and fall geometrically in each run.
_INITIAL_ITERATIONS = 150
_INITIAL_STEP_SIZE = 0.7
_RENEWAL_ITERATIONS = 800  # Of all renewals together.
_RENEWAL_STEP_SIZE = 0.1
_FINAL_STEP_SIZE = 0.05
_FEWEST_ITERATIONS = 8  # Of one renewal, and of the trial run that measures the work.
_MOST_ITERATIONS = 12  # Of one renewal.

# An episode's budget of the kernel's "work". It binds where paths are many and demands few.
_WORK_PER_DEMAND = 250_000

# With more demands than this, one content moves the prices less, so fewer iterations do. They fall
# as a power of the demands, down to a least share.
_MANY_DEMANDS = 2_500
_MANY_DEMANDS_EXPONENT = 0.3
_LEAST_SHARE = 0.5

# Up to this many flows in a mean demand, and hops in a copy's cost, the steps need no scaling.
_UNSCALED_FLOWS = 6
_UNSCALED_COPY_HOPS = 5

_QUICK_RUN = 100_000  # Iterations × demands. A shorter run needs no progress bar.

_subgradient_steps = Direct(subgradient_steps)


class Multipliers:
    """The Lagrange multipliers of one episode, optimised for the contents not yet placed.

    A *renewal* is a short run of the subgradient method, warm-started from the last, for the
    contents and the resources that are then left. Renewals are spread evenly over the episode,
    after one long run when this is made.

    Args:
        network: The episode's network.
        state: The episode as a batch of one, at any step before its end.
        effort: Scales the number of iterations.
        deadline: After this time on `clock.now`, the multipliers stay as they are.

    Attributes:
        dual: The multipliers, and the kernel's work arrays.
        bound_j: A lower bound on the cost of the contents that were left at the last renewal.
        to_bytes: ``(resources,)``, the bytes that one unit of each resource counts as.
    """

    def __init__(
        self, network: Network, state: State, effort: float, deadline: float = math.inf
    ) -> None:
        self.network = network
        self.dual = new_dual_state(network, state)
        self.bound_j = 0.0
        self._deadline = deadline
        links = len(network.links)
        service_rates = state.free_capacity.shape[1] - links
        self.to_bytes = np.repeat(
            [1, self.dual.scales[BYTES_PER_BPS], self.dual.scales[MEAN_SIZE]],
            [len(network.nodes), links, service_rates],
        )

        demands = len(self.dual.flows)
        effort *= min(1.0, max(_LEAST_SHARE, (_MANY_DEMANDS / demands) ** _MANY_DEMANDS_EXPONENT))
        # The work allowed for one iteration. On average a renewal has half of the contents left.
        allowed = _WORK_PER_DEMAND * demands / (_INITIAL_ITERATIONS + _RENEWAL_ITERATIONS / 2)
        work = self._run(state, _FEWEST_ITERATIONS, _INITIAL_STEP_SIZE, _INITIAL_STEP_SIZE)
        iterations = math.ceil(_INITIAL_ITERATIONS * effort * min(1, allowed / work))
        work = self._run(state, iterations, _INITIAL_STEP_SIZE, _FINAL_STEP_SIZE)
        # The work has grown with the demands' multipliers, which bring farther nodes into play.
        effort *= min(1.0, allowed / work)

        header = state.header[0]
        steps = int(header["steps"] - header["step"])
        renewals = min(steps, max(1, _RENEWAL_ITERATIONS * effort / _FEWEST_ITERATIONS))
        self._steps_per_renewal = steps / renewals
        self._iterations_per_renewal = min(
            math.ceil(_RENEWAL_ITERATIONS * effort / renewals),
            math.ceil(_MOST_ITERATIONS * max(effort, 1)),
        )
        self._next_renewal = int(header["step"]) + self._steps_per_renewal

    def renew(self, state: State) -> None:
        """Re-optimise the multipliers if a renewal is due. Call this once in each step."""
        if state.header["step"][0] >= self._next_renewal:
            self._next_renewal += self._steps_per_renewal
            self._run(state, self._iterations_per_renewal, _RENEWAL_STEP_SIZE, _FINAL_STEP_SIZE)

    @property
    def prices_hops(self) -> np.ndarray:
        """The ``(resources,)`` prices in hops, in the order of `free_resources`.

        They are what a copy pays at each node, and what a flow of mean size and bandwidth pays for
        each capacity.
        """
        return self.dual.multipliers[: len(self.to_bytes)]

    def prices_j(self, state: State) -> np.ndarray:
        """The ``(resources,)`` prices in joules: per byte stored, per bit/s, per flow served."""
        return self.prices_hops * self.to_bytes * state.header["hop_j_per_byte"]

    def relaxed_usage(self, state: State) -> np.ndarray:
        """How much of each resource the remaining contents would use at these prices.

        It is the amount free plus the moving average of the subgradient, in the shape and the
        units of `free_resources`.
        """
        overuse = self.dual.moments[FIRST_MOMENT, : len(self.to_bytes)] / self.to_bytes
        return np.maximum(free_resources(state) + overuse, 0)

    def copy(self) -> Self:
        """Multipliers for a copy of the episode. They share the scratch arrays with these."""
        other = copy.copy(self)
        other.dual = self.dual._replace(
            multipliers=self.dual.multipliers.copy(), moments=self.dual.moments.copy()
        )
        return other

    def __setstate__(self, fields: dict[str, Any]) -> None:
        paths, *arrays = fields["dual"]
        vars(self).update(fields, dual=DualState(writeable(paths), *writeable(arrays)))

    def _run(self, state: State, iterations: int, first_size: float, last_size: float) -> int:
        """Run the subgradient method with falling step sizes. Returns the last iteration's work."""
        step_sizes = _geometric(iterations, first_size, last_size)
        table = self.network.path_table
        work = 1
        if iterations * len(self.dual.flows) < _QUICK_RUN and self._deadline == math.inf:
            self.bound_j, work = _subgradient_steps.call(table, state, self.dual, step_sizes)
            return work
        with progress("Pricing", iterations, usually_quick=True) as advance:
            for done in range(iterations):
                if clock.now() > self._deadline:
                    break
                one_size = step_sizes[done : done + 1]
                self.bound_j, work = _subgradient_steps.call(table, state, self.dual, one_size)
                advance()
        return work


class BatchMultipliers:
    """The `Multipliers` of each episode of a batch. They start afresh with each new episode.

    Args:
        effort: Scales the number of iterations.

    Attributes:
        each: The multipliers of the running episodes, by their index in the batch.
    """

    def __init__(self, effort: float) -> None:
        self.effort = effort
        self.each = dict[int, Multipliers]()
        self._last_steps: dict[int, int] = {}
        self._batch: State | None = None
        self._episodes: list[State] = []  # Views of that batch, one for each episode.

    def renew(self, network: Network, state: State, changed: np.ndarray | None = None) -> None:
        """Bring the multipliers up to date after a step or a reset.

        Args:
            network, state: The batch's.
            changed: ``(envs,)``, which episodes were stepped or reset. By default all were.
        """
        if self._batch is not state:
            self._batch = state
            self._episodes = [one_of_many(state, env) for env in range(len(state.header))]
        steps_done = state.header["step"].tolist()
        lengths = state.header["steps"].tolist()
        for env, episode in enumerate(self._episodes):
            step = steps_done[env]
            if step == lengths[env]:
                self.each.pop(env, None)
            elif env not in self.each or (step == 0 and (changed is None or changed[env])):
                self.each[env] = Multipliers(network, episode, self.effort)
            elif step != self._last_steps[env]:
                self.each[env].renew(episode)
            self._last_steps[env] = step

    def prices_and_usage(self, state: State) -> np.ndarray:
        """Each episode's `Multipliers.prices_j` and `relaxed_usage`, as ``(2, envs, resources)``.

        The rows of episodes that have ended mean nothing.
        """
        free = np.hstack((state.free_storage, state.free_capacity))
        prices_hops, overuse_bytes, to_bytes = np.ones((3, *free.shape))
        for env, multipliers in self.each.items():
            prices_hops[env] = multipliers.prices_hops
            to_bytes[env] = multipliers.to_bytes
            overuse_bytes[env] = multipliers.dual.moments[FIRST_MOMENT, : free.shape[1]]
        prices_j = prices_hops * to_bytes * state.header["hop_j_per_byte"][:, None]
        return np.array((prices_j, np.maximum(free + overuse_bytes / to_bytes, 0)))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_batch": None, "_episodes": []}

    def __deepcopy__(self, memo: dict[int, Any]) -> "BatchMultipliers":
        other = BatchMultipliers(self.effort)
        other.each = {env: multipliers.copy() for env, multipliers in self.each.items()}
        other._last_steps = dict(self._last_steps)
        return other


@lru_cache(maxsize=256)
def _geometric(count: int, first: float, last: float) -> np.ndarray:
    return np.array([first * (last / first) ** (at / max(count - 1, 1)) for at in range(count)])


def free_resources(state: State) -> np.ndarray:
    """What one episode has left of each resource.

    Returns:
        ``(resources,)``: each node's bytes, each link's bit/s, and then, if there are service
        rates, each node's flows.
    """
    return np.concatenate((state.free_storage[0], state.free_capacity[0]))


def new_dual_state(network: Network, state: State) -> DualState:
    """The subgradient method's starting point for one episode.

    Every resource's multiplier is 0. A content's demands share the cost of one copy equally, each
    up to the cost of its misses.
    """
    header = state.header[0]
    nodes = len(network.nodes)
    order = state.order[0, CONTENT_OF_STEP, : header["steps"]]
    step, router = np.nonzero(state.requests[0, order].astype(bool))
    flows = np.ones(len(step)) if header["multicast"] else state.requests[0, order[step], router]
    copy_hops = header["copy_j_per_byte"] / header["hop_j_per_byte"]
    demand_hops = np.minimum(
        copy_hops / np.bincount(step)[step], flows * network.origin_hops[router]
    )
    multipliers = np.concatenate((np.zeros(nodes + state.free_capacity.shape[1]), demand_hops))
    mean_size = state.size[0, order].mean()
    bytes_per_bps = mean_size / state.bandwidth[0, order].mean()
    # The rounding keeps a float's error in `copy_hops` from turning a scale of 1 into a bit more.
    step_scale = max(1, flows.mean() / _UNSCALED_FLOWS, round(copy_hops / _UNSCALED_COPY_HOPS, 9))
    paths = _dense_paths(network, state.weights[header["weights_row"]])
    return DualState(
        paths=paths,
        first_demand=np.searchsorted(step, np.arange(len(order) + 1)),
        router=router.copy(),
        flows=flows.astype(float),
        multipliers=multipliers,
        subgradient=np.zeros(len(multipliers)),
        moments=np.zeros((2, len(multipliers))),
        scales=np.array([bytes_per_bps, mean_size, step_scale]),
        savings=np.zeros(nodes),
        copy_fraction=np.zeros(nodes),
        node_list=np.zeros(nodes, np.int64),
        least_hops=np.zeros(paths.hops.shape[1]),
    )


def _dense_paths(network: Network, weights: np.ndarray) -> DensePaths:
    table = network.path_table
    ranks = int((table.nearest >= 0).sum(axis=1).max())
    nearest = table.nearest[:, :ranks]
    routers = np.arange(len(table.nearest))[:, None]
    stop = np.where(nearest >= 0, table.first_path[routers, nearest + 1], 0)
    path = table.first_path[routers, nearest][:, None] + np.arange(network.k_paths)[:, None]
    path = np.ascontiguousarray(np.where(path < stop[:, None], path, -1))
    rank = np.full((len(nearest), len(network.nodes) + 1), ranks)
    rank[routers, nearest] = np.arange(ranks)  # The padding of -1 lands in the spare last column.
    return DensePaths(
        path=path,
        weight=np.where(path >= 0, weights[path], np.inf),
        link_price=np.zeros(path.shape),
        bottleneck_bps=np.zeros(path.shape),
        load_bps=np.zeros(path.shape),
        hops=np.where(nearest >= 0, table.hops[path[:, 0]], np.inf),
        rank=rank[:, :-1].copy(),
        active_ranks=np.zeros(len(nearest), np.int64),
    )
