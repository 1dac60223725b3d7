"""The learned policy: of a few cheap placements, the one whose energy plus future is least."""

import copy
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from cacheenv import Episode, InputError
from cacheenv_agents.learned.value.afterstates import (
    Afterstates,
    LagrangianAfterstates,
    PlainAfterstates,
)
from cacheenv_agents.learned.value.network import PRICED, kind_of, node_values, wiring
from cacheenv_agents.search.repair import Repairing, StepChooser


class Scores(NamedTuple):
    """One step's candidates. ``future_j`` is what scarcity will add beyond the prices paid."""

    copies: np.ndarray
    cost_j: np.ndarray
    future_j: np.ndarray
    afterstates: Afterstates | None


class Scorer:
    """A value network, set up for one episode from its present step on."""

    def __init__(self, weights: Mapping[str, np.ndarray], episode: Episode) -> None:
        self.weights = weights
        self.wires = wiring(episode.network)
        self.outlook = (LagrangianAfterstates if kind_of(weights) == PRICED else PlainAfterstates)(
            episode
        )

    def copy(self) -> "Scorer":
        """A scorer for a copy of the episode."""
        other = copy.copy(self)
        other.outlook = self.outlook.copy()
        return other

    def scores(self, episode: Episode) -> Scores:
        """The current step's candidates, scored."""
        copies, cost_j, after = self.outlook.candidates(episode)
        if after is None:
            return Scores(copies, cost_j, np.zeros(len(copies)), None)
        shares = (after.weights / after.weights.sum()).astype(np.float32)
        values = node_values(self.weights, self.wires, after.nodes, after.links, shares, _relu)
        return Scores(copies, cost_j, after.weights[:, 0] @ values, after)

    def best(self, episode: Episode) -> np.ndarray:
        """The candidate with the least score."""
        # On matrices this small, BLAS's threads only wait for each other if a core is busy.
        with _thread_pools().limit(limits=1):
            scores = self.scores(episode)
        return scores.copies[np.argmin(scores.cost_j + scores.future_j)].copy()


class ValuePolicy(Repairing):
    """Plays by a value network. One of version 1 never repairs, so that it plays as it did."""

    def __init__(self, kind: str, weights: Mapping[str, np.ndarray], repair: bool) -> None:
        if kind_of(weights) != kind:
            raise InputError("its arrays are not those of a value network.")
        super().__init__(repair and kind == PRICED)
        self.weights = weights

    def chooser(self, episode: Episode) -> StepChooser:
        return Scorer(self.weights, episode).best


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0, out=values)
