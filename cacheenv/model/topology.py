"""A map as its source gives it, and how options complete it into a `Network`."""

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cacheenv.model.delays import has_delays, link_delays, origin_delay
from cacheenv.model.network import NO_LIMIT, Network
from cacheenv.support import limits
from cacheenv.support.checks import MEGA, InputError, located, one_of


class Node(NamedTuple):
    """None stands for what the source does not say. ``degrees`` are longitude and latitude."""

    name: str
    storage_bytes: int | None
    point: tuple[float, float] | None
    service_flows: int | None = None
    degrees: tuple[float, float] | None = None


class Link(NamedTuple):
    """A link between two positions in the list of nodes."""

    first: int
    second: int
    capacity_bps: int | None
    delay_us: int | None = None


@dataclass
class Topology:
    """Nodes with distinct names, links that may still be parallel, and notes on the reading."""

    nodes: list[Node]
    links: list[Link]
    routers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def build_network(
    topology: Topology, given: Mapping[str, Any], defaults: Mapping[str, Any], notes: list[str]
) -> Network:
    """Complete a topology. An option that was ``given`` beats the source, which beats a default."""
    settings = {**defaults, **given}
    names = [node.name for node in topology.nodes]
    storage = _filled(
        [n.storage_bytes for n in topology.nodes], "storage_mb", given, defaults, notes
    )
    speeds = _filled([k.capacity_bps for k in topology.links], "link_mbps", given, defaults, notes)
    capacity: dict[tuple[int, int], int] = {}
    for link, speed in zip(topology.links, speeds, strict=True):
        ends = min(link.first, link.second), max(link.first, link.second)
        total = speed + (0 if "link_mbps" in given else capacity.get(ends, 0))
        capacity[ends] = min(total, limits.CAPACITY_UNITS)
    if merged := len(topology.links) - len(capacity):
        notes.append(f"Parallel links merged into one: {merged}.")

    if "routers" in given:
        with located("routers"):
            routers = _named_nodes(given["routers"], names)
        if given.get("router_count", len(routers)) != len(routers):
            raise InputError("routers and router_count disagree. Give only one of them.")
    elif topology.routers and "router_count" not in given:
        routers = [names.index(name) for name in topology.routers]
    else:
        count = given.get("router_count", min(len(names), max(4, min(8, len(names) // 5))))
        limits.require_network(len(names), len(capacity), count, settings["k_paths"])
        routers = _edge_nodes(len(names), list(capacity), count)
        notes.append(
            f"Picked {count} edge nodes as routers. Set routers or router_count to choose."
        )
    if "service_flows" not in given and (
        rated := sum(n.service_flows is not None for n in topology.nodes)
    ):
        notes.append(f"{rated} of {len(names)} nodes have a service rate, in flows per epoch.")
    rates = (given.get("service_flows", node.service_flows) for node in topology.nodes)
    network = Network(
        nodes=tuple(names),
        storage_bytes=np.array(storage),
        links=np.array(list(capacity)),
        capacity_bps=np.array(list(capacity.values())),
        routers=np.array(routers),
        origin_hops=np.full(len(routers), settings["origin_hops"]),
        k_paths=settings["k_paths"],
        coordinates=tuple(node.point for node in topology.nodes),
        service_flows=np.array([NO_LIMIT if rate is None else rate for rate in rates]),
    )
    return _with_delays(network, topology, given, notes) if has_delays(given) else network


def _with_delays(
    network: Network, topology: Topology, given: Mapping[str, Any], notes: list[str]
) -> Network:
    """Parallel links take the longest of their delays, since a flow may be on any of them."""
    stated: dict[frozenset[int], int] = {}
    for link in topology.links:
        if link.delay_us is not None:
            ends = frozenset((link.first, link.second))
            stated[ends] = max(link.delay_us, stated.get(ends, 0))
    places = [node.degrees for node in topology.nodes]
    links = network.links.tolist()
    delays = link_delays(
        [stated.get(frozenset(link)) for link in links],
        [(places[first], places[second]) for first, second in links],
        given,
        notes,
    )
    misses = [origin_delay(delays, hops, given) for hops in network.origin_hops.tolist()]
    return replace(network, delay_us=delays, origin_us=np.array(misses))


def _filled(
    values: list[int | None],
    option: str,
    given: Mapping[str, Any],
    defaults: Mapping[str, Any],
    notes: list[str],
) -> list[int]:
    if option in given:
        return [round(given[option] * MEGA)] * len(values)
    if missing := values.count(None):
        things = "nodes" if option == "storage_mb" else "links"
        notes.append(
            f"{missing} of {len(values)} {things} take the default {option} of {defaults[option]}."
        )
    return [round(defaults[option] * MEGA) if value is None else value for value in values]


def _named_nodes(parts: Sequence[str], names: list[str]) -> list[int]:
    """The positions of named nodes. A name with a comma may come split in two, from ``A,B``."""
    positions = {name: position for position, name in enumerate(names)}
    found = []
    left = [unicodedata.normalize("NFC", part) for part in parts]
    while left:
        joined = len(left) > 1 and f"{left[0]},{left[1]}".strip() in positions
        name = f"{left.pop(0)},{left.pop(0)}" if joined else left.pop(0)
        found.append(positions[one_of(name.strip(), positions, "node")])
    return found


def _edge_nodes(nodes: int, links: list[tuple[int, int]], count: int) -> list[int]:
    """The nodes with the fewest links, ties to the last listed. Unlinked nodes come last."""
    if count > nodes:
        raise InputError(f"router_count is {count}, but the topology has only {nodes} nodes.")
    degree = Counter(end for link in links for end in link)
    ranked = sorted(range(nodes), key=lambda node: (degree[node] == 0, degree[node], -node))
    return sorted(ranked[:count])
