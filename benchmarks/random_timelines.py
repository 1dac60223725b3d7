"""The manual's wide trial of `adaptive`, on timelines with random maps, costs and demand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.measuring import print_table
from cacheenv import Scenario, Timeline
from cacheenv.model.instance import MODES
from cacheenv_agents import solve
from cacheenv_train.runs.statistics import paired
from cacheenv_train.runs.tables import shown_difference
from cacheenv_train.training.random_timelines import varied_timeline

TIMELINES = 70  # In each mode.
RIVALS = {
    "`learned`": ["learned"],
    "The best of `learned`, `tuned` and `none`": ["learned", "tuned", "none"],
}


def random_timeline(mode: str, seed: int) -> Timeline:
    """One of the kind that `learned` was trained on, with each epoch's requests at random times."""
    rng = np.random.default_rng([seed, MODES.index(mode)])
    setting = Scenario(timeline=True, mode=mode).timeline().setting
    timeline = varied_timeline(setting, rng, most_epochs=60)
    times = timeline.time_s + rng.uniform(0, 0.999 * setting.epoch_s, len(timeline.time_s))
    order = np.argsort(times)
    return replace(
        timeline,
        time_s=times[order],
        content=timeline.content[order],
        router=timeline.router[order],
    )


def rows() -> Iterator[list[str]]:
    for mode in MODES:
        costs = [
            {
                agent: solve(timeline, agent).cost_j
                for agent in ("adaptive", "learned", "tuned", "none")
            }
            for timeline in (random_timeline(mode, seed) for seed in range(TIMELINES))
        ]
        for name, rivals in RIVALS.items():
            pairs = [(each["adaptive"], min(each[rival] for rival in rivals)) for each in costs]
            excess = np.array([ours / theirs - 1 for ours, theirs in pairs])
            counts = (excess < -0.01).sum(), (excess > 0.01).sum()
            yield [mode, name, shown_difference(paired(pairs)), *counts, f"{excess.max():+.0%}"]


if __name__ == "__main__":
    header = [
        "Mode",
        "Rival",
        "`adaptive` against it",
        "Over 1% ahead",
        "Over 1% behind",
        "At worst",
    ]
    print_table(header, rows())
