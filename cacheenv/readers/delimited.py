"""Delimited text: finding the header, and which column holds what."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from cacheenv.readers.quantities import DELAY_UNITS, SIZE_UNITS, SPEED_UNITS, TIME_UNITS
from cacheenv.readers.quoting import INNER_BREAK, SPACES, cells, joined_lines, with_line_breaks
from cacheenv.support.checks import InputError, shown, suggestion

HEAD_LINES = 200  # How far down a header is looked for.
DELIMITERS = ",;\t|"
OPEN_QUOTE = 'a cell has a quote left open. Close it, or write a quote within quotes as "".'

Roles = Mapping[str, Sequence[str]]
"""For each thing that a column can hold, the headers that mean it, best first."""

_UNITS = {
    "size": SIZE_UNITS,
    "storage": SIZE_UNITS,
    "bandwidth": SPEED_UNITS,
    "capacity": SPEED_UNITS,
    "delay": DELAY_UNITS,
    "time": TIME_UNITS,
}


class Column(NamedTuple):
    """``unit`` is what a bare number stands for, where the header names a unit."""

    place: int
    unit: int | None


class Header(NamedTuple):
    """A header that ends on line ``line``, counted from 1, and its columns by role."""

    line: int
    delimiter: str
    names: list[str]
    columns: dict[str, Column]

    def unused(self) -> list[str]:
        """The names of the columns that have no role."""
        used = {column.place for column in self.columns.values()}
        return [name for place, name in enumerate(self.names) if name and place not in used]


def clean(name: object) -> str:
    """A name without stray spaces, and with accents in one form, so that two files agree."""
    text = str(name).strip()
    return (
        text
        if text.isascii()
        else unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    )


def ranked_columns(
    names: Sequence[str], role: str, known: Sequence[str]
) -> list[tuple[int, Column]]:
    """The columns whose header could mean a role, each after its rank among the ``known``."""
    parts = (_name_and_unit(name, _UNITS.get(role, {})) for name in names)
    return sorted(
        (
            (known.index(stem), Column(place, unit))
            for place, (stem, unit) in enumerate(parts)
            if stem in known and (unit or stem != "link")
        ),
        key=lambda each: each[0],
    )


def named_column(names: Sequence[str], role: str, wanted: str) -> Column | None:
    """The column that a user names, by its header or by its position from 1."""
    places = [p for p, name in enumerate(names) if name == wanted]
    places = places or [p for p, name in enumerate(names) if folded(name) == folded(wanted)]
    if is_position(wanted) and 0 < int(wanted) <= len(names) and not places:
        places = [int(wanted) - 1]
    if len(places) > 1:
        raise InputError(f"several columns are called {shown(wanted)}. Give the {role}'s position.")
    return (
        Column(places[0], _name_and_unit(names[places[0]], _UNITS.get(role, {}))[1])
        if places
        else None
    )


def is_position(wanted: str) -> bool:
    """Whether a column is given by its number."""
    return wanted.isascii() and wanted.isdecimal() and len(wanted) < 6


def missing_column(names: Sequence[str], wanted: str) -> str:
    """What to say where `named_column` finds none."""
    hint = (
        f"They count from 1 to {len(names)}." if is_position(wanted) else suggestion(wanted, names)
    )
    return f"there is no column {shown(wanted)}. {hint}"


def match_columns(
    names: Sequence[str], roles: Roles, mapping: Mapping[str, str] | None = None, ties: bool = False
) -> dict[str, Column]:
    """The column of each role that has one. ``mapping`` names some. ``ties`` allows a tie."""
    given = {role: named_column(names, role, wanted) for role, wanted in (mapping or {}).items()}
    columns = {role: column for role, column in given.items() if column}
    taken = {column.place for column in columns.values()}
    for role in (role for role in roles if role not in given):
        found = [
            each for each in ranked_columns(names, role, roles[role]) if each[1].place not in taken
        ]
        if len(found) > 1 and found[0][0] == found[1][0] and not ties:
            first, second = (shown(names[column.place]) for _, column in found[:2])
            raise InputError(f"both {first} and {second} could be the {role}. Rename one.")
        if found:
            columns[role] = found[0][1]
    return columns


def find_header(
    head: Sequence[str], roles: Roles, mapping: Mapping[str, str] | None = None, ties: bool = False
) -> Header | None:
    """The line, among the first, whose cells name the most roles, if that is two or more.

    Spaces count only where no other delimiter gives a header, and only at the top of the file.
    """
    named = {role: name for role, name in (mapping or {}).items() if not is_position(name)}
    trials = [
        (number, line, delimiter)
        for delimiter in DELIMITERS
        for number, line in enumerate(joined_lines(head, delimiter), 1)
        if delimiter in line
    ]
    trials.sort(key=lambda trial: trial[0])
    best = _best_header(trials, roles, named, ties)
    if best is None:
        lines = enumerate(joined_lines(head, SPACES), 1)
        filled = [(number, line, SPACES) for number, line in lines if line.strip()]
        comments = len([*takewhile(lambda trial: trial[1].startswith("#"), filled)])
        best = _best_header(filled[max(comments - 1, 0) : comments + 1], roles, named, ties)
    if best is None:
        return None
    columns = match_columns(best.names, roles, mapping, ties)
    for role, name in (mapping or {}).items():
        if role not in columns:
            raise InputError(f"line {best.line}: {missing_column(best.names, name)}")
    return best._replace(columns=columns)


def _best_header(
    trials: Iterable[tuple[int, str, str]], roles: Roles, mapping: Mapping[str, str], ties: bool
) -> Header | None:
    best = None
    for number, line, delimiter in trials:
        if len(line) > 20_000:
            continue
        names = [
            clean(name).replace("\n", " ")
            for name in cells(line.lstrip("#") if delimiter == SPACES else line, delimiter)
        ]
        try:
            columns = match_columns(names, roles, mapping, ties)
        except InputError as error:
            if best is None:
                raise InputError(f"line {number}: {error}") from None
            continue
        if len({column.place for column in columns.values()}) > (len(best.columns) if best else 1):
            best = Header(number + line.count(INNER_BREAK), delimiter, names, columns)
    return best


def rows(lines: Iterable[str], header: Header) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows with text in them that follow a header, by role, each after its line number."""
    lines = joined_lines(lines, header.delimiter, len(header.names))
    if is_spaced := header.delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=header.delimiter, skipinitialspace=True
    )
    number = header.line
    try:
        for row in reader:
            if any("\n" in cell for cell in row):
                raise InputError(f"row {number + 1}: {OPEN_QUOTE}")
            number += 1
            row = [clean(cell) for cell in with_line_breaks(row)]
            if (
                not any(row)
                or row == header.names
                or (row[0].startswith("#") and (is_spaced or not any(row[1:])))
            ):
                continue
            if any(row[len(header.names) :]):
                raise InputError(
                    f"row {number}: it has {len(row)} cells, but the header has "
                    f"{len(header.names)}. "
                    f"Put quotes around a cell that holds {shown(header.delimiter)}."
                )
            row += [""] * len(header.names)
            yield number, {role: row[column.place] for role, column in header.columns.items()}
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}. Is a quote left open?") from None


def unit_suffix(role: str, header: str) -> str:
    """The end of a header that names the unit of a role, if it has one."""
    unit = _name_and_unit(header, _UNITS[role])[1]
    ends = (header.strip(" )]")[-length:] for length in range(1, 8))
    return next(
        (end for end in ends if unit and _name_and_unit(f"x {end}", _UNITS[role]) == ("x", unit)),
        "",
    )


def folded(name: str) -> str:
    """A header without its case and its punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def _name_and_unit(name: str, units: Mapping[str, int]) -> tuple[str, int | None]:
    """``Size (GB)``, ``size_gb`` and ``SizeGB`` are each ``size`` and 10^9."""
    text = name.casefold().strip(" )]")
    for unit in sorted(filter(text.endswith, units), key=len, reverse=True):
        stem = text.removesuffix(unit)
        if stem != text and (len(unit) > 1 or not stem[-1:].isalnum()):
            in_bytes = units is SPEED_UNITS and name.strip(" )]").endswith(("B/s", "Bps"))
            return folded(stem).removesuffix("in") or unit, units[unit] * (8 if in_bytes else 1)
    return folded(name), None
