"""A pairing heap (Fredman et al., 1986), which needs no memory but a record for each item.

Items are positions in an array of HEAP_ITEM, and 0 stands for none. Many heaps can share one array.
A heap is known by its root, the item with the least (key, tie), so each operation returns the root.
"""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel

HEAP_ITEM = np.dtype(
    [
        ("key", np.float64),
        ("tie", np.int32),
        ("child", np.int32),  # The first.
        ("next", np.int32),  # Sibling.
        ("previous", np.int32),  # Sibling, or the parent of a first child.
    ]
)


@inlined_kernel
def push(items: np.ndarray, root: int, item: int, key: float, tie: int) -> int:
    """Add an item.

    Args:
        items: Records of HEAP_ITEM.
        root: The heap.
        item: One that is in no heap.
        key, tie: What it is ordered by.
    """
    new = items[item]
    new["key"] = key
    new["tie"] = tie
    new["child"] = new["next"] = new["previous"] = 0
    return _meld(items, root, item)


@inner_kernel
def remove(items: np.ndarray, root: int, item: int) -> int:
    """Take any item out of the heap ``root``."""
    children = _meld_siblings(items, items[item]["child"])
    if item == root:
        return children
    previous = items[item]["previous"]
    following = items[item]["next"]
    if items[previous]["child"] == item:
        items[previous]["child"] = following
    else:
        items[previous]["next"] = following
    items[following]["previous"] = previous
    return _meld(items, root, children)


@inlined_kernel
def _meld(items: np.ndarray, first: int, second: int) -> int:
    """Join two heaps, by making one root the first child of the other."""
    if first == 0 or second == 0:
        return first + second
    one = items[first]
    other = items[second]
    if (other["key"], other["tie"]) < (one["key"], one["tie"]):
        first, second = second, first
    child = items[first]["child"]
    items[second]["next"] = child
    items[second]["previous"] = first
    items[child]["previous"] = second
    items[first]["child"] = second
    return first


@inlined_kernel
def _meld_siblings(items: np.ndarray, item: int) -> int:
    """Join a list of siblings: in pairs from the left, and then the pairs from the right."""
    pairs = 0
    while item:
        second = items[item]["next"]
        rest = items[second]["next"] if second else 0
        pair = _meld(items, item, second)
        items[pair]["next"] = pairs
        pairs = pair
        item = rest
    root = 0
    while pairs:
        rest = items[pairs]["next"]
        root = _meld(items, root, pairs)
        pairs = rest
    return root
