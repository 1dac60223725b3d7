"""The rules of caches that react to each request, and their accounting (docs/reacting.md).

An agent's kernel is a loop over `next_step`. It answers each scored flow with one `serve`, and
changes what is held by `keep`, `fetch` and `drop`. Nothing here checks that it obeys the rules:
that is for `verify_events`.
"""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, unsigned
from cacheenv.kernels.paths import END_ROUTER, PathTable
from cacheenv.kernels.reactive import heap
from cacheenv.kernels.reactive.requests import RequestLog
from cacheenv.kernels.reactive.slots import Slots, allocate, release
from cacheenv.kernels.routing import fitting, hops_of, link_entries, take

# What `next_step` returns.
PAUSE = 0  # Return to Python: the epochs asked for are over, or the arrays must grow.
NEW_EPOCH = 1  # An epoch has begun, and the links and service rates are free again.
TIMER = 2  # The timer of the copy in ``clock["slot"]`` is due, and has been cleared.
FLOW = 3  # The request ``clock["request"]`` is a flow.
SHARED = 4  # That request shares an earlier flow, in multicast, and has been accounted for.

# The kinds of event.
HIT = 0
MISS = 1
KEEP = 2
FETCH = 3
DROP = 4

EVENT = np.dtype(
    [
        ("time_s", np.float64),
        ("kind", np.int32),
        ("content", np.int32),
        ("place", np.int32),  # The path of a hit or a miss, and otherwise the node.
    ]
)
DEMAND = np.dtype(
    [
        ("flows", np.int32),  # So far, the history's too.
        ("epoch", np.int32),  # Of its last flow, as are the next two.
        ("path", np.int32),
        ("is_hit", np.bool_),
        ("router", np.int16),  # Known from its first flow on.
    ],
    align=True,
)
NODE = np.dtype([("storage", np.int64), ("stored", np.int64), ("peak", np.int64)])  # In bytes.
CLOCK = np.dtype(
    [
        ("now_s", np.float64),
        ("epoch", np.int64),  # Counting the history too.
        ("stop_epoch", np.int64),  # Pause when this one has begun.
        ("request", np.int64),  # The latest that has been seen.
        ("slot", np.int64),
        ("timers", np.int64),  # The root of their heap.
        ("events", np.int64),  # How many are waiting to be taken out.
        ("stored", np.float64),  # The bytes at all nodes.
    ]
)


class FlowCosts(NamedTuple):
    """What a flow or a fetch is charged, beyond the hops in the path table.

    Attributes:
        path_us, miss_us: ``(paths,)`` and ``(routers,)``, the delays.
        max_delay_us: A flow that takes longer is late. Infinity for no limit.
        late_hops, fetch_hops: As in an `Instance`.
    """

    path_us: np.ndarray
    miss_us: np.ndarray
    max_delay_us: float
    late_hops: float
    fetch_hops: float


class Caches(NamedTuple):
    """The state of a network of caches while a timeline is played.

    Attributes:
        table, log, costs: The candidate paths, the requests, and what flows are charged.
        router_nodes: ``(routers,)``.
        link_sums: ``(links,)``, the sum of each link's two ends, which gives one from the other.
        capacity: Each link's bit/s in an epoch, and then any service rates, as `take` reads them.
        free_capacity: What is left of those in this epoch.
        clock: ``(1,)`` of CLOCK.
        nodes, demands: Records of NODE and of DEMAND.
        slots: The copies.
        timers: ``(slots,)`` of HEAP_ITEM. A key may be earlier than its copy's ``due_s``.
        sums: ``(scored epochs,)`` of the accounting's SUMS.
        events: Room for records of EVENT, or empty if none are wanted.
    """

    table: PathTable
    log: RequestLog
    costs: FlowCosts
    router_nodes: np.ndarray
    link_sums: np.ndarray
    capacity: np.ndarray
    free_capacity: np.ndarray
    clock: np.ndarray
    nodes: np.ndarray
    demands: np.ndarray
    slots: Slots
    timers: np.ndarray
    sums: np.ndarray
    events: np.ndarray


