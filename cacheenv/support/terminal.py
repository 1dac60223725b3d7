"""Progress and remarks, on standard error. Users' names are never read as markup."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import timedelta

from rich.console import Console

from cacheenv.support.checks import printable

_QUICK_S = 0.5
_LOG_AFTER_S = 5
_LOG_EVERY_S = 30

_showing = ContextVar("showing", default=False)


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
def progress(
    label: str, total: int, done: int = 0, *, usually_quick: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield ``advance(count=1, note="")``. A terminal gets a bar, and a log a line now and then.

    Nothing shows in a worker, or while another `progress` does. Work that is ``usually_quick``
    shows only once it has gone on for a while after its first step, which may include compiling.
    """
    if _showing.get() or multiprocessing.parent_process() is not None:
        yield lambda *_: None
        return
    first = done
    began = time.monotonic()
    show: Callable[[int, str], None] | None = None

    def advance(count: int = 1, note: str = "") -> None:
        nonlocal done, show, began
        if usually_quick and done == first:
            began = time.monotonic()
        done = done + count
        spent = time.monotonic() - began
        if show is None and spent < _QUICK_S:
            return
        show = show or _display(label, total, stack, began + _LOG_AFTER_S)
        left = spent * max(total - done, 0) / max(done - first, 1)
        known = done - first >= min(10, total // 4)  # The first few include starting up.
        show(done, (f"about {timedelta(seconds=round(left))} left " * known + note).strip())

    with ExitStack() as stack:
        if not usually_quick:
            show = _display(label, total, stack, began + _LOG_EVERY_S)
            show(done, "")
        yield advance


def _display(label: str, total: int, stack: ExitStack, due: float) -> Callable[[int, str], None]:
    """What shows the count and a remark, until ``stack`` is closed."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    def log(done: int, text: str) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _LOG_EVERY_S
            say(f"{label} {done:,}/{total:,} {text}")

    stack.callback(_showing.reset, _showing.set(True))
    out = console(stderr=True)
    if not out.is_terminal:
        return log
    columns = TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn()
    status = TextColumn("{task.description}", markup=False)
    bar = stack.enter_context(Progress(*columns, status, console=out, transient=True))
    task = bar.add_task("", total=total)
    return lambda done, text: bar.update(task, completed=done, description=text)
