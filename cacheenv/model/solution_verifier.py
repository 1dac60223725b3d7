"""Checks a solution against its instance, in whole bytes and bit/s.

This is written apart from the routing kernel and the accounting on purpose, in plain Python, so
that a fault in them cannot hide itself. It shares only the list of candidate paths.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from cacheenv.model.instance import BITS_PER_BYTE, Instance
from cacheenv.model.schedule import Schedule
from cacheenv.model.solution import OPTIMALITY_GAP, RATIOS, TOLERANCE, Flow, Solution
from cacheenv.support.checks import US_PER_MS, shown


def solution_faults(instance: Instance, solution: Solution) -> list[str]:
    """One sentence for each broken constraint or wrong figure."""
    faults = list(dict.fromkeys(_unknown_names(instance, solution)))
    if faults:
        return faults
    for check in (_storage, _paths, _links, _service, _demand, _figures):
        faults.extend(check(instance, solution))
    return [*faults, *bound_faults(solution)]


def _unknown_names(instance: Instance, solution: Solution) -> Iterator[str]:
    contents = set(instance.contents)
    nodes = set(instance.network.nodes)
    used = [*solution.placement.items(), *((f.content, f.path or ()) for f in solution.flows)]
    for content, names in used:
        if content not in contents:
            yield f"content {shown(content)} is not in the instance"
        for node in names:
            if node not in nodes:
                yield f"node {shown(node)} is not in the instance"
    for flow in solution.flows:
        if flow.router not in instance.network.router_names:
            yield f"{shown(flow.router)} is not a router of the instance"


def _storage(instance: Instance, solution: Solution) -> Iterator[str]:
    """The storage constraint (3b)."""
    for content, nodes in solution.placement.items():
        if len(set(nodes)) < len(nodes):
            yield f"the placement of {shown(content)} lists a node twice"
    stored = stored_bytes(instance, solution)
    network = instance.network
    for node, room in zip(network.nodes, network.storage_bytes.tolist(), strict=True):
        if stored[node] > room:
            yield f"node {shown(node)} stores {stored[node]:,} bytes, over its storage of {room:,}"


def stored_bytes(instance: Instance, solution: Solution) -> Counter[str]:
    """The bytes that a solution's placement stores at each node."""
    size = dict(zip(instance.contents, instance.size_bytes.tolist(), strict=True))
    stored: Counter[str] = Counter()
    for content, nodes in solution.placement.items():
        stored.update(dict.fromkeys(nodes, size[content]))
    return stored


def _paths(instance: Instance, solution: Solution) -> Iterator[str]:
    """Constraint (3d), that a path ends at a copy; and that each path is a candidate."""
    for flow in solution.flows:
        if flow.count < 0 or flow.count != int(flow.count):
            yield f"{_named(flow)} has a count of {flow.count}"
        if flow.path is None:
            continue
        if not flow.path or flow.path[0] != flow.router:
            yield f"{_named(flow)} has a path that does not start at its router"
            continue
        end = flow.path[-1]
        if end not in solution.placement.get(flow.content, ()):
            yield f"{_named(flow)} ends at {shown(end)}, which has no copy"
        if tuple(flow.path) not in instance.network.candidate_paths(flow.router, end):
            yield f"{_named(flow)} takes {shown('-'.join(flow.path))}, which is no candidate path"


def _links(instance: Instance, solution: Solution) -> Iterator[str]:
    """The link capacity constraint (3c)."""
    bandwidth = dict(zip(instance.contents, instance.bandwidth_bps.tolist(), strict=True))
    load: Counter[frozenset[str]] = Counter()
    for flow in solution.flows:
        for hop in pairwise(flow.path or ()):
            load[frozenset(hop)] += flow.count * bandwidth[flow.content]
    network = instance.network
    for link, capacity in zip(network.links.tolist(), network.capacity_bps.tolist(), strict=True):
        ends = [network.nodes[end] for end in link]
        if (carried := load[frozenset(ends)]) > capacity:
            name = shown("-".join(ends))
            yield f"link {name} carries {carried:,} bit/s, over its capacity of {capacity:,}"


def _service(instance: Instance, solution: Solution) -> Iterator[str]:
    """The service rates: a node serves no more flows than its rate, local hits included."""
    served: Counter[str] = Counter()
    for flow in solution.flows:
        if flow.path:
            served[flow.path[-1]] += flow.count
    if (rates := instance.network.service_flows) is not None:
        for node, rate in zip(instance.network.nodes, rates.tolist(), strict=True):
            if served[node] > rate:
                yield f"node {shown(node)} serves {served[node]:,} flows, over its rate of {rate:,}"


def _demand(instance: Instance, solution: Solution) -> Iterator[str]:
    """The demand constraints (3f) and (4c): every request is served exactly once."""
    wanted = {key: _flow_count(instance, count) for key, count in _requests(instance).items()}
    given: Counter[tuple[str, str]] = Counter()
    for flow in solution.flows:
        given[flow.content, flow.router] += flow.count
    for key in {**wanted, **given}:
        content, router = key
        if given[key] != wanted.get(key, 0):
            yield (
                f"content {shown(content)} at router {shown(router)} has {given[key]} flows, "
                f"but its demand is {wanted.get(key, 0)}"
            )


