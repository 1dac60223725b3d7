"""The unit of work: one agent planning on one forecast, or playing one timeline."""

import hashlib
import warnings
from typing import Any, NamedTuple

from cacheenv import Instance, Solution, Timeline
from cacheenv.kernels.jit import clock
from cacheenv.model.solution import SINCE_VERSION_2
from cacheenv_agents import solve
from cacheenv_train.runs import provenance
from cacheenv_train.runs.agent_specs import AgentSpec
from cacheenv_train.runs.compiling import compile_ahead
from cacheenv_train.runs.failures import described
from cacheenv_train.runs.outputs import OutputIsInput, guarding

FIGURES = ("energy_j", "gain", "hit_ratio", "flow_hit_ratio", "byte_hit_ratio", *SINCE_VERSION_2)

Result = dict[str, Any]
"""``release``, ``seconds`` and ``bound_j``. The bound adds ``converged``; an agent adds FIGURES,
``status`` and ``placement``. On a timeline, ``by_epoch`` says whether it placed per epoch, and
there is no placement. A job that failed has ``error``, and one that read an output ``refusal``."""


class Job(NamedTuple):
    """Without a contestant, the job is the LP bound, and ``time_limit`` is its limit.

    ``outputs`` are the files that the command will write, which the job may not read.
    """

    forecast: Instance | Timeline
    contestant: AgentSpec | None
    seed: int
    time_limit: float = 0.0
    outputs: tuple[str, ...] = ()

    @property
    def in_time(self) -> bool:
        """Whether it plays a timeline, and not an instance."""
        return isinstance(self.forecast, Timeline)

    @property
    def storable(self) -> bool:
        """Whether its result may serve a later command."""
        return self.contestant is None or self.contestant.storable

    @property
    def key(self) -> str:
        """Equal for two jobs only if they do the same work."""
        who = f"bound {self.time_limit}" if self.contestant is None else self.contestant.fingerprint
        code = f"{provenance.release()} {provenance.libraries()}"
        work = f"{code} {self.forecast.digest} {who} {self.seed}"
        return hashlib.sha256(work.encode()).hexdigest()[:32]


def run(job: Job) -> Result:
    """Do a job. An agent's exception becomes a result, so that the other jobs go on."""
    stamp = {"release": provenance.release()}
    try:
        _ = job.forecast.network.path_table  # Paths belong to the network, not to an agent's time.
        if job.contestant is None:
            return stamp | _bound(job)
        if job.contestant.built_in:
            with warnings.catch_warnings():  # The command has given the agent's warnings already.
                warnings.filterwarnings("ignore", module="cacheenv_agents")
                return stamp | _played(job, job.contestant)
        with guarding(job.outputs):
            return stamp | _played(job, job.contestant)
    except OutputIsInput as refusal:
        return stamp | {"refusal": str(refusal)}
    except (Exception, SystemExit) as error:
        return stamp | {"error": described(error)}


def _bound(job: Job) -> Result:
    from cacheenv_agents.exact.optimal import relaxed_bound
    from cacheenv_agents.lagrangian.timeline_bound import timeline_bound

    began = clock.now()
    bound: Any = timeline_bound if isinstance(job.forecast, Timeline) else relaxed_bound
    bound_j, converged = bound(job.forecast, job.time_limit)
    return {"bound_j": bound_j, "converged": converged, "seconds": clock.now() - began}


def _played(job: Job, contestant: AgentSpec) -> Result:
    compile_ahead([contestant.name], job.in_time)  # A first call is slow in other ways, too.
    agent = contestant.agent()
    began = clock.now()
    solution = solve(job.forecast, agent, job.seed)
    result: Result = {"seconds": clock.now() - began}
    result |= {name: getattr(solution, name) for name in (*FIGURES, "status", "bound_j")}
    if isinstance(solution, Solution):
        return result | {"placement": solution.placement}
    return result | {"by_epoch": solution.solutions is not None}
