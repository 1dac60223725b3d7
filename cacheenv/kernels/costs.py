"""What copies and flows cost. Every reward, solution, agent and bound gets its joules here."""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.state import State, flow_count


@inlined_kernel
def joules(state: State, env: int, stored_bytes: float, byte_hops: float) -> float:
    """Equation (1), α·s·T for what is stored, plus equation (2), β·s·hops for what is sent."""
    header = state.header[env]
    return header["copy_j_per_byte"] * stored_bytes + header["hop_j_per_byte"] * byte_hops


@inlined_kernel
def content_j(state: State, env: int, content: int, copies: float, hops: float) -> float:
    """`joules` for some copies and hops of one content."""
    return state.size[env, content] * joules(state, env, copies, hops)


@inlined_kernel
def copy_j(state: State, env: int, content: int, node: int) -> float:
    """The price of a copy of a content at a node: keeping it, and fetching it unless held."""
    fetch_hops = state.header[env]["fetch_hops"] * _is_new(state, env, content, node)
    return content_j(state, env, content, 1.0, fetch_hops)


@inlined_kernel
def _is_new(state: State, env: int, content: int, node: int) -> bool:
    return state.held.shape[1] == 0 or not state.held[env, content, node]


@inlined_kernel
def flow_j(state: State, env: int, content: int, weight: float) -> float:
    """The price of a content's flows, given the sum of their weights."""
    return content_j(state, env, content, 0.0, weight)


@inlined_kernel
def path_weight(state: State, env: int, path: int) -> float:
    """The hops that a flow on a path is charged: its own, and more if it is late."""
    return state.weights[state.header[env]["weights_row"], unsigned(path)]


@inlined_kernel
def miss_weight(state: State, env: int, router: int) -> float:
    """The hops that a miss at a router is charged."""
    first = state.weights.shape[1] - state.requests.shape[2]
    return path_weight(state, env, unsigned(first) + unsigned(router))


@inlined_kernel
def count_copies(state: State, env: int, content: int, copies: np.ndarray) -> tuple[int, float]:
    """How many nodes a placement marks, and the hops of all its fetches."""
    count = 0
    for node in range(unsigned(len(copies))):
        count += copies[node]
    new = count
    for node in range(unsigned(len(copies) if state.held.shape[1] else 0)):
        new -= copies[node] and not _is_new(state, env, content, node)
    return count, state.header[env]["fetch_hops"] * new


@inlined_kernel
def placement_j(state: State, env: int, content: int, copies: np.ndarray, weight: float) -> float:
    """All that a content costs: `copy_j` for each of ``copies``, and `flow_j`."""
    count, fetch_hops = count_copies(state, env, content, copies)
    return content_j(state, env, content, count, weight + fetch_hops)


@inlined_kernel
def missed_j(state: State, env: int, content: int) -> float:
    """What a content costs without a copy."""
    weight = 0.0
    for router in range(state.requests.shape[2]):
        weight += flow_count(state, env, content, router) * miss_weight(state, env, router)
    return flow_j(state, env, content, weight)


@kernel
def fill_unit_costs(state: State, copies_j: np.ndarray, hops_j: np.ndarray) -> None:
    """Fill in `copy_j` for each content and node, and `flow_j` for one hop of each content."""
    for content in range(len(hops_j)):
        hops_j[content] = flow_j(state, 0, content, 1.0)
        for node in range(copies_j.shape[1]):
            copies_j[content, node] = copy_j(state, 0, content, node)


@kernel
def in_joules(state: State, stored_bytes: float, byte_hops: float) -> float:
    """`joules`, for Python to call."""
    return joules(state, 0, stored_bytes, byte_hops)
