"""The manual's table of gaps, and its plot of gap against time.

Any policy in ``runs/NAME-MODE`` joins the table. Results are kept in ``results/``.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from benchmarks.measuring import print_table
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents.learned.policy import Policy
from cacheenv_agents.learned.value.network import PRICED, random_weights
from cacheenv_train.runs import cases
from cacheenv_train.runs.agent_specs import agent_spec
from cacheenv_train.runs.evaluation import Row, evaluate
from cacheenv_train.runs.statistics import estimate, paired
from cacheenv_train.runs.store import Store
from cacheenv_train.runs.tables import PERCENT, shown_difference, shown_estimate
from cacheenv_train.runs.workers import Workers

RESULTS = Path("results")
UNTRAINED = RESULTS / "untrained.npz"
UNREPAIRED = ["learned:repair=false", "priced:repair=false"]
AGENTS = ["optimal", "planner", "planner:effort=0.1", "learned", "rl", "priced", "gsac"]
AGENTS += ["cheapest", "gsac-published", "greedy", "random", "random-published", "none"]
# Where the plot's labels go, so that they do not overlap. Heights are in points.
LABELLED_ON_THE_LEFT = ("random", "cheapest", "gsac-published", "learned", "priced")
LABEL_HEIGHTS = {"cheapest": -11, "gsac-published": 1, "planner:effort=0.1": 2}

RowsByAgent = dict[str, list[Row]]


def play(
    scenario: Scenario, agents: list[str], store: Store, count: int | None = 100
) -> RowsByAgent:
    """Each agent's rows on the scenario's first ``count`` seeds."""
    specs = [agent_spec(name) for name in agents]
    rows = evaluate(cases.of_scenario(scenario, specs, count, seed=0), Workers(), None, store)
    return {name: [each[index] for each in rows] for index, name in enumerate(agents)}


def gap(rows: list[Row]) -> str:
    """The mean gap in %, marked ≤ unless every optimum is proved."""
    limit = "" if all(row.gap_is_exact for row in rows) else "≤ "
    return limit + shown_estimate(estimate(row.gap for row in rows), digits=2, factor=PERCENT)


def mean_gain(rows: list[Row]) -> float:
    return estimate(row.gain for row in rows).mean


def against(rows: list[Row], base: list[Row]) -> str:
    """The paired difference in cost from the rows of ``base``, in log %."""
    pairs = ((row.cost_j, other.cost_j) for row, other in zip(rows, base, strict=True))
    return shown_difference(paired(pairs))


def main_rows(played: dict[str, RowsByAgent]) -> Iterator[list[str]]:
    """A row for each agent, from its results in each mode."""
    for names in zip(*played.values(), strict=True):
        cells = [f"`{names[0].removesuffix(f'-{MODES[0]}')}`"]
        for name, rows in zip(names, played.values(), strict=True):
            cells += [gap(rows[name]), against(rows[name], rows["gsac"])]
            cells.append(f"{mean_gain(rows[name]):.2f}")
        yield cells


def plot(played: dict[str, RowsByAgent], path: Path) -> None:
    """Draw each agent's mean gap against its mean time, in a panel for each mode."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for axes, (mode, rows) in zip(figure.subplots(1, 2, sharey=True), played.items(), strict=True):
        for name in AGENTS:
            time_ms = 1000 * estimate(row.seconds for row in rows[name]).mean
            mean, half_width = PERCENT * np.array(estimate(row.gap for row in rows[name]))
            colour = "#0072B2" if name == "learned" else "#444444"
            axes.errorbar(
                time_ms, mean, half_width, marker="o", markersize=4, color=colour, capsize=2
            )
            align = "right" if name in LABELLED_ON_THE_LEFT else "left"
            offset = (7 if align == "left" else -7, LABEL_HEIGHTS.get(name, -3))
            axes.annotate(
                name, (time_ms, mean), offset, textcoords="offset points", color=colour, ha=align
            )
        axes.set_yscale("symlog", linthresh=1)
        axes.set(xscale="log", title=mode, xlabel="ms per instance", xlim=(0.04, 10_000))
        axes.set(ylim=(-0.2, 1000), yticks=[0, 0.5, 1, 3, 10, 30, 100, 300])
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g%%"))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.grid(alpha=0.25)
    figure.supylabel("mean gap to the optimum", fontsize=10)
    figure.savefig(path, dpi=100)


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    store = Store(RESULTS / "quality.jsonl")
    about = {"model": {"kind": PRICED}, "modes": list(MODES), "training": {}}
    about |= {"network": None, "period": None}
    weights = random_weights(np.random.default_rng(0))
    Policy(about, weights | {"out": 0 * weights["out"]}).save(UNTRAINED)
    ablations = [*UNREPAIRED, str(UNTRAINED), f"{UNTRAINED}:repair=false"]
    played = {}
    for mode in MODES:
        trained = sorted(map(str, Path("runs").glob(f"*-{mode}")))
        played[mode] = play(Scenario(mode=mode), [*AGENTS, *ablations, *trained], store)
    columns = (f"{mode}: {name}" for mode in MODES for name in ("gap", "against `gsac`", "gain"))
    print_table(["Agent", *columns], main_rows(played))
    plot(played, Path("docs/images/gap-against-time.png"))


if __name__ == "__main__":
    main()
