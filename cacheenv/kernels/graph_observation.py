"""The graph observation: features of each node and link that mean the same on every network.

They follow from the state and the map by sums alone, without multipliers or trial placements. Each
record's fields are the columns of an array, and their comments say what they mean. An amount ``x``
is scaled into [0, 1] as ``x / (x + h)``, and a signed one so that 0 becomes 0.5. *Later* stands for
the contents after the current one, of which an evenly spaced sample is read.
"""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, miss_weight, path_weight
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.paths import END_NODE, END_ROUTER, PathTable
from cacheenv.kernels.routing import fitting, link_entries, route, sum_over
from cacheenv.kernels.state import CONTENT_OF_STEP, FLOWS, PATH, State, current, flow_count

SAMPLE = 48  # The most later contents that are read.
HALF_STEPS_LEFT = 20.0  # The steps left that are shown as 0.5.

NODE_COLUMNS = (
    "picked",  # 1 if it has been picked for the current content.
    "room",  # 1 if that content fits.
    "is_router",
    "flows",  # The content's flows at this router.
    "distance",  # Their mean hops to this node, over all routers.
    "copy_hops",  # What a copy here costs, with any fetch.
    "saved_hops",  # What it would save, given the picked copies and the free capacities.
    "net_hops",  # The one less the other, signed.
    "served",  # The flows that it would serve.
    "rescued",  # Those of them that miss so far.
    "load_added",  # The share of the free capacities that they would take, summed over these.
    "pressure_added",  # The same, with each weighted by its "pressure".
    "pressure_removed",  # The same, for the paths that they would leave.
    "storage_taken",  # The share of the free storage that the copy would take.
    "free_storage",  # In later contents of mean size.
    "fit_before",  # The share of the later contents that fit here,
    "fit_after",  # and that would still fit beside the copy.
    "later_bytes",  # What later contents are requested at this router, over its free storage.
    "later_flows",  # Their mean flows here, weighted by size.
    "later_bandwidth",  # Their bit/s, over those that are free on the node's links.
    "later_distance",  # The mean hops of all later flows to this node.
    "free_bandwidth",  # On the node's links, in flows of the current content.
    "service_taken",  # The share of its free service rate that the served flows would take.
)
LINK_COLUMNS = (
    "free",  # In flows of the current content.
    "pressure",  # The bit/s of later flows if they spread over nearby free storage, over the free.
)
CONTEXT_COLUMNS = (
    "multicast",
    "copy_hops",  # The caching energy of a copy.
    "fetch_hops",
    "miss_hops",  # The mean of the current content's flows.
    "flows",
    "missed",  # The flows that the picked copies leave to miss.
    "picked",  # The number of those copies.
    "flow_hops",  # The hops of the other flows.
    "size",  # The current content's, over the mean of it and the later ones.
    "bandwidth",  # Likewise.
    "steps_left",
    "later_flows",  # The mean flows of a later content.
    "later_bytes",  # The bytes of the later contents, over all free storage.
    "later_local_bytes",  # The same, for a copy at each router that requests them.
    "later_bandwidth",  # The bit/s of their flows, over all that are free.
    "later_service",  # The number of their flows, over all free service rates.
)
NODE, LINK, CONTEXT = (
    np.dtype([(name, np.float32) for name in columns])
    for columns in (NODE_COLUMNS, LINK_COLUMNS, CONTEXT_COLUMNS)
)
ROUTER_SUMS = np.dtype(
    [
        ("flows", np.int64),  # The current content's.
        ("served", np.int64),  # Those that the picked copies serve,
        ("hops", np.float64),  # with their hops
        ("pressure", np.float64),  # and their "pressure_added".
        ("later_bytes", np.float64),
        ("later_flows", np.float64),
        ("later_flow_bytes", np.float64),
        ("later_bps", np.float64),
    ]
)


