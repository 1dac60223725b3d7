"""The state of a batch of episodes, and its transition. A single episode is a batch of one."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import allocating_kernel, inlined_kernel, kernel, unsigned
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import most_requested_first, release, route, route_all

HEAD = np.dtype(
    [
        ("step", np.int64),
        ("steps", np.int64),
        ("contents", np.int64),  # How many rows of the content arrays are in use.
        ("horizon", np.int64),
        ("multicast", np.bool_),
        ("copy_j_per_byte", np.float64),
        ("hop_j_per_byte", np.float64),
        ("largest_storage", np.float64),
        ("largest_capacity", np.float64),
        ("energy_j", np.float64),  # This and the following are totals over the steps so far.
        ("uncached_j", np.float64),
        ("hits", np.int64),
        ("requests", np.int64),
    ],
    align=True,
)


class State(NamedTuple):
    """Everything that an agent may know. The actual demand is kept elsewhere.

    Attributes:
        head: ``(envs,)`` records of HEAD.
        size: ``(envs, contents)``, in bytes.
        bandwidth: ``(envs, contents)``, in bit/s.
        requests: ``(envs, contents, routers)``, the forecast.
        order: ``(envs, 2, contents)``: the content of each step, and each content's requests.
        free_storage: ``(envs, nodes)``, in bytes.
        free_bandwidth: ``(envs, links)``, in bit/s.
        copies: ``(envs, contents, nodes)``, the placement so far.
        beyond: ``(envs, routers + 1, 2)``: the bytes and bit/s that each router wants of the
            contents past the horizon. The last row holds their own bytes and their number.
        trace: ``(envs, routers + links, 2)``, room for `route`.
    """

    head: np.ndarray
    size: np.ndarray
    bandwidth: np.ndarray
    requests: np.ndarray
    order: np.ndarray
    free_storage: np.ndarray
    free_bandwidth: np.ndarray
    copies: np.ndarray
    beyond: np.ndarray
    trace: np.ndarray


def new_state(envs: int, contents: int, nodes: int, links: int, routers: int) -> State:
    """Room for ``envs`` episodes."""
    return State(
        np.zeros(envs, HEAD),
        np.zeros((envs, contents), np.int64),
        np.zeros((envs, contents), np.int64),
        np.zeros((envs, contents, routers), np.int64),
        np.zeros((envs, 2, contents), np.int64),
        np.zeros((envs, nodes), np.int64),
        np.zeros((envs, links), np.int64),
        np.zeros((envs, contents, nodes), np.bool_),
        np.zeros((envs, routers + 1, 2)),
        np.zeros((envs, routers + links, 2), np.int64),
    )


def fork(state: State) -> State:
    """A state that can be played on apart. It shares the arrays that a step never changes."""
    changing = ("head", "free_storage", "free_bandwidth", "copies", "beyond", "trace")
    return state._replace(**{name: getattr(state, name).copy() for name in changing})


@inlined_kernel
def current(state: State, env: int) -> int:
    """The content that the next step places."""
    # The max tells the compiler that this is no negative index, wherever it is used.
    return max(state.order[env, 0, unsigned(state.head[env]["step"])], 0)


@inlined_kernel
def size_to_fit(state: State, env: int) -> int:
    """The storage that the next copy needs. After the last step, more than any node has."""
    if state.head[env]["step"] == state.head[env]["steps"]:
        return np.iinfo(np.int64).max
    return state.size[env, current(state, env)]


@inlined_kernel
def flow_count(state: State, env: int, content: int, router: int) -> int:
    """A content's flows at a router: one for all its requests in multicast, else one each."""
    requests = state.requests[env, content, router]
    return min(requests, 1) if state.head[env]["multicast"] else requests


@inlined_kernel
def energy(state: State, env: int, content: int, copies: int, hops: int) -> float:
    """Equations (1) and (2) for one content, in joules."""
    head = state.head[env]
    per_byte = head["copy_j_per_byte"] * copies + head["hop_j_per_byte"] * hops
    return state.size[env, content] * per_byte


@inlined_kernel
def uncached_hops(table: PathTable, state: State, env: int, content: int) -> int:
    """The hops of a content's flows when all of them miss."""
    hops = 0
    for router in range(len(table.origin_hops)):
        hops += flow_count(state, env, content, router) * table.origin_hops[router]
    return hops


@inlined_kernel
def route_content(
    table: PathTable,
    state: State,
    env: int,
    content: int,
    copies: np.ndarray,
    free_bandwidth: np.ndarray,
) -> tuple[int, int, int]:
    """`route` for one of the state's contents, with the state's trace."""
    return route(
        table,
        copies,
        state.requests[env, content],
        state.head[env]["multicast"],
        state.bandwidth[env, content],
        free_bandwidth,
        state.trace[env],
    )


@inlined_kernel
def try_route(
    table: PathTable, state: State, env: int, content: int, copies: np.ndarray
) -> tuple[int, int]:
    """The hops and the trace's rows that ``copies`` would give now. Takes no bandwidth."""
    free = state.free_bandwidth[env]
    hops, _, rows = route_content(table, state, env, content, copies, free)
    release(table, state.trace[env], rows, state.bandwidth[env, content], free)
    return hops, rows


