"""Instances as the arrays that kernels read."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from cacheenv.kernels import observation
from cacheenv.kernels.drawing import DemandDistribution, demand_distribution
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.state import HEADER
from cacheenv.model.additions import ADDITIONS, DELAY_LIMIT, FETCHES, SERVICE_RATES, Additions
from cacheenv.model.instance import Instance
from cacheenv.model.network import NO_LIMIT, Network, is_late

_NO_DRAWS = demand_distribution(np.ones(1), 0, 1.0, 0.0, False)


def additions_of(instances: Iterable[Instance]) -> Additions:
    """The additions that any of the instances uses."""
    return frozenset().union(*(instance.additions for instance in instances))


def observation_parts(
    network: Network, horizon: int, additions: Additions, window: int = 0
) -> dict[str, slice]:
    """Where each named part lies in the observation. A timeline has a ``window``."""
    sizes = len(network.nodes), len(network.links), len(network.routers)
    fetches, delays, service = (name in additions for name in ADDITIONS)
    return observation.observation_parts(*sizes, horizon, fetches, delays, service, window)


def pack(instances: Sequence[Instance], additions: Additions) -> InstancePool:
    """Instances whose networks have the same paths, as a pool that has room for ``additions``."""
    instances = list(instances)
    headers = np.zeros(len(instances), HEADER)
    variants: dict[tuple[Network, int | None, float], int] = {}
    for header, instance in zip(headers, instances, strict=True):
        network = instance.network
        header["contents"] = len(instance.contents)
        header["multicast"] = instance.mode == "multicast"
        header["copy_j_per_byte"] = instance.copy_j_per_byte
        header["hop_j_per_byte"] = instance.hop_j_per_byte
        header["fetch_hops"] = instance.fetch_hops
        header["shows_held"] = FETCHES in additions
        header["largest_storage"] = network.storage_bytes.max(initial=1)
        header["largest_capacity"] = network.capacity_bps.max(initial=1)
        header["links"] = len(network.links)
        if DELAY_LIMIT in additions:
            key = network, instance.max_delay_us, instance.late_hops
            header["weights_row"] = variants.setdefault(key, len(variants))
    weights = network.path_table.hops[None]
    delays = np.zeros((1, 0), np.float32)
    if variants:
        weights, delays = map(_stacked, zip(*(_lateness(*key) for key in variants), strict=True))

    requests = np.concatenate([instance.requests for instance in instances])
    actual = requests[:0].copy()
    if any(instance.actual_requests is not None for instance in instances):
        actual = np.concatenate([instance.served_requests for instance in instances])
    first = np.cumsum(headers["contents"]) - headers["contents"]
    holds = FETCHES in additions and any(instance.held is not None for instance in instances)
    held = np.zeros((len(requests) * holds, len(network.nodes)), bool)
    for start, instance in zip(first, instances, strict=True):
        if holds and instance.held is not None:
            held[start : start + len(instance.held)] = instance.held
    return InstancePool(
        headers=headers,
        storage=np.array([instance.network.storage_bytes for instance in instances]),
        capacity=np.array([_capacities(instance.network, additions) for instance in instances]),
        weights=weights,
        delays=delays,
        first=first,
        size=np.concatenate([instance.size_bytes for instance in instances]),
        bandwidth=np.concatenate([instance.bandwidth_bps for instance in instances]),
        requests=requests,
        actual_requests=actual,
        held=held,
        distribution=_NO_DRAWS,
    )


def pack_drawn(like: Instance, how: DemandDistribution) -> InstancePool:
    """A pool of the instances that are ``like`` this one, but for their drawn demand."""
    pool = pack([like], like.additions)._replace(distribution=how)
    pool.headers["contents"] = 0
    return pool


def pack_beside(other: InstancePool, instance: Instance, additions: Additions) -> InstancePool:
    """A pool of one instance, whose weights and delays serve ``other``'s episodes too."""
    pool = pack([instance], additions)
    pool.headers["weights_row"] += len(other.weights)
    return pool._replace(
        weights=np.concatenate((other.weights, pool.weights)),
        delays=np.concatenate((other.delays, pool.delays)),
    )


def _capacities(network: Network, additions: Additions) -> np.ndarray:
    if SERVICE_RATES not in additions:
        return network.capacity_bps
    unlimited = np.full(len(network.nodes), NO_LIMIT)
    rates = unlimited if network.service_flows is None else network.service_flows
    return np.concatenate((network.capacity_bps, rates))


@lru_cache(maxsize=16)
def _lateness(network: Network, limit_us: int | None, late_hops: float) -> tuple[np.ndarray, ...]:
    """The weights of the paths and the misses, and the observation's part ``delays``."""
    delays = np.concatenate((network.link_delays_us, network.miss_delays_us))
    shown = np.zeros(len(delays) + 1)
    if limit_us is not None:  # Half a µs more puts just the late ones above 0.5, even for 0.
        shown = np.append(delays / (delays + limit_us + 0.5), late_hops / (late_hops + 15))
    weights = charged_hops(
        network.path_table.hops, is_late(network.path_delays_us, limit_us), late_hops
    )
    return weights, shown.astype(np.float32)


def charged_hops(hops: np.ndarray, late: np.ndarray, late_hops: float) -> np.ndarray:
    """The weights of some ways."""
    return hops + late_hops * late


def _stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    return rows[0][None] if len(rows) == 1 else np.array(rows)
