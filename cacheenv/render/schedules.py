"""Schedules as a picture: each epoch's energy, and what each cache holds over time."""

import re
from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from cacheenv.engine.timeline.schedules import ScheduleBuilder
from cacheenv.model.schedule import Schedule
from cacheenv.model.timeline import Timeline
from cacheenv.render.figure import NotebookFigure
from cacheenv.render.style import PART_COLOURS, PART_WORDS, plain

MOST_NODES = 12
_HUES = (0, 1, 2, 3, 4, 5, 6, 8, 9)  # Matplotlib's tab10 without its grey.
_OTHERS = "#C8C8C8"
_BAND = 0.9  # The height of a cache's band, where rows are 1 apart.
_LEAST_FILL = 0.12  # A smaller share of a band is drawn as this, so that any holding shows.
_NOTHING_BYTES = 1e-3  # A mean holding below this is a rounding error.
_TITLE_WIDTH = 44  # Characters.
_UNKNOWN = "It reacted, and so has no placements.\ncacheenv render draws its caches."


def draw_schedules(
    timeline: Timeline,
    schedules: Sequence[Schedule],
    named: np.ndarray,
    holdings: Sequence[np.ndarray | None],
) -> Figure:
    """Draw schedules side by side.

    Args:
        timeline: The timeline that was played.
        schedules: The agents' results.
        named: The contents that get a colour of their own, from `named_contents`.
        holdings: For each schedule, its `Holdings.mean_bytes` with those contents, or None if
            they are unknown.
    """
    nothing = np.zeros((timeline.epochs, len(timeline.network.nodes), len(named) + 1))
    known = [nothing if each is None else each for each in holdings]
    use = np.sum([each.sum(axis=(0, 2)) for each in known], axis=0)
    most = np.max([each.sum(axis=2).max(axis=0) for each in known], axis=0)
    nodes = np.sort(
        np.argsort(-use, kind="stable")[: np.clip(np.count_nonzero(use), 1, MOST_NODES)]
    )

    heights = 2.2, 0.9 + 0.36 * len(nodes)
    figure = NotebookFigure(
        figsize=(3.4 + 3.6 * len(schedules), sum(heights) + 0.6), layout="constrained"
    )
    energy_row, cache_row = figure.subplots(
        2, len(schedules), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    colours: list[Any] = [*map(colormaps["tab10"], _HUES[: len(named)]), _OTHERS]
    uncached = ScheduleBuilder(timeline)
    for _ in range(timeline.epochs):
        uncached.add({})
    uncached_j = np.sum(list(uncached.schedule().by_epoch.values()), axis=0)
    edges = _epoch_edges(timeline)
    for top, bottom, schedule, held in zip(energy_row, cache_row, schedules, holdings, strict=True):
        _energy(top, edges, schedule, uncached_j)
        if held is None:
            bottom.text(0.5, 0.5, _UNKNOWN, ha="center", va="center", transform=bottom.transAxes)
        else:
            _caches(bottom, edges, band_shares(held[:, nodes], most[nodes]), colours)
        _time_axis(bottom, timeline)
    energy_row[0].set_ylabel("energy per epoch")
    energy_row[0].yaxis.set_major_formatter(EngFormatter("J"))
    size = EngFormatter("B")
    names = [
        f"{_short(timeline.network.nodes[at])}, {size(float(f'{most[at]:.2g}'))}" for at in nodes
    ]
    cache_row[0].set_yticks(_BAND / 2 - np.arange(len(nodes)), names)
    cache_row[0].set_ylim(_BAND - len(nodes), 1)
    some = f"the {len(nodes)} fullest caches" if np.count_nonzero(use) > len(nodes) else "caches"
    cache_row[0].set_ylabel(f"{some}, each up to its peak")
    labels = [_short(timeline.contents[content]) for content in named] + ["others"]
    keys = [
        Patch(color=colour, label=label) for colour, label in zip(colours, labels, strict=False)
    ]
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": 8}
    energy_row[-1].legend(**beside)
    cache_row[-1].legend(
        handles=keys, title="most traffic", title_fontsize=8, alignment="left", **beside
    )
    if all(each is None for each in holdings):
        for axes in cache_row:
            axes.set(yticks=[], ylabel="")
            axes.legend([], frameon=False)
    return figure


def band_shares(held: np.ndarray, most: np.ndarray) -> np.ndarray:
    """``(epochs, nodes, groups)`` bytes as shares of bands whose heights are ``(nodes,)`` bytes."""
    total = held.sum(axis=2, keepdims=True)
    fill = np.maximum(total / np.maximum(most[:, None], 1), _LEAST_FILL)
    return np.divide(held * fill, total, out=np.zeros(held.shape), where=total > _NOTHING_BYTES)


def _epoch_edges(timeline: Timeline) -> np.ndarray:
    """The scored epochs' edges on the x axis: at a log's times, or else by their numbers."""
    numbers = np.arange(timeline.epochs + 1)
    if timeline.start_s is None:
        return numbers - 0.5
    times_s = timeline.start_s + (timeline.history + numbers) * timeline.setting.epoch_s
    return date2num((times_s * 1e6).astype("datetime64[us]"))


def _time_axis(axes: Axes, timeline: Timeline) -> None:
    length = f"{timeline.setting.epoch_s:g} s"
    if timeline.start_s is None:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set_xlabel(f"scored epoch, of {length}")
    else:
        locator = AutoDateLocator(UTC, minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC))
        axes.set_xlabel(f"UTC, in epochs of {length}", loc="left")