def recomputed_figures(instance: Instance, solution: Solution) -> dict[str, float]:
    """The energies (1) and (2) and the metrics, from a solution's placement and flows alone."""
    network = instance.network
    requests = _requests(instance)
    all_requests = sum(requests.values())
    sizes = zip(instance.contents, instance.size_bytes.tolist(), strict=True)
    bits = {content: BITS_PER_BYTE * size for content, size in sizes}
    origin = dict(zip(network.router_names, network.origin_hops.tolist(), strict=True))
    stored_bits = sum(bits[c] * len(set(nodes)) for c, nodes in solution.placement.items())
    bit_hops = sum(
        bits[f.content] * f.count * (origin[f.router] if f.path is None else len(f.path) - 1)
        for f in solution.flows
    )
    flows = {key: _flow_count(instance, count) for key, count in requests.items()}
    uncached_bit_hops = sum(bits[c] * count * origin[r] for (c, r), count in flows.items())
    hits = [flow for flow in solution.flows if flow.path is not None]
    copies = {(c, node) for c, nodes in solution.placement.items() for node in nodes}
    fetched_bits = sum(bits[c] for c, _ in copies - held_copies(instance))
    delays = list(zip(solution.flows, _delays_us(instance, solution), strict=True))
    limit = math.inf if instance.max_delay_us is None else instance.max_delay_us
    late = [flow for flow, delay in delays if delay > limit]
    late_bits = sum(bits[flow.content] * flow.count for flow in late)

    def share(flow: Flow) -> float:
        """The share of all requests that these flows serve."""
        per_flow = (
            requests.get((flow.content, flow.router), 0) if instance.mode == "multicast" else 1
        )
        return flow.count * per_flow / max(all_requests, 1)

    caching_j = instance.alpha_w_per_bit * instance.epoch_s * stored_bits
    transmission_j = instance.beta_j_per_bit_hop * bit_hops
    fetching_j = instance.beta_j_per_bit_hop * instance.fetch_hops * fetched_bits
    penalty_j = instance.beta_j_per_bit_hop * instance.late_hops * late_bits
    energy_j = caching_j + fetching_j + transmission_j
    return {
        "energy_j": energy_j,
        "caching_j": caching_j,
        "transmission_j": transmission_j,
        "gain": instance.beta_j_per_bit_hop * uncached_bit_hops / energy_j if energy_j else 0.0,
        "hit_ratio": sum(map(share, hits)),
        "flow_hit_ratio": sum(flow.count for flow in hits) / max(sum(flows.values()), 1),
        "fetching_j": fetching_j,
        "penalty_j": penalty_j,
        "cost_j": energy_j + penalty_j,
        "mean_delay_ms": sum(share(flow) * delay for flow, delay in delays) / US_PER_MS,
        "late_ratio": sum(map(share, late)),
    }


def held_copies(instance: Instance) -> set[tuple[str, str]]:
    """The (content, node) names of the copies that are cached when the epoch begins."""
    pairs = [] if instance.held is None else zip(*instance.held.nonzero(), strict=True)
    return {(instance.contents[content], instance.network.nodes[node]) for content, node in pairs}


def _figures(instance: Instance, solution: Solution) -> Iterator[str]:
    """Each stated figure that differs from the recomputed one."""
    has_requests = bool(_requests(instance))
    recomputed = recomputed_figures(instance, solution)
    for name, value in recomputed.items():
        stated = getattr(solution, name)
        if name in RATIOS and not has_requests:
            if stated is not None:
                yield f"{name} is stated as {stated:.10g}, but there are no requests"
            continue
        if stated is None:
            if name not in ("mean_delay_ms", "late_ratio"):
                yield f"{name} is missing"
            continue
        if name == "cost_j" and not recomputed["penalty_j"] and stated == solution.energy_j:
            continue  # It is the energy, whose fault is named already.
        if not math.isclose(stated, value, rel_tol=TOLERANCE):
            yield f"{name} is stated as {stated:.10g}, but is {value:.10g}"


def _delays_us(instance: Instance, solution: Solution) -> Iterator[int]:
    """Each flow's delay. A hop takes 1 ms unless the network says otherwise."""
    network = instance.network
    ends = (frozenset(network.nodes[end] for end in link) for link in network.links.tolist())
    links = {} if network.delay_us is None else dict(zip(ends, network.delay_us, strict=True))
    misses = US_PER_MS * network.origin_hops if network.origin_us is None else network.origin_us
    origin = dict(zip(network.router_names, misses.tolist(), strict=True))
    for flow in solution.flows:
        if flow.path is None:
            yield origin[flow.router]
        else:
            yield sum(int(links.get(frozenset(hop), US_PER_MS)) for hop in pairwise(flow.path))


def bound_faults(solution: Solution | Schedule) -> Iterator[str]:
    """A bound above the cost, or a claim of optimality that no bound supports."""
    bound_j = solution.bound_j
    cost_j = solution.cost_j
    if bound_j is not None and bound_j > cost_j * (1 + TOLERANCE):
        what = "cost" if solution.penalty_j else "energy"
        yield f"bound_j is {bound_j:.10g}, above the {what} of {cost_j:.10g}"
    if solution.status == "optimal" and (
        bound_j is None or bound_j < cost_j * (1 - OPTIMALITY_GAP)
    ):
        yield f'the status is "optimal", but no bound_j within {OPTIMALITY_GAP:g} supports it'


def _requests(instance: Instance) -> dict[tuple[str, str], int]:
    """The actual requests, by (content, router) names."""
    counts = instance.requests if instance.actual_requests is None else instance.actual_requests
    return {
        (instance.contents[c], instance.network.router_names[r]): int(counts[c, r])
        for c, r in zip(*counts.nonzero(), strict=True)
    }


def _flow_count(instance: Instance, requests: int) -> int:
    return 1 if instance.mode == "multicast" else requests


def _named(flow: Flow) -> str:
    return f"a flow of {shown(flow.content)} at router {shown(flow.router)}"
