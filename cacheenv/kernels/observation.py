"""The observation: one flat vector with every entry in [0, 1], and the action mask."""

from itertools import accumulate

import numpy as np

from cacheenv.kernels.jit import INDEX, inlined_kernel, kernel, unsigned
from cacheenv.kernels.state import CONTENT_OF_STEP, State, current, flows_for, size_to_fit

DEFAULT_HORIZON = 4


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
    """Where each named part lies in the vector, in the order that `observe` writes them."""
    lengths = {
        "content": 2 + routers,
        "upcoming": horizon * (2 + routers),
        "beyond": 2 * routers + 2,
        "room": nodes,
        "free_storage": nodes,
        "free_bandwidth": links,
        "setting": 2,
        **({"held": nodes, "fetch": 1} if fetches else {}),
        **({"delays": links + routers + 1} if delays else {}),
        **({"free_service": nodes} if service else {}),
        **({"history": window * routers, "epochs_left": 1} if window else {}),
    }
    stops = accumulate(lengths.values())
    return {
        name: slice(stop - lengths[name], stop) for name, stop in zip(lengths, stops, strict=True)
    }


@inlined_kernel
def squash(amount: float, half: float) -> float:
    """Map [0, ∞) onto [0, 1), with ``half`` at 0.5."""
    value = np.float32(amount)
    return value / (value + np.float32(half))  # type: ignore[return-value]


@inlined_kernel
def describe_contents(state: State, env: int) -> None:
    """Work out once what the observation shows of each content, in the order of the steps."""
    header = state.header[env]
    shown = state.content_features[env]
    at = 0
    storage = header["largest_storage"]
    capacity = header["largest_capacity"]
    for step in range(unsigned(header["steps"])):
        content = unsigned(state.order[env, CONTENT_OF_STEP, step])
        shown[unsigned(at)] = squash(state.size[env][content], storage / 8)
        shown[unsigned(at + 1)] = squash(state.bandwidth[env][content], capacity / 8)
        at += 2
        for requests in state.requests[env][content]:
            shown[unsigned(at)] = squash(flows_for(state, env, requests), 1.0)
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
    shown = state.content_features[env]
    first = unsigned(step * (2 + routers))
    for entry in range(unsigned(min(horizon + 1, steps - step) * (2 + routers))):
        out[entry] = shown[first + entry]

    at = (horizon + 1) * (2 + routers)
    beyond = state.beyond[env]
    for row in range(routers + 1 if step + horizon + 1 < steps else 0):
        half = capacity if row < routers else 10.0
        out[unsigned(at + 2 * row)] = squash(max(beyond[unsigned(row), 0], 0.0), storage)
        out[unsigned(at + 2 * row + 1)] = squash(max(beyond[unsigned(row), 1], 0.0), half)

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
    at += links
    copy_j = header["copy_j_per_byte"]
    hop_j = header["hop_j_per_byte"]
    out[unsigned(at)] = copy_j / (copy_j + 5 * hop_j)
    out[unsigned(at + 1)] = header["multicast"]
    if at + 2 < len(out):
        _observe_additions(state, env, out, at + 2)


@inlined_kernel
def _observe_additions(state: State, env: int, out: np.ndarray, at: int) -> None:
    header = state.header[env]
    nodes = state.free_storage.shape[1]
    if header["shows_held"]:
        for node in range(nodes if state.held.shape[1] and header["step"] < header["steps"] else 0):
            out[unsigned(at + node)] = state.held[env, current(state, env), node]
        out[unsigned(at + nodes)] = squash(header["fetch_hops"], 15.0)
        at += nodes + 1
    for delay in state.delays[header["weights_row"]]:
        out[unsigned(at)] = delay
        at += 1
    for server in range(unsigned(header["links"]), unsigned(state.free_capacity.shape[1])):
        out[unsigned(at)] = squash(state.free_capacity[env, server], 10.0)
        at += 1


@kernel
def observe_history(recent: np.ndarray, newest: int, epochs_left: int, out: np.ndarray) -> None:
    """Write a timeline's parts, which end ``out``.

    ``recent`` is one content's ``(window, routers)`` requests, in a ring that ends at ``newest``.
    """
    at = unsigned(len(out) - 1 - recent.size)
    for age in range(len(recent)):
        row = unsigned(newest - age + len(recent) * (age > newest))
        for router in range(unsigned(recent.shape[1])):
            out[at + router] = squash(recent[row, router], 2.0)
        at += unsigned(recent.shape[1])
    out[at] = squash(epochs_left, 8.0)


@kernel
def observe_range(state: State, out: np.ndarray, first: int, stop: int) -> None:
    """`observe` the environments ``first:stop``, each into its row of ``out``."""
    for env in range(first, stop):
        observe(state, env & INDEX, out[env & INDEX])


@inlined_kernel
def count_beyond(state: State, env: int, content: int, sign: float) -> None:
    """Add a content to the summary of those past the horizon, or with a sign of -1 remove it."""
    content &= INDEX
    size = sign * state.size[env, content]
    bandwidth = sign * state.bandwidth[env, content]
    routers = state.requests.shape[2]
    beyond = state.beyond[env]
    router = unsigned(0)
    multicast = state.header[env]["multicast"]
    for requests in state.requests[env][content]:
        asked = min(requests, 1)
        beyond[router, 0] += size * asked
        beyond[router, 1] += bandwidth * (asked if multicast else requests)
        router += unsigned(1)
    state.beyond[env, routers, 0] += size
    state.beyond[env, routers, 1] += sign


@kernel
def mask_all(state: State, out: np.ndarray) -> None:
    """MaskablePPO's form of each mask: per node, whether 0 is allowed, then whether 1 is."""
    for env in range(len(out)):
        size = size_to_fit(state, env)
        for node in range(state.free_storage.shape[1]):
            out[env, 2 * node] = True
            out[env, 2 * node + 1] = state.free_storage[env, node] >= size
