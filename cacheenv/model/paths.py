"""The table of a network's candidate paths, and the refusal of one that is too large to hold."""

import numpy as np

from cacheenv.kernels.paths import (
    UNREACHABLE,
    Adjacency,
    PathTable,
    adjacency,
    hops_to,
    new_search,
    paths_to,
)
from cacheenv.support import limits
from cacheenv.support.checks import InputError
from cacheenv.support.terminal import progress


def path_table(
    nodes: int, links: np.ndarray, routers: np.ndarray, origin_hops: np.ndarray, k_paths: int
) -> PathTable:
    """Find the ``k_paths`` shortest loop-free paths from every router to every node.

    Args:
        nodes: How many nodes there are.
        links, routers, origin_hops, k_paths: As in `Network`.

    Raises:
        InputError: If the paths together have more hops than `limits.PATH_HOPS`.
    """
    graph = adjacency(nodes, links)
    max_hops = np.minimum(origin_hops, nodes - 1)
    distance = _distances(graph, routers, max_hops)
    hops, found = _search_all(graph, routers, max_hops, k_paths, distance)

    counts = (hops >= 0).sum(axis=2)
    first = np.concatenate(([0], np.cumsum(counts)))
    first_path = first[np.arange(len(routers))[:, None] * nodes + np.arange(nodes + 1)]
    first_link = np.concatenate(([0], np.cumsum(hops[hops >= 0])))
    path_links = np.empty(first_link[-1], np.int32)
    while found:  # The search goes node by node, and the table router by router.
        node, links_to_node = found.popitem()
        starts, stops = first_link[first_path[:, node : node + 2]].T
        shift = np.repeat(stops - np.cumsum(stops - starts), stops - starts)
        path_links[shift + np.arange(len(shift))] = links_to_node

    nearest = np.argsort(distance, axis=1, kind="stable")
    nearest[np.sort(distance, axis=1) == UNREACHABLE] = -1
    router_of_path, node_of_path, _ = np.nonzero(hops >= 0)
    ends = np.column_stack((router_of_path, node_of_path))
    return PathTable(
        origin_hops=np.ascontiguousarray(origin_hops, np.int32),
        nearest=np.ascontiguousarray(nearest, np.int32),
        first_path=np.ascontiguousarray(first_path, np.int32),
        first_link=np.ascontiguousarray(first_link, np.int32),
        links=path_links,
        ends=np.ascontiguousarray(ends, np.int32),
        hops=np.concatenate((hops[hops >= 0], origin_hops), dtype=float),
        link_count=len(links),
    )


def _distances(graph: Adjacency, routers: np.ndarray, max_hops: np.ndarray) -> np.ndarray:
    """``(routers, nodes)`` shortest distances in hops, or FAR beyond a router's ``max_hops``."""
    nodes = len(graph.first) - 1
    distance = np.empty((len(routers), nodes), np.int32)
    queue = np.empty(nodes, np.int32)
    for row, router, depth in zip(distance, routers.tolist(), max_hops.tolist(), strict=True):
        hops_to(graph, router, np.zeros(nodes, bool), depth, row, queue)
    return distance


def _search_all(
    graph: Adjacency, routers: np.ndarray, max_hops: np.ndarray, k_paths: int, distance: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Search for the paths to each node in turn, in a random order to estimate their total early.

    Returns:
        The ``(routers, nodes, k)`` lengths, with -1 for no path; and for each node, the links of
        all paths to it, one path after another.
    """
    nodes = distance.shape[1]
    shortest = np.where(distance < UNREACHABLE, distance, 0).sum(axis=0).tolist()
    search = new_search(nodes, len(routers), k_paths, int(max_hops.max()))
    hops = np.empty((len(routers), nodes, k_paths), np.int32)
    found = {}
    found_hops = 0
    unsearched = sum(shortest)
    with progress("Finding paths", nodes, usually_quick=True) as advance:
        for node in np.random.default_rng(0).permutation(nodes).tolist():
            used = paths_to(graph, routers, max_hops, node, search)
            hops[:, node] = search.hops
            found[node] = search.links[:used].copy()
            found_hops += used
            unsearched -= shortest[node]
            _require_room(found_hops, unsearched, len(found) / nodes)
            advance()
    return hops, found


def _require_room(found_hops: int, unsearched: int, share: float) -> None:
    """Refuse paths that are sure to pass the limit, or that a random sample puts far beyond it.

    Args:
        found_hops: The hops of all paths to the nodes that were searched.
        unsearched: The hops of the shortest paths to the other nodes, a lower bound on theirs.
        share: The share of the nodes that were searched.
    """
    if found_hops + unsearched > limits.PATH_HOPS:
        size = f"at least {found_hops + unsearched:,}"
    elif found_hops > limits.PATH_HOPS / 10 and found_hops / share > 3 * limits.PATH_HOPS:
        size = f"about {round(found_hops / share, -7):,.0f}"
    else:
        return
    raise InputError(
        f"the candidate paths have {size} hops together, over the limit of "
        f"{limits.PATH_HOPS:,}. Reduce origin_hops, k_paths or the routers."
    )
