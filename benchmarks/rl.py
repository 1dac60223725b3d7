"""The recipe ``rl`` with three seeds, and the manual's plot of its gap against training time.

It first trains what ``runs/`` lacks, which takes about five minutes of one core a policy.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.measuring import print_table
from cacheenv_train import TrainingRun, score, train
from cacheenv_train.runs.statistics import estimate
from cacheenv_train.runs.tables import PERCENT, shown_estimate

SEEDS = {"multicast-v0": 3, "unicast-v0": 3, "mobility-v0": 1}  # How many, for each task.
RIVALS = ["priced", "priced:repair=false", "cheapest", "gsac", "greedy"]  # None of them learns.
PICTURE = Path("docs/images/gap-against-training.png")


def trained(task: str, seed: int) -> TrainingRun:
    return train(f"runs/rl-{task}-{seed}", recipe="rl", task=task, seed=seed)


def rows(task: str, runs: list[TrainingRun]) -> Iterator[list[str]]:
    """Each run's gap on the task's test, with its minutes of learning, and then the rivals'."""
    named = {f"seed {seed}": run for seed, run in enumerate(runs)}
    agents: dict[str, str | TrainingRun] = {**named, **{name: name for name in RIVALS}}
    if task == "mobility-v0":  # The recipe `value` hedges against a wrong forecast from its start.
        agents["value, one step"] = train("runs/value-one-step", task=task, steps=1, validation=1)
    played = score(agents, [task]).rows
    for name in agents:
        gap = estimate(row["gap"] for row in played if row["agent"] == name)
        minutes = f"{named[name].learning_s / 60:.1f}" if name in named else ""
        yield [name, shown_estimate(gap, digits=1, factor=PERCENT), minutes]


def plot(runs_by_mode: dict[str, list[TrainingRun]]) -> Figure:
    """The validation gaps of each mode's runs, between those of GSAC and the optimum."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, (mode, runs) in zip(figure.subplots(1, 2), runs_by_mode.items(), strict=True):
        for seed, run in enumerate(runs):
            steps, gaps = np.transpose(run.curve)
            minutes = steps / steps[-1] * run.learning_s / 60
            axes.plot(minutes, gaps, color="#117777", label=None if seed else "rl, three seeds")
        gsac_gap = runs[0].gsac_gap
        axes.axhline(gsac_gap, color="#D55E00", linestyle="--", label="GSAC")
        axes.axhline(0, color="black", label="optimum")
        top = max(1.25 * gsac_gap, 0.1)
        axes.set(title=mode, xlabel="minutes of training on one core", ylim=(-top / 30, top))
        axes.set_xlim(left=0)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.axes[0].set_ylabel("energy above the optimum")
    figure.axes[0].legend(loc="upper right")
    return figure


def main() -> None:
    runs = {task: [trained(task, seed) for seed in range(count)] for task, count in SEEDS.items()}
    for task, each in runs.items():
        print_table([task, "gap (%)", "minutes"], rows(task, each))
    plot({mode: runs[f"{mode}-v0"] for mode in ("multicast", "unicast")}).savefig(PICTURE, dpi=120)


if __name__ == "__main__":
    main()
