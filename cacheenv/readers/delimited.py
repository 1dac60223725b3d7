"""Delimited text such as CSV: finding the header, the role of each column, and the rows.

A column's role is what it holds for the reader, such as the content, the size or the time.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from cacheenv.readers.quantities import (
    DELAY_UNITS,
    SIZE_UNITS,
    SPEED_UNITS,
    TIME_UNITS,
    bits_per_unit,
)
from cacheenv.readers.quoting import INNER_BREAK, SPACES, cells, joined_lines, with_line_breaks
from cacheenv.support.checks import InputError, printable, shown, suggestion

HEAD_LINES = 200  # How far down a header is looked for.
DELIMITERS = ",;\t|"
OPEN_QUOTE = 'a cell has a quote left open. Close it, or write a quote within quotes as "".'

Roles = Mapping[str, Sequence[str]]
"""For each role, the column names that mean it, best first, in the form of `folded`."""

_UNITS = {
    "size": SIZE_UNITS,
    "storage": SIZE_UNITS,
    "bandwidth": SPEED_UNITS,
    "capacity": SPEED_UNITS,
    "delay": DELAY_UNITS,
    "time": TIME_UNITS,
}
_LONGEST_HEADER = 20_000  # In characters, as are the next two.
_LONGEST_POSITION = 5
_LONGEST_UNIT = 7
_ESCAPED = ("'=", "'+", "'-", "'@")  # How cacheenv writes names that look like formulas.


class FileColumn(NamedTuple):
    """A column of a file.

    Attributes:
        field_index: Which of a record's fields it is, counted from 0.
        unit: The factor of the unit that its name gives, as in `SIZE_UNITS` and the like, or None.
    """

    field_index: int
    unit: int | None


class Candidate(NamedTuple):
    """A column whose name could mean some role.

    Attributes:
        rank: How well the name fits. Lower is better.
        column: The column.
    """

    rank: int
    column: FileColumn


class Header(NamedTuple):
    """The header of a file of delimited text.

    Attributes:
        line: The line on which it ends, counted from 1, or 0 if the file has no header.
        delimiter: What separates the cells.
        names: The name of every column.
        columns: The column of each role that has one.
    """

    line: int
    delimiter: str
    names: list[str]
    columns: dict[str, FileColumn]

    def unused(self) -> list[str]:
        """The names of the columns that have no role."""
        used = field_indices(self.columns.values())
        return [name for index, name in enumerate(self.names) if name and index not in used]


class _HeaderLine(NamedTuple):
    """A line that might be the header: its number from 1, its text, and the delimiter to try."""

    number: int
    text: str
    delimiter: str


def field_indices(columns: Iterable[FileColumn]) -> set[int]:
    """The indices of the fields that these columns are."""
    return {column.field_index for column in columns}


def normalized(name: object) -> str:
    """A name without surrounding spaces, in Unicode's form NFC, so that two files agree on it."""
    text = str(name).strip()
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def unescaped(name: str) -> str:
    """A name from one of cacheenv's own tables, without the mark that says it is no formula."""
    return name.removeprefix("'") if name.startswith(_ESCAPED) else name


@lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """A column's name in lower case, without punctuation or spaces."""
    return re.sub(r"[\W_]", "", name.casefold())


def ranked_columns(names: Sequence[str], role: str, known: Sequence[str]) -> list[Candidate]:
    """The columns whose names could mean a role, best first.

    Args:
        names: The name of every column.
        role: The role, which decides what units a name may end in.
        known: The names that mean the role. A candidate's rank is its name's index in these.
    """
    found = []
    for index, name in enumerate(names):
        stem, unit = _stem_and_unit(name, role)
        if stem in known and (unit or stem != "link"):  # link_mbps is a capacity, but link is not.
            found.append(Candidate(known.index(stem), FileColumn(index, unit)))
    return sorted(found, key=lambda candidate: candidate.rank)


def named_column(names: Sequence[str], role: str, wanted: str) -> FileColumn | None:
    """The column that a user asks for, or None if there is no such column.

    Args:
        names: The name of every column.
        role: The role that the column is to fill.
        wanted: Its name, or its position counted from 1.
    """
    found = [index for index, name in enumerate(names) if name == wanted]
    found = found or [index for index, name in enumerate(names) if folded(name) == folded(wanted)]
    if not found and is_position(wanted) and 0 < int(wanted) <= len(names):
        found = [int(wanted) - 1]
    if not found:
        return None
    if len(found) > 1:
        raise InputError(f"several columns are called {shown(wanted)}. Give the {role}'s position.")
    _, unit = _stem_and_unit(names[found[0]], role)
    return FileColumn(found[0], unit)


def is_position(wanted: str) -> bool:
    """Whether a user gives a column by its position, and not by its name."""
    return wanted.isascii() and wanted.isdecimal() and len(wanted) <= _LONGEST_POSITION


def missing_column(names: Sequence[str], wanted: str) -> str:
    """The error message for a column that `named_column` does not find."""
    if is_position(wanted):
        return f"there is no column {shown(wanted)}. They count from 1 to {len(names)}."
    hint = suggestion(wanted, names)
    return (
        f"there is no column {shown(wanted)}. {hint if hint.startswith('Did') else listed(names)}"
    )


def listed(names: Sequence[str]) -> str:
    """A sentence that names every column."""
    return f"The columns are {printable(', '.join(filter(None, names)))}."


