"""Telling a method, a status or a query by a column's values, to warn if such a one is not used."""

import re
from collections.abc import Callable, Collection, Sequence
from http import HTTPMethod, HTTPStatus

from cacheenv.readers.delimited import folded
from cacheenv.readers.demand.values import MISSING
from cacheenv.support.checks import printable, shown

READS = {"GET", "GETS", "GAT", "GATS", "GET_LEASE", "READ", "R"}
"""The methods of HTTP, Memcached, CacheLib and disks that ask for a content."""
OPERATION_NAMES = ("op", "operation", "optype", "opname", "opcode", "command", "cmd")

_WRITES = "SET SET_LEASE ADD REPLACE CAS APPEND PREPEND INCR DECR TOUCH DEL WRITE W"
_METHODS = {*READS, *HTTPMethod, *_WRITES.split()}
_STATUSES = {str(status.value) for status in HTTPStatus}
_QUERY = re.compile(r"\??[\w.%\[\]-]+=[^\s=]\S*")
_QUERY_NAME = re.compile("query|args|param")
_OTHER_PAIRS = re.compile("cookie|trace|range|cache|control|forwarded")  # Also hold name=value.
_COUNT_NAMES = ("count", "requests", "numrequests", "ops", "repeats")
_MOST = 0.8  # The share of a column's values that must fit.
_EFFECTS = {
    "method": "writes may count as requests",
    "status": "errors may count as requests",
    "query": "different contents may count as one",
    "count": "each row counts as one request",
}


def first_word(text: str) -> str:
    """A cell's method in upper case. The cell may hold a whole request line."""
    return text.strip().partition(" ")[0].upper()


def are_methods(values: Sequence[str]) -> bool:
    """Whether most of a column's values are known methods or operations."""
    return _mostly(lambda value: first_word(value) in _METHODS, values)


def unused_column_warning(name: str, values: Sequence[str], lacking: Collection[str]) -> str:
    """A warning if a column looks like one of the roles that a log lacks, and otherwise ``""``.

    Args:
        name: The column's name.
        values: Its cells in the first rows.
        lacking: The roles that no column has.
    """
    values = [value for value in values if value not in MISSING]
    last = folded(name.rpartition(".")[2])
    is_like = {
        "method": lambda: are_methods(values),
        "status": lambda: "200" in values and _mostly(_STATUSES.__contains__, values),
        "query": lambda: (
            (_QUERY_NAME.search(last) and any(map(str.isalpha, "".join(values))))
            or (not _OTHER_PAIRS.search(last) and _mostly(_QUERY.fullmatch, values))
        ),
        "count": lambda: last in _COUNT_NAMES and _mostly(str.isdecimal, values),
    }
    for role, effect in _EFFECTS.items():
        if values and role in lacking and is_like[role]():
            return (
                f"column {shown(name)} looks like the {role} but is not used, so {effect}. To use "
                f"it, add --columns {role}={printable(name)}."
            )
    if "method" in lacking and last in OPERATION_NAMES and len(set(values)) > 1:
        return (
            f"column {shown(name)} has several operations with unknown codes, and all count as "
            "requests. Remove the rows that are not reads."
        )
    return ""


def _mostly(fits: Callable[[str], object], values: Sequence[str]) -> bool:
    fitting = set(filter(fits, set(values)))
    return bool(values) and sum(map(fitting.__contains__, values)) >= _MOST * len(values)
