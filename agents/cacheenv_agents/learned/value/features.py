"""The features of each candidate's afterstate, node by node and link by link.

Most are ratios of what is free to what the later contents need nearby, so none depends on the
network's size, the order of its nodes, or the units. Stored policies read them in this order, so
the tables cannot change. The tables use these terms:

- *Later* contents are all those after the current step, and the *next* are the first 12 of them.
- What they *want* of a node or a link is an estimate of what they would use of it. Each
  `AfterstateSource` says how it estimates that.
- What is requested *nearby* is a sum over the routers, halved for each hop from the node.
- The *scale* of a node or a link is half the sum of what is wanted of it, what is requested nearby,
  and one mean content. It is in bytes for a node, and in bit/s for a link.
- The *mean flows* are those of a later content at a router that requests it, weighted by size.
- x *squashed by* h is x / (x + h).
"""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel
from cacheenv.kernels.paths import Adjacency, PathTable
from cacheenv.kernels.routing import take, try_route
from cacheenv.kernels.state import CONTENT_OF_STEP, FLOWS, PATH, State, current

NODE_FEATURES = {
    "wanted": "bytes that the later contents want to store here, over the scale",
    "requested": "bytes of the later contents requested here, over the scale",
    "requested_load": "bit/s requested here × mean size / mean bandwidth, over scale × mean flows",
    "requested_flows": "bytes of all the flows requested here, over scale × mean flows",
    "mean_size": "a later content's mean size, over the scale",
    "few_left": "1 over the number of later contents",
    "many_left": "the number of later contents, squashed by 10",
    "copy_cost": "a copy's cost in hops, squashed by 5 × the mean flows",
    "single_flow": "1 over the mean flows",
    "few_links": "2 / (1 + the node's degree)",
    "miss_cost": "the mean origin_hops, squashed by 15",
    "free": "free storage, squashed by the scale",
    "free_capped": "free storage over twice the scale, at most 1",
    "free_for_wanted": "free storage, squashed by the bytes wanted plus half a mean size",
    "short_of_wanted": "bytes wanted beyond the free storage, over the scale",
    "short_of_requested": "bytes requested beyond the free storage, over the scale",
    "free_for_one": "free storage, squashed by the mean size",
    "free_for_four": "free storage over four mean sizes, at most 1",
    "next_fit": "the share of the next contents' bytes that would each fit",
    "next_own_fit": "that share, counting only the contents requested here",
    "next_own_packed": "that share, if those were stored here one after another",
    "links_for_own": "free bit/s of the node's links, squashed by the bit/s requested here",
    "links_for_near": "free bit/s of its links over twice the bit/s requested nearby, at most 1",
    "unmet": "how much of what is requested here neither storage nor links can serve",
}
LINK_FEATURES = {
    "free": "free bit/s, squashed by the scale",
    "free_capped": "free bit/s over twice the scale, at most 1",
    "free_for_wanted": "free bit/s, squashed by the bit/s wanted plus half a mean bandwidth",
    "short_of_wanted": "bit/s wanted beyond the free ones, over the scale",
    "free_for_one": "free bit/s, squashed by the mean bandwidth",
    "free_for_four": "free bit/s over four mean bandwidths, at most 1",
    "next_fit": "the share of the next contents' bit/s that would each fit",
    "wanted": "bit/s that the later contents want to send here, over the scale",
    "mean_bandwidth": "a later content's mean bandwidth, over the scale",
    "bias": "1",
}
# A network of the kind PRICED reads these too, after the others.
NODE_PRICES = {
    "storage_price": "a typical copy's storage price in hops, squashed by 0.5",
    "high_storage_price": "that price, squashed by 4",
    "service_price": "a typical flow's price for the node's service in hops, squashed by 0.5",
    "high_service_price": "that price, squashed by 4",
}
LINK_PRICES = {
    "price": "a typical flow's price in hops, squashed by 0.5",
    "high_price": "that price, squashed by 4",
}
NODE = np.dtype([(name, np.float32) for name in NODE_FEATURES])
LINK = np.dtype([(name, np.float32) for name in LINK_FEATURES])

_NEXT = 12  # How many of the next contents are tried for fit, one by one.
_PAPER_ORIGIN_HOPS = 15  # The cost of a miss in the paper, against which others are measured.


class LaterDemand(NamedTuple):
    """The demand of the contents after one step, summed.

    Attributes:
        wanted_bytes: ``(nodes,)``, what they want to store at each node.
        wanted_bps: ``(links,)``, what they want to send over each link.
        own_bytes: ``(nodes,)``, the size of those that are requested at each node.
        own_bps, own_flow_bytes: ``(nodes,)``, the bit/s and the bytes of all their flows there.
        near_bytes, near_bps: ``(nodes,)``, ``own_bytes`` and ``own_bps`` as requested nearby.
        contents, size, bandwidth: Their number, their mean size and their mean bandwidth.
    """

    wanted_bytes: np.ndarray
    wanted_bps: np.ndarray
    own_bytes: np.ndarray
    own_bps: np.ndarray
    own_flow_bytes: np.ndarray
    near_bytes: np.ndarray
    near_bps: np.ndarray
    contents: float
    size: float
    bandwidth: float