class Graphs(NamedTuple):
    """The graph observations of a batch, and room to work them out.

    Attributes:
        nodes, links, context: ``(envs, nodes)``, ``(envs, links)`` and ``(envs,)`` records of NODE,
            LINK and CONTEXT, which are zeros beforehand.
        link_ends: ``(links, 2)``, the nodes of each link.
        routers: ``(routers,)`` of ROUTER_SUMS.
        sizes: ``(SAMPLE,)``, the bytes of the later contents that are read.
        free: ``(capacities,)``, what the picked copies' flows leave.
        shares: ``(2, capacities)``: the share of each that one flow takes, and that × pressure.
        node_bps: ``(nodes,)``, the free bit/s of each node's links.
    """

    nodes: np.ndarray
    links: np.ndarray
    context: np.ndarray
    link_ends: np.ndarray
    routers: np.ndarray
    sizes: np.ndarray
    free: np.ndarray
    shares: np.ndarray
    node_bps: np.ndarray


_LOAD = 0  # The rows of `Graphs.shares`.
_PRESSURE = 1


@kernel
def observe_graphs(table: PathTable, state: State, picked: np.ndarray, graphs: Graphs) -> None:
    """Observe each episode that has not ended, given the ``(envs, nodes)`` picked copies."""
    for env in range(len(picked)):
        if state.header[env]["step"] < state.header[env]["steps"]:
            sampled, mean_bytes = _observe_later_contents(state, env, graphs)
            _observe_links(table, state, env, graphs)
            _observe_picks(table, state, env, picked[env], graphs)
            for node in range(picked.shape[1]):
                _observe_storage(state, env, node, sampled, mean_bytes, graphs)
                _observe_new_copy(table, state, env, node, graphs)


@inlined_kernel
def _scaled(amount: float, half: float) -> float:
    """``amount / (amount + half)``, and 0 for no amount."""
    return amount / (amount + half) if amount > 0 else 0.0


@inner_kernel
def _observe_later_contents(state: State, env: int, graphs: Graphs) -> tuple[int, float]:
    """Sum up the later demand. Returns how many contents were read, and the mean size."""
    header = state.header[env]
    content = current(state, env)
    later = header["steps"] - header["step"] - 1
    sampled = min(later, SAMPLE)
    each = later / max(sampled, 1)
    for sums in graphs.routers:
        sums["later_bytes"] = sums["later_flows"] = 0.0
        sums["later_flow_bytes"] = sums["later_bps"] = 0.0
    all_bytes = all_bandwidth = 0.0
    for number in range(sampled):
        other = state.order[env, CONTENT_OF_STEP, header["step"] + 1 + int((number + 0.5) * each)]
        size = graphs.sizes[number] = state.size[env, other]
        all_bytes += each * size
        all_bandwidth += each * state.bandwidth[env, other]
        for router in range(unsigned(len(graphs.routers))):
            sums = graphs.routers[router]
            flows = each * flow_count(state, env, other, router)
            sums["later_bytes"] += each * size * (flows > 0)
            sums["later_flows"] += flows
            sums["later_flow_bytes"] += flows * size
            sums["later_bps"] += flows * state.bandwidth[env, other]

    flows = local_bytes = bps = free_bytes = free_bps = free_service = 0.0
    for sums in graphs.routers:
        flows += sums["later_flows"]
        local_bytes += sums["later_bytes"]
        bps += sums["later_bps"]
    for room in state.free_storage[env]:
        free_bytes += room
    for room in state.free_capacity[env, : header["links"]]:
        free_bps += room
    for room in state.free_capacity[env, header["links"] :]:
        free_service += room
    mean_bytes = (all_bytes + state.size[env, content]) / (later + 1)
    mean_bps = (all_bandwidth + state.bandwidth[env, content]) / (later + 1)
    context = graphs.context[env]
    context["multicast"] = header["multicast"]
    context["copy_hops"] = _scaled(header["copy_j_per_byte"] / header["hop_j_per_byte"], 5.0)
    context["fetch_hops"] = _scaled(header["fetch_hops"], 15.0)
    context["size"] = _scaled(state.size[env, content], mean_bytes)
    context["bandwidth"] = _scaled(state.bandwidth[env, content], mean_bps)
    context["steps_left"] = _scaled(later + 1, HALF_STEPS_LEFT)
    context["later_flows"] = _scaled(flows, 3.0 * later)
    context["later_bytes"] = _scaled(all_bytes, free_bytes / 2)
    context["later_local_bytes"] = _scaled(local_bytes, free_bytes)
    context["later_bandwidth"] = _scaled(bps, free_bps)
    has_service = state.free_capacity.shape[1] > header["links"]
    context["later_service"] = _scaled(flows, free_service) if has_service else 0.0
    return sampled, mean_bytes


