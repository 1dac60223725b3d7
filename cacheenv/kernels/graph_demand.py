"""The graph observation's columns about the later contents, which no pick changes."""

import math
from typing import Any

from cacheenv.kernels.costs import path_weight
from cacheenv.kernels.graph_columns import HALF_LATER_DEMAND, LEVELS, SAMPLE, Graphs, scaled, signed
from cacheenv.kernels.graph_wants import add_wants, fill_hops
from cacheenv.kernels.jit import inlined_kernel, inner_kernel
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import link_entries
from cacheenv.kernels.state import CONTENT_OF_STEP, State, current, flow_count

_NEARBY = 12  # The nodes over which a router's later flows spread.
_LEVELS_PER_DOUBLING = 3


@inner_kernel
def observe_demand(table: PathTable, state: State, env: int, unit: float, graphs: Graphs) -> None:
    """Write the columns about the later contents, and the room that is left for them.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        unit: The current content's mean flows at a router that requests it.
        graphs: Where to write.
    """
    header = state.header[env]
    later = header["steps"] - header["step"] - 1
    sampled = min(later, SAMPLE)
    each = later / max(sampled, 1)
    all_bytes = all_bps = 0.0
    for number in range(sampled):
        other = state.order[env, CONTENT_OF_STEP, header["step"] + 1 + int((number + 0.5) * each)]
        graphs.sample[number] = other
        graphs.sizes[number] = state.size[env, other]
        all_bytes += each * state.size[env, other]
        all_bps += each * state.bandwidth[env, other]
    for sums in graphs.node_sums:
        sums["free_bps"] = sums["spare_bps"] = sums["inflow_bytes"] = 0.0
        sums["wanted_bytes"] = sums["useful_bytes"] = sums["lead_byte_hops"] = 0.0
    for link in range(table.link_count):
        for node in graphs.link_ends[link]:
            graphs.node_sums[node]["free_bps"] += state.free_capacity[env, link]
    for sums in graphs.capacities:
        sums["demand"] = sums["overflow"] = sums["wanted"] = 0.0
    for router in range(len(graphs.routers)):
        _observe_router(table, state, env, router, sampled, each, unit, graphs)
        _spread(table, state, env, router, graphs)
    fill_hops(table, state, env, graphs.hops)
    for other in graphs.sample[:sampled]:
        add_wants(table, state, env, other, each, graphs)
    _observe_capacities(table, state, env, unit, graphs)
    _observe_context(table, state, env, unit, all_bytes, all_bps, graphs)
    mean_bytes = (all_bytes + state.size[env, current(state, env)]) / (later + 1)
    for node in range(len(graphs.node_sums)):
        _observe_node(state, env, node, sampled, each, mean_bytes, unit, graphs)


@inlined_kernel
def _observe_router(
    table: PathTable,
    state: State,
    env: int,
    router: int,
    sampled: int,
    each: float,
    unit: float,
    graphs: Graphs,
) -> None:
    """Sum up a router's later demand and its overflow.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        router: The router's index among the routers.
        sampled, each: How many later contents are read, and how many each stands for.
        unit, graphs: As `observe_demand` takes them.
    """
    content = current(state, env)
    own_flows = flow_count(state, env, content, router)
    for sums in graphs.levels:
        _clear(sums)
    rival_bytes = 0.0
    for other in graphs.sample[:sampled]:
        flows = flow_count(state, env, other, router)
        if flows:
            size = each * state.size[env, other]
            sums = graphs.levels[min(int(_LEVELS_PER_DOUBLING * math.log2(flows)), LEVELS - 1)]
            sums["bytes"] += size
            sums["flow_bytes"] += size * flows
            sums["flows"] += each * flows
            sums["bps"] += each * flows * state.bandwidth[env, other]
            rival_bytes += size * ((flows > own_flows) + 0.5 * (flows == own_flows))

    node = table.nearest[router, 0]
    row = graphs.nodes[env, node]
    free = state.free_storage[env, node]
    free_bps = graphs.node_sums[node]["free_bps"]
    has_service = state.free_capacity.shape[1] > table.link_count
    service = state.free_capacity[env, table.link_count + node] if has_service else math.inf
    later = graphs.later[router]
    overflow = graphs.overflow[router]
    _overflow(graphs, 0.0, 0.0, later)
    _overflow(graphs, free - state.size[env, content], service - own_flows, overflow)
    row["overflow_after"] = scaled(overflow["bps"], free_bps / 2)
    row["overflow_flows"] = scaled(_overflow(graphs, free, service, overflow), unit)
    row["overflow"] = scaled(overflow["bps"], free_bps / 2)
    graphs.node_sums[node]["spare_bps"] = -overflow["bps"]
    row["later_bytes"] = scaled(later["bytes"], free)
    row["rival_bytes"] = scaled(rival_bytes, free)
    row["later_bandwidth"] = scaled(later["bps"], free_bps)


