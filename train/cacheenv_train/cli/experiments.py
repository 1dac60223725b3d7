"""The commands that run agents on many instances."""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer

import cacheenv_train
from cacheenv.support.checks import InputError, one_of, positive
from cacheenv_train.cli.options import (
    Agents,
    FirstSeed,
    Folder,
    InstanceFiles,
    Jobs,
    Scheduler,
    Solver,
    TimeLimit,
    flag,
    scenario_lists,
    scenario_options,
)
from cacheenv_train.runs import outputs
from cacheenv_train.runs.defaults import (
    MOST_RUNS,
    MOST_SEED,
    MOST_STEPS,
    MOST_VALIDATION,
    default_agents,
)
from cacheenv_train.training.recipes import RECIPES

NoBound = Annotated[
    bool,
    typer.Option(
        "--no-bound", help="Skip the LP bound, and so the gaps, where the oracle does not run."
    ),
]


@scenario_options
def compare(
    options: dict[str, Any],
    instances: InstanceFiles = None,
    agents: Agents = None,
    episodes: Annotated[
        int | None,
        flag("How many instances (20, or all of a log's epochs).", "INT", min=1, max=MOST_RUNS),
    ] = None,
    seed: FirstSeed = 0,
    baseline: Annotated[
        str | None, flag("The agent that others are paired with (gsac, or the first).", "AGENT")
    ] = None,
    csv: Annotated[Path | None, flag("Write a row per instance and agent.", "FILE")] = None,
    time_limit: TimeLimit = 60,
    solver: Solver = "HiGHS",
    no_bound: NoBound = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run agents on the same instances, and print a table."""
    from cacheenv_train.runs import comparing

    # Later collections, and the slow ones at exit, then skip the objects of numba's and SciPy's
    # imports. No code of the user's is loaded yet, so its files are still closed at exit.
    gc.freeze()
    outputs.reserve(csv)
    results = comparing.compare(
        agents,
        instances or None,
        episodes=episodes,
        seed=seed,
        baseline=baseline,
        time_limit=positive(time_limit, "--time-limit"),
        solver=solver,
        bound=not no_bound,
        jobs=jobs,
        scheduler=scheduler,
        **options,
    )
    show(results, csv)


@scenario_options
def train(
    options: dict[str, Any],
    instances: InstanceFiles = None,
    out: Folder = Path("runs/policy"),
    recipe: Annotated[str, flag(f"{', '.join(RECIPES)}.", "NAME")] = "value",
    steps: Annotated[
        int | None, flag("Steps to play (the recipe's own number).", "INT", min=1, max=MOST_STEPS)
    ] = None,
    seed: Annotated[int, flag("Seeds the training.", "INT", min=0, max=MOST_SEED)] = 0,
    varied: Annotated[
        bool,
        typer.Option(
            "--varied", help="Also train on made-up networks, for a policy that plays any."
        ),
    ] = False,
    validation: Annotated[
        int, flag("Instances that choose the best policy.", "INT", min=1, max=MOST_VALIDATION)
    ] = 48,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in --out.")
    ] = False,
) -> None:
    """Train a policy. Its folder then works as an agent's name.

    After an interruption, the same command goes on from the last checkpoint.
    """
    run = cacheenv_train.train(
        out,
        instances or None,
        recipe=recipe,
        steps=steps,
        seed=seed,
        varied=varied,
        validation=validation,
        overwrite=overwrite,
        **options,
    )
    from cacheenv_agents import agent_names

    name = f"./{out}" if str(out) in agent_names(timeline=True) else out
    baselines = "priced,tuned" if "timeline" in options else "gsac,optimal"
    print(f"{run}\nNext, with the same scenario: cacheenv compare --agents {name},{baselines}")


@scenario_lists
def sweep(
    options: dict[str, list[Any]],
    out: Folder = Path("results/sweep"),
    agents: Agents = None,
    runs: Annotated[
        int | None,
        flag(
            "Instances per point (20, or all of a log's epochs).",
            "INT",
            "--runs",
            "--episodes",
            min=1,
            max=MOST_RUNS,
        ),
    ] = None,
    seed: FirstSeed = 0,
    time_limit: TimeLimit = 10,
    solver: Solver = "HiGHS",
    no_bound: NoBound = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare agents at every combination of the options' values.

    Give any scenario option a list, as in --storage-mb 256,512,1024. For --routers and --columns,
    repeat the flag. After an interruption, the same command goes on from there.
    """
    from cacheenv_train.runs.agent_specs import agent_list
    from cacheenv_train.runs.workers import Workers
    from cacheenv_train.studies.design import sweep_experiment
    from cacheenv_train.studies.study import Study, run_study

    limit = positive(time_limit, "--time-limit")
    study = Study(
        [sweep_experiment(options)],
        default_agents("timeline" in options) if agents is None else agent_list(agents),
        runs,
        optimal_runs=None,
        seed=seed,
        time_limit=limit,
        solver=solver,
        bound=not no_bound,
    )
    _exit_if_failed(run_study(study, out, Workers(jobs, scheduler)))


def reproduce(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EXPERIMENT]...", help="requests, capacity, topology or accuracy (all)."
        ),
    ] = None,
    out: Folder = Path("results/paper"),
    agents: Annotated[str | None, flag("Agents to add to the paper's.", "A,B")] = None,
    runs: Annotated[
        int | None, flag("Instances per point (100).", "INT", min=1, max=MOST_RUNS)
    ] = None,
    optimal_runs: Annotated[
        int | None, flag("Fewer instances for the oracle alone.", "INT", min=0, max=MOST_RUNS)
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="30 runs, and 10 for the oracle.")] = False,
    seed: FirstSeed = 0,
    time_limit: TimeLimit = 2,
    solver: Solver = "HiGHS",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Rerun the paper's experiments, beside its own results.

    After an interruption, the same command goes on from there.
    """
    from cacheenv_train.runs.agent_specs import agent_list
    from cacheenv_train.runs.workers import Workers
    from cacheenv_train.studies.design import PAPER_AGENTS, PAPER_EXPERIMENTS
    from cacheenv_train.studies.study import Study, run_study

    names = dict.fromkeys(experiments or PAPER_EXPERIMENTS)
    chosen = [PAPER_EXPERIMENTS[one_of(name, PAPER_EXPERIMENTS, "experiment")] for name in names]
    added = [] if agents is None else agent_list(agents)
    playing = list(dict.fromkeys([*PAPER_AGENTS, "gsac", *added]))
    if quick and optimal_runs is None:
        optimal_runs = 10
    runs = runs or (30 if quick else 100)
    limit = positive(time_limit, "--time-limit")
    study = Study(chosen, playing, runs, optimal_runs, seed, limit, solver, bound=False)
    _exit_if_failed(run_study(study, out, Workers(jobs, scheduler)))


def redraw(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out of a sweep or a reproduction.")
    ],
) -> None:
    """Draw the figures and the report again, without solving."""
    from cacheenv_train.studies.record import load_record
    from cacheenv_train.studies.report import REPORT_FILES, write_report

    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    outputs.reserve_in(folder, REPORT_FILES)
    print(f"Wrote {write_report(load_record(folder), folder)}")


def show(results: "cacheenv_train.Results", csv: Path | None) -> None:
    """Write the rows to ``csv`` if there is one, print the tables, and exit with 1 on a failure."""
    from cacheenv.support.terminal import console

    if csv:
        results.to_csv(csv)
    console().print(results)
    _exit_if_failed(sum(bool(row["error"]) for row in results.rows))


def _exit_if_failed(failures: int) -> None:
    if failures:
        raise typer.Exit(1)
