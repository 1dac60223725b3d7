"""A policy that Stable-Baselines3 trained: one small network scores each candidate alike.

It reads a candidate's features and means over the routers, nodes and links, so it fits any
network. One function serves NumPy in play and PyTorch in training.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from cacheenv import Episode, InputError, Network
from cacheenv.engine import FEATURES, PRICE_FEATURES, observation_for, observation_parts
from cacheenv.support import checks
from cacheenv_agents.base import Agent

SCORER = "scorer"  # The kind of model, as policy files name it.
HORIZON = 4
WIDTH = 192
CANDIDATE = len(FEATURES) + len(PRICE_FEATURES)
_EXTRA_PRICED = len(FEATURES)


def shapes_for(window: int) -> dict[str, tuple[int, ...]]:
    """Those of the weights, for a timeline's window or 0."""
    return {
        "candidate": (CANDIDATE, WIDTH),
        "context": (3 * (HORIZON + 1) + 9 + (window + 1) * bool(window), WIDTH),
        "first_bias": (WIDTH,),
        "second": (WIDTH, WIDTH),
        "second_bias": (WIDTH,),
        "out": (WIDTH,),
    }


def scores(weights: Mapping[str, Any], context: Any, features: Any) -> Any:
    """``(..., candidates)``. The network only corrects the order that the prices give."""
    shared = (2 * context - 1) @ weights["context"] + weights["first_bias"]
    hidden = ((4 * features - 1) @ weights["candidate"] + shared[..., None, :]).clip(0)
    hidden = (hidden @ weights["second"] + weights["second_bias"]).clip(0)
    return hidden @ weights["out"] - 8 * features[..., _EXTRA_PRICED]


def pooling(parts: Mapping[str, slice], routers: int) -> np.ndarray:
    """The matrix that turns a flat observation with these parts into the context."""
    at = {name: np.arange(part.start, part.stop) for name, part in parts.items()}
    contents = np.append(at["content"], at["upcoming"]).reshape(-1, 2 + routers)
    wanted, others = np.split(at["beyond"], [2 * routers])
    groups = [
        *(group for row in contents for group in np.split(row, [1, 2])),
        *wanted.reshape(-1, 2).T,
        *others[:, None],
        *(at[name] for name in ("room", "free_storage", "free_bandwidth")),
        *at["setting"][:, None],
        *([*at["history"].reshape(-1, routers), at["epochs_left"]] if "history" in at else ()),
    ]
    size = max(part.stop for name, part in parts.items() if name != "candidates")
    matrix = np.zeros((size, len(groups)), np.float32)
    for column, group in enumerate(groups):
        matrix[group, column] = 1 / max(len(group), 1)
    return matrix


class ScorerPolicy(Agent):
    """Takes the candidate with the highest score.

    Args:
        model: ``candidates`` and ``prices``, as the environment had them.
    """

    def __init__(self, model: Mapping[str, Any], arrays: Mapping[str, np.ndarray], window: int):
        self.count = checks.whole(model.get("candidates"), "candidates", least=2, most=1024)
        self.effort = checks.positive(model.get("prices"), "prices", most=1e4)
        if {name: array.shape for name, array in arrays.items()} != shapes_for(window):
            raise InputError("its arrays are not those of a scorer.")
        self.weights = arrays
        self.window = window

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        seen = observation_for(episode, frozenset())
        matrix = _pooling(episode.network, self.window)
        if len(seen) != len(matrix):
            raise InputError("the policy was trained for another horizon or window.")
        placements, features = episode.candidates(self.count, self.effort)
        real = features[features[:, 0] > 0]
        return placements[np.argmax(scores(self.weights, seen @ matrix, real))]


@lru_cache(maxsize=16)
def _pooling(network: Network, window: int) -> np.ndarray:
    return pooling(observation_parts(network, HORIZON, frozenset(), window), len(network.routers))
