"""Drawing a synthetic timeline, whose popularity drifts.

Each popularity rank keeps its probability, and after each epoch some contents swap their ranks.
"""

import numpy as np

from cacheenv.kernels.drawing import DemandDistribution, draw_rank, draw_sizes
from cacheenv.kernels.jit import kernel, unsigned
from cacheenv.kernels.rng import below, draw, uniform

# The substreams of a timeline's key, after the two of `draw_sizes`.
_FIRST_RANKING = 2
_EPOCHS = 3
_ARRIVAL_TIMES = 4

# The substreams of an epoch's key.
_RANKS = 0
_ROUTERS = 1
_SWAPS = 2


@kernel
def draw_contents(
    distribution: DemandDistribution,
    key: int,
    size: np.ndarray,
    bandwidth: np.ndarray,
    content_of_rank: np.ndarray,
) -> None:
    """Draw a timeline's contents, and their first ranking by a Fisher–Yates shuffle.

    Args:
        distribution: What to draw from.
        key: The key of the timeline's random stream.
        size, bandwidth: ``(contents,)``, which get bytes and bit/s.
        content_of_rank: ``(contents,)``, which gets the content at each popularity rank.
    """
    draw_sizes(distribution, key, size, bandwidth)
    for rank in range(len(content_of_rank)):
        other = below(draw(key, _FIRST_RANKING), rank, rank + 1)
        content_of_rank[rank] = content_of_rank[other]
        content_of_rank[other] = rank


@kernel
def draw_epoch(
    distribution: DemandDistribution,
    drift: float,
    key: int,
    epoch: int,
    content_of_rank: np.ndarray,
    content: np.ndarray,
    router: np.ndarray,
    routers: int,
) -> None:
    """Draw an epoch's requests, and then let the ranking drift. Epochs must be drawn in order.

    Args:
        distribution: What to draw from.
        drift: The probability that a rank swaps its content with that of a random rank.
        key: The key of the timeline's random stream.
        epoch: The epoch's number, counting the history too.
        content_of_rank: ``(contents,)``, this epoch's ranking, which becomes the next one's.
        content, router: ``(requests,)``, which get each request's content and router.
        routers: How many routers there are.
    """
    epoch_key = draw(draw(key, _EPOCHS), epoch)
    rank_stream = draw(epoch_key, _RANKS)
    router_stream = draw(epoch_key, _ROUTERS)
    swap_stream = draw(epoch_key, _SWAPS)
    for request in range(unsigned(distribution.requests)):
        content[request] = content_of_rank[unsigned(draw_rank(distribution, rank_stream, request))]
        router[request] = below(router_stream, request, routers)
    for rank in range(len(content_of_rank)):
        if uniform(swap_stream, 2 * rank) < drift:
            other = below(swap_stream, 2 * rank + 1, len(content_of_rank))
            content_of_rank[rank], content_of_rank[other] = (
                content_of_rank[other],
                content_of_rank[rank],
            )


@kernel
def draw_arrival_times(key: int, epoch: int, out: np.ndarray) -> None:
    """Fill ``out`` with the times of an epoch's requests, as fractions of the epoch, unsorted."""
    time_stream = draw(draw(key, _ARRIVAL_TIMES), epoch)
    for request in range(len(out)):
        out[request] = uniform(time_stream, request)
