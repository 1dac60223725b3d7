"""Where one content's copies should be: a step of local search for facility location.

The search adds the copy that gains most over the content's horizon, after its set-up, its storage
and the multiplier of its node. A copy that it makes redundant is credited as in Whitaker's fast
interchange (1983). Unlike the other local searches here, it starts from the copies that are held,
and routes by distances alone.
"""

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned
from cacheenv.kernels.reactive.caches import Caches, fetch, free_storage, keep, set_timer
from cacheenv_agents.reactive.adaptive.congestion import distances_to
from cacheenv_agents.reactive.adaptive.horizon import STEPS, look_ahead
from cacheenv_agents.reactive.adaptive.intensity import MOST_OVERDUE, SCALES
from cacheenv_agents.reactive.adaptive.routing import NO_FLOW, offer_detours, offer_path, send
from cacheenv_agents.reactive.adaptive.state import AdaptiveState
from cacheenv_agents.reactive.adaptive.storage import (
    add_copy,
    drop_copy,
    evict,
    find_victims,
    is_planned,
)

_SKIPPED_SHARE = 0.05  # Of a horizon's later requests: so many hits pass before the next search.
_MOST_REFUSALS = 3  # The search ends once so many full nodes had nothing to evict for a copy.
_DROP_MARGIN = 1.05  # A copy this near to breaking even is dropped, and not timed again.


@inner_kernel
def judge(
    agent: AdaptiveState,
    caches: Caches,
    content: int,
    way: tuple[int, bool, float],
    may_add: bool,
) -> None:
    """Serve any flow of a content, add the copies that pay, and drop those that do not.

    Args:
        agent, caches, content: The state, and the content to judge.
        way: The `cheapest_way` of its flow in hand, or NO_WAY if there is none.
        may_add: False if only dropping is in question.
    """
    path, is_hit, hops = way
    is_waiting = path != NO_FLOW
    # A fetch must pay by the next flow, since that may bring the copy more cheaply.
    only_fetches = may_add and not is_waiting
    look_ahead(agent.horizon, agent.model, caches, content, not only_fetches)
    for option in agent.nodes:
        option["slot"] = 0
        option["advantage"] = np.inf
    most_gain = _assign_routers(agent, caches, content)
    if may_add:
        offer_path(agent, caches, path, is_hit)
    if is_waiting:
        has_plan = agent.storage.contents[content]["stop_planned"] > 0
        offer_detours(agent, caches, hops, np.inf if has_plan else most_gain)
    size = caches.log.contents[content]["size"]
    has_added = False
    refusals = 0
    while may_add and refusals < _MOST_REFUSALS:
        node = -1
        value = np.inf
        replaced = 0
        if is_waiting or only_fetches:
            node = _missing_planned_copy(agent, caches, content, hops)
        if node < 0:
            node, value, replaced = _best_new_copy(agent, caches, content, most_gain)
        if node < 0:
            break
        option = agent.nodes[node]
        is_full = free_storage(caches, node) < size
        victims = (
            find_victims(agent.storage, agent.model, caches, node, size, value) if is_full else 0
        )
        if is_full and not victims:
            option["setup"] = np.inf
            refusals += 1
            continue
        is_fetched = option["path"] == NO_FLOW
        if is_waiting:
            if not is_fetched:
                path = option["path"]
                is_hit = option["is_hit"]
            send(agent, caches, path, is_hit)
            offer_path(agent, caches, path, is_hit)
            is_waiting = False
        evict(agent.storage, caches, victims)
        slot = fetch(caches, content, node) if is_fetched else keep(caches, content, node)
        add_copy(agent.storage, caches, slot)
        has_added = True
        if replaced:
            old = agent.nodes[caches.slots.records[replaced]["node"]]
            old["slot"] = 0
            old["setup"] = np.inf
            drop_copy(agent.storage, caches, replaced)
        most_gain = _assign_routers(agent, caches, content)
    if is_waiting:
        send(agent, caches, path, is_hit)
    if has_added or not only_fetches:
        _drop_and_time(agent, caches, content, not only_fetches)
        later_requests = agent.horizon.summary[0]["later_requests"]
        agent.storage.contents[content]["unjudged"] = _SKIPPED_SHARE * later_requests


