"""The attributed graph that every network format is parsed into, and its `Topology`."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from cacheenv.model.topology import Link, Node, Topology
from cacheenv.readers.delimited import FileColumn, match_columns, normalized
from cacheenv.readers.quantities import NumberParser
from cacheenv.support import limits
from cacheenv.support.checks import (
    MEGA,
    US_PER_MS,
    InputError,
    from_ms,
    located,
    number,
    one_of,
    shown,
    whole,
)

ROLES = {
    "label": ("label", "name"),
    "storage": ("storage", "cache", "cachesize"),
    "capacity": (
        "linkspeedraw",
        "capacity",
        "link",
        "linkcapacity",
        "bandwidth",
        "speed",
        "bw",
        "rate",
    ),
    "delay": ("delay", "latency", "linkdelay", "propagationdelay"),
    "service_flows": ("serviceflows",),
    "service_rate": ("servicerate",),
    "longitude": ("longitude", "lon", "lng"),
    "latitude": ("latitude", "lat"),
    "x": ("longitude", "lon", "lng", "x"),
    "y": ("latitude", "lat", "y"),
    "point": ("position", "pos"),
}
"""For each thing that an attribute can give, the attributes' names that mean it, best first."""

_DEFAULT_UNIT_NAMES = {"storage": "MB", "capacity": "Mbps", "delay": "ms"}
_UNDIRECTED = -1
_MOST_LONGITUDE = 360
_MOST_LATITUDE = 90


class Edge(NamedTuple):
    """An edge as a file states it.

    Attributes:
        location: Where the file has it, for messages, such as ``line 7``.
        source: The id of the node at one end.
        target: The id of the node at the other.
        attributes: Its attributes by name, as text or numbers.
        directed: Whether the file may list the same link again in the other direction.
    """

    location: str
    source: str
    target: str
    attributes: Mapping[str, Any]
    directed: bool


@dataclass
class Graph:
    """A network as a file states it, before its names and units are interpreted.

    Attributes:
        nodes: Each node's id and attributes.
        edges: The edges, which may include self-loops and parallel ones.
        labelled: Whether a node's label, if it has one, is its name. Otherwise its id is.
        geographic: Whether the coordinates are degrees, even where they are called x and y.
        numbers: The parser for the numbers in the attributes.
        notes: What was skipped or assumed, for the user.
    """

    nodes: list[tuple[str, Mapping[str, Any]]] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    labelled: bool = True
    geographic: bool = False
    numbers: NumberParser = field(default_factory=NumberParser)
    notes: list[str] = field(default_factory=list)


def require_size(nodes: int, edges: int) -> None:
    """Refuse a map with too many nodes or edges. Parsers call it as they go, to stop early."""
    for count, limit, what in ((nodes, limits.NODES, "nodes"), (edges, limits.EDGES, "edges")):
        if count > limit:
            raise InputError(
                f"it has more than the limit of {limit:,} {what}. Use a part of the network."
            )


def to_topology(graph: Graph, with_delays: bool) -> Topology:
    """A graph as a topology: with named nodes, amounts in base units, and undirected links.

    Args:
        graph: The graph as parsed.
        with_delays: Whether to read the links' delays. If not, an invalid one is no error.
    """
    if not graph.nodes:
        raise InputError("it has no nodes.")
    require_size(len(graph.nodes), len(graph.edges))
    topology = Topology([], [], notes=graph.notes)
    index_of_id: dict[str, int] = {}
    unitless: set[str] = set()
    names = _node_names(graph, topology.notes)
    for (node_id, attributes), name in zip(graph.nodes, names, strict=True):
        if (node_id := normalized(node_id)) in index_of_id:
            raise InputError(f"the node id {shown(node_id)} is listed twice.")
        index_of_id[node_id] = len(index_of_id)
        with located(f"node {shown(name)}"):
            storage = _amount(attributes, "storage", graph.numbers, unitless)
            rate = _service_flows(attributes, graph)
        degrees = _degrees(attributes, graph.geographic) if with_delays else None
        topology.nodes.append(Node(name, storage, _point(attributes), rate, degrees))

    # By the pair of nodes, and then by the node that they leave, or else under _UNDIRECTED.
    links: dict[tuple[int, int], dict[int, list[Link]]] = defaultdict(dict)
    self_loops = 0
    for edge in graph.edges:
        with located(edge.location):
            first = index_of_id[one_of(normalized(edge.source), index_of_id, "node")]
            second = index_of_id[one_of(normalized(edge.target), index_of_id, "node")]
            capacity = _amount(edge.attributes, "capacity", graph.numbers, unitless)
            delay = None
            if with_delays:
                delay = _amount(edge.attributes, "delay", graph.numbers, unitless)
        if first == second:
            self_loops += 1
            continue
        by_direction = links[min(first, second), max(first, second)]
        direction = first if edge.directed else _UNDIRECTED
        by_direction.setdefault(direction, []).append(Link(first, second, capacity, delay))
    two_way_pairs = 0
    for by_direction in links.values():
        topology.links += by_direction.pop(_UNDIRECTED, [])
        two_way_pairs += len(by_direction) == 2
        topology.links += _merged_directions(list(by_direction.values()))
    if self_loops:
        topology.notes.append(f"Self-loops left out: {self_loops}.")
    if two_way_pairs:
        topology.notes.append(
            f"Links listed in both directions, kept once at the higher capacity: {two_way_pairs}."
        )
    for role in sorted(unitless):
        topology.notes.append(f"A {role} without a unit is read as {_DEFAULT_UNIT_NAMES[role]}.")
    return topology


