"""The recipes that train Stable-Baselines3's own perceptrons, by PPO, MaskablePPO or DQN."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from cacheenv import Scenario
from cacheenv.engine.candidates import DEFAULT_CANDIDATES
from cacheenv.engine.drawn import reserved_seed
from cacheenv.scenarios.scenario import source_of
from cacheenv_agents.learned.mlp import CLIP
from cacheenv_train.training.learner import Arrays, Learner, annealed, restore_torch, torch_state
from cacheenv_train.training.vec_env import BatchVecEnv

ENVS = 64
ROUND_STEPS = 2048
LEARNING_RATE = 1e-3
LAYERS = [128, 128]
TIMELINE_DISCOUNT = 0.995  # A timeline has thousands of steps, too many for a discount of 1.


class Sb3Learner(Learner):
    """Trains a Stable-Baselines3 model on a batch of environments.

    Observations and rewards are scaled by running statistics, which the policy file keeps.

    Args:
        recipe: The recipe's name, which gives the algorithm and the kind of action.
        scenario: What to train on.
        seed: Fixes the model's and the environments' randomness.
    """

    def __init__(self, recipe: str, scenario: Scenario, seed: int) -> None:
        self.progress = 0.0
        self.additions = source_of(scenario).additions
        self.window = source_of(scenario).window
        self.candidates = DEFAULT_CANDIDATES if recipe.startswith("candidates") else 0
        settings: dict[str, Any] = {
            "learning_rate": self._schedule(LEARNING_RATE),
            "batch_size": 256,
            "seed": seed % 2**32,
            "device": "cpu",
        }
        self._make_model(recipe, scenario, settings)
        self.model.set_logger(Logger(None, []))
        # One step compiles the kernels now, so that this does not count as time spent learning.
        batch = self.envs.unwrapped
        batch.reset()
        batch.step(np.zeros((batch.num_envs, *(batch.action_space.shape or ())), int))
        # The model has just given the environments the seeds that evaluation uses.
        self.envs.seed(reserved_seed("training", seed))

    def _schedule(self, first: float) -> Callable[[float], float]:
        """A learning rate that falls from ``first`` over the whole run, and not in each round."""
        return lambda _: annealed(first, self.progress)

    def _make_model(self, recipe: str, scenario: Scenario, settings: dict[str, Any]) -> None:
        """Set ``envs`` and ``model``. ``settings`` are the model's arguments that recipes share."""
        is_dqn = recipe == "candidates-dqn"
        gamma = TIMELINE_DISCOUNT if self.window else 1.0
        batch = BatchVecEnv(ENVS, scenario=scenario, candidates=self.candidates or None)
        self.envs = VecNormalize(TimedVecEnv(batch, self), gamma=gamma, clip_obs=CLIP)
        settings |= {"gamma": gamma, "policy_kwargs": {"net_arch": LAYERS}}
        self.model: Any
        if is_dqn:
            self.model = DQN(
                "MlpPolicy",
                self.envs,
                buffer_size=100_000,
                train_freq=1,
                gradient_steps=4,
                learning_starts=512,
                target_update_interval=2000,
                **settings,
            )
            # ε-greedy, with an ε that falls over the first quarter of the run.
            self.model.exploration_schedule = lambda _: max(0.02, 1 - 4 * self.progress)
        else:
            algorithm = PPO if recipe == "ppo" else MaskablePPO
            length = ROUND_STEPS // batch.num_envs
            self.model = algorithm(
                "MlpPolicy", self.envs, n_steps=length, n_epochs=5, gae_lambda=0.8, **settings
            )

    def learn_round(self, progress: float, most_steps: int) -> int:
        self.progress = progress
        before = self.model.num_timesteps
        self.model.learn(min(ROUND_STEPS, most_steps), reset_num_timesteps=False, log_interval=None)
        return self.model.num_timesteps - before

    def export(self) -> tuple[dict[str, Any], Arrays]:
        policy = self.model.policy
        is_dqn = isinstance(self.model, DQN)
        parts = (
            policy.q_net.q_net if is_dqn else [*policy.mlp_extractor.policy_net, policy.action_net]
        )
        layers = [part for part in parts if isinstance(part, torch.nn.Linear)]
        observed: Any = self.envs.obs_rms
        arrays = {
            "mean": observed.mean.copy(),
            "deviation": np.sqrt(observed.var + self.envs.epsilon),
            "reward_scale_j": np.sqrt([self.envs.ret_rms.var]),
        }
        for index, layer in enumerate(layers):
            arrays[f"weight{index}"] = layer.weight.detach().numpy().copy()
            arrays[f"bias{index}"] = layer.bias.detach().numpy().copy()
        model = {
            "kind": "perceptron",
            "candidates": self.candidates,
            "masked": not is_dqn,
            "activation": "relu" if is_dqn else "tanh",
            "layers": len(layers),
        }
        return model | self._trained_with(), arrays

    def _trained_with(self) -> dict[str, Any]:
        """The entries of the policy's ``model`` that record any additions and any window."""
        entries: dict[str, Any] = {}
        if self.additions:
            entries["additions"] = sorted(self.additions)
        if self.window:
            entries |= {"timeline": True, "window": self.window}
        return entries

    @property
    def _statistics(self) -> list[str]:
        """The names of the running statistics that `VecNormalize` keeps."""
        return ["obs_rms", "ret_rms"] if self.envs.norm_obs else ["ret_rms"]

    def state(self) -> Arrays:
        arrays = torch_state(self.model.policy, self.model.policy.optimizer)
        for name in self._statistics:
            running = vars(getattr(self.envs, name))
            arrays |= {
                f"{name}/{key}": np.asarray(running[key]) for key in ("mean", "var", "count")
            }
        return arrays

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        restore_torch(self.model.policy, self.model.policy.optimizer, state)
        for name in self._statistics:
            for key in ("mean", "var", "count"):
                setattr(getattr(self.envs, name), key, state[f"{name}/{key}"][()])


class TimedVecEnv(VecEnvWrapper):
    """Adds the time spent in the environments to a learner's ``environment_s``."""

    def __init__(self, envs: VecEnv, learner: Learner) -> None:
        super().__init__(envs)
        self.learner = learner

    def reset(self) -> Any:
        return self.learner.in_environment(self.venv.reset)

    def step_async(self, actions: np.ndarray) -> None:
        self.learner.in_environment(self.venv.step_async, actions)

    def step_wait(self) -> Any:
        return self.learner.in_environment(self.venv.step_wait)

    def env_method(self, *args: Any, **kwargs: Any) -> list[Any]:
        return self.learner.in_environment(self.venv.env_method, *args, **kwargs)
