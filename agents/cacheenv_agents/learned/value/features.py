"""The state after each candidate move, described node by node and link by link.

Every feature is a ratio of what is free to what the later contents want nearby, so none depends
on the network's size, the order of its nodes, or the units. A place's *scale* is about what is
wanted of it. Stored policies read the features in this order, so the tables cannot change.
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
    "requested": "bytes requested here, over the scale",
    "requested_load": "bit/s requested here, in mean contents' bytes, over the scale and the flows",
    "requested_flows": "bytes of the flows requested here, over the scale and the flows",
    "mean_size": "a later content's mean size, over the scale",
    "few_left": "1 over the number of later contents",
    "many_left": "that number, squashed",
    "copy_cost": "a copy's cost in hops per flow, squashed",
    "single_flow": "1 over the mean flows of a content at a requesting router",
    "few_links": "2 over 1 more than the node's links",
    "miss_cost": "the mean origin_hops, squashed",
    "free": "free storage, squashed by the scale",
    "free_capped": "free storage over twice the scale, at most 1",
    "free_for_wanted": "free storage, squashed by the bytes wanted",
    "short_of_wanted": "bytes wanted beyond the free storage, over the scale",
    "short_of_requested": "bytes requested beyond the free storage, over the scale",
    "free_for_one": "free storage, squashed by the mean size",
    "free_for_four": "free storage over four mean sizes, at most 1",
    "next_fit": "the share of the next contents' bytes that would each fit",
    "next_own_fit": "the same, counting only those requested here",
    "next_own_packed": "the same, if they were stored one after another",
    "links_for_own": "free bit/s of the node's links, squashed by the bit/s requested here",
    "links_for_near": "the same over twice the bit/s requested nearby, at most 1",
    "unmet": "how much of what is requested here neither storage nor links can serve",
}
LINK_FEATURES = {
    "free": "free bit/s, squashed by the scale",
    "free_capped": "free bit/s over twice the scale, at most 1",
    "free_for_wanted": "free bit/s, squashed by the bit/s wanted",
    "short_of_wanted": "bit/s wanted beyond the free ones, over the scale",
    "free_for_one": "free bit/s, squashed by the mean bandwidth",
    "free_for_four": "free bit/s over four mean bandwidths, at most 1",
    "next_fit": "the share of the next contents' bit/s that would each fit",
    "wanted": "bit/s that the later contents want to send here, over the scale",
    "mean_bandwidth": "a later content's mean bandwidth, over the scale",
    "bias": "1",
}
# A policy that is built on prices reads these too, after the others.
NODE_PRICES = {
    "storage_price": "a copy's price in hops, squashed",
    "high_storage_price": "the same, squashed less",
    "service_price": "a flow's price for the node's service, squashed",
    "high_service_price": "the same, squashed less",
}
LINK_PRICES = {"price": "a flow's price in hops, squashed", "high_price": "the same, squashed less"}
NODE, LINK = (
    np.dtype([(name, np.float32) for name in table]) for table in (NODE_FEATURES, LINK_FEATURES)
)

_NEXT = 12  # How many of the next contents are tried for fit, one by one.


class Ahead(NamedTuple):
    """Sums over the contents after one step.

    Attributes:
        wanted_bytes, wanted_bps: What they want to store at each node, and to send over each link.
        own_bytes, own_bps, own_flow_bytes: ``(nodes,)``, what is requested at each node.
        near_bytes, near_bps: ``(nodes,)``, what is requested anywhere, halved for each hop away.
        contents, size, bandwidth: Their number, mean size and mean bandwidth.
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
    """Add what a content's cheapest placements use, each weighted down by e per extra hop."""
    hop_j = flow_j(state, 0, content, 1.0)
    total = 0.0
    for each_j in cost_j:
        total += np.exp((cost_j[0] - each_j) / hop_j)
    for slot in range(len(cost_j)):
        share = np.exp((cost_j[0] - cost_j[slot]) / hop_j) / total
        for node in range(len(storage)):
            storage[node] += share * copies[slot, node] * state.size[0, content]
        for row in range(try_route(table, state, 0, content, copies[slot])[1]):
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
    ahead: Ahead,
    copies: np.ndarray,
    free: np.ndarray,
    nodes: np.ndarray,
    links: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill ``nodes`` and ``links``, each ``(places, candidates)`` records, for ``copies``.

    ``weights`` gets the joules that one unit of a node's value stands for. ``free`` is scratch.
    """
    content = current(state, 0)
    _demand_features(table, graph, state, ahead, nodes, weights)
    for node in range(len(nodes)):
        _storage_features(table, state, ahead, node, state.free_storage[0, node], nodes[node, 0])
    for link in range(len(links)):
        _link_features(state, ahead, ends, link, state.free_capacity[0, link], links[link, 0])

    # Candidate 0's place holds the state with no copy until last, as the others start from it.
    for slot in range(len(copies) - 1, -1, -1):
        for at in range(len(free)):
            free[at] = state.free_capacity[0, at]
        for row in range(try_route(table, state, 0, content, copies[slot])[1]):
            path = state.path_flows[0, row, PATH]
            flows = state.path_flows[0, row, FLOWS]
            take(table, path, flows, state.bandwidth[0, content], free)
        for link in range(len(links)):
            links[link, slot] = links[link, 0]
            if free[link] != state.free_capacity[0, link]:
                _link_features(state, ahead, ends, link, free[link], links[link, slot])
        for node in range(len(nodes)):
            nodes[node, slot] = nodes[node, 0]
            out = nodes[node, slot]
            storage = state.free_storage[0, node]
            if copies[slot, node]:
                storage -= state.size[0, content]
                _storage_features(table, state, ahead, node, storage, out)
            around = 0.0
            for entry in range(graph.first[node], graph.first[node + 1]):
                around += free[graph.links[entry]]
            own_bytes = ahead.own_bytes[node]
            own_bps = ahead.own_bps[node]
            out["links_for_own"] = around / (around + own_bps + ahead.bandwidth)
            out["links_for_near"] = min(around / (ahead.near_bps[node] + ahead.bandwidth), 2.0) / 2
            unmet = 1 - storage / (own_bytes + 1) - around / (own_bps + 1)
            out["unmet"] = 2 * max(unmet, -1.0) * out["requested"]


@inlined_kernel
def _node_scale(ahead: Ahead, node: int) -> float:
    return (ahead.wanted_bytes[node] + ahead.near_bytes[node] + ahead.size) / 2


@inlined_kernel
def _demand_features(
    table: PathTable,
    graph: Adjacency,
    state: State,
    ahead: Ahead,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The nodes' features that no move changes."""
    requested = flow_bytes = origin_hops = 0.0
    for node in range(len(nodes)):
        requested += ahead.own_bytes[node]
        flow_bytes += ahead.own_flow_bytes[node]
    for hops in table.origin_hops:
        origin_hops += hops / len(table.origin_hops)
    flows = flow_bytes / requested
    content = current(state, 0)
    for node in range(len(nodes)):
        scale = _node_scale(ahead, node)
        out = nodes[node, 0]
        copy_hops = copy_j(state, 0, content, node) / flow_j(state, 0, content, 1.0)
        weights[node] = scale * flows * state.header[0]["hop_j_per_byte"] * origin_hops / 15
        out["wanted"] = ahead.wanted_bytes[node] / scale
        out["requested"] = ahead.own_bytes[node] / scale
        out["requested_load"] = ahead.own_bps[node] * ahead.size / (ahead.bandwidth * scale * flows)
        out["requested_flows"] = ahead.own_flow_bytes[node] / (scale * flows)
        out["mean_size"] = ahead.size / scale
        out["few_left"] = 1 / ahead.contents
        out["many_left"] = ahead.contents / (ahead.contents + 10)
        out["copy_cost"] = copy_hops / (copy_hops + 5 * flows)
        out["single_flow"] = 1 / flows
        out["few_links"] = 2 / (1 + graph.first[node + 1] - graph.first[node])
        out["miss_cost"] = origin_hops / (origin_hops + 15)


