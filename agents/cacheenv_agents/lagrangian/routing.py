"""Routing each flow on the path whose cost plus prices is least.

Only the oracle may route like this. Every other agent's flows follow rules (6) and (7).
"""

import numpy as np

from cacheenv.kernels.costs import miss_weight
from cacheenv.kernels.dual_state import DualState, path_price
from cacheenv.kernels.jit import inner_kernel, kernel
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.routing import fitting, take
from cacheenv.kernels.state import FLOWS, PATH, State, current


@inner_kernel
def route_by_prices(
    table: PathTable, state: State, dual: DualState, copies: np.ndarray, listed: int
) -> tuple[float, int]:
    """Route the current content's flows on their cheapest paths that have room, or let them miss.

    It fills `State.path_flows`, and leaves the free capacity as it was.

    Args:
        table, state, dual: The candidate paths, one episode, and its multipliers.
        copies: ``(nodes,)``, the mask of the content's copies.
        listed: How many nodes of ``dual.node_list`` to consider. They include all the copies.

    Returns:
        The hops that the flows are charged, with misses but without prices, and the rows filled.
    """
    step = state.header[0]["step"]
    path_flows = state.path_flows[0]
    free = state.free_capacity[0]
    content = current(state, 0)
    weights = state.weights[state.header[0]["weights_row"]]
    bandwidth = state.bandwidth[0, content]
    weight = 0.0
    rows = 0
    for demand in range(dual.first_demand[step], dual.first_demand[step + 1]):
        router = dual.router[demand]
        left = int(dual.flows[demand])
        while left:
            least_hops = miss_weight(state, 0, router)
            best = -1
            for node in dual.node_list[:listed]:
                first = table.first_path[router]
                for path in range(first[node], first[node + 1] if copies[node] else 0):
                    if weights[path] >= least_hops:
                        continue
                    hops = weights[path] + path_price(table, state, dual, content, path)
                    if hops < least_hops and fitting(table, path, 1, bandwidth, free):
                        least_hops = hops
                        best = path
            if best < 0:
                break
            flows = fitting(table, best, left, bandwidth, free)
            take(table, best, flows, bandwidth, free)
            path_flows[rows, PATH] = best
            path_flows[rows, FLOWS] = flows
            weight += flows * weights[best]
            left -= flows
            rows += 1
        weight += left * miss_weight(state, 0, router)
    for row in range(rows):
        take(table, path_flows[row, PATH], -path_flows[row, FLOWS], bandwidth, free)
    return weight, rows


@kernel
def commit_with_priced_routes(
    table: PathTable, state: State, dual: DualState, copies: np.ndarray, listed: int
) -> int:
    """Route by `route_by_prices`, take the capacity and storage used, and advance a step.

    A copy that serves no flow takes no storage. The state's totals and placement are not updated.

    Args:
        table, state, dual, listed: As `route_by_prices` takes them.
        copies: ``(nodes,)``, the mask of the content's copies. Those that are used are cleared.

    Returns:
        How many rows of `State.path_flows` hold the routes.
    """
    content = current(state, 0)
    _, rows = route_by_prices(table, state, dual, copies, listed)
    for row in range(rows):
        path = state.path_flows[0, row, PATH]
        flows = state.path_flows[0, row, FLOWS]
        take(table, path, flows, state.bandwidth[0, content], state.free_capacity[0])
        node = table.ends[path, END_NODE]
        state.free_storage[0, node] -= state.size[0, content] * copies[node]
        copies[node] = False  # So that a copy with several paths is stored once.
    state.header[0]["step"] += 1
    return rows
