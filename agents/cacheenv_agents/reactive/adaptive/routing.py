"""Serving the flow in hand, and what it would cost to lead it past each node instead."""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel
from cacheenv.kernels.reactive.caches import (
    Caches,
    flow_weight,
    has_room,
    local_path,
    nodes_on,
    serve,
)
from cacheenv.kernels.routing import hops_of
from cacheenv_agents.reactive.adaptive.congestion import add_load, path_penalty
from cacheenv_agents.reactive.adaptive.state import AdaptiveState

NO_FLOW = -1  # In place of a path.
NO_WAY = (NO_FLOW, False, np.inf)  # In place of a `cheapest_way`.


@inlined_kernel
def cheapest_way(agent: AdaptiveState, caches: Caches) -> tuple[int, bool, float]:
    """The flow's cheapest path with room: the path, whether it is a hit, and its hops.

    Those include the multipliers. A cheaper path without room has the flow added to its load.
    """
    request = caches.clock[0]["request"]
    router = caches.log.router[request]
    content = caches.log.contents[caches.log.content[request]]
    first = caches.table.first_path[router]
    best = local_path(caches, router)
    least = least_refused = agent.congestion.miss_hops[router]
    refused = -1
    is_hit = False
    slot = agent.storage.contents[caches.log.content[request]]["first_copy"]
    while slot:
        node = caches.slots.records[slot]["node"]
        for path in range(first[node], first[node + 1]):
            if hops_of(caches.table, path) >= least:
                break
            hops = flow_weight(caches, path, True)
            hops += path_penalty(agent.congestion, caches, path, content)
            if hops < least and has_room(caches, path, content["bandwidth"]):
                best = path
                least = hops
                is_hit = True
            elif hops < min(least, least_refused):
                refused = path
                least_refused = hops
        slot = agent.storage.copies[slot]["sibling"]
    if refused >= 0 and least_refused < least:
        add_load(agent.congestion, caches, refused, content["bandwidth"], True)
    return best, is_hit, least


@inlined_kernel
def send(agent: AdaptiveState, caches: Caches, path: int, is_hit: bool) -> None:
    """Serve the flow in hand, and count its load."""
    if is_hit or hops_of(caches.table, path):
        content = caches.log.contents[caches.log.content[caches.clock[0]["request"]]]
        add_load(agent.congestion, caches, path, content["bandwidth"], False)
    serve(caches, path, is_hit)


@inlined_kernel
def offer_detours(agent: AdaptiveState, caches: Caches, least: float, most_extra: float) -> None:
    """Lower each node's ``setup`` to the extra hops of the cheapest way with room that passes it.

    A way is a hit over another path, or a miss through that node.

    Args:
        agent, caches: The state, with a flow in hand.
        least: The hops of its `cheapest_way`.
        most_extra: No copy could gain more hops than these.
    """
    request = caches.clock[0]["request"]
    router = caches.log.router[request]
    content = caches.log.contents[caches.log.content[request]]
    first = caches.table.first_path[router]
    miss_hops = agent.congestion.miss_hops[router]
    for node in range(len(agent.nodes)):
        option = agent.nodes[node]
        is_hit = option["slot"] != 0
        for path in range(first[node], first[node + 1]):
            extra = hops_of(caches.table, path) + miss_hops * (not is_hit) - least
            if extra >= (most_extra if is_hit else min(most_extra, option["setup"])):
                break
            extra = flow_weight(caches, path, is_hit) - least
            extra += path_penalty(agent.congestion, caches, path, content)
            if extra >= most_extra or not has_room(caches, path, content["bandwidth"]):
                continue
            agent.path[0] = node
            for at in range(nodes_on(caches, path, agent.path) if is_hit else 1):
                passed = agent.nodes[agent.path[at]]
                if extra < passed["setup"]:
                    passed["setup"] = extra
                    passed["path"] = path
                    passed["is_hit"] = is_hit


@inlined_kernel
def offer_path(agent: AdaptiveState, caches: Caches, path: int, is_hit: bool) -> None:
    """Set each node's ``setup`` to nothing on the flow's path, and elsewhere to a fetch."""
    for option in agent.nodes:
        option["setup"] = caches.costs.fetch_hops
        option["path"] = NO_FLOW
    for at in range(nodes_on(caches, path, agent.path) if path != NO_FLOW else 0):
        option = agent.nodes[agent.path[at]]
        option["setup"] = 0.0
        option["path"] = path
        option["is_hit"] = is_hit
