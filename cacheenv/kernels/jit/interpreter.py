"""Running kernels as plain Python, while compiling them would take longer than it saves.

Compiling an episode's kernels takes about ten seconds, and interpreting one episode a tenth of a
second. So within `run_uncompiled`, a kernel that is not in numba's disk cache yet is interpreted,
until the process has spent `BUDGET_S` that way. Python and numba type some arithmetic differently,
so call `run_uncompiled` only on code for which a test shows that the results are the same.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numba.extending import is_jitted

BUDGET_S = 1.0
_MOST_NUMBERS = 30_000  # In a kernel's arguments. With more, one call could overrun the budget.

_allowed = ContextVar("allowed", default=False)
_spent = SimpleNamespace(seconds=0.0, calls=0)


def run_uncompiled(function: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[Any, bool]:
    """Call a function, and let the kernels that it calls be interpreted.

    Returns:
        Its result, and whether any was. If not, the caller may as well call it directly next time.
    """
    calls = _spent.calls
    token = _allowed.set(True)
    try:
        return function(*arguments, **named), _spent.calls > calls
    finally:
        _allowed.reset(token)


def defer_compiling(kernel: Any) -> None:
    """Hook into what numba asks for a function to call, when it has none for some arguments."""
    compiled_for = kernel._compile_for_args

    def function_for(*arguments: Any, **named: Any) -> Any:
        if (
            _allowed.get()
            and _spent.seconds < BUDGET_S
            and _numbers(each for each in arguments if not isinstance(each, int)) <= _MOST_NUMBERS
            and not _is_compiled(kernel)
        ):
            return partial(_interpret, kernel)
        return compiled_for(*arguments, **named)

    kernel._compile_for_args = function_for


def _is_compiled(kernel: Any) -> bool:
    """Whether this process or the disk cache has the kernel's machine code."""
    with suppress(Exception):  # There may be no cache, or a damaged one.
        return bool(kernel.overloads or kernel._cache._cache_file.index())
    return False


def _numbers(values: Any) -> int:
    """The sizes of the arrays among some values, plus any counts, as of requests to draw."""
    total = 0
    for value in values:
        if isinstance(value, tuple):
            total += _numbers(value)
        elif isinstance(value, np.ndarray):
            total += value.size
        elif isinstance(value, int):
            total += value
    return total


def _interpret(kernel: Any, *arguments: Any, **named: Any) -> Any:
    began = time.perf_counter()
    with np.errstate(all="ignore"):  # Integers wrap around, as they do in machine code.
        result = _as_python(kernel)(*arguments, **named)
    _spent.seconds += time.perf_counter() - began
    _spent.calls += 1
    return tuple(map(_plain, result)) if type(result) is tuple else _plain(result)


def _plain(value: Any) -> Any:
    """A NumPy scalar as the Python number that a compiled kernel would return."""
    return value.item() if isinstance(value, np.generic) else value


@cache
def _as_python(kernel: Any) -> Callable[..., Any]:
    """A kernel's Python function, made to call the Python functions of other kernels."""
    function = kernel.py_func
    names = dict(function.__globals__)
    for name in names.keys() & function.__code__.co_names:
        if is_jitted(names[name]):
            names[name] = _as_python(names[name])
    names["unsigned"] = int  # NumPy would make a float of a signed plus an unsigned integer.
    return FunctionType(function.__code__, names, argdefs=function.__defaults__)
