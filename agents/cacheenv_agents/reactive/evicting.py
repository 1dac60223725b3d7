"""What operators run today: each router caches for itself, request by request."""

from typing import Any, NamedTuple

import numpy as np

from cacheenv import Schedule, Timeline
from cacheenv.engine import SUMS, misses_of, schedule_of
from cacheenv.kernels.jit import inlined_kernel, kernel
from cacheenv.support.terminal import progress
from cacheenv_agents.dispatch import WholeTimeline

_ENTRY = np.dtype(
    [
        ("flows", np.int64),  # At this router so far, if the rule counts them.
        ("used", np.int64),  # The number of its last flow.
        ("place", np.int64),  # In the heap, or -1 if it is not held.
        ("epoch", np.int64),  # Of its last flow.
        ("hit", np.int64),  # Whether that was a hit.
    ]
)


class Log(NamedTuple):
    """A timeline's arrays. ``group`` says in which column a content's bytes are reported."""

    first: np.ndarray
    time_s: np.ndarray
    content: np.ndarray
    router: np.ndarray
    size: np.ndarray
    group: np.ndarray
    epoch_s: float
    history: int
    multicast: bool


class Cache(NamedTuple):
    """One router's.

    Attributes:
        entries: ``(contents,)`` records of _ENTRY.
        heap: The contents that it holds, the next to go first.
        held: The bytes of each group.
        hops, miss: A miss's hops; and its weight, its delay in µs, and 1 if it is late.
        idle_s: How long a copy stays without a flow.
    """

    entries: np.ndarray
    heap: np.ndarray
    held: np.ndarray
    router: int
    storage: int
    service_flows: int
    hops: float
    miss: tuple[float, float, float]
    idle_s: float
    counts_flows: bool


