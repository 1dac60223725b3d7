"""The Lagrange multipliers of one episode, with the work arrays of the subgradient method.

`subgradient.py` states the Lagrangian. These terms are used there and here:

- A *demand* is one content at one router that requests it.
- A *resource* is a node's storage, a link's bandwidth, or a node's service rate. The last two are
  the *capacities*. A resource's multiplier is also called its *price*.
- A node's *rank*, for a router, is its position among the nodes that the router reaches, nearest
  first.

Costs are in *hops*: multiples of β·s, the energy of carrying the content in question over one
link. So the multipliers are of similar magnitude, whatever the instance's units and sizes. With β
per byte, and S and B the mean size and bandwidth of the contents, a stored multiplier m stands for:

    storage        μ = m·β        per byte           a copy pays m hops
    link           ν = m·β·S/B    per bit/s          a flow pays m·(b/B)/(s/S) hops
    service rate   σ = m·β·S      per flow           a flow pays m/(s/S) hops
    demand         u = m·β·s/λ    per flow served    its λ flows together are worth m hops
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, unsigned
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.state import State

# The entries of `DualState.scales`.
BYTES_PER_BPS = 0  # S/B, which converts a link's bit/s to bytes.
MEAN_SIZE = 1  # S, which converts a node's served flows to bytes.
STEP_SCALE = 2  # At least 1. It enlarges the steps of the storage and demand multipliers.

# The rows of `DualState.moments`.
FIRST_MOMENT = 0
SECOND_MOMENT = 1


class DensePaths(NamedTuple):
    """The candidate paths as dense arrays by router and rank, so that loops over them vectorise.

    Attributes:
        path: ``(routers, k, ranks)``, as are the next four. The number in the `PathTable` of the
            router's k-th path to the node of that rank, or -1 if there is none.
        weight: The hops that a flow on the path is charged, or infinity if there is no path.
        link_price: The sum of the multipliers of its links.
        bottleneck_bps: The least free bandwidth of its links, or 0 if its last node has no
            service rate left.
        load_bps: The bandwidth that the relaxed solution puts on it. Zero between iterations.
        hops: ``(routers, ranks)``, the length of the shortest path to each node.
        rank: ``(routers, nodes)``, each node's rank, or the number of ranks if it has no path.
        active_ranks: ``(routers,)``, how many of the nearest nodes could serve one of the router's
            demands in this iteration. ``link_price`` and ``bottleneck_bps`` are stale beyond them.
    """

    path: np.ndarray
    weight: np.ndarray
    link_price: np.ndarray
    bottleneck_bps: np.ndarray
    load_bps: np.ndarray
    hops: np.ndarray
    rank: np.ndarray
    active_ranks: np.ndarray


class DualState(NamedTuple):
    """The iterate of the subgradient method, for the contents not yet placed.

    Attributes:
        paths: The candidate paths.
        first_demand: ``(steps + 1,)``. The demands of the content that the episode places at
            ``step`` are numbered ``first_demand[step] : first_demand[step + 1]``.
        router: ``(demands,)``, each demand's router.
        flows: ``(demands,)``, its flows λ: 1 in multicast, and its requests in unicast.
        multipliers: ``(resources + demands,)``, in hops. In order: each node's storage, each
            link, each node's service rate if the instance has any, and each demand.
        subgradient: For each multiplier, by how much the relaxed solution violates its constraint.
            For a resource that is the amount used less the amount free, converted to bytes. For a
            demand it is 1 less the fraction served.
        moments: ``(2, multipliers)``, exponential moving averages of the subgradient and of its
            square.
        scales: ``(3,)``, indexed by `BYTES_PER_BPS`, `MEAN_SIZE` and `STEP_SCALE`.
        savings: ``(nodes,)``, scratch: the hops that a copy of one content would save its demands.
            Zero between contents.
        copy_fraction: ``(nodes,)``, scratch: the smoothed x of one content, from 0 to 1.
        node_list: ``(nodes,)``, scratch: a list of nodes, whose length the kernels pass along.
        least_hops: ``(ranks,)``, scratch: one demand's least cost of a flow to each node.
    """

    paths: DensePaths
    first_demand: np.ndarray
    router: np.ndarray
    flows: np.ndarray
    multipliers: np.ndarray
    subgradient: np.ndarray
    moments: np.ndarray
    scales: np.ndarray
    savings: np.ndarray
    copy_fraction: np.ndarray
    node_list: np.ndarray
    least_hops: np.ndarray


@inlined_kernel
def price_factors(state: State, dual: DualState, content: int) -> tuple[float, float]:
    """The hops that a content's flow pays per unit of a link's and a service rate's multiplier."""
    size = state.size[0, content]
    per_link = state.bandwidth[0, content] * dual.scales[BYTES_PER_BPS] / size
    per_service = dual.scales[MEAN_SIZE] / size
    return per_link, per_service


@inlined_kernel
def path_price(table: PathTable, state: State, dual: DualState, content: int, path: int) -> float:
    """The hops that one flow pays for the links of a path, and for its last node's service rate.

    Args:
        table, state, dual: The candidate paths, one episode, and its multipliers.
        content, path: The flow's content, and its path's number in ``table``.
    """
    per_link, per_service = price_factors(state, dual, content)
    nodes = len(dual.node_list)
    price = 0.0
    for entry in range(table.first_link[path], table.first_link[path + 1]):
        price += per_link * dual.multipliers[unsigned(nodes + table.links[entry])]
    if state.free_capacity.shape[1] > table.link_count:
        end_node = table.ends[path, END_NODE]
        price += per_service * dual.multipliers[nodes + table.link_count + end_node]
    return price


@inlined_kernel
def ranks_within(paths: DensePaths, router: int, hops: float) -> int:
    """How many nodes are nearer to a router than ``hops``, by binary search."""
    low = 0
    high = paths.hops.shape[1]
    while low < high:
        middle = (low + high) >> 1
        if paths.hops[router, middle] < hops:
            low = middle + 1
        else:
            high = middle
    return low
