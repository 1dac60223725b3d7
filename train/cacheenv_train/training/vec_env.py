"""The batch environment as Stable-Baselines3 wants it."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cacheenv import EnergyCacheVectorEnv, InputError
from cacheenv.envs.timeline import EnergyCacheTimelineVectorEnv
from cacheenv.kernels.settling import OUTCOME
from cacheenv.scenarios.tasks import TASKS


class BatchVecEnv(VecEnv):
    """A `VecEnv` that plays what a `DummyVecEnv` of single environments would, in one kernel.

    It takes the batch environment's arguments, and ``timeline=True``. A finished episode's
    ``info`` also has the ``episode`` entry that a `Monitor` would add.
    """

    def __init__(self, num_envs: int, **options: Any) -> None:
        given = getattr(options.get("scenario"), "options", options)
        task = TASKS.get(str(given.get("task")))
        in_time = (task.options if task else given).get("timeline")
        kind = EnergyCacheTimelineVectorEnv if in_time else EnergyCacheVectorEnv
        self.envs = kind(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options)
        super().__init__(
            num_envs, self.envs.single_observation_space, self.envs.single_action_space
        )
        self._lengths = np.zeros(num_envs, int)
        self._made_at = time.time()

    def reset(self) -> Any:
        """Begin every episode, with the seeds and options set since the last reset."""
        if any(options != self._options[0] for options in self._options):
            raise InputError("all environments of a batch must get the same reset options.")
        observations, _ = self.envs.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and begin a new episode at once wherever one ends."""
        observations, rewards, ended, _, info = self.envs.step(self._actions)
        self._lengths += 1
        infos = [{"dropped": row, "TimeLimit.truncated": False} for row in info["dropped"]]
        for env in np.flatnonzero(ended):
            final = info["final_info"]
            infos[env] |= {key: final[key][env] for key in ("dropped", *OUTCOME)}
            infos[env]["terminal_observation"] = info["final_obs"][env]
            infos[env]["episode"] = {
                "r": -final["cost_j"][env],
                "l": int(self._lengths[env]),
                "t": time.time() - self._made_at,
            }
        self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> np.ndarray:
        """A row for each environment, for MaskablePPO."""
        return self.envs.action_masks()

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only ``action_masks`` can be called per environment."""
        results = self.envs.call(method_name, *args, **kwargs)
        return [results[env] for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The batch's attribute, once per environment."""
        own = hasattr(self.envs, f"single_{attr_name}")
        value = getattr(self.envs, f"single_{attr_name}" if own else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """The environments share their attributes, so one is set for all or for none."""
        if indices is not None:
            raise InputError("the environments of a batch share their attributes.")
        setattr(self.envs, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Only a `Monitor`, so that ``evaluate_policy`` reads joules and not scaled rewards."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        """A batch does not render."""
        return [None] * self.num_envs

    def close(self) -> None:
        """End the batch's threads."""
        self.envs.close()
