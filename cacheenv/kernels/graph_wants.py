"""For the graph observation: the nodes that a later content wants, by hops and room alone."""

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, miss_weight, path_weight
from cacheenv.kernels.graph_columns import Graphs
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import link_entries
from cacheenv.kernels.state import State, flow_count

_TIE = 1e-3  # In hops.


@inlined_kernel
def fill_hops(table: PathTable, state: State, env: int, hops: np.ndarray) -> None:
    """Write `Graphs.hops` for an episode."""
    for router in range(unsigned(hops.shape[0])):
        miss_hops = miss_weight(state, env, router)
        first = table.first_path[router]
        for node in range(hops.shape[1]):
            has_path = first[node] < first[node + 1]
            path_hops = path_weight(state, env, first[node]) if has_path else miss_hops
            hops[router, node] = min(path_hops, miss_hops)


@inner_kernel
def add_wants(
    table: PathTable, state: State, env: int, content: int, each: float, graphs: Graphs
) -> None:
    """Add a later content to the sums of the nodes that it wants, and of the paths to them.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        content, each: The content, and how many it stands for.
        graphs: Has the sums. Where several nodes are as good, each gets an equal share.
    """
    gains = graphs.gains
    size = each * state.size[env, content]
    _fill_gains(table, state, env, content, graphs)
    first = second = 0.0
    for gain in gains:
        first, second = max(first, gain), max(second, min(first, gain))
    ties = 0
    for gain in gains:
        ties += gain > max(first - _TIE, _TIE)
    for node in range(len(gains) if ties else 0):
        sums = graphs.node_sums[node]
        sums["useful_bytes"] += size * (gains[node] > _TIE)
        if gains[node] > max(first - _TIE, _TIE):
            sums["wanted_bytes"] += size / ties
            sums["lead_byte_hops"] += size / ties * (first - second)
            _add_flows(table, state, env, content, node, each / ties, graphs)
    if not ties:
        _add_flows(table, state, env, content, -1, each, graphs)


@inlined_kernel
def _fill_gains(table: PathTable, state: State, env: int, content: int, graphs: Graphs) -> None:
    """Write what each node's copy would save beyond the routers' own copies, less its cost."""
    gains = graphs.gains
    size = state.size[env, content]
    hop_j = flow_j(state, env, content, 1.0)
    for node in range(unsigned(len(gains))):
        has_room = size <= state.free_storage[env, node]
        gains[node] = -copy_j(state, env, content, node) / hop_j if has_room else -np.inf
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        flows = flow_count(state, env, content, router)
        sums["alone_hops"] = flows * miss_weight(state, env, router)
        sums["alone_node"] = -1
        for node in table.nearest[router, : len(gains) if flows else 0]:
            if node < 0 or gains[node] > -np.inf:
                hops = flows * graphs.hops[router, node] - gains[node]
                if node >= 0 and hops < sums["alone_hops"]:
                    sums["alone_hops"] = hops
                    sums["alone_node"] = node
                break
    for router in range(unsigned(len(graphs.routers))):
        many = np.float32(flow_count(state, env, content, router))
        alone = np.float32(graphs.routers[router]["alone_hops"])
        for node in range(unsigned(len(gains) if many else 0)):
            gains[node] += max(alone - many * graphs.hops[router, node], np.float32(0))


@inner_kernel
def _add_flows(
    table: PathTable, state: State, env: int, content: int, shared: int, each: float, graphs: Graphs
) -> None:
    """Send each router's flows to the shared copy, or to one of its own if that is cheaper.

    Args:
        table, state, env, content, each, graphs: As `add_wants` takes them.
        shared: The node of the shared copy, or -1 for none.
    """
    for router in range(len(graphs.routers)):
        flows = flow_count(state, env, content, router)
        if not flows:
            continue
        node = graphs.routers[router]["alone_node"]
        if (
            shared >= 0
            and flows * graphs.hops[router, shared] < graphs.routers[router]["alone_hops"]
        ):
            node = shared
        elif node >= 0:
            graphs.node_sums[node]["wanted_bytes"] += each * state.size[env, content]
        if node < 0 or table.first_path[router, node] == table.first_path[router, node + 1]:
            continue
        start, stop = link_entries(table, table.first_path[router, node])
        bps = each * flows * state.bandwidth[env, content]
        for entry in range(start, stop):
            graphs.capacities[table.links[entry]]["wanted"] += bps
        if len(graphs.capacities) > table.link_count:
            graphs.capacities[table.link_count + node]["wanted"] += each * flows
