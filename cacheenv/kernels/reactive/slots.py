"""A hash table from (content, node) to a *slot*, so that memory follows the copies that are held.

A slot is a position in an array of SLOT records, and 0 stands for none. An agent keeps what it
knows of a copy at the same position in arrays of its own.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned

SLOT = np.dtype(
    [
        ("size", np.int64),  # The content's, in bytes.
        ("due_s", np.float64),  # When the copy's timer is due, or infinity if it has none.
        ("content", np.int32),
        ("node", np.int32),
        ("next", np.int32),  # In its bucket, or among the free slots.
    ],
    align=True,
)
USAGE = np.dtype(
    [
        ("used", np.int64),
        ("highest", np.int64),  # No later slot has ever been used.
        ("free", np.int64),  # The first of those that were released.
    ]
)

_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # For Fibonacci hashing.


class Slots(NamedTuple):
    """The table.

    Attributes:
        records: ``(slots,)`` of SLOT.
        buckets: The first slot of each chain. Their number is a power of two.
        usage: ``(1,)`` of USAGE.
    """

    records: np.ndarray
    buckets: np.ndarray
    usage: np.ndarray


@inlined_kernel
def bucket_of(slots: Slots, content: int, node: int) -> int:
    """Where a key's chain begins in ``slots.buckets``."""
    key = (unsigned(content) << unsigned(14)) + unsigned(node)
    return ((key * _GOLDEN_RATIO) >> unsigned(32)) & unsigned(len(slots.buckets) - 1)


@inlined_kernel
def find(slots: Slots, content: int, node: int) -> int:
    """The slot of a content at a node, or 0."""
    slot = slots.buckets[bucket_of(slots, content, node)]
    while slot:
        record = slots.records[unsigned(slot)]
        if record["content"] == content and record["node"] == node:
            break
        slot = record["next"]
    return slot


@inlined_kernel
def allocate(slots: Slots, content: int, node: int, size: int) -> int:
    """A new slot. An agent may take one for a record of its own, under a negative ``node``."""
    usage = slots.usage[0]
    usage["used"] += 1
    slot = usage["free"]
    if slot:
        usage["free"] = slots.records[slot]["next"]
    else:
        usage["highest"] += 1
        slot = usage["highest"]
    record = slots.records[slot]
    record["content"] = content
    record["node"] = node
    record["size"] = size
    record["due_s"] = np.inf
    _link(slots, slot)
    return slot


@inlined_kernel
def release(slots: Slots, slot: int) -> None:
    """Free a slot."""
    record = slots.records[slot]
    bucket = bucket_of(slots, record["content"], record["node"])
    before = slots.buckets[bucket]
    if before == slot:
        slots.buckets[bucket] = record["next"]
    else:
        while slots.records[before]["next"] != slot:
            before = slots.records[before]["next"]
        slots.records[before]["next"] = record["next"]
    usage = slots.usage[0]
    usage["used"] -= 1
    record["next"] = usage["free"]
    usage["free"] = slot


@kernel
def rehash(slots: Slots, old_buckets: np.ndarray) -> None:
    """Fill the empty buckets of a table that has grown."""
    for slot in old_buckets:
        while slot:
            following = slots.records[slot]["next"]
            _link(slots, slot)
            slot = following


@inlined_kernel
def _link(slots: Slots, slot: int) -> None:
    record = slots.records[slot]
    bucket = bucket_of(slots, record["content"], record["node"])
    record["next"] = slots.buckets[bucket]
    slots.buckets[bucket] = slot