def _energy(axes: Axes, edges: np.ndarray, schedule: Schedule, uncached_j: np.ndarray) -> None:
    floor = np.zeros(len(uncached_j))
    for part, label in PART_WORDS.items():
        if part != "penalty_j" or schedule.penalty_j:
            top = floor + schedule.by_epoch[part]
            axes.stairs(
                top, edges, baseline=floor, fill=True, color=PART_COLOURS[part], label=label
            )
            floor = top
    axes.stairs(uncached_j, edges, baseline=None, color="black", lw=0.8, label="without caches")
    axes.set_title(_title(schedule), fontsize=10)
    axes.set_xlim(edges[0], edges[-1])


def _title(schedule: Schedule) -> str:
    total = EngFormatter("J", places=1)(schedule.energy_j)
    lines = _wrapped([*_options_apart(f"{schedule.agent}:"), f" {total}, gain {schedule.gain:.2f}"])
    if schedule.chosen:
        lines += _wrapped(["chose ", *_options_apart(schedule.chosen)])
    return "\n".join(lines)


def _options_apart(agent: str) -> list[str]:
    """An agent's name, cut before each of its options."""
    return [_short(part) for part in re.split(r"(?=:\w+=)", agent)]


def _wrapped(parts: Sequence[str]) -> list[str]:
    """The parts of a title, joined into lines that fit over a panel."""
    lines = [""]
    for part in parts:
        if len(lines[-1] + part) > _TITLE_WIDTH:
            lines.append("")
        lines[-1] += part
    return lines


def _caches(axes: Axes, edges: np.ndarray, shares: np.ndarray, colours: list[Any]) -> None:
    """A band for each node, from ``(epochs, nodes, groups)`` shares of its height."""
    for row, node in enumerate(shares.swapaxes(0, 1)):
        axes.axhspan(-row, _BAND - row, color="#F4F4F4", lw=0, zorder=0)
        floor = np.full(len(node), -float(row))
        for share, colour in zip(node.T, colours, strict=False):
            axes.stairs(floor + _BAND * share, edges, baseline=floor, fill=True, color=colour, lw=0)
            floor = floor + _BAND * share
    axes.tick_params(axis="y", length=0)


def _short(name: str) -> str:
    return plain(name if len(name) <= 32 else f"…{name[-31:]}")
