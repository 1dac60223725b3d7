"""Running jobs in local worker processes, so that a worker that dies costs only its own job."""

import gc
import math
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import TypeAlias

import joblib
from joblib.externals import loky

from cacheenv_train.runs.compiling import compile_ahead, compile_from_the_end
from cacheenv_train.runs.jobs import Job, Result, run

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_DIED = "its worker process died. It may have crashed, or run out of memory."

Pool: TypeAlias = loky.ProcessPoolExecutor


def compiling_worker(names: Sequence[str], on_timelines: bool) -> Pool:
    """Start a worker that helps this process to compile the agents' kernels, if it has a core."""
    pool = Pool(max_workers=1, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
    with _interrupts_ignored():
        pool.submit(compile_from_the_end, names if joblib.cpu_count() > 1 else [], on_timelines)
    return pool


def in_processes(
    jobs: Mapping[str, Job], count: int, first: Pool | None = None
) -> Generator[tuple[str, Result], None, None]:
    """Run jobs in ``count`` processes, and yield each one's key and result as it finishes.

    Each worker is a pool of its own, since a worker's death ends its whole pool. ``first`` is a
    `compiling_worker` that has started already.
    """
    waiting = iter(jobs.items())
    names = list(dict.fromkeys(job.spec.typed for job in jobs.values() if job.spec))
    on_timelines = next(iter(jobs.values())).is_timeline
    pools = [first or compiling_worker(names, on_timelines)]
    running: dict[Future[Result], tuple[str, int]] = {}

    def give_job(worker: int) -> None:
        if item := next(waiting, None):
            key, job = item
            try:
                future = pools[worker].submit(run, job)
            except loky.BrokenProcessPool:
                pools[worker] = compiling_worker([], on_timelines)
                future = pools[worker].submit(run, job)
            running[future] = key, worker

    try:
        while len(pools) < count:  # The others start too, with nothing to compile.
            pools.append(compiling_worker([], on_timelines))
        compile_ahead(names, on_timelines)
        for worker in range(count):
            give_job(worker)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, worker = running.pop(future)
                died = isinstance(future.exception(), loky.BrokenProcessPool)
                give_job(worker)
                yield key, {"error": _DIED} if died else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ignore Ctrl-C in the block. Workers started in it inherit that, so only the parent reacts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker(parent: int) -> None:
    # Where psutil is installed, loky would take an agent's import of PyTorch for a memory leak, and
    # replace the worker with a warning.
    vars(loky.process_executor)["_MAX_MEMORY_LEAK_SIZE"] = math.inf
    gc.freeze()  # Later collections then skip the objects of numba's and SciPy's imports.
    _exit_with_parent(parent)


def _exit_with_parent(parent: int) -> None:
    """End this worker when its parent is gone, even in the middle of a solve."""

    def watch() -> None:
        while os.getppid() == first:
            time.sleep(0.2)
        os._exit(1)

    # A Windows virtual environment starts Python through a launcher, which is then the parent.
    first = os.getppid() if os.name == "nt" else parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
