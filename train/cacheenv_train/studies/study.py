"""Running a study, and writing its results."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cacheenv
from cacheenv import Scenario
from cacheenv.files.atomic import make_folder
from cacheenv.model.presets import PAPER_TOPOLOGIES, defaults_for
from cacheenv.scenarios.scenario import has_user_input
from cacheenv.support.terminal import UNWRAPPED, console, say
from cacheenv_train.runs import cases, outputs
from cacheenv_train.runs.agent_specs import AgentSpec, agent_spec
from cacheenv_train.runs.csv_files import write_csv
from cacheenv_train.runs.evaluation import Row, evaluate
from cacheenv_train.runs.statistics import estimate
from cacheenv_train.runs.store import Store
from cacheenv_train.runs.tables import report_failures
from cacheenv_train.runs.workers import Workers
from cacheenv_train.studies.agreement import agreement_lines
from cacheenv_train.studies.design import PAPER_OPTIONS, Experiment, label, published_figures
from cacheenv_train.studies.record import (
    ESTIMATED,
    FILE_NAME,
    FROM_PAPER,
    Record,
    load_record,
    save_record,
)
from cacheenv_train.studies.report import REPORT_FILES, caveats, short_table, write_report

_STORE = "store.jsonl"
_SUMMARIES = "results.csv"
_DETAILS = "runs.csv"


class Study(NamedTuple):
    """The settings of a sweep or a reproduction.

    Attributes:
        experiments: The grids of scenario options.
        agents: The agents' names as typed.
        runs: The instances at each point, or None for the default of `cases.of_scenario`.
        optimal_runs: How many of those the oracle plays, or None for all.
        seed: The first instance's seed.
        time_limit: The seconds that the oracle or the LP bound may take for an instance.
        solver: The oracle's MILP solver.
        bound: Whether to find the LP bound where the oracle does not play.
    """

    experiments: list[Experiment]
    agents: list[str]
    runs: int | None
    optimal_runs: int | None
    seed: int
    time_limit: float
    solver: str
    bound: bool


class _Run(NamedTuple):
    """A case of a study: the ``repetition``-th instance at the ``point``-th point."""

    repetition: int
    point: int
    case: cases.Case


def run_study(study: Study, out: Path, workers: Workers) -> int:
    """Run the jobs that the folder ``out`` does not hold yet, and write the tables and the report.

    Returns:
        The number of runs that failed.
    """
    outputs.reserve_in(out, (_STORE, _SUMMARIES, _DETAILS, FILE_NAME, *REPORT_FILES))
    specs = [agent_spec(name, study.time_limit, study.solver) for name in study.agents]
    points = [(each, each.fixed | point) for each in study.experiments for point in each.points()]
    notes: dict[str, None] = {}
    on_timelines = any("timeline" in options for _, options in points)
    oracles = [each for each in specs if each.is_oracle(on_timelines)]
    without_oracle = [each for each in specs if not each.is_oracle(on_timelines)]
    planned = []
    for number, (_, options) in enumerate(points):
        scenario = Scenario(**options)
        notes |= dict.fromkeys(scenario.notes if has_user_input(scenario) else ())
        for repetition, case in enumerate(
            cases.of_scenario(scenario, specs, study.runs, study.seed)
        ):
            if study.optimal_runs is not None and repetition >= study.optimal_runs:
                case = case._replace(specs=without_oracle)
            planned.append(_Run(repetition, number, case))
    for note in notes:
        say(note)
    # Run by run and not point by point, so that the time so far predicts the time left.
    planned.sort(key=lambda run: (run.repetition, run.point))

    make_folder(out)
    outputs.allow_reading(out / _STORE)
    store = Store(out / _STORE)
    bound_limit_s = study.time_limit if study.bound else None
    results = evaluate([run.case for run in planned], workers, bound_limit_s, store)
    outputs.allow_reading_all()
    rows: list[list[Row]] = [[] for _ in points]
    methods = {run.point: cases.interval_method([run.case]) for run in planned}
    for index in sorted(range(len(planned)), key=lambda i: cases.time_order(planned[i].case)):
        rows[planned[index].point] += results[index]

    summaries = []
    details = []
    for number, ((experiment, options), found) in enumerate(zip(points, rows, strict=True)):
        where = {"experiment": experiment.name, **_columns(options)}
        details += [where | vars(row) for row in found]
        for agent in study.agents:
            if own := [row for row in found if row.agent == agent]:
                paper = published_figures(experiment.name, where, agent)
                summary = _summary(own, methods[number], paper)
                is_oracle = any(each.name == agent for each in oracles)
                summaries.append(where | {"agent": agent} | summary | {"oracle": is_oracle})
    for name, table in ((_SUMMARIES, summaries), (_DETAILS, details)):
        write_csv(
            out / name,
            [
                {k: label(v) if isinstance(v, tuple | dict) else v for k, v in row.items()}
                for row in table
            ],
        )
    save_record(Record(study.experiments, _settings(study, specs, oracles), summaries), out)
    record = load_record(out)
    wrote = f"Wrote {write_report(record, out)} and results.csv."
    for experiment in (each for each in record.experiments if each.name == "sweep"):
        terminal = console()
        terminal.width = UNWRAPPED  # Or else a narrow one would cut off digits.
        terminal.print(short_table(experiment, record.of(experiment)), "")
        print("These are means ± 95% confidence intervals, and ≤ marks an upper limit.")
    print(*agreement_lines(record), *caveats(record), wrote, sep="\n")
    return report_failures(row for found in rows for row in found)


def _columns(options: dict[str, Any]) -> dict[str, Any]:
    """A point's options as columns. Those of `PAPER_OPTIONS` come first, with their defaults."""
    settings = defaults_for(options) | options
    columns = {name: settings[name] for name in PAPER_OPTIONS}
    if "demand" in options:
        columns |= {"requests": None, "accuracy": None}
    if settings["topology"] not in PAPER_TOPOLOGIES or "capacities" in options:  # A file may say.
        columns |= {"storage_mb": None, "link_mbps": None}
    return columns | options


