"""Beginning an episode, from a pool of instances or from drawn demand."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.drawing import Draws, draw_demand
from cacheenv.kernels.jit import INDEX, inlined_kernel, kernel, unsigned
from cacheenv.kernels.observation import count_beyond, describe_contents
from cacheenv.kernels.ordering import most_requested_first
from cacheenv.kernels.rng import draw
from cacheenv.kernels.settling import ActualDemand, clear
from cacheenv.kernels.state import State


class InstancePool(NamedTuple):
    """Instances on one network, packed. The demand of one that has no contents is drawn.

    Attributes:
        heads: ``(instances,)`` records of HEAD.
        storage: ``(instances, nodes)``.
        capacity: ``(instances, capacities)``.
        weights, delays: As in the state.
        first: ``(instances,)``, where each instance begins in the following arrays.
        size, bandwidth: ``(contents of all,)``.
        requests: ``(contents of all, routers)``.
        actual: The same shape, or no rows where every forecast is right.
        held: ``(contents of all, nodes)``, or no rows where nothing is held.
        draws: How to draw demand.
    """

    heads: np.ndarray
    storage: np.ndarray
    capacity: np.ndarray
    weights: np.ndarray
    delays: np.ndarray
    first: np.ndarray
    size: np.ndarray
    bandwidth: np.ndarray
    requests: np.ndarray
    actual: np.ndarray
    held: np.ndarray
    draws: Draws


@kernel
def next_key(streams: np.ndarray, env: int) -> int:
    """The key of an environment's next unseeded episode. A stream is its own key and a count."""
    streams[env, 1] += 1
    return draw(streams[env, 0], streams[env, 1] - 1)


@kernel
def begin(
    pool: InstancePool, key: int, entry: int, state: State, truth: ActualDemand, env: int
) -> None:
    """Start an episode with a pool's ``entry``. ``key`` draws its demand if it has none."""
    env = env & INDEX
    entry = entry & INDEX
    empty_network(pool, entry, state, truth, env)
    head = state.head[env]
    if head["contents"]:
        _copy_demand(pool, pool.first[entry], state, truth.requests[env], env)
    else:
        head["contents"] = len(pool.draws.cumulative)
        size = state.size[env]
        bandwidth = state.bandwidth[env]
        draw_demand(pool.draws, key, size, bandwidth, state.requests[env], truth.requests[env])
    for content in range(min(head["contents"], state.held.shape[1])):
        for node in range(state.held.shape[2]):
            row = pool.first[entry] + content
            state.held[env, content, node] = len(pool.held) > 0 and pool.held[row, node]
    line_up(state, env)


@inlined_kernel
def empty_network(
    pool: InstancePool, entry: int, state: State, truth: ActualDemand, env: int
) -> None:
    """Take the prices and the whole room of a pool's ``entry``."""
    horizon = state.head[env]["horizon"]
    state.head[env] = pool.heads[entry]
    state.head[env]["horizon"] = horizon
    clear(state.totals[env])
    for node in range(pool.storage.shape[1]):
        state.free_storage[env, node] = pool.storage[entry, node]
    for at in range(pool.capacity.shape[1]):
        state.free_capacity[env, at] = truth.free_capacity[env, at] = pool.capacity[entry, at]


@inlined_kernel
def line_up(state: State, env: int) -> None:
    """Put the requested contents in order, with no copy placed yet."""
    head = state.head[env]
    requests = state.requests[env, : head["contents"]]
    head["steps"] = most_requested_first(requests, state.order[env, 1], state.order[env, 0])
    copies = state.copies[env].reshape(-1)
    for at in range(unsigned(head["contents"] * state.copies.shape[2])):
        copies[at] = False
    describe_contents(state, env)
    for row in range(state.beyond.shape[1]):
        state.beyond[env, row, 0] = state.beyond[env, row, 1] = 0.0
    for step in range(head["horizon"] + 1, head["steps"]):
        count_beyond(state, env, state.order[env, 0, step], 1.0)


@inlined_kernel
def _copy_demand(
    pool: InstancePool, first: int, state: State, actual: np.ndarray, env: int
) -> None:
    served = pool.actual if len(pool.actual) else pool.requests
    for content in range(state.head[env]["contents"]):
        state.size[env, content] = pool.size[first + content]
        state.bandwidth[env, content] = pool.bandwidth[first + content]
        for router in range(pool.requests.shape[1]):
            state.requests[env, content, router] = pool.requests[first + content, router]
            if len(actual):
                actual[content, router] = served[first + content, router]
