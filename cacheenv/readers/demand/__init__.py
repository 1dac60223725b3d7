"""Demand files: tables or logs, in any of the formats, read together as one.

`wrappers` unwraps a file's lines, `demand_file` tells their format, and `roles` what the columns
hold. A table's rows then go to `table`. A log is parsed in blocks by one of the `formats`;
`requests` picks out the records that are requests, and `counting` counts them. Either way, the
result is a `Tally`.
"""

import os
import time
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext
from typing import NamedTuple

from cacheenv.files.opening import parts
from cacheenv.files.patterns import demand_files, demand_name
from cacheenv.readers.demand.counting import RequestCounter
from cacheenv.readers.demand.demand_file import DemandFile, open_demand_file
from cacheenv.readers.demand.formats.base import ONE_SIZE
from cacheenv.readers.demand.requests import RequestFilter
from cacheenv.readers.demand.table import TableCounter
from cacheenv.readers.demand.tally import ReadOptions, Tally
from cacheenv.readers.demand.times import EARLIEST_S, is_number, unix_time
from cacheenv.support.checks import MEGA, InputError, located, shown
from cacheenv.support.terminal import progress

_MUCH_LEFT_OUT = 0.05  # As a share of a log's bytes.
_NEARLY_ALL = 0.9  # As a share of the requests.
_ENOUGH_REQUESTS = 10  # With fewer, one router may well get all.
_NAME_THE_CLIENT = "If a column tells the clients apart, name it, as in --columns client=HEADER."
_FAR_FUTURE_S = 3e8  # About ten years from now.
_MANY_ROUND_TIMES = 10  # This many different times, all multiples of 1000 s, are no chance.


