"""Amounts as an operator reads them."""

import math

from cacheenv_train.advice.trials import NOTICEABLE

_J_PER_KWH = 3.6e6
_PREFIXES = ("", "k", "M", "G", "T", "P", "E")
_TIME_UNITS = {"days": 86_400, "h": 3_600, "min": 60, "s": 1}
_SMALLEST_PLAIN = 1e-4  # Smaller numbers get an exponent.


def digits(value: float) -> str:
    """A number to three significant digits."""
    if abs(rounded := float(f"{value:.3g}")) < _SMALLEST_PLAIN:
        return f"{rounded:g}"
    return f"{rounded:,.10g}" if abs(rounded) < 1 else f"{rounded:,.2f}".rstrip("0").rstrip(".")


def kwh(joules: float) -> str:
    """An energy in kWh."""
    return f"{digits(joules / _J_PER_KWH)} kWh"


def prefixed(value: float, unit: str) -> str:
    """An amount with a decimal prefix, as in ``1.5 GB`` for the unit ``B``."""
    rounded = float(f"{value:.3g}")
    thousands = min(int(math.log10(max(rounded, 1))) // 3, len(_PREFIXES) - 1)
    return f"{digits(rounded / 1000**thousands)} {_PREFIXES[thousands]}{unit}"


def duration(seconds: float) -> str:
    """A time in the largest unit of which it has two or more."""
    unit = next((name for name, length in _TIME_UNITS.items() if seconds >= 2 * length), "s")
    return f"{digits(seconds / _TIME_UNITS[unit])} {unit}"


def percent(share: float | None) -> str:
    """A share in percent, or ``-`` for None."""
    return "-" if share is None else f"{share:z,.1%}"


def effect(saving: float, what: str) -> str:
    """A saving as the end of a sentence, as in ``saves 4.2% of the energy``."""
    if saving > NOTICEABLE:
        return f"saves {percent(saving)} of the {what}"
    if saving < -NOTICEABLE:
        return f"adds {percent(-saving)} to the {what}"
    return f"changes the {what} by under {percent(NOTICEABLE)}"
