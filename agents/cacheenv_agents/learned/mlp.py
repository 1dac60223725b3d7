"""Stable-Baselines3's multilayer perceptrons (PPO, MaskablePPO and DQN), played with NumPy alone.

Unlike the package's three other networks (see `cacheenv_agents.learned`), these read the whole flat
observation, so they fit one network only. Training uses Stable-Baselines3's forward pass, not this.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cacheenv import Episode, InputError
from cacheenv.engine import observation_for
from cacheenv.kernels.candidate_features import REAL
from cacheenv.support import checks
from cacheenv_agents.base import Agent

CLIP = 10.0  # A normalised observation is clipped to this many standard deviations.
_ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda values: np.maximum(values, 0)}


class PerceptronPolicy(Agent):
    """A multilayer perceptron on the normalised observation, which takes its likeliest action.

    Args:
        model: The policy file's description of it. ``activation`` is "tanh" or "relu", ``layers``
            their number, and ``candidates`` how many it chooses from, or 0 for one bit per node.
            ``masked`` is false for DQN, which learned that a masked action plays the cheapest.
        arrays: ``mean`` and ``deviation`` of the observation, then ``weight0``, ``bias0``, ...
        additions: The additions to the paper's model whose parts its observation has.
    """

    def __init__(
        self, model: Mapping[str, Any], arrays: Mapping[str, np.ndarray], additions: frozenset[str]
    ) -> None:
        self.additions = additions
        self.activation = checks.one_of(model.get("activation"), _ACTIVATIONS, "activation")
        self.candidates = checks.whole(model.get("candidates"), "candidates", most=1024)
        self.masked = model.get("masked") is not False
        layers = range(checks.whole(model.get("layers"), "layers", least=1, most=100))
        try:
            self.mean = arrays["mean"]
            self.deviation = arrays["deviation"]
            self.layers = [(arrays[f"weight{i}"], arrays[f"bias{i}"]) for i in layers]
        except KeyError as error:
            raise InputError(f"the array {error} is missing.") from None
        width = self.mean.size
        fits = self.mean.shape == self.deviation.shape == (width,) and all(self.deviation > 0)
        for weight, bias in self.layers:
            fits &= bias.ndim == 1 and weight.shape == (bias.size, width)
            width = bias.size
        if not fits or self.candidates not in (0, width):
            raise InputError("the shapes of its arrays do not fit together.")

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        observation = observation_for(episode, self.additions)
        if self.candidates:
            placements, features = episode.candidates(self.candidates)
            scores = self._outputs(np.concatenate((observation, features.ravel())))
            if self.masked:
                scores[features[:, REAL] == 0] = -np.inf
            return placements[np.argmax(scores)]
        logits = self._outputs(observation)
        if len(logits) == 2 * len(episode.network.nodes):  # MaskablePPO has a pair per bit.
            logits = logits[1::2] - logits[::2]
        if len(logits) != len(episode.network.nodes):
            raise InputError("the policy was trained for a network with another number of nodes.")
        return (logits > 0) & episode.room

    def _outputs(self, observation: np.ndarray) -> np.ndarray:
        """The forward pass: the actions' logits for PPO, and their Q-values for DQN."""
        if observation.shape != self.mean.shape:
            raise InputError(
                f"the policy reads {self.mean.size} numbers, but this observation has "
                f"{observation.size}. It was trained for another network or horizon."
            )
        values = np.clip((observation - self.mean) / self.deviation, -CLIP, CLIP)
        *hidden_layers, (last_weight, last_bias) = self.layers
        for weight, bias in hidden_layers:
            values = _ACTIVATIONS[self.activation](weight @ values + bias)
        return last_weight @ values + last_bias
