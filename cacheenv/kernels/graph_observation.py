"""The graph observation's columns about the current content and the copies picked for it."""

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, miss_weight, path_weight
from cacheenv.kernels.graph_columns import Graphs, scaled, signed
from cacheenv.kernels.graph_demand import observe_demand
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel
from cacheenv.kernels.paths import END_NODE, END_ROUTER, PathTable
from cacheenv.kernels.routing import fitting, link_entries, route
from cacheenv.kernels.state import FLOWS, PATH, State, current, flow_count

_NO_NODE = -1e12  # The "best_hops" where no node can be picked.


@kernel
def observe_graphs(table: PathTable, state: State, picked: np.ndarray, graphs: Graphs) -> None:
    """Observe each episode that has not ended, given the ``(envs, nodes)`` picked copies."""
    for env in range(len(picked)):
        if state.header[env]["step"] < state.header[env]["steps"]:
            unit = _observe_content(state, env, graphs)
            observe_demand(table, state, env, unit, graphs)
            _observe_picks(table, state, env, picked[env], unit, graphs)
            for node in range(picked.shape[1]):
                _observe_new_copy(table, state, env, node, unit, graphs)
            _compare_new_copies(env, unit, graphs)


@inlined_kernel
def _observe_content(state: State, env: int, graphs: Graphs) -> float:
    """Count the current content's flows. Returns their mean at a router that requests it."""
    header = state.header[env]
    flows = routers = miss_hops = 0.0
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        sums["flows"] = flow_count(state, env, current(state, env), router)
        sums["served"] = 0
        sums["hops"] = sums["demand_met"] = sums["overflow_met"] = 0.0
        sums["wanted_met"] = sums["best_hops"] = 0.0
        flows += sums["flows"]
        routers += sums["flows"] > 0
        miss_hops += sums["flows"] * miss_weight(state, env, router)
    unit = flows / routers if routers else 1.0
    context = graphs.context[env]
    context["copy_hops"] = scaled(header["copy_j_per_byte"] / header["hop_j_per_byte"], 4 * unit)
    context["fetch_hops"] = scaled(header["fetch_hops"], 4 * unit)
    context["miss_hops"] = scaled(miss_hops, 15 * flows)
    context["flows"] = scaled(unit - 1, 2.0)
    context["routers"] = scaled(routers, 3.0)
    return unit


@inner_kernel
def _observe_picks(
    table: PathTable, state: State, env: int, picked: np.ndarray, unit: float, graphs: Graphs
) -> None:
    """Note how the environment would route the current content if no more nodes were picked.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        picked: ``(nodes,)``, true for its picked copies.
        unit: Its mean flows at a router that requests it.
        graphs: Where to write.
    """
    content = current(state, env)
    copies = missed = hops = overflow_met = 0.0
    for node in range(len(picked)):
        graphs.nodes[env, node]["picked"] = picked[node]
        copies += picked[node]
    for at in range(len(graphs.free)):
        graphs.free[at] = state.free_capacity[env, at]
    routed = route(table, state, env, content, state.requests[env, content], picked, graphs.free)
    for used in state.path_flows[env, : routed.rows]:
        sums = graphs.routers[table.ends[used[PATH], END_ROUTER]]
        _, demand, overflow, wanted = _along(table, used[PATH], used[FLOWS], graphs)
        sums["served"] += used[FLOWS]
        sums["hops"] += used[FLOWS] * path_weight(state, env, used[PATH])
        sums["demand_met"] += demand
        sums["overflow_met"] += overflow
        sums["wanted_met"] += wanted
        graphs.nodes[env, table.ends[used[PATH], END_NODE]]["served"] += used[FLOWS]
    for link in range(table.link_count):
        for node in graphs.link_ends[link]:
            graphs.node_sums[node]["spare_bps"] += graphs.free[link]
    for node in range(len(picked)):
        spare_flows = graphs.node_sums[node]["spare_bps"] / state.bandwidth[env, content]
        graphs.nodes[env, node]["spare_bandwidth"] = signed(spare_flows, 2 * unit)
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        misses = sums["flows"] - sums["served"]
        missed += misses
        hops += sums["hops"]
        overflow_met += sums["overflow_met"]
        row = graphs.nodes[env, table.nearest[router, 0]]
        row["is_router"] = 1.0
        row["flows"] = scaled(sums["flows"], unit)
        row["missed"] = scaled(misses, unit)
        all_hops = sums["hops"] + misses * miss_weight(state, env, router)
        row["flow_hops"] = scaled(all_hops, 3 * sums["flows"])
    context = graphs.context[env]
    context["missed"] = scaled(missed, unit)
    context["picked"] = scaled(copies, 2.0)
    context["flow_hops"] = scaled(hops, 4 * unit)
    context["overflow_met"] = scaled(overflow_met, unit)


