"""The recipe ``candidates-ppo``: MaskablePPO with one scorer for all the candidates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

from cacheenv import Scenario
from cacheenv_agents.learned.scorer import (
    CANDIDATE_FEATURES,
    SCORER,
    WIDTH,
    pooling,
    scores,
    shapes_for,
)
from cacheenv_train.training.learner import Arrays
from cacheenv_train.training.sb3_learner import ENVS, ROUND_STEPS, Sb3Learner, TimedVecEnv
from cacheenv_train.training.shaping import AmortisedReward, PotentialShaping
from cacheenv_train.training.vec_env import BatchVecEnv

CANDIDATES = 32
LEARNING_RATE = 5e-4
EFFORT = 0.3  # Spent on the Lagrange multipliers. The scorer makes up for most of their error.


class ScorerLearner(Sb3Learner):
    """Trains `cacheenv_agents.learned.scorer`. It normalises the rewards only."""

    def _make_model(self, recipe: str, scenario: Scenario, settings: dict[str, Any]) -> None:
        batch = BatchVecEnv(ENVS, scenario=scenario, candidates=CANDIDATES, prices=EFFORT)
        shaped = AmortisedReward(batch, self.window) if self.window else PotentialShaping(batch)
        gamma = 0.0 if self.window else 1.0
        self.envs = VecNormalize(TimedVecEnv(shaped, self), norm_obs=False, gamma=gamma)
        matrix = pooling(batch.envs.observation_parts, len(scenario.network.routers))
        settings |= {"gamma": gamma, "policy_kwargs": {"pool": matrix, "window": self.window}}
        settings["learning_rate"] = self._schedule(LEARNING_RATE)
        self.model = MaskablePPO(
            ScorerActorCritic,
            self.envs,
            n_steps=ROUND_STEPS // ENVS,
            n_epochs=10,
            gae_lambda=0.7,
            **settings,
        )

    def export(self) -> tuple[dict[str, Any], Arrays]:
        weights = self.model.policy.mlp_extractor.weights
        model = {"kind": SCORER, "candidates": CANDIDATES, "prices": EFFORT}
        return model | self._trained_with(), {
            name: weight.detach().numpy().copy() for name, weight in weights.items()
        }


class ScorerActorCritic(MaskableActorCriticPolicy):
    """MaskablePPO's policy, with the candidates' scores as its logits.

    Args:
        pool: The matrix of `pooling`, which turns an observation into the scorer's context.
        window: The timelines' window, or 0 for instances.
    """

    def __init__(self, *arguments: Any, pool: np.ndarray, window: int, **settings: Any) -> None:
        self._pool = pool
        self._window = window
        settings["ortho_init"] = False
        super().__init__(*arguments, **settings)
        self.action_net = torch.nn.Identity()

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _ScorerAndCritic(self._pool, shapes_for(self._window))  # type: ignore[assignment]


class _ScorerAndCritic(torch.nn.Module):
    """The scorer, and a critic that reads the context, the first and the mean candidate."""

    # The widths of the two outputs, which Stable-Baselines3 reads to build its last layers.
    latent_dim_pi = 1
    latent_dim_vf = WIDTH

    def __init__(self, pool: np.ndarray, shapes: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__()
        self.pool = torch.as_tensor(pool)
        self.weights = torch.nn.ParameterDict(
            {
                name: torch.randn(shape) * (shape[0] ** -0.5 if len(shape) > 1 else 0)
                for name, shape in shapes.items()
            }
        )
        self.critic = torch.nn.Sequential(
            torch.nn.Linear(pool.shape[1] + 2 * CANDIDATE_FEATURES, WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(WIDTH, WIDTH),
            torch.nn.ReLU(),
        )

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return scores(dict(self.weights), *self._inputs(observations))

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        context, features = self._inputs(observations)
        return self.critic(4 * torch.cat((context, features[:, 0], features.mean(1)), 1) - 1)

    def _inputs(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The observations' contexts, and their ``(batch, candidates, features)``."""
        flat = observations[:, : len(self.pool)]
        features = observations[:, len(self.pool) :]
        return flat @ self.pool, features.reshape(len(features), -1, CANDIDATE_FEATURES)
