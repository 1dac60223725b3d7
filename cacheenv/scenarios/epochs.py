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
from cacheenv.scenarios.setup import Setup
from cacheenv.support import limits
from cacheenv.support.checks import InputError


class Epochs(Sequence[Instance]):
    """Instances that are built when asked for, so that a long log needs little memory."""

    def __init__(self, tally: Tally, network: Network, setup: Setup) -> None:
        settings = setup.settings
        notes = setup.notes
        self._like = setup.template(network)
        self._contents = tally.contents
        self._size = tally.size_bytes
        self._bandwidth = bandwidths(tally, setup)
        rows = tally.counts[tally.counts[:, 3] > 0]
        totals = np.bincount(rows[:, 1], rows[:, 3], len(tally.contents))
        rows = rows[most_requested(tally, totals, setup)[rows[:, 1]]]
        self._rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        self._epochs = self._rows[:, 0].copy()
        self._routers = len(network.routers)
        self._router_of = np.zeros(len(network.nodes), int)
        self._router_of[network.routers] = range(self._routers)
        self._lag = int(settings["forecast"] == "previous")

        changes = np.diff(self._rows[:, :2], axis=0, prepend=self._rows[:1, :2] - 1).any(axis=1)
        self._numbers, contents = np.unique(self._epochs[changes], return_counts=True)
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
        """When each instance's epoch begins and ends."""
        length = self._like.epoch_s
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
            part._numbers = self._numbers[index]
            return part
        epochs = self._numbers[index] - self._lag, self._numbers[index]
        both = [
            self._rows[slice(*np.searchsorted(self._epochs, [each, each + 1]))] for each in epochs
        ]
        contents = np.union1d(both[0][:, 1], both[1][:, 1])
        requests = np.zeros((2, len(contents), self._routers), np.int64)
        for target, rows in zip(requests, both, strict=True):
            target[np.searchsorted(contents, rows[:, 1]), self._router_of[rows[:, 2]]] = rows[:, 3]
        names = tuple(self._contents[content] for content in contents)
        return replace(
            self._like,
            contents=names,
            size_bytes=self._size[contents],
            bandwidth_bps=self._bandwidth[contents],
            requests=requests[0],
            actual_requests=requests[1],
        )


def bandwidths(tally: Tally, setup: Setup) -> np.ndarray:
    """Each content's bit/s: the file's, or else its size spread over an epoch, rounded up."""
    epoch_s = setup.settings["epoch_s"]
    if not tally.bandwidth_bps.all():
        setup.notes.append(
            f"A flow without a bandwidth takes its size over the epoch of {epoch_s:g} s."
        )
    seconds, parts = Fraction(str(epoch_s)).as_integer_ratio()
    amounts = zip(tally.size_bytes.tolist(), tally.bandwidth_bps.tolist(), strict=True)
    return np.array(
        [given or -(-size * BITS_PER_BYTE * parts // seconds) for size, given in amounts]
    )


def most_requested(tally: Tally, totals: np.ndarray, setup: Setup) -> np.ndarray:
    """Whether the option ``contents`` keeps each content, by its requests in the whole file."""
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
