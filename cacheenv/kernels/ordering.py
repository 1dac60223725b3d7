"""The order in which contents are placed and settled: most requests first, ties by position."""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned


@inner_kernel
def most_requested_first(requests: np.ndarray, totals: np.ndarray, order: np.ndarray) -> int:
    """Fill ``order`` with the requested contents, ties by position, and return their number."""
    count = 0
    for content in range(len(requests)):
        total = 0
        for router in range(requests.shape[1]):
            total += requests[content, router]
        totals[content] = total
        count += total > 0
    if len(requests) > 128:
        _shell_sort(totals[: len(requests)], order)
        return count
    for content in range(len(requests)):  # Counting needs no branches, so it beats sorting.
        rank = 0
        for other in range(len(requests)):
            rank += _precedes(totals, other, content)
        order[rank] = content
    return count


@inner_kernel
def _shell_sort(totals: np.ndarray, order: np.ndarray) -> None:
    """Sorts in place, which numba's own sorts do not."""
    for content in range(len(totals)):
        order[content] = content
    gap = len(totals)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for index in range(gap, len(totals)):
            content = order[index]
            at = index
            while at >= gap and _precedes(totals, content, order[at - gap]):
                order[at] = order[at - gap]
                at -= gap
            order[at] = content


@inlined_kernel
def _precedes(totals: np.ndarray, first: int, second: int) -> bool:
    return totals[unsigned(first)] + (first < second) > totals[unsigned(second)]
