"""Beginning an episode, from a pool of instances or from drawn demand."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.drawing import DemandDistribution, draw_demand
from cacheenv.kernels.jit import INDEX, inlined_kernel, kernel, unsigned
from cacheenv.kernels.observation import count_beyond, describe_contents
from cacheenv.kernels.ordering import most_requested_first
from cacheenv.kernels.rng import draw
from cacheenv.kernels.settling import ActualDemand, clear
from cacheenv.kernels.state import CONTENT_OF_STEP, REQUESTS_OF_CONTENT, State

# The columns of ``streams``, which has a row for each environment.
STREAM_KEY = 0  # The key of the random stream that chooses its unseeded episodes.
STREAM_EPISODES = 1  # How many of those episodes have begun.


class InstancePool(NamedTuple):
    """Instances on one network, packed. The demand of one that has no contents is drawn.

    Attributes:
        headers: ``(instances,)`` records of HEADER.
        storage: ``(instances, nodes)``.
        capacity: ``(instances, capacities)``.
        weights, delays: As in the state.
        first: ``(instances,)``, where each instance begins in the following arrays.
        size, bandwidth: ``(contents of all,)``.
        requests: ``(contents of all, routers)``.
        actual: The same shape, or no rows where every forecast is right.
        held: ``(contents of all, nodes)``, or no rows where nothing is held.
        distribution: How to draw demand.
    """

    headers: np.ndarray
    storage: np.ndarray
    capacity: np.ndarray
    weights: np.ndarray
    delays: np.ndarray
    first: np.ndarray
    size: np.ndarray
    bandwidth: np.ndarray
    requests: np.ndarray
    actual_requests: np.ndarray
    held: np.ndarray
    distribution: DemandDistribution


@kernel
def next_key(streams: np.ndarray, env: int) -> int:
    """The key of an environment's next unseeded episode. A stream is its own key and a count."""
    streams[env, STREAM_EPISODES] += 1
    return draw(streams[env, STREAM_KEY], streams[env, STREAM_EPISODES] - 1)


@kernel
def begin(
    pool: InstancePool, key: int, entry: int, state: State, truth: ActualDemand, env: int
) -> None:
    """Start an episode with a pool's ``entry``. ``key`` draws its demand if it has none."""
    env = env & INDEX
    entry = entry & INDEX
    empty_network(pool, entry, state, truth, env)
    header = state.header[env]
    if header["contents"]:
        _copy_demand(pool, pool.first[entry], state, truth.requests[env], env)
    else:
        header["contents"] = len(pool.distribution.cumulative)
        size = state.size[env]
        bandwidth = state.bandwidth[env]
        draw_demand(
            pool.distribution, key, size, bandwidth, state.requests[env], truth.requests[env]
        )
    for content in range(min(header["contents"], state.held.shape[1])):
        for node in range(state.held.shape[2]):
            row = pool.first[entry] + content
            state.held[env, content, node] = len(pool.held) > 0 and pool.held[row, node]
    line_up(state, env)


@inlined_kernel
def empty_network(
    pool: InstancePool, entry: int, state: State, truth: ActualDemand, env: int
) -> None:
    """Take the prices and the whole room of a pool's ``entry``."""
    horizon = state.header[env]["horizon"]
    state.header[env] = pool.headers[entry]
    state.header[env]["horizon"] = horizon
    clear(state.totals[env])
    for node in range(pool.storage.shape[1]):
        state.free_storage[env, node] = pool.storage[entry, node]
    for at in range(pool.capacity.shape[1]):
        state.free_capacity[env, at] = truth.free_capacity[env, at] = pool.capacity[entry, at]


@inlined_kernel
def line_up(state: State, env: int) -> None:
    """Put the requested contents in order, with no copy placed yet."""
    header = state.header[env]
    requests = state.requests[env, : header["contents"]]
    header["steps"] = most_requested_first(
        requests, state.order[env, REQUESTS_OF_CONTENT], state.order[env, CONTENT_OF_STEP]
    )
    copies = state.copies[env].reshape(-1)
    for at in range(unsigned(header["contents"] * state.copies.shape[2])):
        copies[at] = False
    describe_contents(state, env)
    for row in range(state.beyond.shape[1]):
        state.beyond[env, row, 0] = state.beyond[env, row, 1] = 0.0
    for step in range(header["horizon"] + 1, header["steps"]):
        count_beyond(state, env, state.order[env, CONTENT_OF_STEP, step], 1.0)


@inlined_kernel
def _copy_demand(
    pool: InstancePool, first: int, state: State, actual: np.ndarray, env: int
) -> None:
    served = pool.actual_requests if len(pool.actual_requests) else pool.requests
    for content in range(state.header[env]["contents"]):
        state.size[env, content] = pool.size[first + content]
        state.bandwidth[env, content] = pool.bandwidth[first + content]
        for router in range(pool.requests.shape[1]):
            state.requests[env, content, router] = pool.requests[first + content, router]
            if len(actual):
                actual[content, router] = served[first + content, router]