class Lru(WholeTimeline):
    """A miss leaves a copy, and evicts the least recently used."""

    counts_flows = expires = False

    def plan_timeline(self, timeline: Timeline, rng: np.random.Generator) -> Schedule:
        return schedule_of(timeline, self._run(timeline, None)[0])

    def holdings(self, timeline: Timeline, group: np.ndarray) -> np.ndarray:
        """``(epochs, nodes, groups)``: the mean bytes held of each group of contents."""
        return self._run(timeline, group)[1]

    def _run(self, timeline: Timeline, group: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        setting = timeline.setting
        network = timeline.network
        contents = len(timeline.contents)
        nodes, groups = (1, 1) if group is None else (len(network.nodes), group.max() + 1)
        log = Log(
            *(timeline.first_request, timeline.time_s, timeline.content, timeline.router),
            timeline.size_bytes,
            np.zeros(contents, np.int64) if group is None else group.astype(np.int64),
            setting.epoch_s,
            timeline.history,
            timeline.mode == "multicast",
        )
        sums = np.zeros(timeline.epochs, SUMS)
        stored = np.zeros((nodes, timeline.epochs, groups))
        miss_s = setting.beta_j_per_bit_hop / setting.alpha_w_per_bit  # For each hop.
        rates = network.service_flows
        with progress("Routers", len(network.routers), usually_quick=True) as advance:
            for router, (hops, *miss) in enumerate(np.column_stack(misses_of(setting)).tolist()):
                node = int(network.routers[router])
                cache = Cache(
                    np.full(contents, np.array((0, 0, -1, -1, 0), _ENTRY)),
                    np.zeros(contents, np.int64),
                    np.zeros(groups, np.int64),
                    router,
                    int(network.storage_bytes[node]),
                    len(log.time_s) if rates is None else int(rates[node]),
                    hops,
                    (miss[0], miss[1], miss[2]),
                    hops * miss_s if self.expires else np.inf,
                    self.counts_flows,
                )
                _serve(log, cache, sums, stored[node % nodes])
                advance()
        sums["stored_bytes"] = stored.sum(axis=(0, 2))
        return sums, stored.swapaxes(0, 1)


class Lfu(Lru):
    """Evicts the content with the fewest flows at that router so far."""

    counts_flows = True


class Ttl(Lru):
    """A copy also goes once its idle time has cost as much as a miss."""

    expires = True


@kernel
def _serve(log: Log, cache: Cache, sums: Any, stored: np.ndarray) -> None:
    """Add one router's requests to each epoch's sums, and its mean bytes to ``stored``."""
    count = held = 0
    for epoch in range(len(log.first) - 1):
        is_scored = epoch >= log.history
        scored = max(epoch - log.history, 0)
        now_s = epoch * log.epoch_s
        end_s = (epoch + 1) * log.epoch_s
        served = 0
        for request in range(log.first[epoch], log.first[epoch + 1] + 1):
            is_end = request == log.first[epoch + 1]
            if not is_end and log.router[request] != cache.router:
                continue
            time_s = end_s if is_end else min(max(log.time_s[request], now_s), end_s)
            while count:
                expiry_s = log.time_s[cache.entries[cache.heap[0]]["used"]] + cache.idle_s
                if expiry_s > time_s:
                    break
                now_s = _hold(log, cache, stored[scored], now_s, max(expiry_s, now_s))
                count, held = count - 1, held - _evict(log, cache, count)
            now_s = _hold(log, cache, stored[scored], now_s, time_s)
            if is_end:
                break
            content = log.content[request]
            entry = cache.entries[content]
            size = log.size[content]
            is_flow = not log.multicast or entry["epoch"] != epoch
            if is_flow:
                entry["epoch"] = epoch
                entry["used"] = request
                entry["flows"] += cache.counts_flows
                entry["hit"] = entry["place"] >= 0 and served < cache.service_flows
                served += entry["hit"]
                if entry["place"] >= 0:
                    _sink(cache, entry["place"], count)
                elif is_scored and size <= cache.storage:
                    while held + size > cache.storage:
                        count, held = count - 1, held - _evict(log, cache, count)
                    _rise(cache, content, count)
                    count = count + 1
                    held = held + size
                    cache.held[log.group[content]] += size
            if is_scored:
                _book(cache, sums[scored], float(size), is_flow, entry["hit"])


@inlined_kernel
def _book(cache: Cache, sums: Any, size: float, is_flow: bool, hit: int) -> None:
    weight, delay_us, late = cache.miss
    sums["requests"] += 1
    sums["hits"] += hit
    sums["bytes"] += size
    sums["hit_bytes"] += size * hit
    sums["delay_us"] += delay_us * (1 - hit)
    sums["late"] += late * (1 - hit)
    if is_flow:
        sums["flows"] += 1
        sums["hit_flows"] += hit
        sums["uncached_byte_hops"] += size * cache.hops
        sums["sent_byte_hops"] += size * cache.hops * (1 - hit)
        sums["late_byte_hops"] += size * (weight - cache.hops) * (1 - hit)


@inlined_kernel
def _hold(log: Log, cache: Cache, stored: np.ndarray, now_s: float, until_s: float) -> float:
    """Let time pass with the copies as they are."""
    for group in range(len(stored)):
        stored[group] += cache.held[group] * ((until_s - now_s) / log.epoch_s)
    return until_s


@inlined_kernel
def _evict(log: Log, cache: Cache, count: int) -> int:
    """Drop the first of the ``count`` held, and return its size."""
    content = cache.heap[0]
    _put(cache, cache.heap[count - 1], 0)
    _sink(cache, 0, count - 1)
    cache.entries[content]["place"] = -1
    cache.held[log.group[content]] -= log.size[content]
    return log.size[content]


@inlined_kernel
def _rise(cache: Cache, content: int, place: int) -> None:
    while place and _goes_before(cache, content, cache.heap[(place - 1) // 2]):
        _put(cache, cache.heap[(place - 1) // 2], place)
        place = (place - 1) // 2
    _put(cache, content, place)


@inlined_kernel
def _sink(cache: Cache, place: int, count: int) -> None:
    content = cache.heap[place]
    while 2 * place + 1 < count:
        left = 2 * place + 1
        right = min(2 * place + 2, count - 1)
        child = right if _goes_before(cache, cache.heap[right], cache.heap[left]) else left
        if not _goes_before(cache, cache.heap[child], content):
            break
        _put(cache, cache.heap[child], place)
        place = child
    _put(cache, content, place)


@inlined_kernel
def _put(cache: Cache, content: int, place: int) -> None:
    cache.heap[place] = content
    cache.entries[content]["place"] = place


@inlined_kernel
def _goes_before(cache: Cache, content: int, other: int) -> bool:
    first = cache.entries[content]
    second = cache.entries[other]
    return (first["flows"], first["used"]) < (second["flows"], second["used"])
