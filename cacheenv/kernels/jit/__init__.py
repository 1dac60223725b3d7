"""How kernels are compiled.

The speed rests on private parts of numba. Where a later numba lacks one of them, kernels are
compiled and cached in its documented way instead, which is slower and gives the same results.
"""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from cacheenv.kernels.jit.disk_cache import CheckedFiles, is_kernel, stamp

Function = TypeVar("Function", bound=Callable[..., Any])

unsigned: Any = np.uint64
"""An index of this type is not checked for being negative, which lets hot loops be vectorised."""

INDEX = 2**62 - 1
"""``index & INDEX`` changes nothing, but drops that check in every kernel that it is passed to."""

_DOCUMENTED: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_PRIVATE = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline")


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, for Python and for other kernels to call.

    It runs without numba's reference counting, which otherwise costs more than routing does.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A `kernel` for other kernels only. Leaving out the way in from Python halves compiling."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inlined_kernel(function: Function) -> Function:
    """An `inner_kernel` that is copied into its callers, for the innermost loops."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


class Direct:
    """Calls a kernel without numba's look at the arguments' types, which takes microseconds.

    Every call must pass exactly the types of the first, so only pass arrays made by our own code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function: Any = function
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._function
        result = self._function(*arguments)
        with suppress(AttributeError, KeyError):  # Then every call looks at the types.
            overload = self._function.overloads[tuple(map(numba.typeof, arguments))]
            self.call = overload.entry_point or self.call
        return result


def _compile(function: Function, **options: bool) -> Function:
    # The cache is filed by name, so the name says what the code was made from, and how.
    name = f"{function.__qualname__}_{stamp(function)}"
    if _has_private_options():
        function.__qualname__ = name
        with suppress(AttributeError, ImportError, TypeError):
            return cast(Function, _tuned(function, options))
    function.__qualname__ = f"{name}_plain"
    return cast(Function, _cached(function, _DOCUMENTED))


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        return numba.njit(**settings)(function)


def _tuned(function: Callable[..., Any], options: dict[str, bool]) -> Any:
    from cacheenv.kernels.jit.compiler import KernelCompiler

    shared = {"no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
    compiled = _cached(function, _DOCUMENTED | options | shared)
    if compiled.stats.cache_path is not None:
        compiled._cache._cache_file = CheckedFiles(compiled._cache._cache_file)
    # Otherwise numba compiles a kernel again for each constant and width of integer passed.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, *rest: template(tuple(map(_widened, args)), *rest)
    return compiled


@cache
def _has_private_options() -> bool:
    """numba refuses an unknown option only at the first call, which would be too late."""
    try:
        from numba.core.cpu import CPUTargetOptions
        from numba.core.types import unliteral  # noqa: F401
    except ImportError:
        return False
    return all(hasattr(CPUTargetOptions, name) for name in _PRIVATE)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _announce_compiling() -> None:
    """Say once why the first run is slow."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, event: Any) -> None:
            if self.said or multiprocessing.parent_process():  # A worker leaves it to its parent.
                return
            with suppress(AttributeError, KeyError):
                if is_kernel(event.data["dispatcher"].py_func):
                    self.said = True
                    print("cacheenv: compiling kernels, which later runs reuse...", file=sys.stderr)

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Notice())


with suppress(ImportError, AttributeError, ValueError):
    _announce_compiling()
