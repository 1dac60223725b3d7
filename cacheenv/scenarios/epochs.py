"""From counted requests to instances: one for a table, and one for each epoch of a log."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cacheenv.model.clock import epoch_start_s
from cacheenv.model.instance import BITS_PER_BYTE, Instance
from cacheenv.model.network import Network
from cacheenv.readers.demand.tally import Tally
from cacheenv.scenarios.old_pickles import upgraded
from cacheenv.scenarios.setup import Setup
from cacheenv.support import limits
from cacheenv.support.checks import InputError

_EPOCH, _CONTENT, _NODE, _REQUESTS = range(4)  # The columns of `Tally.counts`.


class Epochs(Sequence[Instance]):
    """An instance for each epoch with requests, built when asked for to save memory.

    With ``forecast="previous"``, an instance's forecast is the demand of the epoch before it.
    """

    def __init__(self, tally: Tally, network: Network, setup: Setup) -> None:
        settings = setup.settings
        notes = setup.notes
        self._template = setup.template(network)
        self._contents = tally.contents
        self._size = tally.size_bytes
        self._bandwidth = bandwidths(tally, setup)
        rows = tally.counts[tally.counts[:, _REQUESTS] > 0]
        totals = np.bincount(rows[:, _CONTENT], rows[:, _REQUESTS], len(tally.contents))
        rows = rows[most_requested(tally, totals, setup)[rows[:, _CONTENT]]]
        self._rows = rows[np.lexsort((rows[:, _CONTENT], rows[:, _EPOCH]))]
        self._epochs = self._rows[:, _EPOCH].copy()
        self._routers = len(network.routers)
        self._router_of = np.zeros(len(network.nodes), int)
        self._router_of[network.routers] = range(self._routers)
        self._lag = int(settings["forecast"] == "previous")  # Epochs from forecast to demand.

        pairs = self._rows[:, _EPOCH : _CONTENT + 1]
        is_new_pair = np.diff(pairs, axis=0, prepend=pairs[:1] - 1).any(axis=1)
        self._numbers, contents = np.unique(self._epochs[is_new_pair], return_counts=True)
        limits.require_demand(int(contents.max()), len(network.nodes), self._routers)
        if self._lag:
            has_forecast = np.isin(self._numbers - 1, self._numbers)
            self._numbers = self._numbers[has_forecast]
            if not len(self._numbers):
                raise InputError(
                    "no epoch follows one with requests, so none has a forecast. Change epoch_s."
                )
            notes.append(
                f"Epochs left out, as the one before has no requests: {(~has_forecast).sum():,}."
            )

    def spans(self) -> list[tuple[float, float]]:
        """The Unix times at which each instance's epoch begins and ends."""
        length = self._template.epoch_s
        return [
            (epoch_start_s(number, length), epoch_start_s(number + 1, length))
            for number in self._numbers.tolist()
        ]

    @property
    def last_number(self) -> int:
        """The last instance's epoch, counted from Unix time 0."""
        return int(self._numbers[-1])

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            part = copy.copy(self)
            part._numbers = self._numbers[index]  # noqa: SLF001
            return part
        forecast = self._rows_of(self._numbers[index] - self._lag)
        actual = self._rows_of(self._numbers[index])
        contents = np.union1d(forecast[:, _CONTENT], actual[:, _CONTENT])
        names = tuple(self._contents[content] for content in contents)
        return replace(
            self._template,
            contents=names,
            size_bytes=self._size[contents],
            bandwidth_bps=self._bandwidth[contents],
            requests=self._requests(forecast, contents),
            actual_requests=self._requests(actual, contents),
        )

    def _rows_of(self, epoch: int) -> np.ndarray:
        first, stop = np.searchsorted(self._epochs, [epoch, epoch + 1])
        return self._rows[first:stop]

    def _requests(self, rows: np.ndarray, contents: np.ndarray) -> np.ndarray:
        """One epoch's rows as ``(contents, routers)`` request counts. ``contents`` is sorted."""
        requests = np.zeros((len(contents), self._routers), np.int64)
        cells = np.searchsorted(contents, rows[:, _CONTENT]), self._router_of[rows[:, _NODE]]
        requests[cells] = rows[:, _REQUESTS]
        return requests

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state))


def bandwidths(tally: Tally, setup: Setup) -> np.ndarray:
    """Each content's bit/s: the file's, or else its size spread over an epoch, rounded up."""
    epoch_s = setup.settings["epoch_s"]
    if not tally.bandwidth_bps.all():
        setup.notes.append(
            f"A flow without a bandwidth takes its size over the epoch of {epoch_s:g} s."
        )
    numerator, denominator = Fraction(str(epoch_s)).as_integer_ratio()
    amounts = zip(tally.size_bytes.tolist(), tally.bandwidth_bps.tolist(), strict=True)
    return np.array(
        [given or -(-size * BITS_PER_BYTE * denominator // numerator) for size, given in amounts]
    )


def most_requested(tally: Tally, totals: np.ndarray, setup: Setup) -> np.ndarray:
    """Which contents to keep: the most requested, as many as the option ``contents`` says.

    ``totals`` is each content's number of requests in the whole file.
    """
    keep = setup.options.get("contents", len(totals))
    kept = np.zeros(len(totals), bool)
    kept[np.argsort(-totals, kind="stable")[:keep]] = True
    if keep < len(totals):
        traffic = totals * tally.size_bytes.astype(float)
        setup.notes.append(
            f"Kept the {keep:,} most requested contents: {totals[kept].sum() / totals.sum():.1%} "
            f"of the requests and {traffic[kept].sum() / traffic.sum():.1%} of the traffic "
            "in bytes."
        )
    return kept
