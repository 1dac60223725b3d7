"""Demand tables, which have a row with the number of requests for each content and router."""

from collections import Counter
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from cacheenv.readers.delimited import Header, rows
from cacheenv.readers.demand.catalogue import in_sample
from cacheenv.readers.demand.tally import ReadOptions, Tally
from cacheenv.readers.quantities import NumberParser
from cacheenv.support import limits
from cacheenv.support.checks import InputError, located, shown, whole

_NUMERIC_ROLES = ("size", "bandwidth", "requests")
_ONLY_EPOCH = 0


class _Content(NamedTuple):
    """A content of a table.

    Attributes:
        id: Its index, in the order of first mention.
        amounts: Its ``size`` in bytes and its ``bandwidth`` in bit/s, once a row has given them.
    """

    id: int
    amounts: dict[str, int]


class TableCounter:
    """Adds up the rows of demand tables. A content's size need be given only once."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._row_count = 0
        self._contents: dict[str, _Content] = {}
        self._counts: Counter[tuple[int, int]] = Counter()  # By content and node.

    def add(self, lines: Iterable[str], header: Header) -> None:
        """Add one table, given as the lines under its header."""
        numbered_rows = []
        for numbered_row in rows(lines, header):
            numbered_rows.append(numbered_row)
            self._row_count += 1
            limits.require(
                self._row_count, limits.TABLE_ROWS, "rows", "Keep the most requested contents"
            )
        samples = (row.get(role, "") for _, row in numbered_rows for role in _NUMERIC_ROLES)
        numbers = NumberParser(samples, header.delimiter)
        kept = in_sample([row["content"] for _, row in numbered_rows], self._options.sample)
        for number, row in compress(numbered_rows, kept):
            with located(f"row {number}"):
                self._add_row(row, numbers, header)

    def tally(self) -> Tally:
        """The requests of all the tables that were added."""
        for name, content in self._contents.items():
            if "size" not in content.amounts:
                raise InputError(f"no row gives the size of {shown(name)}.")
        if not (total := self._counts.total()):
            where = " in the sample" if self._options.sample < 1 else ""
            raise InputError(f"the table has no requests{where}.")
        amounts = [content.amounts for content in self._contents.values()]
        note = (
            f"Read {self._row_count:,} rows, with {total:,} requests for {len(amounts):,} contents."
        )
        return Tally(
            contents=list(self._contents),
            size_bytes=np.array([each["size"] for each in amounts]),
            bandwidth_bps=np.array([each.get("bandwidth", 0) for each in amounts]),
            counts=np.array([(_ONLY_EPOCH, *key, count) for key, count in self._counts.items()]),
            is_log=False,
            names_routers=True,
            notes=[note],
        )

    def _add_row(self, row: dict[str, str], numbers: NumberParser, header: Header) -> None:
        name = row["content"]
        if not name:
            raise InputError("the content is empty.")
        content = self._contents.setdefault(name, _Content(len(self._contents), {}))
        if self._options.size_bytes:
            content.amounts["size"] = self._options.size_bytes
        for role, parse in (("size", numbers.size), ("bandwidth", numbers.speed)):
            if row.get(role):
                amount = parse(row[role], role, header.columns[role].unit)
                if not 1 <= amount <= limits.CONTENT_UNITS:
                    raise InputError(
                        f"{role} {shown(row[role])} is {'too large' if amount else 'zero'}."
                    )
                if content.amounts.setdefault(role, amount) != amount:
                    raise InputError(f"{shown(name)} has another {role} in an earlier row.")
        key = (content.id, self._options.nodes.router_index(row["router"]))
        self._counts[key] += numbers.count(row["requests"], "requests")
        whole(self._counts[key], "requests", most=limits.REQUESTS_PER_ROUTER)