@inlined_kernel
def _count_beyond(state: State, env: int, content: int, sign: float) -> None:
    size, bandwidth = sign * state.size[env, content], sign * state.bandwidth[env, content]
    routers = state.requests.shape[2]
    for router in range(routers):
        flows = flow_count(state, env, content, router)
        state.beyond[env, router, 0] += size * min(flows, 1)
        state.beyond[env, router, 1] += bandwidth * flows
    state.beyond[env, routers, 0] += size
    state.beyond[env, routers, 1] += sign


@kernel
def start(state: State, env: int) -> None:
    """Begin an episode whose settings, contents and capacities are filled in."""
    head = state.head[env]
    requests = state.requests[env, : head["contents"]]
    head["steps"] = most_requested_first(requests, state.order[env, 1], state.order[env, 0])
    head["step"] = head["hits"] = head["requests"] = 0
    head["energy_j"] = head["uncached_j"] = 0.0
    head["largest_storage"] = head["largest_capacity"] = 1.0
    for storage in state.free_storage[env]:
        head["largest_storage"] = max(head["largest_storage"], storage)
    for capacity in state.free_bandwidth[env]:
        head["largest_capacity"] = max(head["largest_capacity"], capacity)
    copies = state.copies[env].reshape(-1)
    for entry in range(unsigned(head["contents"] * state.copies.shape[2])):
        copies[entry] = False
    for row in range(state.beyond.shape[1]):
        state.beyond[env, row, 0] = state.beyond[env, row, 1] = 0.0
    for step in range(head["horizon"] + 1, head["steps"]):
        _count_beyond(state, env, state.order[env, 0, step], 1.0)


@kernel
def advance(table: PathTable, state: State, env: int, bits: np.ndarray) -> float:
    """`transition`, for Python to call."""
    return transition(table, state, env, bits)


@inlined_kernel
def transition(table: PathTable, state: State, env: int, bits: np.ndarray) -> float:
    """Place the current content, and return its energy. ``bits`` keeps only the dropped ones."""
    head, content = state.head[env], current(state, env)
    size, copies = state.size[env, content], state.copies[env, content]
    count, free = 0, state.free_storage[env]
    for node in range(unsigned(len(bits))):
        kept = bits[node] & (free[node] >= size)
        copies[node] = kept
        bits[node] ^= kept
        free[node] -= size * kept
        count += kept
    hops, hits, _ = route_content(table, state, env, content, copies, state.free_bandwidth[env])
    energy_j = energy(state, env, content, count, hops)
    head["energy_j"] += energy_j
    head["uncached_j"] += energy(state, env, content, 0, uncached_hops(table, state, env, content))
    head["hits"] += hits
    head["requests"] += state.order[env, 1, content]
    head["step"] += 1
    if head["step"] + head["horizon"] < head["steps"]:
        _count_beyond(state, env, state.order[env, 0, head["step"] + head["horizon"]], -1.0)
    return energy_j


@kernel
def cost(table: PathTable, state: State, env: int, bits: np.ndarray) -> float:
    """What `advance` would return, leaving the state as it is. ``bits`` loses the dropped ones."""
    content, count = current(state, env), 0
    for node in range(len(bits)):
        bits[node] &= state.free_storage[env, node] >= state.size[env, content]
        count += bits[node]
    return energy(state, env, content, count, try_route(table, state, env, content, bits)[0])


@kernel
def outcome(state: State, env: int) -> tuple[float, float, float]:
    """The energy, gain and hit ratio of a finished episode, on the forecast."""
    head = state.head[env]
    return head["energy_j"], head["uncached_j"] / head["energy_j"], head["hits"] / head["requests"]


@allocating_kernel
def settled_outcome(
    table: PathTable, state: State, env: int, actual: np.ndarray, capacity: np.ndarray
) -> tuple[float, float, float]:
    """Section IV-E: `outcome` when the ``actual`` requests arrive, on links of ``capacity``."""
    head = state.head[env]
    actual, copies = actual[: head["contents"]], state.copies[env]
    multicast = head["multicast"]
    energy_j = uncached_j = 0.0
    hops, requests, hits = np.zeros(len(actual), np.int64), 0, 0
    for content in range(len(actual)):
        for router, count in enumerate(actual[content]):
            hops[content] += (min(count, 1) if multicast else count) * table.origin_hops[router]
            requests += count
        uncached_j += energy(state, env, content, 0, hops[content])
    routes = route_all(table, copies, actual, multicast, state.bandwidth[env], capacity.copy())
    for row in range(len(routes)):
        content, path, flows = routes[row, 0], routes[row, 1], routes[row, 2]
        router, length = table.ends[path, 0], table.first_link[path + 1] - table.first_link[path]
        hops[content] -= flows * (table.origin_hops[router] - length)
        hits += actual[content, router] if multicast else flows
    for content in range(len(actual)):
        energy_j += energy(state, env, content, copies[content].sum(), hops[content])
    return energy_j, uncached_j / energy_j, hits / requests
