"""``observation="graph"``: the arrays that `cacheenv.kernels.graph_observation` fills."""

import numpy as np

from cacheenv.kernels import graph_columns as columns
from cacheenv.kernels.graph_observation import observe_graphs
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.state import State
from cacheenv.model.network import Network

GRAPH_COLUMNS = {
    "nodes": columns.NODE_COLUMNS,
    "links": columns.LINK_COLUMNS,
    "context": columns.CONTEXT_COLUMNS,
}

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
    arrays = ended_graph(network, envs)
    routers = len(network.routers)
    capacities = state.free_capacity.shape[1]
    graphs = columns.Graphs(
        nodes=arrays["nodes"].view(columns.NODE).reshape(envs, nodes),
        links=arrays["links"].view(columns.LINK).reshape(envs, len(network.links)),
        context=arrays["context"].view(columns.CONTEXT).reshape(envs),
        link_ends=network.links,
        sample=np.zeros(columns.SAMPLE, np.int64),
        sizes=np.zeros(columns.SAMPLE, np.int64),
        levels=np.zeros(columns.LEVELS, columns.DEMAND_SUMS),
        later=np.zeros(routers, columns.DEMAND_SUMS),
        overflow=np.zeros(routers, columns.DEMAND_SUMS),
        routers=np.zeros(routers, columns.ROUTER_SUMS),
        node_sums=np.zeros(nodes, columns.NODE_SUMS),
        capacities=np.zeros(capacities, columns.CAPACITY_SUMS),
        free=np.zeros(capacities, np.int64),
        saved_hops=np.zeros((nodes, routers)),
        hops=np.zeros((routers, nodes), np.float32),
        gains=np.zeros(nodes, np.float32),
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
        name: np.zeros((*batch, *rows[name], len(names)), np.float32)
        for name, names in GRAPH_COLUMNS.items()
    }
    return features | {"link_ends": np.tile(network.links, (*batch, 1, 1))}