@kernel
def count_wanted(
    table: PathTable,
    state: State,
    content: int,
    copies: np.ndarray,
    cost_j: np.ndarray,
    storage: np.ndarray,
    bandwidth: np.ndarray,
) -> None:
    """Add up the mean storage and bandwidth that a content's cheapest placements use.

    Their weights are a softmax of their costs: each extra hop divides a weight by e.

    Args:
        table: The network's candidate paths.
        state: A batch of one episode, in which the flows are routed on trial.
        content: The content.
        copies, cost_j: ``(placements, nodes)`` and ``(placements,)``, the cheapest first.
        storage, bandwidth: ``(nodes,)`` bytes and ``(links,)`` bit/s, to which the use is added.
    """
    hop_j = flow_j(state, 0, content, 1.0)
    total = 0.0
    for each_j in cost_j:
        total += np.exp((cost_j[0] - each_j) / hop_j)
    for candidate in range(len(cost_j)):
        share = np.exp((cost_j[0] - cost_j[candidate]) / hop_j) / total
        for node in range(len(storage)):
            storage[node] += share * copies[candidate, node] * state.size[0, content]
        _, rows = try_route(table, state, 0, content, copies[candidate])
        for row in range(rows):
            path = state.path_flows[0, row, PATH]
            flows = state.path_flows[0, row, FLOWS]
            for entry in range(table.first_link[path], table.first_link[path + 1]):
                bandwidth[table.links[entry]] += share * flows * state.bandwidth[0, content]


@kernel
def describe(
    table: PathTable,
    graph: Adjacency,
    ends: np.ndarray,
    state: State,
    later: LaterDemand,
    copies: np.ndarray,
    free: np.ndarray,
    nodes: np.ndarray,
    links: np.ndarray,
    scales_j: np.ndarray,
) -> None:
    """Write the features of the afterstate of each of the current content's candidates.

    Args:
        table: The network's candidate paths.
        graph: Each node's links.
        ends: ``(links, 2)``, each link's nodes.
        state: A batch of one episode, before the placement.
        later: The demand of the later contents.
        copies: ``(candidates, nodes)``, the placements.
        free: ``(capacities,)``, scratch space.
        nodes, links: Receive ``(nodes or links, candidates)`` records of NODE and of LINK.
        scales_j: Receives ``(nodes,)``, the joules that one unit of each node's value stands for.
    """
    content = current(state, 0)
    _demand_features(table, graph, state, later, nodes, scales_j)
    for node in range(len(nodes)):
        _storage_features(table, state, later, node, state.free_storage[0, node], nodes[node, 0])
    for link in range(len(links)):
        _link_features(state, later, ends, link, state.free_capacity[0, link], links[link, 0])

    # So far, candidate 0's records describe the state before the placement. Every candidate starts
    # from a copy of them, so candidate 0 comes last.
    for candidate in range(len(copies) - 1, -1, -1):
        for at in range(len(free)):
            free[at] = state.free_capacity[0, at]
        _, rows = try_route(table, state, 0, content, copies[candidate])
        for row in range(rows):
            path = state.path_flows[0, row, PATH]
            flows = state.path_flows[0, row, FLOWS]
            take(table, path, flows, state.bandwidth[0, content], free)
        for link in range(len(links)):
            links[link, candidate] = links[link, 0]
            if free[link] != state.free_capacity[0, link]:
                _link_features(state, later, ends, link, free[link], links[link, candidate])
        for node in range(len(nodes)):
            nodes[node, candidate] = nodes[node, 0]
            out = nodes[node, candidate]
            storage = state.free_storage[0, node]
            if copies[candidate, node]:
                storage -= state.size[0, content]
                _storage_features(table, state, later, node, storage, out)
            free_around_bps = 0.0
            for entry in range(graph.first[node], graph.first[node + 1]):
                free_around_bps += free[graph.links[entry]]
            own_bytes = later.own_bytes[node]
            own_bps = later.own_bps[node]
            out["links_for_own"] = free_around_bps / (free_around_bps + own_bps + later.bandwidth)
            out["links_for_near"] = (
                min(free_around_bps / (later.near_bps[node] + later.bandwidth), 2.0) / 2
            )
            unmet = 1 - storage / (own_bytes + 1) - free_around_bps / (own_bps + 1)
            out["unmet"] = 2 * max(unmet, -1.0) * out["requested"]


@inlined_kernel
def _node_scale(later: LaterDemand, node: int) -> float:
    return (later.wanted_bytes[node] + later.near_bytes[node] + later.size) / 2


