"""An edge list: two columns of node names, and perhaps capacities, delays or a dictionary."""

import ast
import re
from collections.abc import Mapping
from itertools import chain, islice
from typing import NamedTuple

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
from cacheenv.readers.quantities import NumberParser
from cacheenv.readers.quoting import SPACES, cells, joined_lines
from cacheenv.support.checks import InputError, located, shown

# With a suffix, these name the two ends of a link, as in node_a and node_b.
_ENDS = ("node", "site", "router", "city", "pop", "end")
EDGE_ROLES: dict[str, tuple[str, ...]] = {
    "source": ("source", "from", "src", "sourcenode", "fromnode", "u"),
    "target": ("target", "to", "dst", "dest", "destination", "targetnode", "tonode", "v"),
    "capacity": tuple(name for name in ROLES["capacity"] if name != "linkspeedraw"),
}
EDGE_ROLES["source"] += tuple(end + mark for end in _ENDS for mark in "a1")
EDGE_ROLES["target"] += tuple(end + mark for end in _ENDS for mark in "b2z")


_QUANTITY = re.compile(r"[+-]?[\d.,' ]*\d[\d.,]*([eE][+-]?\d+)? ?[a-zA-Zµ/]{0,7}|")
_WITH_DICTIONARY = re.compile(r"([^{]*+)(\{.*\})\s*")
_NODE = re.compile(r"\([^()]*\)|\S+")  # A tuple such as (0, 1), or a word.
_HASH_IN_NAMES = re.compile(r"[^#]*\S[,;|]#\w|#\w+[,;|\t]#\w")  # As in a,#2 or #1,#2.
# A name between delimiters may be like "Router #A" or "Router # 2", so there it takes more.
_BEFORE_COMMENT = re.compile(
    r"""[^#"']*\s(?=#(?!\S| \d+\s*([,;|\t]|$)))|[^#"',;|\t]*\s(?=#[^,;|\t]*$)"""
)
_SAMPLE_ROWS = 10 * HEAD_LINES  # How many rows decide the delimiter of a list without a header.
_USUAL_WIDTH = 3  # A source, a target and a capacity.


class _DelimiterTrial(NamedTuple):
    """The result of splitting a list without a header at one delimiter. The least is the best.

    Attributes:
        has_extra_text: Whether a cell after the two nodes is anything but an amount.
        node_count: How many different nodes the first rows then have.
        is_spaced: Whether the delimiter is `SPACES`.
        delimiter: The delimiter.
        first_row: The cells of the first row.
    """

    has_extra_text: bool
    node_count: int
    is_spaced: bool
    delimiter: str
    first_row: list[str]


def parse_edge_list(lines: list[str], with_delays: bool, columns: Mapping[str, str]) -> Graph:
    """The graph in an edge list. Its nodes are in the order of their first mention.

    Args:
        lines: The file's lines. ``a,b`` and ``b,a`` are one link.
        with_delays: Whether to look for a column of delays.
        columns: For some roles, the name or the position of the column that the user chose.
    """
    commented = lines
    lines = without_comments(lines)
    first = next(filter(str.strip, lines), "")
    if _WITH_DICTIONARY.fullmatch(first):
        return _with_dictionaries(lines, columns)
    roles = EDGE_ROLES | ({"delay": ROLES["delay"]} if with_delays else {})
    columns = {role: name for role, name in columns.items() if role in roles}
    for head in (lines[:HEAD_LINES], commented[:HEAD_LINES]):  # The header may be a comment.
        header = find_header(head, roles, columns)
        if header and _is_header(header, lines):
            break
    else:
        header = _without_header(lines, columns)
    found = []
    names: dict[str, None] = {}
    for number, row in rows(lines[header.line :], header):
        found.append((number, row))
        names[row["source"]] = None
        names[row["target"]] = None
        require_size(len(names), len(found))
    amounts = {
        role: _as_attribute(role, header.names[column.field_index])
        for role, column in header.columns.items()
        if role in ("capacity", "delay")
    }
    samples = (row[role] for _, row in found for role in amounts)
    graph = Graph(numbers=NumberParser(samples, header.delimiter))
    if unused := header.unused():
        note = f"Columns not used: {', '.join(unused)}."
        if not header.line:
            note += " If one is the capacity or the delay, say so, as in --columns capacity=3."
        graph.notes.append(note)
    for number, row in found:
        if not (row["source"] and row["target"]):
            raise InputError(f"row {number}: a link needs both a source and a target.")
        attributes = {name: row[role] for role, name in amounts.items()}
        graph.edges.append(
            Edge(f"row {number}", row["source"], row["target"], attributes, directed=True)
        )
    graph.nodes = [(name, {}) for name in names]
    return graph


def without_comments(lines: list[str]) -> list[str]:
    """A map's lines, with what follows ``#`` left out. A line of only a comment becomes empty."""
    marked = {index: line for index, line in enumerate(lines) if "#" in line}
    mark = "# " if any(map(_HASH_IN_NAMES.match, marked.values())) else "#"
    lines = list(lines)
    for index, line in marked.items():
        if line.lstrip().startswith(mark):
            lines[index] = ""
        elif match := _BEFORE_COMMENT.match(line):
            lines[index] = match[0].rstrip()
    return lines


def _as_attribute(role: str, column_name: str) -> str:
    """An attribute name that `to_topology` takes for the role, with the unit of a column's name."""
    if match_columns([column_name], {role: ROLES[role]}):
        return column_name
    return f"{role} {unit_suffix(role, column_name)}"


