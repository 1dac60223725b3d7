"""Instances as the arrays that kernels read."""

from collections.abc import Sequence

import numpy as np

from cacheenv.instance import Instance
from cacheenv.kernels.generator import Pool
from cacheenv.kernels.state import State, new_state, start
from cacheenv.network import Network


def empty_state(network: Network, envs: int, contents: int, horizon: int) -> State:
    """Room for ``envs`` episodes of up to ``contents`` contents."""
    state = new_state(envs, contents, len(network.nodes), len(network.links), len(network.routers))
    state.head["horizon"] = horizon
    return state


def first_state(instance: Instance, horizon: int) -> State:
    """One episode of ``instance``, before its first step."""
    state = empty_state(instance.network, 1, len(instance.contents), horizon)
    head = state.head[0]
    head["contents"] = len(instance.contents)
    head["multicast"], head["copy_j_per_byte"], head["hop_j_per_byte"] = _settings(instance)
    state.size[0], state.bandwidth[0] = instance.size_bytes, instance.bandwidth_bps
    state.requests[0] = instance.requests
    state.free_storage[0] = instance.network.storage_bytes
    state.free_bandwidth[0] = instance.network.capacity_bps
    start(state, 0)
    return state


def pack(instances: Sequence[Instance]) -> Pool:
    """Instances on one network, as a pool for the batch environment."""
    instances = list(instances)
    requests = np.concatenate([instance.requests for instance in instances])
    actual = requests[:0].copy()
    if any(instance.actual_requests is not None for instance in instances):
        actual = np.concatenate([instance._served_requests for instance in instances])
    return Pool(
        settings=np.array([_settings(instance) for instance in instances]),
        storage=np.array([instance.network.storage_bytes for instance in instances]),
        capacity=np.array([instance.network.capacity_bps for instance in instances]),
        first=np.cumsum([0] + [len(instance.contents) for instance in instances], dtype=np.int64),
        size=np.concatenate([instance.size_bytes for instance in instances]),
        bandwidth=np.concatenate([instance.bandwidth_bps for instance in instances]),
        requests=requests,
        actual=actual,
    )


def _settings(instance: Instance) -> tuple[bool, float, float]:
    return instance.mode == "multicast", instance.copy_j_per_byte, instance.hop_j_per_byte
