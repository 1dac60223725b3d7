"""Stepping, resetting and observing many episodes in one call."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.generator import Draws, Pool, begin
from cacheenv.kernels.jit import inner_kernel, kernel
from cacheenv.kernels.observation import observe
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.rng import draw
from cacheenv.kernels.state import State, outcome, settled_outcome, size_to_fit, transition

NEXT_STEP, SAME_STEP, DISABLED = range(3)


class Hidden(NamedTuple):
    """What the environments know and agents do not.

    Attributes:
        actual: ``(envs, contents, routers)``, or no contents where forecasts are always right.
        capacity: ``(envs, links)``, the empty links on which the actual demand is settled.
        streams: ``(envs, 2)``, the key of the unseeded episodes, and how many have begun.
    """

    actual: np.ndarray
    capacity: np.ndarray
    streams: np.ndarray


class Results(NamedTuple):
    """What a step gives.

    Attributes:
        observations: ``(envs, size)``, zeros beforehand.
        rewards, terminated: ``(envs,)``.
        stepped: ``(envs,)``, false where the step was a reset.
        outcomes: ``(3, envs)``: energy, gain and hit ratio, where an episode ended.
        last_observations: ``(envs, size)``, written where a same-step reset hides one.
    """

    observations: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray
    stepped: np.ndarray
    outcomes: np.ndarray
    last_observations: np.ndarray


@inner_kernel
def reset_one(
    how: Draws, pool: Pool, state: State, hidden: Hidden, env: int, key: int, entry: int
) -> None:
    """Begin an episode. A negative ``key`` stands for the environment's next unseeded one."""
    if key < 0:
        key = draw(hidden.streams[env, 0], hidden.streams[env, 1])
        entry = key % len(pool.settings)
        hidden.streams[env, 1] += 1
    begin(how, pool, key, entry, state, hidden.actual, env)
    for link in range(hidden.capacity.shape[1] if hidden.actual.shape[1] else 0):
        hidden.capacity[env, link] = pool.capacity[entry, link]


@kernel
def reset_some(
    how: Draws, pool: Pool, state: State, hidden: Hidden, starts: np.ndarray, out: np.ndarray
) -> None:
    """`reset_one` for each row (env, key, entry) of ``starts``, then observe every episode."""
    for row in range(len(starts)):
        reset_one(how, pool, state, hidden, starts[row, 0], starts[row, 1], starts[row, 2])
    for env in range(len(out)):
        observe(state, env, out[env])


@kernel
def step_range(
    table: PathTable,
    how: Draws,
    pool: Pool,
    state: State,
    hidden: Hidden,
    autoreset: int,
    bits: np.ndarray,
    results: Results,
    first: int,
    stop: int,
) -> None:
    """Step the environments ``first:stop``. ``bits`` keeps only the dropped ones."""
    for env in range(max(first, 0), stop):
        head = state.head[env]
        if head["step"] == head["steps"]:
            bits[env, :] = False
            reset_one(how, pool, state, hidden, env, -1, 0)
        else:
            results.stepped[env] = True
            results.rewards[env] = -transition(table, state, env, bits[env])
            if head["step"] == head["steps"]:
                _finish(table, state, hidden, results, env)
                if autoreset == SAME_STEP:
                    results.last_observations[env, :] = 0
                    observe(state, env, results.last_observations[env])
                    reset_one(how, pool, state, hidden, env, -1, 0)
        observe(state, env, results.observations[env])


@kernel
def mask_all(state: State, out: np.ndarray) -> None:
    """MaskablePPO's form of each mask: per node, whether 0 is allowed, then whether 1 is."""
    for env in range(len(out)):
        size = size_to_fit(state, env)
        for node in range(state.free_storage.shape[1]):
            out[env, 2 * node], out[env, 2 * node + 1] = True, state.free_storage[env, node] >= size


@inner_kernel
def _finish(table: PathTable, state: State, hidden: Hidden, results: Results, env: int) -> None:
    head = state.head[env]
    differs = False
    for content in range(min(head["contents"], hidden.actual.shape[1])):
        for router in range(hidden.actual.shape[2]):
            differs |= hidden.actual[env, content, router] != state.requests[env, content, router]
    if differs:
        figures = settled_outcome(table, state, env, hidden.actual[env], hidden.capacity[env])
    else:
        figures = outcome(state, env)
    for row, figure in enumerate(figures):
        results.outcomes[row, env] = figure
    results.rewards[env] -= figures[0] - head["energy_j"]
    results.terminated[env] = True
