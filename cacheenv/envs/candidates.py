"""A discrete choice among a few good placements, for DQN and other learners that need one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, flatten, flatten_space
from gymnasium.utils import RecordConstructorArgs

from cacheenv.engine.actions import as_choices
from cacheenv.engine.candidates import DEFAULT_CANDIDATES, Candidates, masks_of
from cacheenv.envs.single import EnergyCacheEnv
from cacheenv.kernels.candidate_features import FEATURES, CandidateBatch
from cacheenv.support.checks import InputError, InputTypeError, shown


class CandidateActions(gymnasium.Wrapper, RecordConstructorArgs):
    """Makes the action ``Discrete(candidates)``: which of the cheapest placements to take.

    The observation is the wrapped one, flattened, followed by ``feature_names`` for each candidate.
    A full observation gains the arrays ``candidates`` and ``placements`` instead.
    `action_masks` marks the real candidates. Any other choice takes the first, so a learner
    without masks works too.

    Args:
        prices: Rank the candidates with the prices of ``priced`` paid, and add features of those.
            A number in place of True is that agent's ``effort``.

    Attributes:
        placements: ``(candidates, nodes)``, the current step's candidates.
        observation_parts: ``"candidates"``, and the environment's parts unless a wrapper
            beneath has changed the observation's shape.
    """

    feature_names: tuple[str, ...] = FEATURES

    def __init__(
        self, env: gymnasium.Env, candidates: int = DEFAULT_CANDIDATES, prices: bool | float = False
    ) -> None:
        RecordConstructorArgs.__init__(self, candidates=candidates, prices=prices)
        super().__init__(env)
        base = env.unwrapped
        if not isinstance(base, EnergyCacheEnv):
            raise InputTypeError(
                f"CandidateActions wraps cacheenv's environments, not {shown(env)}."
            )
        if env.action_space != base.action_space:
            raise InputError(
                f"CandidateActions needs one bit per node, but the wrapper beneath it takes "
                f"{env.action_space}. Put that wrapper above it."
            )
        if not env.observation_space.is_np_flattenable:
            raise InputError(f"CandidateActions cannot flatten {shown(env.observation_space)}.")
        self._base = base
        self._candidates = Candidates(candidates, prices)
        self.feature_names = self._candidates.feature_names
        nodes = len(base.scenario.network.nodes)
        inner = env.observation_space
        own = base.observation_space
        self._is_unchanged = type(inner) is type(own) and inner.shape == own.shape
        self.observation_space, parts = space_with(
            inner if self._is_unchanged else flatten_space(inner), self._candidates, nodes
        )
        self.action_space = Discrete(self._candidates.count)
        self.observation_parts = (base.observation_parts if self._is_unchanged else {}) | parts
        self._listed = self._candidates.none(1, nodes)
        self.placements = self._listed.placements[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """As the environment's."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._extended(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Take candidate number ``action``."""
        bits = self.placements[as_choices(action, (), self._candidates.count)]
        observation, reward, terminated, truncated, info = self.env.step(bits)
        return self._extended(observation), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """``(candidates,)``: which choices are real. The first always is."""
        return masks_of(self._listed)[0]

    def _extended(self, observation: Any) -> Any:
        if not self._is_unchanged:
            observation = flatten(self.env.observation_space, observation)
        self._listed = self._candidates.of(self._base._network, self._base._batch.state)
        self.placements = self._listed.placements[0]
        return observation_with(observation, self._listed, self.observation_space, 0)


def space_with(inner: Any, candidates: Candidates, nodes: int) -> tuple[Any, dict[str, slice]]:
    """A `Dict` or a flat `Box` with room for the candidates, and the part that the `Box` gains."""
    _, features, _ = listed = candidates.none(1, nodes)
    if isinstance(inner, Dict):
        added = observation_with({}, listed, inner, 0)
        return Dict({**inner, **{name: Box(0, 1, part.shape) for name, part in added.items()}}), {}
    zeros = features.ravel()
    low = np.concatenate((inner.low, zeros))
    high = np.concatenate((inner.high, zeros + 1))
    return Box(low, high, dtype=low.dtype.type), {"candidates": slice(len(inner.low), len(low))}


def observation_with(observation: Any, listed: CandidateBatch, space: Any, envs: Any = ...) -> Any:
    """An observation of that space: of one of the episodes, or by default of all."""
    features = listed.features[envs]
    placements = listed.placements[envs]
    if isinstance(space, Dict):
        return {**observation, "candidates": features, "placements": placements.astype(np.float32)}
    flat = features.reshape(*features.shape[:-2], -1)
    return np.concatenate((observation, flat), axis=-1, dtype=space.dtype)
