"""Rules (6) and (7). Every environment and every agent routes through `route`."""

import numpy as np

from cacheenv.kernels.jit import allocating_kernel, inlined_kernel, inner_kernel, unsigned
from cacheenv.kernels.paths import PathTable


@inlined_kernel
def route(
    table: PathTable,
    copies: np.ndarray,
    requests: np.ndarray,
    multicast: bool,
    bandwidth: int,
    free_bandwidth: np.ndarray,
    trace: np.ndarray,
) -> tuple[int, int, int]:
    """Route one content from its ``copies``, and take the bandwidth from ``free_bandwidth``.

    Each path that is used gets a row (path, flows) in ``trace``. A row either finishes a router
    or fills a link, so routers + links rows are enough.

    Returns:
        The hops of all flows, misses included; the requests served by a cache; the rows.
    """
    hops = hits = rows = 0
    for router in range(unsigned(len(requests))):
        if requests[router] == 0:
            continue
        left = 1 if multicast else requests[router]
        for node in table.nearest[router]:
            if node < 0:
                break
            if not copies[unsigned(node)]:
                continue
            first = table.first_path[router]
            for path in range(unsigned(first[unsigned(node)]), unsigned(first[unsigned(node + 1)])):
                start, stop = link_entries(table, path)
                flows = left
                for entry in range(start, stop):
                    free = free_bandwidth[unsigned(table.links[entry])]
                    if free < bandwidth:
                        flows = 0
                        break
                    if flows > 1 and free <= 1.001 * flows * bandwidth:  # Else skip the division.
                        flows = min(flows, free // bandwidth)
                if flows == 0:
                    continue
                for entry in range(start, stop):
                    free_bandwidth[unsigned(table.links[entry])] -= flows * bandwidth
                trace[unsigned(rows), 0], trace[unsigned(rows), 1] = path, flows
                rows += 1
                hops += flows * int(np.int64(stop - start))
                hits += requests[router] if multicast else flows
                left -= flows
                if left == 0:
                    break
            if left == 0 or _cut_off(table, router, bandwidth, free_bandwidth):
                break
        hops += left * table.origin_hops[router]
    return hops, hits, rows


@inlined_kernel
def _cut_off(table: PathTable, router: int, bandwidth: int, free_bandwidth: np.ndarray) -> bool:
    """Whether all of a router's own links are too full, so that no farther copy is worth a try."""
    for node in table.nearest[router, 1:]:
        if node < 0:
            break
        start, stop = link_entries(table, table.first_path[router, node])
        if stop > start + unsigned(1):
            break
        if free_bandwidth[table.links[start]] >= bandwidth:
            return False
    return True


@inlined_kernel
def link_entries(table: PathTable, path: int) -> tuple[int, int]:
    """Where a path's links begin and end in ``table.links``."""
    return unsigned(table.first_link[unsigned(path)]), unsigned(
        table.first_link[unsigned(path + 1)]
    )


@inlined_kernel
def release(
    table: PathTable, trace: np.ndarray, rows: int, bandwidth: int, free_bandwidth: np.ndarray
) -> None:
    """Give back the bandwidth that `route` took. A negative ``bandwidth`` takes it again."""
    for row in range(unsigned(rows)):
        start, stop = link_entries(table, trace[row, 0])
        amount = trace[row, 1] * bandwidth
        for entry in range(start, stop):
            free_bandwidth[unsigned(table.links[entry])] += amount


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
    if len(requests) > 64:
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
            content, at = order[index], index
            while at >= gap and _precedes(totals, content, order[at - gap]):
                order[at] = order[at - gap]
                at -= gap
            order[at] = content


@inlined_kernel
def _precedes(totals: np.ndarray, first: int, second: int) -> bool:
    return totals[unsigned(first)] + (first < second) > totals[unsigned(second)]


@allocating_kernel
def route_all(
    table: PathTable,
    copies: np.ndarray,
    requests: np.ndarray,
    multicast: bool,
    bandwidth: np.ndarray,
    free_bandwidth: np.ndarray,
) -> np.ndarray:
    """Route every content, most requests first. Returns rows of (content, path, flows)."""
    order, totals = np.empty(len(requests), np.int64), np.empty(len(requests), np.int64)
    trace = np.empty((requests.shape[1] + len(free_bandwidth), 2), np.int64)
    routes = np.empty((4 * len(trace), 3), np.int64)
    used = 0
    for content in order[: most_requested_first(requests, totals, order)]:
        _, _, rows = route(
            table,
            copies[content],
            requests[content],
            multicast,
            bandwidth[content],
            free_bandwidth,
            trace,
        )
        if used + rows > len(routes):
            routes = np.concatenate((routes, routes))
        for row in range(rows):
            routes[used, 0], routes[used, 1], routes[used, 2] = (
                content,
                trace[row, 0],
                trace[row, 1],
            )
            used += 1
    return routes[:used]