@inner_kernel
def _assign_routers(agent: AdaptiveState, caches: Caches, content: int) -> float:
    """Find each router's nearest two copies, and each copy's ``loss``.

    Returns:
        A bound on the hops that one more copy could gain over the horizon.
    """
    for router in range(len(agent.routers)):
        choice = agent.routers[router]
        choice["node"] = -1
        choice["hops"] = choice["second_hops"] = agent.congestion.miss_hops[router]
    most_freed = 0.0
    slot = agent.storage.contents[content]["first_copy"]
    while slot:
        node = caches.slots.records[slot]["node"]
        agent.nodes[node]["slot"] = slot
        agent.nodes[node]["loss"] = 0.0
        most_freed = max(most_freed, _holding_hops(agent, content, node))
        distances_to(agent.congestion, caches, caches.log.contents[content], node, agent.distances)
        for router in range(unsigned(len(agent.routers))):
            choice = agent.routers[router]
            hops = agent.distances[router]
            choice["second_hops"] = min(choice["second_hops"], max(hops, choice["hops"]))
            if hops < choice["hops"]:
                choice["hops"] = hops
                choice["node"] = node
        slot = agent.storage.copies[slot]["sibling"]
    most_saved = 0.0
    for router in range(unsigned(len(agent.routers))):
        choice = agent.routers[router]
        flows = agent.horizon.flows[router]
        most_saved += flows * choice["hops"]
        if choice["node"] >= 0:
            agent.nodes[choice["node"]]["loss"] += flows * (choice["second_hops"] - choice["hops"])
    return most_saved + most_freed


@inlined_kernel
def _holding_hops(agent: AdaptiveState, content: int, node: int) -> float:
    """What a copy costs over the horizon, with its node's multiplier. A planned one is paid for."""
    if is_planned(agent.storage, content, node):
        return 0.0
    rate = agent.storage.copy_rate + agent.storage.multipliers[node]
    return rate * agent.horizon.summary[0]["seconds"]


@inlined_kernel
def _missing_planned_copy(agent: AdaptiveState, caches: Caches, content: int, hops: float) -> int:
    """The node of a planned copy that is missing, or -1.

    It is the nearest that would beat the ``hops`` of the flow in hand, or any if there is none.
    """
    best = -1
    holding = agent.storage.contents[content]
    for node in agent.storage.planned_nodes[holding["first_planned"] : holding["stop_planned"]]:
        option = agent.nodes[node]
        if option["slot"] or option["setup"] == np.inf:
            continue
        if hops == np.inf:
            return node
        distance = agent.congestion.hops[node, caches.log.router[caches.clock[0]["request"]]]
        if distance < hops:
            best = node
            hops = distance
    return best


@inlined_kernel
def _best_new_copy(
    agent: AdaptiveState, caches: Caches, content: int, most_gain: float
) -> tuple[int, float, int]:
    """Find the copy that gains most, given a bound ``most_gain`` on that.

    Returns:
        Its node, or -1 if none gains anything; its value; and the slot that it replaces, or 0.
    """
    record = caches.log.contents[content]
    first_copy = agent.storage.contents[content]["first_copy"]
    seconds = agent.horizon.summary[0]["seconds"]
    best = -1
    best_replaced = 0
    best_gain = best_value = 0.0
    for node in range(len(agent.nodes)):
        option = agent.nodes[node]
        if option["slot"] or option["setup"] >= most_gain - best_gain:
            continue
        if record["size"] > caches.nodes[node]["storage"]:
            continue
        cost = option["setup"] + _holding_hops(agent, content, node)
        if option["setup"] and cost >= most_gain - best_gain:
            continue
        least_saved = 0.0
        if free_storage(caches, node) < record["size"]:
            least_saved = option["setup"] + agent.storage.rings[node]["least_value"] * seconds
        if most_gain <= least_saved:
            continue
        distances_to(agent.congestion, caches, record, node, agent.distances)
        saved = _saved_hops(agent, caches, first_copy)
        freed = 0.0
        replaced = 0
        slot = first_copy
        while slot:
            holder = caches.slots.records[slot]["node"]
            old = agent.nodes[holder]
            old["advantage"] = min(old["advantage"], max(old["swap_loss"] - saved, 0.0) + cost)
            credit = min(_holding_hops(agent, content, holder), old["loss"]) - old["swap_loss"]
            if credit > freed:
                freed = credit
                replaced = slot
            slot = agent.storage.copies[slot]["sibling"]
        if saved + freed - cost > best_gain and saved >= least_saved:
            best = node
            best_gain = saved + freed - cost
            best_replaced = replaced
            best_value = (saved - option["setup"]) / seconds
    return best, best_value, best_replaced


