"""A table of storage per node and capacity per link, which is laid over any map."""

from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from cacheenv.files.opening import only_part
from cacheenv.files.text import lines_of, read_blocks
from cacheenv.model.network import Network
from cacheenv.model.topology import Topology
from cacheenv.readers.delimited import HEAD_LINES, Header, find_header, rows, unescaped
from cacheenv.readers.networks.edge_list import EDGE_ROLES
from cacheenv.readers.networks.graphs import ROLES
from cacheenv.readers.quantities import NumberParser
from cacheenv.support.checks import MEGA, InputError, located, one_of, shown

_ROLES = {"node": ("node", "site", "name"), "storage": ROLES["storage"], **EDGE_ROLES}
_PLACES = {"storage": ("node",), "capacity": ("source", "target")}  # What each amount belongs to.
_DEFAULT_UNITS = {"storage": "MB", "capacity": "Mbps"}


class Capacities(NamedTuple):
    """What a table gives.

    Attributes:
        amounts: Bytes by a node's name, and bit/s by the names of a link's two ends.
        notes: Sentences for the user on what was read.
    """

    amounts: dict[frozenset[str], int]
    notes: list[str]

    def laid_over(self, network: Network) -> Network:
        """The network with these amounts in place of its own."""
        nodes = [frozenset([name]) for name in network.nodes]
        links = [nodes[first] | nodes[second] for first, second in network.links.tolist()]
        storage = list(map(self.amounts.get, nodes, network.storage_bytes.tolist()))
        capacity = list(map(self.amounts.get, links, network.capacity_bps.tolist()))
        return replace(network, storage_bytes=storage, capacity_bps=capacity)  # type: ignore[arg-type]


def read_capacities(path: str, topology: Topology) -> Capacities:
    """Read a table whose rows give a node's storage, a link's capacity, or both.

    Args:
        path: The file. It has the columns node and storage, or source, target and capacity, or all.
        topology: The map, whose nodes and links the rows must name.
    """
    names = dict.fromkeys(node.name for node in topology.nodes)
    nodes = [frozenset([name]) for name in names]
    known = {*nodes, *(nodes[link.first] | nodes[link.second] for link in topology.links)}
    amounts: dict[frozenset[str], int] = {}
    unitless = set()
    with located(path):
        header, found = _table(path)
        samples = (row.get(role, "") for _, row in found for role in _PLACES)
        numbers = NumberParser(samples, header.delimiter)
        for number, row in found:
            for role, places in _PLACES.items():
                if not any(map(row.get, (role, *places))):
                    continue
                with located(f"row {number}"):
                    ends = [one_of(unescaped(row[each]), names, "node") for each in places]
                    label = " and ".join(map(shown, ends))
                    key = frozenset(ends)
                    if key not in known or len(key) < len(ends):
                        raise InputError(f"the map has no link between {label}.")
                    if key in amounts:
                        raise InputError(f"the {role} of {label} is given twice.")
                    unit = header.columns[role].unit
                    parse = numbers.size if role == "storage" else numbers.speed
                    amounts[key] = parse(row[role], role, unit or MEGA)
                if unit is None and not row[role][-1].isalpha():
                    unitless.add(role)
        if not amounts:
            raise InputError("it has no rows.")
    links = sum(len(key) > 1 for key in amounts)
    notes = [f"{path} overrides {len(amounts) - links:,} of the nodes and {links:,} of the links."]
    notes += [f"A {role} without a unit is in {_DEFAULT_UNITS[role]}." for role in sorted(unitless)]
    if unused := header.unused():
        notes.append(f"Its columns that are not used: {', '.join(unused)}.")
    return Capacities(amounts, notes)


def _table(path: str) -> tuple[Header, list[tuple[int, dict[str, str]]]]:
    """The header and the numbered rows. Each kind of row must have all of its columns, or none."""
    with only_part(path) as part:
        lines = lines_of(read_blocks(part, path))
        head = list(islice(lines, HEAD_LINES))
        header = find_header(head, _ROLES)
        kinds = [{role, *places} for role, places in _PLACES.items()]
        if header is None or header.columns.keys() not in (*kinds, set(_ROLES)):
            raise InputError(
                "it needs a header with the columns node and storage_mb, or source, target and "
                "capacity_mbps, or all five."
            )
        return header, list(rows(chain(head[header.line :], lines), header))
