"""Eviction rules behind one interface: insert, note a flow, choose a victim, remove.

A new rule is a module beside these, a name in RULES, and a line in each function here.
"""

from cacheenv.kernels.jit import inlined_kernel
from cacheenv.kernels.reactive.caches import Caches
from cacheenv_agents.reactive.eviction import lfu, lru, s3fifo
from cacheenv_agents.reactive.eviction.state import EvictionState

RULES = ("lru", "lfu", "s3fifo")
_LRU = RULES.index("lru")
_LFU = RULES.index("lfu")


@inlined_kernel
def counts_flows(state: EvictionState) -> bool:
    """Whether the rule needs a node's count of all flows, even those that it did not serve."""
    return state.rule == _LFU


@inlined_kernel
def insert(state: EvictionState, caches: Caches, slot: int, flows: int) -> None:
    """Add a copy that was just kept. ``flows`` is its node's count, if the rule `counts_flows`."""
    node = caches.slots.records[slot]["node"]
    if state.rule == _LRU:
        lru.insert(state, node, slot)
    elif state.rule == _LFU:
        lfu.insert(state, node, slot, flows, caches.clock[0]["request"])
    else:
        s3fifo.insert(state, caches.slots, node, slot)


@inlined_kernel
def note_flow(state: EvictionState, caches: Caches, slot: int, is_used: bool) -> None:
    """Count the flow in hand for a copy. It ``is_used`` unless a nearer copy served the flow."""
    if state.rule == _LFU:
        lfu.count(state, slot)
    if not is_used:
        return
    if state.rule == _LRU:
        lru.use(state, caches.slots.records[slot]["node"], slot)
    elif state.rule == _LFU:
        lfu.use(state, slot, caches.clock[0]["request"])
    else:
        s3fifo.use(state, slot)


@inlined_kernel
def victim(state: EvictionState, caches: Caches, node: int) -> int:
    """The slot of the copy that a node is to give up next. The caller must `remove` it."""
    if state.rule == _LRU:
        return lru.victim(state, node)
    if state.rule == _LFU:
        return lfu.victim(state, node)
    return s3fifo.victim(state, caches.slots, node, caches.nodes[node]["storage"])


@inlined_kernel
def remove(state: EvictionState, caches: Caches, slot: int) -> None:
    """Forget a copy that is about to be dropped, as a victim or because it has expired."""
    node = caches.slots.records[slot]["node"]
    if state.rule == _LRU:
        lru.remove(state, node, slot)
    elif state.rule == _LFU:
        lfu.remove(state, node, slot)
    else:
        s3fifo.remove(state, caches.slots, node, slot)
