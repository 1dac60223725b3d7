"""Finding the candidate paths P_ae: the k shortest loop-free paths from each router to each node.

Paths are ordered by their hops, and then lexicographically by their nodes' indices.

This is Yen's algorithm (1971) with Lawler's refinement (1972), evaluated lazily. A *deviation*
stands for all paths that follow a chosen path, its *parent*, up to the node at index ``spur`` and
then leave it. Yen searches for the best of those at once. Here a deviation first gets only its next
node and its hops, from shortest distances that ignore the nodes already visited, which one
breadth-first search per target gives for all routers. That estimate never comes later in the order
than the deviation's true best path, and is usually the same. So a search around the visited nodes
runs only when the estimate that comes first turns out to have a loop.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inner_kernel, kernel

UNREACHABLE = 1 << 20  # The hops where there is no path, or none that is short enough.

# The columns of `PathTable.ends`.
END_ROUTER = 0
END_NODE = 1

# The columns of `PathSearch.deviations`.
_HOPS = 0
_NEXT_NODE = 1

# The rows of `PathSearch.distance`.
_DIRECT = 0
_DETOUR = 1
_QUEUE = 2


class Adjacency(NamedTuple):
    """A network's adjacency lists, in compressed sparse row form.

    Attributes:
        first: ``(nodes + 1,)``. Node ``n`` has the entries ``first[n]:first[n + 1]`` of the others.
        neighbours: ``(2 × links,)``, each node's neighbours, in rising order.
        links: ``(2 × links,)``, the link to each of those neighbours.
    """

    first: np.ndarray
    neighbours: np.ndarray
    links: np.ndarray


class PathTable(NamedTuple):
    """All candidate paths of a network, numbered by router, then by node, then shortest first.

    Attributes:
        origin_hops: ``(routers,)``, the hops of a miss.
        nearest: ``(routers, nodes)``, the nodes that a router reaches, nearest first, then -1.
            The first is the router's own node.
        first_path: ``(routers, nodes + 1)``. The paths from a router to a node are those from
            ``first_path[router, node]`` up to ``first_path[router, node + 1]``.
        first_link: ``(paths + 1,)``, where each path begins in ``links``.
        links: The links of all paths, each read from its router. They are the paper's B_laep.
        ends: ``(paths, 2)``: a path's END_ROUTER, by its index among the routers, and END_NODE.
        hops: ``(paths + routers,)`` floats: each path's hops N_aep, then each router's miss's.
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
    """The adjacency lists of an undirected graph, whose ``links`` are ``(links, 2)`` nodes."""
    source, target = np.concatenate((links, links[:, ::-1])).T
    order = np.lexsort((target, source))
    first = np.searchsorted(source[order], np.arange(nodes + 1))
    link = np.tile(np.arange(len(links)), 2)
    return Adjacency(*(part.astype(np.int32) for part in (first, target[order], link[order])))


class PathSearch(NamedTuple):
    """The working arrays and the results of `paths_to`. All but the results are for one router.

    Attributes:
        nodes: ``(k, longest + 1)``, the nodes of each path chosen so far.
        deviations: ``(k, longest + 1, 2)``, for each such path and spur: the deviation's _HOPS,
            which are UNREACHABLE if it has no path left, and its _NEXT_NODE after the spur.
        best_spur: ``(k,)``, the spur of each path's deviation that comes first in the order.
        common_prefix: ``(k, k)``, how many leading nodes two paths have in common.
        distance: ``(3, nodes)``: each node's _DIRECT hops to the target, its hops by a _DETOUR
            around the blocked nodes, and the _QUEUE of the breadth-first search.
        blocked: ``(nodes,)``, true for the nodes up to the spur, which may not be visited again.
        hops: ``(routers, k)``, the result: the hops of the paths found, then -1.
        links: The result: the links of the paths found, one path after another.
    """

    nodes: np.ndarray
    deviations: np.ndarray
    best_spur: np.ndarray
    common_prefix: np.ndarray
    distance: np.ndarray
    blocked: np.ndarray
    hops: np.ndarray
    links: np.ndarray


def new_search(nodes: int, routers: int, k_paths: int, longest: int) -> PathSearch:
    """Allocate a search for ``k_paths`` paths from each router, of up to ``longest`` hops."""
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
    """Find the candidate paths from every router to one node.

    Args:
        graph: The network.
        routers: ``(routers,)``, the node of each router.
        longest: ``(routers,)``, the most hops that a path from each may have.
        target: The node at which the paths end.
        search: Gets the paths, in its ``hops`` and ``links``.

    Returns:
        How many entries of ``search.links`` they fill.
    """
    distance = search.distance[_DIRECT]
    used = 0
    depth = search.nodes.shape[1] - 1
    hops_to(graph, target, search.blocked, depth, distance, search.distance[_QUEUE])
    for router in range(len(routers)):
        hops = search.hops[router]
        hops[:] = -1
        if routers[router] == target:
            hops[0] = 0
        elif distance[routers[router]] <= longest[router]:
            search.nodes[0, 0] = routers[router]
            _k_shortest_paths(graph, target, longest[router], search, hops)
        for path in range(len(hops)):
            for hop in range(hops[path]):
                entry = graph.first[search.nodes[path, hop]]
                while graph.neighbours[entry] != search.nodes[path, hop + 1]:
                    entry += 1
                search.links[used] = graph.links[entry]
                used += 1
    return used