@inlined_kernel
def _demand_features(
    table: PathTable,
    graph: Adjacency,
    state: State,
    later: LaterDemand,
    nodes: np.ndarray,
    scales_j: np.ndarray,
) -> None:
    """Write the nodes' features that no placement changes, to the records of candidate 0.

    Args:
        table, graph, state, later, nodes, scales_j: As `describe` takes them.
    """
    requested = 0.0
    flow_bytes = 0.0
    origin_hops = 0.0
    for node in range(len(nodes)):
        requested += later.own_bytes[node]
        flow_bytes += later.own_flow_bytes[node]
    for hops in table.origin_hops:
        origin_hops += hops / len(table.origin_hops)
    flows = flow_bytes / requested
    content = current(state, 0)
    for node in range(len(nodes)):
        scale = _node_scale(later, node)
        out = nodes[node, 0]
        copy_hops = copy_j(state, 0, content, node) / flow_j(state, 0, content, 1.0)
        scales_j[node] = (
            scale * flows * state.header[0]["hop_j_per_byte"] * origin_hops / _PAPER_ORIGIN_HOPS
        )
        out["wanted"] = later.wanted_bytes[node] / scale
        out["requested"] = later.own_bytes[node] / scale
        out["requested_load"] = later.own_bps[node] * later.size / (later.bandwidth * scale * flows)
        out["requested_flows"] = later.own_flow_bytes[node] / (scale * flows)
        out["mean_size"] = later.size / scale
        out["few_left"] = 1 / later.contents
        out["many_left"] = later.contents / (later.contents + 10)
        out["copy_cost"] = copy_hops / (copy_hops + 5 * flows)
        out["single_flow"] = 1 / flows
        out["few_links"] = 2 / (1 + graph.first[node + 1] - graph.first[node])
        out["miss_cost"] = origin_hops / (origin_hops + _PAPER_ORIGIN_HOPS)


@inner_kernel
def _storage_features(
    table: PathTable, state: State, later: LaterDemand, node: int, free: int, out: Any
) -> None:
    """Write a node's features that depend on its free storage.

    Args:
        table, state, later: As `describe` takes them.
        node: The node.
        free: Its free storage in the afterstate, in bytes.
        out: Its record of NODE.
    """
    scale = _node_scale(later, node)
    wanted = later.wanted_bytes[node]
    own = later.own_bytes[node]
    _free_resource_features(free, scale, wanted, later.size, out)
    out["short_of_requested"] = max(own - free, 0.0) / scale
    router = -1
    for each in range(len(table.origin_hops) if own > 0 else 0):
        if table.nearest[each, 0] == node:  # The node nearest to a router is its own.
            router = each
    header = state.header[0]
    total = 0.0
    fitting = 0.0
    own_fitting = 0.0
    left = free
    for step in range(header["step"] + 1, min(header["step"] + 1 + _NEXT, header["steps"])):
        content = state.order[0, CONTENT_OF_STEP, step]
        size = state.size[0, content]
        total += size
        fitting += size * (size <= free)
        if router >= 0 and state.requests[0, content, router]:
            own_fitting += size * (size <= free)
            left -= size * (size <= left)
    out["next_fit"] = fitting / total
    out["next_own_fit"] = own_fitting / total
    out["next_own_packed"] = (free - left) / total


@inlined_kernel
def _link_features(
    state: State, later: LaterDemand, ends: np.ndarray, link: int, free: int, out: Any
) -> None:
    """Write all of a link's features.

    Args:
        state, later, ends: As `describe` takes them.
        link: The link.
        free: Its free capacity in the afterstate, in bit/s.
        out: Its record of LINK.
    """
    wanted = later.wanted_bps[link]
    near = (later.near_bps[ends[link, 0]] + later.near_bps[ends[link, 1]]) / 2
    scale = (wanted + near + later.bandwidth) / 2
    _free_resource_features(free, scale, wanted, later.bandwidth, out)
    header = state.header[0]
    total = 0.0
    fitting = 0.0
    for step in range(header["step"] + 1, min(header["step"] + 1 + _NEXT, header["steps"])):
        bandwidth = state.bandwidth[0, state.order[0, CONTENT_OF_STEP, step]]
        total += bandwidth
        fitting += bandwidth * (bandwidth <= free)
    out["next_fit"] = fitting / total
    out["wanted"] = wanted / scale
    out["mean_bandwidth"] = later.bandwidth / scale
    out["bias"] = 1.0


@inlined_kernel
def _free_resource_features(free: int, scale: float, wanted: float, mean: float, out: Any) -> None:
    """Write the features that a node's storage and a link's capacity have alike.

    Args:
        free, scale, wanted: What is free, the scale, and what is wanted, in bytes or in bit/s.
        mean: A later content's mean size or bandwidth.
        out: A record of NODE or of LINK.
    """
    out["free"] = free / (free + scale)
    out["free_capped"] = min(free / scale, 2.0) / 2
    out["free_for_wanted"] = free / (free + wanted + mean / 2)
    out["short_of_wanted"] = max(wanted - free, 0.0) / scale
    out["free_for_one"] = free / (free + mean)
    out["free_for_four"] = min(free / (4 * mean), 1.0)
