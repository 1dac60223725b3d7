"""Candidate paths: the first k loop-free paths by hops, then by their nodes' positions.

This is Yen's algorithm with Lawler's partition, made lazy. Each branch first gets the best walk
that ignores the nodes already visited, which one search per target gives for all routers. That
walk is never later in the order than the branch's true path and is usually the same, so a search
that avoids the visited nodes runs only when a walk with a loop comes up first.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import allocating_kernel, inner_kernel

FAR = 1 << 20


class Adjacency(NamedTuple):
    """Node ``n`` has the entries ``first[n]:first[n + 1]``, by the neighbour's position."""

    first: np.ndarray
    neighbours: np.ndarray
    links: np.ndarray


class PathTable(NamedTuple):
    """All candidate paths of a network, numbered by router, then node, then the model's order.

    Attributes:
        origin_hops: ``(routers,)``.
        nearest: ``(routers, nodes)``, the nodes that a router reaches, nearest first, then -1.
        first_path: ``(routers, nodes + 1)``. The paths to ``node`` end where the next's begin.
        first_link: ``(paths + 1,)``, where each path begins in ``links``.
        links: The links of all paths, each read from its router.
        ends: ``(paths, 2)``, a path's router (by router order) and its last node.
    """

    origin_hops: np.ndarray
    nearest: np.ndarray
    first_path: np.ndarray
    first_link: np.ndarray
    links: np.ndarray
    ends: np.ndarray


def adjacency(nodes: int, links: np.ndarray) -> Adjacency:
    """Both directions of every link, grouped by node."""
    source, target = np.concatenate((links, links[:, ::-1])).T
    order = np.lexsort((target, source))
    first = np.searchsorted(source[order], np.arange(nodes + 1))
    link = np.tile(np.arange(len(links)), 2)
    return Adjacency(*(part.astype(np.int32) for part in (first, target[order], link[order])))


def path_table(
    nodes: int, links: np.ndarray, routers: np.ndarray, origin_hops: np.ndarray, k_paths: int
) -> PathTable:
    """The candidate paths of a network."""
    counts, hops, found = _all_paths(adjacency(nodes, links), routers, origin_hops, k_paths)
    # The search goes target by target, and the table router by router.
    node, router = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(routers))
    order = np.argsort(router, kind="stable")
    first_link = np.concatenate(([0], np.cumsum(hops[order])))
    shift = (np.cumsum(hops) - hops)[order] - first_link[:-1]
    path_links = found[np.repeat(shift, hops[order]) + np.arange(first_link[-1])]

    first = np.concatenate(([0], np.cumsum(counts.T)))
    first_path = first[np.arange(len(routers))[:, None] * nodes + np.arange(nodes + 1)]
    distance = np.where(counts.T > 0, np.append(hops[order], FAR)[first_path[:, :-1]], FAR)
    nearest = np.argsort(distance, axis=1, kind="stable")
    nearest[np.sort(distance, axis=1) == FAR] = -1
    ends = np.column_stack((router[order], node[order]))
    parts = origin_hops, nearest, first_path, first_link, path_links, ends
    return PathTable(*(part.astype(np.int32, order="C") for part in parts))


