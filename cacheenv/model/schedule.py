"""A schedule: what an agent did on a timeline, and what that cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cacheenv.model.instance import Instance
from cacheenv.model.solution import Solution

COST_PARTS = ("caching_j", "fetching_j", "transmission_j", "penalty_j")


@dataclass(frozen=True, repr=False)
class Schedule:
    """Its figures are a solution's, over all scored epochs together.

    Attributes:
        bound_j: No agent that places per epoch costs less. Only ``hindsight`` gives one.
        start_s: The Unix time at which the first scored epoch begins, or None if it was drawn.
        by_epoch: ``caching_j``, ``fetching_j``, ``transmission_j`` and ``penalty_j`` of each.
        instances: Each scored epoch's real requests, with the placement before it as ``held``.
            None for an agent that acts within an epoch, such as ``lru``.
        solutions: Likewise, the placement and the flows.
    """

    agent: str
    energy_j: float
    caching_j: float
    fetching_j: float
    transmission_j: float
    penalty_j: float
    cost_j: float
    gain: float
    hit_ratio: float
    flow_hit_ratio: float
    byte_hit_ratio: float
    mean_delay_ms: float
    late_ratio: float
    status: str
    bound_j: float | None
    start_s: float | None
    by_epoch: dict[str, tuple[float, ...]]
    instances: Sequence[Instance] | None = field(default=None, compare=False)
    solutions: Sequence[Solution] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        late = f" + {self.penalty_j:.6g} J late" * bool(self.penalty_j)
        figures = f"{self.energy_j:.6g} J{late}, gain {self.gain:.3f}"
        return f"Schedule({self.agent}, {len(self.by_epoch[COST_PARTS[0]])} epochs, {figures})"
