"""The order in which contents are placed and settled: most requests first, ties by position."""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned

_MOST_TO_RANK_BY_COUNTING = 128  # Counting is quadratic, but needs no branches.


@inner_kernel
def most_requested_first(requests: np.ndarray, totals: np.ndarray, order: np.ndarray) -> int:
    """Sort the contents by falling requests, as line 1 of the paper's Algorithm 1 does.

    Args:
        requests: ``(contents, routers)``.
        totals: Gets each content's requests at all routers.
        order: Gets the contents' indices, most requested first, and ties by index.

    Returns:
        How many contents have a request. The others end ``order``.
    """
    count = 0
    for content in range(len(requests)):
        total = 0
        for router in range(requests.shape[1]):
            total += requests[content, router]
        totals[content] = total
        count += total > 0
    if len(requests) > _MOST_TO_RANK_BY_COUNTING:
        _shell_sort(totals[: len(requests)], order)
        return count
    for content in range(len(requests)):  # A content's rank is the number that precede it.
        rank = 0
        for other in range(len(requests)):
            rank += _precedes(totals, other, content)
        order[rank] = content
    return count


@inner_kernel
def _shell_sort(totals: np.ndarray, order: np.ndarray) -> None:
    """Fill ``order`` by Shellsort (Shell, 1959). Unlike numba's own sorts, it allocates nothing."""
    for content in range(len(totals)):
        order[content] = content
    gap = len(totals)
    while gap > 1:
        gap = max(1, gap * 5 // 11)  # Gaps that shrink by about 2.2 are known to work well.
        for index in range(gap, len(totals)):
            content = order[index]
            at = index
            while at >= gap and _precedes(totals, content, order[at - gap]):
                order[at] = order[at - gap]
                at -= gap
            order[at] = content


@inlined_kernel
def _precedes(totals: np.ndarray, first: int, second: int) -> bool:
    """Whether content ``first`` has more requests than ``second``, or as many and a lower index."""
    return totals[unsigned(first)] + (first < second) > totals[unsigned(second)]
