"""An access log, streamed: Apache's or nginx's format, or delimited text with a header."""

import re
import zlib
from collections.abc import Callable, Iterable

import numpy as np

from cacheenv import limits
from cacheenv.checks import InputError, located, shown
from cacheenv.readers.delimited import Header, cells, clean
from cacheenv.readers.quantities import Numbers
from cacheenv.readers.tally import Places, Tally
from cacheenv.readers.times import unix_time

COMMON_FORMAT = re.compile(
    r"\s*+(?:\S++ )??(\S++) (?:\S++ \S++|- [^\[]{1,80}?) "  # Perhaps a host; the client; its user.
    r'\[([^\]]{20,40})\] "(.*?)" (\d{3}) (\d{1,15}|-)(?!\S)',
    re.ASCII,
)

_TIME_OF_DAY = re.compile(r"(\d{1,6})|\d\d:\d\d.*")

Request = tuple[float, str, str, int, int]
"""Its time, its content, its client or router, its bytes, and its bit/s or 0."""
Parser = Callable[[str], Request | None]
"""Gives None for a line that is no request, and raises `ValueError` for an unreadable one."""


def parse_common(line: str) -> Request | None:
    """A line of the common or the combined format."""
    match = COMMON_FORMAT.match(line)
    if match is None:
        raise InputError("it is not in the common or combined log format.")
    client, time, request, status, size = match.groups()
    if status != "200" or size == "-" or not request.startswith("GET "):
        return None
    return unix_time(time), _target(request), client, int(size), 0


def _target(request: str) -> str:
    return (request[4:].rpartition(" HTTP/")[0] or request[4:]).strip()


def delimited_parser(header: Header) -> Parser:
    """A parser for the lines under ``header``."""
    columns, delimiter, width = header.columns, header.delimiter, len(header.names)
    place = {role: column.place for role, column in columns.items()}
    time, content, size = place["time"], place["content"], place["size"]
    who = place["router" if "router" in place else "client"]
    method, status, date, bandwidth = map(place.get, ("method", "status", "date", "bandwidth"))
    numbers, unit = Numbers(delimiter=delimiter), columns["size"].unit or 1
    needed = max(place.values()) + 1

    def parse(line: str) -> Request | None:
        row = cells(line, delimiter)
        if len(row) < needed or (len(row) > width and any(row[width:])):
            raise InputError(f"it has {len(row)} cells, but the header has {width}.")
        name, amount = row[content].strip(), row[size].strip()
        if (
            status is not None
            and row[status] != "200"
            and numbers.count(row[status], "status") != 200
        ):
            return None
        if method is not None:
            if (verb := row[method].strip().upper()) != "GET":
                if not re.fullmatch("[A-Z-]+", verb):
                    raise InputError(f"{shown(row[method])} is not an HTTP method.")
                return None
        elif " HTTP/" in name:  # The column holds whole request lines.
            if not name.startswith("GET "):
                return None
            name = _target(name)
        if amount in ("", "-"):
            return None
        if unit == 1 and amount.isdecimal():
            size_bytes = int(amount)
        elif unit == 1 and not amount[-1].isalpha():
            size_bytes = numbers.count(amount, "the size in bytes")
        else:
            size_bytes = numbers.size(amount, "size", unit)
        speed = 0
        if bandwidth is not None and row[bandwidth].strip():
            speed = numbers.speed(row[bandwidth], "bandwidth", columns["bandwidth"].unit)
        moment = row[time].strip()
        if date is not None and (clock := _TIME_OF_DAY.fullmatch(moment)):
            moment = f"{row[date].strip()}T{clock[1].zfill(6) if clock[1] else moment}"
        return unix_time(moment), name, row[who].strip(), size_bytes, speed

    return parse


def read_log(
    lines: Iterable[str],
    first_line: int,
    parse: Parser,
    places: Places,
    named: bool,
    epoch_s: float,
) -> Tally:
    """Count a log's requests. Its routers are ``named``, or else come from a hash of the client."""
    counts: dict[tuple[int, int, int], int] = {}
    contents: dict[str, list[int]] = {}  # Each one's number, largest size and largest bandwidth.
    named_nodes: dict[str, int] = {}
    routers = places.routers
    records = unreadable = 0
    first_fault = ""
    for number, line in enumerate(lines, first_line):
        try:
            request = parse(line)
            if request and (not request[1] or max(request[3:]) > limits.CONTENT_UNITS):
                raise InputError("its content is empty, or its size too large.")
        except ValueError as error:
            if line.strip(' \t,;|"') and not line.startswith("#"):
                unreadable += 1
                first_fault = first_fault or f"line {number}, {shown(line)}: {error}"
                if unreadable > 100_000 + 10 * records:
                    break
            continue
        records += 1
        if request is None or not request[3]:
            continue
        time, name, who, size, speed = request
        entry = contents.get(name) or contents.setdefault(clean(name), [len(contents), 0, 0])
        if size > entry[1] or speed > entry[2]:
            entry[1:] = max(size, entry[1]), max(speed, entry[2])
        if not named:
            node = routers[zlib.crc32(who.encode()) % len(routers)]
        elif (node := named_nodes.get(who, -1)) < 0:
            with located(f"line {number}"):
                node = named_nodes[who] = places.position(who)
        key = int(time // epoch_s), entry[0], node
        counts[key] = counts.get(key, 0) + 1

    if unreadable > records:
        raise InputError(
            f"most lines are unreadable ({unreadable:,} of {unreadable + records:,}). The first "
            f"is {first_fault}"
        )
    if not counts:
        raise InputError(f"none of its {records:,} records is a GET with status 200 and a body.")
    tally = _in_order(contents, counts, named)
    tally.notes.append(
        f"Read {records:,} records. {int(tally.counts[:, 3].sum()):,} are requests (GET, status "
        f"200, with a body), for {len(contents):,} contents."
    )
    if tally.counts[:, 0].max() * epoch_s < 1e8:
        tally.warnings.append(
            "its times are small numbers, and are read as seconds from 1970. If they are dates, "
            "write them like 2026-01-31."
        )
    if unreadable:
        tally.warnings.append(
            f"unreadable lines skipped: {unreadable:,}. The first is {first_fault}"
        )
    return tally


def _in_order(
    contents: dict[str, list[int]], counts: dict[tuple[int, int, int], int], named: bool
) -> Tally:
    """List the contents by name, so that the order of the lines makes no difference."""
    names = sorted(contents)
    number, size, bandwidth = np.array([contents[name] for name in names], np.int64).T
    rows: np.ndarray = np.fromiter(
        ((*key, count) for key, count in counts.items()), np.dtype((np.int64, 4)), len(counts)
    )
    rows[:, 1] = np.argsort(number)[rows[:, 1]]
    return Tally(names, size, bandwidth, rows, True, named)