@inlined_kernel
def next_step(caches: Caches) -> int:
    """Let time pass up to the next timer, request or epoch, and return which it is."""
    clock = caches.clock[0]
    log = caches.log
    epoch = clock["epoch"]
    if must_pause(caches):
        return PAUSE
    request = clock["request"] + 1
    is_over = request == log.first_request[epoch + 1]
    time_s = (epoch + 1) * log.epoch_s
    if not is_over:
        time_s = min(max(log.time_s[request], clock["now_s"]), time_s)
    is_due = _has_timer_due(caches, time_s)
    _advance(caches, caches.timers[clock["slot"]]["key"] if is_due else time_s)
    if is_due:
        return TIMER
    if is_over:
        clock["epoch"] += 1
        for at in range(len(caches.capacity)):
            caches.free_capacity[at] = caches.capacity[at]
        return NEW_EPOCH
    clock["request"] = request
    demand = caches.demands[unsigned(log.demand[request])]
    if log.multicast and demand["flows"] and demand["epoch"] == epoch:
        if is_scored(caches):
            _book_request(caches, demand["path"], demand["is_hit"])
        return SHARED
    demand["flows"] += 1
    demand["epoch"] = epoch
    demand["router"] = log.router[request]
    return FLOW


@inlined_kernel
def must_pause(caches: Caches) -> bool:
    """Whether the epochs asked for are over, or one more step could overrun the arrays.

    A step may fill every node, and drop every copy.
    """
    clock = caches.clock[0]
    most_slots = caches.slots.usage[0]["used"] + len(caches.nodes) + 2
    if clock["epoch"] == clock["stop_epoch"] or most_slots > len(caches.slots.records):
        return True
    return 0 < len(caches.events) < clock["events"] + 2 * most_slots


@inlined_kernel
def is_scored(caches: Caches) -> bool:
    """Whether this epoch is scored. In any other, nothing may be served, kept or fetched."""
    return 0 <= caches.clock[0]["epoch"] - caches.log.history < len(caches.sums)


@inlined_kernel
def has_room(caches: Caches, path: int, bandwidth: int) -> bool:
    """Whether a path's links, and the service rate of its last node, can take one more flow."""
    return fitting(caches.table, path, 1, bandwidth, caches.free_capacity) > 0


@inlined_kernel
def local_path(caches: Caches, router: int) -> int:
    """The path from a router to itself, which a local hit and a plain miss take."""
    return caches.table.first_path[router, caches.router_nodes[router]]


@inlined_kernel
def nodes_on(caches: Caches, path: int, out: np.ndarray) -> int:
    """List a path's nodes in ``out``, from its router on, and return their number."""
    table = caches.table
    start, stop = link_entries(table, path)
    count = 1
    out[0] = caches.router_nodes[table.ends[path, END_ROUTER]]
    for entry in range(start, stop):
        out[count] = caches.link_sums[table.links[entry]] - out[count - 1]
        count += 1
    return count


@inlined_kernel
def flow_weight(caches: Caches, path: int, is_hit: bool) -> float:
    """The hops that a hit over a path, or a miss through it, is charged, lateness included."""
    is_late = _delay_us(caches, path, is_hit) > caches.costs.max_delay_us
    return _hops(caches, path, is_hit) + caches.costs.late_hops * is_late


@inlined_kernel
def serve(caches: Caches, path: int, is_hit: bool) -> None:
    """Serve the flow in hand: by the copy at the end of ``path``, or by the origin through it."""
    log = caches.log
    request = caches.clock[0]["request"]
    content = log.contents[unsigned(log.content[request])]
    if is_hit or hops_of(caches.table, path):
        take(caches.table, path, 1, content["bandwidth"], caches.free_capacity)
    demand = caches.demands[unsigned(log.demand[request])]
    demand["path"] = path
    demand["is_hit"] = is_hit
    sums = _sums(caches)
    size = float(content["size"])
    hops = _hops(caches, path, is_hit)
    sums["flows"] += 1
    sums["hit_flows"] += is_hit
    sums["origin_bytes"] += size * (not is_hit)
    sums["uncached_byte_hops"] += size * caches.table.origin_hops[log.router[request]]
    sums["sent_byte_hops"] += size * hops
    sums["late_byte_hops"] += size * (flow_weight(caches, path, is_hit) - hops)
    _book_request(caches, path, is_hit)
    _record(caches, HIT if is_hit else MISS, log.content[request], path)


@inlined_kernel
def free_storage(caches: Caches, node: int) -> int:
    """The bytes that a node has left."""
    return caches.nodes[node]["storage"] - caches.nodes[node]["stored"]


@inlined_kernel
def keep(caches: Caches, content: int, node: int) -> int:
    """Keep a copy of the flow that was just served, at a node on its path. Returns the slot."""
    _record(caches, KEEP, content, node)
    return _store(caches, content, node)


