"""The message for an agent that raised an exception."""

import traceback
from pathlib import Path

from cacheenv import InputError


def describe_failure(error: BaseException) -> str:
    """An agent's exception on one line, with the place in its code."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    # The innermost frame in the file of the agent's `act`, and not one in a library that it calls.
    frame = next((each for each in frames if each.name == "act"), frames[-1])
    frame = [each for each in frames if each.filename == frame.filename][-1]
    # A class that travelled to a worker by value no longer knows its file.
    place = frame.name if frame.filename.startswith("<") else Path(frame.filename).name
    return f"{type(error).__name__}: {error} (in {place}, line {frame.lineno})"
