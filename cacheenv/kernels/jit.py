"""How kernels are compiled and cached."""

import hashlib
import inspect
import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

unsigned: Any = np.uint64
"""An index of this type is not checked for being negative, which lets hot loops be vectorised."""

_stamps: dict[str, str] = {}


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


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays."""
    return _compile(function, _nrt=True)


class Direct:
    """Calls a kernel without numba's look at the arguments' types, which takes microseconds.

    Every call must pass exactly the types of the first, so only pass arrays made by our own code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function: Any = function
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._function
        if hasattr(self._function, "compile"):  # Not under NUMBA_DISABLE_JIT.
            self.call = self._function.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


def _compile(function: Function, **options: bool) -> Function:
    # numba drops a cached function when its own file changes, but not when a function that it
    # calls in another file does. The cache is filed by name, so the name carries those files.
    function.__qualname__ += "_" + _stamp(function)
    settings: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        **options,
    }
    compiled: Any
    try:
        compiled = numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        compiled = numba.njit(**settings)(function)
    if hasattr(compiled, "get_call_template"):
        # Otherwise numba compiles a kernel again for each constant and width of integer passed.
        template = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: template(tuple(map(_widened, args)), kws)
    return cast(Function, compiled)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _stamp(function: Callable[..., Any]) -> str:
    """A hash of the function's file and of the kernel files that it imports from."""
    module = function.__module__
    if module not in _stamps:
        imported = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        state = hashlib.sha256(Path(__file__).read_bytes())
        state.update(Path(inspect.getfile(function)).read_bytes())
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
