"""Which of a log's contents have a row in the state of a timeline.

A log may have millions of contents, of which few matter in any one epoch. So the state has rows
only for those of the window and of the present epoch, in the order of the log's contents.
"""

import numpy as np

from cacheenv.kernels.jit import inner_kernel
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.state import State


@inner_kernel
def update_rows(
    pool: InstancePool,
    asked: np.ndarray,
    state: State,
    recent: np.ndarray,
    numbers: np.ndarray,
    rows: int,
    env: int,
) -> int:
    """Remove the contents that have left the window, and add those of a new epoch.

    Args:
        pool: Has the sizes and bandwidths of all the log's contents.
        asked: The contents that the new epoch asks for, sorted. One may be listed several times.
        state: Its ``size``, ``bandwidth``, ``requests`` and ``copies`` are rearranged.
        recent: ``(rows, window, routers)``, the episode's last epochs, rearranged likewise.
        numbers: ``(rows,)``, the content of each row, rearranged likewise.
        rows: How many rows are in use.
        env: The episode, within the batch.

    Returns:
        How many rows are in use now.
    """
    kept = 0
    for row in range(rows):
        flows = 0
        for count in state.requests[env, row]:
            flows += count
        if flows:
            _move(state, recent, numbers, row, kept, env)
            kept += 1

    # Merge the two sorted lists from their ends, so that no row is overwritten before it moves.
    rows = kept + _count_new(asked, numbers[:kept])
    old = kept - 1
    entry = len(asked) - 1
    for row in range(rows - 1, -1, -1):
        if entry < 0 or (old >= 0 and numbers[old] >= asked[entry]):
            _move(state, recent, numbers, old, row, env)
            old -= 1
        else:
            numbers[row] = asked[entry]
            state.size[env, row] = pool.size[asked[entry]]
            state.bandwidth[env, row] = pool.bandwidth[asked[entry]]
            state.requests[env, row, :] = 0
            state.copies[env, row, :] = False
            recent[row, :, :] = 0
        while entry >= 0 and asked[entry] == numbers[row]:
            entry -= 1
    return rows


@inner_kernel
def _count_new(asked: np.ndarray, known: np.ndarray) -> int:
    """How many distinct values of ``asked`` are not in ``known``. Both are sorted."""
    new = at = 0
    for entry in range(len(asked)):
        while at < len(known) and known[at] < asked[entry]:
            at += 1
        is_known = at < len(known) and known[at] == asked[entry]
        new += not is_known and (entry == 0 or asked[entry - 1] != asked[entry])
    return new


@inner_kernel
def _move(
    state: State, recent: np.ndarray, numbers: np.ndarray, source: int, target: int, env: int
) -> None:
    """Copy the row ``source`` to ``target``, in each array that `update_rows` rearranges."""
    if source == target:
        return
    numbers[target] = numbers[source]
    state.size[env, target] = state.size[env, source]
    state.bandwidth[env, target] = state.bandwidth[env, source]
    for node in range(state.copies.shape[2]):
        state.copies[env, target, node] = state.copies[env, source, node]
    for router in range(recent.shape[2]):
        state.requests[env, target, router] = state.requests[env, source, router]
        for age in range(recent.shape[1]):
            recent[target, age, router] = recent[source, age, router]
