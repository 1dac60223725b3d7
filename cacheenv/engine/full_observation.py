"""The full observation, ``observation="full"``: all that an agent may know, as named arrays.

Every array is ``float32`` in [0, 1], except for the two that hold node numbers. An amount ``x``
with no upper limit is scaled as ``x / (x + h)``: 0 stays 0, and ``h`` becomes 0.5. ``S`` is the
largest storage of any node, in bytes, and ``C`` the largest capacity of any link, in bit/s. A cost
*in hops* is divided by the energy of sending the same content one hop, β·s.

| Key | Shape |
|---|---|
| ``nodes``, ``links``, ``routers``, ``contents`` | A row for each, with the columns below |
| ``setting`` | The five numbers below |
| ``link_ends`` | ``(links, 2)``, ``int64``: the rows in ``nodes`` of the two nodes that it joins |
| ``router_nodes`` | ``(routers,)``, ``int64``: the row in ``nodes`` of each access router |
| ``hops`` | ``(routers, nodes)`` |
| ``requests`` | ``(contents, routers)`` |
| ``copies`` | ``(contents, nodes)`` |
| ``history`` | ``(contents, epochs, routers)``, in a timeline only |

The columns of ``nodes``:

- ``free``: The bytes of storage that are left, as ``x / S``.
- ``price``: The Lagrange multiplier of its storage constraint, in hops, with ``h`` = 2. At 3 hops,
  a copy here is charged as much for its space as sending that content 3 hops would cost.
- ``wanted``: The bytes that the contents still to place, the current one included, would store here
  if storage were charged for at these multipliers and had no limit, with ``h`` = ``S``. It is an
  average over the last subgradient steps, and can exceed what is free.
- ``room``: 1 if the current content fits.
- ``free_service``: The flows that it can still serve, with ``h`` = 10. The entry is 1 without a
  service rate.
- ``service_price``: The multiplier of its service rate: the hops that a flow of mean size is
  charged for being served here, with ``h`` = 2. It is 0 without service rates.
- ``is_router``: 1 for an access router, where requests arrive.

The columns of ``links``:

- ``free``: The bit/s of capacity that are left, as ``x / C``.
- ``price``: The multiplier of its capacity constraint: the hops that a flow of mean size and
  bandwidth is charged for crossing it, with ``h`` = 2.
- ``wanted``: The bit/s that the contents still to place would send over it if capacity were charged
  for at these multipliers and had no limit, with ``h`` = ``C``. It is averaged like a node's.
- ``delay``: Its delay, with ``h`` = the delay limit + 0.5 µs, so that a link above 0.5 is late by
  itself. The half µs keeps that true of a limit of 0. The entry is 0 without a delay limit.

The columns of ``routers``:

- ``origin_hops``: The hops of a miss, with ``h`` = 15.
- ``miss_hops``: Those hops, plus ``late_hops`` if a miss is late, with ``h`` = 15.

The columns of ``contents``:

- ``to_place``: 1 if its step is the current one or a later one.
- ``placed``: 1 if its step is over.
- ``size``: Its bytes, with ``h`` = ``S``/8.
- ``bandwidth``: The bit/s of one of its flows, with ``h`` = ``C``/8.

The columns of ``setting``:

- ``copy_hops``: The energy of keeping a copy for the epoch, α·T/β hops, with ``h`` = 5.
- ``multicast``: 1 for multicast (P1), and 0 for unicast (P2).
- ``fetch_hops``: The hops of fetching a copy that is not held, with ``h`` = 15.
- ``late_hops``: The extra hops that a late flow is charged, with ``h`` = 15. The entry is 0 without
  a delay limit.
- ``epochs_left``: A timeline's epochs still to be scored, the current one included, with ``h`` = 8.
  It is 0 for a single instance.

The other arrays:

- ``hops``: The hops of the shortest path, plus ``late_hops`` if it is late, with ``h`` = 5. The
  entry is 1 for a node that is not connected, or is farther away than the origin.
- ``requests``: The forecast requests, with ``h`` = 2.
- ``copies``: For a content still to place, 1 where it is held from the last epoch. For a placed
  one, 1 where it has a copy.
- ``history``: The actual requests of each earlier epoch, the newest first, with ``h`` = 2, and 0
  before the timeline began. It has at most 64 epochs, or the window's if that is longer. The last
  also counts all older ones.

Nodes, links and access routers are in the network's order. The rows of ``contents``, ``requests``,
``copies`` and ``history`` move at each step:

1. The contents still to place, in the order of their steps. So row 0 is the current content.
2. The contents already placed, in the order in which they were placed.
3. In a timeline, the contents that were requested only before the window, in order of name. They
   have no step in this epoch, so only their size, bandwidth and history are not 0.
4. Rows of zeros, up to the most contents that the scenario can have.

After the last step, ``price``, ``service_price``, ``wanted``, ``room`` and ``epochs_left`` are 0.

Only a timeline has ``history``. There, all other arrays describe the epoch's window instance, which
plans the last ``H`` epochs as one. ``H`` is the option ``window``, or fewer at the start. That
instance is unicast, its requests are the flows of those epochs added up, and its epoch length, link
capacities and service rates are ``H`` times the real ones.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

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
"""The names of the columns, in order, for each array whose columns are of different kinds."""

NODE_NUMBER_ARRAYS = ("link_ends", "router_nodes")
HISTORY_EPOCHS = 64  # The most epochs that ``history`` has, unless the window is longer.
MULTIPLIER_EFFORT = 1.0  # The default of the agent ``priced``, so that both find the same prices.


class RequestHistory(NamedTuple):
    """What a timeline's earlier epochs show: each content requested so far, in order of name.

    Attributes:
        size_bytes, bandwidth_bps: ``(contents,)``.
        requests: ``(contents, epochs, routers)``, the newest epoch first. The last entry is the
            sum of its own epoch and all older ones.
        row_of_content: For each content of the episode's state, its row in those three arrays.
            It has no meaning for a content that has no step in this epoch.
        epochs_left: The epochs still to be scored, the current one included.
    """

    size_bytes: np.ndarray
    bandwidth_bps: np.ndarray
    requests: np.ndarray
    row_of_content: np.ndarray
    epochs_left: int


class _PerResource(NamedTuple):
    """One number for each limited resource.

    Attributes:
        storage: ``(nodes,)``, for each node's storage, constraint (3b).
        links: ``(links,)``, for each link's capacity, constraint (3c).
        service: ``(nodes,)``, for each node's service rate. Zeros where no node has one.
    """

    storage: np.ndarray
    links: np.ndarray
    service: np.ndarray


def full_shapes(network: Network, contents: int, epochs: int) -> dict[str, tuple[int, ...]]:
    """The shape of each array of the full observation.

    Args:
        network: The network that is observed.
        contents: The number of rows for contents.
        epochs: The length of ``history``, or 0 to leave that array out.
    """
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


def full_observation(
    network: Network,
    state: State,
    multipliers: Multipliers | None,
    history: RequestHistory | None,
    content_rows: int,
) -> dict[str, np.ndarray]:
    """The full observation of one episode.

    Args:
        network: The episode's network.
        state: The episode, as a batch of one.
        multipliers: Its Lagrange multipliers. None once it has ended, and then the columns
            ``price``, ``service_price`` and ``wanted`` are 0.
        history: The earlier epochs of a timeline, or None for a single instance.
        content_rows: The arrays of contents are padded with zeros to this many rows.

    Returns:
        New arrays, by key.
    """
    prices_hops = _by_resource(network, multipliers.prices_hops if multipliers else np.zeros(0))
    usage = _by_resource(network, multipliers.relaxed_usage(state) if multipliers else np.zeros(0))
    scaled = {
        "nodes": _stacked("nodes", _node_columns(network, state, prices_hops, usage)),
        "links": _stacked("links", _link_columns(network, state, prices_hops, usage)),
        "routers": _stacked("routers", _router_columns(network, state)),
        "hops": _shortest_path_hops(network, state),
        **_content_arrays(state, history, content_rows),
        "setting": _stacked("setting", _setting_columns(state, history)),
    }
    return {
        **{name: array.astype(np.float32) for name, array in scaled.items()},
        "link_ends": network.links.astype(np.int64),
        "router_nodes": network.routers.astype(np.int64),
    }


def _node_columns(
    network: Network, state: State, prices_hops: _PerResource, usage: _PerResource
) -> dict[str, np.ndarray]:
    """The columns of ``nodes``, as the module's docstring defines them."""
    header = state.header[0]
    nodes = len(network.nodes)
    largest_storage = header["largest_storage"]
    free_bytes = state.free_storage[0]
    free_service = state.free_capacity[0, len(network.links) :]  # Empty without service rates.
    room = np.zeros(nodes, bool)
    if header["step"] < header["steps"]:
        current = state.order[0, CONTENT_OF_STEP, header["step"]]
        room = free_bytes >= state.size[0, current]
    is_router = np.zeros(nodes)
    is_router[network.routers] = 1
    return {
        "free": free_bytes / largest_storage,
        "price": _squash(prices_hops.storage, half=2),
        "wanted": _squash(usage.storage, half=largest_storage),
        "room": room,
        "free_service": _squash(free_service, half=10) if len(free_service) else np.ones(nodes),
        "service_price": _squash(prices_hops.service, half=2),
        "is_router": is_router,
    }


