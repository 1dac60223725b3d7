"""The prices of one episode, with the arrays that finding them needs.

Every price is in hops of the content that pays it, so that all are of about one size, whatever
the units. A *demand* is one content at one requesting router. A node's *rank* is its place among
those that a router reaches, nearest first.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, unsigned
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.state import State


class DensePaths(NamedTuple):
    """Each router's paths as dense ``(routers, k, ranks)`` blocks, which loops run through fast.

    Attributes:
        path, weight: Its number and its weight, or -1 and infinity where there is none.
        toll, width, load: The sum of its links' prices, their least free bit/s, and the bit/s
            that the last round put on it.
        hops: ``(routers, ranks)``, those of the first path.
        rank: ``(routers, nodes)``, or the number of ranks for a node out of reach.
        reach: ``(routers,)``, how many ranks are near enough to matter in this round.
    """

    path: np.ndarray
    weight: np.ndarray
    toll: np.ndarray
    width: np.ndarray
    load: np.ndarray
    hops: np.ndarray
    rank: np.ndarray
    reach: np.ndarray


class DualState(NamedTuple):
    """Prices for the contents that are still to place.

    Attributes:
        first: ``(steps + 1,)``, where each step's demands begin.
        router, flows: ``(demands,)``.
        price: What a copy pays at each node; then what a typical flow pays for each capacity; then
            what each demand *bids*, for all its flows, to be served.
        excess: For each price, how far the last round overran its constraint.
        moments: ``(2, prices)``, running means of the excess and of its square.
        typical: The bytes that go with one bit/s; a content's mean size; and how many times larger
            the steps of what a copy pays and a demand bids must be than a hop.
        earned, share: ``(nodes,)``, scratch. The first holds zeros between uses.
        nodes: ``(nodes,)``, scratch for a list of nodes.
        cheapest: ``(ranks,)``, scratch.
    """

    ways: DensePaths
    first: np.ndarray
    router: np.ndarray
    flows: np.ndarray
    price: np.ndarray
    excess: np.ndarray
    moments: np.ndarray
    typical: np.ndarray
    earned: np.ndarray
    share: np.ndarray
    nodes: np.ndarray
    cheapest: np.ndarray


@inlined_kernel
def toll_factors(state: State, market: DualState, content: int) -> tuple[float, float]:
    """How many times a link's price, and a server's, one flow of a content pays."""
    size = state.size[0, content]
    return state.bandwidth[0, content] * market.typical[0] / size, market.typical[1] / size


@inlined_kernel
def path_toll(table: PathTable, state: State, market: DualState, content: int, path: int) -> float:
    """The hops that one flow of a content pays for the capacities of a path."""
    (per_link, per_server) = toll_factors(state, market, content)
    nodes = len(market.nodes)
    toll = 0.0
    for entry in range(table.first_link[path], table.first_link[path + 1]):
        toll += per_link * market.price[unsigned(nodes + table.links[entry])]
    if state.free_capacity.shape[1] > table.link_count:
        toll += per_server * market.price[nodes + table.link_count + table.ends[path, END_NODE]]
    return toll


@inlined_kernel
def ranks_within(ways: DensePaths, router: int, hops: float) -> int:
    """How many nodes are nearer to a router than ``hops``."""
    low = 0
    high = ways.hops.shape[1]
    while low < high:
        middle = (low + high) >> 1
        if ways.hops[router, middle] < hops:
            low = middle + 1
        else:
            high = middle
    return low
