"""Beginning an episode, from a pool of instances or from drawn demand."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.drawing import DemandDistribution, draw_demand
from cacheenv.kernels.jit import INDEX, inlined_kernel, kernel, unsigned
from cacheenv.kernels.observation import update_beyond, write_content_features
from cacheenv.kernels.ordering import most_requested_first
from cacheenv.kernels.rng import draw
from cacheenv.kernels.settling import ActualDemand, clear_totals
from cacheenv.kernels.state import (
    BEYOND_BPS,
    BEYOND_BYTES,
    CONTENT_OF_STEP,
    REQUESTS_OF_CONTENT,
    State,
)

# The columns of ``streams``, which has a row for each environment.
STREAM_KEY = 0  # The key of the random stream that chooses its unseeded episodes.
STREAM_EPISODES = 1  # How many of those episodes have begun.


class InstancePool(NamedTuple):
    """The instances from which episodes begin, as arrays. They all have the same candidate paths.

    An instance whose header has no contents stands for demand that is drawn anew for each episode.

    Attributes:
        headers: ``(instances,)`` records of HEADER.
        storage: ``(instances, nodes)``, the paper's w_e, in bytes.
        capacity: ``(instances, capacities)``, each link's c_l in bit/s, then any service rates.
        weights, delays: The arrays of those names in `State`, which shares them.
        first: ``(instances,)``, where each instance's contents begin in the following arrays.
        size, bandwidth: ``(contents of all,)``, in bytes and bit/s.
        requests: ``(contents of all, routers)``, the forecast.
        actual_requests: The same shape, or no rows where every forecast is right.
        held: ``(contents of all, nodes)``, or no rows where nothing is held.
        distribution: What the demand is drawn from, for an instance without contents.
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
    """Count one more unseeded episode in an environment's row of ``streams``, and draw its key."""
    streams[env, STREAM_EPISODES] += 1
    return draw(streams[env, STREAM_KEY], streams[env, STREAM_EPISODES] - 1)


@kernel
def begin(
    pool: InstancePool, key: int, entry: int, state: State, actual: ActualDemand, env: int
) -> None:
    """Begin an episode of one of a pool's instances.

    Args:
        pool, entry: The instances, and the index of the one to play.
        key: The key of the random stream that draws its demand, if it has none of its own.
        state, actual: The batch and its actual demand, whose row ``env`` is overwritten.
        env: The episode's index in the batch.
    """
    env = env & INDEX
    entry = entry & INDEX
    reset_network(pool, entry, state, actual, env)
    header = state.header[env]
    if header["contents"]:
        _copy_demand(pool, pool.first[entry], state, actual.requests[env], env)
    else:
        header["contents"] = len(pool.distribution.cumulative)
        size = state.size[env]
        bandwidth = state.bandwidth[env]
        draw_demand(
            pool.distribution, key, size, bandwidth, state.requests[env], actual.requests[env]
        )
    for content in range(min(header["contents"], state.held.shape[1])):
        for node in range(state.held.shape[2]):
            row = pool.first[entry] + content
            state.held[env, content, node] = len(pool.held) > 0 and pool.held[row, node]
    prepare_steps(state, env)


@inlined_kernel
def reset_network(
    pool: InstancePool, entry: int, state: State, actual: ActualDemand, env: int
) -> None:
    """Give an episode an instance's header, with empty caches, idle links and totals of zero.

    Args:
        pool, entry: The instances, and the index of one.
        state, actual: The batch and its actual demand, whose row ``env`` is overwritten.
        env: The episode's index in the batch.
    """
    horizon = state.header[env]["horizon"]
    state.header[env] = pool.headers[entry]
    state.header[env]["horizon"] = horizon
    clear_totals(state.totals[env])
    for node in range(pool.storage.shape[1]):
        state.free_storage[env, node] = pool.storage[entry, node]
    for at in range(pool.capacity.shape[1]):
        state.free_capacity[env, at] = actual.free_capacity[env, at] = pool.capacity[entry, at]


@inlined_kernel
def prepare_steps(state: State, env: int) -> None:
    """Order an episode's contents into steps, remove all copies, and prepare the observation."""
    header = state.header[env]
    requests = state.requests[env, : header["contents"]]
    header["steps"] = most_requested_first(
        requests, state.order[env, REQUESTS_OF_CONTENT], state.order[env, CONTENT_OF_STEP]
    )
    copies = state.copies[env].reshape(-1)
    for at in range(unsigned(header["contents"] * state.copies.shape[2])):
        copies[at] = False
    write_content_features(state, env)
    for row in range(state.beyond.shape[1]):
        state.beyond[env, row, BEYOND_BYTES] = state.beyond[env, row, BEYOND_BPS] = 0.0
    for step in range(header["horizon"] + 1, header["steps"]):
        update_beyond(state, env, state.order[env, CONTENT_OF_STEP, step], 1.0)


@inlined_kernel
def _copy_demand(
    pool: InstancePool, first: int, state: State, actual_requests: np.ndarray, env: int
) -> None:
    """Copy an instance's contents and requests from a pool into an episode.

    Args:
        pool, first: The instances, and the row at which this one's contents begin.
        state, env: The batch, and the episode's index in it.
        actual_requests: ``(contents, routers)``, which gets those, or no rows to leave them out.
    """
    source = pool.actual_requests if len(pool.actual_requests) else pool.requests
    for content in range(state.header[env]["contents"]):
        state.size[env, content] = pool.size[first + content]
        state.bandwidth[env, content] = pool.bandwidth[first + content]
        for router in range(pool.requests.shape[1]):
            state.requests[env, content, router] = pool.requests[first + content, router]
            if len(actual_requests):
                actual_requests[content, router] = source[first + content, router]