@inlined_kernel
def _clear(sums: Any) -> None:
    sums["bytes"] = sums["flow_bytes"] = sums["flows"] = sums["bps"] = 0.0


@inner_kernel
def _overflow(graphs: Graphs, storage: float, service: float, out: Any) -> float:
    """Fill a cache from the top of the histogram, and sum up what is left.

    Args:
        graphs: Has the router's histogram.
        storage, service: The bytes that the cache can store, and the flows that it can serve.
        out: A record of DEMAND_SUMS, which gets the demand that is left.

    Returns:
        The mean flows of the highest level that does not fit whole, or 0.
    """
    _clear(out)
    first_flows = 0.0
    for sums in graphs.levels[::-1]:
        if sums["bytes"]:
            kept = max(0.0, min(1.0, storage / sums["bytes"], service / sums["flows"]))
            storage -= kept * sums["bytes"]
            service -= kept * sums["flows"]
            out["bytes"] += (1 - kept) * sums["bytes"]
            out["flow_bytes"] += (1 - kept) * sums["flow_bytes"]
            out["flows"] += (1 - kept) * sums["flows"]
            out["bps"] += (1 - kept) * sums["bps"]
            if kept < 1 and not first_flows:
                first_flows = sums["flow_bytes"] / sums["bytes"]
    return first_flows


@inlined_kernel
def _spread(table: PathTable, state: State, env: int, router: int, graphs: Graphs) -> None:
    """Spread a router's later flows over nearby free storage, and its overflow over the others'.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        router: The router's index among the routers.
        graphs: Has its sums, and gets those of the capacities and the nodes.
    """
    later = graphs.later[router]
    overflow = graphs.overflow[router]
    nearby = table.nearest[router, :_NEARBY]
    others = 0.0
    for node in nearby[1:]:
        others += _attraction(table, state, env, router, node) if node >= 0 else 0.0
    total = others + _attraction(table, state, env, router, nearby[0])
    for node in nearby:
        if node < 0 or not total:
            break
        attraction = _attraction(table, state, env, router, node)
        share = attraction / total
        is_local = node == nearby[0]
        overflow_share = 0.0 if is_local or not others else attraction / others
        graphs.node_sums[node]["inflow_bytes"] += overflow_share * overflow["bytes"]
        start, stop = link_entries(table, table.first_path[router, node])
        for entry in range(start, stop):
            sums = graphs.capacities[table.links[entry]]
            sums["demand"] += share * later["bps"]
            sums["overflow"] += overflow_share * overflow["bps"]
        if len(graphs.capacities) > table.link_count:
            sums = graphs.capacities[table.link_count + node]
            sums["demand"] += share * later["flows"]
            sums["overflow"] += overflow_share * overflow["flows"]
            sums["overflow"] += is_local * (later["flows"] - overflow["flows"])


@inlined_kernel
def _attraction(table: PathTable, state: State, env: int, router: int, node: int) -> float:
    """A node's free storage, halved for each hop that a router's flow to it is charged."""
    hops = min(path_weight(state, env, table.first_path[router, node]), 60.0)
    return state.free_storage[env, node] / (1 << int(hops))


@inlined_kernel
def _observe_capacities(
    table: PathTable, state: State, env: int, unit: float, graphs: Graphs
) -> None:
    """Set each capacity's later demand against what is free. See `observe_demand`."""
    bandwidth = state.bandwidth[env, current(state, env)]
    for at in range(len(graphs.capacities)):
        sums = graphs.capacities[at]
        free = float(state.free_capacity[env, at])
        is_link = at < table.link_count
        sums["load"] = min((bandwidth if is_link else 1) / max(free, 1.0), 1.0)
        sums["demand"] /= max(free, 1.0)
        sums["overflow"] /= max(free, 1.0)
        sums["wanted"] /= max(free, 1.0)
        if is_link:
            row = graphs.links[env, at]
            row["free"] = scaled(free, 2 * unit * bandwidth)
            row["demand"] = scaled(sums["demand"], 1.0)
            row["overflow"] = scaled(sums["overflow"], 0.5)
            row["wanted"] = scaled(sums["wanted"], 1.0)
        else:
            graphs.nodes[env, at - table.link_count]["service_demand"] = scaled(
                sums["overflow"], 0.5
            )
    for node in range(len(graphs.node_sums)):
        free_bps = graphs.node_sums[node]["free_bps"]
        graphs.nodes[env, node]["free_bandwidth"] = scaled(free_bps, 4 * unit * bandwidth)