@inlined_kernel
def _saved_hops(agent: AdaptiveState, caches: Caches, first_copy: int) -> float:
    """What a new copy at ``agent.distances`` saves. It also sets the others' ``swap_loss``."""
    slot = first_copy
    while slot:
        agent.nodes[caches.slots.records[slot]["node"]]["swap_loss"] = 0.0
        slot = agent.storage.copies[slot]["sibling"]
    saved = 0.0
    for router in range(unsigned(len(agent.routers))):
        choice = agent.routers[router]
        nearer = choice["hops"] - agent.distances[router]
        if nearer > 0:
            saved += agent.horizon.flows[router] * nearer
        elif choice["node"] >= 0:
            farther = min(-nearer, choice["second_hops"] - choice["hops"])
            agent.nodes[choice["node"]]["swap_loss"] += agent.horizon.flows[router] * farther
    return saved


@inlined_kernel
def _drop_and_time(agent: AdaptiveState, caches: Caches, content: int, may_drop: bool) -> None:
    """Drop the copies that do not pay for their energy, worst first, and time the others."""
    storage = agent.storage
    while True:
        worst = 0
        least = storage.copy_rate * _DROP_MARGIN
        slot = storage.contents[content]["first_copy"]
        while slot:
            value = _set_value(agent, caches, slot)
            node = caches.slots.records[slot]["node"]
            if value < least and not is_planned(storage, content, node):
                worst = slot
                least = value
            slot = storage.copies[slot]["sibling"]
        if not worst or not may_drop:
            break
        drop_copy(storage, caches, worst)
        _assign_routers(agent, caches, content)
    slot = storage.contents[content]["first_copy"]
    while slot:
        set_timer(caches, slot, _due_s(agent, caches, slot))
        slot = storage.copies[slot]["sibling"]


@inlined_kernel
def _set_value(agent: AdaptiveState, caches: Caches, slot: int) -> float:
    """Work out and store a copy's value: the greater of that now and that over the horizon."""
    horizon = agent.horizon
    summary = horizon.summary[0]
    node = caches.slots.records[slot]["node"]
    terms = agent.terms  # The hops a second that it would save if every request were a flow.
    terms[:] = 0.0
    now = most_hops = 0.0
    for router in range(unsigned(len(agent.routers))):
        choice = agent.routers[router]
        if choice["node"] == node:
            saved = choice["second_hops"] - choice["hops"]
            most_hops = max(most_hops, saved)
            now += horizon.flow_rates[router] * saved
            for scale in range(SCALES):
                terms[scale] += horizon.rates[router, scale] * saved
    all_now = all_ahead = 0.0
    for scale in range(SCALES):
        all_now += terms[scale]
        acts_s = summary["soon_s"][scale] + summary["after_s"][scale] + summary["later_s"][scale]
        all_ahead += terms[scale] * acts_s
    option = agent.nodes[node]
    flow_share = max(
        now / all_now if all_now else 0.0, option["loss"] / all_ahead if all_ahead else 0.0
    )
    per_s = 1 / summary["seconds"] if summary["seconds"] else 0.0
    copy = agent.storage.copies[slot]
    for scale in range(SCALES):
        copy["value"][scale] = terms[scale] * flow_share
    copy["most_hops"] = most_hops
    copy["judged_s"] = caches.clock[0]["now_s"]
    copy["advantage"] = min(option["loss"], option["advantage"]) * per_s
    return max(now, option["loss"] * per_s)


@inlined_kernel
def _due_s(agent: AdaptiveState, caches: Caches, slot: int) -> float:
    """When a copy will no longer pay for its energy, if its content is not requested."""
    horizon = agent.horizon
    record = caches.slots.records[slot]
    clock = caches.clock[0]
    if is_planned(agent.storage, record["content"], record["node"]):
        return (clock["epoch"] + 1) * caches.log.epoch_s + horizon.step_s[0]
    terms = agent.storage.copies[slot]["value"]
    least = agent.storage.copy_rate
    last_s = agent.model.contents[record["content"]]["last_s"]
    overdue_s = last_s + MOST_OVERDUE * agent.storage.copies[slot]["most_hops"] / least
    before = before_s = 0.0
    for term in terms:
        before += term
    for step in range(STEPS):
        value = 0.0
        for scale in range(SCALES):
            value += terms[scale] * horizon.decay[step, scale]
        if value <= least:
            is_between = value > 0 and before > least  # Then interpolate, in the logarithm.
            share = np.log(before / least) / np.log(before / value) if is_between else 0.0
            before_s += share * (horizon.step_s[step] - before_s)
            break
        before = value
        before_s = horizon.step_s[step]
    return max(min(clock["now_s"] + before_s, overdue_s), clock["now_s"] + horizon.step_s[0])
