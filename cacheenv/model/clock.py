"""Cutting Unix time into epochs, exactly, even where their length is a decimal such as 0.1 s."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np


def epoch_start_s(number: Any, epoch_s: float) -> Any:
    """The Unix time at which each epoch begins. Epoch 0 begins at time 0.

    The result is the float that a log's decimal for that moment is read as, which
    ``number * epoch_s`` can miss by a rounding error.
    """
    numerator, denominator = Fraction(str(epoch_s)).as_integer_ratio()
    return number * float(numerator) / float(denominator)


def epoch_number(time_s: Any, epoch_s: float) -> Any:
    """The number of the epoch that each Unix time falls in, as 64-bit integers."""
    number = np.floor_divide(time_s, epoch_s).astype(np.int64)
    if float(epoch_s).is_integer():
        return number
    # The division can round across a boundary.
    is_in_next = time_s >= epoch_start_s(number + 1, epoch_s)
    is_in_previous = time_s < epoch_start_s(number, epoch_s)
    return number + is_in_next - is_in_previous


def iso_time(time_s: float) -> str:
    """A Unix time in ISO 8601."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(time_s))
    return moment.isoformat().replace("+00:00", "Z")
