"""A lower bound from prices alone, which comes close to the LP's long before a solver would."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cacheenv import Instance
from cacheenv.engine import first_state, new_dual_state
from cacheenv.kernels.jit import Direct, clock
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv.kernels.subgradient import subgradient_steps
from cacheenv.support.terminal import progress

# Each stage has its rounds, its first rate and its last. A short one comes first, so that a tight
# time limit still ends on small steps.
_STAGES = ((60, 0.7, 0.05), (300, 0.3, 0.01), (1200, 0.1, 0.002), (4000, 0.03, 0.0005))
_SETTLED = 2e-3  # A whole stage that adds less than this share is the last.

_subgradient_steps = Direct(subgradient_steps)


class Bound(NamedTuple):
    """The best prices found.

    Attributes:
        bound_j: No solution costs less.
        converged: Whether more time would add next to nothing.
        storage_j: ``(nodes,)``, per byte.
        capacity_j: ``(capacities,)``, per bit/s of a link, or per flow of a server.
        content, router, flow_j: ``(demands,)``, what one flow of each is worth.
    """

    bound_j: float
    converged: bool
    storage_j: np.ndarray
    capacity_j: np.ndarray
    content: np.ndarray
    router: np.ndarray
    flow_j: np.ndarray


def lagrangian_bound(instance: Instance, deadline: float) -> Bound:
    """The best bound by ``deadline``, on `clock.now`. There is always one round."""
    network = instance.network
    state = first_state(instance)
    market = new_dual_state(network, state)
    table = network.path_table
    best_j = -np.inf
    best = market.price

    def one_round(rate: float) -> float:
        nonlocal best_j, best
        price = market.price.copy()
        if (bound_j := _subgradient_steps.call(table, state, market, np.array([rate]))[0]) > best_j:
            best_j = bound_j
            best = price
        return bound_j

    converged = maximise_dual(one_round, deadline)[1]
    nodes = len(network.nodes)
    links = len(network.links)
    storage, capacity, bids = np.split(
        best * instance.hop_j_per_byte, [nodes, len(best) - len(market.flows)]
    )
    capacity *= np.where(np.arange(len(capacity)) < links, *market.typical[:2])
    content = np.repeat(
        state.order[0, CONTENT_OF_STEP, : len(market.first) - 1], np.diff(market.first)
    )
    flow_j = bids * instance.size_bytes[content] / market.flows
    return Bound(best_j, converged, storage, capacity, content, market.router, flow_j)


def maximise_dual(
    one_round: Callable[[float], float], deadline: float, stages: int = len(_STAGES)
) -> tuple[float, bool]:
    """Run rounds at falling rates. Returns the best bound, and whether they ended in time."""
    best_j = -np.inf
    total = sum(rounds for rounds, *_ in _STAGES[:stages])
    with progress("Bounding", total, usually_quick=True) as advance:
        for rounds, first, last in _STAGES[:stages]:
            before_j = best_j
            for rate in np.geomspace(first, last, rounds).tolist():
                best_j = max(best_j, one_round(rate))
                advance()
                if clock.now() >= deadline:
                    return best_j, False
            if best_j < before_j * (1 + _SETTLED):
                break
    return best_j, True
