"""Parsing counts, sizes, speeds and delays, with their units and any decimal mark."""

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
"""Bit/s per unit, by its name in lower case. For ``MB/s`` and the like, see `bits_per_unit`."""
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
"""Microseconds per unit, by its name in lower case."""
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
"""Ticks per second, by the name of a log's unit of time in lower case."""

_WITHOUT_GROUPING = str.maketrans("", "", " \u00a0\u202f'’")  # As in 1 000 and 1'000.
_QUANTITY = re.compile(
    r"(?P<digits>[+-]?[\d.,]{1,40}(?:[eE][+-]?\d{1,3})?)(?P<unit>[a-zA-Zµμ/]*)", re.ASCII
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be 1.234 or 1234.
_OTHER_MARK = {".": ",", ",": "."}
_LARGEST = 10**18


class NumberParser:
    """Parses the numbers of one file, whose decimal mark may be a point or a comma.

    ``1,234`` and ``1.234`` can each be read in two ways. If nothing in the file decides, only
    the readings usual with the delimiter pass: ``1.234`` as a count between semicolons, and
    otherwise ``1,234`` as a count and ``1.234`` as a size, speed or delay.

    Each method takes the ``text`` of a cell, and ``what`` an `InputError` is to call it.

    Args:
        samples: Numbers from the file. One such as ``0,5`` shows its decimal mark.
        delimiter: What separates the file's cells.
    """

    def __init__(self, samples: Iterable[str] = (), delimiter: str = ",") -> None:
        found = (_QUANTITY.fullmatch(sample.translate(_WITHOUT_GROUPING)) for sample in samples)
        marks = {_decimal_mark(match["digits"]) for match in found if match} - {None}
        self._file_mark = marks.pop() if len(marks) == 1 else None
        self.delimiter = delimiter

    def count(self, text: str, what: str) -> int:
        """A whole number, not below zero."""
        value, unit = self._value_and_unit(text, what, is_count=True)
        if unit or value != int(value):
            raise InputError(f"{what} must be a whole number, not {shown(text)}.")
        return int(value)

    def size(self, text: str, what: str, default_unit: int | None) -> int:
        """A size in bytes. ``default_unit`` is in bytes, or None if the text must have a unit."""
        value, unit = self._value_and_unit(text, what)
        factor = SIZE_UNITS.get(unit.lower()) if unit else default_unit
        return _scaled(value, factor, text, what, example="1.5 GB")

    def speed(self, text: str, what: str, default_unit: int | None) -> int:
        """A speed in bit/s. ``default_unit`` is in bit/s, or None if the text must have a unit."""
        value, unit = self._value_and_unit(text, what)
        factor = SPEED_UNITS.get(unit.lower()) if unit else default_unit
        return _scaled(value * bits_per_unit(unit), factor, text, what, example="10 Gbps")

    def delay(self, text: str, what: str, default_unit: int | None) -> int:
        """A delay in µs. ``default_unit`` is in µs, or None if the text must have a unit."""
        value, unit = self._value_and_unit(text, what)
        factor = DELAY_UNITS.get(unit.lower()) if unit else default_unit
        return _scaled(value, factor, text, what, example="2.5 ms")

    def _value_and_unit(self, text: str, what: str, is_count: bool = False) -> tuple[Decimal, str]:
        match = _QUANTITY.fullmatch(text.strip().translate(_WITHOUT_GROUPING))
        if not match:
            raise InputError(f"{what} must be a number, not {shown(text)}.")
        digits = match["digits"]
        mark = _decimal_mark(digits) or self._file_mark or self._customary_mark(digits, is_count)
        if mark is None:
            plain = digits.replace(",", "").replace(".", "")
            raise InputError(
                f"{what} {shown(text)} has two readings. Write {plain} for the thousands, "
                f"or {digits}0 for the fraction."
            )
        group = re.escape(_OTHER_MARK[mark])
        pattern = rf"[+-]?(?=\D?\d)(\d*|\d{{1,3}}({group}\d{{3}})+)({re.escape(mark)}\d*)?([eE].+)?"
        if not re.fullmatch(pattern, digits):
            raise InputError(f"{what} must be a number, not {shown(text)}.")
        value = Decimal(re.sub(group, "", digits).replace(",", "."))
        if value < 0:
            raise InputError(f"{what} must not be negative, but is {shown(text)}.")
        return value, match["unit"]

    def _customary_mark(self, digits: str, is_count: bool) -> str | None:
        """The decimal mark to assume where the file shows none, or None if that is unsafe."""
        if not _AMBIGUOUS.fullmatch(digits):
            return "."
        mark = "," if self.delimiter == ";" else "."
        is_safe = (mark not in digits) if is_count else (mark == "." and "." in digits)
        return mark if is_safe else None


def bits_per_unit(unit: str) -> int:
    """8 if a speed's unit counts bytes, as ``MB/s`` and ``MBps`` do, and otherwise 1."""
    return 8 if unit.endswith(("B/s", "Bps")) else 1


def float_text(value: float) -> str:
    """The shortest text that reads back as exactly this number, without an exponent."""
    text = repr(value)
    return f"{Decimal(text):f}" if "e" in text else text.removesuffix(".0")


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that a number shows its file to have, if it shows one."""
    marks = [letter for letter in digits if letter in ".,"]
    if not marks or _AMBIGUOUS.fullmatch(digits):
        return None
    last = marks[-1]
    return last if marks.count(last) == 1 else _OTHER_MARK[last]  # A repeated one groups digits.


def _scaled(value: Decimal, factor: int | None, text: str, what: str, example: str) -> int:
    """A value times its unit's factor, rounded. The other arguments are for error messages."""
    if factor is None:
        raise InputError(f"{what} {shown(text)} has no known unit. Write it like {example}.")
    if value * factor > _LARGEST:
        raise InputError(f"{what} {shown(text)} is too large.")
    return round(value * factor)