def _is_header(header: Header, lines: list[str]) -> bool:
    """Whether a supposed header is one, in lines without comments.

    It may be a link, if its nodes recur: ``u v``, then ``v w``. Or it may be a comment in prose,
    if it has more words than the links have cells.
    """
    if not {"source", "target"} <= header.columns.keys():
        return False
    filled = islice(filter(str.strip, islice(lines, header.line, None)), HEAD_LINES)
    later = [cells(line, header.delimiter) for line in filled]
    if not lines[header.line - 1] and all(len(row) < len(header.names) for row in later):
        return False
    return header.delimiter != SPACES or not any({*header.names[:2]} & {*row[:2]} for row in later)


def _split_at(delimiter: str, lines: list[str], has_columns: bool) -> _DelimiterTrial | None:
    """How lines without a header read with one delimiter, or None if they are then no edge list.

    Unless the user gives columns, the first row must show itself to be a link by a node that
    recurs. Otherwise it might be an unknown header.
    """
    records = filter(None, joined_lines(lines, delimiter))
    later_rows = ([cell.strip() for cell in cells(line, delimiter)] for line in records)
    head = list(islice(later_rows, _SAMPLE_ROWS)) or [[]]
    first = head[0]
    is_spaced = delimiter == SPACES
    if len(first) < 2 or (is_spaced and any(len(row) != len(first) for row in head)):
        return None
    has_extra_text = not all(_QUANTITY.fullmatch(cell) for row in head for cell in row[2:])
    if not has_columns:
        if has_extra_text if is_spaced else len(first) > _USUAL_WIDTH:
            return None
        if not any({*first[:2]} & {*row[:2]} for row in chain(head[1:], later_rows)):
            return None
    node_count = len({name for row in head for name in row[:2]})
    return _DelimiterTrial(has_extra_text, node_count, is_spaced, delimiter, first)


def _without_header(lines: list[str], columns: Mapping[str, str]) -> Header:
    """The columns of an edge list that has no header, named by their positions.

    Names may hold spaces or commas, so both are tried as the delimiter. The one that gives fewer
    nodes is the true one.
    """
    filled = [line for line in lines if line.strip()] or [""]
    delimiters = (max(DELIMITERS, key=filled[0].count), SPACES)
    splits = [split for each in delimiters if (split := _split_at(each, filled, bool(columns)))]
    if not splits:
        raise InputError(
            "this is not GraphML, GML, SNDlib, Rocketfuel, BRITE, Inet, Repetita, CAIDA or "
            "node-link JSON, and as an edge list it needs a header such as "
            f"source,target,capacity_mbps. It begins {shown(filled[0])}."
        )
    best = min(splits)
    names = [str(position) for position in range(1, len(best.first_row) + 1)]
    defaults = {"source": "1", "target": "2"}
    # After spaces, a number without a unit is a weight, as networkx and Rocketfuel write it.
    if len(names) == _USUAL_WIDTH and (not best.is_spaced or best.first_row[-1][-1].isalpha()):
        defaults["capacity"] = "3"
    defaults = {role: name for role, name in defaults.items() if name not in columns.values()}
    found = {}
    for role, wanted in {**defaults, **columns}.items():
        if (column := named_column(names, role, wanted)) is None:
            raise InputError(missing_column(names, wanted))
        found[role] = column
    if not {"source", "target"} <= found.keys():
        raise InputError("in columns, give both the source and the target.")
    return Header(line=0, delimiter=best.delimiter, names=names, columns=found)


def _with_dictionaries(lines: list[str], columns: Mapping[str, str]) -> Graph:
    """The graph in the default format of ``networkx.write_edgelist``: ``a b {'capacity': 10}``."""
    graph = Graph()
    names: dict[str, None] = {}
    unseen = dict(columns)
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        with located(f"line {number}"):
            ends, attributes = _dictionary_row(line)
        for role, key in columns.items():
            if key in attributes:
                value = attributes.pop(key)
                unseen.pop(role, None)
                rivals = match_columns([*map(str, attributes)], {role: ROLES.get(role, ())})
                for column in rivals.values():  # The user's key takes the place of a known one.
                    del attributes[list(attributes)[column.field_index]]
                attributes[_as_attribute(role, key) if role in ROLES else key] = value
        graph.edges.append(Edge(f"line {number}", *ends, attributes, directed=True))
        names |= dict.fromkeys(ends)
        require_size(len(names), len(graph.edges))
    for role, key in unseen.items():
        if (role, key) not in (("source", "1"), ("target", "2")):
            raise InputError(f"no link's dictionary has the key {shown(key)}, for the {role}.")
    graph.nodes = [(name, {}) for name in names]
    return graph


def _dictionary_row(line: str) -> tuple[tuple[str, str], dict[str, object]]:
    """The two nodes and the attributes of a line that ends in a dictionary."""
    if (match := _WITH_DICTIONARY.fullmatch(line)) is None:
        raise InputError(f"{shown(line)} has no dictionary at its end, as the first link has.")
    start, dictionary = match.groups()
    delimiter = start[-1:]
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
        attributes = ast.literal_eval(re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", dictionary))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        attributes = None
    if not isinstance(attributes, dict):
        raise InputError(f"{shown(dictionary)} is not a dictionary of plain values.")
    source, target = ends
    return (source, target), attributes
