"""The value network: the energy that scarcity will still add, from a state's features.

It is a small graph network. Nodes speak to their links and links back to their nodes, and the
value is a weighted sum over the nodes. One function serves NumPy in play and PyTorch in training.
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
UNPRICED, PRICED = "value", "priced-value"  # The kinds of model, as policy files name them.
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


class Wiring(NamedTuple):
    """Matrices that sum a link's two nodes, and a node's links."""

    to_links: Any
    to_nodes: Any


@lru_cache(maxsize=64)
def wiring(network: Network) -> Wiring:
    """A network's wiring: dense where that is quicker, and otherwise sparse."""
    from scipy import sparse

    nodes = len(network.nodes)
    links = len(network.links)
    places = np.repeat(np.arange(links), 2), network.links.ravel()
    damping = np.maximum(np.bincount(places[1], minlength=nodes), 1).astype(np.float32) ** -0.5
    to_links = sparse.csr_array((np.ones(2 * links, np.float32), places), shape=(links, nodes))
    to_nodes = sparse.csr_array((damping[places[1]], places[::-1]), shape=(nodes, links))
    if nodes <= 32:
        return Wiring(to_links.toarray(), to_nodes.toarray())
    return Wiring(to_links, to_nodes)


def random_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """An untrained network, whose values are small beside the prices."""
    weights = {
        name: ((len(shape) > 1) * rng.normal(0, shape[0] ** -0.5, shape)).astype(np.float32)
        for name, shape in SHAPES[PRICED].items()
    }
    weights["out"] /= 10
    return weights


def kind_of(weights: Mapping[str, np.ndarray]) -> str | None:
    """The kind of network that has these weights, if any."""
    shapes = {name: array.shape for name, array in weights.items()}
    return next((kind for kind in SHAPES if shapes == SHAPES[kind]), None)


def node_values(
    weights: Mapping[str, Any],
    wires: Wiring,
    nodes: Any,
    links: Any,
    shares: Any,
    relu: Callable[[Any], Any],
) -> Any:
    """``(nodes, states)`` values. ``shares`` weigh the nodes in the view of the whole network."""
    count, states, features = nodes.shape
    wide = states * WIDTH
    hidden = relu(nodes.reshape(-1, features) @ weights["node"] + weights["node_bias"])
    sent = wires.to_links @ (hidden @ weights["node_to_link"]).reshape(count, wide)
    carried = relu(links.reshape(-1, links.shape[2]) @ weights["link"] + sent.reshape(-1, WIDTH))
    received = (wires.to_nodes @ carried.reshape(-1, wide)).reshape(-1, WIDTH)
    whole = (hidden.reshape(count, states, WIDTH) * shares[:, :, None]).sum(0)
    mixed = hidden @ weights["own"] + received @ weights["link_to_node"]
    mixed = mixed.reshape(count, states, WIDTH) + (whole @ weights["all"] + weights["mixed_bias"])
    return (relu(mixed).reshape(-1, WIDTH) @ weights["out"]).reshape(count, states)
