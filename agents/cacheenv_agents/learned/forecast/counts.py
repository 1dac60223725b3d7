"""Exponentially decayed request counts: all that the forecasting policy remembers of the past.

Each content has seven counts at each router. After an epoch, each is updated together with its
*length*, the effective number of epochs that it covers::

    count  = decay × count + the epoch's requests
    length = decay × length + 1

So count / length is an exponential moving average of the requests per epoch, called a *rate* here.
Six counts have a fixed decay, 0.5 ** (1 / half-life). The seventh, the *change-point count*, also
drops its past when an epoch is far from its rate: see `DecayedCounts._change_point_decay`.
A *pooled* count is a content's sum over the routers. "By half-life 12" means: computed from the
counts whose half-life is 12 epochs.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from cacheenv import Instance

HALF_LIVES = (1e-9, 1.5, 4, 12, 40, 200)  # In epochs. The first keeps only the newest epoch.
COUNTS = len(HALF_LIVES) + 1

# Indices of single counts, on an axis that has one entry for each count or each half-life.
HALF_LIFE_12 = HALF_LIVES.index(12)
HALF_LIFE_40 = HALF_LIVES.index(40)
HALF_LIFE_200 = HALF_LIVES.index(200)
CHANGE_POINT = len(HALF_LIVES)

_DECAYS = 0.5 ** (1 / np.array(HALF_LIVES))
_CHANGE_Z_SCORE = 3.0  # At this z-score, a change point is taken to be as likely as not.
_LARGEST_LOG_ODDS = 30  # Keeps exp from overflowing.
_NEGLIGIBLE = 1e-9  # A smaller count becomes 0, since subnormal numbers slow the processor down.
_FORGET_BELOW = 0.05  # A content is forgotten when its pooled count of half-life 200 is smaller.
_RARE_BELOW = 1.5  # A content is rare while that count is smaller.
_PRIOR_PER_ROUTER = 20  # Pseudo-requests that pull the routers' shares towards equal ones.
_PRIOR_PER_CONTENT = 4  # Pseudo-requests that pull one content's shares towards the routers'.


class Diagnostics(NamedTuple):
    """How well the counts predicted one epoch, which tells the network what kind of demand this is.

    Each is scaled to be about 1 or less. All but ``new_share`` look only at the contents that were
    remembered before the epoch. *Expected* requests are the pooled rates of half-life 12, scaled to
    the epoch's actual total. Stored policies read the fields in this order.

    Attributes:
        popularity_fit: ``(COUNTS,)``: the log-likelihood per request of which contents were
            requested, under each count's pooled rates, less that under half-life 12. It is highest
            for the half-life that suits the speed at which popularity changes.
        locality: The log-likelihood per request of the routers at which they were requested, under
            each content's own shares, less that under the shares of all contents together. It is
            positive where routers differ in what is popular.
        new_share: The share of the requests that were for contents not remembered.
        rare_bias: ln(actual / expected requests) of the rare contents.
        dispersion: The squared error of the square roots of the expected requests, over about what
            Poisson noise would give. It is high where requests come in bursts.
        volume_error: The absolute ln(actual / predicted total of requests), by half-life 12.
    """

    popularity_fit: np.ndarray
    locality: float
    new_share: float
    rare_bias: float
    dispersion: float
    volume_error: float


DIAGNOSTICS = COUNTS + len(Diagnostics._fields) - 1  # The length of all fields, concatenated.


class DecayedCounts:
    """The decayed counts of every remembered content, and of the demand as a whole.

    Args:
        routers: How many access routers the network has.

    Attributes:
        epochs: How many epochs have been added.
        contents: The names of the remembered contents.
        size_bytes, bandwidth_bps: ``(contents,)``, their sizes and bandwidths.
        requests: ``(contents, routers, COUNTS)``, the decayed counts of their requests.
        active_epochs: ``(contents, routers)``, how many epochs had any request, decayed with
            half-life 12.
        first_epoch, last_epoch: ``(contents,)``, when each was first and last requested.
        lengths: ``(HALF_LIVES,)``, the lengths of the counts with a fixed decay. All contents share
            them: a content had 0 requests in the epochs before its first.
        change_point_lengths: ``(contents,)``, the length of each content's change-point counts.
        router_requests: ``(routers, HALF_LIVES)``, the decayed counts of all contents together,
            forgotten ones included.
        diagnostics: ``(DIAGNOSTICS,)``, the epochs' `Diagnostics`, summed with half-life 12.
    """

    def __init__(self, routers: int) -> None:
        self.epochs = 0
        self.contents = list[str]()
        self.size_bytes = np.zeros(0, np.int64)
        self.bandwidth_bps = np.zeros(0, np.int64)
        self.requests = np.zeros((0, routers, COUNTS), np.float32)
        self.active_epochs = np.zeros((0, routers), np.float32)
        self.first_epoch = np.zeros(0)
        self.last_epoch = np.zeros(0)
        self.lengths = np.zeros(len(HALF_LIVES))
        self.change_point_lengths = np.zeros(0)
        self.router_requests = np.zeros((routers, len(HALF_LIVES)))
        self.diagnostics = np.zeros(DIAGNOSTICS)

    def add(self, epoch: Instance) -> None:
        """Score the counts on the next epoch, then decay them and add its requests."""
        known = len(self.contents)
        rows = self._register(epoch)
        observed = np.zeros(self.active_epochs.shape, np.float32)
        observed[rows] = epoch.requests
        pooled = observed.sum(axis=1)
        self.diagnostics *= _DECAYS[HALF_LIFE_12]
        if known and pooled.any():
            self.diagnostics += np.hstack(self._diagnose(observed, known))

        decay = self._change_point_decay(pooled)
        self.change_point_lengths = decay * self.change_point_lengths + 1
        self.lengths = self.lengths * _DECAYS + 1
        self.requests[:, :, :CHANGE_POINT] *= _DECAYS
        self.requests[:, :, CHANGE_POINT] *= decay[:, None]
        self.requests += observed[:, :, None]
        self.requests[self.requests < _NEGLIGIBLE] = 0
        self.active_epochs = self.active_epochs * np.float32(_DECAYS[HALF_LIFE_12]) + (observed > 0)
        self.router_requests = self.router_requests * _DECAYS + observed.sum(axis=0)[:, None]
        self.last_epoch[rows] = self.epochs
        self.epochs += 1
        self.keep(self.requests[:, :, HALF_LIFE_200].sum(axis=1) >= _FORGET_BELOW)

    def keep(self, kept: np.ndarray) -> None:
        """Forget the contents that the ``(contents,)`` mask ``kept`` leaves out."""
        if not kept.all():
            self.contents = list(compress(self.contents, kept))
            self.size_bytes = self.size_bytes[kept]
            self.bandwidth_bps = self.bandwidth_bps[kept]
            self.requests = self.requests[kept]
            self.active_epochs = self.active_epochs[kept]
            self.first_epoch = self.first_epoch[kept]
            self.last_epoch = self.last_epoch[kept]
            self.change_point_lengths = self.change_point_lengths[kept]

    def lengths_of(self, rows: slice | np.ndarray) -> np.ndarray:
        """The lengths of all seven counts of the contents in ``rows``, as ``(rows, COUNTS)``."""
        change_point = self.change_point_lengths[rows, None]
        return np.hstack((np.tile(self.lengths, (len(change_point), 1)), change_point))

    def router_shares(self) -> np.ndarray:
        """Each router's share of all requests, by half-life 40, as ``(routers,)``."""
        totals = self.router_requests[:, HALF_LIFE_40] + _PRIOR_PER_ROUTER
        return totals / totals.sum()

    def _register(self, epoch: Instance) -> list[int]:
        """Append a row for each new content of an epoch. Returns the rows of all its contents."""
        rows = {name: row for row, name in enumerate(self.contents)}
        new = [at for at, name in enumerate(epoch.contents) if name not in rows]
        for at in new:
            rows[epoch.contents[at]] = len(self.contents)
            self.contents.append(epoch.contents[at])

        def extended(array: np.ndarray, value: float | np.ndarray) -> np.ndarray:
            return np.concatenate(
                (array, np.full((len(new), *array.shape[1:]), value, array.dtype))
            )

        self.size_bytes = extended(self.size_bytes, epoch.size_bytes[new])
        self.bandwidth_bps = extended(self.bandwidth_bps, epoch.bandwidth_bps[new])
        self.requests = extended(self.requests, 0)
        self.active_epochs = extended(self.active_epochs, 0)
        self.first_epoch = extended(self.first_epoch, self.epochs)
        self.last_epoch = extended(self.last_epoch, self.epochs)
        self.change_point_lengths = extended(self.change_point_lengths, self.lengths[HALF_LIFE_40])
        return [rows[name] for name in epoch.contents]

    def _change_point_decay(self, pooled: np.ndarray) -> np.ndarray:
        """Each content's decay of its change-point counts, in an epoch with ``pooled`` requests.

        It is the decay of half-life 40, times the probability that the content's rate has not
        changed. That is a logistic function of z² / 2, where z is the z-score of the epoch's pooled
        requests against the pooled change-point rate: 0.99 at z = 0, 0.5 at 3, and 0.03 at 4. So
        the count averages over many epochs while demand is steady, and restarts after a jump.
        """
        length = np.maximum(self.change_point_lengths, 1)
        rate = self.requests[:, :, CHANGE_POINT].sum(axis=1) / length
        # The square root of a Poisson count has a variance of about 1/4, and that of the mean of
        # `length` such counts 1 / (4 × length).
        z_squared = 4 * (np.sqrt(pooled) - np.sqrt(rate)) ** 2 / (1 + 1 / length)
        log_odds_of_change = z_squared / 2 - _CHANGE_Z_SCORE**2 / 2
        return _DECAYS[HALF_LIFE_40] / (
            1 + np.exp(np.minimum(log_odds_of_change, _LARGEST_LOG_ODDS))
        )

    def _diagnose(self, observed: np.ndarray, known: int) -> Diagnostics:
        """Score the counts on an epoch that they do not yet include.

        Args:
            observed: ``(contents, routers)``, the epoch's requests.
            known: How many of the contents were remembered before it. They come first.
        """
        counts = self.requests[:known]
        actual = observed[:known]
        pooled = actual.sum(axis=1)
        total = actual.sum() + 1
        rates = counts.sum(axis=1) / self.lengths_of(slice(known))

        # A tenth of the mean rate is added, so that no content has a probability of 0.
        popularity = rates + rates[:, HALF_LIFE_200, None].mean() / 10
        popularity_fit = pooled @ np.log(popularity / popularity.sum(axis=0)) / total

        router_shares = self.router_shares()
        smoothed = counts[:, :, HALF_LIFE_40] + _PRIOR_PER_CONTENT * router_shares
        own_shares = smoothed / smoothed.sum(axis=1, keepdims=True)
        locality = (actual * np.log(own_shares / router_shares)).sum()

        predicted = rates[:, HALF_LIFE_12] + 1e-6
        expected = predicted * total / predicted.sum()
        rare = counts[:, :, HALF_LIFE_200].sum(axis=1) < _RARE_BELOW
        squared_error = ((np.sqrt(pooled) - np.sqrt(expected)) ** 2).sum()
        poisson_error = np.minimum(expected, 1 / 4).sum()
        return Diagnostics(
            popularity_fit=20 * (popularity_fit - popularity_fit[HALF_LIFE_12]),
            locality=20 * locality / total,
            new_share=4 * observed[known:].sum() / observed.sum(),
            rare_bias=np.log((pooled[rare].sum() + 1) / (expected[rare].sum() + 1)),
            dispersion=squared_error / poisson_error / 2,
            volume_error=4 * abs(np.log(total / (predicted.sum() + 1))),
        )
