"""Progress and remarks, on standard error. Users' names are never read as markup."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from cacheenv.checks import printable

_LOG_EVERY_S = 30


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is. Into a file or a pipe, it never wraps a line."""
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 1000
    return plain


def say(message: str) -> None:
    """One remark."""
    console(stderr=True).print(printable(message), soft_wrap=True)


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yield ``advance(count=1, note="")``. A terminal gets a bar, and a log a line now and then."""
    out = console(stderr=True)
    columns = TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn()
    status = TextColumn("{task.description}", markup=False)
    first, began = done, time.monotonic()
    logged = began

    def advance(count: int = 1, note: str = "") -> None:
        nonlocal done, logged
        done, now = done + count, time.monotonic()
        left = (now - began) * max(total - done, 0) / max(done - first, 1)
        known = done - first >= min(10, total // 4)  # The first few include starting up.
        text = (f"about {timedelta(seconds=round(left))} left " * known + note).strip()
        bar.update(task, completed=done, description=text)
        if not out.is_terminal and now > logged + _LOG_EVERY_S:
            logged = now
            say(f"{label} {done:,}/{total:,} {text}")

    with Progress(
        *columns, status, console=out, transient=True, disable=not out.is_terminal
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield advance
