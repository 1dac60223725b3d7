"""Means with 95% confidence intervals, and the paired difference of two agents."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

BATCHES = 5  # Few and long, so that even slow swings of load fall mostly within one.
FEWEST_EPOCHS = 30  # With fewer, batch means give no interval.
_QUANTILE = 0.975  # Of a two-sided 95% interval.

# The methods for an interval, as tables and stored studies name them.
STUDENT_T = "Student's t"
BATCH_MEANS = "batch means"


class Estimate(NamedTuple):
    """A mean, and half the width of its 95% confidence interval. NaN means too few values."""

    mean: float
    half_width: float


def estimate(values: Iterable[float | None], method: str = STUDENT_T) -> Estimate:
    """The mean of some values, with its confidence interval.

    Args:
        values: The sample, where None stands for a missing value.
        method: `STUDENT_T` for independent values. `BATCH_MEANS` for autocorrelated ones, such as
            a log's epochs in order of time: it cuts them into `BATCHES` consecutive batches, and
            takes only the batches' means as independent. Its interval is never the narrower one.
    """
    sample = np.array([value for value in values if value is not None], float)
    mean = float(sample.mean()) if len(sample) else math.nan
    if len(sample) < (FEWEST_EPOCHS if method == BATCH_MEANS else 2):
        return Estimate(mean, math.nan)
    half_width = _half_width(sample)
    if method == BATCH_MEANS:
        batches = np.array([part.mean() for part in np.array_split(sample, BATCHES)])
        half_width = max(half_width, _half_width(batches))
    return Estimate(mean, half_width)


def paired(pairs: Iterable[tuple[float, float]], method: str = STUDENT_T) -> Estimate:
    """The paired difference of two agents: the mean of ln(a / b) over pairs of their costs.

    Unlike the mean of a / b - 1, it only changes sign when the agents are swapped.
    """
    return estimate((math.log(a) - math.log(b) for a, b in pairs), method)


def mean_over(parts: Sequence[Estimate]) -> Estimate:
    """The mean of independent estimates."""
    means, half_widths = np.array(parts).T
    return Estimate(float(means.mean()), math.hypot(*half_widths) / len(parts))


def _half_width(sample: np.ndarray) -> float:
    t = stdtrit(len(sample) - 1, _QUANTILE)
    return float(t * sample.std(ddof=1) / math.sqrt(len(sample)))
