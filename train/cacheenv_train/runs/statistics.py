"""Means with 95% confidence intervals."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """A mean, and half the width of its Student's t interval. NaN where there is too little."""

    mean: float
    margin: float


def estimate(values: Iterable[float | None]) -> Estimate:
    """The estimate from independent values. None stands for a missing one."""
    sample = np.array([value for value in values if value is not None], float)
    if len(sample) < 2:
        return Estimate(float(sample[0]) if len(sample) else math.nan, math.nan)
    error = sample.std(ddof=1) / math.sqrt(len(sample))
    return Estimate(float(sample.mean()), float(stdtrit(len(sample) - 1, 0.975) * error))
