"""A solution: where the copies are, how each flow travels, and what that costs."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

FORMAT = "cacheenv-solution"
VERSION = 2
SINCE_VERSION_2 = ("fetching_j", "penalty_j", "cost_j", "mean_delay_ms", "late_ratio")
RATIOS = ("gain", "hit_ratio", "flow_hit_ratio", "mean_delay_ms", "late_ratio")
"""The figures that are None where there are no requests."""
STATUSES = ("optimal", "feasible")
TOLERANCE = 1e-6
"""The relative error that the verifier allows between a stated figure and the recomputed one."""
OPTIMALITY_GAP = 1e-6
"""The largest relative gap between cost and lower bound at which a solution is called optimal."""


class Flow(NamedTuple):
    """The flows of one content to one router that take the same path, the paper's y_naep.

    Attributes:
        content: The content's name.
        router: The name of the access router that requests it.
        path: The node names from the router to the copy, which is just the router for a local
            hit. None for a miss, which the origin server serves.
        count: How many flows. In multicast, one flow serves all of the router's requests.
    """

    content: str
    router: str
    path: tuple[str, ...] | None
    count: int  # type: ignore[assignment]


@dataclass(frozen=True, repr=False)
class Solution:
    """An agent's result on an `Instance`: the placement, the routing, and what they cost.

    Energies are in joules. Where the instance has ``actual_requests``, the flows and the figures
    describe those. Ratios are None for an instance without requests. `cacheenv_agents.solve`,
    `Episode.solution` and `load_solution` return one, and `verify` checks it.

    Attributes:
        agent: The name of the agent that made it, or empty.
        energy_j: The paper's E: ``caching_j + fetching_j + transmission_j``.
        caching_j: The energy of keeping the copies, equation (1).
        transmission_j: The energy of the flows, equation (2).
        gain: The energy without caching, divided by ``energy_j``.
        hit_ratio: The share of the requests that a cache serves.
        flow_hit_ratio: The share of the flows that a cache serves. In unicast it is ``hit_ratio``.
        status: ``"optimal"`` if ``bound_j`` proves it, and otherwise ``"feasible"``.
        bound_j: A lower bound on the cost of any solution, or None if the agent gives none.
        placement: The paper's x_ne: for each cached content, the names of the nodes with a copy.
        flows: The routing of all requests, misses included.
        fetching_j: The energy of fetching the copies that were not held.
        penalty_j: The penalty for flows above the delay limit. It is no part of the energy.
        cost_j: ``energy_j + penalty_j``. Rewards, bounds and gaps refer to it.
        mean_delay_ms: The mean delay of a request. None for an instance of the paper's model.
        late_ratio: The share of the requests above the delay limit. None as ``mean_delay_ms`` is.
        byte_hit_ratio: The share of the requested bytes that a cache serves. The solution file
            does not store it, so it is None in a solution that was loaded.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import solve
        >>> solution = solve(Scenario().instance(seed=0), "none")
        >>> solution.placement, solution.hit_ratio, solution.gain
        ({}, 0.0, 1.0)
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
        """The earliest version of the solution file that can hold it."""
        has_ratio = self.late_ratio is not None
        return 2 if self.fetching_j or self.penalty_j or has_ratio or self.gain is None else 1

    def __repr__(self) -> str:
        late = f" + {self.penalty_j:.6g} J late" if self.penalty_j else ""
        gain = "no requests" if self.gain is None else f"gain {self.gain:.3f}"
        return f"Solution({self.agent}, {self.energy_j:.6g} J{late}, {gain}, {self.status})"

    def to_dict(self) -> dict[str, Any]:
        """The solution as plain dicts and lists: the JSON object that `save_solution` writes."""
        left_out = ["placement", "flows", "byte_hit_ratio"]
        if self._version == 1:
            left_out += SINCE_VERSION_2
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