def _merged_directions(directions: list[list[Link]]) -> list[Link]:
    """The links between two nodes: the direction with more capacity, at the longest delay."""

    def capacity_and_count(links: list[Link]) -> tuple[int, int]:
        return sum(link.capacity_bps or 0 for link in links), len(links)

    delays = [link.delay_us for links in directions for link in links if link.delay_us is not None]
    kept = max(directions, key=capacity_and_count, default=[])
    return [link._replace(delay_us=max(delays, default=None)) for link in kept]


def _degrees(attributes: Mapping[str, Any], geographic: bool) -> tuple[float, float] | None:
    """A node's longitude and latitude, if it has them. Its x and y may be a mere layout."""
    point = _point(attributes) if geographic else None
    with suppress(TypeError, ValueError, OverflowError):
        point = (float(_value(attributes, "longitude")), float(_value(attributes, "latitude")))
    if point is None:
        return None
    longitude, latitude = point
    return point if abs(longitude) <= _MOST_LONGITUDE and abs(latitude) <= _MOST_LATITUDE else None


def _service_flows(attributes: Mapping[str, Any], graph: Graph) -> int | None:
    """A node's service rate, in flows per epoch, if it has one.

    An attribute ``service_rate`` may mean something else, so an invalid one gives only a note.
    """
    for role in ("service_flows", "service_rate"):
        value = _value(attributes, role)
        if value is None or not str(value).strip():
            continue
        try:
            count = graph.numbers.count(value, role) if isinstance(value, str) else value
            return whole(count, role, most=limits.CAPACITY_UNITS)
        except InputError:
            if role == "service_flows":
                raise
            if (note := "A service_rate that is no whole number is not used.") not in graph.notes:
                graph.notes.append(note)
    return None


def could_be_degrees(graph: Graph) -> bool:
    """Whether a graph's coordinates could be degrees, since some have a fraction.

    SNDlib's native format calls all coordinates degrees, but some maps have whole pixels.
    """
    points = (_point(attributes) for _, attributes in graph.nodes)
    return any(value % 1 for point in points for value in point or ())


def _node_names(graph: Graph, notes: list[str]) -> list[str]:
    """Each node's unique name: its label, or else its id. Shared labels become ``Paris#12``."""
    labels = []
    for node_id, attributes in graph.nodes:
        label = _value(attributes, "label") if graph.labelled else None
        labels.append(normalized("" if label is None else label) or normalized(node_id))
    counts = Counter(labels)
    names = []
    taken = set(labels)
    for label, (node_id, _) in zip(labels, graph.nodes, strict=True):
        name = label
        while not name or (counts[label] > 1 and name in taken):
            name += f"#{node_id}"
        taken.add(name)
        names.append(name)
    if changed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        notes.append(f"{len(changed)} nodes share a label, and are named like {shown(changed[0])}.")
    return names


@lru_cache(maxsize=256)
def _attribute_with_role(names: tuple[Any, ...], role: str) -> FileColumn | None:
    """Which of these attributes has a role, and the unit that its name gives."""
    column = match_columns([str(name) for name in names], {role: ROLES[role]}).get(role)
    if column and str(names[column.field_index]).lower() == "linkspeedraw":
        return column._replace(unit=1)  # The Topology Zoo gives it in bit/s.
    return column


def _value_and_unit(attributes: Mapping[str, Any], role: str) -> tuple[Any, int | None]:
    """The value of the attribute with a role, and the unit that its name gives. None if missing."""
    names = tuple(attributes)
    column = _attribute_with_role(names, role)
    return (attributes[names[column.field_index]], column.unit) if column else (None, None)


def _value(attributes: Mapping[str, Any], role: str) -> Any:
    value, _ = _value_and_unit(attributes, role)
    return value


def _amount(
    attributes: Mapping[str, Any], role: str, numbers: NumberParser, unitless: set[str]
) -> int | None:
    """The storage in bytes, the capacity in bit/s or the delay in µs, or None if it is missing.

    If the amount has no unit, so that the default is taken, its role is added to ``unitless``.
    """
    value, unit = _value_and_unit(attributes, role)
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    if not isinstance(value, str):
        value = f"{number(value, role, least=0):.17e}"
    if unit is None and not value.strip()[-1].isalpha():
        unitless.add(role)
    if role == "delay":
        return from_ms(numbers.delay(value, role, unit or US_PER_MS) / US_PER_MS, "the delay in ms")
    parse = numbers.size if role == "storage" else numbers.speed
    return parse(value, role, unit or MEGA)


def _point(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    """A node's x and y for drawing, or None if they are missing or unreadable."""
    with suppress(TypeError, ValueError, OverflowError):
        pair = _value(attributes, "point")
        if pair is None or isinstance(pair, str):
            pair = (_value(attributes, "x"), _value(attributes, "y"))
        x, y = map(float, pair)
        if math.isfinite(x) and math.isfinite(y):
            return x, y
    return None