@inner_kernel
def _storage_features(
    table: PathTable, state: State, ahead: Ahead, node: int, free: int, out: Any
) -> None:
    scale = _node_scale(ahead, node)
    wanted = ahead.wanted_bytes[node]
    own = ahead.own_bytes[node]
    _room_features(free, scale, wanted, ahead.size, out)
    out["short_of_requested"] = max(own - free, 0.0) / scale
    router = -1
    for each in range(len(table.origin_hops) if own > 0 else 0):
        if table.nearest[each, 0] == node:
            router = each
    header = state.header[0]
    total = fitting = own_fitting = 0.0
    left = free
    for step in range(header["step"] + 1, min(header["step"] + 1 + _NEXT, header["steps"])):
        content = state.order[0, CONTENT_OF_STEP, step]
        later = state.size[0, content]
        total += later
        fitting += later * (later <= free)
        if router >= 0 and state.requests[0, content, router]:
            own_fitting += later * (later <= free)
            left -= later * (later <= left)
    out["next_fit"] = fitting / total
    out["next_own_fit"] = own_fitting / total
    out["next_own_packed"] = (free - left) / total


@inlined_kernel
def _link_features(
    state: State, ahead: Ahead, ends: np.ndarray, link: int, free: int, out: Any
) -> None:
    wanted = ahead.wanted_bps[link]
    near = (ahead.near_bps[ends[link, 0]] + ahead.near_bps[ends[link, 1]]) / 2
    scale = (wanted + near + ahead.bandwidth) / 2
    _room_features(free, scale, wanted, ahead.bandwidth, out)
    header = state.header[0]
    total = fitting = 0.0
    for step in range(header["step"] + 1, min(header["step"] + 1 + _NEXT, header["steps"])):
        later = state.bandwidth[0, state.order[0, CONTENT_OF_STEP, step]]
        total += later
        fitting += later * (later <= free)
    out["next_fit"] = fitting / total
    out["wanted"] = wanted / scale
    out["mean_bandwidth"] = ahead.bandwidth / scale
    out["bias"] = 1.0


@inlined_kernel
def _room_features(free: int, scale: float, wanted: float, mean: float, out: Any) -> None:
    """The features that a node's storage and a link's bandwidth have alike."""
    out["free"] = free / (free + scale)
    out["free_capped"] = min(free / scale, 2.0) / 2
    out["free_for_wanted"] = free / (free + wanted + mean / 2)
    out["short_of_wanted"] = max(wanted - free, 0.0) / scale
    out["free_for_one"] = free / (free + mean)
    out["free_for_four"] = min(free / (4 * mean), 1.0)
