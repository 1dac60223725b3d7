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
from cacheenv_train.runs.failures import describe_failure
from cacheenv_train.runs.outputs import OutputIsInput, guarding

FIGURES = ("energy_j", "gain", "hit_ratio", "flow_hit_ratio", "byte_hit_ratio", *SINCE_VERSION_2)
SCHEDULE_FIELDS = ("origin_bytes", "peak_storage_bytes", "chosen")

Result = dict[str, Any]
"""A job's result, as it is stored. It always has ``release``, and then by the kind of job:

- The bound: ``seconds``, ``bound_j``, and whether it ``converged`` within its time limit.
- An agent: ``seconds``, ``bound_j``, ``status`` and `FIGURES`. On an instance it adds
  ``placement``, and on a timeline `SCHEDULE_FIELDS`, with the nodes' peaks summed.
- A job that failed: ``error``.
- A job that read one of the command's outputs: ``refusal``.
"""


class Job(NamedTuple):
    """One agent on one problem, or the problem's lower bound.

    Attributes:
        problem: An instance without its actual demand, or a timeline.
        spec: The agent, or None for the bound.
        seed: The seed of the agent's random numbers.
        time_limit: The bound's limit, in seconds.
        outputs: The files that the command will write, which the job may not read.
    """

    problem: Instance | Timeline
    spec: AgentSpec | None
    seed: int
    time_limit: float = 0.0
    outputs: tuple[str, ...] = ()

    @property
    def is_timeline(self) -> bool:
        """Whether it plays a timeline, and not an instance."""
        return isinstance(self.problem, Timeline)

    @property
    def storable(self) -> bool:
        """Whether its result may serve a later command."""
        return self.spec is None or self.spec.storable

    @property
    def travels(self) -> bool:
        """Whether it can be sent to a worker."""
        return self.spec is None or self.spec.travels

    @property
    def key(self) -> str:
        """The job's key in a `Store`. Two jobs share one only if they do the same work."""
        who = f"bound {self.time_limit}" if self.spec is None else self.spec.fingerprint
        code = f"{provenance.release()} {provenance.libraries()}"
        work = f"{code} {self.problem.digest} {who} {self.seed}"
        return hashlib.sha256(work.encode()).hexdigest()[:32]


def run(job: Job) -> Result:
    """Do a job. An agent's exception becomes a result, so that the other jobs go on."""
    stamp = {"release": provenance.release()}
    try:
        find_paths(job.problem)  # Before the clock starts, as they are no part of an agent's time.
        if job.spec is None:
            return stamp | _bound(job)
        if job.spec.built_in:
            with warnings.catch_warnings():  # The command has given the agent's warnings already.
                warnings.filterwarnings("ignore", module="cacheenv_agents")
                return stamp | _play(job, job.spec)
        with guarding(job.outputs):
            return stamp | _play(job, job.spec)
    except OutputIsInput as refusal:
        return stamp | {"refusal": str(refusal)}
    except (Exception, SystemExit) as error:
        return stamp | {"error": describe_failure(error)}


def find_paths(problem: Instance | Timeline) -> None:
    """Find the network's candidate paths now, and not on their first use.

    Raises:
        InputError: If there are too many.
    """
    _ = problem.network.path_table


def _bound(job: Job) -> Result:
    from cacheenv_agents.exact.optimal import relaxed_bound
    from cacheenv_agents.lagrangian.timeline_bound import timeline_bound

    began = clock.now()
    bound: Any = timeline_bound if isinstance(job.problem, Timeline) else relaxed_bound
    bound_j, converged = bound(job.problem, job.time_limit)
    return {"bound_j": bound_j, "converged": converged, "seconds": clock.now() - began}


def _play(job: Job, spec: AgentSpec) -> Result:
    compile_ahead([spec.typed], job.is_timeline)  # A first call is slow in other ways, too.
    agent = spec.agent()
    began = clock.now()
    solution = solve(job.problem, agent, job.seed)
    result: Result = {"seconds": clock.now() - began}
    result |= {name: getattr(solution, name) for name in (*FIGURES, "status", "bound_j")}
    if isinstance(solution, Solution):
        return result | {"placement": solution.placement}
    result |= {name: getattr(solution, name) for name in SCHEDULE_FIELDS}
    peaks = solution.peak_storage_bytes
    return result | {"peak_storage_bytes": None if peaks is None else sum(peaks.values())}