@inner_kernel
def _observe_links(table: PathTable, state: State, env: int, graphs: Graphs) -> None:
    """Spread each router's later flows over the free storage, by half as much for each hop."""
    free = state.free_capacity[env]
    bandwidth = state.bandwidth[env, current(state, env)]
    demand = graphs.shares[_PRESSURE]
    demand[:] = 0.0
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        total = 0.0
        for node in table.nearest[router]:
            if node >= 0:
                total += _attraction(table, state, env, router, node)
        for node in table.nearest[router]:
            if node < 0 or not total:
                break
            share = _attraction(table, state, env, router, node) / total
            start, stop = link_entries(table, table.first_path[router, node])
            for entry in range(start, stop):
                demand[table.links[entry]] += share * sums["later_bps"]
            if len(free) > table.link_count:
                demand[table.link_count + node] += share * sums["later_flows"]
    graphs.node_bps[:] = 0.0
    for at in range(len(free)):
        is_link = at < table.link_count
        pressure = _scaled(demand[at], free[at] / 2)
        graphs.shares[_LOAD, at] = min((bandwidth if is_link else 1) / max(free[at], 1), 1.0)
        graphs.shares[_PRESSURE, at] = graphs.shares[_LOAD, at] * pressure
        if is_link:
            graphs.links[env, at]["free"] = _scaled(free[at], 4.0 * bandwidth)
            graphs.links[env, at]["pressure"] = pressure
            for node in graphs.link_ends[at]:
                graphs.node_bps[node] += free[at]


@inlined_kernel
def _attraction(table: PathTable, state: State, env: int, router: int, node: int) -> float:
    hops = min(int(table.hops[table.first_path[router, node]]), 60)
    return state.free_storage[env, node] / (1 << hops)


@inner_kernel
def _observe_picks(
    table: PathTable, state: State, env: int, picked: np.ndarray, graphs: Graphs
) -> None:
    """Note how the environment would route the current content if no more nodes were picked.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        picked: ``(nodes,)``, true for its picked copies.
        graphs: Where to write.
    """
    content = current(state, env)
    flows = miss_hops = served = hops = copies = 0.0
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        sums["flows"] = flow_count(state, env, content, router)
        sums["served"] = 0
        sums["hops"] = sums["pressure"] = 0.0
        flows += sums["flows"]
        miss_hops += sums["flows"] * miss_weight(state, env, router)
        _observe_router(state, env, table.nearest[router, 0], sums, graphs)
    for node in range(len(picked)):
        graphs.nodes[env, node]["picked"] = picked[node]
        copies += picked[node]
    for at in range(len(graphs.free)):
        graphs.free[at] = state.free_capacity[env, at]
    routed = route(table, state, env, content, state.requests[env, content], picked, graphs.free)
    for row in state.path_flows[env, : routed.rows]:
        sums = graphs.routers[table.ends[row[PATH], END_ROUTER]]
        sums["served"] += row[FLOWS]
        sums["hops"] += row[FLOWS] * path_weight(state, env, row[PATH])
        sums["pressure"] += row[FLOWS] * sum_over(table, row[PATH], graphs.shares[_PRESSURE])
        graphs.nodes[env, table.ends[row[PATH], END_NODE]]["served"] += row[FLOWS]
        served += row[FLOWS]
        hops += row[FLOWS] * path_weight(state, env, row[PATH])
    context = graphs.context[env]
    context["miss_hops"] = _scaled(miss_hops, 15.0 * flows)
    context["flows"] = _scaled(flows, 5.0)
    context["missed"] = _scaled(flows - served, 1.0)
    context["picked"] = _scaled(copies, 2.0)
    context["flow_hops"] = _scaled(hops, 10.0)


@inlined_kernel
def _observe_router(state: State, env: int, node: int, sums: Any, graphs: Graphs) -> None:
    """Write the columns that only a router has.

    Args:
        state, env: The batch, and the episode's index in it.
        node, sums: The router's node, and its record of ROUTER_SUMS.
        graphs: Where to write.
    """
    row = graphs.nodes[env, node]
    row["is_router"] = 1.0
    row["flows"] = _scaled(sums["flows"], 2.0)
    row["later_bytes"] = _scaled(sums["later_bytes"], state.free_storage[env, node])
    row["later_flows"] = _scaled(sums["later_flow_bytes"], 2 * sums["later_bytes"])
    row["later_bandwidth"] = _scaled(sums["later_bps"], graphs.node_bps[node])


