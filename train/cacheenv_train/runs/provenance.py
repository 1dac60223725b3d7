"""Provenance: the code and libraries that made a result, so that no other's is reused."""

import hashlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import cacheenv
import cacheenv_agents

_LIBRARIES = ("numpy", "numba", "scipy", "highspy", "pulp")


@cache
def release() -> str:
    """The version, and a hash of the code and weights that decide a job's result."""
    folders = [Path(str(package.__file__)).parent for package in (cacheenv, cacheenv_agents)]
    digests = "".join(map(_package_digest, [*folders, Path(__file__).parent]))
    return f"{cacheenv.__version__} ({hashlib.sha256(digests.encode()).hexdigest()[:12]})"


@cache
def libraries() -> str:
    """The versions of the libraries whose random numbers and solvers decide a result too."""
    found = []
    for name in _LIBRARIES:
        with suppress(ModuleNotFoundError):  # It was installed without its metadata.
            found.append(f"{name} {version(name)}")
    return ", ".join(found)


def _package_digest(folder: Path) -> str:
    """A hash of a package's sources and policies, wherever and on whatever system it lies."""
    state = hashlib.sha256()
    files = (file for pattern in ("*.py", "*.npz") for file in folder.rglob(pattern))
    for name in sorted(file.relative_to(folder).as_posix() for file in files):
        with suppress(OSError):
            state.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return state.hexdigest()
