"""What the eviction rules keep, and the queues that two of them are made of."""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.engine import grown
from cacheenv.kernels.jit import inlined_kernel
from cacheenv.kernels.reactive.heap import HEAP_ITEM

ENTRY = np.dtype(
    [
        ("older", np.int32),  # Its neighbours in its queue.
        ("newer", np.int32),
        ("count", np.int32),  # LFU's flows, or S3-FIFO's uses.
        ("mark", np.int32),  # LFU's last use, or which of S3-FIFO's queues it is in.
    ]
)
QUEUE = np.dtype([("oldest", np.int32), ("newest", np.int32), ("bytes", np.int64)])
QUEUES_PER_NODE = 3


class EvictionState(NamedTuple):
    """The order in which each node's copies are to go.

    Attributes:
        rule: A position in RULES.
        entries: ``(slots,)`` of ENTRY.
        queues: ``(nodes, QUEUES_PER_NODE)`` of QUEUE.
        heap, roots: ``(slots,)`` of HEAP_ITEM, and ``(nodes,)``: a heap for each node.
    """

    rule: int
    entries: np.ndarray
    queues: np.ndarray
    heap: np.ndarray
    roots: np.ndarray


def new_eviction_state(rule: int, nodes: int) -> EvictionState:
    """The state of empty caches, without any slots yet."""
    queues = np.zeros((nodes, QUEUES_PER_NODE), QUEUE)
    roots = np.zeros(nodes, np.int32)
    return EvictionState(rule, np.zeros(0, ENTRY), queues, np.zeros(0, HEAP_ITEM), roots)


def with_slots(state: EvictionState, slots: int) -> EvictionState:
    """The same state, with room for that many slots."""
    return state._replace(entries=grown(state.entries, slots), heap=grown(state.heap, slots))


@inlined_kernel
def append(entries: np.ndarray, queue: Any, slot: int) -> None:
    """Make a slot the newest of a queue."""
    newest = queue["newest"]
    entries[slot]["older"] = newest
    entries[slot]["newer"] = 0
    if newest:
        entries[newest]["newer"] = slot
    else:
        queue["oldest"] = slot
    queue["newest"] = slot


@inlined_kernel
def unlink(entries: np.ndarray, queue: Any, slot: int) -> None:
    """Take a slot out of its queue."""
    older = entries[slot]["older"]
    newer = entries[slot]["newer"]
    if older:
        entries[older]["newer"] = newer
    else:
        queue["oldest"] = newer
    if newer:
        entries[newer]["older"] = older
    else:
        queue["newest"] = older
