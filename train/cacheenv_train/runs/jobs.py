"""The unit of work: one agent planning on one forecast."""

import hashlib
import time
import traceback
from pathlib import Path
from typing import Any, NamedTuple

from cacheenv import InputError, Instance, Scenario
from cacheenv_agents import lower_bound, solve
from cacheenv_agents.base import warm_up_episode
from cacheenv_train.runs.contestants import Contestant

FIGURES = ("energy_j", "gain", "hit_ratio", "flow_hit_ratio")

Result = dict[str, Any]
"""``seconds`` and ``bound_j``, and for an agent also FIGURES, ``status`` and ``placement``.
A job that failed gives ``error`` alone."""

_warmed: set[str] = set()


class Job(NamedTuple):
    """Without a contestant, the job is the LP bound, and ``time_limit`` is its limit."""

    forecast: Instance
    contestant: Contestant | None
    seed: int
    time_limit: float = 0.0

    @property
    def key(self) -> str:
        """Equal for two jobs only if they do the same work."""
        who = f"bound {self.time_limit}" if self.contestant is None else self.contestant.fingerprint
        return hashlib.sha256(f"{self.forecast.digest} {who} {self.seed}".encode()).hexdigest()[:32]


def run(job: Job) -> Result:
    """Do a job. An agent's exception becomes a result, so that the other jobs go on."""
    try:
        return _timed(job)
    except (Exception, SystemExit) as error:
        return {"error": described(error)}


def described(error: BaseException) -> str:
    """An agent's exception on one line, with the place in its code."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((each for each in frames if each.name == "act"), frames[-1])
    frame = [each for each in frames if each.filename == frame.filename][-1]
    # A class that travelled to a worker by value no longer knows its file.
    place = frame.name if frame.filename.startswith("<") else Path(frame.filename).name
    return f"{type(error).__name__}: {error} (in {place}, line {frame.lineno})"


def warm_up(contestant: Contestant) -> None:
    """Compile or load an agent's kernels, once per process, so that no timing includes that."""
    if contestant.fingerprint in _warmed:
        return
    _warmed.add(contestant.fingerprint)
    small = Scenario(requests=2).instance()
    if contestant.built_in:
        contestant.agent()._warm_up(small)
    else:
        warm_up_episode(small)


def probed(contestant: Contestant, forecast: Instance) -> Contestant:
    """A user's agent, known also by how it plays, since it may load weights at any time."""
    if contestant.built_in:
        return contestant
    played = run(Job(forecast, contestant, 0)).get("placement")
    return contestant._replace(fingerprint=f"{contestant.fingerprint} {played}")


def _timed(job: Job) -> Result:
    _ = job.forecast.network._table  # Paths belong to the network, not to an agent's time.
    if job.contestant is None:
        began = time.perf_counter()
        bound_j = lower_bound(job.forecast, job.time_limit)
        return {"bound_j": bound_j, "seconds": time.perf_counter() - began}
    warm_up(job.contestant)
    agent = job.contestant.agent()
    began = time.perf_counter()
    solution = solve(job.forecast, agent, job.seed)
    return {
        "seconds": time.perf_counter() - began,
        **{name: getattr(solution, name) for name in (*FIGURES, "status", "bound_j", "placement")},
    }
