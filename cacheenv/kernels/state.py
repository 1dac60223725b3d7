"""The state of a batch of episodes. A single episode is a batch of one."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, unsigned

HEADER = np.dtype(
    [
        ("step", np.int64),
        ("steps", np.int64),
        ("contents", np.int64),  # How many rows of the content arrays are in use.
        ("horizon", np.int64),
        ("multicast", np.bool_),
        ("copy_j_per_byte", np.float64),
        ("hop_j_per_byte", np.float64),
        ("fetch_hops", np.float64),
        ("weights_row", np.uint64),  # The episode's row of the weights and of the delays.
        ("shows_held", np.bool_),
        ("links", np.int64),
        ("largest_storage", np.float64),
        ("largest_capacity", np.float64),
    ],
    align=True,
)

TOTALS = np.dtype(
    [
        ("stored_bytes", np.float64),
        ("fetched_byte_hops", np.float64),
        ("sent_byte_hops", np.float64),
        ("late_byte_hops", np.float64),
        ("uncached_byte_hops", np.float64),  # What would be sent without any copy.
        ("requests", np.int64),
        ("hits", np.int64),
    ],
    align=True,
)

# The two rows of `State.order`.
CONTENT_OF_STEP = 0
REQUESTS_OF_CONTENT = 1

# The columns of `State.path_flows`.
PATH = 0
FLOWS = 1

# The columns of `State.beyond`. Its last row has a count where the others have bit/s.
BEYOND_BYTES = 0
BEYOND_BPS = 1
BEYOND_COUNT = 1


class State(NamedTuple):
    """Everything that an agent may know. The actual demand is kept elsewhere.

    Attributes:
        header: ``(envs,)`` records of HEADER.
        totals: ``(envs,)`` records of TOTALS, over the steps so far.
        size: ``(envs, contents)``, in bytes.
        bandwidth: ``(envs, contents)``, in bit/s.
        requests: ``(envs, contents, routers)``, the forecast.
        held: ``(envs, contents, nodes)``, or no contents where nothing is ever held.
        weights: Rows of the hops that a flow is charged on each path, then for each router's miss.
        delays: Rows of the observation's part of that name, which is empty without a limit.
        order: ``(envs, 2, contents)``: the content of each step, and each content's requests.
        free_storage: ``(envs, nodes)``, in bytes.
        free_capacity: ``(envs, capacities)``, what flows take from: each link's bit/s, and then,
            if there are service rates, each node's flows.
        copies: ``(envs, contents, nodes)``, the placement so far.
        content_features: ``(envs, contents × (2 + routers))``, as observed, by step.
        beyond: ``(envs, routers + 1, 2)``: the bytes and bit/s that each router wants of the
            contents past the horizon. The last row holds their own bytes and their number.
        path_flows: ``(envs, routers + capacities, 2)``, what `route` chose.
    """

    header: np.ndarray
    totals: np.ndarray
    size: np.ndarray
    bandwidth: np.ndarray
    requests: np.ndarray
    held: np.ndarray
    weights: np.ndarray
    delays: np.ndarray
    order: np.ndarray
    free_storage: np.ndarray
    free_capacity: np.ndarray
    copies: np.ndarray
    content_features: np.ndarray
    beyond: np.ndarray
    path_flows: np.ndarray


SHARED = ("weights", "delays")
"""The arrays of a state that have no row per episode."""


def fork(state: State) -> State:
    """A state that can be played on apart. It shares the arrays that a step never changes."""
    changing = (
        "header",
        "totals",
        "free_storage",
        "free_capacity",
        "copies",
        "beyond",
        "path_flows",
    )
    return state._replace(**{name: getattr(state, name).copy() for name in changing})


@inlined_kernel
def current(state: State, env: int) -> int:
    """The content that the next step places."""
    # The max tells the compiler that this is no negative index, wherever it is used.
    return max(state.order[env, CONTENT_OF_STEP, unsigned(state.header[env]["step"])], 0)


@inlined_kernel
def size_to_fit(state: State, env: int) -> int:
    """The storage that the next copy needs. After the last step, more than any node has."""
    if state.header[env]["step"] == state.header[env]["steps"]:
        return np.iinfo(np.int64).max
    return state.size[env, current(state, env)]


@inlined_kernel
def flows_for(state: State, env: int, requests: int) -> int:
    """The flows of a router's requests for a content: one for all in multicast, else one each."""
    return min(requests, 1) if state.header[env]["multicast"] else requests


@inlined_kernel
def served_requests(state: State, env: int, requests: int, flows: int) -> int:
    """How many of those requests some of their flows serve."""
    return requests if state.header[env]["multicast"] else flows


@inlined_kernel
def flow_count(state: State, env: int, content: int, router: int) -> int:
    """A content's flows at a router, by the forecast."""
    return flows_for(state, env, state.requests[env, content, router])
