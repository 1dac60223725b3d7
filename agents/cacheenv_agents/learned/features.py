"""The state after each candidate move, described node by node and link by link.

Every feature is a ratio of what is free to what the later contents want nearby, so none depends
on the network's size, the order of its nodes, or the units.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.paths import Adjacency, PathTable
from cacheenv.kernels.state import State, current, try_route

NODE_FEATURES, LINK_FEATURES = 24, 10
_NEXT = 12  # How many of the next contents are tried for fit, one by one.


class Ahead(NamedTuple):
    """Sums over the contents after one step.

    Attributes:
        nodes: ``(6, nodes)``: the bytes that those contents would store here if each had the
            network alone; the bytes, bit/s and flow bytes requested here; and the bytes and
            bit/s requested anywhere, halved for each hop away.
        links: ``(links,)``, the bit/s that they would send, likewise.
        totals: Their number, bytes and bit/s.
    """

    nodes: np.ndarray
    links: np.ndarray
    totals: np.ndarray


@kernel
def count_wanted(
    table: PathTable,
    state: State,
    content: int,
    copies: np.ndarray,
    energy_j: np.ndarray,
    storage: np.ndarray,
    bandwidth: np.ndarray,
) -> None:
    """Add what a content's cheapest placements use, each weighted down by e per extra hop."""
    hop_j = state.head[0]["hop_j_per_byte"] * state.size[0, content]
    total = 0.0
    for each_j in energy_j:
        total += np.exp((energy_j[0] - each_j) / hop_j)
    for slot in range(len(energy_j)):
        share = np.exp((energy_j[0] - energy_j[slot]) / hop_j) / total
        for node in range(len(storage)):
            storage[node] += share * copies[slot, node] * state.size[0, content]
        for row in range(try_route(table, state, 0, content, copies[slot])[1]):
            path, flows = state.trace[0, row, 0], state.trace[0, row, 1]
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
    """Fill ``nodes`` and ``links``, each ``(places, candidates, features)``, for ``copies``.

    ``weights`` gets the joules that one unit of a node's value stands for. ``free`` is scratch.
    """
    content, head = current(state, 0), state.head[0]
    count, size, bandwidth = ahead.totals[0], ahead.totals[1], ahead.totals[2]
    size, bandwidth = size / count, bandwidth / count
    wanted = flow_bytes = origin_hops = 0.0
    for node in range(len(weights)):
        wanted += ahead.nodes[1, node]
        flow_bytes += ahead.nodes[3, node]
    for hops in table.origin_hops:
        origin_hops += hops / len(table.origin_hops)
    flows = flow_bytes / wanted
    copy_hops = head["copy_j_per_byte"] / head["hop_j_per_byte"]

    for node in range(len(weights)):
        scale = _node_scale(ahead, node, size)
        weights[node] = scale * flows * head["hop_j_per_byte"] * origin_hops / 15
        out = nodes[node, 0]
        out[0], out[1] = ahead.nodes[0, node] / scale, ahead.nodes[1, node] / scale
        out[2] = ahead.nodes[2, node] * size / (bandwidth * scale * flows)
        out[3], out[4] = ahead.nodes[3, node] / (scale * flows), size / scale
        out[5], out[6] = 1 / count, count / (count + 10)
        out[7], out[8] = copy_hops / (copy_hops + 5 * flows), 1 / flows
        out[9] = 2 / (1 + graph.first[node + 1] - graph.first[node])
        out[10] = origin_hops / (origin_hops + 15)
        _storage_features(table, state, ahead, node, state.free_storage[0, node], size, out)
    for link in range(len(free)):
        _link_features(state, ahead, ends, link, state.free_bandwidth[0, link], links[link, 0])

    # Candidate 0's place holds the state with no copy until last, as the others start from it.
    for slot in range(len(copies) - 1, -1, -1):
        for link in range(len(free)):
            free[link] = state.free_bandwidth[0, link]
        for row in range(try_route(table, state, 0, content, copies[slot])[1]):
            path, taken = state.trace[0, row, 0], state.trace[0, row, 1]
            for entry in range(table.first_link[path], table.first_link[path + 1]):
                free[table.links[entry]] -= taken * state.bandwidth[0, content]
        for link in range(len(free)):
            _copy(links[link, 0], links[link, slot], LINK_FEATURES)
            if free[link] != state.free_bandwidth[0, link]:
                _link_features(state, ahead, ends, link, free[link], links[link, slot])
        for node in range(len(weights)):
            out, storage = nodes[node, slot], state.free_storage[0, node]
            _copy(nodes[node, 0], out, NODE_FEATURES)
            if copies[slot, node]:
                storage -= state.size[0, content]
                _storage_features(table, state, ahead, node, storage, size, out)
            around = 0.0
            for entry in range(graph.first[node], graph.first[node + 1]):
                around += free[graph.links[entry]]
            own_bytes, own_load = ahead.nodes[1, node], ahead.nodes[2, node]
            out[21] = around / (around + own_load + bandwidth)
            out[22] = min(around / (ahead.nodes[5, node] + bandwidth), 2.0) / 2
            unmet = 1 - storage / (own_bytes + 1) - around / (own_load + 1)
            out[23] = 2 * max(unmet, -1.0) * out[1]


