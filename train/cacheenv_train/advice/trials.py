"""Playing agents on changed networks, which is where every figure of the advice comes from."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cacheenv import Instance, Network, Schedule, Solution, Timeline
from cacheenv.model.network import NO_LIMIT, scaled_network
from cacheenv_agents import solve

NOTICEABLE = 0.001
"""A saving below this share of the cost counts as none."""

Problem = Instance | Timeline
Solver = Callable[[Problem], Any]
"""Plays one agent, and returns its solution or schedule."""


class Change(NamedTuple):
    """A variant of a problem.

    Attributes:
        storage_bytes, capacity_bps: Those of every node and every link. None leaves them.
        alpha_factor: What α is multiplied by.
    """

    storage_bytes: tuple[int, ...] | None = None
    capacity_bps: tuple[int, ...] | None = None
    alpha_factor: float = 1.0


UNCHANGED = Change()


class Outcome(NamedTuple):
    """What an agent did, as `Schedule` names it. A sample's amounts are scaled to the whole."""

    energy_j: float
    cost_j: float
    origin_bytes: float
    byte_hit_ratio: float
    late_ratio: float | None
    peak_storage_bytes: tuple[int, ...]
    chosen: str | None


class Trials:
    """Plays variants of one problem, each only once.

    Args:
        problem: What is played. It may have only a sample of the contents.
        network: The whole network, to which changes refer.
        share: The sample's share of the contents, and so of all storage and capacities.
        solvers: The user's agents by name. Any other name is a built-in agent's.
        seed: Seeds the built-in agents.
    """

    def __init__(
        self,
        problem: Problem,
        network: Network,
        share: float,
        solvers: Mapping[str, Solver],
        seed: int,
    ) -> None:
        self.problem = problem
        self.network = network
        self.share = share
        self._solvers = solvers
        self._seed = seed
        self._outcomes: dict[tuple[str, Network, float], Outcome] = {}

    @property
    def setting(self) -> Instance:
        """An instance with the problem's mode, energy coefficients and additions."""
        return self.problem.setting if isinstance(self.problem, Timeline) else self.problem

    def play(self, agent: str, change: Change = UNCHANGED) -> Outcome:
        """The outcome of an agent on the problem with this change."""
        amounts: dict[str, Any] = {
            "storage_bytes": change.storage_bytes or self.network.storage_bytes,
            "capacity_bps": change.capacity_bps or self.network.capacity_bps,
        }
        network = scaled_network(replace(self.network, **amounts), self.share)
        key = agent, network, change.alpha_factor
        if key not in self._outcomes:
            alpha = self.setting.alpha_w_per_bit * change.alpha_factor
            problem: Any = replace(self.setting, network=network, alpha_w_per_bit=alpha)
            if isinstance(self.problem, Timeline):
                problem = replace(self.problem, setting=problem)
            solver = self._solvers.get(agent)
            result = solver(problem) if solver else solve(problem, agent, self._seed)
            self._outcomes[key] = self._outcome(result)
        return self._outcomes[key]

    def saving(self, agent: str, change: Change, base: Change = UNCHANGED) -> float:
        """The share of an agent's cost under ``base`` that ``change`` saves."""
        return 1 - self.play(agent, change).cost_j / self.play(agent, base).cost_j

    def unlimited_storage(self) -> Change:
        """Room for all contents, at each node that can have a cache."""
        enough = self._whole(sum(self.problem.size_bytes.tolist()) + 1)  # With a byte for rounding.
        return Change(tuple(np.where(site_weights(self.network), enough, 0).tolist()))

    def unlimited_bandwidth(self) -> Change:
        """Room for any flows on every link."""
        return Change(capacity_bps=(NO_LIMIT,) * len(self.network.links))

    def _whole(self, sampled_bytes: int) -> int:
        return min(round(sampled_bytes / self.share), NO_LIMIT)

    def _outcome(self, result: Solution | Schedule) -> Outcome:
        if isinstance(result, Schedule):
            origin_bytes = result.origin_bytes or 0
            peaks = result.peak_storage_bytes or {}
        else:
            origin_bytes, peaks = _origin_and_stored_bytes(self.setting, result)
        return Outcome(
            energy_j=result.energy_j / self.share,
            cost_j=result.cost_j / self.share,
            origin_bytes=origin_bytes / self.share,
            byte_hit_ratio=result.byte_hit_ratio or 0.0,
            late_ratio=None if self.setting.max_delay_us is None else result.late_ratio,
            peak_storage_bytes=tuple(self._whole(peaks.get(at, 0)) for at in self.network.nodes),
            chosen=getattr(result, "chosen", None),
        )


def site_weights(network: Network) -> np.ndarray:
    """Each node's storage, where 0 means no place for a cache. If all are 0, all count alike."""
    sizes = network.storage_bytes
    return sizes if sizes.any() else np.ones_like(sizes)


def _origin_and_stored_bytes(instance: Instance, solution: Solution) -> tuple[int, dict[str, int]]:
    """The bytes of all misses and paid fetches, and the bytes at each node by its name."""
    sizes = dict(zip(instance.contents, instance.size_bytes.tolist(), strict=True))
    origin = sum(sizes[flow.content] * flow.count for flow in solution.flows if flow.path is None)
    if instance.fetch_hops:
        origin += round(solution.fetching_j / instance.hop_j_per_byte / instance.fetch_hops)
    stored = dict.fromkeys(instance.network.nodes, 0)
    for content, nodes in solution.placement.items():
        for node in nodes:
            stored[node] += sizes[content]
    return origin, stored
