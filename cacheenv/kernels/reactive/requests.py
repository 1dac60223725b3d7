"""A timeline's requests, as the reacting kernels read them."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import kernel

CONTENT = np.dtype(
    [
        ("size", np.int64),  # In bytes.
        ("bandwidth", np.int64),  # In bit/s.
        ("first_demand", np.int32),  # Its demands are first_demand:stop_demand.
        ("stop_demand", np.int32),
    ]
)


class RequestLog(NamedTuple):
    """All that stays the same while a timeline is played. A *demand* is a content at a router.

    The demands are numbered beforehand, to give each a place for its counts. That shows an agent
    nothing as long as it treats a demand without a request as if it were not there.

    Attributes:
        first_request, time_s, content, router, history: As in a `Timeline`.
        demand: ``(requests,)``, the number of each one's demand.
        contents: ``(contents,)`` of CONTENT.
        epoch_s: The length of an epoch.
        multicast: Whether a demand has at most one flow in an epoch.
    """

    first_request: np.ndarray
    time_s: np.ndarray
    content: np.ndarray
    router: np.ndarray
    demand: np.ndarray
    contents: np.ndarray
    epoch_s: float
    history: int
    multicast: bool


@kernel
def number_demands(log: RequestLog, order: np.ndarray, latest: np.ndarray) -> int:
    """Fill in ``log.demand`` and the contents' ranges, and return how many demands there are.

    Args:
        log: Its contents' ranges are all zeros.
        order: ``(requests,)``, room to sort the requests by content, which is a counting sort.
        latest: ``(routers,)``, all -1. Room for each router's latest demand.
    """
    for content in log.content:
        log.contents[content]["stop_demand"] += 1
    total = 0
    for record in log.contents:
        record["first_demand"] = total
        total += record["stop_demand"]
        record["stop_demand"] = record["first_demand"]
    for request in range(len(order)):
        record = log.contents[log.content[request]]
        order[record["stop_demand"]] = request
        record["stop_demand"] += 1

    demands = 0
    for record in log.contents:
        first = demands
        for request in order[record["first_demand"] : record["stop_demand"]]:
            router = log.router[request]
            if latest[router] < first:
                latest[router] = demands
                demands += 1
            log.demand[request] = latest[router]
        record["first_demand"] = first
        record["stop_demand"] = demands
    return demands