@inlined_kernel
def _observe_storage(
    state: State, env: int, node: int, sampled: int, mean_bytes: float, graphs: Graphs
) -> None:
    """Write the columns about a node's room.

    Args:
        state, env, node: The batch, the episode's index in it, and the node.
        sampled, mean_bytes: The results of `_observe_later_contents`.
        graphs: Where to write.
    """
    row = graphs.nodes[env, node]
    content = current(state, env)
    size = state.size[env, content]
    free = state.free_storage[env, node]
    before = after = 0
    for other in graphs.sizes[:sampled]:
        before += other <= free
        after += other <= free - size
    row["room"] = size <= free
    row["storage_taken"] = min(size / max(free, 1), 1.0)
    row["free_storage"] = _scaled(free, 4 * mean_bytes)
    row["fit_before"] = before / max(sampled, 1)
    row["fit_after"] = after / max(sampled, 1)
    row["free_bandwidth"] = _scaled(graphs.node_bps[node], 10.0 * state.bandwidth[env, content])


@inlined_kernel
def _observe_new_copy(table: PathTable, state: State, env: int, node: int, graphs: Graphs) -> None:
    """Estimate what a copy would do, if each router used its first path with room to it.

    Args:
        table, state, env: The candidate paths, the batch, and the episode's index in it.
        node: Where the copy would be.
        graphs: Where to write.
    """
    row = graphs.nodes[env, node]
    content = current(state, env)
    bandwidth = state.bandwidth[env, content]
    free = state.free_capacity[env]
    has_service = len(free) > table.link_count
    service = free[table.link_count + node] if has_service else np.iinfo(np.int64).max
    flows = distance = later_flows = later_distance = 0.0
    saved = load = added = removed = 0.0
    served = int(row["served"])  # By a picked copy.
    rescued = 0
    for router in range(len(graphs.routers)):
        sums = graphs.routers[router]
        first = table.first_path[router, node]
        stop = table.first_path[router, node + 1]
        miss_hops = miss_weight(state, env, router)
        least_hops = min(path_weight(state, env, first), miss_hops) if first < stop else miss_hops
        flows += sums["flows"]
        distance += sums["flows"] * least_hops
        later_flows += sums["later_flows"]
        later_distance += sums["later_flows"] * least_hops
        if not sums["flows"] or row["picked"] or not row["room"]:
            continue
        hit_hops = sums["hops"] / max(sums["served"], 1)
        for path in range(first, stop):
            fit = fitting(table, path, sums["flows"], bandwidth, free)
            if not fit:
                continue
            most = min(fit, service - served)
            hops = path_weight(state, env, path)
            misses = min(most, sums["flows"] - sums["served"]) * (hops < miss_hops)
            hits = min(most - misses, sums["served"]) * (hops < hit_hops)
            saved += misses * (miss_hops - hops) + hits * (hit_hops - hops)
            served += misses + hits
            rescued += misses
            load += (misses + hits) * sum_over(table, path, graphs.shares[_LOAD])
            added += (misses + hits) * sum_over(table, path, graphs.shares[_PRESSURE])
            removed += hits * sums["pressure"] / max(sums["served"], 1)
            break
    copy_hops = copy_j(state, env, content, node) / flow_j(state, env, content, 1.0)
    row["distance"] = _scaled(distance, 3 * flows)
    row["later_distance"] = _scaled(later_distance, 3 * later_flows)
    row["copy_hops"] = _scaled(copy_hops, 5.0)
    row["saved_hops"] = _scaled(saved, 30.0)
    row["net_hops"] = 0.5 + 0.5 * (saved - copy_hops) / (abs(saved - copy_hops) + 4)
    row["served"] = _scaled(served, 3.0)
    row["rescued"] = _scaled(rescued, 2.0)
    row["load_added"] = _scaled(load, 1.0)
    row["pressure_added"] = _scaled(added, 0.5)
    row["pressure_removed"] = _scaled(removed, 0.5)
    row["service_taken"] = served / max(service, 1) if has_service else 0.0
