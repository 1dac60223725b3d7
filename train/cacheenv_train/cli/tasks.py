"""The commands for the named tasks."""

from pathlib import Path
from typing import Annotated

import typer

from cacheenv.scenarios.tasks import TASKS
from cacheenv.support.checks import distinct, one_of
from cacheenv_train.cli.options import Jobs, Scheduler, flag
from cacheenv_train.runs import outputs

_AGENTS = (
    "The agents, named as for compare. {task} in a name stands for each task's, as in "
    "runs/{task}. Without any, only the built-in agents' figures are shown."
)


def score(
    agents: Annotated[str | None, flag(_AGENTS, "A,B")] = None,
    tasks: Annotated[
        str | None, flag("Only these tasks (all).", "A,B", "--tasks", "--task")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Play a fifth of each test.")] = False,
    csv: Annotated[Path | None, flag("Write a row per episode and agent.", "FILE")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Play the named tasks' fixed tests, and print the gaps beside the built-in agents'."""
    from cacheenv_train.runs.agent_specs import agent_list
    from cacheenv_train.runs.csv_files import write_csv
    from cacheenv_train.runs.evaluation import Row
    from cacheenv_train.runs.tables import report_failures
    from cacheenv_train.runs.workers import Workers
    from cacheenv_train.scoring.score import play
    from cacheenv_train.scoring.table import print_score

    names = [] if agents is None else agent_list(agents)
    chosen = [
        one_of(name.strip(), TASKS, "task")
        for name in (TASKS if tasks is None else tasks.split(","))
    ]
    distinct(chosen, "the task")
    outputs.reserve(csv)
    played = play(names, chosen, quick, Workers(jobs, scheduler))
    rows = [(task, row) for task in played for each in played[task].rows.values() for row in each]
    if csv:
        columns = ["task", *vars(Row("", ""))]
        write_csv(csv, [{"task": task, **vars(row)} for task, row in rows], columns)
    print_score(played, names, quick)
    if report_failures(row for _, row in rows):
        raise typer.Exit(1)


def tasks() -> None:
    """List the named tasks, with the options that each stands for."""
    for name, task in TASKS.items():
        print(f"{name}: {task.summary}\n    {_flags(task.options) or 'the defaults'}")
        for change in filter(None, task.changes):
            print(f"    tested with {_flags(change)}")


def _flags(options: dict[str, object]) -> str:
    return " ".join(
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {value}")
        for name, value in options.items()
    )
