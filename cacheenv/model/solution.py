"""A solution: where the copies are, how each flow travels, and what that costs."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

FORMAT = "cacheenv-solution"
VERSION = 2
SINCE_VERSION_2 = ("fetching_j", "penalty_j", "cost_j", "mean_delay_ms", "late_ratio")
RATIOS = ("gain", "hit_ratio", "flow_hit_ratio", "mean_delay_ms", "late_ratio")
STATUSES = ("optimal", "feasible")
TOLERANCE = 1e-6
"""How far a stated figure may be from the recomputed one, relatively."""
OPTIMALITY_GAP = 1e-6
"""A solution is called optimal only when it is this near its bound, relatively."""


class Flow(NamedTuple):
    """``count`` flows on one path, which runs from the router to a copy, or is None for a miss."""

    content: str
    router: str
    path: tuple[str, ...] | None
    count: int  # type: ignore[assignment]


@dataclass(frozen=True, repr=False)
class Solution:
    """What an agent did on an instance. Its fields are the keys of the solution file.

    Attributes:
        gain, hit_ratio, flow_hit_ratio: None for a timeline's epoch without requests.
        cost_j: ``energy_j`` plus ``penalty_j``, which is what rewards, bounds and gaps go by.
        mean_delay_ms, late_ratio: Over requests. None for an instance of the paper's model.
        byte_hit_ratio: The share of requested bytes that a cache serves. No file holds it, so it
            is None in a solution that was loaded.
    """

    agent: str
    energy_j: float
    caching_j: float
    transmission_j: float
    gain: float
    hit_ratio: float
    flow_hit_ratio: float
    status: str
    bound_j: float | None
    placement: dict[str, tuple[str, ...]]
    flows: tuple[Flow, ...]
    fetching_j: float = 0.0
    penalty_j: float = 0.0
    cost_j: float = math.nan
    mean_delay_ms: float | None = None
    late_ratio: float | None = None
    byte_hit_ratio: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if math.isnan(self.cost_j) or self._version == 1:
            object.__setattr__(self, "cost_j", self.energy_j + self.penalty_j)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # Release 1.0.0 pickled no cost.

    @property
    def _version(self) -> int:
        has_ratio = self.late_ratio is not None
        return 2 if self.fetching_j or self.penalty_j or has_ratio or self.gain is None else 1

    def __repr__(self) -> str:
        late = f" + {self.penalty_j:.6g} J late" * bool(self.penalty_j)
        gain = "no requests" if self.gain is None else f"gain {self.gain:.3f}"
        return f"Solution({self.agent}, {self.energy_j:.6g} J{late}, {gain}, {self.status})"

    def to_dict(self) -> dict[str, Any]:
        """The solution file's JSON object."""
        left_out = "placement", "flows", "byte_hit_ratio", *SINCE_VERSION_2 * (self._version == 1)
        return {
            "format": FORMAT,
            "version": self._version,
            **{
                key.name: getattr(self, key.name)
                for key in fields(self)
                if key.name not in left_out
            },
            "placement": {content: list(nodes) for content, nodes in self.placement.items()},
            "flows": [
                {**flow._asdict(), "path": None if flow.path is None else list(flow.path)}
                for flow in self.flows
            ],
        }
