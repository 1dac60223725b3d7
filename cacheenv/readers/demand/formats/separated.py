"""Delimited text: with a header, or without one as research traces are."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import pyarrow as pa
from pyarrow import csv

from cacheenv.readers.delimited import (
    DELIMITERS,
    HEAD_LINES,
    OPEN_QUOTE,
    clean,
    find_header,
    is_position,
)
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

_NUMBER = re.compile(r"\d+(\.\d+)?")


class Separated(Format):
    """Cells between commas, semicolons, tabs, bars or spaces."""

    name, threads = "delimited text", 2

    def __init__(self, fields: Sequence[str], delimiter: str, skip: int) -> None:
        self.fields, self.delimiter, self.skip = fields, delimiter, skip
        self.in_seconds = "relative_unix" in fields  # As in Wikimedia's traces.

    @classmethod
    def of(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        header = find_header(head[:HEAD_LINES], ROLES, columns, ties=True)
        # A record may happen to have two cells that look like headers, but then also a number.
        if header and (len(header.columns) > 2 or not any(map(_NUMBER.fullmatch, header.names))):
            return cls(header.names, header.delimiter, header.line)
        for delimiter in (*DELIMITERS, SPACES):
            filled = [
                (number + line.count(INNER_BREAK), line)
                for number, line in enumerate(joined_lines(head, delimiter), 1)
                if line.strip() and line[0] != "#"
            ]
            rows = [[cell.strip() for cell in cells(line, delimiter)] for _, line in filled]
            width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
            if width < 3 or count <= len(rows) / 2:
                continue
            regular = [row for row in rows if len(row) == width]
            is_trace = sum(all(map(_NUMBER.fullmatch, row[0:3:2])) for row in regular) > count / 2
            if not (is_trace or columns):
                continue
            found = cls([str(place + 1) for place in range(width)], delimiter, 0)
            if not any(cell[:1].isdigit() for cell in regular[0]):
                found = cls([*map(clean, regular[0])], delimiter, filled[rows.index(regular[0])][0])
            elif is_trace and all(map(is_position, columns.values())):
                found.name, found.usual = "a trace", {"time": "1", "content": "2", "size": "3"}
            return found
        return None

    def one_record_a_line(self, blocks: Iterable[str]) -> Iterable[str]:
        return joined_blocks(blocks, self.delimiter, len(self.fields))

    def cells(self, line: str) -> Sequence[str]:
        row, width = cells(line, self.delimiter), len(self.fields)
        if len(row) > width and any(row[width:]):
            raise ValueError(f"it has {len(row)} cells, but the header has {width}.")
        if len(row) < width and has_open_quote(line, self.delimiter):
            row.pop()  # It has swallowed the cells after it. Those before it are sound.
        return row

    def why_short(self, line: str) -> str:
        return OPEN_QUOTE if has_open_quote(line, self.delimiter) else super().why_short(line)

    def at_once(self, data: bytes, places: Sequence[int]) -> list[pa.Array] | None:
        if INNER_BREAK.encode() in data:
            return None
        # Arrow keeps the quotes of a cell that begins with a space, and splits at one space only.
        if self.delimiter == SPACES:
            if any(odd in data for odd in (b"\t", b"  ", b" \n", b"\n ")) or data.startswith(b" "):
                return None
        elif b'"' in data and any(f'{mark} "'.encode() in data for mark in (self.delimiter, "\n")):
            return None
        names = [str(place) for place in range(len(self.fields))]
        try:
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=self.delimiter),
                csv.ConvertOptions(
                    include_columns=[names[place] for place in places],
                    column_types=dict.fromkeys(names, pa.string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [column.combine_chunks() for column in table.columns]
