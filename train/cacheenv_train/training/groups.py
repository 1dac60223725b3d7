"""Groups of environments that play the same instances, and so share a baseline for PPO.

Most of a return's variance comes from the instance, and not from the actions. What the other
members of a group got for the same content does not depend on this member's action, so it can be
subtracted without bias (Kool, van Hoof and Welling, 2019).
"""

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer
from stable_baselines3.common.vec_env import VecEnvWrapper

from cacheenv import Scenario
from cacheenv.envs.batch import actual_requests_of, picks_of, state_of_batch
from cacheenv.kernels.costs import flow_j, placement_j
from cacheenv.kernels.jit import kernel
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import route
from cacheenv.kernels.state import State, current, flow_count
from cacheenv_train.training.vec_env import BatchVecEnv

GROUP = 8
_REWARD_UNIT = 0.4  # Of a mean content's cost without any copy.


class Groups(VecEnvWrapper):
    """A batch with picks and the graph observation, in which each `GROUP` plays the same episodes.

    A stop's reward is minus its content's cost, relative to the instance's mean without caching.
    Where the forecast errs, that is the cost of the content's actual requests, which the
    environment would charge only at the episode's end. In a timeline it is the cost in the window
    instance, and each epoch counts as an episode.

    Args:
        scenario: What to play.
        seeds: The seed of each group.

    Attributes:
        stops: For each step since the buffer last read them, ``(envs,)``: whether it was a stop.
        turns: Likewise, a number that the steps for one content share throughout a group.
        finished: ``(envs,)``, whether an environment has played its first instance or timeline.
    """

    def __init__(self, scenario: Scenario, seeds: list[int]) -> None:
        batch = BatchVecEnv(GROUP * len(seeds), scenario=scenario, observation="graph", picks=True)
        super().__init__(batch)
        self._envs: Any = batch.envs
        self._envs_seeds = [seed for seed in seeds for _ in range(GROUP)]
        self._table = scenario.network.path_table
        self._state = state_of_batch(self._envs)
        self._requests = actual_requests_of(self._envs)
        if "timeline" in scenario.options or not self._requests.size:
            self._requests = self._state.requests
        self._free = np.zeros_like(self._state.free_capacity)
        self._unit_j = np.ones(self.num_envs)
        self._placed = np.zeros(self.num_envs, np.int64)
        self.finished = np.zeros(self.num_envs, bool)
        self.stops: list[np.ndarray] = []
        self.turns: list[np.ndarray] = []

    def reset(self) -> Any:
        observations, _ = self._envs.reset(seed=self._envs_seeds)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        stops = actions == self._state.free_storage.shape[1]
        self.stops.append(stops)
        self.turns.append(self._placed * self.num_envs + np.arange(self.num_envs) // GROUP)
        self._placed += stops
        header = self._state.header
        self._ends = stops & (header["step"] + 1 == header["steps"])
        self._rewards = np.zeros(self.num_envs, np.float32)
        scratch = self._free, self._unit_j, self._rewards
        _reward_stops(
            self._table, self._state, self._requests, picks_of(self._envs), stops, *scratch
        )
        self._actions = actions

    def step_wait(self) -> Any:
        observations, _, ended, _, _ = self._envs.step(self._actions)
        self.finished |= ended
        return observations, self._rewards / _REWARD_UNIT, self._ends, [{}] * self.num_envs


@kernel
def _reward_stops(
    table: PathTable,
    state: State,
    requests: np.ndarray,
    picked: np.ndarray,
    stops: np.ndarray,
    free: np.ndarray,
    unit_j: np.ndarray,
    rewards: np.ndarray,
) -> None:
    """Work out the rewards of the environments that are about to stop.

    Args:
        table, state: The candidate paths, and the batch.
        requests: ``(envs, contents, routers)``, the requests to charge for.
        picked, stops: The ``(envs, nodes)`` copies, and the ``(envs,)`` mask of those that stop.
        free: ``(envs, capacities)``, what those requests have left so far in the episode.
        unit_j: ``(envs,)``, a mean content's cost without caching. An episode's first stop sets it.
        rewards: ``(envs,)``, which gets minus each stop's cost, over that.
    """
    for env in range(len(stops)):
        if not stops[env]:
            continue
        header = state.header[env]
        if header["step"] == 0:
            for at in range(free.shape[1]):
                free[env, at] = state.free_capacity[env, at]
            unit_j[env] = 0.0
            for content in range(header["contents"]):
                for router in range(requests.shape[2]):
                    hops = flow_count(state, env, content, router) * table.origin_hops[router]
                    unit_j[env] += flow_j(state, env, content, hops / header["steps"])
        content = current(state, env)
        routed = route(table, state, env, content, requests[env, content], picked[env], free[env])
        rewards[env] = -placement_j(state, env, content, picked[env], routed.weight) / unit_j[env]


class GroupBuffer(MaskableDictRolloutBuffer):
    """A rollout buffer whose advantages have the group's baseline subtracted.

    GAE's λ applies once for each content, and not for each pick, since a pick's cost comes only
    with its stop.

    Args:
        groups: The environments that fill it.
        *args, **kwargs: As Stable-Baselines3 passes them.
    """

    def __init__(self, *args: Any, groups: Groups, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._groups = groups

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        stops = np.array(self._groups.stops)
        turns = np.array(self._groups.turns)
        self._groups.stops.clear()
        self._groups.turns.clear()
        goes_on = 1 - np.vstack((self.episode_starts[1:], dones))
        next_values = np.vstack((self.values[1:], last_values.numpy().ravel()))
        errors = self.rewards + goes_on * next_values - self.values
        decays = goes_on * np.where(stops, self.gae_lambda, 1)
        advantage = 0
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + decays[step] * advantage
        critic_weights = np.minimum(group_weights(self.advantages), 1)
        self.returns = self.values + critic_weights * self.advantages
        self.advantages -= baselines(self.advantages, stops, turns)
        self.advantages *= group_weights(self.advantages)


def group_weights(errors: np.ndarray) -> np.ndarray:
    """``(envs,)`` factors that shrink the ``(steps, envs)`` errors of the groups with large ones.

    Without them, the few most congested instances would decide each update. The median gets 1.
    """
    variances = np.square(errors).mean(0).reshape(-1, GROUP).mean(1)
    median = np.median(variances) + 1e-12
    return np.sqrt(2 * median / (variances + median)).repeat(GROUP).astype(np.float32)


def baselines(advantages: np.ndarray, stops: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """For each step, the mean advantage of the other members' first steps for the same content.

    Args:
        advantages: ``(steps, envs)``.
        stops, turns: The same shape, as `Groups` records them.

    Returns:
        ``(steps, envs)``. A mean over few members is shrunk toward 0, since it is mostly noise.
    """
    is_first = np.vstack((np.ones_like(stops[:1]), stops[:-1]))
    first_step = np.maximum.accumulate(is_first * np.arange(len(stops))[:, None])
    own = np.take_along_axis(advantages, first_step, 0)
    turn = np.unique(turns, return_inverse=True)[1].reshape(turns.shape)
    sums = np.bincount(turn[is_first], advantages[is_first])[turn]
    others = np.bincount(turn[is_first])[turn] - 1
    return (sums - own) / (others + 0.5)