def read_demand(demand: str | Sequence[str], options: ReadOptions) -> Tally:
    """Read demand files as one, and warn of what is in doubt.

    Args:
        demand: Files, patterns, folders or pipes, or ``-`` for standard input.
        options: How to read them.

    Returns:
        The requests of all the files.
    """
    files = demand_files(demand)
    reader = _DemandReader(options)
    bytes_read = 0
    total = sum(os.path.getsize(file) for file in files if os.path.isfile(file))  # noqa: PTH113, PTH202
    with progress("Reading (MB)", total // MEGA, usually_quick=not total) as advance:

        def on_read(count: int) -> None:
            nonlocal bytes_read
            advance((bytes_read + count) // MEGA - bytes_read // MEGA)
            bytes_read += count

        for file in files:
            with located(file), closing(parts(file, on_read)) as found:
                for part in found:
                    name = f"{file}: {part.name}" if part.name else file
                    with located(part.name) if part.name else nullcontext():
                        opened = open_demand_file(part, name, options)
                        for warning in reader.add(opened) if opened else ():
                            warnings.warn(f"{name}: {warning}", stacklevel=2)
    with located(demand_name(demand)):
        tally = reader.tally()
    for warning in tally.warnings:
        warnings.warn(f"{demand_name(demand)}: {warning}", stacklevel=2)
    return tally


class _FileKind(NamedTuple):
    """What files must have in common to be read as one."""

    is_table: bool
    names_routers: bool


class _DemandReader:
    """Adds up the requests of one file after another, with notes for the user."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._tables = TableCounter(options)
        self._logs = RequestCounter(options)
        self._filters: list[RequestFilter] = []  # One for each log.
        self._kind: _FileKind | None = None
        self._notes: list[str] = []
        self._file_count = 0
        self._has_counts = False

    def add(self, file: DemandFile) -> list[str]:
        """Read one file, and return the warnings about it."""
        kind = _FileKind(file.is_table, "router" in file.columns)
        if self._kind not in (None, kind):
            raise InputError(
                "it does not go with the files before it. All must be tables, or all logs that "
                "name their routers, or all logs that do not."
            )
        self._kind = kind
        self._file_count += 1
        self._notes.append(file.note)
        if file.is_table:
            self._tables.add(*file.table())
            return file.warnings
        return file.warnings + self._add_log(file)

    def tally(self) -> Tally:
        """The requests of all the files that were added."""
        if self._kind is None:
            raise InputError("the file is empty.")
        if self._kind.is_table:
            tally = self._tables.tally()
        else:
            tally = self._log_tally(self._kind.names_routers)
        notes = list(dict.fromkeys(self._notes))
        if self._file_count > 1:
            notes.append(f"Read {self._file_count:,} files as one.")
        if size_bytes := self._options.size_bytes:
            tally.notes.append(f"Every content is given the size of {size_bytes / MEGA:g} MB.")
        tally.notes = notes + tally.notes
        return tally

    def _add_log(self, file: DemandFile) -> list[str]:
        """Count a log's requests, and return the warnings about its lines."""
        ticks_per_second = self._options.ticks_per_second or _time_unit_in_header(file)
        request_filter = RequestFilter(file.columns, file.format, ticks_per_second, file.line_word)
        self._filters.append(request_filter)
        self._has_counts |= "count" in file.columns
        records_before = 0
        for block in file.blocks():
            if requests := request_filter.requests_in(block):
                self._logs.add(requests, records_before)
            records_before += block.record_count
        request_filter.require_mostly_readable()
        for role in ("method", "status"):
            if role not in file.columns:
                self._notes.append(f"There is no {role} column, so no line is left out by it.")
        if not file.columns.keys() & {"client", "router"}:
            self._notes.append(
                "There are no clients, so the requests are spread evenly over the routers."
            )
        messages = []
        if request_filter.unreadable:
            messages.append(
                f"unreadable lines skipped: {request_filter.unreadable:,}. "
                f"The first is {request_filter.first_error}"
            )
        if not ticks_per_second and _time_unit_is_in_doubt(file):
            messages.append(
                "its times do not look like Unix times, and are read as seconds from 1970. They "
                "may be milliseconds: --time-unit ms, us, ns or s settles that. If they are dates, "
                "write them like 2026-01-31."
            )
        return messages

    def _log_tally(self, names_routers: bool) -> Tally:
        logs = self._logs
        records = sum(each.records for each in self._filters)
        if not logs.requests:
            if logs.outside_sample:
                raise InputError("the sample has none of its contents. Raise sample.")
            raise InputError(
                f"none of its {records:,} records is a GET with status 200 or 206 and a body."
            )
        tally = logs.tally(names_routers)
        count = logs.requests - logs.unsized
        requests = (
            f"They count {count:,} requests" if self._has_counts else f"{count:,} are requests"
        )
        tally.notes.append(
            f"Read {records:,} records. {requests} (GET, status 200 or 206, with a body), "
            f"for {len(tally.contents):,} contents."
        )
        if logs.ranges.responses:
            tally.notes.append(
                f"Of those, {logs.ranges.requests:,} are made of {logs.ranges.responses:,} "
                "partial responses."
            )
        if len(sites := logs.catalogue.sites) > 1:
            tally.notes.append(
                f"Names begin with their site, of which there are {len(sites):,}, such as "
                f"{shown(sites[0])}."
            )
        self._describe_clients(tally)
        if logs.logged_bytes and not self._options.size_bytes:
            change = logs.modelled_bytes / logs.logged_bytes - 1
            tally.notes.append(
                f"Taking each content's largest size {'lowers' if change < 0 else 'raises'} the "
                f"bytes by {abs(change):.1%}."
            )
        if logs.unsized:
            tally.warnings.append(
                f"requests left out, as their content's size is always -1: {logs.unsized:,}. "
                f"{ONE_SIZE}"
            )
        tally.warnings += _partial_response_warnings(logs)
        left_out_bytes = sum(each.left_out_bytes for each in self._filters)
        all_bytes = sum(each.all_bytes for each in self._filters)
        if left_out_bytes > _MUCH_LEFT_OUT * all_bytes:
            tally.warnings.append(
                f"the lines that were left out carry {left_out_bytes / all_bytes:.0%} of the "
                "bytes. Only a GET with status 200 or 206 is a request."
            )
        return tally

    def _describe_clients(self, tally: Tally) -> None:
        """Note how many clients there are, and warn if they fail to spread the requests."""
        nodes = self._options.nodes
        requests = self._logs.by_client
        if clients := self._logs.clients.count():
            tally.notes.append(f"Different clients: {clients:,}.")
        if len(nodes.routers) < 2 or requests.sum() < _ENOUGH_REQUESTS:
            return
        if (share := requests.max() / requests.sum()) >= _NEARLY_ALL:
            router = list(nodes.indices)[requests.argmax()]
            tally.warnings.append(
                f"router {shown(router)} gets {share:.0%} of the requests, which the clients were "
                f"to spread over {len(nodes.routers):,} routers. Different clients: {clients:,}. "
                f"Behind a proxy, a server must log X-Forwarded-For. {_NAME_THE_CLIENT}"
            )


def _partial_response_warnings(logs: RequestCounter) -> list[str]:
    """Warnings where partial responses could not be grouped into requests with certainty."""
    messages = []
    if logs.merged_by_router:
        messages.append(
            "it has partial responses (status 206) without a client, so all of a router's for "
            "one content in one epoch count as one request, and their sizes add up. Responses "
            f"merged into an earlier one: {logs.merged_by_router:,}. Requests may be too "
            f"few, and sizes too large. {_NAME_THE_CLIENT}"
        )
    if logs.unmerged:
        messages.append(
            "it has partial responses (status 206) without a client, so each counts as a "
            f"request of its own: {logs.unmerged:,} in all. Requests may be too many, and "
            f"sizes too small. {_NAME_THE_CLIENT}"
        )
    if logs.ranges.reopened:
        messages.append(
            "it has very many partial responses and is far out of order in time, so some "
            "requests may be counted twice. Sort it by time, or use sample."
        )
    return messages


def _time_unit_in_header(file: DemandFile) -> int | None:
    """The ticks per second that the name of the time column gives, as ``time_ms`` does."""
    column = file.columns["time"]
    name = file.format.fields[column.field_index].lower().rpartition(".")[2]
    return None if name == "msec" else column.unit  # nginx's msec holds seconds, with 3 decimals.


def _time_unit_is_in_doubt(file: DemandFile) -> bool:
    """Whether a log's first numeric times are implausible as Unix times."""
    index = file.columns["time"].field_index
    cells = (row[index] for row in file.first_rows if index < len(row))
    texts = {cell.strip() for cell in cells if is_number(cell)}
    if file.format.in_seconds or "date" in file.columns or not texts:
        return False
    try:
        seconds = [unix_time(text) for text in texts]
    except InputError:
        return True
    are_round = len(texts) >= _MANY_ROUND_TIMES and all(each % 1000 == 0 for each in seconds)
    return are_round or min(seconds) < EARLIEST_S or max(seconds) >= time.time() + _FAR_FUTURE_S
