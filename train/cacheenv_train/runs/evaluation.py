"""Agents on instances: make the jobs, run those not yet stored, and turn results into rows."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from cacheenv import InputError, Instance, Timeline
from cacheenv.engine.accounting import settle
from cacheenv.support.checks import located
from cacheenv.support.terminal import progress, say
from cacheenv_agents.dispatch import check_timeline
from cacheenv_agents.lagrangian.timeline_bound import fits_lagrangian_bound
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.jobs import FIGURES, Job, Result
from cacheenv_train.runs.store import Store
from cacheenv_train.runs.workers import Workers


@dataclass(frozen=True)
class Row:
    """One agent on one instance, as the CSV has it. Figures describe the actual demand.

    Attributes:
        gap: Of ``cost_j`` over ``bound_j``, the best lower bound known for the instance.
        gap_is_exact: Whether that bound is a proved optimum. If not, ``gap`` is an upper limit.
            None where there is no gap.
        published_gain: The forecast's energy without caching, over ``energy_j``.
        unproved: Whether this is the oracle, and it did not prove its plan optimal.
        bound_stopped: Whether ``bound_j`` is an LP bound that stopped at its time limit.
        error: Why the agent failed. Then there are no figures.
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


def evaluate(
    cases: Sequence[Case], workers: Workers, bound_limit_s: float | None, store: Store | None = None
) -> list[list[Row]]:
    """The rows of each case.

    A case that the oracle does not play gets the LP bound, found within ``bound_limit_s``, or no
    bound if that is None. Cases with the same forecast and seed share their jobs.
    """
    cases = _playable(cases)
    planned = [{job.key: job for job in _jobs(case, bound_limit_s)} for case in cases]
    jobs = {key: job for each in planned for key, job in each.items()}
    kept = store.results if store else {}
    results = {key: kept[key] for key in jobs if key in kept}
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
    """Refuse an agent that cannot play a case, but let the oracle leave those too large for it."""
    agents = {
        each: each.agent()
        for each in {c for case in cases for c in case.contestants}
        if each.built_in or each.oracle
    }
    playable = []
    refusals = []
    for case in cases:
        kept, _ = [], case.instance.network.path_table  # Too many paths are refused here, once.
        for contestant in case.contestants:
            try:
                if contestant in agents:
                    with located(contestant.name):
                        check_agent(agents[contestant], case.given)
                kept.append(contestant)
            except InputError as error:
                if not contestant.is_oracle(case.in_time) or len(case.contestants) == 1:
                    raise
                refusals.append(error)
        playable.append(case._replace(contestants=kept))
    if refusals and not cases[0].in_time:
        say(
            f"{len(refusals)} of {len(cases)} instances are too large for the ILP, so gaps there "
            f"use the LP bound. {refusals[0]}"
        )
    return playable


def check_agent(agent: Any, given: Instance | Timeline) -> None:
    """Raise `InputError` if a built-in agent cannot play this."""
    if isinstance(given, Timeline):
        return check_timeline(agent, given)
    agent.check(given)


def _jobs(case: Case, bound_limit_s: float | None) -> Iterator[Job]:
    for contestant in case.contestants:
        yield Job(case.given, contestant, case.seed)
    has_oracle = any(contestant.is_oracle(case.in_time) for contestant in case.contestants)
    if bound_limit_s and not has_oracle and not case.is_mispredicted and can_be_bounded(case):
        yield Job(case.given, None, 0, bound_limit_s)


def can_be_bounded(case: Case) -> bool:
    """Whether a bound comes without a long wait, as every instance's does."""
    return not isinstance(case.instance, Timeline) or fits_lagrangian_bound(case.instance)


def _rows(case: Case, done: list[tuple[Job, Result]]) -> list[Row]:
    bounding = [
        result
        for job, result in done
        if (job.contestant is None or job.contestant.is_oracle(case.in_time))
        and "error" not in result
    ]
    best_j = None if case.is_mispredicted else max((r["bound_j"] for r in bounding), default=None)
    is_proved = any(result.get("status") == "optimal" for result in bounding)
    rows = []
    for job, result in done:
        if job.contestant is None:
            if "error" in result:
                say(f"The LP bound of instance {case.label} failed: {result['error']}")
            continue
        if "error" in result:
            rows.append(Row(case.label, job.contestant.name, seed=case.seed, error=result["error"]))
            continue
        actual = vars(settle(case.setting, result["placement"])) if case.is_mispredicted else result
        bound_j = best_j if result.get("by_epoch", True) else None
        rows.append(
            Row(
                case.label,
                job.contestant.name,
                **{name: actual[name] for name in (*FIGURES, "status")},
                gap=gap_of(actual["cost_j"], bound_j),
                seconds=result["seconds"],
                published_gain=result["gain"] * (result["energy_j"] / actual["energy_j"]),
                bound_j=bound_j,
                gap_is_exact=None if bound_j is None else is_proved,
                unproved=job.contestant.is_oracle(case.in_time) and result["status"] != "optimal",
                seed=case.seed,
                bound_stopped=bool(bound_j) and any(r.get("converged") is False for r in bounding),
            )
        )
    return rows


def gap_of(cost_j: float, bound_j: float | None) -> float | None:
    """How far a cost lies above a bound, as a fraction."""
    if bound_j is None:
        return None
    gap = cost_j / bound_j - 1
    return 0.0 if abs(gap) < 1e-12 else gap  # The same sum in another order is no gap.
