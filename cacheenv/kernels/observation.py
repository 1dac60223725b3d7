"""The observation: one flat vector with every entry in [0, 1]."""

import numpy as np

from cacheenv.kernels.jit import allocating_kernel, inlined_kernel, inner_kernel, kernel
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.state import State, advance, flow_count, size_to_fit

DEFAULT_HORIZON = 4


def observation_parts(nodes: int, links: int, routers: int, horizon: int) -> dict[str, slice]:
    """Where each named part lies in the vector, in the order that `observe` writes them."""
    lengths = {
        "content": 2 + routers,
        "upcoming": horizon * (2 + routers),
        "beyond": 2 * routers + 2,
        "room": nodes,
        "free_storage": nodes,
        "free_bandwidth": links,
        "setting": 2,
    }
    stops = np.cumsum(list(lengths.values())).tolist()
    return {
        name: slice(stop - lengths[name], stop) for name, stop in zip(lengths, stops, strict=True)
    }


@allocating_kernel
def observation(state: State, env: int) -> np.ndarray:
    """An episode's observation, in a new array."""
    contents = (state.head[env]["horizon"] + 3) * (2 + state.requests.shape[2]) - 2
    resources = 2 * state.free_storage.shape[1] + state.free_bandwidth.shape[1]
    out = np.zeros(contents + resources + 2, np.float32)
    observe(state, env, out)
    return out


@inlined_kernel
def squash(amount: float, half: float) -> float:
    """Map [0, ∞) onto [0, 1), with ``half`` at 0.5."""
    value = np.float32(amount)
    return value / (value + np.float32(half))  # type: ignore[return-value]


@inner_kernel
def observe(state: State, env: int, out: np.ndarray) -> None:
    """Write an episode's observation to ``out``, which must hold zeros."""
    head = state.head[env]
    routers, nodes = state.requests.shape[2], state.free_storage.shape[1]
    storage, capacity = head["largest_storage"], head["largest_capacity"]
    shown = min(head["horizon"] + 1, head["steps"] - head["step"])
    for ahead in range(shown):
        content = state.order[env, 0, head["step"] + ahead]
        part = out[ahead * (2 + routers) :]
        part[0] = squash(state.size[env, content], storage / 8)
        part[1] = squash(state.bandwidth[env, content], capacity / 8)
        for router in range(routers):
            part[2 + router] = squash(flow_count(state, env, content, router), 1.0)

    part = out[(head["horizon"] + 1) * (2 + routers) :]
    if head["step"] + shown < head["steps"]:
        for row in range(routers + 1):
            half = capacity if row < routers else 10.0
            part[2 * row] = squash(max(state.beyond[env, row, 0], 0.0), storage)
            part[2 * row + 1] = squash(max(state.beyond[env, row, 1], 0.0), half)

    part = part[2 * routers + 2 :]
    size = size_to_fit(state, env)
    per_byte, per_bps = 1.0 / storage, 1.0 / capacity
    for node in range(nodes):
        part[node] = state.free_storage[env, node] >= size
        part[nodes + node] = state.free_storage[env, node] * per_byte
    part = part[2 * nodes :]
    links = state.free_bandwidth.shape[1]
    for link in range(links):
        part[link] = state.free_bandwidth[env, link] * per_bps
    part[links] = head["copy_j_per_byte"] / (head["copy_j_per_byte"] + 5 * head["hop_j_per_byte"])
    part[links + 1] = head["multicast"]


@kernel
def advance_and_observe(
    table: PathTable, state: State, bits: np.ndarray, out: np.ndarray
) -> tuple[float, int]:
    """A single environment's whole step: the energy, and the steps left or -1 if it had ended."""
    if state.head[0]["step"] == state.head[0]["steps"]:
        return 0.0, -1
    energy_j = advance(table, state, 0, bits)
    observe(state, 0, out)
    return energy_j, state.head[0]["steps"] - state.head[0]["step"]
