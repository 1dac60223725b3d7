"""Checks of users' input. Every message says what is wrong, where, and what to do.

A check returns the value to use, or raises `InputError`. Its argument ``name`` or ``what`` is what
the message calls the value.
"""

import difflib
import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

MEGA = 1_000_000
US_PER_MS = 1_000

# Products of a few numbers in this range neither overflow nor underflow.
SMALLEST_POSITIVE = 1e-30
LARGEST_POSITIVE = 1e30

_LONGEST_DELAY_MS = 1e9
_LONGEST_QUOTE = 80  # Characters of a value in a message.
_MOST_LISTED = 20  # Valid names in a message.
_MOST_COMPARED = 20_000  # Valid names that a misspelt word is compared with.
_LONGEST_COMPARED = 200  # Characters of that word.


class InputError(ValueError):
    """The `ValueError` for all bad input: options, arguments and files.

    The message says what is wrong and where. For a wrong type or an unknown argument, the error
    is a `TypeError` too. The command line prints the message and exits with code 2.

    Example:
        >>> from cacheenv import Scenario
        >>> try:
        ...     Scenario(mode="unicats")
        ... except InputError as error:
        ...     print(error)
        unknown mode "unicats". Did you mean "unicast"?
    """


class InputTypeError(InputError, TypeError):
    """Bad input of the wrong type, or an argument that does not exist."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place``, such as a file's name, before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{printable(str(place))}: {error}") from None


def shown(value: object) -> str:
    """A user's value as a message quotes it: on one line, and short."""
    try:
        text = f'"{repr(str(value))[1:-1]}"' if isinstance(value, str) else repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a number too long to show"
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - len("...")] + "..."


def printable(text: str) -> str:
    """Text with its control characters escaped, so that a name cannot control a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def suggestion(word: object, valid: Iterable[str]) -> str:
    """A sentence that names the valid word nearest to ``word``, or else lists some."""
    names = list(valid)
    folded = {name.casefold(): name for name in names[:_MOST_COMPARED]}
    typed = str(word)[:_LONGEST_COMPARED].casefold()
    close = difflib.get_close_matches(typed, folded, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {shown(folded[close[0]])}?"
    if not names:
        return "There are none."
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Choose from {printable(', '.join(names[:_MOST_LISTED]))}{more}."


def one_of(value: Any, valid: Collection[str], what: str) -> str:
    """``value``, if it is one of the ``valid`` names."""
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"unknown {what} {shown(value)}. {suggestion(value, valid)}")
    return value


def known_keys(keys: Iterable[Any], valid: Collection[str], what: str) -> None:
    """Refuse a misspelt option or key."""
    for key in keys:
        if key not in valid:
            raise InputTypeError(f"unknown {what} {shown(key)}. {suggestion(key, valid)}")


def distinct(names: Iterable[Any], what: str) -> None:
    """Refuse a name that is listed twice."""
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{what} {shown(name)} is listed twice. Remove or rename one.")
        seen.add(name)


def flag(value: Any, name: str) -> bool:
    """``value``, if it is true or false."""
    if not isinstance(value, bool):
        raise InputTypeError(f"{name} must be true or false, not {shown(value)}.")
    return value


def number(value: Any, name: str, *, least: float = -math.inf, most: float = math.inf) -> float:
    """``value`` as a finite float within the limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number, not {shown(value)}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {shown(value)}.")
    if result < least:
        raise InputError(f"{name} must be at least {least:,.12g}, not {result:,.12g}.")
    if result > most:
        raise InputError(f"{name} must be at most {most:,.12g}, not {result:,.12g}. Reduce it.")
    return result


def positive(value: Any, name: str, *, most: float = LARGEST_POSITIVE) -> float:
    """``value`` as a float above zero, from `SMALLEST_POSITIVE` to ``most``."""
    if number(value, name) <= 0:
        raise InputError(f"{name} must be above 0, not {float(value):,.12g}.")
    return number(value, name, least=SMALLEST_POSITIVE, most=most)


def whole(value: Any, name: str, *, least: int = 0, most: float = math.inf) -> int:
    """``value`` as an integer within the limits. ``3.0`` passes, and ``3.5`` does not."""
    if not number(value, name, least=least, most=most).is_integer():
        raise InputError(f"{name} must be a whole number, not {float(value):,.12g}.")
    return int(value)


def from_mega(value: Any, name: str, *, least: int, most: int) -> int:
    """MB as whole bytes, or Mbps as whole bit/s. ``least`` and ``most`` are in bytes or bit/s."""
    if least > 0:
        positive(value, name)
    units = round(number(value, name, least=0, most=most / MEGA) * MEGA)
    if units < least:
        raise InputError(f"{name} must be at least {least / MEGA:f}, not {float(value):g}.")
    return units


def to_mega(units: int) -> int | float:
    """Bytes as MB, or bit/s as Mbps, with no fraction where there is none."""
    return int(units) // MEGA if units % MEGA == 0 else int(units) / MEGA


def from_ms(value: Any, name: str) -> int:
    """Milliseconds as whole microseconds."""
    return round(number(value, name, least=0, most=_LONGEST_DELAY_MS) * US_PER_MS)


def to_ms(microseconds: int) -> int | float:
    """Microseconds as milliseconds, with no fraction where there is none."""
    return to_mega(int(microseconds) * US_PER_MS)
