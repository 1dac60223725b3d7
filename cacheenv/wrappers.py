"""A discrete choice among a few good placements, for DQN and other learners that need one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from cacheenv.checks import InputError, InputTypeError, shown, whole
from cacheenv.env import EnergyCacheEnv
from cacheenv.episode import Episode
from cacheenv.kernels.candidate_features import FEATURES, describe
from cacheenv.kernels.candidates import new_shortlist, search

DEFAULT_CANDIDATES = 16


def list_candidates(episode: Episode, count: int) -> tuple[np.ndarray, np.ndarray]:
    """``(count, nodes)`` placements, cheapest first, and their ``(count, features)``.

    Where there are fewer, the rest repeat the cheapest, with all features 0.
    """
    network, state = episode.network, episode._state
    found = new_shortlist(count, len(network.nodes))
    features = np.zeros((count, len(FEATURES)), np.float32)
    if not episode.done:
        real = search(network._table, network._adjacency, state, 0, episode._current(), found)
        found.copies[real:] = found.copies[0]
        load = np.zeros(len(network.links), np.int64)
        describe(network._table, state, found.copies[:real], found.energy_j, load, features)
    return found.copies, features


class CandidateActions(gymnasium.Wrapper, RecordConstructorArgs):
    """Makes the action ``Discrete(candidates)``: which of the cheapest placements to take.

    The observation is the environment's, followed by ``feature_names`` for each candidate.
    `action_masks` marks the real candidates. Any other choice takes the cheapest, so a learner
    without masks works too.

    Attributes:
        placements: ``(candidates, nodes)``, the current step's candidates.
        observation_parts: The environment's parts, and ``"candidates"``.
    """

    feature_names = FEATURES

    def __init__(self, env: gymnasium.Env, candidates: int = DEFAULT_CANDIDATES) -> None:
        RecordConstructorArgs.__init__(self, candidates=candidates)
        super().__init__(env)
        base = env.unwrapped
        if not isinstance(base, EnergyCacheEnv):
            raise InputTypeError(f"CandidateActions wraps EnergyCache-v0, not {shown(env)}.")
        self._base = base
        self._count = whole(candidates, "candidates", least=2, most=1024)
        own = slice(base._size, base._size + self._count * len(FEATURES))
        self.observation_parts = {**base.observation_parts, "candidates": own}
        self.observation_space = gymnasium.spaces.Box(0, 1, (own.stop,), np.float32)
        self.action_space = gymnasium.spaces.Discrete(self._count)
        self.placements = np.zeros((self._count, len(base.scenario.network.nodes)), bool)
        self._features = np.zeros((self._count, len(FEATURES)), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """As the environment's."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._extended(observation), info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        """Take candidate number ``action``."""
        index = np.asarray(action)
        if index.shape or index.dtype.kind not in "iu" or not 0 <= index < self._count:
            raise InputError(
                f"the action must be one integer from 0 to {self._count - 1}, not {shown(action)}."
            )
        observation, reward, terminated, truncated, info = self.env.step(self.placements[index])
        return self._extended(observation), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """``(candidates,)``: which choices are real. The first always is."""
        masks = self._features[:, 0] > 0
        masks[0] = True
        return masks

    def _extended(self, observation: np.ndarray) -> np.ndarray:
        self.placements, self._features = list_candidates(self._base.episode, self._count)
        return np.concatenate((observation, self._features.ravel()))
