"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cacheenv import InputError
from cacheenv.files.opening import is_stream
from cacheenv.scenarios.options import OPTIONS, option_from_text, with_task
from cacheenv_train.cli.repeats import FILE_SEPARATOR
from cacheenv_train.runs.defaults import MOST_JOBS, MOST_SEED, default_agents

Command = Callable[..., None]


def flag(help: str, metavar: str, *names: str, **settings: Any) -> Any:
    """A `typer.Option` with this help and metavar. By default it has its argument's name."""
    return typer.Option(*names, help=help, metavar=metavar, **settings)


_AGENT = "a built-in name, a policy's folder, or my_module:MyAgent. Options follow as gsac:moves=50"
Agent = Annotated[str, flag("The agent, named as for compare.", "AGENT")]
_DEFAULTS = "By default {}, and with --timeline {}".format(
    *(",".join(default_agents(on_timelines)) for on_timelines in (False, True))
)
Agents = Annotated[str | None, flag(f"The agents, each {_AGENT}. {_DEFAULTS}.", "A,B")]
Seed = Annotated[int, flag("Seeds the instance and the agent.", "INT", min=0, max=MOST_SEED)]
FirstSeed = Annotated[
    int, flag("The first instance's seed. The others follow.", "INT", min=0, max=MOST_SEED)
]
TimeLimit = Annotated[float, flag("The oracle's limit for each instance.", "SECONDS")]
Solver = Annotated[str, flag("The oracle's solver: any that PuLP finds.", "NAME")]
Jobs = Annotated[int | None, flag("Worker processes (one per core).", "INT", min=1, max=MOST_JOBS)]
Scheduler = Annotated[str | None, flag("Run on the Dask cluster at this address.", "ADDRESS")]
Folder = Annotated[Path, flag("The folder for the results.", "DIR", "--out")]
Output = Annotated[
    Path | None, flag("The file to write (standard output).", "FILE", "-o", "--output")
]
InstanceFile = Annotated[
    Path | None,
    typer.Argument(metavar="[INSTANCE]", help="An instance file, in place of the scenario."),
]
InstanceFiles = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[INSTANCE]...", help="Instance files, in place of the scenario."),
]


def scenario_options(command: Command, *, lists: bool = False) -> Command:
    """Give a command a flag for each scenario option.

    The command gets the values of those that were typed in its argument ``options``. With
    ``lists``, each value is a list.
    """
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    text_type = list[str] | None if lists else str | None
    types = {"FLAG": bool | None}
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                types.get(option.kind, text_type),
                flag(option.help, option.kind, f"--{name.replace('_', '-')}"),
            ],
        )
        for name, option in OPTIONS.items()
    ]

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in OPTIONS}
        typed = {name: text for name, text in given.items() if text not in (None, False, [])}
        read: Any = _values if lists else _value
        options = {name: read(name, text) for name, text in typed.items()}
        command(options=_lists_with_task(options) if lists else with_task(options), **arguments)

    return _taking(own + added, with_options)


def with_quiet(command: Command) -> Command:
    """Give a command the flag ``--quiet``."""
    option = typer.Option("-q", "--quiet", help="Print no notes or progress. Warnings stay.")
    added = inspect.Parameter(
        "quiet", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Annotated[bool, option]
    )

    @functools.wraps(command)
    def run(quiet: bool, **arguments: Any) -> None:
        from cacheenv.support.terminal import quietly

        with quietly(quiet):
            command(**arguments)

    return _taking([*inspect.signature(command).parameters.values(), added], run)


def _taking(parameters: list[inspect.Parameter], command: Command) -> Command:
    """Make typer see these parameters in a command that takes any."""
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def scenario_lists(command: Command) -> Command:
    """Give a command a flag for each scenario option, each of which takes a list of values."""
    return scenario_options(command, lists=True)


def _lists_with_task(options: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A sweep's lists of values, with its task's options added as lists of one."""
    if "task" not in options:
        return options
    if len(options["task"]) > 1:
        raise InputError("a sweep takes one task. To play several, use cacheenv score.")
    lasts = {name: values[-1] for name, values in options.items()}
    return {name: [value] for name, value in with_task(lasts).items()} | options


def _values(name: str, texts: Sequence[str]) -> list[Any]:
    """The values of one option of a sweep.

    Commas separate them, unless a single value has commas. Then the flag is repeated instead.
    """
    if OPTIONS[name].kind == "FLAG":
        return [texts]
    whole = "," in OPTIONS[name].kind
    parts = texts if whole else [part.strip() for text in texts for part in text.split(",")]
    if name == "demand" and any(
        is_stream(file) for part in parts for file in part.split(FILE_SEPARATOR)
    ):
        raise InputError("a sweep reads its demand for every point, so it cannot take a pipe.")
    return [_value(name, part) for part in parts]


def _value(name: str, text: str) -> Any:
    return option_from_text(name, text.split(FILE_SEPARATOR) if name == "demand" else text)
