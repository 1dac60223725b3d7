"""What the forecasting network reads of each content at each router.

`counts` defines a count, its length and its rate. No feature depends on a content's name or size,
or on the seconds in an epoch. Stored policies read the features and the estimates in the order
given here, so neither can change.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cacheenv_agents.learned.forecast.counts import (
    CHANGE_POINT,
    COUNTS,
    HALF_LIFE_12,
    HALF_LIFE_200,
    DecayedCounts,
)

FEATURES = 56
ESTIMATES = 2 * COUNTS + 1
POOLED_ESTIMATE_12 = COUNTS + HALF_LIFE_12  # The index of the pooled estimate of half-life 12.

_BATCH_PAIRS = 20_000  # Pairs of a content and a router. This bounds the memory that a batch takes.


class _Features(NamedTuple):
    """The features in order, with their indices. "Log" stands for ln(x) / 3, which is nearer ±1.

    Attributes:
        local_counts: 0-6. The log of each count at this router, plus 0.1.
        pooled_counts: 7-13. The log of each pooled count, plus 0.1.
        local_trends: 14-20. How far each rate at this router lies from that of half-life 12.
        pooled_trends: 21-27. How far each pooled rate lies from that of half-life 12.
        local_burst_size: 28. ln of the requests per epoch that had any, here, by half-life 12.
        pooled_burst_size: 29. That ratio, with both of its terms summed over the routers.
        router_coverage: 30. The share of the routers at which the content has been requested.
        age: 31. The log of the epochs since its first request, as a share of all epochs so far.
        idle_time: 32. The log of the epochs since its last request, as such a share.
        change_point_length: 33. The log of the length of its change-point count.
        router_share: 34. ln of this router's share of all requests, over an equal share.
        routers: 35. The log of the number of routers.
        mean_rate: 36. The log of the requests per epoch and remembered content, by half-life 12.
        volume_trends: 37-42. ln of all requests per epoch by each half-life, over that by 12.
        history_length: 43. The log of the length of half-life 200: how much past there is.
        diagnostics: 44-55. arcsinh of the moving average of the epochs' `Diagnostics`.
    """

    local_counts: np.ndarray
    pooled_counts: np.ndarray
    local_trends: np.ndarray
    pooled_trends: np.ndarray
    local_burst_size: np.ndarray
    pooled_burst_size: np.ndarray
    router_coverage: np.ndarray
    age: np.ndarray
    idle_time: np.ndarray
    change_point_length: np.ndarray
    router_share: np.ndarray
    routers: np.ndarray
    mean_rate: np.ndarray
    volume_trends: np.ndarray
    history_length: np.ndarray
    diagnostics: np.ndarray


class ForecastInputs(NamedTuple):
    """The network's inputs: NumPy arrays when planning, and PyTorch tensors in training.

    Attributes:
        features: ``(contents, routers, FEATURES)``, as `_Features` lists them.
        estimates: ``(contents, routers, ESTIMATES)``, estimates of the content's requests per epoch
            at the router. 0-6 are its rates there. 7-13 are its pooled rates, times the router's
            share of all requests. 14 is the mean rate of all contents, times that share.
        smoothing: ``(contents, routers, ESTIMATES)``, each estimate's smoothing factor: the weight
            of the newest epoch in it, which is 1 / length. Estimate 14 hardly depends on one
            content's requests, so it is given the factor of half-life 200.
    """

    features: Any
    estimates: Any
    smoothing: Any


def content_batches(counts: DecayedCounts) -> list[slice]:
    """The rows of all remembered contents, in batches for `forecast_inputs`."""
    step = max(1, _BATCH_PAIRS // len(counts.router_requests))
    return [slice(at, at + step) for at in range(0, len(counts.contents), step)]


def forecast_inputs(counts: DecayedCounts, rows: slice | np.ndarray) -> ForecastInputs:
    """The network's inputs for the contents in ``rows`` of ``counts``, at every router."""
    # All of these broadcast to (contents, routers, a last axis of their own).
    local = counts.requests[rows]
    pooled = local.sum(axis=1, keepdims=True)
    lengths = counts.lengths_of(rows)[:, None]
    active = counts.active_epochs[rows, :, None]
    pooled_active = active.sum(axis=1, keepdims=True)
    share = counts.router_shares()[:, None]
    volumes = (counts.router_requests.sum(axis=0) + 0.5) / counts.lengths

    routers = len(share)
    mean_rate = volumes[HALF_LIFE_12] / len(counts.contents)
    longest = counts.lengths[[HALF_LIFE_200]]
    diagnosed_epochs = max(counts.lengths[HALF_LIFE_12] - 1, 1)  # The first epoch is not scored.
    features = _Features(
        local_counts=_log(local + 0.1),
        pooled_counts=_log(pooled + 0.1),
        local_trends=_trends(local, lengths),
        pooled_trends=_trends(pooled, lengths),
        local_burst_size=np.log((local[..., HALF_LIFE_12, None] + 1) / (active + 1)),
        pooled_burst_size=np.log((pooled[..., HALF_LIFE_12, None] + 1) / (pooled_active + 1)),
        router_coverage=(active > 0).mean(axis=1, keepdims=True),
        age=_log((counts.epochs - counts.first_epoch[rows, None, None]) / counts.epochs),
        idle_time=_log((counts.epochs - counts.last_epoch[rows, None, None]) / counts.epochs),
        change_point_length=_log(lengths[..., CHANGE_POINT, None]),
        router_share=np.log(share * routers),
        routers=_log(np.array([routers])),
        mean_rate=_log(np.array([mean_rate])),
        volume_trends=np.log(volumes / volumes[HALF_LIFE_12]),
        history_length=_log(longest),
        diagnostics=np.arcsinh(counts.diagnostics / diagnosed_epochs),
    )
    shape = local.shape[:2]
    return ForecastInputs(
        features=_joined(shape, features),
        estimates=_joined(shape, (local / lengths, pooled / lengths * share, mean_rate * share)),
        smoothing=_joined(shape, (1 / lengths, 1 / lengths, 1 / longest)),
    )


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(values) / 3


def _trends(counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each rate's distance from that of half-life 12, relative to its Poisson noise.

    It is arcsinh((√rate − √rate₁₂) × √length), whose argument is about half a z-score.
    """
    roots = np.sqrt(counts / lengths)
    return np.arcsinh((roots - roots[..., HALF_LIFE_12, None]) * np.sqrt(lengths))


def _joined(shape: tuple[int, ...], parts: Iterable[np.ndarray]) -> np.ndarray:
    """The parts, broadcast to ``shape`` and laid end to end on their last axis."""
    whole = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts]
    return np.concatenate(whole, axis=-1, dtype=np.float32)
