"""The Graph Modelling Language (GML).

networkx's parser is not used, as it refuses the Topology Zoo's parallel edges and shared labels.
"""

import html
import re
from collections import Counter
from typing import Any, NamedTuple

from cacheenv.readers.networks.graphs import Edge, Graph, require_size
from cacheenv.support.checks import InputError, shown

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]]|[^\s\[\]"]+|"')
_DEEPEST_NESTING = 50
_DEPTH_OF_NODES = 3  # The file, its graph, and a node or an edge.


class _Entry(NamedTuple):
    """A key, its value (text, or the list of entries in brackets), and the line of that value."""

    key: str
    value: Any
    line: int


def parse_gml(text: str) -> Graph:
    """The one graph in GML text."""
    graphs = [
        value
        for key, value, _ in _entries(text)
        if key.lower() == "graph" and isinstance(value, list)
    ]
    if len(graphs) != 1:
        raise InputError(f"GML must hold one graph [ ... ], but this has {len(graphs)}.")
    directed = _attributes(graphs[0]).get("directed") == "1"
    graph = Graph()
    for key, value, line in graphs[0]:
        if key not in ("node", "edge"):
            continue
        attributes = _attributes(value) if isinstance(value, list) else {}
        for needed in ("id",) if key == "node" else ("source", "target"):
            if needed not in attributes:
                raise InputError(f"line {line}: this {key} has no {needed}.")
        if key == "node":
            graph.nodes.append((attributes["id"], attributes))
        else:
            source = attributes["source"]
            target = attributes["target"]
            graph.edges.append(Edge(f"line {line}", source, target, attributes, directed))
    return graph


def _attributes(entries: list[_Entry]) -> dict[str, str]:
    """A block's text values by key, with those of its ``graphics``, which has coordinates."""
    drawn = [
        entry
        for key, value, _ in entries
        if key == "graphics" and isinstance(value, list)
        for entry in value
    ]
    return {key: value for key, value, _ in drawn + entries if isinstance(value, str)}


def _entries(text: str) -> list[_Entry]:
    """The top-level entries of GML text."""
    stack: list[list[_Entry]] = [[]]  # The blocks that are open, from the outermost.
    key = None
    line = 1
    offset = 0
    block_counts: Counter[str] = Counter()
    for match in _TOKEN.finditer(text):
        token = match[0]
        line += text.count("\n", offset, match.start())
        offset = match.start()
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token.isidentifier():
            key = token
        elif key is None or token in ("]", '"') or len(stack) > _DEEPEST_NESTING:
            raise InputError(f"line {line}: {shown(token)} is out of place in GML.")
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append(_Entry(key, value, line))
            if token == "[":
                stack.append(value)
                block_counts[key] += len(stack) == _DEPTH_OF_NODES
                require_size(block_counts["node"], block_counts["edge"])
            key = None
    if key is not None or len(stack) > 1:
        raise InputError(f"line {line}: the GML ends before its last ]. Is the file cut short?")
    return stack[0]
