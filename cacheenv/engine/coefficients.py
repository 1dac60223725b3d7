"""An instance for a solver: a price per copy, a weight per path, and a list of capacities."""

from typing import NamedTuple

import numpy as np

from cacheenv.engine.batch import first_state
from cacheenv.engine.packing import charged_hops
from cacheenv.kernels.costs import fill_unit_costs
from cacheenv.kernels.paths import END_NODE
from cacheenv.model.instance import Instance
from cacheenv.model.network import is_late


class Capacity(NamedTuple):
    """One kind of thing that flows take from.

    Attributes:
        limits: How much there is of each.
        per_flow: ``(contents,)``, how much one flow takes of each that its path uses.
        first, used: Path ``p`` uses those numbered ``used[first[p] : first[p + 1]]``.
    """

    limits: np.ndarray
    per_flow: np.ndarray
    first: np.ndarray
    used: np.ndarray


class Coefficients(NamedTuple):
    """All that decides what a solution costs, and whether its flows fit.

    Attributes:
        flows: ``(contents, routers)``, by the forecast.
        copy_j: ``(contents, nodes)``, the price of a copy.
        hop_j: ``(contents,)``, the price of a flow for each unit of its weight.
        path_weights, miss_weights: ``(paths,)`` and ``(routers,)``.
        capacities: In the order of the state's ``free_capacity``.
    """

    flows: np.ndarray
    copy_j: np.ndarray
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
    """An instance's terms."""
    network = instance.network
    table = instance.network.path_table
    state = first_state(instance)
    copy_j = np.empty(state.copies.shape[1:])
    hop_j = np.empty(len(instance.contents))
    fill_unit_costs(state, copy_j, hop_j)
    path_weights, miss_weights = np.split(state.weights[0], [len(table.ends)])
    links = Capacity(network.capacity_bps, instance.bandwidth_bps, table.first_link, table.links)
    flows = flows_of(instance)
    capacities = [links]
    if network.service_flows is not None:
        rates = np.minimum(network.service_flows, flows.sum())
        one = np.ones(len(flows), np.int64)
        capacities.append(
            Capacity(rates, one, np.arange(len(table.ends) + 1), table.ends[:, END_NODE])
        )
    return Coefficients(flows, copy_j, hop_j, path_weights, miss_weights, capacities)


def flows_of(instance: Instance) -> np.ndarray:
    """``(contents, routers)``: the flows that the forecast asks for."""
    return instance.flows_for(instance.requests)


def misses_of(instance: Instance) -> Misses:
    """The hops, weight, delay and lateness of a miss at each of an instance's routers."""
    network = instance.network
    delays = instance.network.miss_delays_us
    late = is_late(delays, instance.max_delay_us)
    weights = charged_hops(network.origin_hops, late, instance.late_hops)
    return Misses(*np.column_stack((network.origin_hops, weights, delays, late)).astype(float).T)
