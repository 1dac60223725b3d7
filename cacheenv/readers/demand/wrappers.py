"""Taking a log of any format out of its wrappers: syslog, Compose, Docker's JSON, a JSON array."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from cacheenv.files.text import LONGEST_LINE, line_blocks
from cacheenv.readers.delimited import HEAD_LINES, find_header
from cacheenv.readers.demand.formats.base import counts_words
from cacheenv.readers.demand.formats.delimited_text import DelimitedText
from cacheenv.readers.demand.roles import ROLES
from cacheenv.readers.quoting import SPACES
from cacheenv.support.checks import InputError, shown

JSON_ARRAY = "a JSON array"
_HEAD_LINES = 2_000  # How many of a file's first lines decide its format and its columns' roles.
_HEAD_BLOCKS = 4  # At most this many blocks are read to get them.
_MOST_LAYERS = 3
_ISO = r"\d{4}-\d\d-\d\dT\d\d:\S++"
_COLOUR = r"(?:\x1b\[[\d;]*m)*"
_PREFIXES = {
    "a syslog prefix": (
        rf"<\d+>1 (?:\S++ ){{5}}(?:-|(?:\[(?:[^]\\\n]|\\.)*+\])++) \ufeff?"  # RFC 5424.
        rf"|(?:<\d+>)?(?:[A-Z][a-z]{{2}} [ \d]?\d \d\d:\S++|{_ISO}) (?:\S++ ){{1,3}}?(?<=: ) *+"
        r"|(?:<\d+>)?[\w./-]++\[\d+\]: "
    ),
    "a Compose prefix": rf"{_COLOUR}[a-zA-Z][\w.@-]*+ ++\|{_COLOUR} ?{_COLOUR}",
    "a container's time stamp": rf"{_ISO} std(?:out|err) [FP] |[-\d]{{10}}T[\d:]{{8}}\.\d{{9}}Z ",
}
_DOCKER_KEYS = {"log", "stream", "time", "attrs"}
_DOUBLE_COLONS = re.compile(r"\d+::\d+::[\d.]+::\d+$")  # As in MovieLens 1M and 10M.
_ARRAY_START = re.compile(r'\s*\[\s*[{"]')
_BETWEEN_ENTRIES = re.compile(r"[\s,\[\]]*")


class Unwrapped(NamedTuple):
    """A file's text without its wrappers. Lines keep their numbers, and an array's entry is a line.

    Attributes:
        head: Its first lines.
        blocks: All of it, in blocks of whole lines.
        wrappers: What messages call the wrappers, from the innermost.
    """

    head: list[str]
    blocks: Iterator[str]
    wrappers: list[str]


def unwrap(pieces: Iterable[str], columns: Mapping[str, str]) -> Unwrapped:
    """Remove each wrapper that most of a file's first lines have.

    Args:
        pieces: The file's text, cut anywhere.
        columns: For some roles, the name or the position of the column that the user chose.
    """
    pieces = iter(pieces)
    start = next(pieces, "")
    pieces = chain([start], pieces)
    wrappers = [JSON_ARRAY] if _ARRAY_START.match(start) else []
    head, blocks = _peeked(_entries(pieces) if wrappers else line_blocks(pieces))
    for _ in range(_MOST_LAYERS):
        if not (found := _wrapper(head[:HEAD_LINES], columns)):
            break
        name, remove = found
        head, blocks = _peeked(map(remove, blocks))
        wrappers.insert(0, name)
    return Unwrapped(head, blocks, wrappers)


def _peeked(blocks: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """The first lines of some blocks, and all the blocks."""
    first_blocks: list[str] = []
    head: list[str] = []
    for block in islice(blocks, _HEAD_BLOCKS):
        first_blocks.append(block)
        head += block.split("\n", _HEAD_LINES)[:-1]
        if len(head) >= _HEAD_LINES:
            break
    return head[:_HEAD_LINES], chain(first_blocks, blocks)


def _wrapper(
    head: list[str], columns: Mapping[str, str]
) -> tuple[str, Callable[[str], str]] | None:
    """The name of some lines' outermost wrapper, and what removes it from a block of lines."""
    filled = list(filter(str.strip, head))

    def most(is_wrapped: Callable[[str], object]) -> bool:
        return 2 * sum(map(bool, map(is_wrapped, filled))) > len(filled)

    if most(lambda line: '"log"' in line and _docker_line(line) != line):
        return "Docker's JSON", lambda text: "\n".join(map(_docker_line, text.split("\n")))
    if most(_DOUBLE_COLONS.match):
        return "MovieLens's double colons", lambda text: text.replace("::", "\t")
    for name, prefix in _PREFIXES.items():
        if most(re.compile(prefix).match) and not _is_part_of_the_rows(prefix, head, columns):
            return name, partial(_without_prefix, re.compile(f"\n(?:{prefix})"))
    return None


def _is_part_of_the_rows(prefix: str, head: list[str], columns: Mapping[str, str]) -> bool:
    """Whether a header or the user makes cells of what looks like a prefix, as in ``a | b``."""
    with suppress(InputError):
        if counts_words(columns):
            found = DelimitedText.detect(head, columns)
            return found is not None and found.delimiter in ("|", SPACES)
        if header := find_header(head, ROLES, columns, allow_ties=True):
            return header.delimiter in ("|", SPACES) or not re.match(prefix, head[header.line - 1])
    return False


def _without_prefix(after_line_feed: re.Pattern[str], text: str) -> str:
    return after_line_feed.sub("\n", "\n" + text)[1:]


def _docker_line(line: str) -> str:
    """The line that a record of Docker's ``json-file`` driver holds. Any other stays as it is."""
    try:
        record = json.loads(line)
        return _one_line(record["log"]) if record.keys() <= _DOCKER_KEYS else line
    except (ValueError, RecursionError, KeyError, AttributeError):
        return line


def _one_line(text: Any) -> str:
    """Text without line breaks, and with ``?`` for half of a surrogate pair."""
    line: str = text.rstrip("\r\n").replace("\n", " ").replace("\r", " ")
    return line if line.isascii() else line.encode(errors="replace").decode()


def _entries(pieces: Iterable[str]) -> Iterator[str]:
    """Blocks with a line for each entry of a JSON array: an object's JSON, or a string's text."""
    decode = json.JSONDecoder().raw_decode
    count = 0
    rest = ""
    for piece in pieces:
        text = rest + piece
        lines = []
        end = 0
        with suppress(ValueError, RecursionError):  # The next piece may complete the entry.
            while between := _BETWEEN_ENTRIES.match(text, end):
                rest_start = between.end()
                entry, end = decode(text, rest_start)
                lines.append(_one_line(entry if isinstance(entry, str) else text[rest_start:end]))
        count += len(lines)
        rest = text[rest_start:]
        if len(rest) > LONGEST_LINE:
            break
        if lines:
            yield "\n".join(lines) + "\n"
    if rest:
        raise InputError(
            f"entry {count + 1:,} of the JSON array is damaged or cut short. It begins "
            f"{shown(' '.join(rest[:1000].split()))}."
        )