def match_columns(
    names: Sequence[str],
    roles: Roles,
    given: Mapping[str, str] | None = None,
    allow_ties: bool = False,
) -> dict[str, FileColumn]:
    """The column of each role that has one, going by the columns' names.

    Args:
        names: The name of every column.
        roles: The roles to fill.
        given: For some roles, the name or the position of the column that the user chose.
        allow_ties: Of two columns that fit a role equally well, take the first. Otherwise they
            are an `InputError`.
    """
    chosen = {role: named_column(names, role, wanted) for role, wanted in (given or {}).items()}
    columns = {role: column for role, column in chosen.items() if column}
    taken = field_indices(columns.values())
    for role, known in roles.items():
        if role in chosen:
            continue
        candidates = ranked_columns(names, role, known)
        found = [each for each in candidates if each.column.field_index not in taken]
        if len(found) > 1 and found[0].rank == found[1].rank and not allow_ties:
            first, second = (shown(names[each.column.field_index]) for each in found[:2])
            raise InputError(f"both {first} and {second} could be the {role}. Rename one.")
        if found:
            columns[role] = found[0].column
    return columns


def find_header(
    head: Sequence[str],
    roles: Roles,
    given: Mapping[str, str] | None = None,
    allow_ties: bool = False,
) -> Header | None:
    """A file's header: the first of the lines whose cells name the most roles.

    Spaces count as the delimiter only where no other gives a header, and only at the top of the
    file.

    Args:
        head: The file's first lines.
        roles, given, allow_ties: As for `match_columns`.

    Returns:
        The header, or None if no line names two roles or more.
    """
    given = given or {}
    by_name = {role: name for role, name in given.items() if not is_position(name)}
    lines = [
        _HeaderLine(number, text, delimiter)
        for delimiter in DELIMITERS
        for number, text in enumerate(joined_lines(head, delimiter), 1)
        if delimiter in text
    ]
    lines.sort(key=lambda line: line.number)
    best = _best_header(lines, roles, by_name, allow_ties)
    best = best or _best_header(_spaced_header_lines(head), roles, by_name, allow_ties)
    if best is None:
        return None
    columns = match_columns(best.names, roles, given, allow_ties)
    for role, name in given.items():
        if role not in columns:
            raise InputError(f"line {best.line}: {missing_column(best.names, name)}")
    return best._replace(columns=columns)


def _spaced_header_lines(head: Sequence[str]) -> list[_HeaderLine]:
    """The last of a file's opening comments, and the first line that is not one."""
    numbered = enumerate(joined_lines(head, SPACES), 1)
    filled = [_HeaderLine(number, text, SPACES) for number, text in numbered if text.strip()]
    comments = len([*takewhile(lambda line: line.text.startswith("#"), filled)])
    return filled[max(comments - 1, 0) : comments + 1]


def _best_header(
    lines: Iterable[_HeaderLine], roles: Roles, given: Mapping[str, str], allow_ties: bool
) -> Header | None:
    best = None
    for number, text, delimiter in lines:
        if len(text) > _LONGEST_HEADER:
            continue
        row = cells(text.lstrip("#") if delimiter == SPACES else text, delimiter)
        names = [normalized(name).replace("\n", " ") for name in row]
        try:
            columns = match_columns(names, roles, given, allow_ties)
        except InputError as error:
            if best is None:
                raise InputError(f"line {number}: {error}") from None
            continue
        if len(field_indices(columns.values())) > (len(best.columns) if best else 1):
            best = Header(number + text.count(INNER_BREAK), delimiter, names, columns)
    return best


def rows(lines: Iterable[str], header: Header) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows under a header, without blank ones, comments and repeats of the header.

    Args:
        lines: The lines after the header, without their line feeds.
        header: The header.

    Yields:
        The number of the line on which a row begins, and its cell for each role.
    """
    width = len(header.names)
    lines = joined_lines(lines, header.delimiter, width)
    if is_spaced := header.delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=header.delimiter, skipinitialspace=True
    )
    number = header.line
    try:
        for row in reader:
            if any("\n" in cell for cell in row):  # Valid line breaks are INNER_BREAK by now.
                raise InputError(f"row {number + 1}: {OPEN_QUOTE}")
            number += 1
            row = [normalized(cell) for cell in with_line_breaks(row)]
            if not any(row) or row == header.names:
                continue
            if row[0].startswith("#") and (is_spaced or not any(row[1:])):
                continue
            if any(row[width:]):
                raise InputError(
                    f"row {number}: it has {len(row)} cells, but the header has {width}. "
                    f"Put quotes around a cell that holds {shown(header.delimiter)}."
                )
            row += [""] * width
            yield number, {role: row[column.field_index] for role, column in header.columns.items()}
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}. Is a quote left open?") from None


def unit_suffix(role: str, name: str) -> str:
    """The unit at the end of a column's name, such as ``Gbps`` of ``Speed (Gbps)``, or ``""``."""
    _, unit = _stem_and_unit(name, role)
    for length in range(1, _LONGEST_UNIT + 1):
        suffix = name.strip(" )]")[-length:]
        if unit and _stem_and_unit(f"x {suffix}", role) == ("x", unit):
            return suffix
    return ""


def _stem_and_unit(name: str, role: str) -> tuple[str, int | None]:
    """A column's folded name without its unit, and the unit's factor, or None.

    ``Size (GB)``, ``size_gb`` and ``SizeGB`` each give ``size`` and 10^9.
    """
    if not (units := _UNITS.get(role)):
        return folded(name), None
    text = name.casefold().strip(" )]")
    for unit in sorted(filter(text.endswith, units), key=len, reverse=True):
        stem = text.removesuffix(unit)
        if stem != text and (len(unit) > 1 or not stem[-1:].isalnum()):
            bits = bits_per_unit(name.strip(" )]")) if units is SPEED_UNITS else 1
            return folded(stem).removesuffix("in") or unit, units[unit] * bits
    return folded(name), None
