"""The observation that hides nothing: arrays for the nodes, the links and all the contents."""

from typing import NamedTuple

import numpy as np

from cacheenv.engine.multipliers import Multipliers
from cacheenv.kernels.state import CONTENT_OF_STEP, State
from cacheenv.model.network import Network

COLUMNS = {
    "nodes": ("free", "price", "wanted", "room", "free_service", "service_price", "is_router"),
    "links": ("free", "price", "wanted", "delay"),
    "routers": ("origin_hops", "miss_hops"),
    "contents": ("to_place", "placed", "size", "bandwidth"),
    "setting": ("copy_hops", "multicast", "fetch_hops", "late_hops", "epochs_left"),
}
HISTORY = 64  # The most epochs that are shown one by one, unless the window is longer.


class RequestHistory(NamedTuple):
    """A timeline's contents that have been requested so far, in order of name.

    Attributes:
        amounts: ``(contents, 2)``, bytes and bit/s.
        requests: ``(contents, epochs, routers)``, newest first. The last has all older ones too.
        rows: Where each of the state's requested contents is among them.
    """

    amounts: np.ndarray
    requests: np.ndarray
    rows: np.ndarray
    epochs_left: int


def shapes_of(network: Network, contents: int, epochs: int) -> dict[str, tuple[int, ...]]:
    """Each array's shape, with room for that many contents and earlier epochs."""
    nodes = len(network.nodes)
    links = len(network.links)
    routers = len(network.routers)
    rows = {"nodes": nodes, "links": links, "routers": routers, "contents": contents}
    return {
        **{name: (count, len(COLUMNS[name])) for name, count in rows.items()},
        "setting": (len(COLUMNS["setting"]),),
        "link_ends": (links, 2),
        "router_nodes": (routers,),
        "hops": (routers, nodes),
        "requests": (contents, routers),
        "copies": (contents, nodes),
        **({"history": (contents, epochs, routers)} if epochs else {}),
    }


def describe(
    network: Network,
    state: State,
    prices: Multipliers | None,
    earlier: RequestHistory | None,
    contents: int,
) -> dict[str, np.ndarray]:
    """One episode's observation, with ``contents`` rows. One that has ended has no prices."""
    header = state.header[0]
    late = state.delays[state.header[0]["weights_row"], -1:].sum()
    copy_hops = header["copy_j_per_byte"] / header["hop_j_per_byte"]
    left = earlier.epochs_left if earlier else 0
    fetch = _squash(header["fetch_hops"], 15)
    in_time = _squash(left, 8)
    parts = {
        **_places(network, state, prices),
        **_ways(network, state),
        **_contents(state, earlier, contents),
        "setting": np.array([_squash(copy_hops, 5), header["multicast"], fetch, late, in_time]),
    }
    graph = {"link_ends": network.links, "router_nodes": network.routers}
    return {name: part.astype(np.float32) for name, part in parts.items()} | {
        name: part.astype(np.int64) for name, part in graph.items()
    }


def _places(network: Network, state: State, prices: Multipliers | None) -> dict[str, np.ndarray]:
    header = state.header[0]
    nodes = len(network.nodes)
    links = len(network.links)
    storage = header["largest_storage"]
    capacity = header["largest_capacity"]
    free, service = np.split(state.free_capacity[0], [links])
    price, wanted, room = *np.zeros((2, 2 * nodes + links)), np.zeros(nodes)
    if prices is not None:
        price[: len(prices.prices_hops)] = _squash(prices.prices_hops, 2)
        wanted[: len(prices.prices_hops)] = prices.relaxed_usage(state)
        room = (
            state.free_storage[0] >= state.size[0, state.order[0, CONTENT_OF_STEP, header["step"]]]
        )
    is_router = np.zeros(nodes)
    of_links = slice(nodes, nodes + links)
    is_router[network.routers] = 1
    delays = state.delays[header["weights_row"], :links] if state.delays.size else np.zeros(links)
    by_node = (
        *(state.free_storage[0] / storage, price[:nodes], _squash(wanted[:nodes], storage), room),
        *(_squash(service, 10) if len(service) else np.ones(nodes), price[nodes + links :]),
        is_router,
    )
    by_link = free / capacity, price[of_links], _squash(wanted[of_links], capacity), delays
    return {"nodes": np.column_stack(by_node), "links": np.column_stack(by_link)}


def _ways(network: Network, state: State) -> dict[str, np.ndarray]:
    weights = state.weights[state.header[0]["weights_row"]]
    first = network.path_table.first_path
    misses = np.column_stack((network.origin_hops, weights[-len(network.routers) :]))
    hops = np.where(first[:, 1:] > first[:, :-1], _squash(weights[first[:, :-1]], 5), 1)
    return {"routers": _squash(misses, 15), "hops": hops}


def _contents(state: State, earlier: RequestHistory | None, rows: int) -> dict[str, np.ndarray]:
    """First those still to place, then those placed, and then those of earlier epochs only."""
    header = state.header[0]
    steps = header["steps"]
    left = header["steps"] - header["step"]
    order = np.roll(state.order[0, CONTENT_OF_STEP, :steps], left)
    copies = state.copies[0, order]
    if state.held.shape[1]:
        copies[:left] = state.held[0, order[:left]]
    amounts = np.column_stack((state.size[0, order], state.bandwidth[0, order]))
    parts = {"requests": _squash(state.requests[0, order], 2), "copies": copies}
    if earlier is not None:
        others = np.ones(len(earlier.amounts), bool)
        others[earlier.rows[order]] = False
        known = np.concatenate((earlier.rows[order], np.flatnonzero(others)))
        amounts = earlier.amounts[known]
        parts["history"] = _squash(earlier.requests[known], 2)
    at = np.arange(len(amounts))
    halves = (header["largest_storage"], header["largest_capacity"])
    flags = at < left, (left <= at) & (at < steps)
    parts["contents"] = np.column_stack((*flags, _squash(amounts, np.array(halves) / 8)))
    return {name: _padded(part, rows) for name, part in parts.items()}


def _squash(amounts: np.ndarray | float, half: np.ndarray | float) -> np.ndarray:
    return np.divide(amounts, amounts + half)


def _padded(part: np.ndarray, rows: int) -> np.ndarray:
    whole = np.zeros((rows, *part.shape[1:]), np.float32)
    whole[: len(part)] = part
    return whole
