"""Delimited text: with a header, or without one as research traces are."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Self

import pyarrow as pa
from pyarrow import csv

from cacheenv.readers.delimited import (
    DELIMITERS,
    HEAD_LINES,
    OPEN_QUOTE,
    find_header,
    is_position,
    normalized,
)
from cacheenv.readers.demand.formats import headerless
from cacheenv.readers.demand.formats.base import Format
from cacheenv.readers.demand.roles import ROLES
from cacheenv.readers.quoting import (
    INNER_BREAK,
    SPACES,
    cells,
    has_open_quote,
    joined_blocks,
    joined_lines,
)

_LEAST_WIDTHS = (3, 2)  # Two cells may be a mere comma in a line between spaces, so they come last.


class DelimitedText(Format):
    """Cells between commas, semicolons, tabs, bars or spaces. The arguments are as in `Format`."""

    name = "delimited text"
    threads = 2

    def __init__(self, fields: Sequence[str], delimiter: str, header_lines: int) -> None:
        self.fields = fields
        self.delimiter = delimiter
        self.header_lines = header_lines
        self.in_seconds = "relative_unix" in fields  # As in Wikimedia's traces.

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        header = find_header(head[:HEAD_LINES], ROLES, columns, allow_ties=True)
        # A record may happen to have two cells that look like headers, but then also a number.
        if header and (
            len(header.columns) > 2 or not any(map(headerless.NUMBER.fullmatch, header.names))
        ):
            return cls(header.names, header.delimiter, header.line)
        for least, delimiter in product(_LEAST_WIDTHS, (*DELIMITERS, SPACES)):
            if found := cls._without_known_header(head, columns, delimiter, least):
                return found
        return None

    @classmethod
    def _without_known_header(
        cls, head: Sequence[str], columns: Mapping[str, str], delimiter: str, least: int
    ) -> Self | None:
        """The format of a trace, or of a file whose columns the user gives.

        Most of its rows must have the same number of cells, and at least ``least``.
        """
        rows = {  # By the line on which each ends.
            number + line.count(INNER_BREAK): [cell.strip() for cell in cells(line, delimiter)]
            for number, line in enumerate(joined_lines(head, delimiter), 1)
            if line.strip() and not line.startswith("#")
        }
        if not rows:
            return None
        [(width, count)] = Counter(map(len, rows.values())).most_common(1)
        if width < least or count <= len(rows) / 2:
            return None
        regular = {number: row for number, row in rows.items() if len(row) == width}
        records = list(regular.values())
        is_trace = headerless.is_trace(records)
        if not (is_trace or columns):
            return None
        first_line, first_row = next(iter(regular.items()))
        if not any(cell[:1].isdigit() for cell in first_row):  # A header with unknown names.
            return cls([*map(normalized, first_row)], delimiter, first_line)
        found = cls([str(position) for position in range(1, width + 1)], delimiter, header_lines=0)
        if is_trace and headerless.is_twitters(records):
            found.name = "Twitter's cache trace"
            found.fields = [
                *headerless.TWITTER_FIELDS,
                *found.fields[len(headerless.TWITTER_FIELDS) :],
            ]
            found.default_columns = headerless.TWITTER_COLUMNS
            found.in_seconds = True
        elif is_trace and all(map(is_position, columns.values())):
            found.name = "a trace"
            found.advice = headerless.doubts(records)
            usual = list(headerless.TRACE_COLUMNS.items())[:width]
            found.default_columns = {role: at for role, at in usual if role not in found.advice}
        return found

    def one_record_a_line(self, blocks: Iterable[str]) -> Iterable[str]:
        return joined_blocks(blocks, self.delimiter, len(self.fields))

    def cells(self, line: str) -> Sequence[str]:
        row = cells(line, self.delimiter)
        width = len(self.fields)
        if len(row) > width and any(row[width:]):
            raise ValueError(f"it has {len(row)} cells, but the header has {width}.")
        if len(row) < width and has_open_quote(line, self.delimiter):
            row.pop()  # It has swallowed the cells after it. Those before it are sound.
        return row

    def why_short(self, line: str) -> str:
        return OPEN_QUOTE if has_open_quote(line, self.delimiter) else super().why_short(line)

    def parse_fast(self, data: bytes, wanted: Sequence[int]) -> list[pa.Array] | None:
        if self._arrow_would_misread(data):
            return None
        names = [str(index) for index in range(len(self.fields))]
        try:
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=self.delimiter),
                csv.ConvertOptions(
                    include_columns=[names[index] for index in wanted],
                    column_types=dict.fromkeys(names, pa.string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [column.combine_chunks() for column in table.columns]

    def _arrow_would_misread(self, data: bytes) -> bool:
        """Whether Arrow's CSV reader could give other cells for these lines than `cells` does."""
        if INNER_BREAK.encode() in data:
            return True
        if self.delimiter == SPACES:  # Arrow splits at every single space, and at no tab.
            irregular = (b"\t", b"  ", b" \n", b"\n ")
            return data.startswith(b" ") or any(spacing in data for spacing in irregular)
        # Arrow keeps the quotes of a cell that begins with a space.
        return b'"' in data and any(f'{mark} "'.encode() in data for mark in (self.delimiter, "\n"))
