"""The copies that are held, what each is worth, and the multiplier of each node's storage.

A copy's *value* is the hops a second that it saves, given its content's other copies. Both that and
its cost are per byte, so values compare across contents, as hit densities do in LHD (Beckmann et
al., NSDI 2018). As there, a node evicts the least valuable of a sample of its copies.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.engine import grown
from cacheenv.kernels.jit import inlined_kernel, inner_kernel
from cacheenv.kernels.reactive.caches import Caches, drop, free_storage, set_timer
from cacheenv_agents.reactive.adaptive.intensity import MOST_OVERDUE, SCALES, Intensity

_EVICTION_SAMPLE = 12  # At least so many copies, and up to so many times the bytes that are needed.
_SPARE_VICTIMS = 3  # A sample may end once it has so many times those bytes that are worth less.
_MULTIPLIER_SAMPLE = 48
_MARGINAL_SHARE = 0.07  # A multiplier follows the value of this quantile of its node's bytes,
_SMOOTHING = 0.2  # by this share of the difference at each fit.

COPY = np.dtype(
    [
        ("value", np.float32, SCALES),  # As of judged_s, by the time constant that it decays with.
        ("judged_s", np.float64),
        ("most_hops", np.float32),  # That it saves a flow.
        ("advantage", np.float32),  # Its value over that of the best other node, as of then.
        ("sibling", np.int32),  # The next copy of its content.
        ("previous", np.int32),  # Its neighbours in the ring of its node's copies.
        ("next", np.int32),
    ]
)
HOLDING = np.dtype(
    [
        ("first_copy", np.int32),
        ("first_planned", np.int32),  # Its part of planned_nodes is first_planned:stop_planned.
        ("stop_planned", np.int32),
        ("unjudged", np.float32),  # How many more requests may pass before it is judged again.
    ]
)
RING = np.dtype(
    [
        ("hand", np.int32),  # Samples go on from here.
        ("copies", np.int32),
        ("least_value", np.float64),  # In the last sample. A new copy must beat it to evict.
    ]
)
SAMPLE = np.dtype([("value", np.float32), ("slot", np.int32)])


class Storage(NamedTuple):
    """The copies.

    Attributes:
        copies: ``(slots,)`` of COPY.
        contents: ``(contents,)`` of HOLDING.
        rings: ``(nodes,)`` of RING.
        planned_contents, planned_nodes: Those of each copy in this epoch's plan, by content.
        copy_rate: α/β, the energy of storing, in hops a second.
        multipliers: ``(nodes,)``, what room at each node is worth on top of that.
        sample: ``(slots,)`` of SAMPLE, as room.
    """

    copies: np.ndarray
    contents: np.ndarray
    rings: np.ndarray
    planned_contents: np.ndarray
    planned_nodes: np.ndarray
    copy_rate: float
    multipliers: np.ndarray
    sample: np.ndarray


def new_storage(contents: int, nodes: int, copy_rate: float) -> Storage:
    """Empty caches, without any slots yet."""
    return Storage(
        copies=np.zeros(0, COPY),
        contents=np.zeros(contents, HOLDING),
        rings=np.zeros(nodes, RING),
        planned_contents=np.zeros(0, np.int32),
        planned_nodes=np.zeros(0, np.int32),
        copy_rate=copy_rate,
        multipliers=np.zeros(nodes),
        sample=np.zeros(0, SAMPLE),
    )


def with_slots(storage: Storage, slots: int) -> Storage:
    """The same copies, with room for that many slots."""
    return storage._replace(
        copies=grown(storage.copies, slots), sample=grown(storage.sample, slots)
    )


def with_plan(storage: Storage, contents: np.ndarray, nodes: np.ndarray) -> Storage:
    """The same copies under a new plan, given the content and the node of each planned copy."""
    holdings = storage.contents
    holdings["stop_planned"][storage.planned_contents] = 0
    order = np.argsort(contents, kind="stable")
    contents = contents[order]
    holdings["first_planned"][contents] = np.searchsorted(contents, contents, side="left")
    holdings["stop_planned"][contents] = np.searchsorted(contents, contents, side="right")
    holdings["unjudged"][contents] = 0
    return storage._replace(planned_contents=contents, planned_nodes=nodes[order])


@inlined_kernel
def is_planned(storage: Storage, content: int, node: int) -> bool:
    """Whether this epoch's plan has that copy. It is then neither evicted nor dropped."""
    found = False
    if len(storage.planned_nodes):
        holding = storage.contents[content]
        for planned in storage.planned_nodes[holding["first_planned"] : holding["stop_planned"]]:
            found |= planned == node
    return found


@inlined_kernel
def add_copy(storage: Storage, caches: Caches, slot: int) -> None:
    """List a copy that was just kept or fetched. It enters its ring just behind the hand."""
    record = caches.slots.records[slot]
    copy = storage.copies[slot]
    holding = storage.contents[record["content"]]
    copy["sibling"] = holding["first_copy"]
    holding["first_copy"] = slot
    ring = storage.rings[record["node"]]
    ring["copies"] += 1
    if ring["copies"] == 1:
        ring["hand"] = copy["previous"] = slot
    copy["next"] = ring["hand"]
    copy["previous"] = storage.copies[ring["hand"]]["previous"]
    storage.copies[copy["previous"]]["next"] = slot
    storage.copies[copy["next"]]["previous"] = slot


