"""Reading a user's file as text, however it was saved. All readers decode here.

Errors leave the file's name to the caller's `located`.
"""

import codecs
import json
import re
import warnings
from collections.abc import Iterable, Iterator

from cacheenv.files.atomic import StrPath
from cacheenv.files.opening import Part, only_part
from cacheenv.support.checks import InputError, shown

LONGEST_LINE = 1 << 20
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}?encoding=["']([\w.-]+)""")
_BLOCK = 4 << 20
_MOST_BYTES = 256_000_000  # Of a file that is read whole.


def read_text(path: StrPath, most_bytes: int = _MOST_BYTES) -> str:
    """The whole text of a file, plain or packed."""
    with only_part(path) as part:
        return text_of(part, path, most_bytes)


def text_of(part: Part, name: StrPath, most_bytes: int = _MOST_BYTES) -> str:
    """The whole text of a file that is open. A warning calls it ``name``."""
    if len(data := part.file.read(most_bytes + 1)) > most_bytes:
        raise InputError(f"the file is over the limit of {most_bytes // 10**6} MB.")
    encoding = _encoding(data[:1000])
    if encoding is None:
        return _Guesser(name).decode(data)
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise InputError(f"this is not valid {encoding} text. Save it as UTF-8.") from None


def read_blocks(part: Part, name: StrPath) -> Iterator[str]:
    """A file of any size, in blocks of whole lines that each end in a line feed."""
    return line_blocks(decoded(part, name))


def line_blocks(pieces: Iterable[str]) -> Iterator[str]:
    """Text that is cut anywhere, in blocks of whole lines that each end in a line feed."""
    rest = ""
    for text in pieces:
        text = rest + text
        held = "\r" * text.endswith("\r")  # Its "\n" may begin the next block.
        if "\r" in text:
            text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n")
        at = 0
        while len(text) - at > LONGEST_LINE:
            if not (at := text.rfind("\n", at, at + LONGEST_LINE + 1) + 1):
                raise InputError(f"a line is longer than the limit of {LONGEST_LINE:,} characters.")
        end = text.rfind("\n") + 1
        rest = text[end:] + held
        if end:
            yield text[:end]
    if rest:
        yield rest.removesuffix("\r") + "\n"


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    """The lines of those blocks, without their ends."""
    for block in blocks:
        yield from block[:-1].split("\n")


def decoded(part: Part, name: StrPath) -> Iterator[str]:
    """A file of any size as text, in pieces that may end within a line."""
    encoding = _encoding(part.start[:1000])
    guesser = _Guesser(name)
    decoder = encoding and codecs.getincrementaldecoder(encoding)()
    while data := part.file.read(_BLOCK):
        if decoder:
            try:
                yield decoder.decode(data)
            except UnicodeError:
                raise InputError(f"this is not valid {encoding} text.") from None
        else:  # Finish the line, so as not to cut a character in two.
            end = bytearray(part.file.readline(LONGEST_LINE))
            while not end[-1:].isascii() and len(end) < 2 * LONGEST_LINE:  # A very long line.
                end += part.file.read(1) or b"\n"
            yield guesser.decode(data + end)


def _encoding(start: bytes) -> str | None:
    """The encoding that a file marks or declares. None is for UTF-8, which may be untrue."""
    encoding: str = json.detect_encoding(start)  # By a byte-order mark, or by the zeros.
    if declared := _DECLARED.match(start):
        try:
            b"a".decode(name := declared[1].decode(), "ignore")
            encoding = codecs.lookup(name).name
        except (LookupError, UnicodeError):
            raise InputError(f"it declares the unknown encoding {shown(name)}.") from None
        if encoding.startswith("utf"):  # It was readable as ASCII, so it is not UTF-16.
            return None
    return None if encoding.startswith("utf-8") else encoding


class _Guesser:
    """Decodes UTF-8. Bytes that are not UTF-8 are read as Windows-1252, with one warning."""

    def __init__(self, path: StrPath) -> None:
        self.path = path
        self.warned = False

    def decode(self, data: bytes) -> str:
        try:
            return data.decode("utf-8-sig")
        except UnicodeDecodeError as error:
            sample = data[max(0, error.start - 12) : error.start + 12]
        if not self.warned and b"\0" not in data:
            self.warned = True
            warnings.warn(
                f"{self.path} is not UTF-8, so it is read as Windows-1252, which gives "
                f"{shown(_mended(sample).strip())}. If that is wrong, save it as UTF-8.",
                stacklevel=2,
            )
        return _mended(data)


def _mended(data: bytes) -> str:
    return data.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS)


_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
