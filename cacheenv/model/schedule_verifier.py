"""Checks a schedule: each epoch, what ties the epochs together, and the totals.

Like the check of a solution, it is written apart from the engine on purpose.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cacheenv.model.instance import BITS_PER_BYTE, Instance
from cacheenv.model.schedule import COST_PARTS, Schedule
from cacheenv.model.solution import TOLERANCE, Solution
from cacheenv.model.solution_verifier import (
    bound_faults,
    held_copies,
    recomputed_figures,
    solution_faults,
    stored_bytes,
)
from cacheenv.model.timeline import Timeline, setting_of
from cacheenv.support.checks import shown

_SHARES = ("hit_ratio", "flow_hit_ratio", "byte_hit_ratio", "late_ratio")
_PER_REQUEST = ("hit_ratio", "mean_delay_ms", "late_ratio")
_SAME_TIME_S = 1e-5
_EXACT_BYTES = 2**53  # Larger sums of bytes are rounded, since they are kept as floats.


class _Traffic(NamedTuple):
    """What a timeline's scored epochs ask for.

    Attributes:
        flow_bytes: The size of all flows.
        distinct_bytes: The size of the requested contents, each counted once.
        uncached_j: The energy if every flow misses.
    """

    flow_bytes: int
    distinct_bytes: int
    uncached_j: float


def schedule_faults(timeline: Timeline | None, schedule: Schedule) -> Iterator[str]:
    """One sentence for each fault. Without a timeline, only what the schedule itself shows."""
    epochs = len(schedule.by_epoch["caching_j"])
    if timeline is not None and epochs != timeline.epochs:
        yield f"it has {epochs} epochs, but the timeline scores {timeline.epochs}"
        return
    figures = {name: math.fsum(schedule.by_epoch[name]) for name in COST_PARTS}
    figures["cost_j"] = sum(figures.values())
    figures["energy_j"] = figures["caching_j"] + figures["fetching_j"] + figures["transmission_j"]
    if timeline is not None:
        yield from _start_faults(timeline, schedule)
    if schedule.instances is None or schedule.solutions is None:
        yield from _impossible_figures(schedule)
        if timeline is not None:
            traffic = _traffic(timeline)
            yield from _impossible_origin_bytes(timeline, schedule, traffic)
            yield from _impossible_peaks(timeline, schedule)
            if figures["energy_j"]:
                figures["gain"] = traffic.uncached_j / figures["energy_j"]
    else:
        sums = Counter[str]()
        peaks = dict.fromkeys(schedule.instances[0].network.nodes, 0)
        yield from _epoch_faults(
            timeline, schedule, schedule.instances, schedule.solutions, sums, peaks
        )
        if sums["valid"] == epochs and not sums["requests"]:
            yield "it has no requests"
        elif sums["valid"] == epochs:
            figures["gain"] = sums["uncached_j"] / sums["energy_j"]
            figures["flow_hit_ratio"] = sums["hit_flows"] / sums["flows"]
            figures["byte_hit_ratio"] = sums["hit_bytes"] / sums["bytes"]
            figures |= {name: sums[name] / sums["requests"] for name in _PER_REQUEST}
            yield from _wrong_origin_bytes(schedule, sums["origin_bytes"])
            yield from _wrong_peaks(schedule, peaks)
    for name, value in figures.items():
        yield from _wrong_figure(name, getattr(schedule, name), value)
    yield from bound_faults(schedule)


def _wrong_figure(name: str, stated: float, value: float) -> list[str]:
    """A sentence if a stated figure is not the true one, within the tolerance."""
    if math.isclose(stated, value, rel_tol=TOLERANCE):
        return []
    return [f"{name} is stated as {stated:.10g}, but is {value:.10g}"]


def _epoch_faults(
    timeline: Timeline | None,
    schedule: Schedule,
    instances: Sequence[Instance],
    solutions: Sequence[Solution],
    sums: Counter[str],
    peaks: dict[str, int],
) -> Iterator[str]:
    """The faults of each epoch.

    What the valid ones add up to is left in ``sums``, and the most that each node stores in
    ``peaks``.
    """
    setting = setting_of(instances[0])
    known = {} if timeline is None else _catalogue(timeline)
    previous_copies: set[tuple[str, str]] = set()
    for epoch, (instance, solution) in enumerate(zip(instances, solutions, strict=True)):
        faults = solution_faults(instance, solution)
        if not faults:
            sums.update(_sums(instance, solution))
            for node, stored in stored_bytes(instance, solution).items():
                peaks[node] = max(peaks.get(node, 0), stored)
        if held_copies(instance) != previous_copies:
            faults.append("what it holds is not the placement before it")
        if timeline is None and setting_of(instance) != setting:
            faults.append("its network or energy coefficients are not the first epoch's")
        if timeline is not None and _demand(instance) != _demand(timeline.instance(epoch)):
            faults.append("its requests, network or energy coefficients are not the timeline's")
        for name, stated in _catalogue(instance).items():
            if timeline is not None and name not in known:
                faults.append(f"content {shown(name)} is not in the timeline")
            elif (actual := known.setdefault(name, stated)) != stated:
                faults.append(
                    "content {} is stated as {:,} bytes at {:,} bit/s, but is {:,} bytes at {:,} "
                    "bit/s".format(shown(name), *stated, *actual)
                )
        for name in COST_PARTS:
            faults += _wrong_figure(name, schedule.by_epoch[name][epoch], getattr(solution, name))
        yield from (f"epoch {epoch}: {fault}" for fault in faults)
        previous_copies = {(c, node) for c, nodes in solution.placement.items() for node in nodes}


def _start_faults(timeline: Timeline, schedule: Schedule) -> Iterator[str]:
    if timeline.start_s is None:
        if schedule.start_s is not None:
            yield f"start_s is stated as {schedule.start_s}, but a drawn timeline has none"
        return
    start_s = timeline.start_s + timeline.history * timeline.setting.epoch_s
    if schedule.start_s is None or abs(schedule.start_s - start_s) > _SAME_TIME_S:
        yield f"start_s is stated as {schedule.start_s}, but is {start_s}"


def _impossible_figures(schedule: Schedule) -> Iterator[str]:
    """Figures out of their range, which is all that can be checked without placements."""
    for name in COST_PARTS:
        if min(schedule.by_epoch[name]) < 0:
            yield f"{name} is negative in an epoch"
    for name in _SHARES:
        if not 0 <= getattr(schedule, name) <= 1:
            yield f"{name} is stated as {getattr(schedule, name):.10g}, which is no share"
    for name in ("gain", "mean_delay_ms"):
        if getattr(schedule, name) < 0:
            yield f"{name} is negative"


def _wrong_origin_bytes(schedule: Schedule, value: int) -> Iterator[str]:
    stated = schedule.origin_bytes
    tolerance = TOLERANCE if value > _EXACT_BYTES else 0
    if stated is not None and not math.isclose(stated, value, rel_tol=tolerance):
        yield f"origin_bytes is stated as {stated:,}, but is {value:,}"


def _wrong_peaks(schedule: Schedule, peaks: dict[str, int]) -> Iterator[str]:
    if (stated := schedule.peak_storage_bytes) is None:
        return
    yield from _wrong_nodes(stated, peaks)
    for node, peak in peaks.items():
        if stated.get(node, peak) != peak:
            yield (
                f"the peak_storage_bytes of {shown(node)} is stated as {stated[node]:,}, "
                f"but is {peak:,}"
            )


def _wrong_nodes(stated: dict[str, int], nodes: dict[str, int]) -> Iterator[str]:
    """The nodes that ``peak_storage_bytes`` lacks, and those that it has beyond the network's."""
    for node in nodes | stated:
        if node not in stated:
            yield f"peak_storage_bytes lacks node {shown(node)}"
        elif node not in nodes:
            yield f"peak_storage_bytes has node {shown(node)}, which is not in the network"