def _link_columns(
    network: Network, state: State, prices_hops: _PerResource, usage: _PerResource
) -> dict[str, np.ndarray]:
    """The columns of ``links``, as the module's docstring defines them."""
    header = state.header[0]
    links = len(network.links)
    largest_capacity = header["largest_capacity"]
    scaled_delays = state.delays[header["weights_row"]]  # The links' come first. It may be empty.
    return {
        "free": state.free_capacity[0, :links] / largest_capacity,
        "price": _squash(prices_hops.links, half=2),
        "wanted": _squash(usage.links, half=largest_capacity),
        "delay": scaled_delays[:links] if len(scaled_delays) else np.zeros(links),
    }


def _router_columns(network: Network, state: State) -> dict[str, np.ndarray]:
    """The columns of ``routers``, as the module's docstring defines them."""
    charged_hops = state.weights[state.header[0]["weights_row"]]  # The paths', then the misses'.
    return {
        "origin_hops": _squash(network.origin_hops, half=15),
        "miss_hops": _squash(charged_hops[-len(network.routers) :], half=15),
    }


def _shortest_path_hops(network: Network, state: State) -> np.ndarray:
    """The array ``hops``: what a flow is charged on the shortest path from a router to a node."""
    charged_hops = state.weights[state.header[0]["weights_row"]]
    first_path = network.path_table.first_path[:, :-1]
    has_path = network.path_table.first_path[:, 1:] > first_path
    return np.where(has_path, _squash(charged_hops[first_path], half=5), 1)


