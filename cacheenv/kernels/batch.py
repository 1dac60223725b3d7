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
"""How many episodes are stepped together, so that they stay in the processor's cache."""


class Results(NamedTuple):
    """The arrays into which a step of a batch writes its results.

    Attributes:
        observations: ``(envs, observation size)``, zeros beforehand.
        rewards: ``(envs,)``, minus the cost in joules. Zeros beforehand.
        terminated: ``(envs,)``, true where the step ended an episode. False beforehand.
        stepped: ``(envs,)``, false where the episode had ended before, and was reset instead.
        outcomes: ``(envs, len(OUTCOME))``, the figures of the episodes that ended.
        last_observations: ``(envs, observation size)``, the final observation of each episode that
            ended and was reset in the same step.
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
    actual: ActualDemand,
    streams: np.ndarray,
    same_step_reset: bool,
    bits: np.ndarray,
    results: Results,
    first: int,
    stop: int,
) -> None:
    """Step, reset where needed, and observe a range of a batch's environments.

    Args:
        table: The candidate paths.
        pool: The instances from which new episodes begin.
        state, actual: The batch, and its actual demand.
        streams: ``(envs, 2)``, each one's STREAM_KEY and STREAM_EPISODES, to choose new episodes.
        same_step_reset: Whether an episode is reset by the step that ends it, or else by the next.
        bits: ``(envs, nodes)``, the actions. Afterwards it is true only where a copy was dropped.
        results: Gets the results.
        first, stop: The range of environments. Threads may step ranges that do not overlap.
    """
    # Three small loops are faster than one large one, as each keeps its arrays in registers.
    for start in range(first, stop, BLOCK):
        end = min(start + BLOCK, stop)
        transition_range(table, state, bits, results.rewards, results.stepped, start, end)
        for env in range(start, end):
            if state.header[env]["step"] < state.header[env]["steps"]:
                continue
            if results.stepped[env]:
                results.terminated[env] = True
                results.rewards[env] -= finish(table, state, actual, env, results.outcomes[env])
                if not same_step_reset:
                    continue
                results.last_observations[env, :] = 0
                observe_range(state, results.last_observations, env, env + 1)
            key = next_key(streams, env)
            begin(pool, key, key % len(pool.headers), state, actual, env)
        observe_range(state, results.observations, start, end)


@inlined_kernel
def transition_range(
    table: PathTable,
    state: State,
    bits: np.ndarray,
    rewards: np.ndarray,
    stepped: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Apply `transition` to each episode of a range that has a step left.

    Args:
        table, state: The candidate paths, and the batch.
        bits: ``(envs, nodes)``, the actions. Afterwards it is true only where a copy was dropped.
        rewards: ``(envs,)``, which gets minus the cost in joules of each step that is taken.
        stepped: ``(envs,)``, which gets whether the episode had a step left.
        first, stop: The range of environments.
    """
    for number in range(first, stop):
        env = number & INDEX
        stepped[env] = state.header[env]["step"] < state.header[env]["steps"]
        if stepped[env]:
            rewards[env] = -transition(table, state, env, bits[env])
        else:
            bits[env, :] = False
