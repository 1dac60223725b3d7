"""Routing by the prices and not by the rules, as only the oracle may."""

import numpy as np

from cacheenv.kernels.costs import miss_weight
from cacheenv.kernels.dual_state import DualState, path_toll
from cacheenv.kernels.jit import inner_kernel, kernel
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.routing import fitting, take
from cacheenv.kernels.state import FLOWS, PATH, State, current


@inner_kernel
def route_by_prices(
    table: PathTable, state: State, market: DualState, bits: np.ndarray, count: int
) -> tuple[float, int]:
    """Give each flow its cheapest way with room to a listed node with a copy, or let it miss.

    Returns the flows' weight and their rows in `State.path_flows`, and takes no capacity.
    """
    step = state.header[0]["step"]
    path_flows = state.path_flows[0]
    free = state.free_capacity[0]
    content = current(state, 0)
    weights = state.weights[state.header[0]["weights_row"]]
    bandwidth = state.bandwidth[0, content]
    weight = 0.0
    rows = 0
    for demand in range(market.first[step], market.first[step + 1]):
        router = market.router[demand]
        left = int(market.flows[demand])
        while left:
            least = miss_weight(state, 0, router)
            best = -1
            for node in market.nodes[:count]:
                first = table.first_path[router]
                for path in range(first[node], first[node + 1] if bits[node] else 0):
                    if weights[path] >= least:
                        continue
                    hops = weights[path] + path_toll(table, state, market, content, path)
                    if hops < least and fitting(table, path, 1, bandwidth, free):
                        least = hops
                        best = path
            if best < 0:
                break
            flows = fitting(table, best, left, bandwidth, free)
            take(table, best, flows, bandwidth, free)
            path_flows[rows, PATH] = best
            path_flows[rows, FLOWS] = flows
            weight = weight + flows * weights[best]
            left = left - flows
            rows = rows + 1
        weight += left * miss_weight(state, 0, router)
    for row in range(rows):
        take(table, path_flows[row, PATH], -path_flows[row, FLOWS], bandwidth, free)
    return weight, rows


@kernel
def commit(table: PathTable, state: State, market: DualState, bits: np.ndarray, count: int) -> int:
    """Take the room for those routes and their copies, and go on. Returns their number of rows."""
    content = current(state, 0)
    rows = route_by_prices(table, state, market, bits, count)[1]
    for row in range(rows):
        path = state.path_flows[0, row, PATH]
        flows = state.path_flows[0, row, FLOWS]
        take(table, path, flows, state.bandwidth[0, content], state.free_capacity[0])
        node = table.ends[path, END_NODE]
        state.free_storage[0, node] -= state.size[0, content] * bits[node]
        bits[node] = False
    state.header[0]["step"] += 1
    return rows
