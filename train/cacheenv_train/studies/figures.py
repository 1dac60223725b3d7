"""A study's figures: lines with confidence bands, and contours for the capacity experiment."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from cacheenv.render.style import plain
from cacheenv_train.runs.bars import agent_colours
from cacheenv_train.studies.design import Experiment, label

Points = Sequence[dict[str, Any]]

_AXIS_LABELS = {
    "gain": "gain",
    "published_gain": "gain, over the forecast's energy",
    "flow_hit_ratio": "hit ratio, by flows",
    "hit_ratio": "hit ratio",
    "energy_j": "energy (J)",
    "late_ratio": "late requests",
    "seconds": "seconds per instance",
    "gap": "gap (upper limit where unproved)",
}
# The quantities that each experiment plots, in a column of panels each.
_MEASURES = {
    "requests": ("gain", "flow_hit_ratio", "seconds"),
    "topology": ("gain", "flow_hit_ratio"),
    "accuracy": ("published_gain", "flow_hit_ratio"),
    "sweep": ("energy_j", "gain", "hit_ratio", "gap"),
}
_MEASURES_WITH_DELAY_LIMIT = ("energy_j", "late_ratio", "gap")
_MOST_ROWS = 4  # Of panels in one figure.
_LOG_AXIS_RATIO = 30  # Values that span a greater ratio get a logarithmic axis.
_AGENTS_WIDTH = 0.6  # Of the space between two categories, over which their agents are spread.
_LONGEST_TICK = 24  # Characters.
_LEVEL_TICKS = 36  # Tick labels with more characters together are slanted.


def figures(experiment: Experiment, points: Points) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of an experiment, as its file's name without the suffix and the figure."""
    if not points:
        return
    if experiment.name == "capacity":
        for mode in experiment.varied["mode"]:
            yield f"capacity-{mode}", _contours(experiment, _where(points, {"mode": mode}), mode)
        return
    varied = experiment.varied
    x_option = max(varied, key=lambda name: (_is_numeric(varied[name]), len(varied[name])))
    others = [name for name in varied if name != x_option]
    rows = [
        dict(zip(others, each, strict=True)) for each in product(*(varied[name] for name in others))
    ]
    for page, first in enumerate(range(0, len(rows), _MOST_ROWS), 1):
        name = experiment.name if len(rows) <= _MOST_ROWS else f"{experiment.name}-{page}"
        yield name, _lines(experiment, points, x_option, rows[first : first + _MOST_ROWS])


def _lines(
    experiment: Experiment, points: Points, x_option: str, rows: list[dict[str, Any]]
) -> Figure:
    """Line plots against ``x_option``, with a row of panels for each of the options in ``rows``."""
    wanted = (
        _MEASURES_WITH_DELAY_LIMIT if experiment.has_delay_limit else _MEASURES[experiment.name]
    )
    measures = [name for name in wanted if any(p[name] is not None for p in points)] or ["gain"]
    figure = Figure(
        figsize=(max(8, 4.2 * len(measures)), 3.1 * len(rows) + 1), layout="constrained"
    )
    panels = figure.subplots(len(rows), len(measures), squeeze=False)
    colours = agent_colours(list(dict.fromkeys(point["agent"] for point in points)))
    for row, line in zip(rows, panels, strict=True):
        title = ", ".join(
            label(value) if name == "mode" else f"{name} = {label(value)}"
            for name, value in row.items()
        )
        for measure, axes in zip(measures, line, strict=True):
            _panel(
                axes, _where(points, row), x_option, experiment.varied[x_option], measure, colours
            )
            axes.set_title(plain(title), fontsize=10)
    handles = [Line2D([], [], color=colour, marker=".") for colour in colours.values()]
    names = [plain(agent) for agent in colours]
    if any(point["paper_gain"] for point in points):
        handles.append(Line2D([], [], color="grey", marker="D", fillstyle="none", linestyle=""))
        names.append("the paper")
    figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=min(len(names), 2 * len(measures) + (len(measures) > 2)),
        frameon=False,
    )
    has_intervals = any(point["gain_ci"] is not None for point in points)
    shown = "means with 95% confidence" if has_intervals else "means"
    figure.suptitle(plain(f"{experiment.title} ({shown})"))
    return figure


