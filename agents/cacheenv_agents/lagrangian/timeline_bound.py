"""A lower bound on a timeline, by the prices of `subgradient_steps` with a market for each epoch.

Only fetches tie the epochs together. So at given prices, each content and node is a small problem
of its own, of when to hold the copy, which one pass over the epochs solves.
"""

import numpy as np

from cacheenv import Timeline
from cacheenv.engine import first_state, flows_of, misses_of, new_dual_state
from cacheenv.kernels.jit import Direct, clock
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv.kernels.subgradient import SOFTNESS, answer_copies, list_earnings
from cacheenv_agents.lagrangian.bound import maximise_dual

MOST_CELLS = 4_000_000
_EPOCH_CELLS = 5_000  # An epoch takes as long as this many copies, however small it is.
_STAGES = 2

_list_earnings = Direct(list_earnings)
_answer_copies = Direct(answer_copies)


def fits_lagrangian_bound(timeline: Timeline) -> bool:
    """Whether prices come within a few seconds."""
    network = timeline.network
    each = len(network.nodes) * (len(timeline.contents) + len(network.routers) * network.k_paths)
    return timeline.epochs * (each + _EPOCH_CELLS) <= MOST_CELLS


def timeline_bound(timeline: Timeline, time_limit: float) -> tuple[float, bool]:
    """Joules that no placing per epoch can beat, and whether the prices were found in time."""
    if not fits_lagrangian_bound(timeline):
        return _without_network_j(timeline), False
    deadline = clock.now() + time_limit
    bound_j, converged = maximise_dual(_TimelineDual(timeline).one_round, deadline, _STAGES)
    return (bound_j, True) if converged else (max(bound_j, _without_network_j(timeline)), False)


class _TimelineDual:
    def __init__(self, timeline: Timeline) -> None:
        self._setting = timeline.setting
        network = timeline.network
        self.path_table = network.path_table
        self._size = timeline.size_bytes.astype(float)
        numbers = {name: number for number, name in enumerate(timeline.contents)}
        self._epochs = {}
        for epoch in range(timeline.epochs):
            if not (instance := timeline.instance(epoch)).is_idle:
                state = first_state(instance)
                rows = np.array(
                    [numbers[instance.contents[each]] for each in state.order[0, CONTENT_OF_STEP]]
                )
                self._epochs[epoch] = state, new_dual_state(network, state), rows
        self._scale = max(market.typical[2] for _, market, _ in self._epochs.values())
        copy_hops = self._setting.copy_j_per_byte / self._setting.hop_j_per_byte
        fitting = timeline.size_bytes[:, None] <= network.storage_bytes
        self._copy_hops = np.where(fitting, copy_hops, np.inf)
        self._margins = np.empty((timeline.epochs, *fitting.shape))

    def one_round(self, rate: float) -> float:
        margins = self._margins
        margins[:] = self._copy_hops
        for epoch, (state, market, rows) in self._epochs.items():
            margins[epoch] += market.price[: margins.shape[2]]
            _list_earnings.call(self.path_table, state, market, rows, margins[epoch])
        least = _weigh_holding(margins, self._setting.fetch_hops)
        bound_j = float(self._size @ least.sum(axis=1)) * self._setting.hop_j_per_byte
        shares = np.clip(0.5 - margins * (0.5 / (SOFTNESS * rate * self._scale)), 0, 1)
        for epoch, (state, market, rows) in self._epochs.items():
            kept = shares[epoch], self._size @ shares[epoch]
            bound_j += _answer_copies.call(self.path_table, state, market, rows, *kept, rate)
        return bound_j


def _weigh_holding(margins: np.ndarray, fetch_hops: float) -> np.ndarray:
    """The least hops of holding each copy at the best times.

    Each margin becomes how much dearer the best way that holds the copy then is than the best that
    does not.
    """
    own = margins.copy()
    least = np.zeros(margins.shape[1:])
    entry = np.full(least.shape, fetch_hops)
    for margin in margins:
        margin += entry
        least += np.minimum(margin, 0)
        entry = np.clip(margin, 0, fetch_hops)
    later = np.zeros(least.shape)
    for margin, alone in zip(margins[::-1], own[::-1], strict=True):
        margin += later
        later = np.clip(alone + later, -fetch_hops, 0)
    return least


def _without_network_j(timeline: Timeline) -> float:
    """A content always misses, or is fetched once and costs each epoch a copy or its misses."""
    setting = timeline.setting
    weights = misses_of(timeline.setting).weights
    numbers = {name: number for number, name in enumerate(timeline.contents)}
    missing = np.zeros(len(numbers))
    fetching = np.full(len(numbers), setting.fetch_hops)
    for instance in map(timeline.instance, range(timeline.epochs)):
        rows = [numbers[name] for name in instance.contents]
        hops = flows_of(instance) @ weights
        missing[rows] += hops
        fetching[rows] += np.minimum(hops, setting.copy_j_per_byte / setting.hop_j_per_byte)
    return float(timeline.size_bytes @ np.minimum(missing, fetching)) * setting.hop_j_per_byte
