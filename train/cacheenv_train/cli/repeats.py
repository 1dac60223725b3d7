"""Flags that are given more than once, or with several files, as a shell expands a pattern."""

import warnings
from collections.abc import Sequence
from typing import Any

TOGETHER = "\0"
"""Joins the files of one ``--demand``. No argument can hold it."""


def gathered(arguments: Sequence[str], commands: dict[str, Any]) -> list[str]:
    """The arguments, with each list in one flag. Any other flag that drops a value is warned of."""
    name, *rest = arguments or [""]
    if name not in commands:
        return list(arguments)
    flags = {flag: p for p in commands[name].params for flag in p.opts if flag.startswith("-")}
    words = [name]
    values = dict[str, tuple[int, str]]()
    while rest and rest[0] != "--":
        flag, equals, value = (word := rest.pop(0)).partition("=")
        if flag not in flags and word[:2] in flags and not word.startswith("--"):
            flag = word[:2]
            equals = "="
            value = word[2:]
        if flag not in flags or flags[flag].is_flag or not (equals or rest):
            words.append(word)
            continue
        value = value if equals else rest.pop(0)
        option = flags[flag]
        # The command verify ends with a file of its own.
        while (
            flag == "--demand"
            and rest
            and not rest[0].startswith("-")
            and not _is_own(name, rest[0])
        ):
            value += TOGETHER + rest.pop(0)
        if option.name in values and not option.multiple:
            at, earlier = values[option.name]
            if option.name in ("demand", "columns"):
                value = earlier + (TOGETHER if option.name == "demand" else ",") + value
            elif earlier != value:
                warnings.warn(
                    f"{flag} is given twice. {value} counts, and {earlier} does not.", stacklevel=2
                )
            words[at] = value
            values[option.name] = (at, value)
        else:
            words += flag, value
            values[option.name] = len(words) - 1, value
    return words + rest


def _is_own(command: str, word: str) -> bool:
    return command == "verify" and word.endswith(".json")
