"""The state of a batch of episodes. A single episode is a batch of one."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, unsigned

HEADER = np.dtype(
    [
        ("step", np.int64),  # How many contents have been placed.
        ("steps", np.int64),  # How many there are to place: those that are requested.
        ("contents", np.int64),  # How many rows of the content arrays are in use.
        ("horizon", np.int64),  # How many of the next contents the observation shows one by one.
        ("multicast", np.bool_),  # True for the paper's P1, false for P2.
        ("copy_j_per_byte", np.float64),  # α·T, per byte.
        ("hop_j_per_byte", np.float64),  # β, per byte.
        ("fetch_hops", np.float64),  # The hops that fetching a copy is charged.
        ("weights_row", np.uint64),  # The episode's row of `State.weights` and `State.delays`.
        ("shows_held", np.bool_),  # Whether the observation has the parts "held" and "fetch".
        ("links", np.int64),  # How many links the network has.
        ("largest_storage", np.float64),  # Of any node, in bytes. It scales the observation.
        ("largest_capacity", np.float64),  # Of any link, in bit/s. It scales the observation.
    ],
    align=True,
)
"""The record of an episode's single numbers: its progress, its coefficients and its sizes."""

TOTALS = np.dtype(
    [
        ("stored_bytes", np.float64),  # Of all copies.
        ("fetched_byte_hops", np.float64),  # Of the copies that were not held.
        ("sent_byte_hops", np.float64),  # Of all flows, misses included.
        ("late_byte_hops", np.float64),  # The extra charge for flows that exceed the delay limit.
        ("uncached_byte_hops", np.float64),  # What would be sent without any copy.
        ("requests", np.int64),
        ("hits", np.int64),  # The requests that a cache serves.
    ],
    align=True,
)
"""The record of the sums that give energy, gain and hit ratio. A byte-hop is bytes × hops."""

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
    """All that an agent may know of a batch of episodes. `ActualDemand` holds what it may not.

    Attributes:
        header: ``(envs,)`` records of HEADER.
        totals: ``(envs,)`` records of TOTALS, over the steps so far.
        size: ``(envs, contents)``, the paper's s_n, in bytes.
        bandwidth: ``(envs, contents)``, b_n, in bit/s per flow.
        requests: ``(envs, contents, routers)``, the forecast of λ_na.
        held: ``(envs, contents, nodes)``, the copies left from the previous epoch. It has no
            contents where nothing is ever held.
        weights: ``(rows, paths + routers)``, the hops that a flow is charged on each path, and then
            for each router's miss. Episodes with the same delays and delay limit share a row.
        delays: ``(rows, links + routers + 1)``, the observation's part of that name. It has no
            columns without a delay limit.
        order: ``(envs, 2, contents)``. The row CONTENT_OF_STEP has the content that each step
            places, and the row REQUESTS_OF_CONTENT each content's requests at all routers.
        free_storage: ``(envs, nodes)``, what is left of w_e, in bytes.
        free_capacity: ``(envs, capacities)``, what is left of each link's c_l in bit/s, and then,
            if there are service rates, how many more flows each node can serve.
        copies: ``(envs, contents, nodes)``, the placement x_ne so far.
        content_features: ``(envs, contents × (2 + routers))``, the observation's part "content"
            for each step in turn.
        beyond: ``(envs, routers + 1, 2)``, a summary of the contents past the horizon. A router's
            row has the bytes of those that it requests, and the bit/s of its flows. The last row
            has the bytes of all of them, and their number.
        path_flows: ``(envs, routers + capacities, 2)``, where `route` writes its last result: a
            row of PATH and FLOWS for each path that it used, which is a positive y_naep.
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
    """Copy a state, to step it apart from the original. Arrays that no step changes are shared."""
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
    """The content that an episode's next step places."""
    # The max tells the compiler that this is no negative index, wherever it is used.
    return max(state.order[env, CONTENT_OF_STEP, unsigned(state.header[env]["step"])], 0)


@inlined_kernel
def size_to_fit(state: State, env: int) -> int:
    """The bytes that a copy of the current content needs, or the largest int64 after the end."""
    if state.header[env]["step"] == state.header[env]["steps"]:
        return np.iinfo(np.int64).max
    return state.size[env, current(state, env)]


@inlined_kernel
def flows_for(state: State, env: int, requests: int) -> int:
    """The flows of a router's requests for a content: one for all in multicast, else one each."""
    return min(requests, 1) if state.header[env]["multicast"] else requests


@inlined_kernel
def served_requests(state: State, env: int, requests: int, flows: int) -> int:
    """How many of a router's ``requests`` for a content are served by ``flows`` of its flows."""
    return requests if state.header[env]["multicast"] else flows


@inlined_kernel
def flow_count(state: State, env: int, content: int, router: int) -> int:
    """The number of a content's flows at a router, by the forecast."""
    return flows_for(state, env, state.requests[env, content, router])
