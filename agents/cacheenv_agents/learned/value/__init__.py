"""The learned policy for known demand: one step of lookahead with an afterstate value function.

An *afterstate* is the state just after a placement (Sutton and Barto, 2018, section 6.8). At each
step, `afterstates` lists a few candidates, `features` describes the afterstate of each, and
`network` estimates what the later contents will cost from there. The policy takes the candidate
with the least sum of that and its own cost. ``cacheenv_train.training.value_learner`` trains it.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cacheenv import Episode, InputError
from cacheenv_agents.learned.threads import one_thread
from cacheenv_agents.learned.value.afterstates import (
    Afterstates,
    LagrangianAfterstates,
    PlainAfterstates,
)
from cacheenv_agents.learned.value.network import PRICED, incidence_of, kind_of, node_values
from cacheenv_agents.search.repair import Repairing, StepChooser


class CandidateValues(NamedTuple):
    """One step's candidates, with the two terms by which they are ranked.

    Attributes:
        copies: ``(candidates, nodes)``, the placements.
        cost_j: ``(candidates,)``, the cost of each, plus the prices of the resources that it takes.
        future_j: ``(candidates,)``, the network's estimate of what the later contents will cost,
            beyond what those prices account for. Only differences between candidates matter.
        afterstates: What the network read, or None at the last step, where ``future_j`` is 0.
    """

    copies: np.ndarray
    cost_j: np.ndarray
    future_j: np.ndarray
    afterstates: Afterstates | None


class Lookahead:
    """Evaluates the candidates of each step of one episode, from its present step on.

    Args:
        weights: A value network's weights.
        episode: The episode. Pass it to one method at each step, in order.
    """

    def __init__(self, weights: Mapping[str, np.ndarray], episode: Episode) -> None:
        self.weights = weights
        self.incidence = incidence_of(episode.network)
        source = LagrangianAfterstates if kind_of(weights) == PRICED else PlainAfterstates
        self.source = source(episode)

    def copy(self) -> "Lookahead":
        """A lookahead for a copy of the episode."""
        other = copy.copy(self)
        other.source = self.source.copy()
        return other

    def evaluate(self, episode: Episode) -> CandidateValues:
        """The current step's candidates, with their costs and their afterstates' values."""
        copies, cost_j, after = self.source.candidates(episode)
        if after is None:
            return CandidateValues(copies, cost_j, np.zeros(len(copies)), None)
        shares = (after.scales_j / after.scales_j.sum()).astype(np.float32)
        values = node_values(self.weights, self.incidence, after.nodes, after.links, shares, _relu)
        return CandidateValues(copies, cost_j, after.scales_j[:, 0] @ values, after)

    def best(self, episode: Episode) -> np.ndarray:
        """The ``(nodes,)`` placement whose cost plus afterstate value is least."""
        with one_thread():
            values = self.evaluate(episode)
        return values.copies[np.argmin(values.cost_j + values.future_j)].copy()


class ValuePolicy(Repairing):
    """The agent that plays by a value network.

    Args:
        kind: The kind of model that its file names: PRICED or UNPRICED.
        weights: The network's weights.
        repair: Improve the placement of a small instance by a short local search. An UNPRICED
            network never does, so that it plays as it did in release 1.0.0.
    """

    def __init__(self, kind: str, weights: Mapping[str, np.ndarray], repair: bool) -> None:
        if kind_of(weights) != kind:
            raise InputError("its arrays are not those of a value network.")
        super().__init__(repair and kind == PRICED)
        self.weights = weights

    def chooser(self, episode: Episode) -> StepChooser:
        return Lookahead(self.weights, episode).best


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0, out=values)
