"""The coefficients of an instance's ILP: the costs of copies and flows, and the capacities."""

from typing import NamedTuple

import numpy as np

from cacheenv.engine.batch import first_state
from cacheenv.engine.packing import charged_hops
from cacheenv.kernels.costs import fill_unit_costs, in_joules
from cacheenv.kernels.paths import END_NODE
from cacheenv.model.instance import Instance
from cacheenv.model.network import is_late


class Capacity(NamedTuple):
    """A family of capacity constraints on the flows: the links of (3c), or the service rates.

    Attributes:
        limits: ``(constraints,)``, the right-hand sides, in bit/s or in flows.
        per_flow: ``(contents,)``, how much one flow takes of each constraint that its path is in.
        first, used: Path ``p`` is in the constraints ``used[first[p] : first[p + 1]]``.
    """

    limits: np.ndarray
    per_flow: np.ndarray
    first: np.ndarray
    used: np.ndarray


class Coefficients(NamedTuple):
    """The ILP's objective, and its constraints on the flows.

    Attributes:
        flows: ``(contents, routers)``, the flows that the forecast asks for.
        copy_j: ``(contents, nodes)``, the cost of a copy: α·s·T, and its fetch unless it is held.
        fetch_j: ``(contents,)``, the cost of that fetch alone.
        hop_j: ``(contents,)``, β·s, the cost of one flow for each hop that it is charged.
        path_weights: ``(paths,)``, the hops that a flow is charged: its own, and more if late.
        miss_weights: ``(routers,)``, the hops that a miss is charged.
        capacities: The links, and then any service rates, as in the state's ``free_capacity``.
    """

    flows: np.ndarray
    copy_j: np.ndarray
    fetch_j: np.ndarray
    hop_j: np.ndarray
    path_weights: np.ndarray
    miss_weights: np.ndarray
    capacities: list[Capacity]


class Misses(NamedTuple):
    """What a miss, a flow that the origin serves, comes to at each router.

    Attributes:
        hops: ``(routers,)`` floats, as are the others. The distance to the origin.
        weights: The hops that the miss is charged: its own, and ``late_hops`` more if it is late.
        delays_us: Its delay, in µs.
        late: 1 if that delay is over the limit, or else 0.
    """

    hops: np.ndarray
    weights: np.ndarray
    delays_us: np.ndarray
    late: np.ndarray


def coefficients_of(instance: Instance) -> Coefficients:
    """An instance's coefficients, from the kernels that also compute the rewards."""
    network = instance.network
    table = network.path_table
    state = first_state(instance)
    copy_j = np.empty(state.copies.shape[1:])
    hop_j = np.empty(len(instance.contents))
    fill_unit_costs(state, copy_j, hop_j)
    fetch_j = instance.size_bytes * in_joules(state, 0.0, float(instance.fetch_hops))
    path_weights, miss_weights = np.split(state.weights[0], [len(table.ends)])
    links = Capacity(network.capacity_bps, instance.bandwidth_bps, table.first_link, table.links)
    flows = flows_of(instance)
    capacities = [links]
    if network.service_flows is not None:
        rates = np.minimum(network.service_flows, flows.sum())
        per_flow = np.ones(len(flows), np.int64)
        first = np.arange(len(table.ends) + 1)  # Each path is in one constraint: its last node's.
        capacities.append(Capacity(rates, per_flow, first, table.ends[:, END_NODE]))
    return Coefficients(flows, copy_j, fetch_j, hop_j, path_weights, miss_weights, capacities)


def flows_of(instance: Instance) -> np.ndarray:
    """The ``(contents, routers)`` flows that an instance's forecast asks for."""
    return instance.flows_for(instance.requests)


def misses_of(instance: Instance) -> Misses:
    """The hops, weight, delay and lateness of a miss at each of an instance's routers."""
    network = instance.network
    delays = network.miss_delays_us
    late = is_late(delays, instance.max_delay_us)
    weights = charged_hops(network.origin_hops, late, instance.late_hops)
    return Misses(*np.column_stack((network.origin_hops, weights, delays, late)).astype(float).T)
