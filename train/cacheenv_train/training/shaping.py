"""Reward shaping for ``candidates-ppo``, so that a reward reflects the action, not the instance.

A *price* here is a Lagrange multiplier. The first candidate has the least cost plus prices.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from cacheenv.envs.batch import multipliers_of, offered_candidates, state_of_batch
from cacheenv.kernels.candidate_features import COST, FETCH_COST, MULTIPLIER_COST, REAL
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv_train.training.vec_env import BatchVecEnv


class _CandidateCosts(VecEnvWrapper):
    """Records, at each step, the costs of the first candidate and of the one taken."""

    def __init__(self, batch: BatchVecEnv) -> None:
        super().__init__(batch)
        self._envs: Any = batch.envs

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        offered = offered_candidates(self._envs)
        envs = np.arange(self.num_envs)
        # A masked action plays the first candidate.
        taken = np.where(offered.features[envs, actions, REAL] > 0, actions, 0)
        self._first_j = offered.joules[:, 0]
        self._taken_j = offered.joules[envs, taken]
        self.venv.step_async(actions)


class PotentialShaping(_CandidateCosts):
    """Potential-based reward shaping (Ng, Harada and Russell, 1999), for instances.

    Each reward gains the fall in the Lagrangian lower bound on the cost of the contents left. That
    adds the same to every policy's return, so the best policy stays the best.
    """

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._last_bounds_j = self._bounds_j()
        self._potential_j = self._last_bounds_j
        return observations

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        before_j = self._potential_j
        bounds_j = self._bounds_j()
        # A bound is computed only when the prices are updated. In between, it loses the content's
        # least cost plus prices, and gains the prices of the resources that were taken.
        carried_j = (
            before_j
            - self._first_j[:, COST]
            - self._first_j[:, MULTIPLIER_COST]
            + self._taken_j[:, MULTIPLIER_COST]
        )
        self._potential_j = np.where(ended | (bounds_j != self._last_bounds_j), bounds_j, carried_j)
        self._last_bounds_j = bounds_j
        after_j = np.where(ended, 0, self._potential_j)
        return observations, rewards + before_j - after_j, ended, infos

    def _bounds_j(self) -> np.ndarray:
        """Each episode's Lagrangian bound, as of the last update of its prices."""
        multipliers = multipliers_of(self._envs)
        return np.array([multipliers[env].bound_j for env in range(self.num_envs)])


class AmortisedReward(_CandidateCosts):
    """A reward for timelines, with a step's fetches and prices spread over the window's epochs.

    A fetch pays back hundreds of steps later, which is too far for PPO's credit assignment. So the
    discount is 0, and a step pays its actual cost in this epoch, with one epoch's share of its
    fetches and prices. The first candidate's expected cost is the baseline. The unit is the energy
    of sending the content over one link.

    An epoch's last step gets 0, since its reward also carries corrections for the whole epoch.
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
        fetch_j = self._taken_j[:, FETCH_COST]
        prices_j = self._taken_j[:, MULTIPLIER_COST]
        rewards = rewards + fetch_j - (fetch_j + prices_j) / self._window
        baseline_j = (self._first_j[:, COST] + self._first_j[:, MULTIPLIER_COST]) / self._window
        rewards = np.where(self._is_last, 0, rewards + baseline_j) / self._hop_j
        return observations, rewards, ended, infos
