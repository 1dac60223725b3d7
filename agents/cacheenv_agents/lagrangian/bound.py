"""An instance's Lagrangian bound, which nears the LP's long before an LP solver would finish."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cacheenv import Instance
from cacheenv.engine import first_state, new_dual_state
from cacheenv.kernels.dual_state import BYTES_PER_BPS, MEAN_SIZE
from cacheenv.kernels.jit import Direct, clock
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv.kernels.subgradient import subgradient_steps
from cacheenv.support.terminal import progress


class _Stage(NamedTuple):
    """A run of the subgradient method, whose step size in hops falls geometrically."""

    iterations: int
    first_step_size: float
    last_step_size: float


# A short stage comes first, so that a tight time limit still ends on small steps.
_STAGES = (
    _Stage(60, 0.7, 0.05),
    _Stage(300, 0.3, 0.01),
    _Stage(1200, 0.1, 0.002),
    _Stage(4000, 0.03, 0.0005),
)
_TOLERANCE = 2e-3  # A stage that raises the bound by less than this share is the last.

_subgradient_steps = Direct(subgradient_steps)


class LagrangianBound(NamedTuple):
    """The highest value of the dual function that was found, and its multipliers in joules.

    Attributes:
        bound_j: That value. No solution costs less.
        converged: Whether the method ended before its deadline.
        storage_j: ``(nodes,)``, the multipliers of (3b), per byte.
        capacity_j: ``(capacities,)``, those of (3c) per bit/s, and then of service rates per flow.
        content, router: ``(demands,)``, which demand each of ``flow_j`` belongs to.
        flow_j: ``(demands,)``, the multipliers of (3f) or (4c), per flow.
    """

    bound_j: float
    converged: bool
    storage_j: np.ndarray
    capacity_j: np.ndarray
    content: np.ndarray
    router: np.ndarray
    flow_j: np.ndarray


def lagrangian_bound(instance: Instance, deadline: float) -> LagrangianBound:
    """The best bound by ``deadline``, on `clock.now`. At least one iteration always runs."""
    network = instance.network
    state = first_state(instance)
    dual = new_dual_state(network, state)
    table = network.path_table
    best_j = -np.inf
    best_multipliers = dual.multipliers

    def iterate(step_size: float) -> float:
        nonlocal best_j, best_multipliers
        evaluated = dual.multipliers.copy()
        bound_j, _ = _subgradient_steps.call(table, state, dual, np.array([step_size]))
        if bound_j > best_j:
            best_j = bound_j
            best_multipliers = evaluated
        return bound_j

    _, converged = maximise_dual(iterate, deadline)
    resources = len(dual.multipliers) - len(dual.flows)
    storage_j, capacity_j, demand_j_per_byte = np.split(
        best_multipliers * instance.hop_j_per_byte, [len(network.nodes), resources]
    )
    is_link = np.arange(len(capacity_j)) < len(network.links)
    capacity_j *= np.where(is_link, dual.scales[BYTES_PER_BPS], dual.scales[MEAN_SIZE])
    demands_per_step = np.diff(dual.first_demand)
    content = np.repeat(state.order[0, CONTENT_OF_STEP, : len(demands_per_step)], demands_per_step)
    flow_j = demand_j_per_byte * instance.size_bytes[content] / dual.flows
    return LagrangianBound(best_j, converged, storage_j, capacity_j, content, dual.router, flow_j)


def maximise_dual(
    iterate: Callable[[float], float], deadline: float, stages: int = len(_STAGES)
) -> tuple[float, bool]:
    """Run a subgradient method through stages of falling step sizes, until its bound stalls.

    Args:
        iterate: Makes one iteration with a given step size, and returns its bound in joules.
        deadline: On `clock.now`.
        stages: The most stages to run.

    Returns:
        The highest bound, and whether the method ended before the deadline.
    """
    best_j = -np.inf
    total = sum(stage.iterations for stage in _STAGES[:stages])
    with progress("Bounding", total, usually_quick=True) as advance:
        for stage in _STAGES[:stages]:
            before_j = best_j
            step_sizes = np.geomspace(stage.first_step_size, stage.last_step_size, stage.iterations)
            for step_size in step_sizes.tolist():
                best_j = max(best_j, iterate(step_size))
                advance()
                if clock.now() >= deadline:
                    return best_j, False
            if best_j < before_j * (1 + _TOLERANCE):
                break
    return best_j, True