@inlined_kernel
def drop_copy(storage: Storage, caches: Caches, slot: int) -> None:
    """Give up a copy."""
    record = caches.slots.records[slot]
    copy = storage.copies[slot]
    holding = storage.contents[record["content"]]
    holding["unjudged"] = 0
    before = holding["first_copy"]
    if before == slot:
        holding["first_copy"] = copy["sibling"]
    else:
        while storage.copies[before]["sibling"] != slot:
            before = storage.copies[before]["sibling"]
        storage.copies[before]["sibling"] = copy["sibling"]
    ring = storage.rings[record["node"]]
    ring["copies"] -= 1
    if ring["hand"] == slot:
        ring["hand"] = copy["next"]
    storage.copies[copy["previous"]]["next"] = copy["next"]
    storage.copies[copy["next"]]["previous"] = copy["previous"]
    drop(caches, slot)


@inner_kernel
def find_victims(
    storage: Storage, model: Intensity, caches: Caches, node: int, size: int, value: float
) -> int:
    """Sample copies of less value than a new one that does not fit, for `evict`.

    Args:
        storage, model, caches: The state.
        node, size, value: The new copy's.

    Returns:
        How many of the first entries of ``sample`` must go, or 0 if all would not be enough.
    """
    needed = size - free_storage(caches, node)
    ring = storage.rings[node]
    found = 0
    seen_bytes = found_bytes = 0.0
    least = np.inf
    for seen in range(ring["copies"]):
        is_enough = (
            found_bytes >= _SPARE_VICTIMS * needed or seen_bytes >= _EVICTION_SAMPLE * needed
        )
        if seen >= _EVICTION_SAMPLE and is_enough:
            break
        slot = _next_in_ring(storage, node)
        record = caches.slots.records[slot]
        seen_bytes += record["size"]
        own = _value_now(storage, model, caches, slot)
        least = min(least, own)
        if own < value:
            storage.sample[found]["value"] = own
            storage.sample[found]["slot"] = slot
            found += 1
            found_bytes += record["size"]
    if found_bytes < needed:
        ring["least_value"] = max(ring["least_value"], min(least, value))
        return 0
    _sort(storage.sample[:found])
    victims = 0
    while needed > 0 and victims < found:
        needed -= caches.slots.records[storage.sample[victims]["slot"]]["size"]
        victims += 1
    return victims if needed <= 0 else 0


@inlined_kernel
def evict(storage: Storage, caches: Caches, victims: int) -> None:
    """Drop the copies that `find_victims` has just found."""
    for victim in storage.sample[:victims]:
        content = caches.slots.records[victim["slot"]]["content"]
        drop_copy(storage, caches, victim["slot"])
        if storage.contents[content]["first_copy"]:  # Its other copies are now worth more.
            set_timer(caches, storage.contents[content]["first_copy"], caches.clock[0]["now_s"])


@inner_kernel
def update_multipliers(storage: Storage, model: Intensity, caches: Caches) -> None:
    """Move each node's multiplier toward what its least useful bytes gain from being there."""
    for node in range(len(storage.rings)):
        marginal_bytes = _MARGINAL_SHARE * caches.nodes[node]["storage"] - free_storage(
            caches, node
        )
        target = 0.0
        storage.rings[node]["least_value"] = np.inf if marginal_bytes > 0 else 0.0
        if marginal_bytes > 0:
            count = min(storage.rings[node]["copies"], _MULTIPLIER_SAMPLE)
            sampled_bytes = 0.0
            for entry in storage.sample[:count]:
                slot = entry["slot"] = _next_in_ring(storage, node)
                value = _value_now(storage, model, caches, slot)
                storage.rings[node]["least_value"] = min(storage.rings[node]["least_value"], value)
                entry["value"] = min(value, storage.copies[slot]["advantage"])
                sampled_bytes += caches.slots.records[slot]["size"]
            _sort(storage.sample[:count])
            marginal_bytes *= sampled_bytes / caches.nodes[node]["stored"]
            for entry in storage.sample[:count]:
                if marginal_bytes > 0:
                    target = max(entry["value"] - storage.copy_rate, 0.0)
                marginal_bytes -= caches.slots.records[entry["slot"]]["size"]
        storage.multipliers[node] += _SMOOTHING * (target - storage.multipliers[node])


@inlined_kernel
def _next_in_ring(storage: Storage, node: int) -> int:
    """The copy at a node's hand, which then moves on."""
    slot = storage.rings[node]["hand"]
    storage.rings[node]["hand"] = storage.copies[slot]["next"]
    return slot


@inlined_kernel
def _value_now(storage: Storage, model: Intensity, caches: Caches, slot: int) -> float:
    """A copy's value, decayed since it was judged or its content was last requested."""
    record = caches.slots.records[slot]
    if is_planned(storage, record["content"], record["node"]):
        return np.inf
    copy = storage.copies[slot]
    idle_s = caches.clock[0]["now_s"] - model.contents[record["content"]]["last_s"]
    age_s = min(caches.clock[0]["now_s"] - copy["judged_s"], idle_s)
    value = 0.0
    for scale in range(SCALES):
        x = age_s / model.memory_s[scale]
        value += copy["value"][scale] / (1 + x * (1 + x * (1 / 2 + x * x / 6)))  # About exp(-x).
    return min(value, MOST_OVERDUE * copy["most_hops"] / idle_s) if idle_s > 0 else value


@inner_kernel
def _sort(sample: np.ndarray) -> None:
    """Shell sort by value, in place, which numba's own sorts are not."""
    gap = len(sample)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for index in range(gap, len(sample)):
            value = sample[index]["value"]
            slot = sample[index]["slot"]
            at = index
            while at >= gap and value < sample[at - gap]["value"]:
                sample[at] = sample[at - gap]
                at -= gap
            sample[at]["value"] = value
            sample[at]["slot"] = slot
