"""The commands for the named tasks."""

from pathlib import Path
from typing import Annotated

import typer

import cacheenv_train
from cacheenv.scenarios.tasks import TASKS
from cacheenv_train.cli.experiments import show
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
    """Score agents on the named tasks, beside the built-in ones."""
    outputs.reserve(csv)
    show(cacheenv_train.score(agents, tasks, quick=quick, jobs=jobs, scheduler=scheduler), csv)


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
