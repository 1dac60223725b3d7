"""Gaps and times on a network of real size, where the ILP proves nothing in reasonable time."""

import time
from collections.abc import Iterator
from itertools import product

from benchmarks.measuring import print_table
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents import lower_bound, solve

DEMAND = {"router_count": 15, "contents": 500, "requests": 3000, "popularity": 0.8}
CAPACITIES = {"roomy": (1500, 2500), "tight": (500, 1000)}  # storage_mb, link_mbps
AGENTS = ("gsac", "rl", "learned", "priced", "planner", "optimal:time_limit=30")


def rows() -> Iterator[list[str]]:
    instances = [
        Scenario(
            topology="sndlib/germany50", **DEMAND, mode=mode, storage_mb=storage, link_mbps=links
        ).instance(seed=1)
        for (storage, links), mode in product(CAPACITIES.values(), MODES)
    ]
    for agent in AGENTS:  # Compile first.
        solve(Scenario(requests=2).instance(), agent)
    began = time.perf_counter()
    bounds = [lower_bound(instance) for instance in instances]
    bound_s = time.perf_counter() - began
    for agent in AGENTS:
        began = time.perf_counter()
        gaps = [
            solve(each, agent).cost_j / bound_j - 1
            for each, bound_j in zip(instances, bounds, strict=True)
        ]
        seconds = time.perf_counter() - began
        if agent == "gsac":
            gsac_s = seconds
            yield [
                "The bound, in J",
                *(f"{bound_j:,.0f}" for bound_j in bounds),
                "",
                f"{bound_s / gsac_s:.1f}×",
            ]
        cells = (f"{gap:.1%}" for gap in (*gaps, sum(gaps) / len(gaps)))
        yield [f"`{agent}`", *cells, f"{seconds / gsac_s:.1f}×"]


def main() -> None:
    settings = (f"{capacity}, {mode}" for capacity, mode in product(CAPACITIES, MODES))
    print_table(["", *settings, "Mean", "Time over `gsac`'s"], rows())
