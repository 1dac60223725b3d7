"""S3-FIFO (Yang et al., SOSP 2023, Algorithm 1), with queues that are measured in bytes.

A new copy enters a small queue. On leaving that, it moves to the main queue if it was used more
than once, and otherwise goes and leaves its name in a ghost queue. A content with a ghost enters
the main queue directly. There, a copy that was used goes round again.

libCacheSim also refuses any content that is larger than the small queue. Here the design decides
what is admitted, whatever the eviction rule.
"""

from cacheenv.kernels.jit import inlined_kernel, inner_kernel
from cacheenv.kernels.reactive.slots import Slots, allocate, find, release
from cacheenv_agents.reactive.eviction.state import EvictionState, append, unlink

_SMALL = 0
_MAIN = 1
_GHOST = 2
_SMALL_SHARE = 0.1  # Of the storage. The ghosts stand for as many bytes as the main queue has.
_MOST_USES = 3


@inner_kernel
def insert(state: EvictionState, slots: Slots, node: int, slot: int) -> None:
    ghost = find(slots, slots.records[slot]["content"], ~node)
    if ghost:
        _forget(state, slots, node, ghost)
    state.entries[slot]["count"] = 0
    _enter(state, slots, node, slot, _MAIN if ghost else _SMALL)


@inlined_kernel
def use(state: EvictionState, slot: int) -> None:
    state.entries[slot]["count"] = min(state.entries[slot]["count"] + 1, _MOST_USES)


@inner_kernel
def victim(state: EvictionState, slots: Slots, node: int, storage: int) -> int:
    small = state.queues[node, _SMALL]
    main = state.queues[node, _MAIN]
    while True:
        is_small = small["bytes"] >= _SMALL_SHARE * storage or not main["oldest"]
        slot = small["oldest"] if is_small else main["oldest"]
        entry = state.entries[slot]
        if entry["count"] <= (1 if is_small else 0):
            break
        entry["count"] = 0 if is_small else entry["count"] - 1
        remove(state, slots, node, slot)
        _enter(state, slots, node, slot, _MAIN)
    if is_small:
        copy = slots.records[slot]
        _enter(state, slots, node, allocate(slots, copy["content"], ~node, copy["size"]), _GHOST)
        ghosts = state.queues[node, _GHOST]
        while ghosts["bytes"] > (1 - _SMALL_SHARE) * storage:
            _forget(state, slots, node, ghosts["oldest"])
    return slot


@inlined_kernel
def remove(state: EvictionState, slots: Slots, node: int, slot: int) -> None:
    queue = state.queues[node, state.entries[slot]["mark"]]
    queue["bytes"] -= slots.records[slot]["size"]
    unlink(state.entries, queue, slot)


@inlined_kernel
def _enter(state: EvictionState, slots: Slots, node: int, slot: int, which: int) -> None:
    """Add a slot to one of a node's queues.

    Args:
        state, slots, node, slot: The caches, and the copy or the ghost.
        which: _SMALL, _MAIN or _GHOST.
    """
    state.entries[slot]["mark"] = which
    state.queues[node, which]["bytes"] += slots.records[slot]["size"]
    append(state.entries, state.queues[node, which], slot)


@inlined_kernel
def _forget(state: EvictionState, slots: Slots, node: int, ghost: int) -> None:
    remove(state, slots, node, ghost)
    release(slots, ghost)