@inlined_kernel
def _along(table: PathTable, path: int, flows: int, graphs: Graphs) -> tuple[float, ...]:
    """The unscaled "load_added" of some flows on a path, and their three columns "…_met"."""
    load = demand = overflow = wanted = 0.0
    start, stop = link_entries(table, path)
    has_service = len(graphs.capacities) > table.link_count
    for entry in range(int(start), int(stop) + has_service):
        at = table.links[entry] if entry < stop else table.link_count + table.ends[path, END_NODE]
        sums = graphs.capacities[at]
        taken = flows * sums["load"]
        load += taken
        demand = max(demand, sums["demand"] + taken)
        overflow = max(overflow, sums["overflow"] + taken)
        wanted = max(wanted, sums["wanted"] + taken)
    weights = scaled(demand**2, 1.0), scaled(overflow**4, 0.5), scaled(wanted**4, 1.0)
    return load, flows * weights[0], flows * weights[1], flows * weights[2]


@inner_kernel
def _observe_new_copy(
    table: PathTable, state: State, env: int, node: int, unit: float, graphs: Graphs
) -> None:
    """Estimate what a copy would do, if each router used its first path with room to it.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        node: Where the copy would be.
        unit: The current content's mean flows at a router that requests it.
        graphs: Where to write.
    """
    row = graphs.nodes[env, node]
    content = current(state, env)
    bandwidth = state.bandwidth[env, content]
    free = state.free_capacity[env]
    has_service = len(free) > table.link_count
    service = free[table.link_count + node] if has_service else np.iinfo(np.int64).max
    copy_hops = copy_j(state, env, content, node) / flow_j(state, env, content, 1.0)
    flows = distance = saved = load_added = demand_met = overflow_met = wanted_met = 0.0
    served = int(row["served"])  # By a picked copy.
    rescued = 0
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        graphs.saved_hops[node, router] = 0.0
        if not sums["flows"]:
            continue
        flows += sums["flows"]
        distance += sums["flows"] * graphs.hops[router, node]
        if row["picked"] or not row["room"]:
            continue
        miss_hops = miss_weight(state, env, router)
        hit_hops = sums["hops"] / max(sums["served"], 1)
        for path in range(table.first_path[router, node], table.first_path[router, node + 1]):
            hops = path_weight(state, env, path)
            if hops >= hit_hops and sums["served"] == sums["flows"]:
                break
            most = min(fitting(table, path, sums["flows"], bandwidth, free), service - served)
            # Flows that move here give their capacity back. Those that miss need what is left.
            hits = min(most, sums["served"]) * (hops < hit_hops)
            misses = min(most - hits, sums["flows"] - sums["served"]) * (hops < miss_hops)
            misses = fitting(table, path, misses, bandwidth, graphs.free) if misses else 0
            if not hits + misses:
                continue
            saves = misses * (miss_hops - hops) + hits * (hit_hops - hops)
            graphs.saved_hops[node, router] = saves
            sums["best_hops"] = max(sums["best_hops"], saves - copy_hops)
            saved += saves
            served += misses + hits
            rescued += misses
            load, demand, overflow, wanted = _along(table, path, misses + hits, graphs)
            moved = hits / max(sums["served"], 1)
            load_added += load
            demand_met += demand - moved * sums["demand_met"]
            overflow_met += overflow - moved * sums["overflow_met"]
            wanted_met += wanted - moved * sums["wanted_met"]
            break
    graphs.node_sums[node]["copy_hops"] = copy_hops
    graphs.node_sums[node]["net_hops"] = saved - copy_hops
    row["distance"] = scaled(distance, 3 * flows)
    row["copy_hops"] = scaled(copy_hops, 4 * unit)
    row["net_hops"] = signed(saved - copy_hops, 4 * unit)
    row["served"] = scaled(served, 2 * unit)
    row["rescued"] = scaled(rescued, unit)
    row["load_added"] = scaled(load_added, 1.0)
    row["demand_met"] = signed(demand_met, unit / 2)
    row["overflow_met"] = signed(overflow_met, unit / 2)
    row["wanted_met"] = signed(wanted_met, unit / 2)
    row["service_taken"] = served / max(service, 1) if has_service else 0.0


@inlined_kernel
def _compare_new_copies(env: int, unit: float, graphs: Graphs) -> None:
    """Write the columns that set each node against the best. See `_observe_new_copy`."""
    best = _NO_NODE
    for node in range(len(graphs.node_sums)):
        row = graphs.nodes[env, node]
        if row["room"] and not row["picked"]:
            best = max(best, graphs.node_sums[node]["net_hops"])
    graphs.context[env]["best_hops"] = signed(best, 4 * unit)
    first = second = 0.0
    for node in range(len(graphs.node_sums)):
        sums = graphs.node_sums[node]
        shared = -sums["copy_hops"]
        for router in range(len(graphs.routers)):
            shared += max(graphs.saved_hops[node, router] - graphs.routers[router]["best_hops"], 0)
        graphs.nodes[env, node]["behind_hops"] = scaled(best - sums["net_hops"], 4 * unit)
        graphs.nodes[env, node]["shared_hops"] = signed(shared, 2 * unit)
        sums["shared_hops"] = shared
        first, second = max(first, shared), max(second, min(first, shared))
    for node in range(len(graphs.node_sums)):
        shared = graphs.node_sums[node]["shared_hops"]
        lead = shared - (second if shared == first else first)
        graphs.nodes[env, node]["shared_lead"] = signed(lead, 2 * unit)
