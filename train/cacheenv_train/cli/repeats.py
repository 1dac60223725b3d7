"""Flags that are given more than once, or with the several files of an expanded pattern."""

import warnings
from collections.abc import Sequence
from typing import Any

FILE_SEPARATOR = "\0"
"""Joins the files of one ``--demand``. No argument can hold it."""


def merge_repeated_flags(arguments: Sequence[str], commands: dict[str, Any]) -> list[str]:
    """The command line, rewritten so that each flag that takes one value occurs once.

    The values of ``--demand`` are joined, and so are those of ``--columns``. Of any other flag the
    last value counts, with a warning. If ``--demand`` would leave ``verify`` without its own file,
    that is the last of the words that follow a first value.

    Args:
        arguments: The words after ``cacheenv``.
        commands: The parser's commands, by name.
    """
    name, *rest = arguments or [""]
    if name not in commands:
        return list(arguments)
    flags = {flag: p for p in commands[name].params for flag in p.opts if flag.startswith("-")}
    words = [name]
    values = dict[str, tuple[int, str]]()  # Each option's position in `words`, and its value.
    needs_file = name == "verify"
    last_extra = None
    while rest and rest[0] != "--":
        word = rest.pop(0)
        flag, equals, value = word.partition("=")
        if flag not in flags and word[:2] in flags and not word.startswith("--"):  # As in -oFILE.
            flag = word[:2]
            equals = "="
            value = word[2:]
        if flag not in flags or flags[flag].is_flag or not (equals or rest):
            words.append(word)
            needs_file &= flag in flags
            continue
        value = value if equals else rest.pop(0)
        option = flags[flag]
        while flag == "--demand" and rest and not rest[0].startswith("-"):
            last_extra = rest.pop(0)
            value += FILE_SEPARATOR + last_extra
        if option.name in values and not option.multiple:
            position, previous = values[option.name]
            if option.name in ("demand", "columns"):
                value = previous + (FILE_SEPARATOR if option.name == "demand" else ",") + value
            elif previous != value:
                warnings.warn(
                    f"{flag} is given twice. {value} counts, and {previous} does not.", stacklevel=2
                )
            words[position] = value
            values[option.name] = (position, value)
        else:
            words += flag, value
            values[option.name] = len(words) - 1, value
    if needs_file and last_extra is not None and not rest:
        position, value = values["demand"]
        files = value.split(FILE_SEPARATOR)
        files.remove(last_extra)
        words[position] = FILE_SEPARATOR.join(files)
        words.append(last_extra)
    return words + rest
