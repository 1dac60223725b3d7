"""The policy of the recipe ``candidates-ppo``: one small perceptron scores each candidate in turn.

It reads the candidate's features and a *context*: the observation, averaged over the routers, nodes
and links. So unlike `mlp`, it fits any network. Unlike `value`, it never sees single nodes, and its
output is a logit and not an energy. One forward pass serves NumPy in play and PyTorch in training.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from cacheenv import Episode, InputError, Network
from cacheenv.engine import FEATURES, PRICE_FEATURES, observation_for, observation_parts
from cacheenv.kernels.candidate_features import REAL
from cacheenv.support import checks
from cacheenv_agents.base import Agent

SCORER = "scorer"  # The kind of model, as policy files name it.
HORIZON = 4  # The upcoming contents that the observation shows.
WIDTH = 192
CANDIDATE_FEATURES = len(FEATURES) + len(PRICE_FEATURES)

_EXTRA_PRICED = len(FEATURES) + PRICE_FEATURES.index("extra_priced")
_PRICE_PRIOR = 8  # The weight of that feature in a score, before the network corrects it.
_CONTEXT_PER_CONTENT = 3  # Its size, its bandwidth and its mean flows.
_CONTEXT_OF_THE_REST = 9  # Four of the part "beyond", three of what is free, and two of "setting".


def shapes_for(window: int) -> dict[str, tuple[int, ...]]:
    """The shapes of the weights, for timelines with this window, or for instances if it is 0."""
    context = _CONTEXT_PER_CONTENT * (HORIZON + 1) + _CONTEXT_OF_THE_REST
    if window:
        context += window + 1  # The parts "history" and "epochs_left".
    return {
        "candidate": (CANDIDATE_FEATURES, WIDTH),
        "context": (context, WIDTH),
        "first_bias": (WIDTH,),
        "second": (WIDTH, WIDTH),
        "second_bias": (WIDTH,),
        "out": (WIDTH,),
    }


def scores(weights: Mapping[str, Any], context: Any, features: Any) -> Any:
    """The forward pass. The network only corrects the ranking by cost plus prices.

    Args:
        weights: Named and shaped as `shapes_for` says.
        context: ``(..., context)``, the observation times the matrix of `pooling`.
        features: ``(..., candidates, CANDIDATE_FEATURES)``, each in [0, 1].

    Returns:
        ``(..., candidates)`` logits.
    """
    shared = (2 * context - 1) @ weights["context"] + weights["first_bias"]
    hidden = ((4 * features - 1) @ weights["candidate"] + shared[..., None, :]).clip(0)
    hidden = (hidden @ weights["second"] + weights["second_bias"]).clip(0)
    return hidden @ weights["out"] - _PRICE_PRIOR * features[..., _EXTRA_PRICED]


def pooling(parts: Mapping[str, slice], routers: int) -> np.ndarray:
    """The ``(observation, context)`` matrix whose columns each average a group of entries.

    Args:
        parts: Where each named part lies in the flat observation. "candidates" is left out.
        routers: How many access routers the network has.
    """
    entries = {name: np.arange(part.start, part.stop) for name, part in parts.items()}
    groups = []
    for content in np.append(entries["content"], entries["upcoming"]).reshape(-1, 2 + routers):
        size, bandwidth, flows = np.split(content, [1, 2])
        groups += [size, bandwidth, flows]
    per_router, totals = np.split(entries["beyond"], [2 * routers])
    requested_bytes, requested_bps = per_router.reshape(-1, 2).T
    groups += [requested_bytes, requested_bps, *totals[:, None]]
    groups += [entries["room"], entries["free_storage"], entries["free_bandwidth"]]
    groups += list(entries["setting"][:, None])
    if "history" in entries:
        groups += [*entries["history"].reshape(-1, routers), entries["epochs_left"]]
    length = max(part.stop for name, part in parts.items() if name != "candidates")
    matrix = np.zeros((length, len(groups)), np.float32)
    for column, group in enumerate(groups):
        matrix[group, column] = 1 / max(len(group), 1)
    return matrix


class ScorerPolicy(Agent):
    """Takes the candidate with the highest score.

    Args:
        model: The environment's arguments ``candidates`` and ``prices`` in training.
        arrays: The weights.
        window: The window of the timelines that it was trained on, or 0 for instances.
    """

    def __init__(self, model: Mapping[str, Any], arrays: Mapping[str, np.ndarray], window: int):
        self.count = checks.whole(model.get("candidates"), "candidates", least=2, most=1024)
        self.effort = checks.positive(model.get("prices"), "prices", most=1e4)
        if {name: array.shape for name, array in arrays.items()} != shapes_for(window):
            raise InputError("its arrays are not those of a scorer.")
        self.weights = arrays
        self.window = window

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        observation = observation_for(episode, frozenset())
        matrix = _pooling(episode.network, self.window)
        if len(observation) != len(matrix):
            raise InputError("the policy was trained for another horizon or window.")
        placements, features = episode.candidates(self.count, self.effort)
        real = features[features[:, REAL] > 0]
        return placements[np.argmax(scores(self.weights, observation @ matrix, real))]


@lru_cache(maxsize=16)
def _pooling(network: Network, window: int) -> np.ndarray:
    return pooling(observation_parts(network, HORIZON, frozenset(), window), len(network.routers))
