"""The flat observation, a vector with every entry in [0, 1], and the action mask.

docs/environment.md describes each of the observation's parts.
"""

from itertools import accumulate

import numpy as np

from cacheenv.kernels.jit import INDEX, inlined_kernel, kernel, unsigned
from cacheenv.kernels.state import (
    BEYOND_BPS,
    BEYOND_BYTES,
    BEYOND_COUNT,
    CONTENT_OF_STEP,
    State,
    current,
    flows_for,
    size_to_fit,
)

DEFAULT_HORIZON = 4
"""How many of the next contents the observation shows one by one."""

# The amounts that `squash` maps to 0.5.
_HALF_SHARE = 1 / 8  # A size or a bandwidth, as a share of the largest storage or link capacity.
_HALF_FLOWS = 1.0
_HALF_CONTENTS = 10.0
_HALF_COPY_HOPS = 5
_HALF_FETCH_HOPS = 15.0
_HALF_SERVICE_FLOWS = 10.0
_HALF_REQUESTS = 2.0
_HALF_EPOCHS = 8.0


def observation_parts(
    nodes: int,
    links: int,
    routers: int,
    horizon: int,
    fetches: bool,
    delays: bool,
    service: bool,
    window: int,
) -> dict[str, slice]:
    """The slice of the observation that each named part takes, in the order that they are written.

    Args:
        nodes, links, routers: How many of each the network has.
        horizon: How many of the next contents are shown one by one.
        fetches, delays, service: Whether there are fetches, a delay limit, and service rates.
        window: How many past epochs a timeline shows, or 0 for a single epoch.
    """
    lengths = {
        "content": 2 + routers,
        "upcoming": horizon * (2 + routers),
        "beyond": 2 * routers + 2,
        "room": nodes,
        "free_storage": nodes,
        "free_bandwidth": links,
        "setting": 2,
    }
    if fetches:
        lengths |= {"held": nodes, "fetch": 1}
    if delays:
        lengths["delays"] = links + routers + 1
    if service:
        lengths["free_service"] = nodes
    if window:
        lengths |= {"history": window * routers, "epochs_left": 1}
    stops = accumulate(lengths.values())
    return {
        name: slice(stop - lengths[name], stop) for name, stop in zip(lengths, stops, strict=True)
    }


@inlined_kernel
def squash(amount: float, half: float) -> float:
    """Map an amount in [0, ∞) onto [0, 1) as amount / (amount + half), in single precision."""
    value = np.float32(amount)
    return value / (value + np.float32(half))  # type: ignore[return-value]


@inlined_kernel
def write_content_features(state: State, env: int) -> None:
    """Fill `State.content_features`: each step's size, bandwidth and flows per router, squashed."""
    header = state.header[env]
    features = state.content_features[env]
    at = 0
    storage = header["largest_storage"]
    capacity = header["largest_capacity"]
    for step in range(unsigned(header["steps"])):
        content = unsigned(state.order[env, CONTENT_OF_STEP, step])
        features[unsigned(at)] = squash(state.size[env][content], storage * _HALF_SHARE)
        features[unsigned(at + 1)] = squash(state.bandwidth[env][content], capacity * _HALF_SHARE)
        at += 2
        for requests in state.requests[env][content]:
            features[unsigned(at)] = squash(flows_for(state, env, requests), _HALF_FLOWS)
            at += 1


