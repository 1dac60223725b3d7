"""A guard that keeps a command from writing over a file that it reads.

A command reserves its outputs before it reads anything. Python's audit events then show each file
that is opened or imported, by whatever code and under whatever name. Opening a reserved file ends
the command, so no reader and no agent needs a check of its own.
"""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cacheenv.files.atomic import StrPath, require_writable
from cacheenv.support.checks import InputError, printable

Identity = tuple[int, int]
"""A file's device and inode, which all its names and links share."""

_guards: list[dict[Identity, str]] = []  # The reserved outputs of each open `guarding` block.


class OutputIsInput(BaseException):
    """Raised when a command reads a file that it would write over.

    It is no `Exception`, so that no reader or agent catches it on the way.
    """


@contextmanager
def guarding(outputs: Iterable[str] = ()) -> Iterator[None]:
    """Within the block, refuse to read these outputs, and any that `reserve` adds."""
    _install_audit_hook()
    guard = {identity: output for output in outputs if (identity := _identity(output))}
    _guards.append(guard)
    try:
        yield
    finally:
        _guards.remove(guard)


def reserve(*outputs: Path | None) -> None:
    """Declare all that the command will write or remove. Call it before anything is read."""
    taken: dict[Identity | Path, Path] = {}
    for output in filter(None, outputs):
        require_writable(output)
        identity = _identity(output)
        if (file := identity or output.resolve()) in taken:
            raise InputError(
                f"{output}: this command already writes that file, as {taken[file]}. "
                "Choose another name."
            )
        taken[file] = output
        if identity and _guards:
            _guards[-1][identity] = str(output)
    with suppress(AttributeError, OSError, ValueError):  # Standard input may be no open file.
        _refuse_if_reserved(sys.stdin.fileno())


def reserve_in(folder: Path, patterns: Iterable[str]) -> None:
    """Reserve the files of a results folder. Only those that exist already can be inputs."""
    if os.path.isdir(folder):  # noqa: PTH112, which raises for an overlong name
        found = (path for pattern in patterns for path in sorted(folder.glob(pattern)))
        reserve(*filter(_identity, found))


def allow_reading(*outputs: Path | None) -> None:
    """Let the command read these outputs from now on, because it is meant to update them."""
    for identity in filter(None, map(_identity, filter(None, outputs))):
        for guard in _guards:
            guard.pop(identity, None)


def allow_reading_all() -> None:
    """Let the command read back any of its outputs, once it has read all its inputs."""
    for guard in _guards:
        guard.clear()


def reserved() -> tuple[str, ...]:
    """The reserved outputs, by names that a worker in another folder can use."""
    return tuple(str(Path(output).absolute()) for guard in _guards for output in guard.values())


@cache
def _install_audit_hook() -> None:
    def on_event(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and any(_guards):
            file, _, flags = details
            if not flags & os.O_WRONLY:
                _refuse_if_reserved(file)
        elif event == "exec" and any(_guards):  # A cached module's source is never opened.
            _refuse_if_reserved(getattr(details[0], "co_filename", ""))

    sys.addaudithook(on_event)


def _refuse_if_reserved(file: StrPath | int) -> None:
    if identity := _identity(file):
        for guard in _guards.copy():
            # Once an output has been replaced, its old inode may go to any new file.
            if (output := guard.get(identity)) and _identity(output) == identity:
                raise OutputIsInput(
                    f"{printable(output)}: this command reads that file, and would write over it. "
                    "Choose another name for the output."
                )


def _identity(file: StrPath | int) -> Identity | None:
    """A regular file's identity. None if it is missing, or a folder, a pipe or a device."""
    try:
        found = os.stat(file)  # noqa: PTH116, which takes no descriptor
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) and found.st_ino else None
