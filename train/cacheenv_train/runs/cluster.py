"""Running jobs on a Dask cluster."""

from collections.abc import Generator, Mapping
from functools import partial
from itertools import islice

from cacheenv.support.checks import InputError
from cacheenv.support.terminal import say
from cacheenv_train.extras import require_extra
from cacheenv_train.runs.jobs import Job, Result, run

_MOST_SUBMITTED = 2_000


def on_cluster(jobs: Mapping[str, Job], address: str) -> Generator[tuple[str, Result], None, None]:
    """Run jobs on the cluster at ``address``, and yield each one's key and result as it finishes.

    If the cluster fails, so do the jobs that are left.
    """
    require_extra("cluster", "--scheduler")
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect. {error}") from None
    with client:
        if not client.nthreads():
            say("The cluster has no workers yet. The jobs will wait for some.")
        waiting = iter(jobs.items())
        unfinished = set(jobs)
        keys = {}
        running = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for key, job in islice(waiting, count):
                # A partial hides the job's tuples from Dask, which would look for tasks in them.
                future = client.submit(partial(run, job), pure=False)
                keys[future.key] = key
                running.add(future)

        try:
            submit(_MOST_SUBMITTED)
            for future in running:
                try:
                    result = future.result()
                except KilledWorker:
                    result = {"error": "it ended every worker that ran it"}
                unfinished.remove(key := keys.pop(future.key))
                yield key, result
                future.release()
                submit(1)
        except Exception as error:
            cause = (
                f"the cluster failed: {type(error).__name__}: {error}. Check that the scheduler "
                "is up and that every worker has this release of cacheenv."
            )
            yield from ((key, {"error": cause}) for key in unfinished)
