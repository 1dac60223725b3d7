"""A Stable-Baselines3 model as an agent, which plays as it does in its own environment."""

import copy
import inspect
import warnings
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecCheckNan,
    VecEnv,
    VecMonitor,
    VecNormalize,
    VecVideoRecorder,
    unwrap_vec_normalize,
)
from torch.random import fork_rng

from cacheenv import (
    EnergyCacheVectorEnv,
    Episode,
    InputError,
    Instance,
    Network,
    Past,
    Solution,
    Timeline,
)
from cacheenv.envs.interface import PolicyInterface, interface_of
from cacheenv_agents.base import Agent, roll_out
from cacheenv_agents.dispatch import Placement, solve_window

_TRANSPARENT = (VecCheckNan, VecMonitor, VecVideoRecorder)
_ADVICE = (
    "Pass make_agent(model, env=...) with an environment that shows it what it saw in training: "
    "one of cacheenv's, with any NodePicks, CandidateActions and VecNormalize, and no other "
    "wrapper of observations or actions. Or else write a class with act(episode, rng)."
)


class Sb3Agent(Agent):
    """Takes a model's likeliest action, on the observations and masks of its environment.

    It shares the model's weights, and holds no environment, so that it can be sent to workers.

    Args:
        model: Any algorithm of Stable-Baselines3 or sb3-contrib.
        env: An environment like the one that it learned in, by default the model's own. If this has
            no ``VecNormalize``, the model's own still counts.
    """

    def __init__(self, model: Any, env: Any = None) -> None:
        self.name = type(model).__name__
        env = model.get_env() if env is None else env
        try:
            if env is None:
                raise InputError("it has no environment, as after load() without one.")
            self._interface = _interface_of(env)
            _require_same_spaces(model, env)
        except InputError as error:
            raise InputError(f"cannot tell how {self.name} plays: {error} {_ADVICE}") from None
        if not type(model).predict.__module__.startswith(("stable_baselines3.", "sb3_contrib.")):
            raise InputError(
                f"{self.name} has a predict() of its own. Write a class with act(episode, rng)."
            )
        normalizer = unwrap_vec_normalize(env) or model.get_vec_normalize_env()
        self._normalizer = normalizer if normalizer and normalizer.norm_obs else None
        self._is_masked = "action_masks" in inspect.signature(model.predict).parameters
        self._policy = model.policy
        self._new_policy = partial(model.policy_class, **model.policy_kwargs)
        self._resized: dict[tuple[int, int], Any] = {}  # By the numbers of nodes and links.
        self._memory: Any = None  # A recurrent policy's hidden state,
        self._past: Past | None = None  # and the timeline that it belongs to.
        self.trained_on_timelines = self._interface.window > 0

    def check(self, instance: Instance) -> None:
        self._check(instance)

    def check_timeline(self, timeline: Timeline) -> None:
        self._check(timeline)

    def check_window_instance(self, window: Instance) -> None:
        """Accept any window instance, since its timeline was checked."""

    def solved_window_length(self, timeline: Timeline) -> int:
        return self._interface.window or timeline.window

    def _check(self, problem: Instance | Timeline) -> None:
        self._interface.check(problem)
        self._policy_for(problem.network)
        if problem.mode not in self._interface.modes:
            warnings.warn(
                f"the {self.name} model plays {problem.mode} here, unlike in its environment.",
                stacklevel=2,
            )

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        self._memory = None
        return self._played(self._interface.episode(instance)).solution()

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        if not self.trained_on_timelines:
            return solve_window(self, past, rng)
        if past is not self._past:
            self._past = past
            self._memory = None
        episode = past.episode(self._interface.window, self._interface.horizon)
        return {} if episode is None else self._played(episode).placement

    def _played(self, episode: Episode) -> Episode:
        predict = partial(self._predict, self._policy_for(episode.network))
        return roll_out(partial(self._interface.choose, predict=predict), episode)

    def _predict(self, policy: Any, observation: Any, masks: np.ndarray) -> np.ndarray:
        if self._normalizer:
            observation = self._normalizer.normalize_obs(observation)
        masking = {"action_masks": masks} if self._is_masked else {}
        action, self._memory = policy.predict(
            observation, self._memory, deterministic=True, **masking
        )
        return action

    def _policy_for(self, network: Network) -> Any:
        """The model's policy, or its weights in one that is built for another network's spaces."""
        if network.layout == self._interface.layout:
            return self._policy
        if self._normalizer:
            raise InputError(
                "its VecNormalize has statistics for the nodes of another network. To play any, "
                "train with norm_obs=False."
            )
        size = len(network.nodes), len(network.links)
        if size not in self._resized:
            with fork_rng(devices=[]):  # The user's training goes on with the same random numbers.
                spaces = self._interface.spaces_on(network)
                self._resized[size] = self._new_policy(*spaces, lambda _: 0.0)
        try:
            self._resized[size].load_state_dict(self._policy.state_dict())
        except RuntimeError:
            raise InputError(
                "its layers have the size of another network. A GraphPolicy fits any."
            ) from None
        return self._resized[size]


def _interface_of(env: Any) -> PolicyInterface:
    """The interface of a Gymnasium environment, or of those in a ``VecEnv``."""
    normalizers = 0
    while type(env) in (VecNormalize, *_TRANSPARENT):
        normalizers += type(env) is VecNormalize
        env = env.venv
    if normalizers > 1:
        raise InputError("it has more than one VecNormalize.")
    if not isinstance(env, VecEnv):
        return interface_of(env, _is_transparent)
    if type(env) is DummyVecEnv:
        first, *others = (interface_of(each, _is_transparent) for each in env.envs)
        modes = first.modes.union(*(other.modes for other in others))
        if any(other._replace(modes=first.modes) != first for other in others):
            raise InputError("its environments differ in what they show.")
        return first._replace(modes=modes)
    if type(env).__module__.startswith("cacheenv_train.") and isinstance(
        batch := vars(env).get("envs"), EnergyCacheVectorEnv
    ):
        return interface_of(batch, _is_transparent)
    raise InputError(f"its observations come through a {type(env).__name__}.")


def _is_transparent(wrapper: Any) -> bool:
    """Whether a wrapper is a ``Monitor``, or an ``ActionMasker`` that only passes the masks on."""
    if type(wrapper).__module__ != "sb3_contrib.common.wrappers.action_masker":
        return type(wrapper) is Monitor
    masks = object()
    masker = copy.copy(wrapper)
    # A stand-in that has nothing but masks, so that a function which reads anything else fails.
    masker.env = env = SimpleNamespace(action_masks=lambda: masks)
    env.unwrapped = env
    env.get_wrapper_attr = partial(getattr, env)
    try:
        return masker.action_masks() is masks
    except Exception:
        return False


def _require_same_spaces(model: Any, env: Any) -> None:
    for name in ("observation_space", "action_space"):
        if getattr(env, f"single_{name}", getattr(env, name)) != getattr(model, name):
            raise InputError(f"that environment's {name} is not the model's.")
