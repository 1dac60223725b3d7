"""Least frequently used, by the flows counted at the node. Ties go to the least recently used.

Counts and times only grow, so a copy's place in the heap is brought up to date only when it comes
to the top.
"""

from cacheenv.kernels.jit import inlined_kernel
from cacheenv.kernels.reactive import heap
from cacheenv_agents.reactive.eviction.state import EvictionState


@inlined_kernel
def insert(state: EvictionState, node: int, slot: int, flows: int, request: int) -> None:
    """Add a copy.

    Args:
        state, node, slot: The caches, and the copy.
        flows: How many flows of its content the node has counted.
        request: The number of the request that it is kept from.
    """
    state.entries[slot]["count"] = flows
    state.entries[slot]["mark"] = request
    state.roots[node] = heap.push(state.heap, state.roots[node], slot, flows, request)


@inlined_kernel
def count(state: EvictionState, slot: int) -> None:
    state.entries[slot]["count"] += 1


@inlined_kernel
def use(state: EvictionState, slot: int, request: int) -> None:
    state.entries[slot]["mark"] = request


@inlined_kernel
def victim(state: EvictionState, node: int) -> int:
    while True:
        slot = state.roots[node]
        entry = state.entries[slot]
        if state.heap[slot]["key"] == entry["count"]:  # Every use is counted too.
            return slot
        remove(state, node, slot)
        insert(state, node, slot, entry["count"], entry["mark"])


@inlined_kernel
def remove(state: EvictionState, node: int, slot: int) -> None:
    state.roots[node] = heap.remove(state.heap, state.roots[node], slot)
