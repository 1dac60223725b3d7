"""When a log ended, and so whether its last epoch is whole."""

import warnings
from typing import NamedTuple

from cacheenv.model.clock import epoch_number, epoch_start_s, iso_time
from cacheenv.readers.demand.tally import Tally
from cacheenv.readers.demand.times import unix_time
from cacheenv.readers.quantities import TIME_UNITS
from cacheenv.scenarios.setup import Setup
from cacheenv.support.checks import InputError, located

# Without the option log_end, a log ends early only if the gap after its last request exceeds both:
_MISSING_REQUESTS = 5  # A Poisson process has none where it expects five in 0.7% of cases.
_MISSING_SHARE = 0.01  # Of the epoch.


class LogEnd(NamedTuple):
    """The last epoch of a log.

    Attributes:
        epoch: Its number, counted from Unix time 0.
        time_s: The Unix time within it at which the log ends, or None if the epoch is whole.
    """

    epoch: int
    time_s: float | None


def log_end_of(tally: Tally, setup: Setup) -> LogEnd:
    """Find when a log ends: at the option ``log_end``, or else as its requests suggest.

    Without the option, the log ends with its last request if, at the rate of its last two epochs,
    several more were due before the end of that epoch. Otherwise the epoch is complete.
    """
    epoch_s = setup.settings["epoch_s"]
    last = int(epoch_number(tally.last_time_s, epoch_s))
    if "log_end" in setup.options:
        end_s = _stated_end_s(tally, setup)
        epoch = int(epoch_number(end_s, epoch_s))
        if epoch > last and end_s == epoch_start_s(epoch, epoch_s):
            return LogEnd(epoch - 1, None)
        return LogEnd(epoch, end_s)
    covered = (tally.last_time_s - epoch_start_s(last, epoch_s)) / epoch_s
    per_epoch = tally.requests_since(last - 1, epoch_s) / (1 + covered)
    is_cut = 1 - covered > _MISSING_SHARE and per_epoch * (1 - covered) > _MISSING_REQUESTS
    return LogEnd(last, tally.last_time_s if is_cut else None)


def warn_if_unfinished(end: LogEnd, setup: Setup) -> None:
    """Warn that the log's last epoch is played although the log covers only a part of it."""
    if end.time_s is None:
        return
    epoch_s = setup.settings["epoch_s"]
    start_s = epoch_start_s(end.epoch, epoch_s)
    advice = "" if "log_end" in setup.options else " If the rest was only quiet, give --log-end."
    warnings.warn(
        f"the last epoch is unfinished: the log ends at {iso_time(end.time_s)}, "
        f"{(end.time_s - start_s) / epoch_s:.0%} into it. Where that epoch is scored, copies are "
        f"paid for all of it, so caching looks worse than it is.{advice}",
        stacklevel=2,
    )


def _stated_end_s(tally: Tally, setup: Setup) -> float:
    with located("log_end"):
        end_s = unix_time(
            setup.options["log_end"], TIME_UNITS.get(setup.options.get("time_unit", ""))
        )
    if end_s < tally.last_time_s:
        raise InputError(
            f"log_end is {iso_time(end_s)}, but the log has a request at "
            f"{iso_time(tally.last_time_s)}. A time without a zone is in UTC."
        )
    return end_s
