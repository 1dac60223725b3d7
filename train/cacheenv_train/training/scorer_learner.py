"""The recipe ``candidates-ppo``: MaskablePPO with one scorer for all the candidates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

from cacheenv import Scenario
from cacheenv_agents.learned.scorer import CANDIDATE, SCORER, WIDTH, pooling, scores, shapes_for
from cacheenv_train.training.learner import Arrays
from cacheenv_train.training.sb3_learner import ROUND_STEPS, Sb3Learner, Timed
from cacheenv_train.training.shaping import Amortised, PotentialShaping
from cacheenv_train.training.vec_env import BatchVecEnv

ENVS = 64
CANDIDATES = 32
LEARNING_RATE = 5e-4
EFFORT = 0.3  # Of the prices. The scorer makes up for most of what more would give.


class ScorerLearner(Sb3Learner):
    """Only the rewards are scaled, since every feature has a fixed scale."""

    def _make(self, recipe: str, scenario: Scenario, settings: dict[str, Any]) -> None:
        batch = BatchVecEnv(ENVS, scenario=scenario, candidates=CANDIDATES, prices=EFFORT)
        shaped = Amortised(batch, self.window) if self.window else PotentialShaping(batch)
        gamma = 0.0 if self.window else 1.0
        self.envs = VecNormalize(Timed(shaped, self), norm_obs=False, gamma=gamma)
        matrix = pooling(batch.envs.observation_parts, len(scenario.network.routers))
        settings |= {"gamma": gamma, "policy_kwargs": {"pool": matrix, "window": self.window}}
        settings["learning_rate"] = self._falling(LEARNING_RATE)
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
    """The logits are the scores."""

    def __init__(self, *arguments: Any, pool: np.ndarray, window: int, **settings: Any) -> None:
        self._pool = pool
        self._window = window
        settings["ortho_init"] = False
        super().__init__(*arguments, **settings)
        self.action_net = torch.nn.Identity()

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Networks(self._pool, shapes_for(self._window))  # type: ignore[assignment]


class _Networks(torch.nn.Module):
    """The scorer, and a critic on the context, the first candidate and the mean of all."""

    latent_dim_pi = 1
    latent_dim_vf = WIDTH

    def __init__(self, pool: np.ndarray, shapes: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__()
        self.pool = torch.as_tensor(pool)
        self.weights = torch.nn.ParameterDict(
            {
                name: torch.randn(shape) * (len(shape) > 1) * shape[0] ** -0.5
                for name, shape in shapes.items()
            }
        )
        self.critic = torch.nn.Sequential(
            torch.nn.Linear(pool.shape[1] + 2 * CANDIDATE, WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(WIDTH, WIDTH),
            torch.nn.ReLU(),
        )

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return scores(dict(self.weights), *self._read(observations))

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        context, features = self._read(observations)
        return self.critic(4 * torch.cat((context, features[:, 0], features.mean(1)), 1) - 1)

    def _read(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        flat = observations[:, : len(self.pool)]
        features = observations[:, len(self.pool) :]
        return flat @ self.pool, features.reshape(len(features), -1, CANDIDATE)
