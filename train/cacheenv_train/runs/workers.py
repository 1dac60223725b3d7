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
    """``jobs`` local processes, by default one per core, or else the cluster at ``scheduler``.

    With ``jobs`` of 1 there is no worker, so that an agent can be debugged in this process.
    """

    jobs: int | None = None
    scheduler: str | None = None

    def run(self, jobs: Mapping[str, Job]) -> Finished:
        """Each job's key and result, as they finish. One made by other code is a failure."""
        if not jobs:
            return
        outputs = reserved()
        jobs = {key: job._replace(outputs=outputs) for key, job in jobs.items()}
        finished = on_cluster(jobs, self.scheduler) if self.scheduler else self._here(jobs)
        with closing(finished):
            for key, result in finished:
                if "refusal" in result:
                    raise OutputIsInput(result["refusal"])
                if "error" not in result and result.get("release") != release():
                    theirs = result.get("release", "an earlier release")
                    result = {"error": f"its worker runs {theirs}, not cacheenv {release()}."}
                yield key, result

    def _here(self, jobs: Mapping[str, Job]) -> Finished:
        if self.jobs == 1:
            yield from ((key, run(job)) for key, job in jobs.items())
        else:
            yield from in_processes(jobs, min(self.jobs or joblib.cpu_count(), len(jobs)))
