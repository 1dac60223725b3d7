"""``python tasks.py demo``, ``test``, ``docs`` or ``benchmark``. Each sets up ``.venv`` first."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TORCH = "torch==2.13.0"  # Pinned for development, and tested on Python 3.11 only.


def run(*command: object, cwd: Path = ROOT) -> None:
    """Run a command, and stop if it fails."""
    if code := subprocess.run([str(part) for part in command], cwd=cwd).returncode:
        sys.exit(code)


def environment(folder: Path, *requirements: str, python: str = sys.executable) -> Path:
    """The folder of programs of a virtual environment that has ``requirements``."""
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    wanted = (ROOT / "pyproject.toml").read_bytes() + repr(requirements).encode()
    stamp = folder / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {folder} ...", flush=True)
        if not programs.exists():
            run(python, "-m", "venv", folder)
        run(programs / "python", "-m", "pip", "install", "-qq", "--no-compile", *requirements)
        stamp.touch()
    return programs


def demo(*arguments: str) -> None:
    """Compare the learned policy, the paper's heuristics and the optimum."""
    run(environment(ROOT / ".venv", "-e", ".") / "cacheenv", "compare", *arguments)


def benchmark(*arguments: str) -> None:
    """Measure speed and scale."""
    run(environment(ROOT / ".venv", "-e", ".") / "python", "-m", "benchmarks", *arguments)


def docs(*arguments: str) -> None:
    """Build the manual as a site, in ``site/``."""
    programs = environment(ROOT / ".venv", "-e", ".[docs]")
    _build_site(programs, *arguments)
    print(f"Open site/index.html. Its search needs a server: {programs / 'mkdocs'} serve")


def test(*arguments: str) -> None:
    """Lint, build the site and test; then try the wheel, and the oracle under PuLP 4."""
    training = sys.version_info[:2] == (3, 11)
    extras = "dev,docs,cluster"
    wanted = [TORCH, "-e", f".[{extras},train]"] if training else ["-e", f".[{extras}]"]
    programs = environment(ROOT / ".venv", *wanted)
    run(programs / "ruff", "check", ".")
    run(programs / "ruff", "format", "--check", ".")
    run(programs / "mypy")
    run(programs / "lint-imports")
    _build_site(programs)
    run(programs / "pytest", "-q", "-n", "2", *arguments)
    if not arguments:
        with ThreadPoolExecutor() as pool:  # Each mostly compiles, on one core.
            checks = [
                pool.submit(_try_wheel, programs),
                *([pool.submit(_try_pulp_4)] if training else []),
            ]
        for check in checks:
            check.result()


def _build_site(programs: Path, *arguments: str) -> None:
    """Any warning fails the build, such as one about a link to a missing heading."""
    os.environ["NO_MKDOCS_2_WARNING"] = "1"  # The theme's notice about its successor.
    run(programs / "mkdocs", "build", "--strict", *arguments)


def _try_wheel(programs: Path) -> None:
    """Build the wheel from the sdist, and run the default comparison away from the checkout."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(programs / "python", "-m", "build", "--quiet", "--outdir", folder)
        command = environment(folder / "venv", str(next(folder.glob("*.whl")))) / "cacheenv"
        run(command, "compare", cwd=folder)
        run(command, "reproduce", "topology", "--runs", "2", "--optimal-runs", "0", cwd=folder)


def _try_pulp_4() -> None:
    """PuLP 4 needs Python 3.12 or later."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    installed = [*sorted(pyenv.glob("versions/3.1[23]*/bin/python"), reverse=True)]
    for python in filter(None, [*installed, *map(shutil.which, ("python3.13", "python3.12"))]):
        if subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0:
            wanted = "-e", ".", "pulp>=4", "pytest"
            programs = environment(ROOT / ".venv-pulp4", *wanted, python=str(python))
            return run(
                programs / "pytest", "-q", "tests/agents/test_oracle.py", "-k", "not few_bits"
            )
    print("There is no Python 3.12 or 3.13 here, so PuLP 4 was not tested.")


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (demo, test, docs, benchmark)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each process compiles every import.
    try:
        tasks[sys.argv[1]](*sys.argv[2:])
    except KeyboardInterrupt:
        sys.exit(130)
