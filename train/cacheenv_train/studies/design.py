"""The design of a study: experiments, each a grid of scenario options, and the paper's four."""

import csv
import math
from functools import cache
from importlib.resources import files
from itertools import product
from typing import Any, NamedTuple

from cacheenv.model.instance import MODES
from cacheenv.support import limits
from cacheenv.support.checks import InputError, distinct

MOST_POINTS = 2_000


class Experiment(NamedTuple):
    """A grid of scenario options. A point is one combination of the varied options' values.

    Attributes:
        name: A key of `PAPER_EXPERIMENTS`, or ``"sweep"``.
        title: Its heading in figures and in the report.
        varied: The values of each option that varies.
        fixed: The options that all points share.
    """

    name: str
    title: str
    varied: dict[str, list[Any]]
    fixed: dict[str, Any]

    @property
    def has_delay_limit(self) -> bool:
        return "max_delay_ms" in self.varied | self.fixed

    def points(self) -> list[dict[str, Any]]:
        """The varied options of each point. The last option changes fastest."""
        return [
            dict(zip(self.varied, each, strict=True)) for each in product(*self.varied.values())
        ]


PAPER_DEFAULTS = {
    "topology": "original",
    "requests": 100,
    "storage_mb": 512,
    "link_mbps": 512,
    "accuracy": 1.0,
}
PAPER_OPTIONS = ("mode", *PAPER_DEFAULTS)
PAPER_AGENTS = {
    "optimal": "optimal",
    "gsac-published": "gsac",
    "greedy": "greedy",
    "random-published": "random",
}
"""Our agents that stand beside the paper's, and the paper's names for them."""


def _paper_experiment(name: str, title: str, **varied: list[Any]) -> Experiment:
    fixed = {key: value for key, value in PAPER_DEFAULTS.items() if key not in varied}
    return Experiment(name, title, {"mode": list(MODES), **varied}, fixed)


_CAPACITIES = [256, 512, 768, 1024]
PAPER_EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        _paper_experiment(
            "requests", "Figure 2: the number of requests", requests=list(range(20, 161, 20))
        ),
        _paper_experiment(
            "capacity",
            "Figure 3: storage and bandwidth",
            storage_mb=_CAPACITIES,
            link_mbps=_CAPACITIES,
        ),
        _paper_experiment(
            "topology", "Table III: the topology", topology=["tree", "original", "mesh"]
        ),
        _paper_experiment(
            "accuracy",
            "Figure 4: the forecast's accuracy",
            accuracy=[n / 10 for n in range(10, -1, -1)],
        ),
    )
}


def published_figures(experiment: str, options: dict[str, Any], agent: str) -> dict[str, float]:
    """The paper's gain, hit ratio and time at a point, as far as it gives them.

    Args:
        experiment: The experiment's name.
        options: The point's values of `PAPER_OPTIONS`.
        agent: Our name for the agent.
    """
    point = (options[name] for name in PAPER_OPTIONS)
    return _published().get((experiment, *point, PAPER_AGENTS.get(agent)), {})


@cache
def _published() -> dict[tuple[Any, ...], dict[str, float]]:
    """The numbers behind Wang and Friderikos's Figures 2 to 4 and Table III."""
    text = files(__package__).joinpath("published.csv").read_text(encoding="utf-8")
    table = {}
    for row in csv.DictReader(text.splitlines()):
        point = (
            row[name] if name in ("mode", "topology") else float(row[name])
            for name in PAPER_OPTIONS
        )
        figures = (name for name in ("gain", "flow_hit_ratio", "seconds") if row[name])
        table[row["experiment"], *point, row["agent"]] = {
            name: float(row[name]) for name in figures
        }
    return table


def sweep_experiment(options: dict[str, list[Any]]) -> Experiment:
    """The experiment over the options that have several values."""
    for name, values in options.items():
        distinct(map(label, values), f"in {name}, the value")
    varied = {name: values for name, values in options.items() if len(values) > 1}
    if not varied:
        raise InputError(
            "a sweep needs a list of values for an option, as in --storage-mb 256,512."
        )
    limits.require(math.prod(map(len, varied.values())), MOST_POINTS, "points", "Give fewer values")
    fixed = {name: values[0] for name, values in options.items() if name not in varied}
    return Experiment("sweep", f"Sweep over {', '.join(varied)}", varied, fixed)


def label(value: Any) -> str:
    """An option's value as it would be typed."""
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)