@inner_kernel
def _k_shortest_paths(
    graph: Adjacency, target: int, longest: int, search: PathSearch, hops: np.ndarray
) -> None:
    """Find one router's paths to the target, by taking the best deviation again and again.

    Args:
        graph, target: The network, and the node at which the paths end.
        longest: The most hops that a path may have.
        search: Has the router's node in ``nodes[0, 0]``, and gets the paths in ``nodes``.
        hops: ``(k,)``, all -1, which gets the hops of each path found.
    """
    nodes = search.nodes
    common_prefix = search.common_prefix
    hops[0] = search.distance[_DIRECT, nodes[0, 0]]
    _follow_shortest_path(graph, nodes[0], 0, hops[0], search.distance[_DIRECT], search.blocked)
    common_prefix[0, 0] = hops[0] + 1
    spur = 0
    for new in range(1, len(hops)):
        _add_deviations(graph, longest, search, new - 1, spur, hops[new - 1])
        while hops[new] < 0:
            parent = _next_parent(search, new)
            if parent < 0:
                return
            spur = search.best_spur[parent]
            hops[new] = _complete_deviation(graph, target, longest, search, parent, new)
            _find_best_deviation(search, parent, hops[parent])
        for other in range(new):
            common_prefix[new, other] = common_prefix[other, new] = min(
                common_prefix[parent, other], spur + 1
            )
        common_prefix[new, new] = hops[new] + 1


@inner_kernel
def _add_deviations(
    graph: Adjacency, longest: int, search: PathSearch, path: int, first: int, hops: int
) -> None:
    """Estimate the deviations of the path that was chosen last.

    Args:
        graph, search: The network, and the working arrays.
        longest: The most hops that a path may have.
        path, hops: The path's index in the search, and its hops.
        first: The spur at which it left its parent. Earlier deviations belong to its ancestors.
    """
    for spur in range(hops):
        search.blocked[search.nodes[path, spur]] = True
        search.deviations[path, spur, _HOPS] = UNREACHABLE
        if spur >= first:
            # Past the spur at which this path deviated, no other path shares its prefix.
            siblings = path + 1 if spur == first else 0
            _choose_next_node(
                graph, longest, search, path, spur, siblings, search.distance[_DIRECT]
            )
    _mark(search.blocked, search.nodes[path, :hops], False)
    _find_best_deviation(search, path, hops)


@inner_kernel
def _choose_next_node(
    graph: Adjacency,
    longest: int,
    search: PathSearch,
    path: int,
    spur: int,
    siblings: int,
    distance: np.ndarray,
) -> None:
    """Give a deviation the allowed next node that is nearest to the target, and the hops by it.

    Args:
        graph, search: The network, and the working arrays.
        longest: The most hops that a path may have.
        path, spur: The deviation's parent, and the index of the node at which it leaves that.
        siblings: How many of the first paths to compare with. The next node of one that has the
            same prefix is not allowed, and nor is the parent's own or a blocked one.
        distance: ``(nodes,)``, each node's hops to the target.
    """
    nodes = search.nodes
    next_node = -1
    hops_left = UNREACHABLE
    for entry in range(graph.first[nodes[path, spur]], graph.first[nodes[path, spur] + 1]):
        node = graph.neighbours[entry]
        if (
            distance[node] < hops_left
            and not search.blocked[node]
            and node != nodes[path, spur + 1]
        ):
            taken = False
            for other in range(siblings):
                taken |= search.common_prefix[path, other] > spur and nodes[other, spur + 1] == node
            if not taken:
                next_node = node
                hops_left = distance[node]
    hops = spur + 1 + hops_left
    search.deviations[path, spur, _HOPS] = hops if hops <= longest else UNREACHABLE
    search.deviations[path, spur, _NEXT_NODE] = next_node


