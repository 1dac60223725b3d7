"""A few good placements for each episode of a batch."""

from typing import Any

import numpy as np

from cacheenv.engine.multipliers import BatchMultipliers
from cacheenv.kernels.candidate_features import (
    FEATURES,
    PRICE_FEATURES,
    REAL,
    CandidateBatch,
    list_candidates,
)
from cacheenv.kernels.candidates import new_shortlist
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.state import State
from cacheenv.model.network import Network
from cacheenv.support.checks import positive, whole

DEFAULT_CANDIDATES = 16

_list_candidates = Direct(list_candidates)


class Candidates:
    """Lists ``count`` placements at each step.

    Args:
        prices: True to rank them with the prices paid, or a number for the effort spent on those.
    """

    def __init__(self, count: Any, prices: Any) -> None:
        self.count = whole(count, "candidates", least=2, most=1024)
        self.effort = (
            float(prices)
            if isinstance(prices, bool | np.bool_)
            else positive(prices, "prices", most=1e4)
        )
        self.feature_names = FEATURES + PRICE_FEATURES * bool(self.effort)
        self.multipliers = BatchMultipliers(self.effort) if self.effort else None

    def of(self, network: Network, state: State, moved: np.ndarray | None = None) -> CandidateBatch:
        """Those of the current step. ``moved`` marks the episodes that changed, by default all."""
        (envs, nodes) = state.free_storage.shape
        capacities = state.free_capacity.shape[1]
        prices = np.zeros((2, envs, 0))
        if self.multipliers:
            self.multipliers.renew(network, state, moved)
            prices = self.multipliers.prices_and_usage(state)
        listed = self.none(envs, nodes)
        scratch = (
            new_shortlist(self.count, nodes, prices.shape[2]),
            np.zeros(capacities, np.int64),
        )
        maps = network.path_table, network.adjacency
        _list_candidates.call(*maps, state, *prices, *scratch, listed, 0, envs)
        return listed

    def none(self, envs: int, nodes: int) -> CandidateBatch:
        """What episodes have that have ended."""
        shape = envs, self.count
        features = np.zeros((*shape, len(self.feature_names)), np.float32)
        return CandidateBatch(np.zeros((*shape, nodes), bool), features, np.zeros((*shape, 3)))


def masks_of(listed: CandidateBatch) -> np.ndarray:
    """``(envs, count)``: which candidates are real. The first always counts as one."""
    masks = listed.features[:, :, REAL] > 0
    masks[:, 0] = True
    return masks
