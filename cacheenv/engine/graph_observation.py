"""``observation="graph"``: the arrays that `cacheenv.kernels.graph_observation` fills."""

import numpy as np

from cacheenv.kernels.graph_observation import (
    CONTEXT,
    CONTEXT_COLUMNS,
    LINK,
    LINK_COLUMNS,
    NODE,
    NODE_COLUMNS,
    ROUTER_SUMS,
    SAMPLE,
    Graphs,
    observe_graphs,
)
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.state import State
from cacheenv.model.network import Network

GRAPH_COLUMNS = {"nodes": NODE_COLUMNS, "links": LINK_COLUMNS, "context": CONTEXT_COLUMNS}

_observe = Direct(observe_graphs)


def graph_observations(
    network: Network, state: State, picked: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The graph observation of each episode of a batch. All features are 0 once it has ended.

    Args:
        network, state: The episodes' network, and their state.
        picked: ``(envs, nodes)`` booleans, the copies picked so far. By default, none.

    Returns:
        ``nodes``, ``links``, ``context`` and ``link_ends``, each with ``envs`` as its first axis.
    """
    envs, nodes = state.free_storage.shape
    links = len(network.links)
    capacities = state.free_capacity.shape[1]
    arrays = ended_graph(network, envs)
    graphs = Graphs(
        nodes=arrays["nodes"].view(NODE).reshape(envs, nodes),
        links=arrays["links"].view(LINK).reshape(envs, links),
        context=arrays["context"].view(CONTEXT).reshape(envs),
        link_ends=network.links,
        routers=np.zeros(len(network.routers), ROUTER_SUMS),
        sizes=np.zeros(SAMPLE, np.int64),
        free=np.zeros(capacities, np.int64),
        shares=np.zeros((2, capacities)),
        node_bps=np.zeros(nodes),
    )
    if picked is None:
        picked = np.zeros((envs, nodes), bool)
    _observe.call(network.path_table, state, picked, graphs)
    return arrays


def single_graph(
    network: Network, state: State, picked: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """`graph_observations` for a batch of one, without that axis."""
    return {name: array[0] for name, array in graph_observations(network, state, picked).items()}


def ended_graph(network: Network, *batch: int) -> dict[str, np.ndarray]:
    """The graph observation of an episode that has ended, or of a ``batch`` of so many."""
    rows = {"nodes": (len(network.nodes),), "links": (len(network.links),), "context": ()}
    features = {
        name: np.zeros((*batch, *rows[name], len(columns)), np.float32)
        for name, columns in GRAPH_COLUMNS.items()
    }
    return features | {"link_ends": np.tile(network.links, (*batch, 1, 1))}