@inner_kernel
def _complete_deviation(
    graph: Adjacency, target: int, longest: int, search: PathSearch, parent: int, new: int
) -> int:
    """Make a whole path of a parent's best deviation, if its estimate holds.

    Args:
        graph, target: The network, and the node at which the path ends.
        longest: The most hops that a path may have.
        search: The working arrays.
        parent, new: The indices in the search of the parent and of the path to make.

    Returns:
        The new path's hops. If the deviation turns out to come later in the order, its estimate is
        corrected, and the result is -1.
    """
    spur = search.best_spur[parent]
    path_nodes = search.nodes[new]
    detour = search.distance[_DETOUR]
    deviation = search.deviations[parent, spur]
    hops = deviation[_HOPS]
    next_node = deviation[_NEXT_NODE]
    for hop in range(spur + 1):
        path_nodes[hop] = search.nodes[parent, hop]
    path_nodes[spur + 1] = next_node
    _mark(search.blocked, path_nodes[: spur + 1], True)
    found = _follow_shortest_path(
        graph, path_nodes, spur + 1, hops, search.distance[_DIRECT], search.blocked
    )
    if not found:
        hops_to(graph, target, search.blocked, longest - spur - 1, detour, search.distance[_QUEUE])
        _choose_next_node(graph, longest, search, parent, spur, new, detour)
        if deviation[_HOPS] == hops and deviation[_NEXT_NODE] == next_node:
            found = _follow_shortest_path(graph, path_nodes, spur + 1, hops, detour, search.blocked)
    _mark(search.blocked, path_nodes[: spur + 1], False)
    if not found:
        return -1
    deviation[_HOPS] = UNREACHABLE
    return hops


@inner_kernel
def _follow_shortest_path(
    graph: Adjacency,
    path_nodes: np.ndarray,
    first: int,
    hops: int,
    distance: np.ndarray,
    blocked: np.ndarray,
) -> bool:
    """Extend a path to the target, each time by the lowest neighbour that is nearer to it.

    Args:
        graph: The network.
        path_nodes: The path's nodes, which are known up to index ``first``.
        first, hops: That index, and the hops of the whole path.
        distance: ``(nodes,)``, each node's hops to the target.
        blocked: ``(nodes,)``, true for the nodes that would make a loop.

    Returns:
        False if it meets a blocked node.
    """
    for hop in range(first, hops):
        entry = graph.first[path_nodes[hop]]
        while distance[graph.neighbours[entry]] >= distance[path_nodes[hop]]:
            entry += 1
        path_nodes[hop + 1] = graph.neighbours[entry]
        if blocked[path_nodes[hop + 1]]:
            return False
    return True


@inner_kernel
def _find_best_deviation(search: PathSearch, path: int, hops: int) -> None:
    """Set a path's ``best_spur`` to that of its deviation that comes first in the order."""
    deviations = search.deviations[path]
    best = 0
    for spur in range(1, hops):
        tied = deviations[spur, _HOPS] == deviations[best, _HOPS] < UNREACHABLE
        if deviations[spur, _HOPS] < deviations[best, _HOPS] or (
            tied and search.nodes[path, best + 1] < deviations[best, _NEXT_NODE]
        ):
            best = spur
    search.best_spur[path] = best


@inner_kernel
def _next_parent(search: PathSearch, count: int) -> int:
    """Of the ``count`` chosen paths, the one whose best deviation comes first, or -1 for none."""
    best = -1
    least = UNREACHABLE
    for path in range(count):
        hops = search.deviations[path, search.best_spur[path], _HOPS]
        if hops == least < UNREACHABLE:
            at = min(
                search.common_prefix[path, best],
                search.best_spur[path] + 1,
                search.best_spur[best] + 1,
            )
            best = path if _node_at(search, path, at) < _node_at(search, best, at) else best
        elif hops < least:
            best = path
            least = hops
    return best


@inner_kernel
def _node_at(search: PathSearch, path: int, hop: int) -> int:
    """The node at index ``hop`` of a path's best deviation, at most one past its spur."""
    spur = search.best_spur[path]
    return search.nodes[path, hop] if hop <= spur else search.deviations[path, spur, _NEXT_NODE]


@kernel
def hops_to(
    graph: Adjacency,
    target: int,
    blocked: np.ndarray,
    depth: int,
    distance: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Find each node's hops to a target, by breadth-first search.

    Args:
        graph, target: The network, and the node to measure from.
        blocked: ``(nodes,)``, true for the nodes to leave out.
        depth: The most hops to search.
        distance: ``(nodes,)``, which gets the hops, or UNREACHABLE.
        queue: ``(nodes,)``, working memory.
    """
    distance[:] = UNREACHABLE
    distance[target] = 0
    queue[0] = target
    head = 0
    tail = 1
    while head < tail and distance[queue[head]] < depth:
        node = queue[head]
        head += 1
        for other in graph.neighbours[graph.first[node] : graph.first[node + 1]]:
            if distance[other] == UNREACHABLE and not blocked[other]:
                distance[other] = distance[node] + 1
                queue[tail] = other
                tail += 1


@inner_kernel
def _mark(flags: np.ndarray, nodes: np.ndarray, value: bool) -> None:
    for node in nodes:
        flags[node] = value
