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
    """The candidate paths of a network."""
    graph = adjacency(nodes, links)
    longest = np.minimum(origin_hops, nodes - 1)
    distance = _distances(graph, routers, longest)
    hops, found = _search(graph, routers, longest, k_paths, distance)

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
    ends = np.column_stack(np.nonzero(hops >= 0)[:2])
    parts = origin_hops, nearest, first_path, first_link, path_links, ends
    all_hops = np.concatenate((hops[hops >= 0], origin_hops), dtype=float)
    integers = (np.ascontiguousarray(part, np.int32) for part in parts)
    return PathTable._make([*integers, all_hops, len(links)])


def _distances(graph: Adjacency, routers: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """``(routers, nodes)``: the hops of the first path, or UNREACHABLE where there is none."""
    nodes = len(graph.first) - 1
    distance = np.empty((len(routers), nodes), np.int32)
    queue = np.empty(nodes, np.int32)
    for row, router, depth in zip(distance, routers.tolist(), longest.tolist(), strict=True):
        hops_to(graph, router, np.zeros(nodes, bool), depth, row, queue)
    return distance


def _search(
    graph: Adjacency, routers: np.ndarray, longest: np.ndarray, k_paths: int, distance: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """``(routers, nodes, k)`` lengths, -1 for no path; and the links of the paths to each node."""
    nodes = distance.shape[1]
    shortest = np.where(distance < UNREACHABLE, distance, 0).sum(axis=0).tolist()
    search = new_search(nodes, len(routers), k_paths, int(longest.max()))
    hops = np.empty((len(routers), nodes, k_paths), np.int32)
    found = {}
    held = 0
    unsearched = sum(shortest)
    with progress("Finding paths", nodes, usually_quick=True) as advance:
        for node in np.random.default_rng(0).permutation(nodes).tolist():
            used = paths_to(graph, routers, longest, node, search)
            hops[:, node] = search.hops
            found[node] = search.links[:used].copy()
            held = held + used
            unsearched = unsearched - shortest[node]
            _require_room(held, unsearched, len(found) / nodes)
            advance()
    return hops, found


def _require_room(held: int, unsearched: int, share: float) -> None:
    """Refuse paths that are sure to pass the limit, or that a fair sample puts far beyond it.

    Args:
        held: The hops of the paths to a random ``share`` of the nodes.
        unsearched: The hops of the shortest paths to the other nodes.
    """
    if held + unsearched > limits.PATH_HOPS:
        size = f"at least {held + unsearched:,}"
    elif held > limits.PATH_HOPS / 10 and held / share > 3 * limits.PATH_HOPS:
        size = f"about {round(held / share, -7):,.0f}"
    else:
        return
    raise InputError(
        f"the candidate paths have {size} hops together, over the limit of "
        f"{limits.PATH_HOPS:,}. Reduce origin_hops, k_paths or the routers."
    )
