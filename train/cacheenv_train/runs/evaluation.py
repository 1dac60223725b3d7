"""Evaluating agents: make the jobs, run those not yet stored, and turn results into rows."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from typing import Any

from cacheenv import InputError, Instance, Timeline
from cacheenv.engine.accounting import settle
from cacheenv.support.checks import located
from cacheenv.support.terminal import progress, say
from cacheenv_agents.dispatch import check_timeline
from cacheenv_agents.lagrangian.timeline_bound import fits_lagrangian_bound
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.jobs import FIGURES, SCHEDULE_FIELDS, Job, Result, find_paths
from cacheenv_train.runs.store import Store
from cacheenv_train.runs.workers import Workers

_ROUNDING = 1e-12  # The same sum in another order is no gap.


@dataclass(frozen=True)
class Row:
    """The result of one agent on one case, as a row of the CSV.

    Figures describe the actual demand. Those not listed here are as in a `Solution`.

    Attributes:
        instance: The case's label.
        gap: The optimality gap, ``cost_j / bound_j - 1``.
        seconds: The agent's time, without compiling.
        bound_j: The best lower bound known for the case.
        gap_is_exact: Whether that bound is a proved optimum. If not, ``gap`` is an upper limit.
            None where there is no gap.
        published_gain: The gain as in the paper's Figure 4: the forecast's energy without caching,
            divided by ``energy_j``.
        unproved: Whether this is the oracle, and it did not prove its plan optimal.
        bound_stopped: Whether ``bound_j`` is a relaxation's, which stopped at its time limit.
        error: Why the agent failed. Then there are no figures.
        origin_bytes, chosen: As in a `Schedule`. None for an instance.
        peak_storage_bytes: The sum of a schedule's peaks at all nodes. None for an instance.
    """

    instance: str
    agent: str
    energy_j: float | None = None
    gain: float | None = None
    hit_ratio: float | None = None
    gap: float | None = None
    seconds: float | None = None
    flow_hit_ratio: float | None = None
    published_gain: float | None = None
    bound_j: float | None = None
    gap_is_exact: bool | None = None
    status: str = "failed"
    unproved: bool = False
    seed: int = 0
    error: str = ""
    bound_stopped: bool = False
    byte_hit_ratio: float | None = None
    cost_j: float | None = None
    fetching_j: float | None = None
    penalty_j: float | None = None
    mean_delay_ms: float | None = None
    late_ratio: float | None = None
    origin_bytes: int | None = None
    peak_storage_bytes: int | None = None
    chosen: str | None = None


COLUMNS = tuple(field.name for field in fields(Row))


def evaluate(
    cases: Sequence[Case], workers: Workers, bound_limit_s: float | None, store: Store | None = None
) -> list[list[Row]]:
    """Play each case with each of its agents. Cases with the same forecast and seed share jobs.

    Args:
        cases: What to play, and by whom.
        workers: Where the jobs run.
        bound_limit_s: The time limit of the LP bound, which a case gets if the oracle does not
            play it and some agent can have a gap. None means no such bound.
        store: Earlier results to reuse, to which the new ones are added.

    Returns:
        For each case, a row per agent. The oracle has none where the case is too large for it.
    """
    cases = _playable(cases)
    planned = [{job.key: job for job in _jobs(case, bound_limit_s)} for case in cases]
    jobs = {key: job for each in planned for key, job in each.items()}
    in_store = store.results if store else {}
    results = {key: in_store[key] for key in jobs if key in in_store}
    missing = {key: job for key, job in jobs.items() if key not in results}
    if stored := len(jobs) - len(missing):
        say(f"{stored:,} of {len(jobs):,} results are already stored.")
        if not all(job.storable for job in missing.values()):
            say("Agents of your own play again, since what they depend on may have changed.")
    with (
        progress("Solving", len(jobs), stored) as advance,
        closing(workers.run(missing)) as finished,
    ):
        for key, result in finished:
            results[key] = result
            if store and jobs[key].storable and "error" not in result:
                store.add(key, result)
            advance()
    return [
        _rows(case, [(job, results[job.key]) for job in _jobs(case, bound_limit_s)])
        for case in cases
    ]


def _playable(cases: Sequence[Case]) -> list[Case]:
    """The cases, without the oracle in those that are too large for it.

    Raises:
        InputError: If any other built-in agent cannot play a case, or a network has too many paths.
    """
    agents = {
        spec: spec.agent()
        for spec in {spec for case in cases for spec in case.specs}
        if spec.built_in or spec.oracle
    }
    playable = []
    refusals = []
    for case in cases:
        find_paths(case.problem)  # To refuse too many paths here, once, and not in every job.
        kept = []
        for spec in case.specs:
            try:
                if spec in agents:
                    with located(spec.name):
                        check_agent(agents[spec], case.agent_input)
                kept.append(spec)
            except InputError as error:
                if not spec.is_oracle(case.is_timeline) or len(case.specs) == 1:
                    raise
                refusals.append(error)
        playable.append(case._replace(specs=kept))
    if refusals and not cases[0].is_timeline:
        say(
            f"{len(refusals)} of {len(cases)} instances are too large for the ILP, so gaps there "
            f"use the LP bound. {refusals[0]}"
        )
    return playable


def check_agent(agent: Any, problem: Instance | Timeline) -> None:
    """Raise `InputError` if a built-in agent cannot play the problem."""
    if isinstance(problem, Timeline):
        check_timeline(agent, problem)
    else:
        agent.check(problem)


def _jobs(case: Case, bound_limit_s: float | None) -> Iterator[Job]:
    """A job for each agent of the case, and one for the bound if that is needed for a gap."""
    for spec in case.specs:
        yield Job(case.agent_input, spec, case.seed)
    has_oracle = any(spec.is_oracle(case.is_timeline) for spec in case.specs)
    has_gaps = not case.is_mispredicted and not all(spec.reacts for spec in case.specs)
    if bound_limit_s and has_gaps and not has_oracle and can_be_bounded(case):
        yield Job(case.agent_input, spec=None, seed=0, time_limit=bound_limit_s)


def can_be_bounded(case: Case) -> bool:
    """Whether the case is small enough for a quick lower bound, as every instance is."""
    return not isinstance(case.problem, Timeline) or fits_lagrangian_bound(case.problem)


def _rows(case: Case, done: list[tuple[Job, Result]]) -> list[Row]:
    """The case's rows. A plan for a wrong forecast is first settled on the actual demand."""
    bound_results = [
        result
        for job, result in done
        if (job.spec is None or job.spec.is_oracle(case.is_timeline)) and "error" not in result
    ]
    best_j = (
        None if case.is_mispredicted else max((r["bound_j"] for r in bound_results), default=None)
    )
    is_proved = any(result.get("status") == "optimal" for result in bound_results)
    rows = []
    for job, result in done:
        if job.spec is None:
            if "error" in result:
                say(f"The lower bound of instance {case.label} failed: {result['error']}")
            continue
        if "error" in result:
            rows.append(Row(case.label, job.spec.name, seed=case.seed, error=result["error"]))
            continue
        actual = vars(settle(case.setting, result["placement"])) if case.is_mispredicted else result
        bound_j = None if job.spec.reacts else best_j
        rows.append(
            Row(
                case.label,
                job.spec.name,
                **{name: actual[name] for name in (*FIGURES, "status")},
                **{name: result[name] for name in SCHEDULE_FIELDS if case.is_timeline},
                gap=gap_of(actual["cost_j"], bound_j),
                seconds=result["seconds"],
                published_gain=result["gain"] * (result["energy_j"] / actual["energy_j"]),
                bound_j=bound_j,
                gap_is_exact=None if bound_j is None else is_proved,
                unproved=job.spec.is_oracle(case.is_timeline) and result["status"] != "optimal",
                seed=case.seed,
                bound_stopped=bool(bound_j)
                and any(r.get("converged") is False for r in bound_results),
            )
        )
    return rows


def gap_of(cost_j: float, bound_j: float | None) -> float | None:
    """How far a cost lies above a bound, as a fraction."""
    if bound_j is None:
        return None
    gap = cost_j / bound_j - 1
    return 0.0 if abs(gap) < _ROUNDING else gap
