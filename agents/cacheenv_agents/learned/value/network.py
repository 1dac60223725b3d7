"""The value network: a graph network that estimates the cost of the contents still to be placed.

It makes one round of message passing, from the nodes to their links and back, and gives each node a
value. An afterstate's value is their sum, weighted by `Afterstates.scales_j`.

Unlike the package's three other networks (see `cacheenv_agents.learned`), it reads the topology.
One forward pass serves NumPy in play and PyTorch in training.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cacheenv import Network
from cacheenv_agents.learned.value.features import (
    LINK_FEATURES,
    LINK_PRICES,
    NODE_FEATURES,
    NODE_PRICES,
)

WIDTH = 32
_MOST_DENSE_NODES = 32  # Up to here, dense incidence matrices are quicker than sparse ones.

# The kinds of model, as policy files name them.
UNPRICED = "value"  # That of release 1.0.0, which reads no prices.
PRICED = "priced-value"

_SHAPES = {
    "node": (len(NODE_FEATURES), WIDTH),
    "node_bias": (WIDTH,),
    "link": (len(LINK_FEATURES), WIDTH),
    "node_to_link": (WIDTH, WIDTH),
    "own": (WIDTH, WIDTH),
    "link_to_node": (WIDTH, WIDTH),
    "all": (WIDTH, WIDTH),
    "mixed_bias": (WIDTH,),
    "out": (WIDTH, 1),
}
SHAPES = {
    UNPRICED: _SHAPES,
    PRICED: _SHAPES
    | {
        "node": (len(NODE_FEATURES) + len(NODE_PRICES), WIDTH),
        "link": (len(LINK_FEATURES) + len(LINK_PRICES), WIDTH),
    },
}


class Incidence(NamedTuple):
    """A network's incidence matrices, by which messages pass.

    Attributes:
        to_links: ``(links, nodes)``, which sums over a link's two nodes.
        to_nodes: ``(nodes, links)``, which sums over a node's links, and divides by √degree.
    """

    to_links: Any
    to_nodes: Any


@lru_cache(maxsize=64)
def incidence_of(network: Network) -> Incidence:
    """A network's incidence matrices: dense if it is small, and otherwise sparse."""
    from scipy import sparse

    nodes = len(network.nodes)
    links = len(network.links)
    link_of_end = np.repeat(np.arange(links), 2)
    node_of_end = network.links.ravel()
    degree = np.maximum(np.bincount(node_of_end, minlength=nodes), 1).astype(np.float32)
    ones = np.ones(2 * links, np.float32)
    to_links = sparse.csr_array((ones, (link_of_end, node_of_end)), shape=(links, nodes))
    to_nodes = sparse.csr_array(
        ((degree**-0.5)[node_of_end], (node_of_end, link_of_end)), shape=(nodes, links)
    )
    if nodes <= _MOST_DENSE_NODES:
        return Incidence(to_links.toarray(), to_nodes.toarray())
    return Incidence(to_links, to_nodes)


def random_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """An untrained PRICED network's weights. Its values are small beside the prices."""
    weights = {
        name: rng.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
        for name, shape in SHAPES[PRICED].items()
    }
    weights["node_bias"] *= 0
    weights["mixed_bias"] *= 0
    weights["out"] /= 10
    return weights


def kind_of(weights: Mapping[str, np.ndarray]) -> str | None:
    """The kind of value network whose weights have these shapes, or None."""
    shapes = {name: array.shape for name, array in weights.items()}
    return next((kind for kind in SHAPES if shapes == SHAPES[kind]), None)


def node_values(
    weights: Mapping[str, Any],
    incidence: Incidence,
    nodes: Any,
    links: Any,
    shares: Any,
    relu: Callable[[Any], Any],
) -> Any:
    """The forward pass, for several afterstates on one network.

    Args:
        weights: Named and shaped as in `SHAPES`.
        incidence: The network's incidence matrices.
        nodes, links: ``(nodes or links, states, features)``, as in `Afterstates`.
        shares: ``(nodes, states or 1)``, each node's weight in the mean over the whole network.
        relu: The activation, for NumPy arrays or for PyTorch tensors.

    Returns:
        ``(nodes, states)``, each node's value, in units of its `Afterstates.scales_j`.
    """
    count, states, node_features = nodes.shape
    _, _, link_features = links.shape
    all_states = states * WIDTH
    hidden = relu(nodes.reshape(-1, node_features) @ weights["node"] + weights["node_bias"])
    sent = incidence.to_links @ (hidden @ weights["node_to_link"]).reshape(count, all_states)
    link_hidden = relu(links.reshape(-1, link_features) @ weights["link"] + sent.reshape(-1, WIDTH))
    received = (incidence.to_nodes @ link_hidden.reshape(-1, all_states)).reshape(-1, WIDTH)
    mean = (hidden.reshape(count, states, WIDTH) * shares[:, :, None]).sum(0)
    mixed = hidden @ weights["own"] + received @ weights["link_to_node"]
    mixed = mixed.reshape(count, states, WIDTH) + (mean @ weights["all"] + weights["mixed_bias"])
    return (relu(mixed).reshape(-1, WIDTH) @ weights["out"]).reshape(count, states)
