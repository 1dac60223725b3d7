"""Demand files: tables or logs, in any of the formats, read together as one."""

import os
import time
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext

from cacheenv.files.opening import parts
from cacheenv.files.patterns import demand_files, demand_name
from cacheenv.readers.demand.counting import Counter
from cacheenv.readers.demand.requests import Sieve
from cacheenv.readers.demand.sources import Source, sources
from cacheenv.readers.demand.table import Tables
from cacheenv.readers.demand.tally import Reading, Tally
from cacheenv.readers.demand.times import EARLIEST_S, is_number, unix_time
from cacheenv.support.checks import InputError, located, shown
from cacheenv.support.terminal import progress

_MUCH_LEFT_OUT = 0.05  # Of the bytes.


def read_demand(demand: str | Sequence[str], reading: Reading) -> Tally:
    """What the files ask for together."""
    files, reader, read = demand_files(demand), _Reader(reading), 0
    total = sum(os.path.getsize(file) for file in files if os.path.isfile(file))  # noqa: PTH113, PTH202
    with progress("Reading (MB)", total // 10**6, usually_quick=not total) as advance:

        def on_read(count: int) -> None:
            nonlocal read
            advance((read + count) // 10**6 - read // 10**6)
            read += count

        for file in files:
            with located(file), closing(parts(file, on_read)) as found:
                for part in found:
                    name = f"{file}: {part.name}" if part.name else file
                    with located(part.name) if part.name else nullcontext():
                        for source in sources(part, name, reading):
                            for warning in reader.add(source):
                                warnings.warn(f"{name}: {warning}", stacklevel=2)
    with located(demand_name(demand)):
        tally = reader.tally()
    for warning in tally.warnings:
        warnings.warn(f"{demand_name(demand)}: {warning}", stacklevel=2)
    return tally


class _Reader:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._tables, self._counter = reading, Tables(reading), Counter(reading)
        self._kind: tuple[bool, bool] | None = None
        self._notes: dict[str, None] = {}
        self._sieves: list[Sieve] = []
        self._files = 0

    def add(self, source: Source) -> list[str]:
        """Read one file. Returns what to warn of."""
        kind = source.is_table, "router" in source.columns
        if self._kind not in (None, kind):
            raise InputError(
                "it does not go with the files before it. All must be tables, or all logs that "
                "name their routers, or all logs that do not."
            )
        self._kind, self._files = kind, self._files + 1
        self._notes[source.note] = None
        if source.is_table:
            self._tables.add(*source.table())
            return source.warnings
        found, layout = source.columns, source.format
        per_second = self._reading.per_second or _unit_in_name(source)
        self._sieves.append(sieve := Sieve(found, layout.delimiter, per_second, layout.skip))
        before = 0
        for block in source.blocks():
            if requests := sieve.sift(block):
                self._counter.add(requests, before)
            before += len(next(iter(block.columns.values()), ()))
        sieve.finish()
        for role in ("method", "status"):
            if role not in found:
                self._notes[f"There is no {role} column, so no line is left out by it."] = None
        if not found.keys() & {"client", "router"}:
            self._notes[
                "There are no clients, so the requests are spread evenly over the routers."
            ] = None
        if sieve.unreadable:
            source.warnings.append(
                f"unreadable lines skipped: {sieve.unreadable:,}. The first is {sieve.first_fault}"
            )
        return source.warnings + ([] if per_second else _doubts_of_times(source))

    def tally(self) -> Tally:
        """All the files' requests."""
        if self._kind is None:
            raise InputError("the file is empty.")
        tally = self._tables.tally() if self._kind[0] else self._of_logs(self._kind[1])
        tally.notes[:0] = [
            *self._notes,
            *[f"Read {self._files:,} files as one."] * (self._files > 1),
        ]
        return tally

    def _of_logs(self, names_routers: bool) -> Tally:
        counter, records = self._counter, sum(sieve.records for sieve in self._sieves)
        if not counter.requests:
            if counter.unsampled:
                raise InputError("the sample has none of its contents. Raise sample.")
            raise InputError(
                f"none of its {records:,} records is a GET with status 200 or 206 and a body."
            )
        tally, ranges = counter.tally(names_routers), counter.ranges
        tally.notes.append(
            f"Read {records:,} records. {counter.requests:,} are requests (GET, status 200 or 206, "
            f"with a body), for {len(tally.contents):,} contents."
        )
        if ranges.responses:
            tally.notes.append(
                f"Of those, {ranges.requests:,} are made of {ranges.responses:,} partial responses."
            )
        if len(sites := counter.catalogue.sites) > 1:
            tally.notes.append(
                f"Names begin with their site, of which there are {len(sites):,}, such as "
                f"{shown(sites[0])}."
            )
        advice = "If a column tells the clients apart, name it, as in --columns client=HEADER."
        if counter.merged_by_router:
            tally.warnings.append(
                "it has partial responses (status 206) without a client, so all of a router's for "
                "one content in one epoch count as one request, and their sizes add up. Responses "
                f"merged into an earlier one: {counter.merged_by_router:,}. Requests may be too "
                f"few, and sizes too large. {advice}"
            )
        if counter.unmerged:
            tally.warnings.append(
                "it has partial responses (status 206) without a client, so each counts as a "
                f"request of its own: {counter.unmerged:,} in all. Requests may be too many, and "
                f"sizes too small. {advice}"
            )
        if ranges.reopened:
            tally.warnings.append(
                "it has very many partial responses and is far out of order in time, so some "
                "requests may be counted twice. Sort it by time, or use sample."
            )
        other, everything = (
            sum(getattr(s, key) for s in self._sieves) for key in ("other_bytes", "all_bytes")
        )
        if other > _MUCH_LEFT_OUT * everything:
            tally.warnings.append(
                f"the lines that were left out carry {other / everything:.0%} of the bytes. Only a "
                "GET with status 200 or 206 is a request."
            )
        return tally


def _unit_in_name(source: Source) -> int | None:
    """nginx's ``msec`` holds seconds, to the millisecond."""
    column = source.columns["time"]
    name = source.format.fields[column.place].lower().rpartition(".")[2]
    return None if name == "msec" else column.unit


def _doubts_of_times(source: Source) -> list[str]:
    """A warning if numeric times are no dates of a log, so that their unit is only a guess."""
    place = source.columns["time"].place
    texts = {
        row[place].strip() for row in source.rows if place < len(row) and is_number(row[place])
    }
    if source.format.in_seconds or "date" in source.columns or not texts:
        return []
    try:
        seconds = [unix_time(text) for text in texts]
    except InputError:
        seconds = [0]
    are_round = len(texts) > 9 and all(each % 1000 == 0 for each in seconds)
    if min(seconds) >= EARLIEST_S and max(seconds) < time.time() + 3e8 and not are_round:
        return []
    return [
        "its times do not look like Unix times, and are read as seconds from 1970. They may be "
        "milliseconds: --time-unit ms, us, ns or s settles that. If they are dates, write them "
        "like 2026-01-31."
    ]
