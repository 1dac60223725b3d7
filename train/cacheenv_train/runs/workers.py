"""Running jobs in this process, in local worker processes, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import NamedTuple

import joblib

from cacheenv.checks import InputError
from cacheenv.terminal import say
from cacheenv_train.extras import require_extra
from cacheenv_train.runs.jobs import Job, Result, run, warm_up

Finished = Generator[tuple[str, Result], None, None]


class Workers(NamedTuple):
    """``jobs`` local processes, by default one per core, or else the cluster at ``scheduler``."""

    jobs: int | None = None
    scheduler: str | None = None

    def run(self, jobs: Mapping[str, Job]) -> Finished:
        """Each job's key and result, as they finish."""
        if not jobs:
            return
        if self.scheduler is not None:
            yield from _on_cluster(jobs, self.scheduler)
            return
        for contestant in dict.fromkeys(job.contestant for job in jobs.values()):
            if contestant is not None:
                warm_up(contestant)  # Compile here, once, and not in every worker.
        count = min(self.jobs or joblib.cpu_count(), len(jobs))
        if count == 1:
            yield from ((key, run(job)) for key, job in jobs.items())
        else:
            yield from _in_processes(jobs, count)


def _keyed(key: str, job: Job) -> tuple[str, Result]:
    return key, run(job)


def _in_processes(jobs: Mapping[str, Job], count: int) -> Finished:
    config = {"inner_max_num_threads": 1, "initializer": _follow, "initargs": (os.getpid(),)}
    with joblib.parallel_config("loky", **config), _interrupts_ignored():
        # Joblib's own batches would hold finished results back behind slow jobs.
        parallel = joblib.Parallel(
            count, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        results = parallel(joblib.delayed(_keyed)(*item) for item in jobs.items())
    try:
        for result in results:  # noqa: UP028, which would close it outside the filter below
            yield result
    except joblib.externals.loky.BrokenProcessPool:
        raise OSError("a worker process died. It may have run out of memory.") from None
    finally:
        with warnings.catch_warnings(action="ignore"):  # It warns of the jobs that it cancels.
            results.close()


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Workers started here inherit this, so Ctrl-C is the parent's alone to handle."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _follow(parent: int) -> None:
    """End this worker when its parent is gone, even in the middle of a solve."""

    def watch() -> None:
        while os.getppid() == first:
            time.sleep(0.2)
        os._exit(1)

    # A Windows virtual environment starts Python through a launcher, which is then the parent.
    first = os.getppid() if os.name == "nt" else parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(jobs: Mapping[str, Job], address: str) -> Finished:
    require_extra("cluster", "--scheduler")
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect. {error}") from None
    with client:
        if not client.nthreads():
            say("The cluster has no workers yet. The jobs will wait for some.")
        waiting, keys = iter(jobs.items()), {}
        running = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for key, job in islice(waiting, count):
                # A partial hides the job's tuples from Dask, which would look for tasks in them.
                future = client.submit(partial(run, job), pure=False)
                keys[future.key] = key
                running.add(future)

        submit(2_000)
        for future in running:
            try:
                result = future.result()
            except KilledWorker:
                result = {"error": "it ended every worker that ran it"}
            except Exception as error:
                raise OSError(
                    f"the cluster failed: {type(error).__name__}: {error}. Check that the "
                    "scheduler is up and that every worker has this release of cacheenv."
                ) from None
            yield keys.pop(future.key), result
            future.release()
            submit(1)
