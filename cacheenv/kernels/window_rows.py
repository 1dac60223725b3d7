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
    requested: np.ndarray,
    state: State,
    recent: np.ndarray,
    content_of_row: np.ndarray,
    rows: int,
    env: int,
) -> int:
    """Remove the contents that have left the window, and add those of a new epoch.

    Args:
        pool: Has the sizes and bandwidths of all the log's contents.
        requested: The contents that the new epoch requests, sorted, and perhaps with repeats.
        state: Its ``size``, ``bandwidth``, ``requests`` and ``copies`` are rearranged.
        recent: ``(rows, window, routers)``, the last epochs' requests, rearranged likewise.
        content_of_row: ``(rows,)``, the content of each row, rearranged likewise.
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
            _move(state, recent, content_of_row, row, kept, env)
            kept += 1

    # Merge the two sorted lists from their ends, so that no row is overwritten before it moves.
    rows = kept + _count_new(requested, content_of_row[:kept])
    old = kept - 1
    entry = len(requested) - 1
    for row in range(rows - 1, -1, -1):
        if entry < 0 or (old >= 0 and content_of_row[old] >= requested[entry]):
            _move(state, recent, content_of_row, old, row, env)
            old -= 1
        else:
            content_of_row[row] = requested[entry]
            state.size[env, row] = pool.size[requested[entry]]
            state.bandwidth[env, row] = pool.bandwidth[requested[entry]]
            state.requests[env, row, :] = 0
            state.copies[env, row, :] = False
            recent[row, :, :] = 0
        while entry >= 0 and requested[entry] == content_of_row[row]:
            entry -= 1
    return rows


@inner_kernel
def _count_new(requested: np.ndarray, known: np.ndarray) -> int:
    """How many distinct values of ``requested`` are not in ``known``. Both are sorted."""
    new = 0
    at = 0
    for entry in range(len(requested)):
        while at < len(known) and known[at] < requested[entry]:
            at += 1
        is_known = at < len(known) and known[at] == requested[entry]
        new += not is_known and (entry == 0 or requested[entry - 1] != requested[entry])
    return new


@inner_kernel
def _move(
    state: State, recent: np.ndarray, content_of_row: np.ndarray, source: int, target: int, env: int
) -> None:
    """Copy one row to another, in each array that `update_rows` rearranges.

    Args:
        state, env: The batch, and the episode's index in it.
        recent, content_of_row: The episode's arrays of those names in `update_rows`.
        source, target: The two rows.
    """
    if source == target:
        return
    content_of_row[target] = content_of_row[source]
    state.size[env, target] = state.size[env, source]
    state.bandwidth[env, target] = state.bandwidth[env, source]
    for node in range(state.copies.shape[2]):
        state.copies[env, target, node] = state.copies[env, source, node]
    for router in range(recent.shape[2]):
        state.requests[env, target, router] = state.requests[env, source, router]
        for age in range(recent.shape[1]):
            recent[target, age, router] = recent[source, age, router]
