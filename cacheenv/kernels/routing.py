"""Routing by the paper's rules (6) and (7), which every environment and agent does by `route`."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.costs import miss_weight, path_weight
from cacheenv.kernels.jit import inlined_kernel, unsigned
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.state import FLOWS, PATH, State, flows_for, served_requests

# A link with this many times the bandwidth that its flows need fits them, however that product
# is rounded. Then `fitting` can skip a slow division.
_SURELY_ENOUGH = 1.001


class Routed(NamedTuple):
    """The result of routing one content.

    Attributes:
        weight: The hops that its flows are charged, misses included.
        saved_hops: How many fewer hops they travel than if all missed.
        hits: The requests that a cache serves.
        rows: How many rows of `State.path_flows` describe its routes.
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
    """Route one content's requests to its copies, and take the capacity that the flows need.

    The routers are served in order. Each tries the copies from nearest to farthest, and each
    copy's paths in order. A path takes the router's one flow in multicast, which is rule (6), and
    as many as fit in unicast, which is rule (7). Flows that are left over miss.

    Each path that is used gets a row in `State.path_flows`. A row either finishes a router or
    fills a capacity, so routers + capacities rows are enough.

    Args:
        table: The candidate paths.
        state, env: The batch, and the episode's index in it.
        content: The content's index.
        requests: ``(routers,)``, its forecast or actual requests.
        copies: ``(nodes,)``, true where it has a copy.
        free: ``(capacities,)``, the free capacities, which are reduced in place.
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
            if left == 0 or _is_cut_off(table, router, bandwidth, free):
                break
        if left:
            weight += left * miss_weight(state, env, router)
    return Routed(weight, saved_hops, hits, rows)


@inlined_kernel
def try_route(
    table: PathTable, state: State, env: int, content: int, copies: np.ndarray
) -> tuple[float, int]:
    """Route a content's forecast as a trial: `route` it, and give the capacity back.

    Args:
        table: The candidate paths.
        state, env: The batch, and the episode's index in it.
        content: The content's index.
        copies: ``(nodes,)``, true where it would have a copy.

    Returns:
        The hops that its flows are charged, and how many rows of `State.path_flows` they fill.
    """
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
    """The number of flows that fit on a path: ⌊c_l / b⌋ of rule (7), at its tightest link.

    Args:
        table, path: The candidate paths, and the index of one.
        flows: How many are wanted, which is the most that is returned.
        bandwidth: The bit/s of each.
        free: ``(capacities,)``, the free capacities. The last node's service rate counts too.
    """
    if len(free) > table.link_count:
        flows = min(flows, free[_service_index(table, path)])
    start, stop = link_entries(table, path)
    for entry in range(start, stop):
        room = free[unsigned(table.links[entry])]
        if room < bandwidth:
            return 0
        if flows > 1 and room <= _SURELY_ENOUGH * flows * bandwidth:
            flows = min(flows, room // bandwidth)
    return flows


@inlined_kernel
def take(table: PathTable, path: int, flows: int, bandwidth: int, free: np.ndarray) -> None:
    """Take the capacity for some flows: bandwidth on a path's links, and service at its last node.

    Args:
        table, path: The candidate paths, and the index of one.
        flows: How many flows. A negative number gives their capacity back.
        bandwidth: The bit/s of each.
        free: ``(capacities,)``, the free capacities, which are reduced in place.
    """
    if len(free) > table.link_count:
        free[_service_index(table, path)] -= flows
    start, stop = link_entries(table, path)
    for entry in range(start, stop):
        free[unsigned(table.links[entry])] -= flows * bandwidth


@inlined_kernel
def sum_over(table: PathTable, path: int, amounts: np.ndarray) -> float:
    """The sum of ``amounts``, which has one for each capacity, over those that a path uses."""
    total = amounts[_service_index(table, path)] if len(amounts) > table.link_count else 0.0
    start, stop = link_entries(table, path)
    for entry in range(start, stop):
        total += amounts[unsigned(table.links[entry])]
    return total


@inlined_kernel
def _service_index(table: PathTable, path: int) -> int:
    """The index, among the capacities, of the service rate of a path's last node."""
    return unsigned(table.link_count + table.ends[unsigned(path), END_NODE])


@inlined_kernel
def link_entries(table: PathTable, path: int) -> tuple[int, int]:
    """The start and the stop of a path's links in ``table.links``."""
    at = unsigned(path)
    return unsigned(table.first_link[at]), unsigned(table.first_link[at + unsigned(1)])


@inlined_kernel
def hops_of(table: PathTable, path: int) -> int:
    """The number of links on a path, the paper's N_aep."""
    return table.first_link[unsigned(path) + unsigned(1)] - table.first_link[unsigned(path)]


@inlined_kernel
def _is_cut_off(table: PathTable, router: int, bandwidth: int, free: np.ndarray) -> bool:
    """Whether all of a router's own links are too full, so that no farther copy is worth a try."""
    for node in table.nearest[router, 1:]:
        if node < 0:
            break
        start, stop = link_entries(table, table.first_path[router, node])
        if stop > start + unsigned(1):  # This node and all later ones are no neighbours.
            break
        if free[table.links[start]] >= bandwidth:
            return False
    return True