def _impossible_origin_bytes(
    timeline: Timeline, schedule: Schedule, traffic: _Traffic
) -> Iterator[str]:
    """Origin traffic that the other figures of a schedule without placements rule out."""
    if schedule.origin_bytes is None:
        return
    least = 0.0
    most = float(traffic.flow_bytes)
    if timeline.mode == "unicast":  # Each request is a flow, so the ratio gives the missed bytes.
        least = most = (1 - schedule.byte_hit_ratio) * traffic.flow_bytes
    setting = timeline.setting
    if setting.fetch_hops:
        byte_j = setting.beta_j_per_bit_hop * BITS_PER_BYTE * setting.fetch_hops
        least += schedule.fetching_j / byte_j
        most += schedule.fetching_j / byte_j
    else:  # Free fetches show in no other figure.
        most = math.inf
    least = max(least, traffic.distinct_bytes)  # The caches begin empty.
    slack = TOLERANCE * max(traffic.flow_bytes, least)
    stated = f"origin_bytes is stated as {schedule.origin_bytes:,}"
    if not schedule.origin_bytes >= least - slack:
        yield f"{stated}, but the misses and fetches take at least {least:,.0f}"
    elif schedule.origin_bytes > most + slack:
        yield f"{stated}, but the misses and fetches take at most {most:,.0f}"


