"""Parsing the times in logs: Unix times, ISO 8601, or Apache's format."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from cacheenv.support.checks import InputError, shown

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_APACHE = re.compile(
    r"\[?(?P<day>\d\d?)/(?P<month>[A-Za-z]{3})/(?P<year>\d{4})"
    r"[: ](?P<clock>\d\d:\d\d:\d\d(?:\.\d+)?) ?(?P<zone>[+-]\d{4})?\]?"
)
_UNIX = re.compile(r"\d{1,19}(?:[.,]\d+)?")
_TIME_OF_DAY = re.compile(r"(?P<hhmmss>\d{1,6})|\d\d:\d\d.*")
# By the ticks in a second, the range of the Unix times that are taken to have that unit.
_UNIX_RANGES = {1: (0, 1e10), 1e3: (1e11, 5e12), 1e6: (1e14, 5e15), 1e9: (1e17, 5e18)}
EARLIEST_S = 7.5e8  # In 1993. No log is older, so a smaller time does not count from 1970.
_LEAST_S = -2.1e9  # Just after 1900.
_MOST_S = 3.25e10  # Just before 3000.


def from_numbers(ticks: np.ndarray, ticks_per_second: int | None) -> np.ndarray:
    """Numeric times in seconds, with NaN for one that is out of range.

    Args:
        ticks: The times, as the log has them.
        ticks_per_second: Their unit. If it is None, each one's magnitude tells whether it is in
            seconds, milliseconds, microseconds or nanoseconds.
    """
    seconds = np.full(len(ticks), np.nan)
    ranges = _UNIX_RANGES
    if ticks_per_second:
        ranges = {ticks_per_second: (0, _MOST_S * ticks_per_second)}
    for unit, (least, most) in ranges.items():
        np.divide(ticks, unit, out=seconds, where=(least <= ticks) & (ticks < most))
        if not np.isnan(seconds).any():
            break
    return seconds


def within_years(seconds: np.ndarray) -> bool:
    """Whether all these Unix times lie in the years that `unix_time` accepts in a date."""
    return bool(((seconds > _LEAST_S) & (seconds < _MOST_S)).all())


def is_number(text: str) -> bool:
    """Whether a time is a count of some unit, and not a date."""
    return bool(_UNIX.fullmatch(text.strip()))


def with_date(date: str, time: str) -> str:
    """A date and a time of day as one text. A time that has its own date is left as it is."""
    time = time.strip()
    if match := _TIME_OF_DAY.fullmatch(time):
        return f"{date.strip()}T{time.zfill(len('hhmmss')) if match['hhmmss'] else time}"
    return time


@lru_cache(maxsize=1 << 16)
def unix_time(text: str, ticks_per_second: int | None = None) -> float:
    """The Unix time, in seconds, that a cell states.

    Args:
        text: A number, or a date and time. One without a zone is in UTC.
        ticks_per_second: The unit of a number, as for `from_numbers`.
    """
    text = text.strip()
    if _UNIX.fullmatch(text):
        value = float(text.replace(",", "."))
        if not math.isnan(seconds := from_numbers(np.array([value]), ticks_per_second)[0]):
            return float(seconds)
        if not ticks_per_second:
            raise InputError(f"the time {shown(text)} has no plain unit. Give it with --time-unit.")
    iso = text.removesuffix(" UTC")
    if (match := _APACHE.fullmatch(text)) and match["month"].lower() in _MONTHS:
        month = _MONTHS.index(match["month"].lower()) + 1
        iso = f"{match['year']}-{month:02}-{match['day']:0>2}T{match['clock']}{match['zone'] or ''}"
    elif re.match(r"\d{4}/\d\d/\d\d", text):
        iso = text.replace("/", "-")
    try:
        moment = datetime.fromisoformat(re.sub(r" (?=[+-]\d\d)", "", iso))
        if 1900 < moment.year < 3000:
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        pass
    cause = "is not a Unix, ISO or Apache time"
    if re.match(r"\d\d?[/.-]\d\d?[/.-]\d\d", text):
        cause = "may have its day or its month first"
    raise InputError(f"the time {shown(text)} {cause}. Write it like 2026-01-31T14:00:00Z.")
