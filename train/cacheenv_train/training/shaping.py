"""Rewards that tell a choice of candidate apart from the luck of the instance."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from cacheenv.envs.batch import multipliers_of, offered_candidates, state_of_batch
from cacheenv.kernels.candidate_features import COST, MULTIPLIER_COST, REAL
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv_train.training.vec_env import BatchVecEnv


class _Shaped(VecEnvWrapper):
    """Knows the joules of the candidates that were offered, and which were taken."""

    def __init__(self, batch: BatchVecEnv) -> None:
        super().__init__(batch)
        self._envs: Any = batch.envs

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        listed = offered_candidates(self._envs)
        envs = np.arange(self.num_envs)
        real = np.where(listed.features[envs, actions, REAL] > 0, actions, 0)
        self._first = listed.joules[:, 0]
        self._taken = listed.joules[envs, real]
        self.venv.step_async(actions)


class PotentialShaping(_Shaped):
    """Adds to each reward how far the bound on the rest of the episode fell.

    That adds the same to every policy's return, so the best stays the best (Ng et al., 1999).
    """

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._renewed_j = self._rest_j = self._bounds_j()
        return observations

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        before_j = self._rest_j
        bounds_j = self._bounds_j()
        # Between renewals, the bound loses the content's least cost and gains the prices paid.
        carried_j = (
            before_j
            - self._first[:, COST]
            - self._first[:, MULTIPLIER_COST]
            + self._taken[:, MULTIPLIER_COST]
        )
        self._rest_j = np.where(ended | (bounds_j != self._renewed_j), bounds_j, carried_j)
        self._renewed_j = bounds_j
        return observations, rewards + before_j - self._rest_j * ~ended, ended, infos

    def _bounds_j(self) -> np.ndarray:
        each = multipliers_of(self._envs)
        return np.array([each[env].bound_j for env in range(self.num_envs)])


class Amortised(_Shaped):
    """For timelines: what the content really cost, with its fetches and prices spread out.

    A fetch pays back hundreds of steps later, which is too far for PPO to trace. So each step
    stands alone, and pays its share of a window. The reward is in hops of the content.
    """

    def __init__(self, batch: BatchVecEnv, window: int) -> None:
        super().__init__(batch)
        self._window = window

    def step_async(self, actions: np.ndarray) -> None:
        state = state_of_batch(self._envs)
        envs = np.arange(self.num_envs)
        header = state.header
        self._hop_j = (
            state.size[envs, state.order[envs, CONTENT_OF_STEP, header["step"]]]
            * header["hop_j_per_byte"]
        )
        self._is_last = header["step"] + 1 == header["steps"]
        super().step_async(actions)

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        _, fetch_j, prices_j = self._taken.T
        rewards = rewards + fetch_j - (fetch_j + prices_j) / self._window
        expected = (self._first[:, COST] + self._first[:, MULTIPLIER_COST]) / self._window
        return (
            observations,
            np.where(self._is_last, 0, rewards + expected) / self._hop_j,
            ended,
            infos,
        )
