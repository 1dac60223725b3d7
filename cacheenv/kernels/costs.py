"""The cost of copies and flows, from which every reward, solution and bound gets its joules.

A cost is the energy of equations (1) and (2), plus that of fetches and any charge for late flows.
"""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.state import State, flow_count


@inlined_kernel
def joules(state: State, env: int, stored_bytes: float, byte_hops: float) -> float:
    """The energy of storing and sending: α·s·T of equation (1), plus β·s·hops of equation (2)."""
    header = state.header[env]
    return header["copy_j_per_byte"] * stored_bytes + header["hop_j_per_byte"] * byte_hops


@inlined_kernel
def content_j(state: State, env: int, content: int, copies: float, hops: float) -> float:
    """The joules of storing some copies of one content, and of sending it over some hops.

    Args:
        state, env: The batch, and the episode's index in it.
        content: The content's index.
        copies: How many copies are stored for the epoch.
        hops: The hops that it is sent, summed over flows and fetches.
    """
    return state.size[env, content] * joules(state, env, copies, hops)


@inlined_kernel
def copy_j(state: State, env: int, content: int, node: int) -> float:
    """The joules of a content's copy at a node: storing it, and fetching it unless it is held."""
    fetch_hops = state.header[env]["fetch_hops"] * _needs_fetch(state, env, content, node)
    return content_j(state, env, content, 1.0, fetch_hops)


@inlined_kernel
def _needs_fetch(state: State, env: int, content: int, node: int) -> bool:
    """Whether a copy at the node has to be fetched, since the content is not held there."""
    return state.held.shape[1] == 0 or not state.held[env, content, node]


@inlined_kernel
def flow_j(state: State, env: int, content: int, weight: float) -> float:
    """The joules of a content's flows, given the sum of the hops that they are charged."""
    return content_j(state, env, content, 0.0, weight)


@inlined_kernel
def path_weight(state: State, env: int, path: int) -> float:
    """The hops that a flow on a path is charged: N_aep, and more if the path is late."""
    return state.weights[state.header[env]["weights_row"], unsigned(path)]


@inlined_kernel
def miss_weight(state: State, env: int, router: int) -> float:
    """The hops that a miss at a router is charged: those to the origin, and more if it is late."""
    paths = state.weights.shape[1] - state.requests.shape[2]
    return path_weight(state, env, unsigned(paths) + unsigned(router))


@inlined_kernel
def count_copies(state: State, env: int, content: int, copies: np.ndarray) -> tuple[int, float]:
    """The number of copies in a ``(nodes,)`` mask, and the hops of fetching those not held."""
    count = 0
    for node in range(unsigned(len(copies))):
        count += copies[node]
    fetches = count
    for node in range(unsigned(len(copies) if state.held.shape[1] else 0)):
        fetches -= copies[node] and not _needs_fetch(state, env, content, node)
    return count, state.header[env]["fetch_hops"] * fetches


@inlined_kernel
def placement_j(state: State, env: int, content: int, copies: np.ndarray, weight: float) -> float:
    """The whole cost of a content in joules: `copy_j` for each copy, and `flow_j` for its flows.

    Args:
        state, env: The batch, and the episode's index in it.
        content: The content's index.
        copies: ``(nodes,)``, true where it has a copy.
        weight: The hops that its flows are charged, as `route` returns them.
    """
    count, fetch_hops = count_copies(state, env, content, copies)
    return content_j(state, env, content, count, weight + fetch_hops)


@inlined_kernel
def missed_j(state: State, env: int, content: int) -> float:
    """The joules that a content costs without any copy, when all its flows miss."""
    weight = 0.0
    for router in range(state.requests.shape[2]):
        weight += flow_count(state, env, content, router) * miss_weight(state, env, router)
    return flow_j(state, env, content, weight)


@kernel
def fill_unit_costs(state: State, copies_j: np.ndarray, hops_j: np.ndarray) -> None:
    """Write the joules of one copy and of one hop, for each content of episode 0.

    Args:
        state: The batch.
        copies_j: ``(contents, nodes)``, which gets `copy_j`.
        hops_j: ``(contents,)``, which gets `flow_j` for one hop.
    """
    for content in range(len(hops_j)):
        hops_j[content] = flow_j(state, 0, content, 1.0)
        for node in range(copies_j.shape[1]):
            copies_j[content, node] = copy_j(state, 0, content, node)


@kernel
def in_joules(state: State, stored_bytes: float, byte_hops: float) -> float:
    """The energy of storing and sending in episode 0. Unlike `joules`, Python can call it."""
    return joules(state, 0, stored_bytes, byte_hops)
