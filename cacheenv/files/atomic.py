"""Atomic writing, by which a file is written whole or not at all, and checks of paths."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cacheenv.support.checks import InputError, located

StrPath = str | os.PathLike[str]


def require_valid_path(path: StrPath) -> None:
    """Refuse a name that no file can have, or a place that cannot be looked at."""
    try:
        Path(path).stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError) as error:
        raise InputError(
            f"this path cannot be used: {getattr(error, 'strerror', error)}."
        ) from None


def require_writable(path: StrPath) -> None:
    """Refuse a path that cannot become a file. Call it before the work that fills the file."""
    with located(path):
        require_valid_path(path := Path(path))
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give a file's name.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path if _is_stream(path) else path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write there. Choose another place.")


def make_folder(path: Path) -> None:
    """Make a folder for results, with its parents, or refuse a place where that cannot be."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path}: a file is in the way. Give a folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}.") from None


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces ``path`` once written."""
    require_writable(path)
    if _is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: StrPath, text: str) -> None:
    """Write ``text`` as UTF-8, atomically."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def _is_stream(path: Path) -> bool:
    """Whether a path is a pipe or a device, which must be written to and not replaced."""
    return path.exists() and not path.is_file()
