"""What is remembered of the past, and the features that the forecast reads from it.

No feature depends on a content's name or size, or on the length of an epoch. Stored policies read
them in this order, so the list cannot change.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cacheenv import Instance

HALF_LIVES = (1e-9, 1.5, 4, 12, 40, 200)  # In epochs. One more memory restarts at a sudden change.
MEMORIES = len(HALF_LIVES) + 1
MIDDLE = 3
ESTIMATES = 2 * MEMORIES + 1
FEATURES = 6 * MEMORIES + 14

_KEPT = 0.5 ** (1 / np.array(HALF_LIVES))
_SURPRISE = 4.5  # Half the squared deviations at which a restart is as likely as not.
_FORGOTTEN = 0.05  # A content goes when its longest memory holds fewer requests.
_PIECE = 20_000  # Contents times routers.


class ForecastInputs(NamedTuple):
    """Contents at routers, with the last axis as named.

    Attributes:
        features: FEATURES.
        estimates: ESTIMATES of the requests in an epoch: each memory's at this router; each one's
            over all routers, times this router's share; and that of an average content.
        gains: ESTIMATES, the share that the newest epoch has in each.
    """

    features: Any
    estimates: Any
    gains: Any


class DecayedCounts:
    """Fading sums of the requests, and a record of which sums have foretold well.

    Attributes:
        contents, amounts: The remembered contents, and their ``(contents, 2)`` bytes and bit/s.
    """

    def __init__(self, routers: int) -> None:
        self.epochs = 0
        self.contents = list[str]()
        self.amounts = np.zeros((0, 2), np.int64)
        self._sums = np.zeros((0, routers, MEMORIES), np.float32)
        self._asked = np.zeros((0, routers), np.float32)  # Epochs with a request, fading.
        self._times = np.zeros((0, 3))  # The first and the last epoch, and the restarts' weight.
        self._weights = np.zeros(len(HALF_LIVES))
        self._totals = np.zeros((routers, len(HALF_LIVES)))
        self._record = np.zeros(MEMORIES + 5)

    def add(self, epoch: Instance) -> None:
        """Let an epoch pass."""
        known = len(self.contents)
        rows = self._rows(epoch)
        counts = np.zeros(self._asked.shape, np.float32)
        counts[rows] = epoch.requests
        pooled = counts.sum(axis=1)
        self._record *= _KEPT[MIDDLE]
        if known and pooled.any():
            self._record += self._judged(counts, known)

        weight = self._times[:, 2]
        mean = self._sums[:, :, -1].sum(axis=1) / np.maximum(weight, 1)
        deviations = 4 * (np.sqrt(pooled) - np.sqrt(mean)) ** 2 / (1 + 1 / np.maximum(weight, 1))
        kept = _KEPT[-2] / (1 + np.exp(np.minimum(deviations / 2 - _SURPRISE, 30)))
        self._times[:, 2] = kept * weight + 1
        self._sums[:, :, :-1] *= _KEPT
        self._sums[:, :, -1] *= kept[:, None]
        self._sums += counts[:, :, None]
        self._sums[self._sums < 1e-9] = 0  # Tinier numbers would slow the processor down.
        self._asked = self._asked * np.float32(_KEPT[MIDDLE]) + (counts > 0)
        self._times[rows, 1] = self.epochs
        self._weights = self._weights * _KEPT + 1
        self._totals = self._totals * _KEPT + counts.sum(axis=0)[:, None]
        self.epochs += 1
        self.keep(self._sums[:, :, -2].sum(axis=1) >= _FORGOTTEN)

    def keep(self, kept: np.ndarray) -> None:
        """Forget the contents that the mask ``kept`` leaves out."""
        if not kept.all():
            self.contents = list(compress(self.contents, kept))
            self.amounts = self.amounts[kept]
            self._sums = self._sums[kept]
            self._asked = self._asked[kept]
            self._times = self._times[kept]

    def pieces(self) -> list[slice]:
        """All the contents, in parts that are small enough to describe."""
        step = max(1, _PIECE // self._asked.shape[1])
        return [slice(at, at + step) for at in range(0, len(self.contents), step)]

    def describe(self, rows: slice | np.ndarray) -> ForecastInputs:
        """Some of the contents, at every router."""
        own = self._sums[rows]
        asked = self._asked[rows, :, None]
        times = self._times[rows]
        weights = self._weights_of(rows)[:, None]
        share = self._shares()[:, None]
        pooled = own.sum(axis=1, keepdims=True)
        routers = len(share)
        volumes = (self._totals.sum(axis=0) + 0.5) / self._weights
        average = volumes[MIDDLE] / len(self.contents)
        features = (
            np.log(own + 0.1) / 3,
            np.log(pooled + 0.1) / 3,
            _changes(own, weights),
            _changes(pooled, weights),
            np.log((own[..., MIDDLE, None] + 1) / (asked + 1)),
            np.log((pooled[..., MIDDLE, None] + 1) / (asked.sum(axis=1, keepdims=True) + 1)),
            (asked > 0).mean(axis=1, keepdims=True),
            np.log((self.epochs - times[:, None, :2]) / self.epochs) / 3,
            np.log(weights[..., -1:]) / 3,
            np.log(share * routers),
            np.log([routers, average]) / 3,
            np.log(volumes / volumes[MIDDLE]),
            np.log([self._weights[-1]]) / 3,
            np.arcsinh(self._record / max(self._weights[MIDDLE] - 1, 1)),
        )
        estimates = own / weights, pooled / weights * share, average * share
        gains = 1 / weights, 1 / weights, 1 / self._weights[-1:]
        return ForecastInputs(
            *(_joined(own.shape[:2], parts) for parts in (features, estimates, gains))
        )

    def _rows(self, epoch: Instance) -> list[int]:
        """Where an epoch's contents are, once there is room for the new ones."""
        rows = {name: row for row, name in enumerate(self.contents)}
        new = [at for at, name in enumerate(epoch.contents) if name not in rows]
        for at in new:
            rows[epoch.contents[at]] = len(self.contents)
            self.contents.append(epoch.contents[at])
        amounts = np.column_stack((epoch.size_bytes[new], epoch.bandwidth_bps[new]))
        self.amounts = np.concatenate((self.amounts, amounts))
        self._sums, self._asked = (
            np.concatenate((part, np.zeros((len(new), *part.shape[1:]), np.float32)))
            for part in (self._sums, self._asked)
        )
        times = np.tile((self.epochs, self.epochs, self._weights[-2]), (len(new), 1))
        self._times = np.concatenate((self._times, times))
        return [rows[name] for name in epoch.contents]

    def _weights_of(self, rows: slice | np.ndarray) -> np.ndarray:
        restarts = self._times[rows, 2:]
        return np.hstack((np.tile(self._weights, (len(restarts), 1)), restarts))

    def _shares(self) -> np.ndarray:
        totals = self._totals[:, -2] + 20
        return totals / totals.sum()

    def _judged(self, counts: np.ndarray, known: int) -> np.ndarray:
        """How the memories did on an epoch, each as a number of about 1 or less."""
        own = self._sums[:known]
        weights = self._weights_of(slice(known))
        real = counts[:known]
        rates = own.sum(axis=1) / weights
        pooled = real.sum(axis=1)
        total = real.sum() + 1
        shares = rates + rates[:, -2:-1].mean() / 10
        fit = pooled @ np.log(shares / shares.sum(axis=0)) / total
        here = own[:, :, -3] + 4 * self._shares()
        local = (real * np.log(here / here.sum(axis=1, keepdims=True) / self._shares())).sum()
        middle = rates[:, MIDDLE] + 1e-6
        rare = own[:, :, -2].sum(axis=1) < 1.5
        expected = middle * total / middle.sum()
        others = (
            20 * local / total,
            4 * counts[known:].sum() / counts.sum(),
            np.log((pooled[rare].sum() + 1) / (expected[rare].sum() + 1)),
            ((np.sqrt(pooled) - np.sqrt(expected)) ** 2).sum()
            / np.minimum(expected, 0.25).sum()
            / 2,
            4 * abs(np.log(total / (middle.sum() + 1))),
        )
        return np.concatenate((20 * (fit - fit[MIDDLE]), others))


def _changes(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How far each memory's rate lies from the middle one's, in standard deviations, squashed."""
    roots = np.sqrt(sums / weights)
    return np.arcsinh((roots - roots[..., MIDDLE, None]) * np.sqrt(weights))


def _joined(shape: tuple[int, ...], parts: tuple[np.ndarray, ...]) -> np.ndarray:
    whole = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts]
    return np.concatenate(whole, axis=-1, dtype=np.float32)
