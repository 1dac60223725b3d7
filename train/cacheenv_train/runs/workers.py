"""Where jobs run: in this process, in local worker processes, or on a Dask cluster."""

from collections.abc import Generator, Mapping
from contextlib import closing
from typing import NamedTuple

import joblib

from cacheenv_train.runs.cluster import on_cluster
from cacheenv_train.runs.jobs import Job, Result, run
from cacheenv_train.runs.outputs import OutputIsInput, reserved
from cacheenv_train.runs.processes import in_processes
from cacheenv_train.runs.provenance import release

Finished = Generator[tuple[str, Result], None, None]


class Workers(NamedTuple):
    """The processes that run jobs.

    Attributes:
        jobs: The number of local processes, by default one per core. With 1 there is no worker, so
            that an agent can be debugged in this process.
        scheduler: The address of a Dask cluster to use in their place.
    """

    jobs: int | None = None
    scheduler: str | None = None

    def run(self, jobs: Mapping[str, Job]) -> Finished:
        """Run jobs, and yield each one's key and result as it finishes.

        A result from a worker with another release of cacheenv becomes an error.
        """
        if not jobs:
            return
        outputs = reserved()
        jobs = {key: job._replace(outputs=outputs) for key, job in jobs.items()}
        finished = on_cluster(jobs, self.scheduler) if self.scheduler else self._run_locally(jobs)
        with closing(finished):
            for key, result in finished:
                if "refusal" in result:
                    raise OutputIsInput(result["refusal"])
                if "error" not in result and result.get("release") != release():
                    theirs = result.get("release", "an earlier release")
                    result = {"error": f"its worker runs {theirs}, not cacheenv {release()}."}
                yield key, result

    def _run_locally(self, jobs: Mapping[str, Job]) -> Finished:
        if self.jobs == 1:
            yield from ((key, run(job)) for key, job in jobs.items())
        else:
            yield from in_processes(jobs, min(self.jobs or joblib.cpu_count(), len(jobs)))
