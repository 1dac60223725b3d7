"""Adding up a placement's totals, and settling it: routing the actual demand (Section IV-E)."""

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
"""The figures of an ended episode, in the order that `finish` writes them. They end in ``info``."""

_ENERGY = OUTCOME.index("energy_j")
_GAIN = OUTCOME.index("gain")
_HIT_RATIO = OUTCOME.index("hit_ratio")
_COST = OUTCOME.index("cost_j")

# The columns of a table of routes, in which a row sends some flows of a content along one path.
ROUTE_CONTENT = 0
ROUTE_PATH = 1
ROUTE_FLOWS = 2


class ActualDemand(NamedTuple):
    """The actual requests, which environments know and agents do not, and arrays to settle them.

    Attributes:
        requests: ``(envs, contents, routers)``, or no contents where forecasts are always right.
        free_capacity: ``(envs, capacities)``, the whole capacities, until `settle` takes from them.
        order: ``(envs, 2, contents)``, which `settle` fills like `State.order`, by these requests.
        totals: ``(envs,)`` records of TOTALS, which `settle` fills.
    """

    requests: np.ndarray
    free_capacity: np.ndarray
    order: np.ndarray
    totals: np.ndarray


@inlined_kernel
def add_content(
    table: PathTable,
    state: State,
    env: int,
    content: int,
    requests: np.ndarray,
    routed: Routed,
    totals: Any,
) -> float:
    """Add one content's copies and flows to a record of TOTALS, and return their cost in joules.

    Args:
        table: The candidate paths.
        state, env: The batch, which has the copies, and the episode's index in it.
        content: The content's index.
        requests: ``(routers,)``, the requests that were routed.
        routed: The result of routing them.
        totals: The record to add to.
    """
    uncached_hops = 0
    requested = 0
    for router in range(unsigned(len(requests))):
        uncached_hops += flows_for(state, env, requests[router]) * table.origin_hops[router]
        requested += requests[router]
    size = float(state.size[env, content])
    hops = uncached_hops - routed.saved_hops
    count, fetch_hops = count_copies(state, env, content, state.copies[env, content])
    totals["stored_bytes"] += size * count
    totals["fetched_byte_hops"] += size * fetch_hops
    totals["late_byte_hops"] += size * (routed.weight - hops)
    totals["sent_byte_hops"] += size * hops
    totals["uncached_byte_hops"] += size * uncached_hops
    totals["requests"] += requested
    totals["hits"] += routed.hits
    return content_j(state, env, content, count, routed.weight + fetch_hops)


@inlined_kernel
def clear_totals(totals: Any) -> None:
    """Set a record of TOTALS to zero."""
    totals["stored_bytes"] = totals["sent_byte_hops"] = totals["uncached_byte_hops"] = 0.0
    totals["fetched_byte_hops"] = totals["late_byte_hops"] = 0.0
    totals["requests"] = totals["hits"] = 0


@inlined_kernel
def add_totals(totals: Any, more: Any) -> None:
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
    actual: ActualDemand,
    first: np.ndarray,
    path_flows: np.ndarray,
    out: Any,
) -> None:
    """Add up each content's totals in episode 0, for given routes that need not follow the rules.

    Args:
        table: The candidate paths.
        state: The batch, which has the copies.
        actual: Has the requests. Flows that no route carries are misses.
        first: ``(contents + 1,)``, where each content's rows begin in ``path_flows``.
        path_flows: ``(rows, 2)``, the routes, as rows of PATH and FLOWS.
        out: ``(contents,)`` records of TOTALS to add to.
    """
    for content in range(len(out)):
        rows = path_flows[first[content] : first[content + 1]]
        requests = actual.requests[0, content]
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
        add_content(table, state, 0, content, requests, routed, out[content])


@kernel
def settle(
    table: PathTable, state: State, actual: ActualDemand, env: int, routes: np.ndarray
) -> int:
    """Route the actual demand over an episode's placement by the rules, most requested first.

    Args:
        table: The candidate paths.
        state, env: The batch, which has the copies, and the episode's index in it.
        actual: Has the requests and the whole capacities, which are reduced in place. Its
            ``totals`` get the result, with every copy paid for.
        routes: ``(rows, 3)``, which gets rows of ROUTE_CONTENT, ROUTE_PATH and ROUTE_FLOWS.

    Returns:
        How many rows the routes need. If ``routes`` has fewer, it is incomplete.
    """
    requests = actual.requests[env, : state.header[env]["contents"]]
    order = actual.order[env]
    most_requested_first(requests, order[REQUESTS_OF_CONTENT], order[CONTENT_OF_STEP])
    clear_totals(actual.totals[env])
    used = 0
    free = actual.free_capacity[env]
    for rank in range(unsigned(len(requests))):
        content = max(order[CONTENT_OF_STEP, rank], 0)  # The max drops a check, as in `current`.
        copies = state.copies[env, content]
        routed = route(table, state, env, content, requests[content], copies, free)
        path_flows = state.path_flows[env]
        rows = routed.rows
        add_content(table, state, env, content, requests[content], routed, actual.totals[env])
        for row in range(rows if used + rows <= len(routes) else 0):
            at = used + row
            routes[at, ROUTE_CONTENT] = content
            routes[at, ROUTE_PATH] = path_flows[row, PATH]
            routes[at, ROUTE_FLOWS] = path_flows[row, FLOWS]
        used += rows
    return used


@kernel
def finish(
    table: PathTable, state: State, actual: ActualDemand, env: int, out: np.ndarray
) -> float:
    """Write an ended episode's figures, after settling it if its forecast was wrong.

    Args:
        table: The candidate paths.
        state, env: The batch, and the episode's index in it.
        actual: The actual demand. Settling uses up its capacities, so finish an episode only once.
        out: Gets the figures that OUTCOME names.

    Returns:
        The joules by which the actual cost exceeds the forecast's, which may be negative.
    """
    differs = False
    for content in range(min(state.header[env]["contents"], actual.requests.shape[1])):
        for router in range(actual.requests.shape[2]):
            differs |= actual.requests[env, content, router] != state.requests[env, content, router]
        if differs:
            break
    if differs:
        no_routes = state.path_flows[env, :0]
        settle(table, state, actual, env, no_routes)
    totals = actual.totals[env] if differs else state.totals[env]
    _, forecast_j = total_j(state, env, state.totals[env])
    return write_outcome(state, env, totals, out) - forecast_j


@inlined_kernel
def write_outcome(state: State, env: int, totals: Any, out: np.ndarray) -> float:
    """Write the figures that OUTCOME names for a record of TOTALS, and return its cost_j."""
    energy_j, cost_j = total_j(state, env, totals)
    out[_ENERGY] = energy_j
    out[_HIT_RATIO] = totals["hits"] / totals["requests"]
    out[_COST] = cost_j
    out[_GAIN] = joules(state, env, 0.0, totals["uncached_byte_hops"]) / energy_j
    return cost_j


@kernel
def total_j(state: State, env: int, totals: Any) -> tuple[float, float]:
    """The energy of a record of TOTALS, and its cost: that energy plus the charge for lateness."""
    energy_j = joules(state, env, totals["stored_bytes"], totals["sent_byte_hops"])
    energy_j += joules(state, env, 0.0, totals["fetched_byte_hops"])
    return energy_j, energy_j + joules(state, env, 0.0, totals["late_byte_hops"])