def _impossible_peaks(timeline: Timeline, schedule: Schedule) -> Iterator[str]:
    """Peaks beyond the nodes' storage, or too low for an epoch's caching energy."""
    if (stated := schedule.peak_storage_bytes) is None:
        return
    network = timeline.network
    storage = dict(zip(network.nodes, network.storage_bytes.tolist(), strict=True))
    yield from _wrong_nodes(stated, storage)
    for node, room in storage.items():
        if not 0 <= stated.get(node, 0) <= room:
            yield (
                f"the peak_storage_bytes of {shown(node)} is stated as {stated[node]:,}, "
                f"but its storage is {room:,}"
            )
    setting = timeline.setting
    most_j = setting.alpha_w_per_bit * setting.epoch_s * BITS_PER_BYTE * sum(stated.values())
    if max(schedule.by_epoch["caching_j"]) > most_j * (1 + TOLERANCE):
        yield "peak_storage_bytes is too low for the caching_j of an epoch"


def _traffic(timeline: Timeline) -> _Traffic:
    origin_hops = timeline.network.origin_hops.tolist()
    sizes = timeline.size_bytes.tolist()
    byte_hops = 0
    flow_bytes = 0
    requested = set()
    for epoch in range(timeline.history, timeline.history + timeline.epochs):
        part = slice(*timeline.first_request[epoch : epoch + 2])
        requests = zip(timeline.content[part].tolist(), timeline.router[part].tolist(), strict=True)
        flows = set(requests) if timeline.mode == "multicast" else requests
        for content, router in flows:
            byte_hops += sizes[content] * origin_hops[router]
            flow_bytes += sizes[content]
            requested.add(content)
    uncached_j = timeline.setting.beta_j_per_bit_hop * BITS_PER_BYTE * byte_hops
    return _Traffic(flow_bytes, sum(sizes[content] for content in requested), uncached_j)


def _sums(instance: Instance, solution: Solution) -> dict[str, float]:
    """What a valid epoch adds to the numerators and denominators of the schedule's ratios."""
    figures = recomputed_figures(instance, solution)
    rows = {name: row for row, name in enumerate(instance.contents)}
    requests = int(instance.requests.sum())
    sums: dict[str, float] = dict.fromkeys(("flows", "hit_flows", "bytes", "hit_bytes"), 0)
    copies = {(c, node) for c, nodes in solution.placement.items() for node in nodes}
    fetched = copies - held_copies(instance)
    sums["origin_bytes"] = sum(int(instance.size_bytes[rows[c]]) for c, _ in fetched)
    for flow in solution.flows:
        row = rows[flow.content]
        router = instance.network.router_names.index(flow.router)
        per_flow = int(instance.requests[row, router]) if instance.mode == "multicast" else 1
        size = flow.count * per_flow * int(instance.size_bytes[row])
        sums["flows"] += flow.count
        sums["bytes"] += size
        if flow.path is not None:
            sums["hit_flows"] += flow.count
            sums["hit_bytes"] += size
        else:
            sums["origin_bytes"] += flow.count * int(instance.size_bytes[row])
    return {
        **sums,
        **{name: figures[name] * requests for name in _PER_REQUEST},
        "valid": 1,
        "requests": requests,
        "energy_j": figures["energy_j"],
        "uncached_j": figures["gain"] * figures["energy_j"],
    }


def _catalogue(problem: Instance | Timeline) -> dict[str, tuple[int, int]]:
    """Each content's size and bandwidth, by name."""
    amounts = zip(problem.size_bytes.tolist(), problem.bandwidth_bps.tolist(), strict=True)
    return dict(zip(problem.contents, amounts, strict=True))


def _demand(instance: Instance) -> tuple[Instance, dict[str, list[int]]]:
    """An instance's setting and its requests by content, to compare with another's."""
    rows = zip(instance.contents, instance.requests.tolist(), strict=True)
    return setting_of(instance), {name: requests for name, requests in rows if any(requests)}
