"""Reading the copies that the caches hold now, from a table with a row for each copy."""

from collections.abc import Collection
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from cacheenv.files.atomic import StrPath
from cacheenv.files.opening import only_part
from cacheenv.files.text import lines_of, read_blocks
from cacheenv.readers.delimited import HEAD_LINES, find_header, ranked_columns, rows, unescaped
from cacheenv.readers.quantities import NumberParser
from cacheenv.support.checks import InputError, located, one_of

_ROLES = {
    "node": ["node", "cache", "site"],
    "content": ["content", "url", "path", "file"],
    "action": ["action"],
    "epoch": ["epoch"],
}


class Held(NamedTuple):
    """What the caches hold, by each content's name.

    Attributes:
        placement: The names of the nodes that hold it.
        size_bytes: Its size, if the table gives one with a unit.
    """

    placement: dict[str, list[str]]
    size_bytes: dict[str, int]


def read_held(path: StrPath, nodes: Collection[str]) -> Held:
    """Read which copies are held.

    Args:
        path: A table with the columns node and content. If it has a column epoch, only the last
            epoch counts. If it has a column action, rows with ``drop`` do not count.
        nodes: The names of the network's nodes.
    """
    by_epoch: dict[int, dict[str, list[str]]] = {}
    sizes: dict[str, int] = {}
    with located(path), only_part(path) as part:
        lines = lines_of(read_blocks(part, path))
        head = list(islice(lines, HEAD_LINES))
        header = find_header(head, _ROLES)
        if header is None or not {"node", "content"} <= header.columns.keys():
            raise InputError("it needs a header with the columns node and content.")
        if found := ranked_columns(header.names, "size", ["size"]):
            header.columns["size"] = found[0].column
        numbers = NumberParser(delimiter=header.delimiter)
        for number, row in rows(chain(head[header.line :], lines), header):
            with located(f"row {number}"):
                node = unescaped(row["node"])
                content = unescaped(row["content"])
                if not content:
                    raise InputError("the content is empty.")
                held = by_epoch.setdefault(numbers.count(row.get("epoch", "0"), "epoch"), {})
                action = row.get("action", "keep").casefold()
                if one_of(action, ("fetch", "keep", "drop"), "action") != "drop":
                    held.setdefault(content, []).append(one_of(node, nodes, "node"))
            if found:
                with suppress(InputError):  # No plan needs it, and one says which sizes it lacks.
                    sizes[content] = numbers.size(row["size"], "size", found[0].column.unit)
    return Held(by_epoch[max(by_epoch)] if by_epoch else {}, sizes)
