"""Checking a user's action before a kernel reads it, since kernels check nothing."""

from typing import Any

import numpy as np

from cacheenv.support.checks import InputError, InputTypeError, shown


def as_choices(action: Any, shape: tuple[int, ...], count: int) -> np.ndarray:
    """Check an action that picks a candidate, and return it as an integer array.

    Args:
        action: What the user gave.
        shape: ``()`` for one episode, or ``(envs,)`` for a batch.
        count: The number of candidates.
    """
    try:
        index = np.asarray(action)
    except ValueError:  # It is ragged, and is refused below.
        index = np.asarray(None)
    if (
        index.shape != shape
        or index.dtype.kind not in "iu"
        or not 0 <= index.min() <= index.max() < count
    ):
        what = f"{shape[0]} integers" if shape else "one integer"
        raise InputError(f"the action must be {what} from 0 to {count - 1}, not {shown(action)}.")
    return index


def as_bits(action: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Check an action of one bit per node, and return it as a new boolean array.

    Args:
        action: What the user gave. Its entries must all be 0 or 1.
        shape: ``(nodes,)`` for one episode, or ``(envs, nodes)`` for a batch.
    """
    try:
        given = np.asarray(action)
    except ValueError:
        raise InputError(f"the action must have the shape {shape}, but it is ragged.") from None
    if given.shape != shape:
        raise InputError(
            f"the action must have the shape {shape}, one bit per node, not {given.shape}."
        )
    kind = given.dtype.kind
    if kind not in "biuf":
        raise InputTypeError(f"the action must hold 0s and 1s, not {shown(action)}.")
    bits = given.astype(bool, order="C")
    if kind != "b":
        # Comparing bytes is several times quicker than comparing arrays.
        same = bits.tobytes() == given.tobytes() if given.itemsize == 1 else (bits == given).all()
        if not same:
            raise InputError(f"the action must hold only 0s and 1s, not {given[bits != given][0]}.")
    return bits
