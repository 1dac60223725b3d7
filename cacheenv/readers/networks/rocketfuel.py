"""Rocketfuel's router maps (``.cch``). Its ``.intra`` files are edge lists."""

import re

from cacheenv.readers.delimited import HEAD_LINES
from cacheenv.readers.networks.graphs import Edge, Graph, require_size
from cacheenv.support.checks import InputError, shown

_ROUTER = re.compile(r"\s*+(\d++)\s++@(\S*+)[^>]{0,200}?->(.*)")
_EXTERNAL = re.compile(r"\s*+-\d++\s++=")


def parse_rocketfuel(lines: list[str]) -> Graph | None:
    """The graph in a Rocketfuel map without comments, or None if it is in another format.

    A router is named by its location and its id. Routers of other networks are left out.
    """
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    if not any(_ROUTER.match(line) for _, line in filled[:HEAD_LINES]):
        return None
    graph = Graph()
    external = 0
    for number, line in filled:
        if _EXTERNAL.match(line):
            external += 1
            continue
        if (match := _ROUTER.match(line)) is None:
            raise InputError(f"line {number}: {shown(line)} is not a router of a Rocketfuel map.")
        node_id, location, neighbours = match.groups()
        is_located = bool(location.strip("?T"))
        graph.nodes.append((node_id, {"label": location + node_id if is_located else node_id}))
        for neighbour in re.findall(r"<(\d+)>", neighbours):
            graph.edges.append(Edge(f"line {number}", node_id, neighbour, {}, directed=True))
        require_size(len(graph.nodes), len(graph.edges))
    if external:
        graph.notes.append(f"Routers of other networks left out: {external:,}.")
    return graph
