"""Guards for numba's disk cache of compiled kernels, so that none is used stale or damaged."""

import hashlib
import inspect
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

_stamps: dict[str, str] = {}


def stamp(function: Callable[..., Any]) -> str:
    """A hash of all that a function's machine code is made from.

    numba drops a cached function when its own file changes, but not when a kernel, a constant or
    a tuple's layout does that it takes from another file.
    """
    return _module_stamp(sys.modules[function.__module__])


def is_kernel(function: Callable[..., Any]) -> bool:
    """Whether a function that numba compiles is one of ours."""
    return function.__module__ in _stamps


def _module_stamp(module: ModuleType) -> str:
    """A hash of a module's source, and of the constants and our own modules that it imports."""
    name = module.__name__
    if name not in _stamps:
        _stamps[name] = ""  # Modules may import each other.
        digest = hashlib.sha256()
        with suppress(OSError, TypeError):
            digest.update(Path(inspect.getfile(module)).read_bytes())
        for key, value in sorted(vars(module).items()):
            if not key.startswith("__"):
                digest.update(_fingerprint(value, name.partition(".")[0]).encode())
        _stamps[name] = digest.hexdigest()[:8]
    return _stamps[name]


def _fingerprint(value: Any, package: str) -> str:
    """Text that changes with a module's global: its value, or the stamp of our module of origin."""
    if isinstance(value, tuple):
        return repr([_fingerprint(item, package) for item in value])
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {zlib.crc32(value.tobytes())}"
    if isinstance(value, int | float | str | np.generic | np.dtype):
        return repr(value)
    if isinstance(value, ModuleType) and value.__name__.startswith(f"{__package__}."):
        return ""  # This package gains its modules as globals, in whatever order they are imported.
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    if isinstance(home, str) and home.partition(".")[0] in (package, "cacheenv"):
        return _module_stamp(sys.modules[home])
    return ""


class CheckedFiles:
    """Stands in for the part of numba that reads and writes one kernel's cache files.

    numba trusts those files, so a damaged one raises or even crashes. Here it counts as missing.
    """

    def __init__(self, files: Any) -> None:
        self._load = files.load
        self._save = files.save
        self._dump = files._dump
        self.flush = files.flush
        self.index = files._load_index

    def load(self, key: Any) -> Any:
        try:
            if (entry := self._load(key)) is None:
                return None
            checksum, data = entry
            if checksum == _checksum(key, data):
                return pickle.loads(data)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with suppress(OSError):
                self.flush()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        with suppress(Exception):  # On a full disk, the next process compiles again.
            data = self._dump(compiled)
            self._save(key, (_checksum(key, data), data))


def _checksum(key: Any, data: bytes) -> int:
    """The checksum of a cache entry.

    It covers the argument types too, since two processes can file two kernels under one name.
    """
    return zlib.crc32(data, zlib.crc32(str(key[0]).encode()))
