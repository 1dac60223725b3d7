"""The manual's tables of gains on timelines.

``python -m benchmarks.timeline_quality [MAP LOG]`` adds rows for a web log. Results stay in
``results/``.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.quality import RESULTS, RowsByAgent, against, mean_gain, play
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents.learned.forecast import FORECAST
from cacheenv_agents.learned.forecast.decision import TUNING_ARRAY
from cacheenv_agents.learned.forecast.network import random_weights
from cacheenv_agents.learned.policy import Policy
from cacheenv_agents.learned.pretrained import shipped_timeline_weights
from cacheenv_train.runs.statistics import estimate
from cacheenv_train.runs.store import Store
from cacheenv_train.runs.tables import shown_estimate

BASELINES = [*(f"priced:window={n}" for n in (2, 4, 8, 16, 64)), "lru", "lfu", "ttl", "none"]
DRAWN_SETTINGS: list[dict[str, Any]] = [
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
LOG_SETTINGS: list[dict[str, Any]] = [
    {"contents": 60, "storage_mb": 1, "epoch_s": 3600},
    {"storage_mb": 20, "epoch_s": 3600},
    {"contents": 60, "storage_mb": 1, "epoch_s": 600},
]


def untrained(mode: str) -> str:
    """Save the shipped policy without its trained network, and return the file's path.

    It keeps the shipped hyperparameters, and forecasts the plain mean of the moving averages.
    """
    model = {"kind": FORECAST, "timeline": True, "additions": ["fetches"]}
    about = {"model": model, "modes": [mode], "training": {}, "network": None, "period": None}
    hyperparameters = {TUNING_ARRAY: shipped_timeline_weights(mode)[TUNING_ARRAY]}
    path = RESULTS / f"untrained-timeline-{mode}.npz"
    Policy(about, random_weights(np.random.default_rng(0)) | hyperparameters).save(path)
    return str(path)


def best_baseline(rows: RowsByAgent) -> str:
    """The baseline with the least geometric mean of cost."""
    return min(BASELINES, key=lambda name: sum(np.log(row.cost_j or 0) for row in rows[name]))


def default_rows(store: Store) -> Iterator[list[str]]:
    """A row for each agent, on the default drawn timelines."""
    agents = [["learned", untrained(mode), "greedy:window=4", *BASELINES] for mode in MODES]
    played = [
        play(Scenario(timeline=True, mode=mode), names, store, count=20)
        for mode, names in zip(MODES, agents, strict=True)
    ]
    for names in zip(*agents, strict=True):
        cells = [f"`{Path(names[0]).stem}`"]
        for name, rows in zip(names, played, strict=True):
            cells.append(shown_estimate(estimate(row.gain for row in rows[name]), digits=2))
            cells.append(against(rows[name], rows[best_baseline(rows)]))
        yield cells


def other_rows(files: list[str], store: Store) -> Iterator[list[str]]:
    """A row for each other setting. ``files`` is empty, or a map and a web log."""
    settings = [(options, options) for options in DRAWN_SETTINGS]
    if files:
        topology, log, *_ = files
        web = {"topology": topology, "demand": log, "alpha": 6.25e-12}
        settings += [({"log": Path(log).stem} | each, each | web) for each in LOG_SETTINGS]
    for shown, options in settings:
        cells = [", ".join(f"{key}={value}" for key, value in shown.items())]
        for mode in MODES:
            count = None if "demand" in options else 3
            scenario = Scenario(timeline=True, mode=mode, **options)
            rows = play(scenario, ["learned", *BASELINES], store, count)
            baseline = best_baseline(rows)
            cells.append(f"`{baseline}` {mean_gain(rows[baseline]):.2f}")
            cells.append(f"{mean_gain(rows['learned']):.2f}")
            cells.append(against(rows["learned"], rows[baseline]))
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
