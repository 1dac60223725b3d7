"""What a format is: it names its fields, and cuts a block of lines into columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa


class Block(NamedTuple):
    """Some records, as columns.

    Attributes:
        columns: An Arrow array of text or numbers for each field that was asked for, by its place.
        line_count, text: The lines that they came from.
        lines: Each record's among those, or None if every line is one.
        faults: The other lines, each with the reason why it is no record.
    """

    columns: dict[int, pa.Array]
    line_count: int
    text: str = ""
    lines: np.ndarray | None = None
    faults: Sequence[tuple[int, str]] = ()


class Format:
    """A kind of log.

    Attributes:
        name: As a note calls it.
        fields: What each record has, as ``columns`` can name it.
        usual: The field that fills each role, where the format says so.
        skip: How many lines come before the records.
        delimiter: What decides the reading of a number such as 1.234.
        in_seconds: Whether its times are known to be seconds, however small they are.
        threads: How many blocks are worth cutting at the same time.
    """

    name: str
    fields: Sequence[str]
    usual: Mapping[str, str] = {}
    skip, delimiter, in_seconds, threads = 0, ",", False, 1

    @classmethod
    def of(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        """The format of a file that begins with these lines, if it is of this kind."""
        raise NotImplementedError

    def one_record_a_line(self, blocks: Iterable[str]) -> Iterable[str]:
        """Blocks of lines in which no record spans several, with every line's number kept."""
        return blocks

    def cells(self, line: str) -> Sequence[str]:
        """A line's fields, or the first of them. Raises `ValueError` if it is no record."""
        raise NotImplementedError

    def why_short(self, line: str) -> str:
        """What to say of a line that lacks a field which is needed."""
        return f"it has {len(self.cells(line))} cells, but the header has {len(self.fields)}."

    def at_once(self, data: bytes, places: Sequence[int]) -> list[pa.Array] | None:
        """The columns of a block by a quicker way than `cells`, if it has only regular records."""
        return None

    def cut(self, text: str, places: Sequence[int]) -> Iterator[Block]:
        """A block of whole lines, as columns."""
        columns = self.at_once(data := text.encode(), places)
        count = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        if columns is not None and len(columns[0]) == count:
            yield Block(dict(zip(places, columns, strict=True)), int(count), text)
            return
        rows, lines, faults, needed = [], [], [], max(places) + 1
        for number, line in enumerate(text[:-1].split("\n")):
            try:
                if len(row := self.cells(line)) < needed:
                    raise ValueError(self.why_short(line))
                rows.append(row)
                lines.append(number)
            except ValueError as error:
                faults.append((number, str(error)))
        arrays = {place: pa.array([row[place] for row in rows], pa.string()) for place in places}
        yield Block(arrays, int(count), text, np.array(lines, int), faults)
