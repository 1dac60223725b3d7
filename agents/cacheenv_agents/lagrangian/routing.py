"""Routing by the prices and not by the rules, as only the oracle may."""

import numpy as np

from cacheenv.kernels.costs import miss_weight
from cacheenv.kernels.dual_state import DualState, path_toll
from cacheenv.kernels.jit import inner_kernel, kernel
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import fitting, take
from cacheenv.kernels.state import State, current


@inner_kernel
def route_by_prices(
    table: PathTable, state: State, market: DualState, bits: np.ndarray, count: int
) -> tuple[float, int]:
    """Give each flow its cheapest way with room to a listed node with a copy, or let it miss.

    Returns the flows' weight and their rows in the trace, and takes no capacity.
    """
    step = state.head[0]["step"]
    trace = state.trace[0]
    free = state.free_capacity[0]
    content = current(state, 0)
    weights = state.weights[state.head[0]["variant"]]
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
            trace[rows, 0] = best
            trace[rows, 1] = flows
            weight = weight + flows * weights[best]
            left = left - flows
            rows = rows + 1
        weight += left * miss_weight(state, 0, router)
    for row in range(rows):
        take(table, trace[row, 0], -trace[row, 1], bandwidth, free)
    return weight, rows


@kernel
def commit(table: PathTable, state: State, market: DualState, bits: np.ndarray, count: int) -> int:
    """Take the room for those routes and their copies, and go on. Returns the trace's rows."""
    content = current(state, 0)
    rows = route_by_prices(table, state, market, bits, count)[1]
    for row in range(rows):
        path = state.trace[0, row, 0]
        flows = state.trace[0, row, 1]
        take(table, path, flows, state.bandwidth[0, content], state.free_capacity[0])
        node = table.ends[path, 1]
        state.free_storage[0, node] -= state.size[0, content] * bits[node]
        bits[node] = False
    state.head[0]["step"] += 1
    return rows
