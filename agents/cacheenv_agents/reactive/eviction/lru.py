"""Least recently used: a node's copies stand in one queue, in order of last use."""

from cacheenv.kernels.jit import inlined_kernel
from cacheenv_agents.reactive.eviction.state import EvictionState, append, unlink


@inlined_kernel
def insert(state: EvictionState, node: int, slot: int) -> None:
    append(state.entries, state.queues[node, 0], slot)


@inlined_kernel
def use(state: EvictionState, node: int, slot: int) -> None:
    remove(state, node, slot)
    insert(state, node, slot)


@inlined_kernel
def victim(state: EvictionState, node: int) -> int:
    return state.queues[node, 0]["oldest"]


@inlined_kernel
def remove(state: EvictionState, node: int, slot: int) -> None:
    unlink(state.entries, state.queues[node, 0], slot)
