"""What the columns of a trace without a header hold: Twitter's layout, or ``time id size``."""

import re
import time
from collections.abc import Sequence
from itertools import pairwise

from cacheenv.readers.demand.formats.base import ONE_SIZE
from cacheenv.readers.demand.lookalikes import are_methods
from cacheenv.readers.demand.times import EARLIEST_S

NUMBER = re.compile(r"\d+(\.\d+)?")
TRACE_COLUMNS = {"time": "1", "content": "2", "size": "3"}
TWITTER_FIELDS = ("time", "key", "key_size", "value_size", "client", "operation", "ttl")
TWITTER_COLUMNS = TRACE_COLUMNS | {"size": "4", "client": "5", "method": "6"}
_SMALL = 255  # No rating is larger, and no key of Memcached's is longer.
_IN_ORDER = 0.75  # The share of the steps from one time to the next that must go one way.

Rows = Sequence[Sequence[str]]


def is_trace(rows: Rows) -> bool:
    """Whether most of these rows have numbers where a trace has its time and its size."""
    return 2 * len(_records(rows)) > len(rows)


def is_twitters(rows: Rows) -> bool:
    """Whether a trace's rows are those of Twitter's cache traces."""
    at = TWITTER_FIELDS.index("operation")
    return len(rows[0]) >= len(TWITTER_FIELDS) and are_methods([row[at] for row in rows])


def doubts(rows: Rows) -> dict[str, str]:
    """For the time and the size, an error message if a trace's column may hold something else."""
    first, keys, *others = zip(*_records(rows), strict=True)
    times = _numbers(first)
    further = {position: _numbers(cells) for position, cells in enumerate(others, 3)}
    sizes = further.pop(3, [])
    is_steady = len(set(zip(keys, sizes, strict=False))) == len(set(keys))
    reasons = {}
    if not _are_unix_times(times):
        steps = [after > before for before, after in pairwise(times) if after != before]
        if max(sum(steps), len(steps) - sum(steps)) < _IN_ORDER * len(steps):
            reasons["time"] = "its numbers are in no order"
        for position, numbers in (further if is_steady else {3: sizes, **further}).items():
            if _are_unix_times(numbers):
                reasons["time"] = f"column {position} looks more like one"
    if sizes and 1 < max(sizes) <= _SMALL:
        has_rival = any(max(numbers, default=0) > max(sizes) for numbers in further.values())
        if has_rival or not is_steady or sizes == [*map(len, keys)]:
            reasons["size"] = "its numbers are as small as ratings, or the lengths of keys"
    elif not is_steady and _are_unix_times(sizes):
        reasons["size"] = "it looks like a time"
    return {
        role: f"it has no header, and column {TRACE_COLUMNS[role]} may not be the {role}: {why}. "
        f"Give the positions, from 1 to {len(rows[0])}, as in --columns time=N,content=N,size=N. "
        f"{ONE_SIZE}"
        for role, why in reasons.items()
    }


def _records(rows: Rows) -> Rows:
    return [row for row in rows if all(map(NUMBER.fullmatch, row[:3:2]))]


def _numbers(cells: Sequence[str]) -> list[float]:
    return [float(cell) for cell in cells if NUMBER.fullmatch(cell)]


def _are_unix_times(numbers: list[float]) -> bool:
    """Whether numbers could all be past Unix times, in seconds or a smaller unit."""
    return bool(numbers) and any(
        EARLIEST_S * unit <= min(numbers) and max(numbers) < 1.2 * time.time() * unit
        for unit in (1, 1e3, 1e6, 1e9)
    )
