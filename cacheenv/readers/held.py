"""Reading the copies that the caches hold now, from a table with a row for each copy."""

from collections.abc import Collection
from itertools import chain, islice

from cacheenv.files.atomic import StrPath
from cacheenv.files.opening import only_part
from cacheenv.files.text import lines_of, read_blocks
from cacheenv.readers.delimited import HEAD_LINES, find_header, rows, unescaped
from cacheenv.readers.quantities import NumberParser
from cacheenv.support.checks import InputError, located, one_of

_ROLES = {
    "node": ["node", "cache", "site"],
    "content": ["content", "url", "path", "file"],
    "action": ["action"],
    "epoch": ["epoch"],
}


def read_held(path: StrPath, nodes: Collection[str]) -> dict[str, list[str]]:
    """Read which copies are held.

    Args:
        path: A table with the columns node and content. If it has a column epoch, only the last
            epoch counts. If it has a column action, rows with ``drop`` do not count.
        nodes: The names of the network's nodes.

    Returns:
        By the name of each content, the names of the nodes that hold it.
    """
    by_epoch: dict[int, dict[str, list[str]]] = {}
    with located(path), only_part(path) as part:
        lines = lines_of(read_blocks(part, path))
        head = list(islice(lines, HEAD_LINES))
        header = find_header(head, _ROLES)
        if header is None or not {"node", "content"} <= header.columns.keys():
            raise InputError("it needs a header with the columns node and content.")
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
    return by_epoch[max(by_epoch)] if by_epoch else {}