def _content_arrays(
    state: State, history: RequestHistory | None, rows: int
) -> dict[str, np.ndarray]:
    """The arrays that have a row for each content, padded with zeros to ``rows``."""
    header = state.header[0]
    steps = header["steps"]
    steps_left = steps - header["step"]
    by_step = state.order[0, CONTENT_OF_STEP, :steps]
    to_place = by_step[header["step"] :]
    placed = by_step[: header["step"]]
    order = np.concatenate((to_place, placed))

    copies = state.copies[0, order]
    if state.held.shape[1]:  # It has no contents where nothing is ever held.
        copies[:steps_left] = state.held[0, to_place]
    arrays = {"requests": _squash(state.requests[0, order], half=2), "copies": copies}

    if history is None:
        size_bytes = state.size[0, order]
        bandwidth_bps = state.bandwidth[0, order]
    else:
        with_step = history.row_of_content[order]
        has_no_step = np.ones(len(history.size_bytes), bool)
        has_no_step[with_step] = False
        history_rows = np.concatenate((with_step, np.flatnonzero(has_no_step)))
        size_bytes = history.size_bytes[history_rows]
        bandwidth_bps = history.bandwidth_bps[history_rows]
        arrays["history"] = _squash(history.requests[history_rows], half=2)

    row = np.arange(len(size_bytes))
    columns = {
        "to_place": row < steps_left,
        "placed": (steps_left <= row) & (row < steps),
        "size": _squash(size_bytes, half=header["largest_storage"] / 8),
        "bandwidth": _squash(bandwidth_bps, half=header["largest_capacity"] / 8),
    }
    arrays["contents"] = _stacked("contents", columns)
    return {name: _padded(array, rows) for name, array in arrays.items()}


def _setting_columns(state: State, history: RequestHistory | None) -> dict[str, Any]:
    """The five numbers of ``setting``, as the module's docstring defines them."""
    header = state.header[0]
    scaled_delays = state.delays[header["weights_row"]]  # It ends with the scaled ``late_hops``.
    return {
        "copy_hops": _squash(header["copy_j_per_byte"] / header["hop_j_per_byte"], half=5),
        "multicast": header["multicast"],
        "fetch_hops": _squash(header["fetch_hops"], half=15),
        "late_hops": scaled_delays[-1] if len(scaled_delays) else 0.0,
        "epochs_left": _squash(history.epochs_left if history else 0, half=8),
    }


def _by_resource(network: Network, values: np.ndarray) -> _PerResource:
    """Split values that are in the order of the multipliers. Those missing at the end are 0."""
    nodes = len(network.nodes)
    links = len(network.links)
    padded = np.zeros(nodes + links + nodes)
    padded[: len(values)] = values
    return _PerResource(
        storage=padded[:nodes], links=padded[nodes : nodes + links], service=padded[nodes + links :]
    )


def _stacked(key: str, columns: Mapping[str, Any]) -> np.ndarray:
    """The array ``key``, from its columns by name, in the order that `COLUMNS` gives."""
    return np.ascontiguousarray(np.array([columns[name] for name in COLUMNS[key]], float).T)


def _squash(amounts: np.ndarray | float, half: float) -> np.ndarray:
    """Scale amounts from [0, ∞) to [0, 1), as ``x / (x + half)``."""
    return np.divide(amounts, amounts + half)


def _padded(array: np.ndarray, rows: int) -> np.ndarray:
    padded = np.zeros((rows, *array.shape[1:]), np.float32)
    padded[: len(array)] = array
    return padded
