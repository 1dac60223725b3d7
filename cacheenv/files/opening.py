"""A user's file as bytes, however it is packed, and even if it is a pipe.

Errors leave the file's name to the caller's `located`.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from cacheenv.files.atomic import StrPath, require_valid_path
from cacheenv.support.checks import InputError, suggestion

STANDARD_INPUT = "-"
_START = 1 << 16  # How many bytes are looked at to tell a format.
_MOST_LAYERS = 2


def _zstd(file: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_PACKINGS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or a locked spreadsheet. Save it as CSV",
    rb"(?s).{257}ustar(\x0000|  \x00)": "a tar archive. Unpack it, or use zip",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "packed in a way that cannot be read. Unpack it",
    rb"PAR1\x15": "a Parquet file. Save it as CSV",
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Part(NamedTuple):
    """A file, or one of those in an archive.

    Attributes:
        name: Its name in the archive, or empty.
        file, start: Its unpacked bytes, and the first of them.
        is_workbook: Whether it is a spreadsheet. Then ``file`` is its archive.
    """

    name: str
    file: IO[bytes]
    start: bytes
    is_workbook: bool = False


def is_stream(path: StrPath) -> bool:
    """Whether it can be read only once."""
    return path == STANDARD_INPUT or (os.path.exists(path) and Path(path).is_fifo())  # noqa: PTH110


def parts(
    path: StrPath, on_read: Callable[[int], None] = lambda _: None
) -> Generator[Part, None, None]:
    """The file, or each one in a zip archive. ``on_read`` gets each count of its own bytes read."""
    require_valid_path(path)
    with ExitStack() as stack:
        try:
            raw = sys.stdin.buffer
        except AttributeError:
            raw = io.BytesIO()
        try:
            if path != STANDARD_INPUT:
                raw = stack.enter_context(Path(path).open("rb"))
        except FileNotFoundError:
            hint = suggestion(Path(path).name, (file.name for file in Path(path).parent.glob("*")))
            message = f"there is no such file. {hint * hint.startswith('Did')}"
            raise InputError(message.strip()) from None
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}.") from None
        yield from _unpacked("", raw, "", 0, stack, on_read)


@contextmanager
def only_part(path: StrPath) -> Iterator[Part]:
    """The one file that ``path`` is or holds."""
    with closing(parts(path)) as found:
        part = next(found)
        if part.is_workbook:
            raise InputError("this is a spreadsheet. Save it as CSV.")
        yield part
        if next(found, None):
            raise InputError("the archive holds several files. Unpack the one that you need.")


def _unpacked(
    name: str,
    source: Any,
    packing: str,
    layers: int,
    stack: ExitStack,
    on_read: Callable[[int], None] = lambda _: None,
) -> Iterator[Part]:
    reader = _Reader(source, packing, on_read)
    file = io.BufferedReader(reader, _START)
    start = reader.start
    inner = next((key for key, (mark, _) in _PACKINGS.items() if re.match(mark, start)), None)
    is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    for mark, what in _FOREIGN.items():
        if re.match(mark, start):
            raise InputError(f"this is {what}.")
    if (inner or is_zip) and layers == _MOST_LAYERS:
        raise InputError(f"it is packed more than {_MOST_LAYERS} times over. Unpack it.")
    if inner:
        yield from _unpacked(name, _PACKINGS[inner][1](file), inner, layers + 1, stack)
    elif is_zip and layers:
        raise InputError("it holds an archive or a spreadsheet. Unpack it first.")
    elif is_zip:
        if not source.seekable():  # An archive's list of files is at its end.
            shutil.copyfileobj(file, source := stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
        yield from _members(source, stack, on_read)
    else:
        yield Part(name, file, start)


def _members(file: IO[bytes], stack: ExitStack, on_read: Callable[[int], None]) -> Iterator[Part]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
    except (*_DAMAGE, ValueError, NotImplementedError):
        raise InputError("the zip file is damaged or cut short.") from None
    if "xl/workbook.xml" in archive.namelist():
        yield Part("", file, b"", is_workbook=True)
        return
    if "mimetype" in archive.namelist():
        raise InputError("this is an OpenDocument file. Save it as CSV.")
    hidden = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$)|/$")
    if not (members := [each for each in archive.infolist() if not hidden.search(each.filename)]):
        raise InputError("the archive is empty.")
    for member in members:
        try:
            source = archive.open(member)
        except (*_DAMAGE, ValueError, RuntimeError):  # A missing method is a RuntimeError too.
            raise InputError(
                "the zip file is damaged, locked or oddly packed. Unpack it."
            ) from None
        yield from _unpacked(member.filename * (len(members) > 1), source, "zip", 1, stack)
        on_read(member.compress_size)


class _Reader(io.RawIOBase):
    """Shows its first bytes without using them up, and says plainly when reading fails."""

    def __init__(self, source: Any, packing: str, on_read: Callable[[int], None]) -> None:
        self._source = source
        self._packing = packing
        self._on_read = on_read
        self.start = self._waiting = self._read(_START)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._waiting[: len(buffer)]
        self._waiting = self._waiting[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _read(self, count: int) -> bytes:
        try:
            data = self._source.read(count)
        except _DAMAGE as error:
            if self._packing:
                raise InputError(f"the {self._packing} file is damaged or cut short.") from None
            raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}.") from None
        self._on_read(len(data))
        return data
