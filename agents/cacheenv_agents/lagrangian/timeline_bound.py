"""A timeline's Lagrangian bound, with separate multipliers for each epoch.

Each epoch is relaxed as in `cacheenv.kernels.subgradient`. Only fetches then link the epochs. So
at given multipliers, each content and node is a problem of its own, of when to hold the copy, which
dynamic programming over the epochs solves. That replaces the term min(0, r) of a single instance.
"""

from typing import NamedTuple

import numpy as np

from cacheenv import Timeline
from cacheenv.engine import first_state, flows_of, misses_of, new_dual_state
from cacheenv.kernels.dual_state import STEP_SCALE, DualState
from cacheenv.kernels.jit import Direct, clock
from cacheenv.kernels.state import CONTENT_OF_STEP, State
from cacheenv.kernels.subgradient import SMOOTHING, step_given_copies, subtract_savings
from cacheenv_agents.lagrangian.bound import maximise_dual

_MOST_ENTRIES = 4_000_000  # Possible copies and paths, over all epochs.
_EPOCH_OVERHEAD = 5_000  # An epoch takes as long as this many entries, however small it is.
_STAGES = 2

_subtract_savings = Direct(subtract_savings)
_step_given_copies = Direct(step_given_copies)


def fits_lagrangian_bound(timeline: Timeline) -> bool:
    """Whether a timeline is small enough for the subgradient method to end within seconds."""
    network = timeline.network
    per_node = len(timeline.contents) + len(network.routers) * network.k_paths
    return timeline.epochs * (len(network.nodes) * per_node + _EPOCH_OVERHEAD) <= _MOST_ENTRIES


def timeline_bound(timeline: Timeline, time_limit: float) -> tuple[float, bool]:
    """A lower bound on the cost of any schedule that has one placement for each epoch.

    Args:
        timeline: The problem to bound. One that is too large gets a bound without the network.
        time_limit: In seconds.

    Returns:
        The bound in joules, and whether the subgradient method ran to its end.
    """
    if not fits_lagrangian_bound(timeline):
        return _without_network_j(timeline), False
    deadline = clock.now() + time_limit
    bound_j, converged = maximise_dual(_TimelineDual(timeline).iterate, deadline, _STAGES)
    if not converged:
        bound_j = max(bound_j, _without_network_j(timeline))
    return bound_j, converged


class _RelaxedEpoch(NamedTuple):
    """An epoch that has requests. ``rows`` is the timeline's number for each step's content."""

    state: State
    dual: DualState
    rows: np.ndarray


class _TimelineDual:
    """The multipliers of all of a timeline's epochs."""

    def __init__(self, timeline: Timeline) -> None:
        self._setting = timeline.setting
        network = timeline.network
        self._table = network.path_table
        self._size = timeline.size_bytes.astype(float)
        numbers = {name: number for number, name in enumerate(timeline.contents)}
        self._epochs: dict[int, _RelaxedEpoch] = {}
        for epoch in range(timeline.epochs):
            if not (instance := timeline.instance(epoch)).is_idle:
                state = first_state(instance)
                order = state.order[0, CONTENT_OF_STEP]
                rows = np.array([numbers[instance.contents[content]] for content in order])
                self._epochs[epoch] = _RelaxedEpoch(state, new_dual_state(network, state), rows)
        self._step_scale = max(each.dual.scales[STEP_SCALE] for each in self._epochs.values())
        copy_hops = self._setting.copy_j_per_byte / self._setting.hop_j_per_byte
        fits = timeline.size_bytes[:, None] <= network.storage_bytes
        self._copy_hops = np.where(fits, copy_hops, np.inf)
        self._reduced_costs = np.empty((timeline.epochs, *fits.shape))

    def iterate(self, step_size: float) -> float:
        """One iteration of the subgradient method. Returns the bound before its update."""
        reduced_costs = self._reduced_costs
        reduced_costs[:] = self._copy_hops
        nodes = self._copy_hops.shape[1]
        for epoch, (state, dual, rows) in self._epochs.items():
            reduced_costs[epoch] += dual.multipliers[:nodes]
            _subtract_savings.call(self._table, state, dual, rows, reduced_costs[epoch])
        copy_terms = _solve_holding(reduced_costs, self._setting.fetch_hops)
        bound_j = float(self._size @ copy_terms.sum(axis=1)) * self._setting.hop_j_per_byte
        width = SMOOTHING * step_size * self._step_scale
        fractions = np.clip(0.5 - reduced_costs * (0.5 / width), 0, 1)
        for epoch, (state, dual, rows) in self._epochs.items():
            stored_bytes = self._size @ fractions[epoch]
            bound_j += _step_given_copies.call(
                self._table, state, dual, rows, fractions[epoch], stored_bytes, step_size
            )
        return bound_j


def _solve_holding(reduced_costs: np.ndarray, fetch_hops: float) -> np.ndarray:
    """Find when to hold each copy, by a forward and a backward pass of dynamic programming.

    Args:
        reduced_costs: ``(epochs, contents, nodes)``, the hops of holding a copy in an epoch,
            without its fetch. Each is overwritten by its min-marginal: the cost of the best
            sequence that holds the copy in that epoch, less that of the best which does not.
        fetch_hops: The cost of holding a copy that was not held in the epoch before.

    Returns:
        ``(contents, nodes)``, the hops of the best sequence, which are at most 0.
    """
    epoch_costs = reduced_costs.copy()
    least = np.zeros(reduced_costs.shape[1:])
    from_earlier = np.full(least.shape, fetch_hops)  # What holding adds to the epochs before.
    for marginal in reduced_costs:
        marginal += from_earlier
        least += np.minimum(marginal, 0)
        from_earlier = np.clip(marginal, 0, fetch_hops)
    from_later = np.zeros(least.shape)  # What it adds to those after: at best it saves a fetch.
    for marginal, epoch_cost in zip(reduced_costs[::-1], epoch_costs[::-1], strict=True):
        marginal += from_later
        from_later = np.clip(epoch_cost + from_later, -fetch_hops, 0)
    return least


def _without_network_j(timeline: Timeline) -> float:
    """A weak bound, for which storage is unlimited and one copy serves all routers at no cost.

    A content then either always misses, or is fetched once and costs each epoch the less of a copy
    and its misses.
    """
    setting = timeline.setting
    miss_weights = misses_of(setting).weights
    copy_hops = setting.copy_j_per_byte / setting.hop_j_per_byte
    numbers = {name: number for number, name in enumerate(timeline.contents)}
    uncached_hops = np.zeros(len(numbers))
    cached_hops = np.full(len(numbers), setting.fetch_hops)
    for instance in map(timeline.instance, range(timeline.epochs)):
        rows = [numbers[name] for name in instance.contents]
        miss_hops = flows_of(instance) @ miss_weights
        uncached_hops[rows] += miss_hops
        cached_hops[rows] += np.minimum(miss_hops, copy_hops)
    byte_hops = float(timeline.size_bytes @ np.minimum(uncached_hops, cached_hops))
    return byte_hops * setting.hop_j_per_byte
