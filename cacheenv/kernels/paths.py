"""Candidate paths: the first k loop-free paths by hops, then by their nodes' positions.

This is Yen's algorithm with Lawler's partition, made lazy. A *branch* stands for all paths that
follow a chosen path up to its hop ``fork`` and then leave it. It is only given its next step and
its length, by the best walk that ignores the nodes already visited, which one search per target
gives for all routers. That walk is never later in the order than the branch's true path and is
usually the same, so a search around the visited nodes runs only when a loop comes up first.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inner_kernel, kernel

UNREACHABLE = 1 << 20

# The columns of `PathTable.ends`.
END_ROUTER = 0
END_NODE = 1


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
        hops: ``(paths + routers,)`` floats: each path's hops, then those of each router's miss.
        link_count: How many links the network has.
    """

    origin_hops: np.ndarray
    nearest: np.ndarray
    first_path: np.ndarray
    first_link: np.ndarray
    links: np.ndarray
    ends: np.ndarray
    hops: np.ndarray
    link_count: int


def adjacency(nodes: int, links: np.ndarray) -> Adjacency:
    """Both directions of every link, grouped by node."""
    source, target = np.concatenate((links, links[:, ::-1])).T
    order = np.lexsort((target, source))
    first = np.searchsorted(source[order], np.arange(nodes + 1))
    link = np.tile(np.arange(len(links)), 2)
    return Adjacency(*(part.astype(np.int32) for part in (first, target[order], link[order])))


class PathSearch(NamedTuple):
    """Room for finding the paths to one target.

    Attributes:
        walks: ``(k, longest + 1)``, the nodes of one router's chosen paths.
        branches: ``(k, longest + 1, 2)``: a branch's hops, or UNREACHABLE, and its step.
        best: ``(k,)``, the fork of each path's first branch.
        shared: ``(k, k)``, how many first nodes two paths have in common.
        distance: ``(3, nodes)``: hops to the target, the same around barred nodes, and a queue.
        barred: ``(nodes,)``.
        hops: ``(routers, k)``, the lengths of the paths found, then -1.
        links: The links of the paths found.
    """

    walks: np.ndarray
    branches: np.ndarray
    best: np.ndarray
    shared: np.ndarray
    distance: np.ndarray
    barred: np.ndarray
    hops: np.ndarray
    links: np.ndarray


def new_search(nodes: int, routers: int, k_paths: int, longest: int) -> PathSearch:
    """Room for paths of up to ``longest`` hops."""
    return PathSearch(
        np.empty((k_paths, longest + 1), np.int32),
        np.empty((k_paths, longest + 1, 2), np.int32),
        np.empty(k_paths, np.int32),
        np.empty((k_paths, k_paths), np.int32),
        np.empty((3, nodes), np.int32),
        np.zeros(nodes, np.bool_),
        np.empty((routers, k_paths), np.int32),
        np.empty(routers * k_paths * longest, np.int32),
    )


@kernel
def paths_to(
    graph: Adjacency, routers: np.ndarray, longest: np.ndarray, target: int, search: PathSearch
) -> int:
    """Fill ``search.hops`` and ``search.links`` for all routers. Returns the number of links."""
    distance = search.distance[0]
    used = 0
    depth = search.walks.shape[1] - 1
    hops_to(graph, target, search.barred, depth, distance, search.distance[2])
    for router in range(len(routers)):
        hops = search.hops[router]
        hops[:] = -1
        if routers[router] == target:
            hops[0] = 0
        elif distance[routers[router]] <= longest[router]:
            search.walks[0, 0] = routers[router]
            _first_paths(graph, target, longest[router], search, hops)
        for path in range(len(hops)):
            for hop in range(hops[path]):
                entry = graph.first[search.walks[path, hop]]
                while graph.neighbours[entry] != search.walks[path, hop + 1]:
                    entry += 1
                search.links[used] = graph.links[entry]
                used += 1
    return used


@inner_kernel
def _first_paths(
    graph: Adjacency, target: int, longest: int, search: PathSearch, hops: np.ndarray
) -> None:
    """Choose the paths from ``search.walks[0, 0]``, and write their lengths to ``hops``."""
    walks = search.walks
    shared = search.shared
    hops[0] = search.distance[0, walks[0, 0]]
    _descend(graph, walks[0], 0, hops[0], search.distance[0], search.barred)
    shared[0, 0] = hops[0] + 1
    fork = 0
    for new in range(1, len(hops)):
        _open_branches(graph, longest, search, new - 1, fork, hops[new - 1])
        while hops[new] < 0:
            parent = _earliest(search, new)
            if parent < 0:
                return
            fork = search.best[parent]
            hops[new] = _follow(graph, target, longest, search, parent, new)
            _rank_branches(search, parent, hops[parent])
        for other in range(new):
            shared[new, other] = shared[other, new] = min(shared[parent, other], fork + 1)
        shared[new, new] = hops[new] + 1


