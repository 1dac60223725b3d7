"""From a log's blocks of columns to its requests. It counts the lines that it leaves out."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cacheenv.readers.delimited import Column
from cacheenv.readers.demand import values
from cacheenv.readers.demand.formats.base import Block
from cacheenv.readers.quantities import Numbers
from cacheenv.readers.quoting import INNER_BREAK
from cacheenv.support import limits
from cacheenv.support.checks import InputError, shown

_WHOLE, _PARTIAL = 200, 206


class Requests(NamedTuple):
    """A block's responses to a GET that have a body.

    Attributes:
        rows: Which of the block's records they are.
        names, name: The block's different contents, and each one's among those.
        is_partial: Whether its status is 206.
        cells: The block's columns by role, for all its records.
        line_of: The line of one of those.
    """

    rows: np.ndarray
    time: np.ndarray
    names: list[str]
    name: np.ndarray
    size: np.ndarray
    bandwidth: np.ndarray | None
    is_partial: np.ndarray
    cells: Mapping[str, pa.Array]
    line_of: Callable[[int], int]


class Sieve:
    """Picks the requests out of one file, block by block.

    Attributes:
        records, unreadable: How many lines were each.
        all_bytes, other_bytes: Those of all records, and of those that are no request.
    """

    def __init__(
        self, columns: Mapping[str, Column], delimiter: str, per_second: int | None, lines: int
    ) -> None:
        self._columns, self._numbers = columns, Numbers(delimiter=delimiter)
        self._per_second, self._lines = per_second, lines
        self.records = self.unreadable = 0
        self.all_bytes = self.other_bytes = 0.0
        self.first_fault = ""

    def sift(self, block: Block) -> Requests | None:
        """The block's requests, if it has any."""
        cells = {role: block.columns[c.place] for role, c in self._columns.items() if block.columns}
        count, before = len(cells["content"]) if cells else 0, self._lines
        self._lines += block.line_count
        lines = np.arange(count) if block.lines is None else block.lines
        faults, requests = list(block.faults), None
        if count:
            requests = self._requests(cells, lambda row, why: faults.append((lines[row], why)))
            requests = requests._replace(line_of=lambda row: before + 1 + int(lines[row]))
        self.records += count - len(faults) + len(block.faults)
        self._note(sorted(faults), block.text, before)
        return requests if requests and len(requests.rows) else None

    def finish(self) -> None:
        """Refuse a file that is mostly unreadable."""
        if self.unreadable > self.records:
            raise InputError(
                f"most lines are unreadable ({self.unreadable:,} of "
                f"{self.unreadable + self.records:,}). The first is {self.first_fault}"
            )

    def _requests(self, cells: dict[str, pa.Array], fail: Callable[[int, str], None]) -> Requests:
        count, numbers, columns = len(cells["content"]), self._numbers, self._columns
        kept, is_partial = np.ones(count, bool), np.zeros(count, bool)

        def checked(read: values.Read) -> np.ndarray:
            """Only a line that is still in the running can be at fault."""
            if read.faults is not None:
                for row in np.flatnonzero(kept & (read.faults >= 0)).tolist():
                    kept[row] = False
                    fail(row, read.reasons[read.faults[row]])
            return read.values

        if "status" in cells:
            status = checked(values.by_value(cells["status"], self._status, np.int64))
            is_partial = status == _PARTIAL
            kept &= (status == _WHOLE) | is_partial
        texts, name = values.distinct(cells["content"])
        names = [_target(text) if " HTTP/" in text else text.strip() for text in texts]
        if "method" in cells and columns["method"].place == columns["content"].place:
            names = [_target(text) for text in texts]
            kept &= np.array([text.startswith("GET ") for text in texts])[name]
        elif "method" in cells:
            kept &= checked(values.by_value(cells["method"], _is_get, bool))
        else:  # The column may hold whole request lines.
            kept &= np.array([" HTTP/" not in t or t.lstrip().startswith("GET ") for t in texts])[
                name
            ]
        size = checked(values.sizes(cells["size"], columns["size"].unit or 1, numbers))
        sent = size.astype(float)
        self.all_bytes += sent.sum()
        kept &= size > 0
        bandwidth = None
        if "bandwidth" in cells:
            bandwidth = checked(values.by_value(cells["bandwidth"], self._bandwidth, np.int64))
        time = checked(values.times(cells["time"], cells.get("date"), self._per_second, numbers))
        is_odd = np.maximum(size, 0 if bandwidth is None else bandwidth) > limits.CONTENT_UNITS
        if not all(names):
            is_odd |= np.array([not each for each in names])[name]
        checked(values.Read(size, is_odd - 1, ("its content is empty, or its size too large.",)))
        self.all_bytes -= sent[is_odd].sum()
        self.other_bytes += sent[~(kept | is_odd)].sum()
        if "query" in cells:
            queries, query = values.distinct(cells["query"])
            pairs, name = np.unique(name * len(queries) + query, return_inverse=True)
            tails = ["" if each.strip() in ("", "-") else f"?{each.strip()}" for each in queries]
            both = zip(*(part.tolist() for part in np.divmod(pairs, len(queries))), strict=True)
            names = [names[first] + tails[second] for first, second in both]
        rows = np.flatnonzero(kept)
        bandwidth = None if bandwidth is None else bandwidth[rows]
        return Requests(
            rows, time[rows], names, name[rows], size[rows], bandwidth, is_partial[rows], cells, int
        )

    def _status(self, text: str) -> int:
        return min(self._numbers.count(text, "status"), 1000)

    def _bandwidth(self, text: str) -> int:
        unit = self._columns["bandwidth"].unit
        return self._numbers.speed(text, "bandwidth", unit) if text.strip() else 0

    def _note(self, faults: list[tuple[int, str]], text: str, before: int) -> None:
        """Count the lines at fault, apart from comments and blank ones."""
        lines = text.split("\n") if faults else []
        for number, reason in faults:
            line = lines[number].replace(INNER_BREAK, "\n") if text else "a record"
            if line.strip(' \t,;|"') and not line.startswith("#"):
                self.unreadable += 1
                place = f"line {before + number + 1}, {shown(line)}"
                self.first_fault = self.first_fault or f"{place}: {reason}"
        if self.unreadable > 100_000 + 10 * self.records:
            self.finish()


def _is_get(text: str) -> bool:
    verb = text.strip().partition(" ")[0].upper()  # The column may hold whole request lines.
    if not re.fullmatch("[A-Z_-]+", verb):
        raise InputError(f"{shown(text)} is not an HTTP method.")
    return verb == "GET"


def _target(request: str) -> str:
    """What a request line such as ``GET /a HTTP/1.1`` asks for."""
    rest = request.strip().partition(" ")[2]
    return (rest.rpartition(" HTTP/")[0] or rest).strip()
