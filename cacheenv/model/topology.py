"""A topology as its file or graph gives it, and how options complete it into a `Network`."""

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
    """A node of a topology. None stands for what the source does not say.

    Attributes:
        point: Where pictures draw it.
        service_flows: Its service rate, in flows per epoch.
        degrees: Its longitude and latitude, if the source's coordinates are geographic.
    """

    name: str
    storage_bytes: int | None
    point: tuple[float, float] | None
    service_flows: int | None = None
    degrees: tuple[float, float] | None = None


class Link(NamedTuple):
    """A link between two positions in the list of nodes. None stands for an unstated value."""

    first: int
    second: int
    capacity_bps: int | None
    delay_us: int | None = None


@dataclass
class Topology:
    """A network as it was read, which may lack capacities and routers.

    Attributes:
        nodes: The nodes, whose names are distinct.
        links: The links, of which some may be parallel.
        routers: The names of the access routers, if the source marks any.
        notes: Sentences for the user on what the reader assumed or skipped.
    """

    nodes: list[Node]
    links: list[Link]
    routers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def build_network(
    topology: Topology, given: Mapping[str, Any], defaults: Mapping[str, Any], notes: list[str]
) -> Network:
    """Complete a topology into a network. Parallel links merge, and their capacities add up.

    Args:
        topology: The nodes and links.
        given: The scenario options that the user gave, which override the topology's values.
        defaults: The options' defaults, for values that the topology does not state.
        notes: Gets a sentence on each thing that was defaulted, merged or picked.
    """
    settings = {**defaults, **given}
    names = [node.name for node in topology.nodes]
    stated_storage = [node.storage_bytes for node in topology.nodes]
    storage = _filled(stated_storage, "storage_mb", given, defaults, notes)
    stated_speeds = [link.capacity_bps for link in topology.links]
    speeds = _filled(stated_speeds, "link_mbps", given, defaults, notes)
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
        count = given.get("router_count", _default_router_count(len(names)))
        limits.require_network(len(names), len(capacity), count, settings["k_paths"])
        routers = _edge_nodes(len(names), list(capacity), count)
        notes.append(
            f"Picked {count} edge nodes as routers. Set routers or router_count to choose."
        )
    rated = sum(node.service_flows is not None for node in topology.nodes)
    if rated and "service_flows" not in given:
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
    """Add the delays. Parallel links take the longest, since a flow may be on any of them."""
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
    """Bytes or bit/s for each node or link: the option if given, else its value or the default."""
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


def _default_router_count(nodes: int) -> int:
    """A fifth of the nodes, but from 4 to 8, and no more than there are."""
    return min(nodes, max(4, min(8, nodes // 5)))


def _edge_nodes(nodes: int, links: list[tuple[int, int]], count: int) -> list[int]:
    """The nodes with the fewest links, ties to the last listed. Unlinked nodes come last."""
    if count > nodes:
        raise InputError(f"router_count is {count}, but the topology has only {nodes} nodes.")
    degree = Counter(end for link in links for end in link)
    ranked = sorted(range(nodes), key=lambda node: (degree[node] == 0, degree[node], -node))
    return sorted(ranked[:count])
