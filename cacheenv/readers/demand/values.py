"""A column of cells as numbers: all at once where they are plain, and else value by value."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cacheenv.readers.demand.times import dated, from_numbers, unix_time, within_years
from cacheenv.readers.quantities import Numbers, float_text
from cacheenv.support.checks import InputError, shown

_GROUPED = re.compile(r"\s*[1-9]\d{0,2},\d{3}\s*")


class Read(NamedTuple):
    """A value for each cell, and where there is none, the number of its reason, or else -1."""

    values: np.ndarray
    faults: np.ndarray | None = None
    reasons: tuple[str, ...] = ()


def distinct(column: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different cells as text, and which of them each cell is."""
    encoded = column.dictionary_encode()
    texts = _as_text(encoded.dictionary).to_numpy(zero_copy_only=False).tolist()
    return texts, encoded.indices.to_numpy().astype(np.intp)


def by_value(column: pa.Array, read: Callable[[str], Any], kind: type) -> Read:
    """Read each different cell once. ``read`` raises `ValueError` for a bad one."""
    texts, which = distinct(column)
    values: np.ndarray = np.zeros(len(texts), kind)
    faults, reasons = np.full(len(texts), -1), list[str]()
    for number, text in enumerate(texts):
        try:
            values[number] = read(text)
        except (ValueError, OverflowError) as error:
            faults[number] = len(reasons)
            reasons.append(
                str(error) if isinstance(error, ValueError) else "its size is too large."
            )
    return Read(values[which], faults[which] if reasons else None, tuple(reasons))


def sizes(column: pa.Array, unit: int, numbers: Numbers) -> Read:
    """Bytes, and 0 for a response without a body."""

    def size(text: str) -> int:
        if (text := text.strip()) in ("", "-"):
            return 0
        if unit == 1 and not text[-1].isalpha():
            return int(text) if text.isdecimal() else numbers.count(text, "the size in bytes")
        return numbers.size(text, "size", unit)

    with suppress(pa.ArrowInvalid):
        if unit == 1 and (values := column.cast(pa.int64()).to_numpy()).min() >= 0:
            return Read(values)
    return by_value(column, size, np.int64)


def times(
    column: pa.Array, dates: pa.Array | None, per_second: int | None, numbers: Numbers
) -> Read:
    """Unix times."""

    def time(text: str) -> float:
        if numbers.delimiter != ";" and _GROUPED.fullmatch(text):
            raise InputError(f"the time {shown(text)} has two readings. Write it without a comma.")
        return unix_time(text, per_second)

    if dates is not None:
        joined = pc.binary_join_element_wise(dates.cast(pa.string()), _as_text(column), "\n")
        return by_value(
            joined, lambda text: unix_time(dated(*text.split("\n", 1)), per_second), float
        )
    with suppress(pa.ArrowInvalid):
        if _is_number(column[0].as_py()):
            seconds = from_numbers(column.cast(pa.float64(), safe=False).to_numpy(), per_second)
            if not np.isnan(seconds).any():
                return Read(seconds)
    for zone in ("UTC", None) if column.type == pa.string() else ():
        with suppress(pa.ArrowInvalid):
            column[:1].cast(kind := pa.timestamp("ns", zone))  # Failing on all would take long.
            micros = column.cast(kind).cast(pa.int64()).to_numpy() // 1000
            if within_years(seconds := micros / 1e6):
                return Read(seconds)
    return by_value(column, time, float)


def checksums(column: pa.Array) -> np.ndarray:
    """The CRC-32 of each cell's text, without the spaces around it."""
    texts = pc.utf8_trim_whitespace(column.cast(pa.string())).cast(pa.binary())
    return np.fromiter(map(zlib.crc32, texts.to_numpy(zero_copy_only=False)), np.int64, len(texts))


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """For each number one in [0, 1) that looks random, and is the same everywhere."""
    bits = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return ((bits ^ (bits >> np.uint64(29))) >> np.uint64(11)) * 2.0**-53


def _is_number(value: Any) -> bool:
    return not isinstance(value, str) or value.replace(".", "", 1).isdecimal()


def _as_text(column: pa.Array) -> pa.Array:
    """As text. Arrow itself would write a large number with an exponent."""
    if pa.types.is_floating(column.type):
        return pa.array([float_text(value) for value in column.to_pylist()], pa.string())
    return column.cast(pa.string())
