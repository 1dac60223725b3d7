"""Packing instances into the bare arrays that kernels read, an `InstancePool`.

A path's *weight* is the hops that a flow on it is charged: its own, plus ``late_hops`` if its delay
is over the limit. Each router's miss has a weight too.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from cacheenv.kernels import observation
from cacheenv.kernels.drawing import DemandDistribution, demand_distribution
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.state import HEADER
from cacheenv.model.additions import DELAY_LIMIT, FETCHES, SERVICE_RATES, Additions
from cacheenv.model.instance import Instance
from cacheenv.model.network import NO_LIMIT, Network, is_late

_NOT_DRAWN = demand_distribution(
    np.ones(1), requests=0, accuracy=1.0, mobility=0.0, discrete_sizes=False
)
_HALF_LATE_HOPS = 15  # The observation scales ``late_hops`` as x / (x + 15).


def additions_of(instances: Iterable[Instance]) -> Additions:
    """The additions to the paper's model that any of the instances uses."""
    return frozenset().union(*(instance.additions for instance in instances))


def observation_parts(
    network: Network, horizon: int, additions: Additions, window: int = 0
) -> dict[str, slice]:
    """The slice of each named part of the flat observation.

    Args:
        network: The network that is observed.
        horizon: How many of the next contents are shown one by one.
        additions: The additions to the model that have parts.
        window: A timeline's window, in epochs, or 0 for a single instance.
    """
    return observation.observation_parts(
        len(network.nodes),
        len(network.links),
        len(network.routers),
        horizon,
        FETCHES in additions,
        DELAY_LIMIT in additions,
        SERVICE_RATES in additions,
        window,
    )


def pack(instances: Sequence[Instance], additions: Additions) -> InstancePool:
    """Pack instances into one pool.

    Args:
        instances: At least one. Their networks must have the same candidate paths.
        additions: The additions to the model that the pool has arrays for. Others are ignored.
    """
    instances = list(instances)
    network = instances[-1].network
    headers = np.zeros(len(instances), HEADER)
    weights_rows: dict[tuple[Network, int | None, float], int] = {}
    for header, instance in zip(headers, instances, strict=True):
        header["contents"] = len(instance.contents)
        header["multicast"] = instance.mode == "multicast"
        header["copy_j_per_byte"] = instance.copy_j_per_byte
        header["hop_j_per_byte"] = instance.hop_j_per_byte
        header["fetch_hops"] = instance.fetch_hops
        header["shows_held"] = FETCHES in additions
        header["largest_storage"] = instance.network.storage_bytes.max(initial=1)
        header["largest_capacity"] = instance.network.capacity_bps.max(initial=1)
        header["links"] = len(instance.network.links)
        if DELAY_LIMIT in additions:  # Instances that agree on these three share a row.
            key = instance.network, instance.max_delay_us, instance.late_hops
            header["weights_row"] = weights_rows.setdefault(key, len(weights_rows))
    weights = network.path_table.hops[None]
    delays = np.zeros((1, 0), np.float32)
    if weights_rows:
        rows = [_weights_and_delays(*key) for key in weights_rows]
        weights = _stacked([row for row, _ in rows])
        delays = _stacked([row for _, row in rows])

    requests = np.concatenate([instance.requests for instance in instances])
    actual_requests = requests[:0].copy()
    if any(instance.actual_requests is not None for instance in instances):
        actual_requests = np.concatenate([instance.served_requests for instance in instances])
    first = np.cumsum(headers["contents"]) - headers["contents"]
    has_held = FETCHES in additions and any(instance.held is not None for instance in instances)
    held = np.zeros((len(requests) if has_held else 0, len(network.nodes)), bool)
    for start, instance in zip(first, instances, strict=True):
        if has_held and instance.held is not None:
            held[start : start + len(instance.held)] = instance.held
    return InstancePool(
        headers=headers,
        storage=np.array([instance.network.storage_bytes for instance in instances]),
        capacity=np.array([capacities_of(instance.network, additions) for instance in instances]),
        weights=weights,
        delays=delays,
        first=first,
        size=np.concatenate([instance.size_bytes for instance in instances]),
        bandwidth=np.concatenate([instance.bandwidth_bps for instance in instances]),
        requests=requests,
        actual_requests=actual_requests,
        held=held,
        distribution=_NOT_DRAWN,
    )


def pack_drawn(template: Instance, distribution: DemandDistribution) -> InstancePool:
    """A pool whose episodes take all from ``template`` except the demand, which each draws anew."""
    pool = pack([template], template.additions)._replace(distribution=distribution)
    pool.headers["contents"] = 0  # This tells the kernels to draw.
    return pool


def pack_beside(other: InstancePool, instance: Instance, additions: Additions) -> InstancePool:
    """A pool of one instance, for a batch that also plays the episodes of the pool ``other``.

    A batch has one table of weights and one of delays, so this pool's begin with ``other``'s rows.
    """
    pool = pack([instance], additions)
    pool.headers["weights_row"] += len(other.weights)
    return pool._replace(
        weights=np.concatenate((other.weights, pool.weights)),
        delays=np.concatenate((other.delays, pool.delays)),
    )


def charged_hops(hops: np.ndarray, late: np.ndarray, late_hops: float) -> np.ndarray:
    """The weights of paths or misses: their ``hops``, plus ``late_hops`` where they are late."""
    return hops + late_hops * late


def capacities_of(network: Network, additions: Additions) -> np.ndarray:
    """Each link's bit/s and then, with service rates, the flows that each node can serve."""
    if SERVICE_RATES not in additions:
        return network.capacity_bps
    unlimited = np.full(len(network.nodes), NO_LIMIT)
    rates = unlimited if network.service_flows is None else network.service_flows
    return np.concatenate((network.capacity_bps, rates))


@lru_cache(maxsize=16)
def _weights_and_delays(
    network: Network, limit_us: int | None, late_hops: float
) -> tuple[np.ndarray, np.ndarray]:
    """What a delay limit changes in an episode's state.

    Returns:
        The weight of each path and then of each miss; and the flat observation's part ``delays``.
        That has each link's delay, each miss's delay, and ``late_hops``, all scaled to [0, 1).
    """
    delays_us = np.concatenate((network.link_delays_us, network.miss_delays_us))
    scaled = np.zeros(len(delays_us) + 1)
    if limit_us is not None:
        # With half a µs more, exactly the late ones are above 0.5, even where the limit is 0.
        scaled[:-1] = delays_us / (delays_us + limit_us + 0.5)
        scaled[-1] = late_hops / (late_hops + _HALF_LATE_HOPS)
    late = is_late(network.path_delays_us, limit_us)
    return charged_hops(network.path_table.hops, late, late_hops), scaled.astype(np.float32)


def _stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    """The rows as one array. A single row is not copied, since it can be millions long."""
    return rows[0][None] if len(rows) == 1 else np.array(rows)
