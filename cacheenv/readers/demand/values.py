"""Parsing a log's column of cells: vectorised by Arrow where it can be, and else value by value."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cacheenv.readers.demand.times import from_numbers, unix_time, with_date, within_years
from cacheenv.readers.quantities import NumberParser, float_text
from cacheenv.support.checks import InputError, shown

MISSING = ("", "-")  # How logs write a field that has no value.
NO_ERROR = -1
UNKNOWN_SIZE = -1
_AMBIGUOUS_COMMA = re.compile(r"\s*[1-9]\d{0,2},\d{3}\s*")  # 7,200 may be 7.2 or 7200.
# Two of the multipliers of the SplitMix64 generator.
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_FLOAT_BITS = 53


class ParsedColumn(NamedTuple):
    """A column's values, and the errors among them.

    Attributes:
        values: ``(cells,)``, with 0 for a cell that cannot be read.
        reason_index: ``(cells,)``, an index into ``reasons`` for such a cell, and `NO_ERROR` for
            the others. None if all can be read.
        reasons: The error messages.
    """

    values: np.ndarray
    reason_index: np.ndarray | None = None
    reasons: tuple[str, ...] = ()


def distinct(column: pa.Array) -> tuple[list[str], np.ndarray]:
    """A column's dictionary encoding: its distinct cells as text, and each cell's index in them."""
    encoded = column.dictionary_encode()
    texts = _as_text(encoded.dictionary).to_numpy(zero_copy_only=False).tolist()
    return texts, encoded.indices.to_numpy().astype(np.intp)


def parse_each(column: pa.Array, parse: Callable[[str], Any], dtype: type) -> ParsedColumn:
    """Parse a column in Python, with one call for each distinct cell.

    Args:
        column: The cells.
        parse: Gives the value of a cell's text, or raises `ValueError`.
        dtype: The type of the array of values.
    """
    texts, text_index = distinct(column)
    values: np.ndarray = np.zeros(len(texts), dtype)
    reason_index = np.full(len(texts), NO_ERROR)
    reasons: list[str] = []
    for index, text in enumerate(texts):
        try:
            values[index] = parse(text)
        except (ValueError, OverflowError) as error:
            reason_index[index] = len(reasons)
            reasons.append(
                str(error) if isinstance(error, ValueError) else "its size is too large."
            )
    if not reasons:
        return ParsedColumn(values[text_index])
    return ParsedColumn(values[text_index], reason_index[text_index], tuple(reasons))


def sizes(column: pa.Array, unit: int, numbers: NumberParser) -> ParsedColumn:
    """A column's sizes in bytes, with 0 for a response without a body, or `UNKNOWN_SIZE`.

    Args:
        column: The cells.
        unit: The bytes that a number without a unit stands for.
        numbers: The parser for the file's numbers.
    """

    def size(text: str) -> int:
        if (text := text.strip()) in MISSING:
            return 0
        if text in ("-1", "-1.0"):
            return UNKNOWN_SIZE
        if unit == 1 and not text[-1].isalpha():
            return int(text) if text.isdecimal() else numbers.count(text, "the size in bytes")
        return numbers.size(text, "size", unit)

    with suppress(pa.ArrowInvalid):
        if unit == 1 and (values := column.cast(pa.int64()).to_numpy()).min() >= UNKNOWN_SIZE:
            return ParsedColumn(values)
    return parse_each(column, size, np.int64)


def times(
    column: pa.Array, dates: pa.Array | None, ticks_per_second: int | None, numbers: NumberParser
) -> ParsedColumn:
    """A column's times, as Unix times in seconds.

    Args:
        column: The cells.
        dates: Each one's date, if the log has those in a column of their own.
        ticks_per_second: The unit of numeric times, or None to tell it by their magnitude.
        numbers: The parser for the file's numbers, whose delimiter says what a comma means.
    """

    def time(text: str) -> float:
        if numbers.delimiter != ";" and _AMBIGUOUS_COMMA.fullmatch(text):
            raise InputError(f"the time {shown(text)} has two readings. Write it without a comma.")
        return unix_time(text, ticks_per_second)

    def date_and_time(text: str) -> float:
        return unix_time(with_date(*text.split("\n", 1)), ticks_per_second)

    if dates is not None:
        joined = pc.binary_join_element_wise(dates.cast(pa.string()), _as_text(column), "\n")
        return parse_each(joined, date_and_time, float)
    with suppress(pa.ArrowInvalid):  # All numbers?
        if _is_number(column[0].as_py()):
            ticks = column.cast(pa.float64(), safe=False).to_numpy()
            seconds = from_numbers(ticks, ticks_per_second)
            if not np.isnan(seconds).any():
                return ParsedColumn(seconds)
    for zone in ("UTC", None) if column.type == pa.string() else ():
        with suppress(pa.ArrowInvalid):  # All in ISO 8601, with a zone or all without?
            timestamp = pa.timestamp("ns", zone)
            column[:1].cast(timestamp)  # Failing on all would take long.
            micros = column.cast(timestamp).cast(pa.int64()).to_numpy() // 1000
            if within_years(seconds := micros / 1e6):
                return ParsedColumn(seconds)
    return parse_each(column, time, float)


def uniform_hash(integers: np.ndarray) -> np.ndarray:
    """A hash of each integer that is uniform in [0, 1), and the same on every machine."""
    bits = integers.astype(np.uint64) * _GOLDEN_GAMMA
    bits = (bits ^ (bits >> np.uint64(32))) * _MIXER
    bits ^= bits >> np.uint64(29)
    return (bits >> np.uint64(64 - _FLOAT_BITS)) * 2.0**-_FLOAT_BITS


def _is_number(value: Any) -> bool:
    return not isinstance(value, str) or value.replace(".", "", 1).isdecimal()


def _as_text(column: pa.Array) -> pa.Array:
    """A column's cells as text. Arrow's own cast would write some numbers with an exponent."""
    if pa.types.is_floating(column.type):
        return pa.array([float_text(value) for value in column.to_pylist()], pa.string())
    return column.cast(pa.string())
