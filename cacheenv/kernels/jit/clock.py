"""The clock for time limits and timings. It stands still while numba compiles or loads a kernel.

So a kernel can be compiled on first use, wherever that is, without using up a solver's time limit
or counting as an agent's time.
"""

import time
from typing import Any

from numba.core import event


class _CompilerTime(event.Listener):
    """Adds up how long numba's compiler lock is held. The lock is re-entrant."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._began = 0.0

    def on_start(self, event: Any) -> None:
        if self._depth == 0:
            self._began = time.perf_counter()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._began


_compiler = _CompilerTime()
event.register("numba:compiler_lock", _compiler)


def now() -> float:
    """Seconds since an arbitrary moment, without those spent on compiling."""
    return time.perf_counter() - _compiler.seconds