def _summary(rows: Sequence[Row], method: str, paper: dict[str, float]) -> dict[str, Any]:
    """One agent's columns of ``results.csv`` at one point, with the paper's figures."""
    found = {name: estimate((getattr(row, name) for row in rows), method) for name in ESTIMATED}
    figures = {name: each.mean for name, each in found.items()}
    figures |= {f"{name}_ci": each.half_width for name, each in found.items()}
    exact = [row.gap_is_exact for row in rows if row.gap is not None]
    chosen = [row.chosen for row in rows if row.chosen]
    failed = sum(bool(row.error) for row in rows)
    return {
        **{name: None if math.isnan(value) else value for name, value in figures.items()},
        "gap_is_exact": all(exact) if exact else None,
        "runs": len(rows) - failed,
        "unproved": sum(row.unproved for row in rows),
        "failed": failed,
        **{name: paper.get(name.removeprefix("paper_")) for name in FROM_PAPER},
        "gap_runs": sum(row.gap is not None for row in rows),
        "bounds_stopped": sum(row.bound_stopped for row in rows),
        "interval": method,
        "chosen": statistics.mode(chosen) if chosen else None,
    }


def _settings(
    study: Study, specs: Sequence[AgentSpec], oracles: Sequence[AgentSpec]
) -> dict[str, str]:
    names = (
        f"{spec.name} (its training has not finished)" if spec.unfinished else spec.name
        for spec in specs
    )
    return {
        "Release": f"cacheenv {cacheenv.__version__}",
        "Agents": ", ".join(names),
        "First seed": str(study.seed),
        "Oracle": "; ".join(f"{each.oracle} per instance" for each in oracles) or "none",
    }
