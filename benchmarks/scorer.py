"""The recipe ``candidates-ppo`` with three seeds, on instances and on timelines.

It first trains what ``runs/`` lacks, which takes two or three minutes a policy.
"""

import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.quality import RESULTS, against, gap, mean_gain, play
from cacheenv import Episode, Scenario
from cacheenv.model.instance import MODES
from cacheenv_train.runs.store import Store
from cacheenv_train.training.scorer_learner import CANDIDATES, EFFORT

FIRST = f"{__spec__.name}:FirstCandidate"
WINDOWS = (1, 2, 4, 8, 16, 64)


class FirstCandidate:
    """An agent that takes the first candidate: what the Lagrange multipliers give untrained."""

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        placements, _ = episode.candidates(CANDIDATES, EFFORT)
        return placements[0]


def trained(mode: str, *flags: str) -> Iterator[str]:
    """Train a policy for each of three seeds, unless it is there, and yield its folder."""
    for seed in ("0", "1", "2"):
        out = f"runs/scorer-{mode}{''.join(flags)}-{seed}"
        train = "train", "--recipe", "candidates-ppo", "--mode", mode, "--seed", seed, *flags
        subprocess.run([sys.executable, "-m", "cacheenv_train", *train, "--out", out], check=True)
        yield out


def instance_rows(mode: str, store: Store) -> list[list[Any]]:
    played = play(Scenario(mode=mode), [*trained(mode), FIRST, "optimal"], store)
    return [[name, gap(rows), against(rows, played[FIRST])] for name, rows in played.items()]


def timeline_rows(mode: str, store: Store) -> list[list[Any]]:
    gsac = [f"gsac:window={window}" for window in WINDOWS]
    agents = [*trained(mode, "--timeline"), FIRST, "lru", *gsac]
    played = play(Scenario(mode=mode, timeline=True), agents, store, count=20)
    gains = {name: mean_gain(rows) for name, rows in played.items()}
    best = played[max(gsac, key=gains.__getitem__)]
    return [
        [name, f"{gains[name]:.2f}", against(rows, best), against(rows, played[FIRST])]
        for name, rows in played.items()
    ]


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    store = Store(RESULTS / "scorer.jsonl")
    for mode in MODES:
        print_table([mode, "gap", "against the first candidate"], instance_rows(mode, store))
    for mode in MODES:
        header = [mode, "gain", "against the best `gsac`", "against the first candidate"]
        print_table(header, timeline_rows(mode, store))


if __name__ == "__main__":
    main()
