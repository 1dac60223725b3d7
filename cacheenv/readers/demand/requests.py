"""Which of a log's records are requests: a GET with status 200 or 206, and a body."""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from cacheenv.readers.delimited import FileColumn
from cacheenv.readers.demand import values
from cacheenv.readers.demand.formats.base import Block, Format, LineError, is_blank_or_comment
from cacheenv.readers.demand.lookalikes import READS, first_word
from cacheenv.readers.quantities import NumberParser
from cacheenv.readers.quoting import INNER_BREAK
from cacheenv.support import limits
from cacheenv.support.checks import InputError, shown, whole

_OK = 200
_PARTIAL_CONTENT = 206
_ABOVE_ANY_STATUS = 1000
_NO_STATUS = ("-", "-1")  # As load balancers log a connection that closed without a response.
# Reading stops early once the unreadable lines exceed this many, and so many for each record.
_UNREADABLE_ALLOWANCE = 100_000
_UNREADABLE_PER_RECORD = 10


class Requests(NamedTuple):
    """The requests in one block of a log. Each partial response is still an entry of its own.

    Attributes:
        record_index: ``(requests,)``, which of the block's records each one is.
        time_s: ``(requests,)``, its Unix time.
        name_index: ``(requests,)``, its content, as an index into ``names``.
        size_bytes: ``(requests,)``, the size of its response, or 0 if that is unknown.
        is_unsized: ``(requests,)``, whether its content's size is unknown: -1 in the log.
        repeats: ``(requests,)``, how many requests it stands for. None if the log has no counts.
        bandwidth_bps: ``(requests,)``, its bandwidth or 0. None if the log has no such column.
        is_partial: ``(requests,)``, whether its status is 206.
        names: The names of the block's contents.
        cells: By role, the cells of all the block's records.
        line_numbers: ``(records,)``, the line of the file that each record is on, from 1.
    """

    record_index: np.ndarray
    time_s: np.ndarray
    name_index: np.ndarray
    size_bytes: np.ndarray
    is_unsized: np.ndarray
    repeats: np.ndarray | None
    bandwidth_bps: np.ndarray | None
    is_partial: np.ndarray
    names: list[str]
    cells: Mapping[str, pa.Array]
    line_numbers: np.ndarray

    def select(self, kept: np.ndarray) -> Self:
        """The requests that a mask or an array of indices selects."""
        return self._replace(
            record_index=self.record_index[kept],
            time_s=self.time_s[kept],
            name_index=self.name_index[kept],
            size_bytes=self.size_bytes[kept],
            is_unsized=self.is_unsized[kept],
            repeats=None if self.repeats is None else self.repeats[kept],
            bandwidth_bps=None if self.bandwidth_bps is None else self.bandwidth_bps[kept],
            is_partial=self.is_partial[kept],
        )


