"""Stepping many episodes in one call."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import INDEX, inlined_kernel, kernel
from cacheenv.kernels.observation import observe_range
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.settling import ActualDemand, finish
from cacheenv.kernels.starting import InstancePool, begin, next_key
from cacheenv.kernels.state import State
from cacheenv.kernels.transition import transition

BLOCK = 32


class Results(NamedTuple):
    """What a step gives.

    Attributes:
        observations: ``(envs, size)``, zeros beforehand.
        rewards, terminated: ``(envs,)``.
        stepped: ``(envs,)``, false where the step was a reset.
        outcomes: ``(envs, OUTCOME)``, where an episode ended.
        last_observations: ``(envs, size)``, written where a same-step reset hides one.
    """

    observations: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray
    stepped: np.ndarray
    outcomes: np.ndarray
    last_observations: np.ndarray


@kernel
def step_range(
    table: PathTable,
    pool: InstancePool,
    state: State,
    truth: ActualDemand,
    streams: np.ndarray,
    resets_at_once: bool,
    bits: np.ndarray,
    results: Results,
    first: int,
    stop: int,
) -> None:
    """Step the environments ``first:stop``. ``bits`` keeps only the dropped ones."""
    # Three small loops keep their arrays in registers, and a block keeps its episodes in cache.
    for start in range(first, stop, BLOCK):
        end = min(start + BLOCK, stop)
        place_range(table, state, bits, results.rewards, results.stepped, start, end)
        for env in range(start, end):
            if state.header[env]["step"] < state.header[env]["steps"]:
                continue
            if results.stepped[env]:
                results.terminated[env] = True
                results.rewards[env] -= finish(table, state, truth, env, results.outcomes[env])
                if not resets_at_once:
                    continue
                results.last_observations[env, :] = 0
                observe_range(state, results.last_observations, env, env + 1)
            key = next_key(streams, env)
            begin(pool, key, key % len(pool.headers), state, truth, env)
        observe_range(state, results.observations, start, end)


@inlined_kernel
def place_range(
    table: PathTable,
    state: State,
    bits: np.ndarray,
    rewards: np.ndarray,
    stepped: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """`transition` each of the environments ``first:stop`` that has a step left."""
    for number in range(first, stop):
        env = number & INDEX
        stepped[env] = state.header[env]["step"] < state.header[env]["steps"]
        if stepped[env]:
            rewards[env] = -transition(table, state, env, bits[env])
        else:
            bits[env, :] = False
