"""How kernels are compiled and cached."""

import hashlib
import inspect
import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_stamps: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    It runs without numba's reference counting, which otherwise costs more than routing does.
    """
    return _compile(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A `kernel` that is copied into its callers, for the innermost loops."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays."""
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: bool) -> Function:
    # numba drops a cached function when its own file changes, but not when a function that it
    # calls in another file does. The cache is filed by name, so the name carries those files.
    function.__qualname__ += "_" + _stamp(function)
    settings = {"nogil": True, "error_model": "numpy", **options}
    try:
        compiled = numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        compiled = numba.njit(**settings)(function)
    return cast(Function, compiled)


def _stamp(function: Callable[..., Any]) -> str:
    """A hash of the function's file and of the kernel files that it imports from."""
    module = function.__module__
    if module not in _stamps:
        imported = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        state = hashlib.sha256(Path(inspect.getfile(function)).read_bytes())
        for name in sorted(imported & _stamps.keys()):
            state.update(_stamps[name].encode())
        _stamps[module] = state.hexdigest()[:8]
    return _stamps[module]


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, event: Any) -> None:
        ours = event.data["dispatcher"].py_func.__module__ in _stamps
        if ours and not self.said and multiprocessing.parent_process() is None:
            self.said = True
            print("cacheenv: compiling kernels, which later runs reuse...", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