def _panel(
    axes: Axes,
    points: Points,
    x_option: str,
    values: list[Any],
    measure: str,
    colours: dict[str, str],
) -> None:
    """Plot one measure for each agent against the ``values`` of ``x_option``, with the paper's."""
    numeric = _is_numeric(values)
    for index, (agent, colour) in enumerate(colours.items()):
        own = _where(points, {"agent": agent})
        if numeric:
            own.sort(key=lambda point: point[x_option])
        x = np.array(
            [point[x_option] if numeric else values.index(point[x_option]) for point in own], float
        )
        mean = _column(own, measure)
        half_width = _column(own, f"{measure}_ci")
        low, high = np.clip(
            [mean - half_width, mean + half_width], 0, 1 if "ratio" in measure else None
        )
        if numeric:
            axes.plot(x, mean, color=colour, marker=".", linewidth=1.3)
            axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        else:
            x += _AGENTS_WIDTH * ((index + 0.5) / len(colours) - 0.5)
            error_bars = np.abs([mean - low, high - mean])
            axes.errorbar(x, mean, error_bars, color=colour, marker=".", linestyle="", capsize=3)
        paper = _column(own, f"paper_{measure.removeprefix('published_')}")
        axes.plot(x, paper, "D", color=colour, fillstyle="none", markersize=5)
    axes.set(xlabel=x_option, ylabel=_AXIS_LABELS[measure])
    counts = [p["gap_runs"] for p in points if 0 < (p["gap_runs"] or 0) < p["runs"]]
    if measure == "gap" and counts:
        axes.set_ylabel(f"{_AXIS_LABELS[measure]}\nfrom as few as {min(counts)} runs")
    if not numeric:
        ticks = [label(value) for value in values]
        axes.set_xticks(range(len(values)), [plain(tick)[-_LONGEST_TICK:] for tick in ticks])
        axes.tick_params(axis="x", rotation=20 if sum(map(len, ticks)) > _LEVEL_TICKS else 0)
    elif min(values) > 0 and max(values) > _LOG_AXIS_RATIO * min(values):
        axes.set_xscale("log")
    if measure == "seconds":
        axes.set_yscale("log")
    if measure in ("gap", "late_ratio"):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if x_option == "accuracy":
        axes.invert_xaxis()
    axes.grid(alpha=0.25)


def _contours(experiment: Experiment, points: Points, mode: str) -> Figure:
    """Contours over bandwidth and storage, with a row per agent. Arrows point up the gradient."""
    agents = list(dict.fromkeys(point["agent"] for point in points))
    figure = Figure(figsize=(10, 3.3 * len(agents) + 0.7), layout="constrained")
    x = np.array(experiment.varied["link_mbps"], float)
    y = np.array(experiment.varied["storage_mb"], float)
    for agent, line in zip(agents, figure.subplots(len(agents), 2, squeeze=False), strict=True):
        own = {(p["storage_mb"], p["link_mbps"]): p for p in _where(points, {"agent": agent})}
        grid = [own.get(place, {}) for place in product(y, x)]
        for measure, axes in zip(("gain", "flow_hit_ratio"), line, strict=True):
            mean, half_width, paper = (
                _column(grid, name).reshape(len(y), len(x))
                for name in (measure, f"{measure}_ci", f"paper_{measure}")
            )
            if np.isfinite(mean).all() and np.ptp(mean) > 1e-9:
                levels = np.linspace(mean.min(), mean.max(), 9)
                filled = axes.contourf(x, y, mean, levels=levels, cmap="YlGn", alpha=0.55)
                axes.contour(filled, colors="grey", linewidths=0.5)
                figure.colorbar(filled, ax=axes, format="%.3g")
                # Each arrow stands in the middle of a cell, clear of the numbers.
                by_x = np.diff(mean[1:] + mean[:-1], axis=1)
                by_y = np.diff(mean[:, 1:] + mean[:, :-1], axis=0)
                middles = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
                longest = np.hypot(by_x, by_y).max() or 1
                axes.quiver(
                    *middles,
                    by_x,
                    by_y,
                    color="#0072B2",
                    pivot="middle",
                    angles="xy",
                    scale=7 * longest,
                )
            for row, column in np.argwhere(np.isfinite(mean)):
                text = f"{mean[row, column]:.2f}"
                if np.isfinite(half_width[row, column]):
                    text += f"±{half_width[row, column]:.2f}"
                if np.isfinite(paper[row, column]):
                    text += f"\n({paper[row, column]:.2f})"
                axes.text(x[column], y[row], text, ha="center", va="center", fontsize=8)
            axes.set(xlabel="link_mbps", ylabel="storage_mb", xticks=x, yticks=y)
            axes.set(xlim=(x[0] - 130, x[-1] + 130), ylim=(y[0] - 80, y[-1] + 80))
            axes.set_title(plain(f"{agent}: {_AXIS_LABELS[measure]}"), fontsize=10)
    figure.suptitle(
        f"{experiment.title}, {mode}\nMeans ± 95% confidence, and the paper's in brackets"
    )
    return figure


def _where(points: Points, wanted: dict[str, Any]) -> list[dict[str, Any]]:
    return [point for point in points if all(point[name] == wanted[name] for name in wanted)]


def _column(points: Points, name: str) -> np.ndarray:
    return np.array([point.get(name) for point in points], float)


def _is_numeric(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)
