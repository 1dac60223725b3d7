"""Candidate placements: a few cheap sets of nodes for the current content, to choose among."""

from typing import Any

import numpy as np

from cacheenv.engine.multipliers import BatchMultipliers
from cacheenv.kernels.candidate_features import (
    COST,
    FEATURES,
    FETCH_COST,
    MULTIPLIER_COST,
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

_COST_COLUMNS = len((COST, FETCH_COST, MULTIPLIER_COST))
_list_candidates = Direct(list_candidates)


class CandidateGenerator:
    """Lists the candidate placements of each episode of a batch, step after step.

    Args:
        count: How many candidates each step has, from 2 to 1024.
        prices: False to rank placements by their cost alone. True to add what the Lagrange
            multipliers charge for the storage and capacity that they take. A number in place of
            True scales the subgradient steps that are spent on finding the multipliers.

    Attributes:
        effort: That scale, or 0 without multipliers.
        feature_names: The names of a candidate's features, in order.
        multipliers: Those of each episode, or None.
    """

    def __init__(self, count: Any, prices: Any) -> None:
        self.count = whole(count, "candidates", least=2, most=1024)
        self.effort = (
            float(prices)
            if isinstance(prices, bool | np.bool_)
            else positive(prices, "prices", most=1e4)
        )
        self.feature_names = FEATURES + PRICE_FEATURES if self.effort else FEATURES
        self.multipliers = BatchMultipliers(self.effort) if self.effort else None

    def generate(
        self, network: Network, state: State, changed: np.ndarray | None = None
    ) -> CandidateBatch:
        """The candidates for each episode's current content. Call this once in each step.

        Args:
            network: The episodes' network.
            state: The batch.
            changed: ``(envs,)``, the episodes that were stepped or reset since the last call. By
                default, all.
        """
        envs, nodes = state.free_storage.shape
        prices_j = usage = np.zeros((envs, 0))
        if self.multipliers:
            self.multipliers.renew(network, state, changed)
            prices_j, usage = self.multipliers.prices_and_usage(state)
        candidates = self.empty(envs, nodes)
        shortlist = new_shortlist(self.count, nodes, prices_j.shape[1])
        load = np.zeros(state.free_capacity.shape[1], np.int64)
        graph = network.path_table, network.adjacency
        _list_candidates.call(*graph, state, prices_j, usage, shortlist, load, candidates, 0, envs)
        return candidates

    def empty(self, envs: int, nodes: int) -> CandidateBatch:
        """Candidates that are all zeros, which is what an episode shows after its last step."""
        return CandidateBatch(
            np.zeros((envs, self.count, nodes), bool),
            np.zeros((envs, self.count, len(self.feature_names)), np.float32),
            np.zeros((envs, self.count, _COST_COLUMNS)),
        )


def masks_of(candidates: CandidateBatch) -> np.ndarray:
    """The action masks, as ``(envs, count)``: true for a candidate, and false for padding.

    The first choice is allowed even after the last step, because MaskablePPO needs one.
    """
    masks = candidates.features[:, :, REAL] > 0
    masks[:, 0] = True
    return masks
