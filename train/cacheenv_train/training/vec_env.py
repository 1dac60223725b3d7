"""The adapter from the batch environment to Stable-Baselines3's `VecEnv`."""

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
    """A Stable-Baselines3 `VecEnv` that steps all its environments in one compiled call.

    It plays what a `DummyVecEnv` of single environments would. It also acts as a `Monitor`: the
    ``info`` of an episode's last step has ``episode``, with the return ``r`` in joules, the length
    ``l`` in steps, and the seconds ``t`` since the batch was made.

    Args:
        num_envs: How many environments.
        **options: The arguments of `EnergyCacheVectorEnv` except ``autoreset_mode``, among them the
            scenario's options. ``timeline=True`` plays timelines.

    Attributes:
        envs: The Gymnasium batch environment that it wraps.

    Example:
        >>> import numpy as np
        >>> from cacheenv_train import BatchVecEnv
        >>> envs = BatchVecEnv(4, mode="unicast")
        >>> len(envs.reset())
        4
        >>> no_copies = np.zeros((4, *envs.action_space.shape), int)
        >>> observations, rewards, ended, infos = envs.step(no_copies)
        >>> bool((rewards < 0).all())
        True
    """

    def __init__(self, num_envs: int, **options: Any) -> None:
        given = getattr(options.get("scenario"), "options", options)
        task = TASKS.get(str(given.get("task")))
        plays_timelines = (task.options if task else given).get("timeline")
        kind = EnergyCacheTimelineVectorEnv if plays_timelines else EnergyCacheVectorEnv
        self.envs = kind(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options)
        super().__init__(
            num_envs, self.envs.single_observation_space, self.envs.single_action_space
        )
        self._lengths = np.zeros(num_envs, int)
        self._made_at = time.time()

    def reset(self) -> Any:
        """Begin all episodes anew, with the seeds and options set since the last reset.

        Returns:
            The observations, with ``num_envs`` as their first axis.
        """
        if any(options != self._options[0] for options in self._options):
            raise InputError("all environments of a batch must get the same reset options.")
        observations, _ = self.envs.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions that `step_wait` will play.

        Args:
            actions: ``(num_envs, nodes)`` bits, or ``(num_envs,)`` indices with ``candidates``
                or ``picks``.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play the stored actions, and begin a new episode at once wherever one ends.

        Returns:
            The observations; the ``(num_envs,)`` rewards, which are minus the cost in joules; the
            ``(num_envs,)`` flags of the episodes that ended; and an ``info`` for each environment.
            Where an episode ended, that has its totals and its ``terminal_observation``.
        """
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
        """The valid actions of each environment, for MaskablePPO.

        Returns:
            ``(num_envs, 2 × nodes)`` booleans, a pair for each bit: whether it may be 0, and
            whether it may be 1. With ``candidates``, they are ``(num_envs, candidates)``, and
            with ``picks``, ``(num_envs, nodes + 1)``.
        """
        return self.envs.action_masks()

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method for some environments. Only ``action_masks`` can be called this way.

        Args:
            method_name, *args, **kwargs: The method, and its arguments.
            indices: The environments, by default all.

        Returns:
            The result for each of them.
        """
        results = self.envs.call(method_name, *args, **kwargs)
        return [results[env] for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of the batch. For a space, it is that of a single environment.

        Args:
            attr_name: The attribute.
            indices: The environments, by default all.

        Returns:
            Its value, once for each of them.
        """
        has_single = hasattr(self.envs, f"single_{attr_name}")
        value = getattr(self.envs, f"single_{attr_name}" if has_single else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the batch, which all environments share.

        Args:
            attr_name, value: The attribute, and its new value.
            indices: Must be None. Anything else raises `InputError`.
        """
        if indices is not None:
            raise InputError("the environments of a batch share their attributes.")
        setattr(self.envs, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Whether the environments act as if they had a wrapper.

        Args:
            wrapper_class: The wrapper.
            indices: The environments, by default all.

        Returns:
            For each, True only for `Monitor`. So ``evaluate_policy`` reports joules, even where
            rewards are normalised.
        """
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        """Return None for each environment, since a batch does not render."""
        return [None] * self.num_envs

    def close(self) -> None:
        """Stop the batch's threads."""
        self.envs.close()
