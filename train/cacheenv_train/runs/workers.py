"""Where jobs run: in this process, in local worker processes, or on a Dask cluster."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import NamedTuple

import joblib

from cacheenv.support.checks import whole
from cacheenv.support.terminal import say
from cacheenv_train.runs.cluster import on_cluster
from cacheenv_train.runs.defaults import MOST_JOBS
from cacheenv_train.runs.jobs import Job, Result, run
from cacheenv_train.runs.outputs import OutputIsInput, reserved
from cacheenv_train.runs.processes import Pool, compiling_worker, in_processes
from cacheenv_train.runs.provenance import release

Finished = Generator[tuple[str, Result], None, None]


class Workers(NamedTuple):
    """The processes that run jobs.

    Attributes:
        jobs: The number of local processes, by default one per core. With 1 there is no worker, so
            that an agent can be debugged in this process.
        scheduler: The address of a Dask cluster to use in their place.
        first: The local worker that `started` has started.
    """

    jobs: int | None = None
    scheduler: str | None = None
    first: Pool | None = None

    @contextmanager
    def started(self, names: Sequence[str], on_timelines: bool) -> Iterator["Workers"]:
        """These workers, for one `run`. The first compiles the agents while the jobs are made."""
        if self.scheduler or self.jobs == 1:
            yield self
            return
        first = compiling_worker(names, on_timelines)
        try:
            yield self._replace(first=first)
        finally:
            first.shutdown(kill_workers=True)

    def run(self, jobs: Mapping[str, Job]) -> Finished:
        """Run jobs, and yield each one's key and result as it finishes.

        A result from a worker with another release of cacheenv becomes an error.
        """
        outputs = reserved()
        jobs = {key: job._replace(outputs=outputs) for key, job in jobs.items()}
        with closing(self._run(jobs)) as finished:
            for key, result in finished:
                if "refusal" in result:
                    raise OutputIsInput(result["refusal"])
                if "error" not in result and result.get("release") != release():
                    theirs = result.get("release", "an earlier release")
                    result = {"error": f"its worker runs {theirs}, not cacheenv {release()}."}
                yield key, result

    def _run(self, jobs: Mapping[str, Job]) -> Finished:
        has_workers = self.scheduler or self.jobs != 1
        sent = {key: job for key, job in jobs.items() if has_workers and job.travels}
        for name in dict.fromkeys(j.spec.name for j in jobs.values() if j.spec and not j.travels):
            say(
                f"{name} cannot be pickled, so it plays in this process, and keeps its state from "
                "one instance to the next."
            )
        if sent and self.scheduler:
            yield from on_cluster(sent, self.scheduler)
        elif sent:
            count = min(self.jobs or joblib.cpu_count(), len(sent))
            yield from in_processes(sent, count, self.first)
        yield from ((key, run(job)) for key, job in jobs.items() if key not in sent)


def checked_workers(jobs: int | None, scheduler: str | None) -> Workers:
    """The workers that a user's arguments ask for."""
    return Workers(
        jobs if jobs is None else whole(jobs, "jobs", least=1, most=MOST_JOBS), scheduler
    )
