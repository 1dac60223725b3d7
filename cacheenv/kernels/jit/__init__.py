"""The decorators that compile kernels with numba, and a fast way to call one.

The speed rests on private parts of numba, which only this folder uses. Where a later numba lacks
one of them, kernels are compiled and cached in its documented way instead, which is slower and
gives the same results.

A `kernel` may not allocate, and an `inner_kernel` or `inlined_kernel` cannot be called from Python.
Editing a kernel's file, or a constant that it imports, recompiles all that depend on it. A kernel
compiles on first use, while the `clock` of time limits and timings stands still. The single
environment's kernels must also give the same results as plain Python: see `interpreter`.
"""

import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from cacheenv.kernels.jit.disk_cache import CheckedFiles, is_kernel, stamp

Function = TypeVar("Function", bound=Callable[..., Any])

unsigned: Any = np.uint64
"""A cast for indices. It spares numba's check for a negative one, so hot loops are vectorised."""

INDEX = 2**62 - 1
"""A mask that tells the compiler that ``index & INDEX`` is not negative, in inlined callees too."""

_DOCUMENTED: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_PRIVATE = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline")


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, for Python and for other kernels to call.

    It runs without numba's reference counting, which otherwise costs more than routing does.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """Compile a `kernel` that only other kernels can call, which halves the time to compile it."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inlined_kernel(function: Function) -> Function:
    """Compile an `inner_kernel` that is inlined into its callers, for the innermost loops."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


class Direct:
    """A way to call a kernel without numba's dispatch on argument types, which takes microseconds.

    Every call must pass exactly the types of the first, so only pass arrays made by our own code.

    Attributes:
        call: Takes the kernel's arguments by position, and returns its result.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function: Any = function
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        result = self._function(*arguments)
        if not getattr(self._function, "overloads", True):  # It was only interpreted.
            return result
        self.call = self._function
        with suppress(AttributeError, KeyError):  # Then every call looks at the types.
            overload = self._function.overloads[tuple(map(numba.typeof, arguments))]
            self.call = overload.entry_point or self.call
        return result


def _compile(function: Function, **options: bool) -> Function:
    # numba files its cache by name, so the name says what the code was made from, and how.
    name = f"{function.__qualname__}_{stamp(function)}"
    if _has_private_options():
        function.__qualname__ = name
        with suppress(AttributeError, ImportError, TypeError):
            return cast(Function, _compile_with_private_options(function, options))
    function.__qualname__ = f"{name}_plain"
    return cast(Function, _njit(function, _DOCUMENTED))


def _njit(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        return numba.njit(**settings)(function)


def _compile_with_private_options(function: Callable[..., Any], options: dict[str, bool]) -> Any:
    from cacheenv.kernels.jit.compiler import KernelCompiler
    from cacheenv.kernels.jit.interpreter import defer_compiling

    shared = {"no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
    compiled = _njit(function, _DOCUMENTED | options | shared)
    if compiled.stats.cache_path is not None:
        compiled._cache._cache_file = CheckedFiles(compiled._cache._cache_file)
    defer_compiling(compiled)
    # Otherwise numba compiles a kernel again for each constant and width of integer passed.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, *rest: template(tuple(map(_widened, args)), *rest)
    return compiled


@cache
def _has_private_options() -> bool:
    """Whether this numba has the private options. It would refuse one only at a kernel's call."""
    try:
        from numba.core.cpu import CPUTargetOptions
        from numba.core.types import unliteral  # noqa: F401
    except ImportError:
        return False
    return all(hasattr(CPUTargetOptions, name) for name in _PRIVATE)


def _widened(numba_type: Any) -> Any:
    """The type that an argument is compiled for: int64 for any integer, and never a literal."""
    return (
        numba.int64
        if isinstance(numba_type, numba.types.Integer)
        else numba.types.unliteral(numba_type)
    )


def _announce_compiling() -> None:
    """Have the first compilation of a kernel print why this run is slow."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, event: Any) -> None:
            if self.said or multiprocessing.parent_process():  # A worker leaves it to its parent.
                return
            with suppress(AttributeError, KeyError):
                if is_kernel(event.data["dispatcher"].py_func):
                    from cacheenv.support.terminal import say

                    self.said = True
                    say("cacheenv: compiling kernels, which later runs reuse...")

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Notice())


with suppress(ImportError, AttributeError, ValueError):
    _announce_compiling()
