"""Progress bars and messages, on standard error. Users' names are never read as markup."""

import html
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import timedelta

from rich.console import Console

from cacheenv.support.checks import printable

_QUICK_S = 0.5  # Work that is usually quick gets a bar after this long,
_LOG_AFTER_S = 5  # or a first line in a log after this long.
_LOG_EVERY_S = 30
_NOTEBOOK_EVERY_S = 0.25

UNWRAPPED = 1000
"""A width at which no line of a table wraps."""

_showing = ContextVar("showing", default=False)
_quiet = ContextVar("quiet", default=False)


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is. Into a file, a pipe or a notebook, it never wraps."""
    plain = Console(
        stderr=stderr,
        markup=False,
        emoji=False,
        highlight=False,
        force_jupyter=False,
        force_terminal=False if _in_notebook() else None,
    )
    if not plain.is_terminal:
        plain.width = UNWRAPPED
    return plain


def say(message: str, *, is_error: bool = False) -> None:
    """Print a note for the user on standard error. Within `quietly`, only an error is printed."""
    if is_error or not _quiet.get():
        console(stderr=True).print(printable(message), soft_wrap=True)


@contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """If ``quiet``, show no notes and no progress within the block."""
    token = _quiet.set(quiet or _quiet.get())
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def progress(
    label: str, total: int, done: int = 0, *, usually_quick: bool = False
) -> Iterator[Callable[..., None]]:
    """Show the progress of some work: as a bar on a terminal or in a notebook, or else in lines.

    Nothing shows in a worker process, within `quietly`, or while another `progress` does.

    Args:
        label: What the work is called.
        total, done: How many steps it has, and how many of them are done already.
        usually_quick: Show it only once it has gone on for a while after its first step, which
            may include compiling.

    Yields:
        ``advance(count=1, note="")``, to call as steps are done.
    """
    if _showing.get() or _quiet.get() or multiprocessing.parent_process() is not None:
        yield lambda *_: None
        return
    first = done
    began = time.monotonic()
    show: Callable[[int, str], None] | None = None

    def advance(count: int = 1, note: str = "") -> None:
        nonlocal done, show, began
        if usually_quick and done == first:
            began = time.monotonic()
        done += count
        spent = time.monotonic() - began
        if show is None and spent < _QUICK_S:
            return
        show = show or _display(label, total, stack, began + _LOG_AFTER_S)
        left = spent * max(total - done, 0) / max(done - first, 1)
        if done - first >= min(10, total // 4):  # The first few steps include starting up.
            note = f"about {timedelta(seconds=round(left))} left {note}"
        show(done, note.strip())

    with ExitStack() as stack:
        if not usually_quick:
            show = _display(label, total, stack, began + _LOG_EVERY_S)
            show(done, "")
        yield advance


def _display(label: str, total: int, stack: ExitStack, due: float) -> Callable[[int, str], None]:
    """A function that shows the count and a note, until ``stack`` is closed.

    Without a terminal, it prints its first line once `time.monotonic` has passed ``due``.
    """
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    def log(done: int, text: str) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _LOG_EVERY_S
            say(f"{label} {done:,}/{total:,} {text}")

    stack.callback(_showing.reset, _showing.set(True))
    if _in_notebook():
        return _notebook_bar(label, total, stack)
    out = console(stderr=True)
    if not out.is_terminal:
        return log
    columns = TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn()
    status = TextColumn("{task.description}", markup=False)
    bar = stack.enter_context(Progress(*columns, status, console=out, transient=True))
    task = bar.add_task("", total=total)
    return lambda done, text: bar.update(task, completed=done, description=text)


def _in_notebook() -> bool:
    """Whether this process is the kernel of a notebook."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _notebook_bar(label: str, total: int, stack: ExitStack) -> Callable[[int, str], None]:
    """`_display` for a notebook: one output, which is updated in place and emptied at the end."""
    from IPython.display import display

    output = display({"text/plain": ""}, raw=True, display_id=True)
    stack.callback(output.update, {"text/plain": ""}, raw=True)
    due = 0.0

    def show(done: int, text: str) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _NOTEBOOK_EVERY_S
            count = f"{done:,}/{total:,} {text}"
            bar = f'<progress value="{done}" max="{total}"></progress>'
            page = f"{html.escape(label)} {bar} {html.escape(count)}"
            output.update({"text/plain": f"{label} {count}", "text/html": page}, raw=True)

    return show
