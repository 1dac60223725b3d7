"""Maps with a line for each node and then for each link: BRITE, Inet, Repetita and CAIDA."""

import re
from typing import NamedTuple

from cacheenv.readers.networks.graphs import Edge, Graph, require_size
from cacheenv.support.checks import InputError, shown


class _Layout(NamedTuple):
    """One format. Its patterns see the file without comments and blank lines.

    Attributes:
        name: What messages call it.
        start: Matches the file's start. Its groups are the numbers of nodes and links, if stated.
        heading: Matches the start of a line that is neither a node nor a link.
        node: The names of a node's first fields. Without an ``id``, the nodes count from 0.
        link: The names of a link's first fields, with their units.
    """

    name: str
    start: str
    heading: str
    node: str
    link: str


_BAR = r"[|,;\t] *"  # Or what a spreadsheet has put in its place.
_LAYOUTS = (
    _Layout(
        "BRITE",
        r"Topology:\s*\(\s*(\d{1,9}) Nodes,\s*(\d{1,9}) Edges",
        r"Topology|Model|Nodes|Edges",
        "id x y",
        "id source target length delay_ms capacity_mbps",
    ),
    _Layout(
        "Inet",
        r"(\d{1,9})[ \t]+(\d{1,9})\n0[ \t]+\d+[ \t]+\d+\n1[ \t]",
        r"\d+\s+\d+$",
        "id x y",
        "source target weight",
    ),
    _Layout(
        "Repetita",
        r"NODES[ \t]+(\d{1,9})\n(?:(?s:.*?)\nEDGES[ \t]+(\d{1,9}))?",
        r"(NODES|EDGES)\s+\d+$|label\s+(x|src)\s",
        "label x y",
        "label source target weight capacity_kbps delay_us",
    ),
    _Layout(  # A relation of -1, or none but 0, tells these from an edge list with capacities.
        "CAIDA's AS relationships",
        rf"(?:\d+{_BAR}\d+{_BAR}[012](?:{_BAR}.*)?\n)*+\d+{_BAR}\d+{_BAR}-1\b"
        r"|(?:\d+\|\d+\|0(?:\|.*)?\n)++\Z",
        r"$",
        "",
        "source target relation",
    ),
)
_ID = re.compile("[0-9]+")
_UNKNOWN_DELAY = re.compile(r"-1(\.0*)?")  # As BRITE writes it for links between ASes.


def parse_listing(lines: list[str]) -> Graph | None:
    """The graph in lines without comments, or None if they are in none of these formats."""
    stripped = enumerate((line.strip(" \t\0") for line in lines), 1)
    filled = {number: line for number, line in stripped if line}
    text = "\n".join(filled.values()) + "\n"
    for layout in _LAYOUTS:
        if start := re.match(layout.start, text):
            heading = re.compile(layout.heading)
            rows = {number: line for number, line in filled.items() if not heading.match(line)}
            nodes, links = map(int, start.groups("0") or (0, len(rows)))
            require_size(nodes, links)
            if nodes + links != len(rows):
                raise InputError(
                    f"read as {layout.name}, it announces {nodes:,} nodes and {links:,} links, but "
                    f"has {len(rows):,} lines for them. Is the file cut short?"
                )
            return _graph(layout, rows, nodes)
    return None


def _graph(layout: _Layout, rows: dict[int, str], node_count: int) -> Graph:
    """The graph in rows by line number, of which the first ``node_count`` are nodes."""
    graph = Graph(notes=[f"Read as {layout.name}."])
    for index, (number, line) in enumerate(rows.items()):
        kind, names = ("node", layout.node) if index < node_count else ("link", layout.link)
        cells = line.split() if layout.node else re.split(_BAR, line)
        fields = dict(zip(names.split(), cells, strict=False))
        ids = [fields.get(name, "0") for name in ("id", "source", "target")]
        if len(cells) < len(names.split()) or not all(map(_ID.fullmatch, ids)):
            raise InputError(f"line {number}: {shown(line)} is not a {kind}, which has: {names}.")
        if kind == "node":
            graph.nodes.append((fields.get("id", str(index)), fields))
            continue
        if _UNKNOWN_DELAY.fullmatch(fields.get("delay_ms", "")):
            del fields["delay_ms"]
        is_directed = cells[-1] != "U"  # Only BRITE marks a link as undirected.
        graph.edges.append(
            Edge(f"line {number}", fields["source"], fields["target"], fields, is_directed)
        )
    if not layout.node:
        ends = (end for edge in graph.edges for end in (edge.source, edge.target))
        graph.nodes = [(name, {}) for name in dict.fromkeys(ends)]
    return graph
