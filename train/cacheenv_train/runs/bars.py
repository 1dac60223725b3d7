"""Agents' means as a bar chart, and the colour that each agent has in every figure."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cacheenv.render.figure import NotebookFigure
from cacheenv.render.style import plain
from cacheenv_train.runs.tables import Panel

_COLOURS = {
    "optimal": "#000000",
    "gsac": "#D55E00",
    "gsac-published": "#E69F00",
    "greedy": "#009E73",
    "random": "#CC79A7",
    "random-published": "#CC79A7",
    "learned": "#0072B2",
    "rl": "#117777",
    "planner": "#56B4E9",
    "priced": "#7B3294",
}
_SPARE_COLOURS = ["#8C510A", "#808080", "#B2182B", "#5AAE61", "#35978F"]
_GROUP_HEIGHT = 0.8  # Of the space between two rows' labels, which their bars share.


def agent_colours(agents: list[str]) -> dict[str, str]:
    """Each agent's colour: its own, or else a spare one, or then that of an absent agent."""
    taken = {_COLOURS.get(agent) for agent in agents}
    unused = dict.fromkeys(colour for colour in _COLOURS.values() if colour not in taken)
    spare = cycle([*_SPARE_COLOURS, *unused])
    return {agent: _COLOURS.get(agent) or next(spare) for agent in agents}


def bar_chart(panels: Sequence[Panel]) -> Figure:
    """The panels side by side, which must have the same rows."""
    rows = panels[0].rows
    agents = list(dict.fromkeys(agent for bars in rows.values() for agent in bars))
    colours = agent_colours(agents)
    bars_per_row = max([1, *map(len, rows.values())])
    height = 1.3 + len(rows) * (0.25 + 0.1 * bars_per_row)
    figure = NotebookFigure(figsize=(3.5 + 3.5 * len(panels), height), layout="constrained")
    (line,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, panel in zip(line, panels, strict=True):
        _draw_panel(axes, panel, colours, _GROUP_HEIGHT / bars_per_row)
    line[0].set_yticks(range(len(rows)), [plain(name) for name in rows])
    line[0].invert_yaxis()
    if bars_per_row > 1:
        keys = [Patch(color=colours[agent], label=plain(agent)) for agent in agents]
        figure.legend(handles=keys, loc="outside right upper", frameon=False)
    figure.suptitle("Means, with 95% confidence intervals where there are any", fontsize=10)
    return figure


def _draw_panel(axes: Axes, panel: Panel, colours: dict[str, str], height: float) -> None:
    for row, bars in enumerate(panel.rows.values()):
        places = row + height * (np.arange(len(bars)) - (len(bars) - 1) / 2)
        means, half_widths = panel.factor * np.reshape(list(bars.values()), (-1, 2)).T
        colour = [colours[agent] for agent in bars]
        axes.barh(places, means, height, xerr=half_widths, color=colour, ecolor="#999999")
    axes.set_xlabel(panel.label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#E4E4E4")
    axes.set_axisbelow(True)