@inner_kernel
def _open_branches(
    graph: Adjacency, longest: int, search: PathSearch, path: int, first: int, hops: int
) -> None:
    """Give the newest path a branch at each hop from ``first`` on."""
    for fork in range(hops):
        search.barred[search.walks[path, fork]] = True
        search.branches[path, fork, 0] = UNREACHABLE
        if fork >= first:
            rivals = path + 1 if fork == first else 0  # Later on, no other path goes with it.
            _aim(graph, longest, search, path, fork, rivals, search.distance[0])
    _mark(search.barred, search.walks[path, :hops], False)
    _rank_branches(search, path, hops)


@inner_kernel
def _aim(
    graph: Adjacency,
    longest: int,
    search: PathSearch,
    path: int,
    fork: int,
    rivals: int,
    distance: np.ndarray,
) -> None:
    """Set a branch's best step that is not barred, nor taken by the first ``rivals`` paths."""
    walks = search.walks
    step = -1
    left = UNREACHABLE
    for entry in range(graph.first[walks[path, fork]], graph.first[walks[path, fork] + 1]):
        node = graph.neighbours[entry]
        if distance[node] < left and not search.barred[node] and node != walks[path, fork + 1]:
            taken = False
            for other in range(rivals):
                taken |= search.shared[path, other] > fork and walks[other, fork + 1] == node
            if not taken:
                step = node
                left = distance[node]
    search.branches[path, fork, 0] = fork + 1 + left if fork + 1 + left <= longest else UNREACHABLE
    search.branches[path, fork, 1] = step


@inner_kernel
def _follow(
    graph: Adjacency, target: int, longest: int, search: PathSearch, parent: int, new: int
) -> int:
    """Make a path of the parent's first branch, and return its hops.

    If the branch turns out to come later in the order, it is corrected, and the result is -1.
    """
    fork = search.best[parent]
    walk = search.walks[new]
    detour = search.distance[1]
    branch = search.branches[parent, fork]
    hops = branch[0]
    step = branch[1]
    for hop in range(fork + 1):
        walk[hop] = search.walks[parent, hop]
    walk[fork + 1] = step
    _mark(search.barred, walk[: fork + 1], True)
    found = _descend(graph, walk, fork + 1, hops, search.distance[0], search.barred)
    if not found:
        hops_to(graph, target, search.barred, longest - fork - 1, detour, search.distance[2])
        _aim(graph, longest, search, parent, fork, new, detour)
        if branch[0] == hops and branch[1] == step:
            found = _descend(graph, walk, fork + 1, hops, detour, search.barred)
    _mark(search.barred, walk[: fork + 1], False)
    if not found:
        return -1
    branch[0] = UNREACHABLE
    return hops


@inner_kernel
def _descend(
    graph: Adjacency,
    walk: np.ndarray,
    first: int,
    hops: int,
    distance: np.ndarray,
    barred: np.ndarray,
) -> bool:
    """Go on from ``walk[first]`` by the first shortest way. False if that meets a barred node."""
    for hop in range(first, hops):
        entry = graph.first[walk[hop]]
        while distance[graph.neighbours[entry]] >= distance[walk[hop]]:
            entry += 1
        walk[hop + 1] = graph.neighbours[entry]
        if barred[walk[hop + 1]]:
            return False
    return True


@inner_kernel
def _rank_branches(search: PathSearch, path: int, hops: int) -> None:
    branches = search.branches[path]
    best = 0
    for fork in range(1, hops):
        tied = branches[fork, 0] == branches[best, 0] < UNREACHABLE
        if branches[fork, 0] < branches[best, 0] or (
            tied and search.walks[path, best + 1] < branches[best, 1]
        ):
            best = fork
    search.best[path] = best


@inner_kernel
def _earliest(search: PathSearch, count: int) -> int:
    """The chosen path whose first branch comes first in the model's order, or -1."""
    best = -1
    least = UNREACHABLE
    for path in range(count):
        hops = search.branches[path, search.best[path], 0]
        if hops == least < UNREACHABLE:
            at = min(search.shared[path, best], search.best[path] + 1, search.best[best] + 1)
            best = path if _node_at(search, path, at) < _node_at(search, best, at) else best
        elif hops < least:
            best = path
            least = hops
    return best


@inner_kernel
def _node_at(search: PathSearch, path: int, hop: int) -> int:
    """A node of a path's first branch, up to and including its step."""
    fork = search.best[path]
    return search.walks[path, hop] if hop <= fork else search.branches[path, fork, 1]


@kernel
def hops_to(
    graph: Adjacency,
    target: int,
    barred: np.ndarray,
    depth: int,
    distance: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Each node's hops to ``target`` around the barred nodes, or UNREACHABLE beyond ``depth``."""
    distance[:] = UNREACHABLE
    distance[target] = 0
    queue[0] = target
    head = 0
    tail = 1
    while head < tail and distance[queue[head]] < depth:
        node = queue[head]
        head += 1
        for other in graph.neighbours[graph.first[node] : graph.first[node + 1]]:
            if distance[other] == UNREACHABLE and not barred[other]:
                distance[other] = distance[node] + 1
                queue[tail] = other
                tail += 1


@inner_kernel
def _mark(flags: np.ndarray, nodes: np.ndarray, value: bool) -> None:
    for node in nodes:
        flags[node] = value