@inlined_kernel
def _node_scale(ahead: Ahead, node: int, size: float) -> float:
    return (ahead.nodes[0, node] + ahead.nodes[4, node] + size) / 2


@inner_kernel
def _storage_features(
    table: PathTable, state: State, ahead: Ahead, node: int, free: int, size: float, out: np.ndarray
) -> None:
    scale, wanted, own = _node_scale(ahead, node, size), ahead.nodes[0, node], ahead.nodes[1, node]
    out[11], out[12] = free / (free + scale), min(free / scale, 2.0) / 2
    out[13], out[14] = free / (free + wanted + size / 2), max(wanted - free, 0.0) / scale
    out[15], out[16] = max(own - free, 0.0) / scale, free / (free + size)
    out[17] = min(free / (4 * size), 1.0)
    router = -1
    for each in range(len(table.origin_hops) if own > 0 else 0):
        if table.nearest[each, 0] == node:
            router = each
    head = state.head[0]
    total = fitting = own_fitting = 0.0
    left = free
    for step in range(head["step"] + 1, min(head["step"] + 1 + _NEXT, head["steps"])):
        content = state.order[0, 0, step]
        later = state.size[0, content]
        total += later
        fitting += later * (later <= free)
        if router >= 0 and state.requests[0, content, router]:
            own_fitting += later * (later <= free)
            left -= later * (later <= left)
    out[18], out[19], out[20] = fitting / total, own_fitting / total, (free - left) / total


@inlined_kernel
def _link_features(
    state: State, ahead: Ahead, ends: np.ndarray, link: int, free: int, out: np.ndarray
) -> None:
    bandwidth, wanted = ahead.totals[2] / ahead.totals[0], ahead.links[link]
    near = (ahead.nodes[5, ends[link, 0]] + ahead.nodes[5, ends[link, 1]]) / 2
    scale = (wanted + near + bandwidth) / 2
    out[0], out[1] = free / (free + scale), min(free / scale, 2.0) / 2
    out[2], out[3] = free / (free + wanted + bandwidth / 2), max(wanted - free, 0.0) / scale
    out[4], out[5] = free / (free + bandwidth), min(free / (4 * bandwidth), 1.0)
    head = state.head[0]
    total = fitting = 0.0
    for step in range(head["step"] + 1, min(head["step"] + 1 + _NEXT, head["steps"])):
        later = state.bandwidth[0, state.order[0, 0, step]]
        total += later
        fitting += later * (later <= free)
    out[6], out[7], out[8], out[9] = fitting / total, wanted / scale, bandwidth / scale, 1.0


@inlined_kernel
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for index in range(unsigned(count)):
        target[index] = source[index]
