"""Where to draw each node."""

from functools import lru_cache

import networkx
import numpy as np

from cacheenv.model.network import Network

_MOST_REFINED = 300  # Nodes. With more, the methods that compare all pairs are too slow.
_NEIGHBOUR_PASSES = 10
_REPULSION_PASSES = 80


@lru_cache(maxsize=8)
def layout(network: Network) -> np.ndarray:
    """The ``(nodes, 2)`` points at which to draw the nodes, centred, within -1 and 1.

    Real coordinates are kept, but nodes that would hide each other are nudged apart. A node
    without coordinates goes among its neighbours.
    """
    count = len(network.nodes)
    graph = networkx.empty_graph(count)
    graph.add_edges_from(network.links.tolist())
    known = np.array([point is not None for point in network.coordinates])
    if known.sum() * 2 < count or count == 1:
        points = _by_links(graph)
    else:
        points = np.array([point or (0, 0) for point in network.coordinates], float)
        points[known] = _projected(points[known])
        points[~known] = points[known].mean(axis=0)
        for node in np.tile(np.flatnonzero(~known), _NEIGHBOUR_PASSES):
            points[node] = points[[*graph[node]] or [node]].mean(axis=0)
    points = _fitted(points)
    if count <= _MOST_REFINED:
        points += np.random.default_rng(0).normal(0, 1e-4, points.shape)
        apart = min(0.3, 0.95 / np.sqrt(count))
        for _ in range(_REPULSION_PASSES):
            offsets = points[:, None] - points
            distance = np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-12
            points += 0.4 * (offsets / distance * np.maximum(apart - distance, 0)).sum(axis=1)
    return _fitted(points)


def _by_links(graph: networkx.Graph) -> np.ndarray:
    """A layout without coordinates: a circle for a complete graph, or else force-directed."""
    if 2 * graph.number_of_edges() == len(graph) * (len(graph) - 1):
        found = networkx.circular_layout(graph)
    elif len(graph) <= _MOST_REFINED and networkx.is_connected(graph):
        found = networkx.kamada_kawai_layout(graph)
    else:
        found = networkx.spring_layout(graph, seed=0)
    return np.array([found[node] for node in graph], float)


def _projected(points: np.ndarray) -> np.ndarray:
    """The equirectangular projection of points that can be degrees. Others are only scaled."""
    if (np.abs(points) <= [180, 90]).all():
        _, latitudes = points.T
        return points * [np.cos(np.radians(min(abs(latitudes.mean()), 70))), 1]
    return points / np.abs(points).max()


def _fitted(points: np.ndarray) -> np.ndarray:
    """Points centred, and scaled so that the longer side runs from -1 to 1."""
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return centred / (np.abs(centred).max() or 1)
