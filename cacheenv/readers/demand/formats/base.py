"""The base class of the log formats, which name their fields and parse lines into columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from cacheenv.readers.delimited import is_position

ONE_SIZE = "--size-mb can give every content one size instead."


class LineError(NamedTuple):
    """A line that cannot be read.

    Attributes:
        line_index: Which line of its block it is, counted from 0.
        reason: Why, for the user.
    """

    line_index: int
    reason: str


class Block(NamedTuple):
    """Consecutive records of a log, as columns.

    Attributes:
        columns: For each field that was asked for, by its index, an Arrow array of text or
            numbers with an entry per record.
        line_count: How many lines the block has, whether they are records or not.
        text: Those lines. It is empty for a binary trace.
        record_lines: ``(records,)``, the index of each record's line, or None if all are records.
        errors: The lines that are not records.
    """

    columns: dict[int, pa.Array]
    line_count: int
    text: str = ""
    record_lines: np.ndarray | None = None
    errors: Sequence[LineError] = ()

    @property
    def record_count(self) -> int:
        """How many records the block has."""
        return len(next(iter(self.columns.values()), ()))


class Format:
    """The format of one log. A subclass sets `name` and `fields`, and defines `detect` and `cells`.

    Attributes:
        name: What a note to the user calls it.
        fields: The names of a record's fields, by which the option ``columns`` can choose them.
        default_columns: The name of the field for each role, where the format defines it.
        advice: For some roles, the error message if no column gives that role a value.
        header_lines: How many lines come before the records.
        delimiter: What separates the fields. It also decides how to read a number such as 1.234.
        in_seconds: Whether its numeric times are known to be seconds, however small they are.
        threads: How many blocks are worth parsing at the same time.
    """

    name: str
    fields: Sequence[str]
    default_columns: Mapping[str, str] = {}
    advice: Mapping[str, str] = {}
    header_lines = 0
    delimiter = ","
    in_seconds = False
    threads = 1

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        """The format of a file, or None if the file is not of this class.

        Args:
            head: The file's first lines.
            columns: For some roles, the name or the position of the column that the user chose.
        """
        raise NotImplementedError

    def one_record_a_line(self, blocks: Iterable[str]) -> Iterable[str]:
        """Blocks of lines in which no record spans several, with every line's number kept."""
        return blocks

    def cells(self, line: str) -> Sequence[str]:
        """A line's fields, of which the last may be missing. `ValueError` if it is no record."""
        raise NotImplementedError

    def why_short(self, line: str) -> str:
        """The error message for a line that lacks a field which is needed."""
        return f"it has {len(self.cells(line))} cells, but the header has {len(self.fields)}."

    def parse_fast(self, data: bytes, wanted: Sequence[int]) -> list[pa.Array] | None:
        """An optional fast path for `parse`, for blocks in which every line is a regular record.

        Args:
            data: Whole lines, in UTF-8.
            wanted: The indices of the fields to return.

        Returns:
            The column of each wanted field, or None to have each line parsed by `cells`.
        """
        return None

    def parse(self, text: str, wanted: Sequence[int]) -> Iterator[Block]:
        """Parse lines into columns.

        Args:
            text: Whole lines, each with its line feed.
            wanted: The indices of the fields to return.

        Yields:
            Blocks that together cover all the lines, in order.
        """
        data = text.encode()
        line_count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        columns = self.parse_fast(data, wanted)
        if columns is not None and len(columns[0]) == line_count:
            yield Block(dict(zip(wanted, columns, strict=True)), line_count, text)
            return
        rows = []
        record_lines = []
        errors = []
        needed = max(wanted) + 1
        for line_index, line in enumerate(text[:-1].split("\n")):
            try:
                if len(row := self.cells(line)) < needed:
                    raise ValueError(self.why_short(line))
                rows.append(row)
                record_lines.append(line_index)
            except ValueError as error:
                errors.append(LineError(line_index, str(error)))
        arrays = {index: pa.array([row[index] for row in rows], pa.string()) for index in wanted}
        yield Block(arrays, line_count, text, np.array(record_lines, int), errors)


def counts_words(columns: Mapping[str, str]) -> bool:
    """Whether the user lays out a line by positions: those of the content and another role."""
    return is_position(columns.get("content", "")) and sum(map(is_position, columns.values())) > 1


def is_blank_or_comment(line: str) -> bool:
    """Whether a line of a log is a comment, or has nothing but delimiters and quotes."""
    return line.startswith("#") or not line.strip(' \t,;|"')
