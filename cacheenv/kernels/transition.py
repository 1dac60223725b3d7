"""One step of an episode: store the copies, route the content, and pay."""

import numpy as np

from cacheenv.kernels.costs import placement_j
from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.observation import count_beyond, observe
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import route, try_route
from cacheenv.kernels.settling import book
from cacheenv.kernels.state import CONTENT_OF_STEP, State, current


@inlined_kernel
def transition(table: PathTable, state: State, env: int, bits: np.ndarray) -> float:
    """Place the current content, and return its cost. ``bits`` keeps only the dropped ones."""
    header = state.header[env]
    content = current(state, env)
    size = state.size[env, content]
    copies = state.copies[env, content]
    free = state.free_storage[env]
    for node in range(unsigned(len(bits))):
        left = free[node] - size * bits.view(np.uint8)[node]
        # All ones where the copy does not fit. A comparison would become a mispredicted branch.
        dropped = left >> 63
        free[node] = left + (size & dropped)
        copies[node] = bits[node] & (dropped == 0)
        bits[node] = dropped != 0
    requests = state.requests[env, content]
    routed = route(table, state, env, content, requests, copies, state.free_capacity[env])
    header["step"] += 1
    if header["step"] + header["horizon"] < header["steps"]:
        count_beyond(
            state, env, state.order[env, CONTENT_OF_STEP, header["step"] + header["horizon"]], -1.0
        )
    return book(table, state, env, content, requests, routed, state.totals[env])


@kernel
def advance(table: PathTable, state: State, bits: np.ndarray, out: np.ndarray) -> tuple[float, int]:
    """A single episode's step: the cost, and the steps left or -1 if it had ended.

    The observation goes to ``out``, unless that is empty.
    """
    header = state.header[0]
    if header["step"] == header["steps"]:
        return 0.0, -1
    cost_j = transition(table, state, 0, bits)
    if len(out):
        observe(state, 0, out)
    return cost_j, header["steps"] - header["step"]


@kernel
def cost(table: PathTable, state: State, bits: np.ndarray) -> float:
    """What `advance` would cost, leaving the state as it is. ``bits`` loses the dropped ones."""
    content = current(state, 0)
    for node in range(len(bits)):
        bits[node] &= state.free_storage[0, node] >= state.size[0, content]
    return placement_j(state, 0, content, bits, try_route(table, state, 0, content, bits)[0])
