"""A schedule: what an agent did on a timeline, and what that cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cacheenv.model.instance import Instance
from cacheenv.model.solution import Solution

COST_PARTS = ("caching_j", "fetching_j", "transmission_j", "penalty_j")
"""The figures that add up to ``cost_j``."""


@dataclass(frozen=True, repr=False)
class Schedule:
    """An agent's result on a `Timeline`: each scored epoch's solution, and the totals.

    Energies and costs are sums over the scored epochs, in joules, and ratios are taken over all
    of them together. `cacheenv_agents.solve` and `load_schedule` return one.

    Attributes:
        agent: The name of the agent that made it.
        energy_j: ``caching_j + fetching_j + transmission_j``.
        caching_j, fetching_j, transmission_j, penalty_j, cost_j: As in `Solution`.
        gain: The energy without caching, divided by ``energy_j``.
        hit_ratio, flow_hit_ratio, byte_hit_ratio, mean_delay_ms, late_ratio: As in `Solution`.
        status: ``"optimal"`` if ``bound_j`` proves it, and otherwise ``"feasible"``.
        bound_j: A lower bound on the cost of any agent that chooses one placement per epoch, or
            None. Only ``hindsight`` gives one.
        start_s: The Unix time at which the first scored epoch begins. None for drawn demand.
        by_epoch: For ``"caching_j"``, ``"fetching_j"``, ``"transmission_j"`` and ``"penalty_j"``,
            the value in each scored epoch.
        instances: Each scored epoch's actual requests, with the previous placement as ``held``.
            None for an agent that changes its caches within an epoch, such as ``lru``.
        solutions: The solution to each of ``instances``, or None with them.
        origin_bytes: What the origin sent: the size of all missed flows and all fetches.
        peak_storage_bytes: For each node, by name, the most that it ever held. This and
            ``origin_bytes`` are None in a schedule from a file of version 1.
        chosen: For ``tuned``, the full name of the design that it chose. Otherwise None.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import solve
        >>> schedule = solve(Scenario(timeline=True, epochs=3).timeline(seed=0), "none")
        >>> schedule.gain, schedule.by_epoch["caching_j"]
        (1.0, (0.0, 0.0, 0.0))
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
    origin_bytes: int | None = None
    peak_storage_bytes: dict[str, int] | None = None
    chosen: str | None = None

    def __repr__(self) -> str:
        late = f" + {self.penalty_j:.6g} J late" if self.penalty_j else ""
        figures = f"{self.energy_j:.6g} J{late}, gain {self.gain:.3f}"
        epochs = len(self.by_epoch["caching_j"])
        return f"Schedule({self.agent}, {epochs} epochs, {figures})"
