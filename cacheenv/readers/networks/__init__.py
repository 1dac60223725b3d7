"""A topology from whatever the user gives: a topohub name, a networkx graph, or a file."""

import os
import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from cacheenv.files import documents
from cacheenv.files.opening import is_stream
from cacheenv.files.text import read_text
from cacheenv.model.presets import PAPER_TOPOLOGIES
from cacheenv.model.topology import Topology
from cacheenv.readers.networks.edge_list import parse_edge_list, without_comments
from cacheenv.readers.networks.gml import parse_gml
from cacheenv.readers.networks.graphs import (
    Edge,
    Graph,
    could_be_degrees,
    require_size,
    to_topology,
)
from cacheenv.readers.networks.listings import parse_listing
from cacheenv.readers.networks.rocketfuel import parse_rocketfuel
from cacheenv.readers.networks.sndlib import parse_sndlib
from cacheenv.readers.networks.xml_graphs import parse_xml
from cacheenv.support.checks import InputError, located, shown, suggestion

_MOST_BYTES = 32_000_000
_GML_HEAD = 100_000  # How many characters are searched for the start of a GML graph.


def read_topology(source: Any, with_delays: bool, columns: Mapping[str, str]) -> Topology:
    """Read a network's nodes and links.

    Args:
        source: A networkx graph, the path of a file, or the name of a map in topohub.
        with_delays: Whether to read the links' delays and the nodes' geographic coordinates.
        columns: For an edge list, the name or the position of the column for some roles.
    """
    is_file = isinstance(source, str) and (os.path.isfile(source) or is_stream(source))  # noqa: PTH113
    if columns and not is_file:
        raise InputError(
            f"in columns, {next(iter(columns))} describes an edge list. Give one as topology."
        )
    if not isinstance(source, str):
        with located("the networkx graph"):
            return to_topology(_from_networkx(source), with_delays)
    with located(source):
        if not is_file:
            if source in (known := topohub_files()):
                return to_topology(_from_topohub(source), with_delays)
            if not Path(source).suffix:
                short = {name.rpartition("/")[2].lower(): name for name in known}
                hint = suggestion(short.get(source.lower(), source), [*PAPER_TOPOLOGIES, *known])
                hint = hint if hint.startswith("Did") else '"cacheenv topologies" lists the names.'
                raise InputError(f"no topology has this name, and no file. {hint}")
        graph = _parse(read_text(source, _MOST_BYTES), with_delays, columns)
        return to_topology(graph, with_delays)


@cache
def topohub_files() -> dict[str, Path]:
    """The file of each map in topohub, by name. Its own loader would use the locale's encoding."""
    root = Path(str(files("topohub"))) / "data"
    return {
        path.relative_to(root).as_posix().removesuffix(".json"): path
        for path in sorted(root.rglob("*.json"))
    }


def _from_topohub(name: str) -> Graph:
    """One of topohub's maps. Its synthetic Gabriel graphs have planar coordinates, not degrees."""
    graph = _node_link(read_text(topohub_files()[name]))
    graph.geographic = not name.startswith("gabriel/") and could_be_degrees(graph)
    if name.startswith("sndlib/"):
        graph.notes.append(
            "A named SNDlib map has no capacities, and its demands are not used. For its installed "
            "capacities, give SNDlib's own file as the topology."
        )
    return graph


def _parse(text: str, with_delays: bool, columns: Mapping[str, str]) -> Graph:
    """The graph in a file's text, whose format is told by the content and not by the name."""
    start = text.lstrip()[:1]
    if not start:
        raise InputError("the file is empty.")
    lines = re.split(r"\r\n?|\n", text) if columns or start not in "<{" else []
    if columns:
        return parse_edge_list(lines, with_delays, columns)
    if start == "<":
        return parse_xml(text)
    if start == "{":
        return _node_link(text)
    if re.search(r"^[ \t]*NODES[ \t]*\(", text, re.MULTILINE) or text.startswith("?SNDlib"):
        return parse_sndlib(text)
    if re.search(r"\bgraph\s{0,100}\[", text[:_GML_HEAD]):
        return parse_gml(text)
    bare = without_comments(lines)
    graph = parse_rocketfuel(bare) or parse_listing(bare)
    return graph or parse_edge_list(lines, with_delays, columns)


def _from_networkx(graph: Any) -> Graph:
    require_size(len(graph), graph.number_of_edges())
    ids = {node: str(node) for node in graph}
    nodes = [(ids[node], attributes) for node, attributes in graph.nodes(data=True)]
    edges = []
    for source, target, attributes in graph.edges(data=True):
        location = f"edge {shown(f'{source}-{target}')}"
        edges.append(Edge(location, ids[source], ids[target], attributes, graph.is_directed()))
    return Graph(nodes, edges, labelled=False)


def _node_link(text: str) -> Graph:
    """The graph in networkx's node-link JSON."""
    document = documents.mapping(documents.parse(text), "the file")
    if document.get("format") == "cacheenv-instance":
        raise InputError("this is a whole instance. Give it as the instance, not as the topology.")
    links = "edges" if "edges" in document else "links"
    if "nodes" not in document or links not in document:
        raise InputError('node-link JSON needs the keys "nodes", and "edges" or "links".')
    require_size(*(len(documents.array(document[key], key)) for key in ("nodes", links)))
    graph = Graph()
    for location, node in documents.entries(document, "nodes"):
        graph.nodes.append((_id(node, "id", location), node))
    for location, edge in documents.entries(document, links):
        source = _id(edge, "source", location)
        target = _id(edge, "target", location)
        graph.edges.append(Edge(location, source, target, edge, document.get("directed") is True))
    return graph


def _id(entry: Any, key: str, location: str) -> str:
    if not isinstance(entry, Mapping) or entry.get(key) is None:
        raise InputError(f'{location}: the key "{key}" is missing.')
    return str(entry[key])
