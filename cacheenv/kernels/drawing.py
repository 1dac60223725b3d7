"""Drawing the contents and the requests of a synthetic instance."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.rng import below, draw, uniform

# Table II's range, in bytes for sizes and in bit/s for bandwidths.
_SMALLEST = 10_000_000
_LARGEST = 100_000_000
_DISCRETE_SIZES = _LARGEST // _SMALLEST
_WHOLE_SIZES = _LARGEST - _SMALLEST + 1

# The substreams of an instance's key. A timeline's key has the first two as well.
_SIZES = 0
_BANDWIDTHS = 1
_CONTENTS = 2
_ROUTERS = 3
_ERRORS = 4
_MOVES = 5

_GUIDE_ENTRIES_PER_CONTENT = 16  # At least, unless the table would pass its limit.
_MOST_GUIDE_BITS = 20
_TINY = 1e-300  # Stands in for a divisor of 0.


class DemandDistribution(NamedTuple):
    """The distribution from which contents and requests are drawn.

    Attributes:
        cumulative: ``(contents,)``, the cumulative distribution of a request's popularity rank.
        guide: The guide table that speeds up inverting it (Chen and Asau, 1974): for each of some
            equal intervals of [0, 1), the first rank that a number in that interval can give.
        requests: How many to draw for an epoch. It is 0 where the demand is given and not drawn.
        accuracy: The probability that a request is for the content that was forecast.
        mobility: The probability that it arrives at another router than forecast.
        discrete_sizes: Whether sizes are multiples of 10 MB, with as many Mbps as MB. Otherwise
            size and bandwidth are independent, and uniform on 10 to 100 MB and Mbps.
    """

    cumulative: np.ndarray
    guide: np.ndarray
    requests: int
    accuracy: float
    mobility: float
    discrete_sizes: bool


def demand_distribution(
    weights: np.ndarray, requests: int, accuracy: float, mobility: float, discrete_sizes: bool
) -> DemandDistribution:
    """Build the distribution in which the contents' popularity is proportional to ``weights``.

    `DemandDistribution` explains the other arguments.
    """
    cumulative = np.cumsum(weights, dtype=float)
    cumulative /= cumulative[-1]
    entries = 1 << min(_MOST_GUIDE_BITS, (_GUIDE_ENTRIES_PER_CONTENT * len(weights)).bit_length())
    guide = np.searchsorted(cumulative, np.arange(entries) / entries, side="right")
    return DemandDistribution(
        cumulative,
        guide.astype(np.int64),
        requests,
        float(accuracy),
        float(mobility),
        discrete_sizes,
    )


@kernel
def draw_demand(
    distribution: DemandDistribution,
    key: int,
    size: np.ndarray,
    bandwidth: np.ndarray,
    requests: np.ndarray,
    actual: np.ndarray,
) -> None:
    """Draw an instance's contents, its forecast requests and its actual ones.

    The forecast does not depend on the accuracy or the mobility. Contents are in order of rank.

    Args:
        distribution: What to draw from.
        key: The key of the instance's random stream.
        size, bandwidth: ``(contents,)``, which get bytes and bit/s.
        requests: ``(contents, routers)``, which gets the forecast.
        actual: The same shape, which gets the actual requests, or no rows to leave those out.
    """
    contents = len(distribution.cumulative)
    routers = requests.shape[1]
    content_stream = draw(key, _CONTENTS)
    router_stream = draw(key, _ROUTERS)
    error_stream = draw(key, _ERRORS)
    move_stream = draw(key, _MOVES)
    # Scales a uniform draw below ``mobility`` onto the other routers, and any larger one past them.
    move_scale = (routers - 1) / max(distribution.mobility, _TINY)
    draw_sizes(distribution, key, size, bandwidth)
    for content in range(contents):
        for router in range(routers):
            requests[content, router] = 0
            if len(actual):
                actual[content, router] = 0
    for request in range(distribution.requests):
        content = draw_rank(distribution, content_stream, request)
        router = below(router_stream, request, routers)
        requests[unsigned(content), unsigned(router)] += 1
        if len(actual):
            if (
                distribution.accuracy < 1
                and uniform(error_stream, 2 * request) >= distribution.accuracy
                and contents > 1
            ):
                other = below(error_stream, 2 * request + 1, contents - 1)
                content = other + (other >= content)  # Any content but the forecast one.
            if (
                distribution.mobility > 0
            ):  # One draw says whether and where, with no branch to mispredict.
                other = int(min(uniform(move_stream, request) * move_scale, routers - 1))
                moves = other < routers - 1
                router += moves * (other + (other >= router) - router)
            actual[unsigned(content), unsigned(router)] += 1


@inlined_kernel
def draw_sizes(
    distribution: DemandDistribution, key: int, size: np.ndarray, bandwidth: np.ndarray
) -> None:
    """Draw each content's ``size`` in bytes and ``bandwidth`` in bit/s, from the stream ``key``."""
    size_stream = draw(key, _SIZES)
    bandwidth_stream = draw(key, _BANDWIDTHS)
    for content in range(len(distribution.cumulative)):
        if distribution.discrete_sizes:
            size[content] = bandwidth[content] = _SMALLEST * (
                1 + below(size_stream, content, _DISCRETE_SIZES)
            )
        else:
            size[content] = _SMALLEST + below(size_stream, content, _WHOLE_SIZES)
            bandwidth[content] = _SMALLEST + below(bandwidth_stream, content, _WHOLE_SIZES)


@inlined_kernel
def draw_rank(distribution: DemandDistribution, key: int, request: int) -> int:
    """Draw the popularity rank of the content that a request is for, by inversion. The top is 0."""
    chance = uniform(key, request)
    rank = distribution.guide[unsigned(int(chance * len(distribution.guide)))]
    while distribution.cumulative[unsigned(rank)] <= chance:
        rank += 1
    return rank
