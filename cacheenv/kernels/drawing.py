"""Demand drawn at random."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.rng import below, draw, uniform

SMALLEST, LARGEST = 10_000_000, 100_000_000  # Table II's range, in bytes and in bit/s.


class DemandDistribution(NamedTuple):
    """How to draw demand.

    Attributes:
        cumulative: ``(contents,)``, the chance that a request is for this content or an earlier.
        guide: Where to start looking in ``cumulative``, for equal steps of chance.
        requests: How many to draw; 0 where episodes come from a pool.
        accuracy: The chance that a request keeps its content.
        mobility: The chance that it arrives at another router.
        stepped: Sizes in steps of 10 MB with a bandwidth to match, or else both independent.
    """

    cumulative: np.ndarray
    guide: np.ndarray
    requests: int
    accuracy: float
    mobility: float
    stepped: bool


def demand_distribution(
    weights: np.ndarray, requests: int, accuracy: float, mobility: float, stepped: bool
) -> DemandDistribution:
    """Draws for contents whose popularity is proportional to ``weights``."""
    cumulative = np.cumsum(weights, dtype=float)
    cumulative /= cumulative[-1]
    steps = 1 << min(20, (16 * len(weights)).bit_length())
    guide = np.searchsorted(cumulative, np.arange(steps) / steps, side="right")
    return DemandDistribution(
        cumulative, guide.astype(np.int64), requests, float(accuracy), float(mobility), stepped
    )


@kernel
def draw_demand(
    how: DemandDistribution,
    key: int,
    size: np.ndarray,
    bandwidth: np.ndarray,
    requests: np.ndarray,
    actual: np.ndarray,
) -> None:
    """Fill the arrays from the stream ``key``. The forecast is the same whatever goes wrong."""
    contents = len(how.cumulative)
    routers = requests.shape[1]
    choices = draw(key, 2)
    places = draw(key, 3)
    errors = draw(key, 4)
    moves = draw(key, 5)
    per_router = (routers - 1) / max(how.mobility, 1e-300)
    draw_sizes(how, key, size, bandwidth)
    for content in range(contents):
        for router in range(routers):
            requests[content, router] = 0
            if len(actual):
                actual[content, router] = 0
    for request in range(how.requests):
        content = draw_rank(how, choices, request)
        router = below(places, request, routers)
        requests[unsigned(content), unsigned(router)] += 1
        if len(actual):
            if how.accuracy < 1 and uniform(errors, 2 * request) >= how.accuracy and contents > 1:
                other = below(errors, 2 * request + 1, contents - 1)
                content = other + (other >= content)
            if how.mobility > 0:  # One draw says whether and where, with no branch to mispredict.
                other = int(min(uniform(moves, request) * per_router, routers - 1))
                router += (other < routers - 1) * (other + (other >= router) - router)
            actual[unsigned(content), unsigned(router)] += 1


@inlined_kernel
def draw_sizes(how: DemandDistribution, key: int, size: np.ndarray, bandwidth: np.ndarray) -> None:
    """Each content's size and bandwidth, from the first two streams of ``key``."""
    sizes = draw(key, 0)
    bandwidths = draw(key, 1)
    for content in range(len(how.cumulative)):
        if how.stepped:
            size[content] = bandwidth[content] = SMALLEST * (1 + below(sizes, content, 10))
        else:
            size[content] = SMALLEST + below(sizes, content, LARGEST - SMALLEST + 1)
            bandwidth[content] = SMALLEST + below(bandwidths, content, LARGEST - SMALLEST + 1)


@inlined_kernel
def draw_rank(how: DemandDistribution, key: int, request: int) -> int:
    """The place in the order of popularity that a request asks for."""
    chance = uniform(key, request)
    rank = how.guide[unsigned(int(chance * len(how.guide)))]
    while how.cumulative[unsigned(rank)] <= chance:
        rank += 1
    return rank