@inlined_kernel
def fetch(caches: Caches, content: int, node: int) -> int:
    """Bring a copy from the origin. Returns the slot."""
    size = float(caches.log.contents[content]["size"])
    sums = _sums(caches)
    sums["origin_bytes"] += size
    sums["fetched_byte_hops"] += size * caches.costs.fetch_hops
    _record(caches, FETCH, content, node)
    return _store(caches, content, node)


@inlined_kernel
def drop(caches: Caches, slot: int) -> None:
    """Give up a copy, and its timer."""
    copy = caches.slots.records[slot]
    clock = caches.clock[0]
    if copy["due_s"] < np.inf:
        clock["timers"] = heap.remove(caches.timers, clock["timers"], slot)
    caches.nodes[copy["node"]]["stored"] -= copy["size"]
    clock["stored"] -= copy["size"]
    _record(caches, DROP, copy["content"], copy["node"])
    release(caches.slots, slot)


@inlined_kernel
def set_timer(caches: Caches, slot: int, due_s: float) -> None:
    """Have `next_step` stop for a copy at a finite time that is not past, in place of any other."""
    copy = caches.slots.records[slot]
    clock = caches.clock[0]
    has_timer = copy["due_s"] < np.inf
    copy["due_s"] = due_s
    if has_timer and due_s >= caches.timers[slot]["key"]:
        return  # Most timers are put off many times, so the heap learns of that only when it must.
    if has_timer:
        clock["timers"] = heap.remove(caches.timers, clock["timers"], slot)
    clock["timers"] = heap.push(caches.timers, clock["timers"], slot, due_s, 0)


@inlined_kernel
def _has_timer_due(caches: Caches, time_s: float) -> bool:
    """Take out the first timer if it is due by ``time_s``, and leave its slot in the clock."""
    clock = caches.clock[0]
    while clock["timers"] and caches.timers[clock["timers"]]["key"] <= time_s:
        slot = clock["timers"]
        copy = caches.slots.records[slot]
        clock["timers"] = heap.remove(caches.timers, slot, slot)
        if copy["due_s"] == caches.timers[slot]["key"]:
            copy["due_s"] = np.inf
            clock["slot"] = slot
            return True
        clock["timers"] = heap.push(caches.timers, clock["timers"], slot, copy["due_s"], 0)
    return False


@inlined_kernel
def _advance(caches: Caches, time_s: float) -> None:
    """Pay for the copies up to a time within this epoch. The sums hold an epoch's mean bytes."""
    clock = caches.clock[0]
    if is_scored(caches):
        share = (time_s - clock["now_s"]) / caches.log.epoch_s
        _sums(caches)["stored_bytes"] += clock["stored"] * share
    clock["now_s"] = time_s


@inlined_kernel
def _store(caches: Caches, content: int, node: int) -> int:
    size = caches.log.contents[content]["size"]
    cache = caches.nodes[node]
    cache["stored"] += size
    cache["peak"] = max(cache["peak"], cache["stored"])
    caches.clock[0]["stored"] += size
    return allocate(caches.slots, content, node, size)


@inlined_kernel
def _book_request(caches: Caches, path: int, is_hit: bool) -> None:
    """Add the request in hand to the ratios, given how its flow went."""
    sums = _sums(caches)
    size = float(caches.log.contents[caches.log.content[caches.clock[0]["request"]]]["size"])
    delay_us = _delay_us(caches, path, is_hit)
    sums["requests"] += 1
    sums["hits"] += is_hit
    sums["bytes"] += size
    sums["hit_bytes"] += size * is_hit
    sums["delay_us"] += delay_us
    sums["late"] += delay_us > caches.costs.max_delay_us


@inlined_kernel
def _hops(caches: Caches, path: int, is_hit: bool) -> int:
    table = caches.table
    return hops_of(table, path) + table.origin_hops[table.ends[path, END_ROUTER]] * (not is_hit)


@inlined_kernel
def _delay_us(caches: Caches, path: int, is_hit: bool) -> int:
    miss_us = caches.costs.miss_us[caches.table.ends[path, END_ROUTER]]
    return caches.costs.path_us[path] + miss_us * (not is_hit)


@inlined_kernel
def _sums(caches: Caches) -> Any:
    return caches.sums[unsigned(caches.clock[0]["epoch"] - caches.log.history)]


@inlined_kernel
def _record(caches: Caches, kind: int, content: int, place: int) -> None:
    if len(caches.events):
        clock = caches.clock[0]
        event = caches.events[clock["events"]]
        clock["events"] += 1
        event["time_s"] = clock["now_s"]
        event["kind"] = kind
        event["content"] = content
        event["place"] = place
