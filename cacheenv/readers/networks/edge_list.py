"""An edge list: two columns of node names, and perhaps capacities, delays or a dictionary."""

import ast
import re
from collections.abc import Mapping
from itertools import chain, islice

from cacheenv.readers.delimited import (
    DELIMITERS,
    HEAD_LINES,
    Header,
    find_header,
    match_columns,
    missing_column,
    named_column,
    rows,
    unit_suffix,
)
from cacheenv.readers.networks.graphs import ROLES, Edge, Graph, require_size
from cacheenv.readers.quantities import Numbers
from cacheenv.readers.quoting import SPACES, cells, joined_lines
from cacheenv.support.checks import InputError, located, shown

_ENDS = ("node", "site", "router", "city", "pop", "end")
_ROLES: dict[str, tuple[str, ...]] = {
    "source": ("source", "from", "src", "sourcenode", "fromnode", "u"),
    "target": ("target", "to", "dst", "dest", "destination", "targetnode", "tonode", "v"),
    "capacity": ROLES["capacity"][1:],
}
_ROLES["source"] += tuple(end + mark for end in _ENDS for mark in "a1")
_ROLES["target"] += tuple(end + mark for end in _ENDS for mark in "b2z")


_QUANTITY = re.compile(r"[+-]?[\d.,' ]*\d[\d.,]*([eE][+-]?\d+)? ?[a-zA-Zµ/]{0,7}|")
_WITH_DICTIONARY = re.compile(r"([^{]*+)(\{.*\})\s*")
_NODE = re.compile(r"\([^()]*\)|\S+")


def parse_edge_list(lines: list[str], with_delays: bool, columns: Mapping[str, str]) -> Graph:
    """Nodes come in the order of their first mention. ``a,b`` and ``b,a`` are one link."""
    first = next((line for line in lines if line.strip() and line[0] != "#"), "")
    if _WITH_DICTIONARY.fullmatch(first):
        return _with_dictionaries(lines, columns)
    roles = _ROLES | ({"delay": ROLES["delay"]} if with_delays else {})
    columns = {role: name for role, name in columns.items() if role in roles}
    header = find_header(lines[:HEAD_LINES], roles, columns)
    if (
        header is None
        or not {"source", "target"} <= header.columns.keys()
        or _is_link(header, lines)
    ):
        header = _without_header(lines, columns)
    found = []
    names: dict[str, None] = {}
    for number, row in rows(lines[header.line :], header):
        found.append((number, row))
        names[row["source"]] = names[row["target"]] = None
        require_size(len(names), len(found))
    amounts = {
        role: _as_attribute(role, header.names[column.place])
        for role, column in header.columns.items()
        if role in ("capacity", "delay")
    }
    samples = (row[role] for _, row in found for role in amounts)
    graph = Graph(numbers=Numbers(samples, header.delimiter))
    if unused := header.unused():
        advice = " If one is the capacity or the delay, say so, as in --columns capacity=3."
        graph.notes.append(f"Columns not used: {', '.join(unused)}.{advice * (not header.line)}")
    for number, row in found:
        if not (row["source"] and row["target"]):
            raise InputError(f"row {number}: a link needs both a source and a target.")
        attributes = {name: row[role] for role, name in amounts.items()}
        graph.edges.append(Edge(f"row {number}", row["source"], row["target"], attributes, True))
    graph.nodes = [(name, {}) for name in names]
    return graph


def _as_attribute(role: str, header: str) -> str:
    """A header that surely means the role, with the unit that the real one has."""
    return (
        header
        if match_columns([header], {role: ROLES[role]})
        else f"{role} {unit_suffix(role, header)}"
    )


def _is_link(header: Header, lines: list[str]) -> bool:
    """Whether a spaced header's first two names come again as nodes, as in ``u v`` and ``v w``."""
    later = (line.split()[:2] for line in islice(lines, header.line, header.line + HEAD_LINES))
    return header.delimiter == SPACES and any({*header.names[:2]} & {*ends} for ends in later)


