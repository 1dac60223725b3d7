"""One content's copies: a local search on their cost plus the prices."""

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, placement_j
from cacheenv.kernels.dual_state import DualState, path_toll, ranks_within, toll_factors
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import try_route
from cacheenv.kernels.state import FLOWS, PATH, State, current
from cacheenv_agents.lagrangian.routing import route_by_prices

_SPARE_NODES = 12  # The search looks at this many nodes, and two more for each demand.
_SWAPS = 30  # How many of the best of those a copy may move to.
_LESS = 1 - 1e-9  # A smaller gain is only rounding.
_GENEROSITY = 1.0  # Hops added to each bid, so that near misses are ranked too.


@kernel
def choose(
    table: PathTable, state: State, market: DualState, by_rules: bool, bits: np.ndarray
) -> int:
    """Set ``bits``, which must be all false, to the current content's copies.

    Flows go ``by_rules`` (6) and (7), or else by the prices. Returns how many nodes it listed.
    """
    step = state.header[0]["step"]
    demands = market.first[step + 1] - market.first[step]
    count = _shortlist(table, state, market, _SPARE_NODES + 2 * demands)
    empty_j = _priced_j(table, state, market, by_rules, bits, count)
    for index in range(min(count, demands)):
        bits[market.nodes[index]] = True
    before_j = np.inf
    now_j = _priced_j(table, state, market, by_rules, bits, count)
    while now_j < before_j:
        before_j = now_j
        now_j = _improve(table, state, market, by_rules, bits, count, now_j)
    if empty_j <= now_j:
        bits[:] = False
    return count


@inner_kernel
def _priced_j(
    table: PathTable, state: State, market: DualState, by_rules: bool, bits: np.ndarray, count: int
) -> float:
    """What the current content would cost with these copies, if it also paid the prices."""
    content = current(state, 0)
    if by_rules:
        hops, rows = try_route(table, state, 0, content, bits)
    else:
        hops, rows = route_by_prices(table, state, market, bits, count)
    for row in range(unsigned(rows)):
        path = state.path_flows[0, row, PATH]
        flows = state.path_flows[0, row, FLOWS]
        hops += flows * path_toll(table, state, market, content, path)
    for node in market.nodes[:count]:
        if bits[node]:
            hops += market.price[node]
    return placement_j(state, 0, content, bits, hops)


@inlined_kernel
def _shortlist(table: PathTable, state: State, market: DualState, most: int) -> int:
    """List the nodes with room where a copy earns most over its price. Returns their number."""
    ways = market.ways
    margin = market.share
    content = current(state, 0)
    step = state.header[0]["step"]
    bids = len(market.price) - len(market.flows)
    per_link = toll_factors(state, market, content)[0]
    hop_j = flow_j(state, 0, content, 1.0)
    for node in range(len(margin)):
        fits = state.free_storage[0, node] >= state.size[0, content]
        margin[node] = (
            copy_j(state, 0, content, node) / hop_j + market.price[node] if fits else np.inf
        )
    for demand in range(market.first[step], market.first[step + 1]):
        router = market.router[demand]
        flows = market.flows[demand]
        bid = (market.price[bids + demand] + _GENEROSITY * market.typical[2]) / flows
        for rank in range(ranks_within(ways, router, bid)):
            least = bid
            for k in range(ways.path.shape[1]):
                path = ways.path[router, k, rank]
                hops = ways.weight[router, k, rank]
                if hops >= least:
                    continue
                for entry in range(table.first_link[path], table.first_link[path + 1]):
                    link = table.links[entry]
                    fits = state.free_capacity[0, link] >= state.bandwidth[0, content]
                    hops += per_link * market.price[len(margin) + link] if fits else np.inf
                least = min(least, hops)
            margin[table.nearest[router, rank]] -= flows * (bid - least)
    for count in range(min(most, len(margin))):
        best = 0
        for node in range(len(margin)):
            best = node if margin[node] < margin[best] else best
        if margin[best] == np.inf:
            return count
        market.nodes[count] = best
        margin[best] = np.inf
    return min(most, len(margin))


@inlined_kernel
def _improve(
    table: PathTable,
    state: State,
    market: DualState,
    by_rules: bool,
    bits: np.ndarray,
    count: int,
    now_j: float,
) -> float:
    """Make the best flip of a listed node, or else each copy's best move. Returns the cost."""
    listed = market.nodes[:count]
    best_j = now_j * _LESS
    flipped = -1
    for node in listed:
        bits[node] = not bits[node]
        trial_j = _priced_j(table, state, market, by_rules, bits, count)
        bits[node] = not bits[node]
        if trial_j < best_j:
            best_j = trial_j
            flipped = node
    if flipped >= 0:
        bits[flipped] = not bits[flipped]
        return best_j
    for node in listed:
        if not bits[node]:
            continue
        best = node
        tries = _SWAPS
        bits[node] = False
        for other in listed:
            if tries and not bits[other] and other != node:
                tries = tries - 1
                bits[other] = True
                trial_j = _priced_j(table, state, market, by_rules, bits, count)
                bits[other] = False
                if trial_j < now_j * _LESS:
                    now_j = trial_j
                    best = other
        bits[best] = True
    return now_j