class RequestFilter:
    """Picks the requests out of one log, block by block, and counts what it leaves out.

    Args:
        columns: The column of each role.
        log_format: The log's format.
        ticks_per_second: The unit of numeric times, or None to tell it by their magnitude.
        line_word: What messages call a line.

    Attributes:
        records: How many records could be read, whether they are requests or not.
        unreadable: How many lines could not be read, apart from comments and blank ones.
        first_error: The first of those lines, with its number and the reason.
        all_bytes: The sum of the sizes of all records.
        left_out_bytes: The sum of the sizes of the records that are not requests.
    """

    def __init__(
        self,
        columns: Mapping[str, FileColumn],
        log_format: Format,
        ticks_per_second: int | None,
        line_word: str,
    ) -> None:
        self._line_word = line_word
        self._columns = columns
        self._numbers = NumberParser(delimiter=log_format.delimiter)
        self._ticks_per_second = ticks_per_second
        self._lines_seen = log_format.header_lines
        self.records = 0
        self.unreadable = 0
        self.first_error = ""
        self.all_bytes = 0.0
        self.left_out_bytes = 0.0

    def requests_in(self, block: Block) -> Requests | None:
        """The requests in the log's next block, or None if it has none."""
        first_line = self._lines_seen + 1
        self._lines_seen += block.line_count
        requests = None
        bad_values: list[LineError] = []
        if block.record_count:
            requests, bad_values = self._parse(block, first_line)
        self.records += block.record_count - len(bad_values)
        self._count_unreadable(sorted([*block.errors, *bad_values]), block.text, first_line)
        return requests if requests and len(requests.record_index) else None

    def require_mostly_readable(self) -> None:
        """Refuse the log if most of its lines so far are unreadable."""
        if self.unreadable > self.records:
            raise InputError(
                f"most lines are unreadable ({self.unreadable:,} of "
                f"{self.unreadable + self.records:,}). The first is {self.first_error}"
            )

    def _parse(self, block: Block, first_line: int) -> tuple[Requests, list[LineError]]:
        """A block's requests, and the lines of the records with a value that cannot be read."""
        columns = self._columns
        cells = {role: block.columns[column.field_index] for role, column in columns.items()}
        count = block.record_count
        lines = np.arange(count) if block.record_lines is None else block.record_lines
        kept = np.ones(count, bool)
        errors = []

        def reject(record: int, reason: str) -> None:
            kept[record] = False
            errors.append(LineError(lines[record], reason))

        def checked(parsed: values.ParsedColumn) -> np.ndarray:
            """A column's values. A bad one is an error only in a record that is still kept."""
            if parsed.reason_index is not None:
                is_bad = parsed.reason_index != values.NO_ERROR
                for record in np.flatnonzero(kept & is_bad).tolist():
                    reject(record, parsed.reasons[parsed.reason_index[record]])
            return parsed.values

        is_partial = np.zeros(count, bool)
        if "status" in cells:
            status = checked(values.parse_each(cells["status"], self._status, np.int64))
            is_partial = status == _PARTIAL_CONTENT
            kept &= (status == _OK) | is_partial

        texts, name_index = values.distinct(cells["content"])
        names = [_target(text) if " HTTP/" in text else text.strip() for text in texts]
        if "method" not in cells:  # The content's column may hold whole request lines.
            is_get = [" HTTP/" not in text or text.lstrip().startswith("GET ") for text in texts]
            kept &= np.array(is_get)[name_index]
        elif columns["method"].field_index == columns["content"].field_index:  # It surely does.
            names = [_target(text) for text in texts]
            kept &= np.array([text.startswith("GET ") for text in texts])[name_index]
        else:
            kept &= checked(values.parse_each(cells["method"], _is_get, bool))

        def sizes(role: str) -> np.ndarray:
            return checked(values.sizes(cells[role], columns[role].unit or 1, self._numbers))

        size = sizes("size") if "size" in cells else np.ones(count, np.int64)
        kept &= size != 0
        if (is_unsized := size == values.UNKNOWN_SIZE).any():
            sent = np.maximum(sizes("sent"), 0) if "sent" in cells else 0
            size = np.where(is_unsized, sent, size)
        repeats = None
        if "count" in cells:
            repeats = checked(values.parse_each(cells["count"], self._count, np.int64))
            kept &= repeats > 0
        bandwidth = None
        if "bandwidth" in cells:
            bandwidth = checked(values.parse_each(cells["bandwidth"], self._bandwidth, np.int64))
        time = checked(
            values.times(cells["time"], cells.get("date"), self._ticks_per_second, self._numbers)
        )

        is_invalid = np.maximum(size, 0 if bandwidth is None else bandwidth) > limits.CONTENT_UNITS
        if not all(names):
            is_invalid |= np.array([not name for name in names])[name_index]
        for record in np.flatnonzero(kept & is_invalid).tolist():
            reject(record, "its content is empty, or its size too large.")
        if "size" in cells:
            self.all_bytes += size.sum(where=~is_invalid, dtype=float)
            self.left_out_bytes += size.sum(where=~(kept | is_invalid), dtype=float)

        if "query" in cells:
            names, name_index = _with_queries(names, name_index, cells["query"])
        records = Requests(
            record_index=np.arange(count),
            time_s=time,
            name_index=name_index,
            size_bytes=size,
            is_unsized=is_unsized,
            repeats=repeats,
            bandwidth_bps=bandwidth,
            is_partial=is_partial,
            names=names,
            cells=cells,
            line_numbers=first_line + lines,
        )
        return records.select(np.flatnonzero(kept)), errors

    def _status(self, text: str) -> int:
        if text.strip() in _NO_STATUS:
            return 0
        return min(self._numbers.count(text, "status"), _ABOVE_ANY_STATUS)

    def _count(self, text: str) -> int:
        return whole(self._numbers.count(text, "count"), "count", most=limits.REQUESTS_PER_ROUTER)

    def _bandwidth(self, text: str) -> int:
        unit = self._columns["bandwidth"].unit
        return self._numbers.speed(text, "bandwidth", unit) if text.strip() else 0

    def _count_unreadable(self, errors: list[LineError], text: str, first_line: int) -> None:
        """Count a block's unreadable lines, apart from comments and blank ones."""
        lines = text.split("\n") if errors else []
        for line_index, reason in errors:
            line = lines[line_index].replace(INNER_BREAK, "\n") if text else "a record"
            if not is_blank_or_comment(line):
                self.unreadable += 1
                if not self.first_error:
                    self.first_error = (
                        f"{self._line_word} {first_line + line_index}, {shown(line)}: {reason}"
                    )
        if self.unreadable > _UNREADABLE_ALLOWANCE + _UNREADABLE_PER_RECORD * self.records:
            self.require_mostly_readable()


def _with_queries(
    names: list[str], name_index: np.ndarray, query_cells: pa.Array
) -> tuple[list[str], np.ndarray]:
    """The contents' names with their query strings appended, and each record's index in them."""
    queries, query_index = values.distinct(query_cells)
    queries = [query.strip().removeprefix("?") for query in queries]
    suffixes = ["" if query in values.MISSING else f"?{query}" for query in queries]
    if not any(suffixes):
        return names, name_index
    pairs, pair_index = np.unique(name_index * len(queries) + query_index, return_inverse=True)
    pair_names, pair_queries = np.divmod(pairs, len(queries))
    both = zip(pair_names.tolist(), pair_queries.tolist(), strict=True)
    joined = [names[name] + suffixes[query] * ("?" not in names[name]) for name, query in both]
    return joined, pair_index


def _is_get(text: str) -> bool:
    method = first_word(text)
    if not re.fullmatch("[A-Z_-]+", method):
        raise InputError(f"{shown(text)} is not an HTTP method.")
    return method in READS


def _target(request_line: str) -> str:
    """The target of an HTTP request line: ``/a`` of ``GET /a HTTP/1.1``."""
    rest = request_line.strip().partition(" ")[2]
    return (rest.rpartition(" HTTP/")[0] or rest).strip()
