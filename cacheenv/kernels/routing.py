"""Rules (6) and (7). Every environment and every agent routes through `route`."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.costs import miss_weight, path_weight
from cacheenv.kernels.jit import inlined_kernel, unsigned
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.state import FLOWS, PATH, State, flows_for, served_requests


class Routed(NamedTuple):
    """What a content's flows come to.

    Attributes:
        weight: The hops that they are charged, misses included.
        saved_hops: How many fewer hops they travel than if all missed.
        hits: The requests that a cache serves.
        rows: The rows of `State.path_flows` that they fill.
    """

    weight: float
    saved_hops: int
    hits: int
    rows: int


@inlined_kernel
def route(
    table: PathTable,
    state: State,
    env: int,
    content: int,
    requests: np.ndarray,
    copies: np.ndarray,
    free: np.ndarray,
) -> Routed:
    """Route a content's ``requests`` to its ``copies``, and take the capacity from ``free``.

    Each router takes its nearest copy, by the first path with room: for one flow in multicast,
    which is rule (6), and for as many as fit in unicast, which is rule (7).
    Each path that is used gets a row in `State.path_flows`. A row either finishes a router or
    fills a capacity, so routers + capacities rows are enough.
    """
    bandwidth = state.bandwidth[env, content]
    path_flows = state.path_flows[env]
    weight = 0.0
    saved_hops = 0
    hits = 0
    rows = 0
    for router in range(unsigned(len(requests))):
        if requests[router] == 0:
            continue
        left = flows_for(state, env, requests[router])
        for node in table.nearest[router]:
            if node < 0:
                break
            if not copies[unsigned(node)]:
                continue
            first = table.first_path[router]
            for path in range(unsigned(first[unsigned(node)]), unsigned(first[unsigned(node + 1)])):
                flows = fitting(table, path, left, bandwidth, free)
                if flows == 0:
                    continue
                take(table, path, flows, bandwidth, free)
                path_flows[unsigned(rows), PATH] = path
                path_flows[unsigned(rows), FLOWS] = flows
                rows += 1
                weight += flows * path_weight(state, env, path)
                saved_hops += flows * (table.origin_hops[router] - hops_of(table, path))
                hits += served_requests(state, env, requests[router], flows)
                left -= flows
                if left == 0:
                    break
            if left == 0 or _cut_off(table, router, bandwidth, free):
                break
        if left:
            weight += left * miss_weight(state, env, router)
    return Routed(weight, saved_hops, hits, rows)


@inlined_kernel
def try_route(
    table: PathTable, state: State, env: int, content: int, copies: np.ndarray
) -> tuple[float, int]:
    """The weight and the rows that `route` would give the forecast now. It takes no capacity."""
    free = state.free_capacity[env]
    path_flows = state.path_flows[env]
    weight, _, _, rows = route(
        table, state, env, content, state.requests[env, content], copies, free
    )
    for row in range(unsigned(rows)):
        take(
            table,
            path_flows[row, PATH],
            -path_flows[row, FLOWS],
            state.bandwidth[env, content],
            free,
        )
    return weight, rows


@inlined_kernel
def fitting(table: PathTable, path: int, flows: int, bandwidth: int, free: np.ndarray) -> int:
    """How many of ``flows`` a path has room for."""
    if len(free) > table.link_count:
        flows = min(flows, free[_server(table, path)])
    start, stop = link_entries(table, path)
    for entry in range(start, stop):
        room = free[unsigned(table.links[entry])]
        if room < bandwidth:
            return 0
        if flows > 1 and room <= 1.001 * flows * bandwidth:  # Else skip the division.
            flows = min(flows, room // bandwidth)
    return flows


@inlined_kernel
def take(table: PathTable, path: int, flows: int, bandwidth: int, free: np.ndarray) -> None:
    """Take from each capacity what ``flows`` on a path need. Negative flows give it back."""
    if len(free) > table.link_count:
        free[_server(table, path)] -= flows
    start, stop = link_entries(table, path)
    for entry in range(start, stop):
        free[unsigned(table.links[entry])] -= flows * bandwidth


@inlined_kernel
def sum_over(table: PathTable, path: int, amounts: np.ndarray) -> float:
    """The sum of ``amounts``, one for each capacity, over those that a path takes from."""
    total = amounts[_server(table, path)] if len(amounts) > table.link_count else 0.0
    start, stop = link_entries(table, path)
    for entry in range(start, stop):
        total += amounts[unsigned(table.links[entry])]
    return total


@inlined_kernel
def _server(table: PathTable, path: int) -> int:
    """Where the service rate of a path's last node lies among the capacities."""
    return unsigned(table.link_count + table.ends[unsigned(path), END_NODE])


@inlined_kernel
def link_entries(table: PathTable, path: int) -> tuple[int, int]:
    """Where a path's links begin and end in ``table.links``."""
    at = unsigned(path)
    return unsigned(table.first_link[at]), unsigned(table.first_link[at + unsigned(1)])


@inlined_kernel
def hops_of(table: PathTable, path: int) -> int:
    """How many links a path has."""
    return table.first_link[unsigned(path) + unsigned(1)] - table.first_link[unsigned(path)]


@inlined_kernel
def _cut_off(table: PathTable, router: int, bandwidth: int, free: np.ndarray) -> bool:
    """Whether all of a router's own links are too full, so that no farther copy is worth a try."""
    for node in table.nearest[router, 1:]:
        if node < 0:
            break
        start, stop = link_entries(table, table.first_path[router, node])
        if stop > start + unsigned(1):
            break
        if free[table.links[start]] >= bandwidth:
            return False
    return True
