"""Quoted cells in delimited text (RFC 4180), which may hold delimiters and line breaks.

The readers take one line for one record. So a record that spans several lines is first joined
into one: its line breaks become `INNER_BREAK`, and empty lines follow it, so that every later line
keeps its number. A quote is *stray* if it is never closed, or if it would enclose lines that look
like records themselves. It joins nothing, and spoils only its own line.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice

import numpy as np

from cacheenv.files.text import LONGEST_LINE, lines_of

SPACES = " "  # As a delimiter, it stands for any run of spaces and tabs.
INNER_BREAK = "\r"  # Decoding turns every line end into "\n", so no text has this character.
_BLOCK_LINES = 1000


def cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, without their quotes."""
    if '"' not in line:
        return line.split(None if delimiter == SPACES else delimiter)
    try:
        line = line.replace("\t", " ").strip() if delimiter == SPACES else line
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return with_line_breaks(row) if INNER_BREAK in line else row


def with_line_breaks(row: list[str]) -> list[str]:
    """The cells of a joined record, with their line breaks put back."""
    return [cell.replace(INNER_BREAK, "\n") for cell in row]


def has_open_quote(line: str, delimiter: str) -> bool:
    """Whether a line ends inside a quoted cell."""
    return '"' in line and _open_record(delimiter).match(line) is not None


def joined_blocks(blocks: Iterable[str], delimiter: str, width: int = 0) -> Iterator[str]:
    """Blocks of whole lines, with each record that spans several lines joined into one.

    Args:
        blocks: Text in pieces that each end in a line feed. A record may span several pieces.
        delimiter: What separates the cells.
        width: The number of cells in the header, or 0 if that is not known yet.
    """
    unfinished = ""
    for block in blocks:
        text, unfinished = _join(unfinished + block, delimiter, width, is_last=False)
        if text:
            yield text
    if unfinished:
        text, _ = _join(unfinished, delimiter, width, is_last=True)
        yield text


def joined_lines(lines: Iterable[str], delimiter: str, width: int = 0) -> Iterator[str]:
    """`joined_blocks` for single lines, which come and go without their line feeds."""
    remaining = iter(lines)
    batches = iter(lambda: list(islice(remaining, _BLOCK_LINES)), [])
    blocks = ("\n".join(batch) + "\n" for batch in batches)
    return lines_of(joined_blocks(blocks, delimiter, width))


def _join(text: str, delimiter: str, width: int, is_last: bool) -> tuple[str, str]:
    """A block with its records joined, and the start of a last record that the block cuts off."""
    if '"' not in text or not (odd_lines := _lines_with_odd_quotes(text)):
        return text, ""
    starts = [0, *(match.end() for match in re.finditer("\n", text))]
    pieces = []
    done = 0
    for start in (starts[line] for line in odd_lines):
        if start < done:
            continue
        if match := _whole_record(delimiter).match(text, start, start + LONGEST_LINE):
            lines = match[0][:-1].split("\n")
            if len(lines) > 1 and not _are_separate_records(lines, delimiter, width):
                pieces += [text[done:start], INNER_BREAK.join(lines), "\n" * len(lines)]
                done = match.end()
        elif (
            not is_last
            and len(text) - start < LONGEST_LINE
            and _open_record(delimiter).match(text, start)
        ):
            return "".join([*pieces, text[done:start]]), text[start:]
    return "".join([*pieces, text[done:]]), ""


def _lines_with_odd_quotes(text: str) -> list[int]:
    """The indices of the lines with an odd number of quotes, where a joined record may begin.

    All of a log with quotes passes through here. So the running parity of the quotes is a prefix
    XOR over a bit mask, 64 characters at a time.
    """
    data = np.frombuffer(text.encode(), np.uint8)
    mask = np.packbits(data == ord('"'), bitorder="little")
    parity = np.pad(mask, (0, -len(mask) % 8)).view("<u8")
    for shift in (1, 2, 4, 8, 16, 32):
        parity ^= parity << shift
    is_odd_after_word = np.bitwise_xor.accumulate(parity >> 63).astype(bool)
    np.invert(parity[1:], out=parity[1:], where=is_odd_after_word[:-1])
    word, bit = np.divmod(np.flatnonzero(data == ord("\n")).astype(np.uint64), 64)
    at_line_ends = ((parity[word] >> bit) & 1).astype(bool)
    return np.flatnonzero(np.diff(at_line_ends, prepend=False)).tolist()


def _are_separate_records(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether lines that would be one valid record are rather several, between two stray quotes.

    They are if two of them each look like a record: they have a record's number of cells, and a
    number in a column where the joined record has one.
    """
    joined = cells(INNER_BREAK.join(lines), delimiter)
    width = width or len(joined)
    widths = range(min(len(joined), width), width + 1)
    numeric = {column for column in _numeric_columns(joined) if "\n" not in joined[column]}
    records = 0
    for line in lines:
        readings = (cells(line, delimiter), cells(line.replace('"', ""), delimiter))
        records += any(
            len(row) in widths and (not numeric or bool(numeric & _numeric_columns(row)))
            for row in readings
        )
    return records > 1


def _numeric_columns(row: list[str]) -> set[int]:
    return {column for column, cell in enumerate(row) if cell.lstrip()[:1].isdigit()}


_OPENED = r' *+"(?:[^"]++|"")*+'  # A quoted cell, up to its closing quote.


def _cell_and_separator(delimiter: str) -> tuple[str, str]:
    """Regular expressions for one cell, and for what stands between two."""
    if delimiter == SPACES:
        return rf'(?:{_OPENED}"|(?! *")[^ \t\n]*+)', r"[ \t]++"
    separator = re.escape(delimiter)
    return rf'(?:{_OPENED}" *+|(?! *")[^{separator}\n]*+)', separator


@cache
def _whole_record(delimiter: str) -> re.Pattern[str]:
    """Matches a record whose quotes all close at the end of a cell, with its line feed."""
    cell, separator = _cell_and_separator(delimiter)
    return re.compile(rf"(?:{cell}{separator})*+{cell}\n")


@cache
def _open_record(delimiter: str) -> re.Pattern[str]:
    """Matches a record that is inside a quoted cell where the text ends."""
    cell, separator = _cell_and_separator(delimiter)
    return re.compile(rf"(?:{cell}{separator})*+{_OPENED}\Z")
