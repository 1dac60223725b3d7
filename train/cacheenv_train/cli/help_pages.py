"""A command's help: its options in groups, and an example."""

from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from cacheenv.scenarios.options import GROUPS

_RUNNING = ("time_limit", "solver", "no_bound", "jobs", "scheduler", "quiet", "help")
_GROUP_OF = dict.fromkeys(_RUNNING, "Running") | {
    name: title for title, options in GROUPS.items() for name in options
}


class GroupedCommand(TyperCommand):
    """A command whose ``epilog`` is an example, which comes before its long list of options."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (p.metavar or "" for p in self.params if p.param_type_name == "argument")
        return ["[OPTIONS]", *arguments]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(
                f"{'':{formatter.current_indent}}cacheenv {self.name} {self.epilog}".rstrip() + "\n"
            )
        groups: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", "Options", "Running", *GROUPS)
        }
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            title = "Arguments" if is_argument else _GROUP_OF.get(parameter.name or "", "Options")
            groups[title].append(_row(parameter, is_argument))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Leave it out, since `format_options` has shown it."""


def _row(parameter: Any, is_argument: bool) -> tuple[str, str]:
    """An option as it is typed, and its help. A default follows in brackets, as in all helps."""
    text = parameter.help or ""
    if is_argument:
        return parameter.metavar, text
    flags = ", ".join(sorted(parameter.opts, key=lambda flag: flag.startswith("--")))
    if parameter.is_flag:
        return flags, text
    if isinstance(parameter.default, str | int | float | Path):
        text = f"{text.removesuffix('.')} ({parameter.default})."
    return f"{flags} {parameter.metavar}", text