@inlined_kernel
def observe(state: State, env: int, out: np.ndarray) -> None:
    """Write an episode's observation to ``out``, which must hold zeros."""
    header = state.header[env]
    step = header["step"]
    steps = header["steps"]
    horizon = header["horizon"]
    routers = state.requests.shape[2]
    nodes = state.free_storage.shape[1]
    links = header["links"]
    storage = header["largest_storage"]
    capacity = header["largest_capacity"]

    # The parts "content" and "upcoming".
    features = state.content_features[env]
    first = unsigned(step * (2 + routers))
    for entry in range(unsigned(min(horizon + 1, steps - step) * (2 + routers))):
        out[entry] = features[first + entry]

    # The part "beyond", which stays zero if no content is past the horizon.
    at = (horizon + 1) * (2 + routers)
    beyond = state.beyond[env]
    for row in range(routers + 1 if step + horizon + 1 < steps else 0):
        half = capacity if row < routers else _HALF_CONTENTS
        out[unsigned(at + 2 * row)] = squash(max(beyond[unsigned(row), BEYOND_BYTES], 0.0), storage)
        out[unsigned(at + 2 * row + 1)] = squash(max(beyond[unsigned(row), BEYOND_BPS], 0.0), half)

    # The parts "room", "free_storage" and "free_bandwidth".
    at += 2 * routers + 2
    size = size_to_fit(state, env)
    per_byte = 1.0 / storage
    per_bps = 1.0 / capacity
    for free in state.free_storage[env]:
        out[unsigned(at)] = free >= size
        out[unsigned(at + nodes)] = free * per_byte
        at += 1
    at += nodes
    free_capacity = state.free_capacity[env]
    for link in range(unsigned(links)):
        out[unsigned(at) + link] = free_capacity[link] * per_bps

    # The part "setting".
    at += links
    copy_j = header["copy_j_per_byte"]
    hop_j = header["hop_j_per_byte"]
    out[unsigned(at)] = copy_j / (copy_j + _HALF_COPY_HOPS * hop_j)
    out[unsigned(at + 1)] = header["multicast"]
    if at + 2 < len(out):
        _observe_additions(state, env, out, at + 2)


@inlined_kernel
def _observe_additions(state: State, env: int, out: np.ndarray, at: int) -> None:
    """Write the parts for fetches, a delay limit and service rates, from ``out[at]`` on."""
    header = state.header[env]
    nodes = state.free_storage.shape[1]
    if header["shows_held"]:
        for node in range(nodes if state.held.shape[1] and header["step"] < header["steps"] else 0):
            out[unsigned(at + node)] = state.held[env, current(state, env), node]
        out[unsigned(at + nodes)] = squash(header["fetch_hops"], _HALF_FETCH_HOPS)
        at += nodes + 1
    for delay in state.delays[header["weights_row"]]:
        out[unsigned(at)] = delay
        at += 1
    for server in range(unsigned(header["links"]), unsigned(state.free_capacity.shape[1])):
        out[unsigned(at)] = squash(state.free_capacity[env, server], _HALF_SERVICE_FLOWS)
        at += 1


@kernel
def observe_history(recent: np.ndarray, newest: int, epochs_left: int, out: np.ndarray) -> None:
    """Write a timeline's parts "history" and "epochs_left", which end the observation.

    Args:
        recent: ``(window, routers)``, a ring buffer of one content's requests in the last epochs.
        newest: The row of the latest of those epochs.
        epochs_left: How many are left to play, the present one included.
        out: The observation, or its end.
    """
    at = unsigned(len(out) - 1 - recent.size)
    for age in range(len(recent)):
        row = unsigned(newest - age + len(recent) * (age > newest))
        for router in range(unsigned(recent.shape[1])):
            out[at + router] = squash(recent[row, router], _HALF_REQUESTS)
        at += unsigned(recent.shape[1])
    out[at] = squash(epochs_left, _HALF_EPOCHS)


@kernel
def observe_range(state: State, out: np.ndarray, first: int, stop: int) -> None:
    """Write the observations of the episodes ``first:stop``, each into its row of zeros."""
    for env in range(first, stop):
        observe(state, env & INDEX, out[env & INDEX])


@inlined_kernel
def update_beyond(state: State, env: int, content: int, sign: float) -> None:
    """Add a content to the summary `State.beyond` with a ``sign`` of 1, or remove it with -1."""
    content &= INDEX
    size = sign * state.size[env, content]
    bandwidth = sign * state.bandwidth[env, content]
    routers = state.requests.shape[2]
    beyond = state.beyond[env]
    router = unsigned(0)
    multicast = state.header[env]["multicast"]
    for requests in state.requests[env][content]:
        requested = min(requests, 1)
        beyond[router, BEYOND_BYTES] += size * requested
        beyond[router, BEYOND_BPS] += bandwidth * (requested if multicast else requests)
        router += unsigned(1)
    state.beyond[env, routers, BEYOND_BYTES] += size
    state.beyond[env, routers, BEYOND_COUNT] += sign


@kernel
def mask_all(state: State, out: np.ndarray) -> None:
    """Write the action masks in MaskablePPO's form: per node, whether 0 and 1 are each allowed."""
    for env in range(len(out)):
        size = size_to_fit(state, env)
        for node in range(state.free_storage.shape[1]):
            out[env, 2 * node] = True
            out[env, 2 * node + 1] = state.free_storage[env, node] >= size
