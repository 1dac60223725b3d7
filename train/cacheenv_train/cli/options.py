"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cacheenv import InputError
from cacheenv.files.opening import is_stream
from cacheenv.scenarios.options import OPTIONS, option_from_text, with_task
from cacheenv_train.cli.repeats import FILE_SEPARATOR

if TYPE_CHECKING:
    from cacheenv import Scenario

Command = Callable[..., None]


def flag(help: str, metavar: str, *names: str, **settings: Any) -> Any:
    """A `typer.Option` with this help and metavar. By default it has its argument's name."""
    return typer.Option(*names, help=help, metavar=metavar, **settings)


_AGENT = "a built-in name, a policy's folder, or my_module:MyAgent. Options follow as gsac:moves=50"
Agent = Annotated[str, flag(f"The agent: {_AGENT}.", "AGENT")]
_INSTANCE_AGENTS = "learned,gsac,greedy,random,optimal"
_TIMELINE_AGENTS = "adaptive,learned,priced,tuned,lru"
_DEFAULTS = f"By default {_INSTANCE_AGENTS}, and with --timeline {_TIMELINE_AGENTS}"
Agents = Annotated[str | None, flag(f"The agents, each {_AGENT}. {_DEFAULTS}.", "A,B")]
Seed = Annotated[int, flag("Seeds the instance and the agent.", "INT", min=0, max=2**63)]
FirstSeed = Annotated[
    int, flag("The first instance's seed. The others follow.", "INT", min=0, max=2**63)
]
TimeLimit = Annotated[float, flag("The oracle's limit for each instance.", "SECONDS")]
Solver = Annotated[str, flag("The oracle's solver: any that PuLP finds.", "NAME")]
Jobs = Annotated[int | None, flag("Worker processes (one per core).", "INT", min=1, max=1024)]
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

    with_options.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in own + added}
    return with_options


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


def agents_or_default(agents: str | None, options: dict[str, Any]) -> str:
    """The text of ``--agents``, or else the default for instances or for timelines."""
    if agents is not None:
        return agents
    return _TIMELINE_AGENTS if "timeline" in options else _INSTANCE_AGENTS


def scenario_of(files: Sequence[Path] | None, options: dict[str, Any]) -> "Scenario":
    """The scenario of a command. For a user's own files, it prints how they were understood."""
    from cacheenv import Scenario
    from cacheenv.scenarios.scenario import has_user_input
    from cacheenv.support.terminal import say

    scenario = Scenario(list(files) if files else None, **options)
    if has_user_input(scenario):
        for note in scenario.notes:
            say(note)
    return scenario
