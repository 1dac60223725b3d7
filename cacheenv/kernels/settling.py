"""Adding up what a placement comes to, and settling it on the actual demand (Section IV-E)."""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.kernels.costs import content_j, count_copies, joules, miss_weight, path_weight
from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.ordering import most_requested_first
from cacheenv.kernels.paths import END_ROUTER, PathTable
from cacheenv.kernels.routing import Routed, hops_of, route
from cacheenv.kernels.state import (
    CONTENT_OF_STEP,
    FLOWS,
    PATH,
    REQUESTS_OF_CONTENT,
    State,
    flows_for,
    served_requests,
)

OUTCOME = ("energy_j", "gain", "hit_ratio", "cost_j")
"""What `finish` writes, which is also the last step's ``info``."""

# The columns of a table of routes, in which a row sends some flows of a content along one path.
ROUTE_CONTENT = 0
ROUTE_PATH = 1
ROUTE_FLOWS = 2


class ActualDemand(NamedTuple):
    """What the environments know and agents do not, with room to settle it.

    Attributes:
        requests: ``(envs, contents, routers)``, or no contents where forecasts are always right.
        free_capacity, order, totals: As in the state, but for these requests.
    """

    requests: np.ndarray
    free_capacity: np.ndarray
    order: np.ndarray
    totals: np.ndarray


@inlined_kernel
def book(
    table: PathTable,
    state: State,
    env: int,
    content: int,
    requests: np.ndarray,
    routed: Routed,
    totals: Any,
) -> float:
    """Add a content's copies and flows to ``totals``, and return what they cost."""
    uncached = asked = 0
    for router in range(unsigned(len(requests))):
        uncached += flows_for(state, env, requests[router]) * table.origin_hops[router]
        asked += requests[router]
    size = float(state.size[env, content])
    hops = uncached - routed.saved_hops
    count, fetch_hops = count_copies(state, env, content, state.copies[env, content])
    totals["stored_bytes"] += size * count
    totals["fetched_byte_hops"] += size * fetch_hops
    totals["late_byte_hops"] += size * (routed.weight - hops)
    totals["sent_byte_hops"] += size * hops
    totals["uncached_byte_hops"] += size * uncached
    totals["requests"] += asked
    totals["hits"] += routed.hits
    return content_j(state, env, content, count, routed.weight + fetch_hops)


@inlined_kernel
def clear(totals: Any) -> None:
    """Set a record of TOTALS to nothing."""
    totals["stored_bytes"] = totals["sent_byte_hops"] = totals["uncached_byte_hops"] = 0.0
    totals["fetched_byte_hops"] = totals["late_byte_hops"] = 0.0
    totals["requests"] = totals["hits"] = 0


@inlined_kernel
def add_to(totals: Any, more: Any) -> None:
    """Add one record of TOTALS to another."""
    totals["stored_bytes"] += more["stored_bytes"]
    totals["fetched_byte_hops"] += more["fetched_byte_hops"]
    totals["sent_byte_hops"] += more["sent_byte_hops"]
    totals["late_byte_hops"] += more["late_byte_hops"]
    totals["uncached_byte_hops"] += more["uncached_byte_hops"]
    totals["requests"] += more["requests"]
    totals["hits"] += more["hits"]


@kernel
def totals_by_content(
    table: PathTable,
    state: State,
    truth: ActualDemand,
    first: np.ndarray,
    path_flows: np.ndarray,
    out: Any,
) -> None:
    """`book` each content in its own record of ``out``. Its rows begin at ``first[content]``."""
    for content in range(len(out)):
        rows = path_flows[first[content] : first[content + 1]]
        requests = truth.requests[0, content]
        weight = 0.0
        saved_hops = 0
        hits = 0
        for router in range(len(requests)):
            missed = flows_for(state, 0, requests[router])
            for row in range(len(rows)):
                path = rows[row, PATH]
                flows = rows[row, FLOWS]
                if table.ends[path, END_ROUTER] == router:
                    weight += flows * path_weight(state, 0, path)
                    saved_hops += flows * (table.origin_hops[router] - hops_of(table, path))
                    hits += served_requests(state, 0, requests[router], flows)
                    missed -= flows
            weight += missed * miss_weight(state, 0, router)
        routed = Routed(weight, saved_hops, hits, len(rows))
        book(table, state, 0, content, requests, routed, out[content])


@kernel
def settle(
    table: PathTable, state: State, truth: ActualDemand, env: int, routes: np.ndarray
) -> int:
    """Pay for every copy, and route the actual demand over empty links.

    Returns the number of rows of (content, path, flows). Those that fit are left in ``routes``.
    """
    requests = truth.requests[env, : state.header[env]["contents"]]
    order = truth.order[env]
    most_requested_first(requests, order[REQUESTS_OF_CONTENT], order[CONTENT_OF_STEP])
    clear(truth.totals[env])
    used = 0
    free = truth.free_capacity[env]
    for rank in range(unsigned(len(requests))):
        content = max(order[CONTENT_OF_STEP, rank], 0)
        copies = state.copies[env, content]
        routed = route(table, state, env, content, requests[content], copies, free)
        path_flows = state.path_flows[env]
        rows = routed.rows
        book(table, state, env, content, requests[content], routed, truth.totals[env])
        for row in range(rows if used + rows <= len(routes) else 0):
            at = used + row
            routes[at, ROUTE_CONTENT] = content
            routes[at, ROUTE_PATH] = path_flows[row, PATH]
            routes[at, ROUTE_FLOWS] = path_flows[row, FLOWS]
        used += rows
    return used


@kernel
def finish(table: PathTable, state: State, truth: ActualDemand, env: int, out: np.ndarray) -> float:
    """Write an ended episode's OUTCOME. Returns what the actual demand adds to its cost."""
    differs = False
    for content in range(min(state.header[env]["contents"], truth.requests.shape[1])):
        for router in range(truth.requests.shape[2]):
            differs |= truth.requests[env, content, router] != state.requests[env, content, router]
        if differs:
            break
    if differs:
        settle(table, state, truth, env, state.path_flows[env, :0])
    totals = truth.totals[env] if differs else state.totals[env]
    return write_outcome(state, env, totals, out) - total_j(state, env, state.totals[env])[1]


@inlined_kernel
def write_outcome(state: State, env: int, totals: Any, out: np.ndarray) -> float:
    """Write the OUTCOME of a record of TOTALS, and return its cost."""
    energy_j, cost_j = total_j(state, env, totals)
    out[0] = energy_j
    out[2] = totals["hits"] / totals["requests"]
    out[3] = cost_j
    out[1] = joules(state, env, 0.0, totals["uncached_byte_hops"]) / energy_j
    return cost_j


@kernel
def total_j(state: State, env: int, totals: Any) -> tuple[float, float]:
    """The energy of a record of TOTALS, and its cost, which has the charge for lateness too."""
    energy_j = joules(state, env, totals["stored_bytes"], totals["sent_byte_hops"])
    energy_j += joules(state, env, 0.0, totals["fetched_byte_hops"])
    return energy_j, energy_j + joules(state, env, 0.0, totals["late_byte_hops"])
