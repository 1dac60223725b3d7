"""A local search for one content's copies, which minimises their cost plus the prices.

It descends to one local optimum, over the nodes with the lowest reduced costs. By contrast,
`cacheenv.kernels.candidates` lists many placements of one content, GSAC anneals one content without
prices, and `search/annealing.py` anneals all contents together.
"""

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, placement_j
from cacheenv.kernels.dual_state import (
    STEP_SCALE,
    DualState,
    path_price,
    price_factors,
    ranks_within,
)
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import try_route
from cacheenv.kernels.state import FLOWS, PATH, State, current
from cacheenv_agents.lagrangian.routing import route_by_prices

_BASE_NODES = 12  # The search considers this many nodes, and some more for each demand.
_NODES_PER_DEMAND = 2
_MOVE_TARGETS = 30  # How many of the best of those nodes a copy may move to.
_LESS = 1 - 1e-9  # A cost must fall below this share of the last. A smaller gain is only rounding.

# Hops added to each demand's multiplier, so that nodes which just fail to save it anything still
# rank above those that are far away.
_RANKING_BONUS = 1.0


@kernel
def choose_copies(
    table: PathTable, state: State, dual: DualState, by_rules: bool, copies: np.ndarray
) -> int:
    """Find the current content's copies, starting from as many of the best nodes as it has demands.

    Args:
        table, state, dual: The candidate paths, one episode, and its multipliers.
        by_rules: Whether flows follow rules (6) and (7), or else `route_by_prices`.
        copies: ``(nodes,)``, all false on entry. It receives the result.

    Returns:
        How many nodes it considered, which it leaves in ``dual.node_list``.
    """
    step = state.header[0]["step"]
    demands = dual.first_demand[step + 1] - dual.first_demand[step]
    listed = _list_nodes(table, state, dual, _BASE_NODES + _NODES_PER_DEMAND * demands)
    empty_j = _priced_j(table, state, dual, by_rules, copies, listed)
    for index in range(min(listed, demands)):
        copies[dual.node_list[index]] = True
    before_j = np.inf
    now_j = _priced_j(table, state, dual, by_rules, copies, listed)
    while now_j < before_j:
        before_j = now_j
        now_j = _improve(table, state, dual, by_rules, copies, listed, now_j)
    if empty_j <= now_j:
        copies[:] = False
    return listed


@inner_kernel
def _priced_j(
    table: PathTable, state: State, dual: DualState, by_rules: bool, copies: np.ndarray, listed: int
) -> float:
    """The current content's cost with these copies, plus the prices of all that it would use.

    Args:
        table, state, dual, by_rules: As `choose_copies` takes them.
        copies: ``(nodes,)``, the placement to evaluate.
        listed: How many nodes of ``dual.node_list`` may have a copy.
    """
    content = current(state, 0)
    if by_rules:
        hops, rows = try_route(table, state, 0, content, copies)
    else:
        hops, rows = route_by_prices(table, state, dual, copies, listed)
    for row in range(unsigned(rows)):
        path = state.path_flows[0, row, PATH]
        flows = state.path_flows[0, row, FLOWS]
        hops += flows * path_price(table, state, dual, content, path)
    for node in dual.node_list[:listed]:
        if copies[node]:
            hops += dual.multipliers[node]
    return placement_j(state, 0, content, copies, hops)


@inlined_kernel
def _list_nodes(table: PathTable, state: State, dual: DualState, most: int) -> int:
    """List up to ``most`` nodes with room in ``dual.node_list``, lowest reduced cost first.

    This reduced cost only ranks the nodes. Unlike the subgradient method's, it adds a bonus to
    each demand's multiplier, and ignores service rates.

    Returns:
        How many nodes it listed.
    """
    paths = dual.paths
    reduced_cost = dual.copy_fraction  # Borrowed: it is scratch between iterations.
    content = current(state, 0)
    step = state.header[0]["step"]
    nodes = len(reduced_cost)
    resources = len(dual.multipliers) - len(dual.flows)
    bonus = _RANKING_BONUS * dual.scales[STEP_SCALE]
    per_link, _ = price_factors(state, dual, content)
    hop_j = flow_j(state, 0, content, 1.0)
    for node in range(nodes):
        fits = state.free_storage[0, node] >= state.size[0, content]
        reduced_cost[node] = (
            copy_j(state, 0, content, node) / hop_j + dual.multipliers[node] if fits else np.inf
        )
    for demand in range(dual.first_demand[step], dual.first_demand[step + 1]):
        router = dual.router[demand]
        flows = dual.flows[demand]
        flow_value = (dual.multipliers[resources + demand] + bonus) / flows
        for rank in range(ranks_within(paths, router, flow_value)):
            least_hops = flow_value
            for k in range(paths.path.shape[1]):
                path = paths.path[router, k, rank]
                hops = paths.weight[router, k, rank]
                if hops >= least_hops:
                    continue
                for entry in range(table.first_link[path], table.first_link[path + 1]):
                    link = table.links[entry]
                    fits = state.free_capacity[0, link] >= state.bandwidth[0, content]
                    hops += per_link * dual.multipliers[nodes + link] if fits else np.inf
                least_hops = min(least_hops, hops)
            reduced_cost[table.nearest[router, rank]] -= flows * (flow_value - least_hops)
    for listed in range(min(most, nodes)):  # A selection sort.
        best = 0
        for node in range(nodes):
            best = node if reduced_cost[node] < reduced_cost[best] else best
        if reduced_cost[best] == np.inf:
            return listed
        dual.node_list[listed] = best
        reduced_cost[best] = np.inf
    return min(most, nodes)


@inlined_kernel
def _improve(
    table: PathTable,
    state: State,
    dual: DualState,
    by_rules: bool,
    copies: np.ndarray,
    listed: int,
    now_j: float,
) -> float:
    """Add or drop the one copy that gains most. If none gains, move each copy to its best node.

    Args:
        table, state, dual, by_rules: As `choose_copies` takes them.
        copies: ``(nodes,)``, the placement, which is changed in place.
        listed: How many nodes of ``dual.node_list`` may have a copy.
        now_j: The placement's `_priced_j`.

    Returns:
        Its `_priced_j` afterwards.
    """
    nodes = dual.node_list[:listed]
    best_j = now_j * _LESS
    flipped = -1
    for node in nodes:
        copies[node] = not copies[node]
        trial_j = _priced_j(table, state, dual, by_rules, copies, listed)
        copies[node] = not copies[node]
        if trial_j < best_j:
            best_j = trial_j
            flipped = node
    if flipped >= 0:
        copies[flipped] = not copies[flipped]
        return best_j
    for node in nodes:
        if not copies[node]:
            continue
        best = node
        tries = _MOVE_TARGETS
        copies[node] = False
        for other in nodes:
            if tries and not copies[other] and other != node:
                tries -= 1
                copies[other] = True
                trial_j = _priced_j(table, state, dual, by_rules, copies, listed)
                copies[other] = False
                if trial_j < now_j * _LESS:
                    now_j = trial_j
                    best = other
        copies[best] = True
    return now_j
