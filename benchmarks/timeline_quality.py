"""The manual's tables of gains on drawn timelines. Results stay in ``results/``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.quality import RESULTS, RowsByAgent, against, play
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

BASELINES = [*(f"priced:window={n}" for n in (2, 4, 16, 64)), "tuned", "none"]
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
    {"contents": 1000, "requests": 2000, "storage_mb": 2000, "link_mbps": 8000},
    {"fetch_hops": 3},
    {"max_delay_ms": 2},
    {"service_flows": 40},
    {"fetch_hops": 3, "max_delay_ms": 2, "service_flows": 40},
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
    agents = [
        ["adaptive", "adaptive:plan=none", "learned", untrained(mode), *BASELINES, "lru"]
        for mode in MODES
    ]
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


def other_rows(store: Store) -> Iterator[list[str]]:
    """A row for each other setting."""
    for options in DRAWN_SETTINGS:
        cells = [", ".join(f"{key}={value}" for key, value in options.items())]
        for mode in MODES:
            scenario = Scenario(timeline=True, mode=mode, **options)
            rows = play(scenario, ["adaptive", "learned", *BASELINES], store, count=3)
            cells.append(against(rows["learned"], rows[best_baseline(rows)]))
            cells.append(against(rows["adaptive"], rows["learned"]))
        yield cells


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    store = Store(RESULTS / "timelines.jsonl")
    columns = (f"{mode}: {name}" for mode in MODES for name in ("gain", "against the best rival"))
    print_table(["Agent", *columns], default_rows(store))
    names = "`learned` against the best rival", "`adaptive` against `learned`"
    columns = (f"{mode}: {name}" for mode in MODES for name in names)
    print_table(["Setting", *columns], other_rows(store))


if __name__ == "__main__":
    main()
