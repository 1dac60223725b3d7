"""The ``cacheenv`` command. Each command imports what it needs, so that ``--help`` is quick."""

import codecs
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

import typer

import cacheenv
from cacheenv_train.cli import advice, experiments, instances, networks, tasks
from cacheenv_train.cli.help_pages import GroupedCommand
from cacheenv_train.cli.interrupts import INTERRUPTED, exit_soon_after_ctrl_c
from cacheenv_train.cli.options import Command, with_quiet
from cacheenv_train.cli.repeats import merge_repeated_flags
from cacheenv_train.runs.outputs import OutputIsInput, guarding

_FAILED = 1
_BAD_INPUT = 2

app = typer.Typer(
    help="Energy-efficient caching: compare learned policies with GSAC and the optimum.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_EXAMPLES: dict[Command, str] = {  # The commands, each with the words that follow it in its help.
    experiments.compare: "--agents learned,gsac,optimal --mode unicast --episodes 10",
    advice.advise: "--topology topozoo/Abilene --storage-mb 100 -o advice.html",
    experiments.train: "--mode unicast --out runs/mine",
    tasks.score: "--agents runs/mine,my_module:MyAgent --quick",
    tasks.tasks: "",
    instances.generate: "--mode unicast --seed 7 -o instance.json",
    instances.solve: "instance.json --agent optimal -o solution.json",
    instances.verify: "instance.json solution.json",
    instances.bound: "instance.json",
    instances.render: "instance.json --agent gsac,learned -o both.png",
    experiments.sweep: "--storage-mb 128,256,512 --agents priced,gsac --out results/storage",
    experiments.reproduce: "topology --quick --out results/paper",
    experiments.redraw: "results/paper",
    networks.inspect: "--topology topozoo/Abilene --demand access.log",
    networks.topologies: "germany",
}
for _command, _example in _EXAMPLES.items():
    app.command(cls=GroupedCommand, epilog=_example)(with_quiet(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cacheenv {cacheenv.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit: 0 done, 1 failed, 2 bad input, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="cacheenv")
    try:
        with exit_soon_after_ctrl_c(), warnings.catch_warnings(), guarding():
            warnings.showwarning = _show_warning
            words = merge_repeated_flags(
                sys.argv[1:] if arguments is None else arguments, _parser().commands
            )
            _parser()(words, prog_name="cacheenv")
    except (cacheenv.InputError, OutputIsInput) as error:
        _fail(str(error), _BAD_INPUT)
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(f"{error.filename}: {cause}." if error.filename else cause, _FAILED)
    except MemoryError:
        _fail("out of memory. Reduce contents, routers or --jobs.", _FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


@cache
def _parser() -> Any:
    return typer.main.get_command(app)


def _fail(message: str, code: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _spell_out(error: Any) -> tuple[str, int]:
    """A codec's error handler, which gives ASCII for a character that the terminal lacks."""
    letter = error.object[error.start]
    plain = {"±": "+-", "≤": "<=", "×": "x", "·": "*", "─": "-"}
    return plain.get(letter) or letter.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error("cacheenv", _spell_out)
