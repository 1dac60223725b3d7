"""Numbers, sizes and speeds as people write them."""

import re
from collections.abc import Iterable
from decimal import Decimal

from cacheenv.support.checks import InputError, shown

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "p": 10**15}
SIZE_UNITS = {
    **{
        prefix + name: factor
        for prefix, factor in _PREFIXES.items()
        for name in ("b", "byte", "bytes")
    },
    **{f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgtp", 1)},
}
"""Bytes per unit, by its name in lower case."""
SPEED_UNITS = {
    prefix + name: factor
    for prefix, factor in _PREFIXES.items()
    for name in ("bps", "b/s", "bit/s", "bits/s", "bit", "bits", "")
    if prefix + name
}
"""Bit/s per unit, likewise."""
DELAY_UNITS = {
    "us": 1,
    "µs": 1,
    "μs": 1,
    "usec": 1,
    "ms": 10**3,
    "msec": 10**3,
    "s": 10**6,
    "sec": 10**6,
}
"""Microseconds per unit, likewise."""
TIME_UNITS = {
    name: per_second
    for per_second, names in {
        1: "s sec secs seconds",
        10**3: "ms msec msecs millis milliseconds",
        10**6: "us µs μs usec usecs micros microseconds",
        10**9: "ns nsec nsecs nano nanos nanoseconds",
    }.items()
    for name in names.split()
}
"""How many of a unit make a second."""

_GROUPING = str.maketrans("", "", " \u00a0\u202f'’")
_QUANTITY = re.compile(r"([+-]?[\d.,]{1,40}(?:[eE][+-]?\d{1,3})?)([a-zA-Zµμ/]*)", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Numbers:
    """Reads the numbers of one file, whose decimal mark its plainer ``samples`` may show.

    ``1,234`` and ``1.234`` can each be read in two ways. If nothing in the file decides, only
    the readings usual with the ``delimiter`` pass: ``1.234`` as a count between semicolons, and
    otherwise ``1,234`` as a count and ``1.234`` as an amount.
    """

    def __init__(self, samples: Iterable[str] = (), delimiter: str = ",") -> None:
        found = (_QUANTITY.fullmatch(sample.translate(_GROUPING)) for sample in samples)
        marks = {_decimal_mark(match[1]) for match in found if match} - {None}
        self.mark = marks.pop() if len(marks) == 1 else None
        self.delimiter = delimiter

    def count(self, text: str, what: str) -> int:
        """A whole number, not below zero."""
        value, unit = self._split(text, what, is_count=True)
        if unit or value != int(value):
            raise InputError(f"{what} must be a whole number, not {shown(text)}.")
        return int(value)

    def size(self, text: str, what: str, unit: int | None) -> int:
        """Bytes. ``unit`` is the bytes in a bare number, or None if those are not allowed."""
        value, own = self._split(text, what)
        return _scaled(value, SIZE_UNITS.get(own.lower()) if own else unit, text, what, "1.5 GB")

    def speed(self, text: str, what: str, unit: int | None) -> int:
        """Bit/s, likewise. ``MB/s`` and ``MBps`` are bytes."""
        value, own = self._split(text, what)
        value *= 8 if own.endswith(("B/s", "Bps")) else 1
        return _scaled(value, SPEED_UNITS.get(own.lower()) if own else unit, text, what, "10 Gbps")

    def delay(self, text: str, what: str, unit: int | None) -> int:
        """Microseconds, likewise."""
        value, own = self._split(text, what)
        return _scaled(value, DELAY_UNITS.get(own.lower()) if own else unit, text, what, "2.5 ms")

    def _split(self, text: str, what: str, is_count: bool = False) -> tuple[Decimal, str]:
        match = _QUANTITY.fullmatch(text.strip().translate(_GROUPING))
        if not match:
            raise InputError(f"{what} must be a number, not {shown(text)}.")
        digits = match[1]
        mark = _decimal_mark(digits) or self.mark
        if mark is None and _TWO_READINGS.fullmatch(digits):
            # Go by the delimiter's custom for a whole count, or for a decimal point.
            mark = "," if self.delimiter == ";" else "."
            is_clear = (mark not in digits) if is_count else (mark == "." and "." in digits)
            mark = mark if is_clear else None
        if mark is None and _TWO_READINGS.fullmatch(digits):
            plain = digits.replace(",", "").replace(".", "")
            raise InputError(
                f"{what} {shown(text)} has two readings. Write {plain} for the thousands, "
                f"or {digits}0 for the fraction."
            )
        mark = mark or "."
        group = re.escape(",."[mark == ","])
        pattern = rf"[+-]?(?=\D?\d)(\d*|\d{{1,3}}({group}\d{{3}})+)({re.escape(mark)}\d*)?([eE].+)?"
        if not re.fullmatch(pattern, digits):
            raise InputError(f"{what} must be a number, not {shown(text)}.")
        value = Decimal(re.sub(group, "", digits).replace(",", "."))
        if value < 0:
            raise InputError(f"{what} must not be negative, but is {shown(text)}.")
        return value, match[2]


def float_text(value: float) -> str:
    """The shortest text that reads back as exactly this number, without an exponent."""
    text = repr(value)
    return f"{Decimal(text):f}" if "e" in text else text.removesuffix(".0")


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that a number shows its file to have, if it shows one."""
    marks = [letter for letter in digits if letter in ".,"]
    if not marks or _TWO_READINGS.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]


def _scaled(value: Decimal, factor: int | None, text: str, what: str, example: str) -> int:
    if factor is None:
        raise InputError(f"{what} {shown(text)} has no known unit. Write it like {example}.")
    if value * factor > 10**18:
        raise InputError(f"{what} {shown(text)} is too large.")
    return round(value * factor)
