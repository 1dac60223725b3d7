"""One step of an episode: store a content's copies, route its requests, and add up the cost."""

import numpy as np

from cacheenv.kernels.costs import placement_j
from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.observation import observe, update_beyond
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import route, try_route
from cacheenv.kernels.settling import add_content
from cacheenv.kernels.state import CONTENT_OF_STEP, State, current

_SIGN_BIT = 63


@inlined_kernel
def transition(table: PathTable, state: State, env: int, bits: np.ndarray) -> float:
    """Place and route an episode's current content, and go on to its next step.

    Args:
        table: The candidate paths.
        state, env: The batch, and the index in it of an episode that has a step left.
        bits: ``(nodes,)``, the action: true for a copy. Afterwards it is true only where a copy
            was dropped because it did not fit.

    Returns:
        The content's cost by the forecast, in joules.
    """
    header = state.header[env]
    content = current(state, env)
    size = state.size[env, content]
    copies = state.copies[env, content]
    free = state.free_storage[env]
    for node in range(unsigned(len(bits))):
        left = free[node] - size * bits.view(np.uint8)[node]
        # All ones where the copy does not fit. A comparison would become a mispredicted branch.
        dropped = left >> _SIGN_BIT
        free[node] = left + (size & dropped)
        copies[node] = bits[node] & (dropped == 0)
        bits[node] = dropped != 0
    requests = state.requests[env, content]
    routed = route(table, state, env, content, requests, copies, state.free_capacity[env])
    header["step"] += 1
    last_shown = header["step"] + header["horizon"]
    if last_shown < header["steps"]:
        update_beyond(state, env, state.order[env, CONTENT_OF_STEP, last_shown], -1.0)
    return add_content(table, state, env, content, requests, routed, state.totals[env])


@kernel
def advance(table: PathTable, state: State, bits: np.ndarray, out: np.ndarray) -> tuple[float, int]:
    """Step episode 0 and observe it, in one call from Python.

    Args:
        table, state: The candidate paths, and the batch.
        bits: ``(nodes,)``, the action. Afterwards it is true only where a copy was dropped.
        out: Zeros, which get the next observation, or an empty array to skip that.

    Returns:
        The step's cost in joules, and the steps left. These are -1 if the episode had ended before.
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
    """The joules that the action ``bits`` would cost in episode 0, without taking the step.

    Copies that do not fit are removed from ``bits``.
    """
    content = current(state, 0)
    for node in range(len(bits)):
        bits[node] &= state.free_storage[0, node] >= state.size[0, content]
    weight, _ = try_route(table, state, 0, content, bits)
    return placement_j(state, 0, content, bits, weight)