@allocating_kernel
def _all_paths(
    graph: Adjacency, routers: np.ndarray, origin_hops: np.ndarray, k_paths: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The path count per (node, router), each path's hops, and all their links, in that order."""
    nodes = len(graph.first) - 1
    longest = min(origin_hops.max(), nodes - 1)
    counts = np.zeros((nodes, len(routers)), np.int64)
    hops = np.empty(nodes * len(routers) * k_paths, np.int64)
    links = np.empty(1024, np.int32)
    walks = np.empty((k_paths * (longest + 1) + 1, longest + 1), np.int32)
    branches = np.empty((len(walks), 2), np.int32)
    chosen = np.empty(k_paths, np.int32)
    distance, detour = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    queue, barred = np.empty(nodes, np.int32), np.zeros(nodes, np.bool_)
    paths = used = 0
    for target in range(nodes):
        _search(graph, target, barred, longest, distance, queue)
        for router in range(len(routers)):
            limit = min(origin_hops[router], longest)
            if distance[routers[router]] > limit:
                continue
            walks[0, 0] = routers[router]
            count = _first_paths(
                graph, target, limit, distance, walks, branches, chosen, detour, queue, barred
            )
            counts[target, router] = count
            while used + count * limit > len(links):
                links = np.concatenate((links, links))
            for row in chosen[:count]:
                hops[paths] = branches[row, 0]
                for hop in range(hops[paths]):
                    entry = graph.first[walks[row, hop]]
                    while graph.neighbours[entry] != walks[row, hop + 1]:
                        entry += 1
                    links[used] = graph.links[entry]
                    used += 1
                paths += 1
    return counts, hops[:paths], links[:used]


@inner_kernel
def _first_paths(
    graph: Adjacency,
    target: int,
    limit: int,
    distance: np.ndarray,
    walks: np.ndarray,
    branches: np.ndarray,
    chosen: np.ndarray,
    detour: np.ndarray,
    queue: np.ndarray,
    barred: np.ndarray,
) -> int:
    """Fill ``chosen`` with the rows of ``walks`` that hold the paths from ``walks[0, 0]``.

    A row of ``branches`` holds its walk's hops, and the hop where it leaves the chosen paths,
    which is -1 once the row is closed.
    """
    if walks[0, 0] == target:
        branches[0, 0] = chosen[0] = 0
        return 1
    count, rows = 0, 1
    _branch(graph, walks, branches, 0, 0, chosen[:0], distance, limit, barred)
    while count < len(chosen):
        best = _earliest(walks, branches, rows)
        if best < 0:
            break
        hops, fork = branches[best, 0], branches[best, 1]
        walk = walks[best]
        _mark(barred, walk[: fork + 1], True)
        loops = False
        for hop in range(fork + 1, hops + 1):
            loops |= barred[walk[hop]]
        if loops:
            _search(graph, target, barred, limit - fork - 1, detour, queue)
        _mark(barred, walk[: fork + 1], False)
        if loops:
            _branch(graph, walks, branches, best, fork, chosen[:count], detour, limit, barred)
            continue
        chosen[count] = best
        count += 1
        branches[best, 1] = -1
        for hop in range(fork, hops if count < len(chosen) else 0):
            for earlier in range(hop + 1):
                walks[rows, earlier] = walk[earlier]
            _branch(graph, walks, branches, rows, hop, chosen[:count], distance, limit, barred)
            if branches[rows, 1] >= 0:
                rows += 1
    return count


@inner_kernel
def _earliest(walks: np.ndarray, branches: np.ndarray, rows: int) -> int:
    """The open row that comes first in the model's order, or -1."""
    best = -1
    for row in range(rows):
        if branches[row, 1] < 0:
            continue
        if best < 0 or branches[row, 0] < branches[best, 0]:
            best = row
        elif branches[row, 0] == branches[best, 0]:
            hop = 0
            while hop < branches[row, 0] and walks[row, hop] == walks[best, hop]:
                hop += 1
            if walks[row, hop] < walks[best, hop]:
                best = row
    return best


@inner_kernel
def _branch(
    graph: Adjacency,
    walks: np.ndarray,
    branches: np.ndarray,
    row: int,
    fork: int,
    chosen: np.ndarray,
    distance: np.ndarray,
    limit: int,
    barred: np.ndarray,
) -> None:
    """Continue a row after hop ``fork`` by a step that no chosen path with its start took."""
    walk = walks[row]
    _mark(barred, walk[: fork + 1], True)
    for other in chosen:
        hop = 0
        while hop <= fork and hop < branches[other, 0] and walks[other, hop] == walk[hop]:
            hop += 1
        if hop > fork:
            barred[walks[other, hop]] = True
    step, left = -1, FAR
    around = graph.neighbours[graph.first[walk[fork]] : graph.first[walk[fork] + 1]]
    for node in around:
        if not barred[node] and distance[node] < left:
            step, left = node, distance[node]
    _mark(barred, around, False)
    _mark(barred, walk[: fork + 1], False)
    branches[row, 0], branches[row, 1] = fork + 1 + left, fork
    if fork + 1 + left > limit:
        branches[row, 1] = -1
        return
    walk[fork + 1] = step
    for hop in range(fork + 1, fork + 1 + left):
        entry = graph.first[walk[hop]]
        while distance[graph.neighbours[entry]] >= distance[walk[hop]]:
            entry += 1
        walk[hop + 1] = graph.neighbours[entry]


@inner_kernel
def _search(
    graph: Adjacency,
    target: int,
    barred: np.ndarray,
    depth: int,
    distance: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Each node's hops to ``target`` around the barred nodes, or FAR beyond ``depth``."""
    distance[:] = FAR
    distance[target], queue[0] = 0, target
    head, tail = 0, 1
    while head < tail and distance[queue[head]] < depth:
        node = queue[head]
        head += 1
        for other in graph.neighbours[graph.first[node] : graph.first[node + 1]]:
            if distance[other] == FAR and not barred[other]:
                distance[other], queue[tail] = distance[node] + 1, other
                tail += 1


@inner_kernel
def _mark(flags: np.ndarray, nodes: np.ndarray, value: bool) -> None:
    for node in nodes:
        flags[node] = value
