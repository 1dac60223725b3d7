"""How every conventional design handles a flow: by a *chain* of the nodes that may cache it.

The steps are numbered as in docs/reacting.md.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.jit.prefetch import prefetch
from cacheenv.kernels.reactive.caches import (
    FLOW,
    PAUSE,
    TIMER,
    Caches,
    drop,
    free_storage,
    has_room,
    is_scored,
    keep,
    local_path,
    next_step,
    nodes_on,
    serve,
    set_timer,
)
from cacheenv.kernels.reactive.slots import bucket_of, find
from cacheenv_agents.reactive import eviction
from cacheenv_agents.reactive.eviction.state import EvictionState

END = -1  # Follows the last node of a chain.
_PREFETCH_REQUESTS = 8  # How far ahead memory is asked for. That changes no decision.


class Chains(NamedTuple):
    """A design on one network.

    Attributes:
        nodes: ``(routers, hubs, longest + 1)``: each chain's nodes, nearest first, and then END.
        hub: ``(contents,)``, which of a router's chains each content takes.
        first_path_only: Whether a node may be reached only by the first path to it.
        farthest_only: Whether only the farthest node that admits a content keeps it.
        least_flows: How many flows of a content a node must have counted to admit it.
        seconds_per_hop: β/α, the time in which a copy costs as much as a hop, or 0 for no expiry.
        idle_s: ``(slots,)``, how long each copy stays without a use.
        path: ``(nodes,)``, room for a path's nodes.
    """

    nodes: np.ndarray
    hub: np.ndarray
    first_path_only: bool
    farthest_only: bool
    least_flows: int
    seconds_per_hop: float
    idle_s: np.ndarray
    path: np.ndarray


@kernel
def play(caches: Caches, chains: Chains, order: EvictionState, steps: int) -> None:
    """Go on with the timeline for at most that many steps."""
    for _ in range(steps):
        step = next_step(caches)
        if step == PAUSE:
            return
        if step == TIMER:
            eviction.remove(order, caches, caches.clock[0]["slot"])
            drop(caches, caches.clock[0]["slot"])
        elif step == FLOW and is_scored(caches):
            _prefetch(caches, chains)
            _handle_flow(caches, chains, order)


@inlined_kernel
def _handle_flow(caches: Caches, chains: Chains, order: EvictionState) -> None:
    request = caches.clock[0]["request"]
    content = unsigned(caches.log.content[request])
    router = unsigned(caches.log.router[request])
    chain = chains.nodes[router, unsigned(chains.hub[content])]

    # Steps 1 and 2. The flow's path ends at the chain's node number `reached`.
    path = reached = -1
    length = 0
    while chain[length] != END and (path < 0 or eviction.counts_flows(order)):
        slot = find(caches.slots, content, chain[length])
        if slot:
            eviction.note_flow(order, caches, slot, path < 0)
        if slot and path < 0:
            if chains.seconds_per_hop:
                set_timer(caches, slot, caches.clock[0]["now_s"] + chains.idle_s[slot])
            path = _path_with_room(caches, chains, chain[length])
            reached = length
        length += 1

    # Step 4.
    is_hit = path >= 0
    if not is_hit:
        starts_at_router = chain[0] == caches.router_nodes[router]
        reached = length
        while path < 0 and reached > starts_at_router:
            reached -= 1
            if _admits(caches, chains, chain[reached]):
                path = _path_with_room(caches, chains, chain[reached])
        if path < 0:
            path = local_path(caches, router)
            reached = 0 if starts_at_router else -1
    serve(caches, path, is_hit)

    # Step 5.
    for place in range(reached - is_hit, -1, -1):
        if _admits(caches, chains, chain[place]):
            _keep(caches, chains, order, chain[place], path)
            if chains.farthest_only:
                break


@inlined_kernel
def _path_with_room(caches: Caches, chains: Chains, node: int) -> int:
    """The first path to a node that the flow in hand may take and has room on, or -1."""
    request = caches.clock[0]["request"]
    bandwidth = caches.log.contents[caches.log.content[request]]["bandwidth"]
    first = caches.table.first_path[caches.log.router[request]]
    for path in range(first[node], first[node] + 1 if chains.first_path_only else first[node + 1]):
        if has_room(caches, path, bandwidth):
            return path
    return -1


@inlined_kernel
def _admits(caches: Caches, chains: Chains, node: int) -> bool:
    """Step 3, for the content in hand."""
    content = caches.log.content[caches.clock[0]["request"]]
    if caches.log.contents[content]["size"] > caches.nodes[node]["storage"]:
        return False
    if find(caches.slots, content, node):
        return False
    return _flows_counted(caches, chains, node, chains.least_flows) >= chains.least_flows


@inlined_kernel
def _flows_counted(caches: Caches, chains: Chains, node: int, enough: float) -> int:
    """A node's count of the content in hand: the flows of all routers whose chain has the node.

    The sum may stop once it is ``enough``.
    """
    request = caches.clock[0]["request"]
    own = caches.demands[caches.log.demand[request]]["flows"]
    if own >= enough:
        return own
    content = caches.log.content[request]
    record = caches.log.contents[content]
    flows = 0
    for demand in caches.demands[record["first_demand"] : record["stop_demand"]]:
        if demand["flows"]:
            for member in chains.nodes[demand["router"], chains.hub[content]]:
                flows += demand["flows"] * (member == node)
            if flows >= enough:
                break
    return flows


@inlined_kernel
def _keep(caches: Caches, chains: Chains, order: EvictionState, node: int, path: int) -> None:
    """Keep the content in hand, evicting as needed.

    Args:
        caches, chains, order: As for `play`.
        node: Where to keep it.
        path: The flow's, which passes that node.
    """
    request = caches.clock[0]["request"]
    content = caches.log.content[request]
    while free_storage(caches, node) < caches.log.contents[content]["size"]:
        victim = eviction.victim(order, caches, node)
        eviction.remove(order, caches, victim)
        drop(caches, victim)
    slot = keep(caches, content, node)
    flows = _flows_counted(caches, chains, node, np.inf) if eviction.counts_flows(order) else 0
    eviction.insert(order, caches, slot, flows)
    if chains.seconds_per_hop:
        hops = caches.table.origin_hops[caches.log.router[request]]
        holder = -1
        for place in range(nodes_on(caches, path, chains.path) - 1, -1, -1):
            if chains.path[place] == node:
                hops = hops if holder < 0 else holder - place
                break
            if find(caches.slots, content, chains.path[place]):
                holder = place
        chains.idle_s[slot] = hops * chains.seconds_per_hop
        set_timer(caches, slot, caches.clock[0]["now_s"] + chains.idle_s[slot])


@inlined_kernel
def _prefetch(caches: Caches, chains: Chains) -> None:
    """A large log outgrows the processor's caches, so ask for what a later request will read."""
    log = caches.log
    later = min(caches.clock[0]["request"] + _PREFETCH_REQUESTS, len(log.content) - 1)
    content = log.content[later]
    prefetch(log.contents[content:])
    prefetch(chains.hub[content:])
    prefetch(caches.demands[log.demand[later] :])
    bucket = bucket_of(caches.slots, content, caches.router_nodes[log.router[later]])
    prefetch(caches.slots.buckets[bucket:])