def _without_header(lines: list[str], columns: Mapping[str, str]) -> Header:
    """Take the first row as a link only if it shows itself to be one, by a node that recurs.

    Names may hold spaces or commas. Of the two readings, that with fewer nodes is the true one.
    """
    filled = [line for line in lines if line.strip() and not line.startswith("#")] or [""]
    readings = []
    for delimiter in (max(DELIMITERS, key=filled[0].count), SPACES):
        records = filter(None, joined_lines(filled, delimiter))
        split = ([cell.strip() for cell in cells(line, delimiter)] for line in records)
        head = list(islice(split, 10 * HEAD_LINES)) or [[]]
        first, is_spaced = head[0], delimiter == SPACES
        if len(first) < 2 or (is_spaced and any(len(row) != len(first) for row in head)):
            continue
        are_amounts = all(_QUANTITY.fullmatch(cell) for row in head for cell in row[2:])
        if not columns and (not are_amounts if is_spaced else len(first) > 3):
            continue
        if columns or any({*first[:2]} & {*row[:2]} for row in chain(head[1:], split)):
            nodes = len({name for row in head for name in row[:2]})
            readings.append((not are_amounts, nodes, is_spaced, delimiter, first))
    if not readings:
        raise InputError(
            "this is not GraphML, GML, SNDlib, Rocketfuel or node-link JSON, and as an edge list "
            f"it needs a header such as source,target,capacity_mbps. It begins {shown(filled[0])}."
        )
    *_, is_spaced, delimiter, first = min(readings)
    names = [str(place + 1) for place in range(len(first))]
    # After spaces, a bare number is a weight, as networkx and Rocketfuel write it.
    has_capacity = len(first) == 3 and (not is_spaced or first[2][-1].isalpha())
    usual = {"source": "1", "target": "2", **({"capacity": "3"} if has_capacity else {})}
    found = {}
    for role, wanted in (
        {r: p for r, p in usual.items() if p not in columns.values()} | dict(columns)
    ).items():
        if (column := named_column(names, role, wanted)) is None:
            raise InputError(missing_column(names, wanted))
        found[role] = column
    if not {"source", "target"} <= found.keys():
        raise InputError("in columns, give both the source and the target.")
    return Header(0, delimiter, names, found)


def _with_dictionaries(lines: list[str], columns: Mapping[str, str]) -> Graph:
    """As ``networkx.write_edgelist`` writes by default: ``a b {'capacity': 10}``."""
    graph, names, unseen = Graph(), dict[str, None](), dict(columns)
    for number, line in enumerate(lines, 1):
        if not line.strip() or line[0] == "#":
            continue
        with located(f"line {number}"):
            ends, attributes = _dictionary_row(line)
        for role, key in columns.items():
            if key in attributes:
                value, _ = attributes.pop(key), unseen.pop(role, None)
                own = match_columns([*map(str, attributes)], {role: ROLES.get(role, ())}).values()
                for column in own:
                    del attributes[list(attributes)[column.place]]
                attributes[_as_attribute(role, key) if role in ROLES else key] = value
        graph.edges.append(Edge(f"line {number}", *ends, attributes, True))
        names |= dict.fromkeys(ends)
        require_size(len(names), len(graph.edges))
    for role, key in unseen.items():
        if (role, key) not in (("source", "1"), ("target", "2")):
            raise InputError(f"no link's dictionary has the key {shown(key)}, for the {role}.")
    graph.nodes = [(name, {}) for name in names]
    return graph


def _dictionary_row(line: str) -> tuple[tuple[str, str], dict[str, object]]:
    if (match := _WITH_DICTIONARY.fullmatch(line)) is None:
        raise InputError(f"{shown(line)} has no dictionary at its end, as the first link has.")
    start, delimiter = match[1], match[1][-1:]
    if delimiter in tuple(DELIMITERS):
        ends = [name.strip() for name in start[:-1].split(delimiter)]
    else:
        ends = _NODE.findall(start)
    if len(ends) != 2 or not all(ends):
        raise InputError(
            f"{shown(start.strip())} is not two nodes. If names have spaces, write the list with "
            'delimiter=";".'
        )
    try:
        attributes = ast.literal_eval(re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", match[2]))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        attributes = None
    if not isinstance(attributes, dict):
        raise InputError(f"{shown(match[2])} is not a dictionary of plain values.")
    return (ends[0], ends[1]), attributes
