"""Opening a user's file as bytes, even if it is compressed, a zip archive or a pipe.

Errors do not name the file: the caller adds that with `located`.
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
_START_BYTES = 1 << 16  # How many bytes are looked at to tell a format.
_MOST_LAYERS = 2  # Of compression, as in a gzip file inside a zip archive.


def _zstd(file: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


class _Compression(NamedTuple):
    """A pattern for a compressed file's first bytes, and what opens such a file."""

    signature: bytes
    decompress: Callable[[Any], Any]


_COMPRESSIONS = {
    "gzip": _Compression(rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": _Compression(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2File),
    "xz": _Compression(rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": _Compression(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or a locked spreadsheet. Save it as CSV",
    rb"(?s).{257}ustar(\x0000|  \x00)": "a tar archive. Unpack it, or use zip",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "packed in a way that cannot be read. Unpack it",
    rb"PAR1\x15": "a Parquet file. Save it as CSV",
}
_READ_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Part(NamedTuple):
    """One decompressed file: a file on its own, or a member of a zip archive.

    Attributes:
        name: Its name in an archive of several files, and otherwise empty.
        file: A stream of its bytes, from the beginning.
        start: Its first bytes, from which a reader can tell the format.
        is_workbook: Whether it is an Excel workbook. Then ``file`` is the whole zip archive.
    """

    name: str
    file: IO[bytes]
    start: bytes
    is_workbook: bool = False


def is_stream(path: StrPath) -> bool:
    """Whether a path is standard input or a pipe, which can be read only once."""
    return path == STANDARD_INPUT or (os.path.exists(path) and Path(path).is_fifo())  # noqa: PTH110


def parts(
    path: StrPath, on_read: Callable[[int], None] = lambda _: None
) -> Generator[Part, None, None]:
    """Yield a file decompressed, or each member if it is a zip archive.

    Args:
        path: The file, or ``-`` for standard input.
        on_read: Is called with each number of bytes read before decompression, to show progress.
    """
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
            advice = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(f"there is no such file.{advice}") from None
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
    compression: str,
    layers: int,
    stack: ExitStack,
    on_read: Callable[[int], None] = lambda _: None,
) -> Iterator[Part]:
    """Yield the files in a stream, undoing whatever compression its first bytes show.

    Args:
        name: The stream's name in its archive, or empty.
        source: The stream.
        compression: The compression that ``source`` undoes, for messages, or empty.
        layers: How many layers of compression have been undone.
        stack: Closes whatever is opened here.
        on_read: Is called with each number of bytes read from ``source``.
    """
    reader = _PeekingReader(source, compression, on_read)
    file = io.BufferedReader(reader, _START_BYTES)
    start = reader.start
    matching = (key for key, each in _COMPRESSIONS.items() if re.match(each.signature, start))
    inner = next(matching, None)
    is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    for signature, what in _UNSUPPORTED.items():
        if re.match(signature, start):
            raise InputError(f"this is {what}.")
    if (inner or is_zip) and layers == _MOST_LAYERS:
        raise InputError(f"it is packed more than {_MOST_LAYERS} times over. Unpack it.")
    if inner:
        yield from _unpacked(name, _COMPRESSIONS[inner].decompress(file), inner, layers + 1, stack)
    elif is_zip and layers:
        raise InputError("it holds an archive or a spreadsheet. Unpack it first.")
    elif is_zip:
        if not source.seekable():  # An archive's list of files is at its end.
            source = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(file, source)
        yield from _members(source, stack, on_read)
    else:
        yield Part(name, file, start)


def _members(file: IO[bytes], stack: ExitStack, on_read: Callable[[int], None]) -> Iterator[Part]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
    except (*_READ_ERRORS, ValueError, NotImplementedError):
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
        except (*_READ_ERRORS, ValueError, RuntimeError):  # A missing method is a RuntimeError too.
            raise InputError(
                "the zip file is damaged, locked or oddly packed. Unpack it."
            ) from None
        name = member.filename if len(members) > 1 else ""
        yield from _unpacked(name, source, "zip", 1, stack)
        on_read(member.compress_size)


class _PeekingReader(io.RawIOBase):
    """A stream that shows its first bytes as ``start``, and raises InputError if reading fails."""

    def __init__(self, source: Any, compression: str, on_read: Callable[[int], None]) -> None:
        self._source = source
        self._compression = compression
        self._on_read = on_read
        self.start = self._unread = self._read(_START_BYTES)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)]
        self._unread = self._unread[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _read(self, count: int) -> bytes:
        try:
            data = self._source.read(count)
        except _READ_ERRORS as error:
            if self._compression:
                raise InputError(f"the {self._compression} file is damaged or cut short.") from None
            raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}.") from None
        self._on_read(len(data))
        return data
