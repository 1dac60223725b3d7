"""The part of a problem on which choices are made, and the part on which they are reported."""

from dataclasses import replace
from itertools import compress

import numpy as np

from cacheenv import InputError, Timeline
from cacheenv.model.timeline import cut_timeline
from cacheenv.readers.demand.catalogue import in_sample
from cacheenv_train.advice.trials import Problem

MOST_REQUESTS = 100_000  # A timeline with more is sampled down to about so many,
FEWEST_CONTENTS = 2_000  # but not to fewer contents than this.


def split(problem: Problem) -> tuple[Problem, Problem]:
    """What to choose on, and what to report on.

    For an instance these are its forecast and its actual demand. A timeline is cut between two
    epochs, as near as can be to half of its scored requests. An unfinished last epoch is left out,
    since its copies would be paid for all of it.
    """
    if not isinstance(problem, Timeline):
        return problem.forecast, problem
    stop = problem.history + problem.epochs - (problem.end_s is not None)
    before = problem.first_request[problem.history : stop + 1]
    smaller_part = np.minimum(before - before[0], before[-1] - before)
    if not smaller_part.any():
        raise InputError(
            "advice is chosen on earlier epochs and measured on later ones, so it needs requests "
            "in two whole epochs after the history. Reduce epoch_s or history, or give more."
        )
    middle = problem.history + int(smaller_part.argmax())
    return cut_timeline(problem, problem.history, middle), cut_timeline(problem, middle, stop)


def sample_share(problem: Problem) -> float:
    """The share of the contents to play, to two digits. It is 1 for all but large logs."""
    if not isinstance(problem, Timeline):
        return 1.0
    share = max(MOST_REQUESTS / len(problem.time_s), FEWEST_CONTENTS / len(problem.contents))
    return min(float(f"{share:.2g}"), 1.0)


def sampled(problem: Problem, share: float) -> Problem:
    """The problem with those contents that the option ``sample`` keeps. Its network stays."""
    if share == 1 or not isinstance(problem, Timeline):
        return problem
    kept = in_sample(list(problem.contents), share)
    requests = np.flatnonzero(kept[problem.content])
    return replace(
        problem,
        contents=tuple(compress(problem.contents, kept)),
        size_bytes=problem.size_bytes[kept],
        bandwidth_bps=problem.bandwidth_bps[kept],
        first_request=np.searchsorted(requests, problem.first_request),
        time_s=problem.time_s[requests],
        content=(np.cumsum(kept) - 1)[problem.content[requests]],
        router=problem.router[requests],
    )


def requested_bytes(timeline: Timeline) -> float:
    """The size of all scored requests together."""
    scored = timeline.content[timeline.first_request[timeline.history] :]
    return float(
        timeline.size_bytes.astype(float) @ np.bincount(scored, None, len(timeline.contents))
    )
