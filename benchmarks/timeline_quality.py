"""The manual's tables of gains on timelines.

``python -m benchmarks.in_time [MAP LOG]`` adds rows for a web log. Results stay in ``results/``.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.quality import RESULTS, Played, against, play
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents.learned.forecast import FORECAST
from cacheenv_agents.learned.forecast.network import random_weights
from cacheenv_agents.learned.policy import Policy
from cacheenv_agents.learned.pretrained import shipped_timeline_weights
from cacheenv_train.runs.statistics import estimate
from cacheenv_train.runs.store import Store
from cacheenv_train.runs.tables import shown_estimate

RIVALS = [*(f"priced:window={n}" for n in (2, 4, 8, 16, 64)), "lru", "lfu", "ttl", "none"]
LAWS: list[dict[str, Any]] = [
    {"drift": 0},
    {"drift": 0.15},
    {"popularity": 0.6},
    {"popularity": 1.4},
    {"epoch_s": 2, "requests": 80, "drift": 0.004, "epochs": 48},
    {"epoch_s": 30, "requests": 2000, "link_mbps": 8000},
    {"link_mbps": 400},
    {"topology": "topozoo/Abilene", "storage_mb": 1000},
    {"preset": "hardware"},
    {"preset": "hardware", "contents": 400, "requests": 60, "storage_mb": 20_000},
]
LOGS: list[dict[str, Any]] = [
    {"contents": 60, "storage_mb": 1, "epoch_s": 3600},
    {"storage_mb": 20, "epoch_s": 3600},
    {"contents": 60, "storage_mb": 1, "epoch_s": 600},
]


def untrained(mode: str) -> str:
    """The shipped policy's knobs, on the plain mean of the memory's estimates."""
    model = {"kind": FORECAST, "timeline": True, "additions": ["fetches"]}
    about = {"model": model, "modes": [mode], "training": {}, "network": None, "period": None}
    knobs = {"knobs": shipped_timeline_weights(mode)["knobs"]}
    path = RESULTS / f"untrained-timeline-{mode}.npz"
    Policy(about, random_weights(np.random.default_rng(0)) | knobs).save(path)
    return str(path)


def best_rival(of: Played) -> str:
    return min(RIVALS, key=lambda name: sum(np.log(row.cost_j or 0) for row in of[name]))


def default_rows(store: Store) -> Iterator[list[str]]:
    agents = [["learned", untrained(mode), "greedy:window=4", *RIVALS] for mode in MODES]
    played = [
        play(Scenario(timeline=True, mode=mode), names, store, 20)
        for mode, names in zip(MODES, agents, strict=True)
    ]
    for names in zip(*agents, strict=True):
        cells = [f"`{Path(names[0]).stem}`"]
        for name, of in zip(names, played, strict=True):
            cells.append(shown_estimate(estimate(row.gain for row in of[name]), 2))
            cells.append(against(of[name], of[best_rival(of)]))
        yield cells


def other_rows(files: list[str], store: Store) -> Iterator[list[str]]:
    settings = [(law, law) for law in LAWS]
    if files:
        web = {"topology": files[0], "demand": files[1], "alpha": 6.25e-12}
        settings += [({"log": Path(files[1]).stem} | each, each | web) for each in LOGS]
    for shown, options in settings:
        cells = [", ".join(f"{key}={value}" for key, value in shown.items())]
        for mode in MODES:
            count = None if "demand" in options else 3
            scenario = Scenario(timeline=True, mode=mode, **options)
            of = play(scenario, ["learned", *RIVALS], store, count)
            rival = best_rival(of)
            gains = [estimate(row.gain for row in of[name]).mean for name in (rival, "learned")]
            cells += [f"`{rival}` {gains[0]:.2f}", f"{gains[1]:.2f}"]
            cells.append(against(of["learned"], of[rival]))
        yield cells


def main(files: list[str]) -> None:
    RESULTS.mkdir(exist_ok=True)
    store = Store(RESULTS / "timelines.jsonl")
    columns = (f"{mode}: {name}" for mode in MODES for name in ("gain", "against the best rival"))
    print_table(["Agent", *columns], default_rows(store))
    names = "best rival", "`learned`", "against it"
    columns = (f"{mode}: {name}" for mode in MODES for name in names)
    print_table(["Setting", *columns], other_rows(files, store))


if __name__ == "__main__":
    main(sys.argv[1:])
