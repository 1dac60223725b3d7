"""The solution file. Reading checks its form; `verify` checks what it says."""

from typing import Any

from cacheenv.files import documents
from cacheenv.files.atomic import StrPath, write_text
from cacheenv.files.documents import array, entries, mapping, name, record
from cacheenv.files.text import read_text
from cacheenv.model.solution import (
    FORMAT,
    RATIOS,
    SINCE_VERSION_2,
    STATUSES,
    VERSION,
    Flow,
    Solution,
)
from cacheenv.support import limits
from cacheenv.support.checks import located, number, one_of, shown, whole

_FIGURES = ("energy_j", "caching_j", "transmission_j", "gain", "hit_ratio", "flow_hit_ratio")
_KEYS = ("format", "version", "agent", *_FIGURES, "status", "bound_j", "placement", "flows")


def load_solution(path: StrPath) -> Solution:
    """Read a solution from a JSON file, in the format of docs/formats.md.

    Args:
        path: The file, which may be compressed.

    Returns:
        The solution as the file states it. `verify` checks whether it is right.

    Raises:
        InputError: If the file is missing or malformed. The message names the place.
    """
    with located(path):
        return solution_from_dict(documents.parse(read_text(path)))


def save_solution(solution: Solution, path: StrPath) -> None:
    """Write a solution as a JSON file, in the format of docs/formats.md.

    Args:
        solution: The solution to write.
        path: The file, which is replaced atomically. Its folder must exist.
    """
    write_text(path, documents.dumps(solution.to_dict()))


def solution_from_dict(document: Any) -> Solution:
    """The solution that a file's JSON object describes."""
    documents.require_format(document, FORMAT, VERSION)
    added = SINCE_VERSION_2 if document["version"] > 1 else ()
    record(document, (*_KEYS, *added))
    flows = []
    for place, entry in entries(document, "flows"):
        with located(place):
            record(entry, Flow._fields)
            path = None if entry["path"] is None else _nodes(entry["path"], "path")
            count = whole(entry["count"], "count", most=limits.REQUESTS_PER_ROUTER)
            content = name(entry["content"], "content")
            router = name(entry["router"], "router")
            flows.append(Flow(content, router, path, count))
    figures: dict[str, Any] = {
        key: None
        if added and key in RATIOS and document[key] is None
        else number(document[key], key)
        for key in (*_FIGURES, *added)
    }
    return Solution(
        agent="" if document["agent"] == "" else name(document["agent"], "agent"),
        **figures,
        status=one_of(document["status"], STATUSES, "status"),
        bound_j=None if document["bound_j"] is None else number(document["bound_j"], "bound_j"),
        placement={
            content: _nodes(nodes, f"the placement of {shown(content)}")
            for content, nodes in mapping(document["placement"], "placement").items()
        },
        flows=tuple(flows),
    )


def _nodes(value: Any, what: str) -> tuple[str, ...]:
    return tuple(name(node, f"a node in {what}") for node in array(value, what))