@inlined_kernel
def _observe_context(
    table: PathTable,
    state: State,
    env: int,
    unit: float,
    all_bytes: float,
    all_bps: float,
    graphs: Graphs,
) -> None:
    """Set all later demand against all free room.

    Args:
        table, state, env, unit, graphs: As `observe_demand` takes them.
        all_bytes, all_bps: The sums of the later contents' sizes, and of their bandwidths.
    """
    header = state.header[env]
    content = current(state, env)
    size = state.size[env, content]
    bandwidth = state.bandwidth[env, content]
    later = header["steps"] - header["step"] - 1
    flows = local_bytes = bps = byte_hops = later_byte_hops = 0.0
    for router in range(len(graphs.later)):
        sums = graphs.later[router]
        flows += sums["flows"]
        local_bytes += sums["bytes"]
        bps += sums["bps"]
        byte_hops += float(size) * graphs.routers[router]["flows"] * table.origin_hops[router]
        later_byte_hops += sums["flow_bytes"] * table.origin_hops[router]
    for router in range(len(graphs.later) if later_byte_hops else 0):
        own = graphs.later[router]["flow_bytes"] * table.origin_hops[router]
        graphs.nodes[env, table.nearest[router, 0]]["later_share"] = own / later_byte_hops
    all_byte_hops = state.totals[env]["uncached_byte_hops"] + byte_hops + later_byte_hops
    mean_byte_hops = all_byte_hops / header["steps"]
    free_bytes = free_bps = free_service = 0.0
    for room in state.free_storage[env]:
        free_bytes += room
    for room in state.free_capacity[env, : table.link_count]:
        free_bps += room
    for room in state.free_capacity[env, table.link_count :]:
        free_service += room
    context = graphs.context[env]
    context["size"] = scaled(size, (all_bytes + size) / (later + 1))
    context["bandwidth"] = scaled(bandwidth / size, (all_bps + bandwidth) / (all_bytes + size))
    context["demand"] = scaled(byte_hops, mean_byte_hops)
    context["later_demand"] = scaled(later_byte_hops, HALF_LATER_DEMAND * mean_byte_hops)
    context["later_flows"] = scaled(flows, 2 * unit * later)
    context["later_bytes"] = scaled(all_bytes, free_bytes / 2)
    context["later_local_bytes"] = scaled(local_bytes, free_bytes)
    context["later_bandwidth"] = scaled(bps, free_bps)
    has_service = state.free_capacity.shape[1] > table.link_count
    context["later_service"] = scaled(flows, free_service) if has_service else 0.0


@inlined_kernel
def _observe_node(
    state: State,
    env: int,
    node: int,
    sampled: int,
    each: float,
    mean_bytes: float,
    unit: float,
    graphs: Graphs,
) -> None:
    """Write the columns about a node's storage, and its distance from the later flows.

    Args:
        state, env, unit, graphs: As `observe_demand` takes them.
        node: The node.
        sampled, each: How many later contents are read, and how many each stands for.
        mean_bytes: The mean size of the current content and the later ones.
    """
    row = graphs.nodes[env, node]
    size = state.size[env, current(state, env)]
    free = state.free_storage[env, node]
    before = after = 0
    for number in range(sampled):
        before += graphs.sizes[number] <= free
        after += graphs.sizes[number] <= free - size
    held_bytes = flows = hops = 0.0
    for number in range(sampled if state.held.shape[1] else 0):
        held_bytes += each * graphs.sizes[number] * state.held[env, graphs.sample[number], node]
    for router in range(len(graphs.later)):
        flows += graphs.later[router]["flows"]
        hops += graphs.later[router]["flows"] * graphs.hops[router, node]
    row["room"] = size <= free
    row["storage_taken"] = min(size / max(free, 1), 1.0)
    row["free_storage"] = scaled(free, 4 * mean_bytes)
    row["fit_before"] = before / max(sampled, 1)
    row["fit_after"] = after / max(sampled, 1)
    row["later_held"] = scaled(held_bytes, free)
    sums = graphs.node_sums[node]
    row["inflow_bytes"] = scaled(sums["inflow_bytes"], free / 2)
    row["wanted_bytes"] = scaled(sums["wanted_bytes"], free)
    row["wanted_spare"] = signed((free - size - sums["wanted_bytes"]) / mean_bytes, 2.0)
    row["wanted_lead"] = scaled(sums["lead_byte_hops"], 2 * unit * sums["wanted_bytes"])
    row["useful_bytes"] = scaled(sums["useful_bytes"], free)
    row["later_distance"] = scaled(hops, 3 * flows)
