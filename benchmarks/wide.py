"""`priced` and `learned` against GSAC in many settings: tight and roomy, small and large.

``python -m benchmarks.wide [INSTANCE...]`` adds instance files, each in both modes.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.measuring import print_table
from cacheenv import Instance, Scenario, load_instance
from cacheenv.model.instance import MODES
from cacheenv_agents import solve
from cacheenv_train.runs.statistics import paired
from cacheenv_train.runs.tables import shown_difference

ADDITIONS = {"fetch_hops": 3, "max_delay_ms": 1, "service_flows": 15}
SMALL = [
    {"requests": 40},
    {"requests": 160},
    {"storage_mb": 150, "link_mbps": 150},
    {"storage_mb": 5000, "link_mbps": 5000},
    {"topology": "tree"},
    {"topology": "mesh"},
    {"preset": "table2"},
    ADDITIONS,
]
# Topology, routers, contents, requests, and (storage_mb, link_mbps) when tight and when roomy.
LARGE = [
    ("topozoo/Geant2012", 8, 60, 300, (200, 300), (1000, 1500)),
    ("sndlib/cost266", 12, 400, 2400, (500, 1000), (1500, 2500)),
    ("gabriel/100/0", 25, 30, 400, (200, 300), (1000, 2000)),
    ("gabriel/200/0", 50, 200, 2000, (200, 500), (1500, 2500)),
]


def settings() -> Iterator[tuple[str, dict[str, Any], int]]:
    """Yield each setting's name, its options, and how many instances to play."""
    for options in SMALL:
        yield ", ".join(f"{key}={value}" for key, value in options.items()), options, 100
    for topology, routers, contents, requests, *capacities in LARGE:
        for name, (storage, links) in zip(("tight", "roomy"), capacities, strict=True):
            demand = {"contents": contents, "requests": requests, "popularity": 0.8}
            network = {"topology": topology, "router_count": routers}
            options = demand | network | {"storage_mb": storage, "link_mbps": links}
            yield f"{topology}, {contents} contents, {name}", options, 10 if contents < 100 else 3


def rows(files: Sequence[str]) -> Iterator[list[str]]:
    for name, options, count in settings():
        scenarios = (Scenario(mode=mode, **options) for mode in MODES)
        yield _row(name, [[each.instance(seed) for seed in range(count)] for each in scenarios])
    for file in files:
        instance = load_instance(file)
        yield _row(Path(file).stem, [[replace(instance, mode=mode)] for mode in MODES])


def _row(name: str, by_mode: list[list[Instance]]) -> list[str]:
    cells = [name, str(len(by_mode[0]))]
    for instances in by_mode:
        gsac, *others = (
            [solve(each, agent, seed).cost_j for seed, each in enumerate(instances)]
            for agent in ("gsac", "priced", "learned")
        )
        cells += [shown_difference(paired(zip(own, gsac, strict=True)), digits=1) for own in others]
    return cells


def main(files: Sequence[str]) -> None:
    columns = (f"{mode}: `{agent}`" for mode in MODES for agent in ("priced", "learned"))
    print_table(["Setting", "Instances", *columns], rows(files))


if __name__ == "__main__":
    main(sys.argv[1:])
