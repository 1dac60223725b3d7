"""A drawn timeline: the ranks keep their popularity, and the contents drift among them."""

import numpy as np

from cacheenv.kernels.drawing import DemandDistribution, draw_rank, draw_sizes
from cacheenv.kernels.jit import kernel, unsigned
from cacheenv.kernels.rng import below, draw, uniform


@kernel
def draw_contents(
    how: DemandDistribution, key: int, size: np.ndarray, bandwidth: np.ndarray, ranked: np.ndarray
) -> None:
    """Draw the contents, and fill ``ranked`` with the one at each rank."""
    draw_sizes(how, key, size, bandwidth)
    for rank in range(len(ranked)):
        other = below(draw(key, 2), rank, rank + 1)
        ranked[rank] = ranked[other]
        ranked[other] = rank


@kernel
def draw_epoch(
    how: DemandDistribution,
    drift: float,
    key: int,
    epoch: int,
    ranked: np.ndarray,
    content: np.ndarray,
    router: np.ndarray,
    routers: int,
) -> None:
    """Draw an epoch's requests, and then let ``ranked`` drift. Epochs must come in order."""
    own = draw(draw(key, 3), epoch)
    choices = draw(own, 0)
    places = draw(own, 1)
    swaps = draw(own, 2)
    for request in range(unsigned(how.requests)):
        content[request] = ranked[unsigned(draw_rank(how, choices, request))]
        router[request] = below(places, request, routers)
    for rank in range(len(ranked)):
        if uniform(swaps, 2 * rank) < drift:
            other = below(swaps, 2 * rank + 1, len(ranked))
            ranked[rank], ranked[other] = ranked[other], ranked[rank]


@kernel
def draw_arrival_times(key: int, epoch: int, out: np.ndarray) -> None:
    """Fill ``out`` with the shares of an epoch at which requests come, in no order."""
    moments = draw(draw(key, 4), epoch)
    for request in range(len(out)):
        out[request] = uniform(moments, request)
