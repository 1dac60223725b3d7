"""Drawing frames with Matplotlib."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle, Wedge
from matplotlib.ticker import PercentFormatter

from cacheenv.model.additions import DELAY_LIMIT, FETCHES, SERVICE_RATES, Additions
from cacheenv.model.network import Network
from cacheenv.render.figure import NotebookFigure
from cacheenv.render.frames import Frame, at_service_limit, shares, shown_parts
from cacheenv.render.layout import layout
from cacheenv.render.style import PART_COLOURS, plain

_STORED = PART_COLOURS["caching_j"]
_FETCHED = PART_COLOURS["fetching_j"]
_SENT = PART_COLOURS["transmission_j"]
_LATE = PART_COLOURS["penalty_j"]
_NEW_COPY = "#009E73"
_ALERT = "#C2185B"  # Of misses, late flows and nodes at their service limit.
_FLOW_HALO = "#8FE0C8"
_LATE_HALO = "#CDB0E0"
_PARTS = {"caching": _STORED, "fetching": _FETCHED, "transmission": _SENT, "lateness": _LATE}
_LOAD = LinearSegmentedColormap.from_list("load", ["#D0D0D0", "#F0C060", _SENT, "#7A1F00"])
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.6}
_MOST_LABELS = 100  # With more nodes, only the routers are named.
_FEW_NODES = 20  # With more, the figure is larger and its labels are smaller.
_LARGEST_RADIUS = 0.085  # Of a node, in the layout's units.
_LEAST_LOAD = 0.15  # Smaller shares of a link or a cache are drawn as these, so that any use shows.
_LEAST_FILL = 0.04


class Picture:
    """A figure with a panel per agent: the network, and a bar of the cost below it.

    Its size does not depend on the frames, so that they can make a video.

    Args:
        network: The network to draw.
        names: Each panel's title.
        additions: The additions to the paper's model that the legend must explain.
        shows_steps: Whether the legend explains a single step's copies and flows.
    """

    def __init__(
        self, network: Network, names: Sequence[str], additions: Additions, shows_steps: bool = True
    ) -> None:
        self.additions = additions
        self.network = network
        self.names = names
        self.points = layout(network)
        count = len(network.nodes)
        self.radius = min(_LARGEST_RADIUS, 0.27 / np.sqrt(count))
        margins = np.array([0.2, 2 * self.radius + 0.04])
        self.extent = np.maximum(np.abs(self.points).max(axis=0), [0.85, 0.3]) + margins
        inches = 2.4 if count <= _FEW_NODES else 4.2  # Per unit of the layout.
        width, height = np.round(2 * self.extent * inches, 1)
        below = (
            0.4 if additions else 0.0
        )  # Inches for a longer legend, and for more parts of the cost.
        total = height + 2.0 + below
        self.figure = NotebookFigure(figsize=(width * len(names), total), dpi=100)
        self.canvas = FigureCanvasAgg(self.figure)
        share = 1 / len(names)
        self.maps = []
        self.bars = []
        for left in np.arange(len(names)) * share:
            self.maps.append(
                self.figure.add_axes((left, (1.45 + below) / total, share, height / total))
            )
            self.bars.append(
                self.figure.add_axes(
                    (left + 0.08 * share, (0.95 + below) / total, 0.84 * share, 0.18 / total)
                )
            )
        self._add_legend(width * len(names), total, shows_steps)

    def draw(self, frames: Sequence[Frame], full_j: float) -> None:
        """Show a frame in each panel. ``full_j`` is the energy that fills the bar."""
        for axes, bar, name, frame in zip(self.maps, self.bars, self.names, frames, strict=True):
            axes.clear()
            axes.set(
                xlim=self.extent[0] * np.array([-1, 1]), ylim=self.extent[1] * np.array([-1, 1])
            )
            axes.set_axis_off()
            title = f"{plain(name)}\n{plain(frame.caption)}" if name else plain(frame.caption)
            axes.set_title(title, fontsize=11, y=1, pad=2)
            self._links(axes, frame)
            self._nodes(axes, frame)
            _energy(bar, frame, full_j)

    def pixels(self) -> np.ndarray:
        """The figure as ``(height, width, 3)`` RGB bytes. Sides are even, for video encoders."""
        self.canvas.draw()
        image = np.asarray(self.canvas.buffer_rgba())
        return image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2, :3].copy()

    def _links(self, axes: Axes, frame: Frame) -> None:
        load = shares(frame.carried, self.network.capacity_bps)
        scale = self.radius / _LARGEST_RADIUS
        load = np.where(load > 0, np.maximum(load, _LEAST_LOAD), 0)
        ends = list(self.points[self.network.links])
        axes.add_collection(
            LineCollection(
                ends, colors=_LOAD(load), linewidths=0.8 + 4 * load * scale**0.5, zorder=1
            )
        )
        routes = [self.points[path] for path in frame.paths]
        axes.add_collection(
            LineCollection(routes, colors=_FLOW_HALO, linewidths=4 + 8 * scale, zorder=0)
        )
        late = {frozenset(hop) for path in frame.late_paths for hop in pairwise(path)}
        hops = [self.points[sorted(hop)] for hop in late]
        axes.add_collection(
            LineCollection(hops, colors=_LATE_HALO, linewidths=6 + 10 * scale, zorder=-1)
        )

    def _nodes(self, axes: Axes, frame: Frame) -> None:
        network = self.network
        radius = self.radius
        routers = set(network.routers.tolist())
        at_limit = at_service_limit(network, frame)
        full = shares(frame.stored, network.storage_bytes)
        fetched = shares(frame.fetched, frame.stored)
        if FETCHES not in self.additions:
            fetched[:] = 0
        for node, (x, y) in enumerate(self.points):
            if node in routers:
                corner = (x - 1.2 * radius, y - 1.2 * radius)
                side = 2.4 * radius
                axes.add_patch(
                    Rectangle(corner, side, side, facecolor="white", edgecolor="black", zorder=2)
                )
            edge = _ALERT if at_limit[node] else "#555555"
            width = 2.2 if at_limit[node] else 0.8
            if node in frame.copies:
                axes.add_patch(Circle((x, y), 1.2 * radius, color=_NEW_COPY, zorder=2.5))
            drawn_radius = radius if network.storage_bytes[node] else radius / 3
            axes.add_patch(
                Circle(
                    (x, y),
                    drawn_radius,
                    facecolor="white",
                    edgecolor=edge,
                    linewidth=width,
                    zorder=3,
                )
            )
            angle = 360 * max(full[node], _LEAST_FILL) if full[node] > 0 else 0
            for colour, part in (
                (_FETCHED, angle if fetched[node] > 0 else 0),
                (_STORED, angle * (1 - fetched[node])),
            ):
                if part:
                    axes.add_patch(
                        Wedge((x, y), 0.88 * radius, 90 - part, 90, facecolor=colour, zorder=4)
                    )
            self._labels(axes, frame, node, node in routers)

    def _labels(self, axes: Axes, frame: Frame, node: int, is_router: bool) -> None:
        network = self.network
        x, y = self.points[node]
        offset = 1.2 * self.radius + 0.015
        size = 9 if len(network.nodes) <= _FEW_NODES else 8
        text: dict[str, Any] = {"ha": "center", "fontsize": size, "zorder": 5, "bbox": _LABEL_BOX}
        if is_router or len(network.nodes) <= _MOST_LABELS:
            name = network.nodes[node]
            name = name if len(name) < 17 else f"{name[:14]}..."
            if any(network.coordinates) and not network.coordinates[node]:
                name += " (?)"
            axes.text(x, y - offset, plain(name), va="top", **text)
        counts = (frame.missed[node], "missed"), (frame.late[node], "late")
        if remark := "\n".join(f"{count:,} {word}" for count, word in counts if count):
            axes.text(x, y + offset, remark, va="bottom", color=_ALERT, weight="bold", **text)

    def _add_legend(self, width: float, height: float, shows_steps: bool) -> None:
        dot: dict[str, Any] = {"linestyle": "", "markersize": 9, "markerfacecolor": "white"}
        legend = {
            "share of cache used": Line2D(
                [], [], marker="o", color=_STORED, linestyle="", markersize=9, fillstyle="right"
            ),
            "router": Line2D([], [], marker="s", color="black", **dot),
        }
        if shows_steps:
            legend["this step's copy"] = Line2D(
                [], [], marker="o", color=_NEW_COPY, markeredgewidth=2.5, **dot
            )
            legend["this step's flow"] = Line2D([], [], color=_FLOW_HALO, linewidth=7)
        if FETCHES in self.additions:
            pie = {"marker": "o", "linestyle": "", "markersize": 9, "fillstyle": "right"}
            del legend["share of cache used"]
            legend["cache: held copies"] = Line2D([], [], color=_STORED, **pie)  # type: ignore[arg-type]
            legend["cache: fetched copies"] = Line2D([], [], color=_FETCHED, **pie)  # type: ignore[arg-type]
        if DELAY_LIMIT in self.additions:
            legend["late flow"] = Line2D([], [], color=_LATE_HALO, linewidth=7)
        if SERVICE_RATES in self.additions:
            legend["at its service limit"] = Line2D(
                [], [], marker="o", color=_ALERT, markeredgewidth=2, **dot
            )
        if any(self.network.coordinates) and not all(self.network.coordinates):
            self.figure.text(
                0.5,
                (0.72 + (0.2 if self.additions else 0)) / height,
                "(?) has no coordinates, and stands among its neighbours",
                ha="center",
                fontsize=8,
            )
        left = 0.5 - 2.45 / width
        self.figure.legend(
            legend.values(),
            legend.keys(),
            loc="lower left",
            bbox_to_anchor=(left, 0.1 / height),
            ncols=2,
            frameon=False,
            fontsize=8.5,
            columnspacing=1,
        )
        axes = self.figure.add_axes(
            (left + 3.5 / width, 0.36 / height, 1.15 / width, 0.09 / height)
        )
        self.figure.colorbar(
            ScalarMappable(Normalize(0, 1), _LOAD),
            axes,
            orientation="horizontal",
            ticks=[0, 1],
            format=PercentFormatter(1),
        )
        axes.set_title("link load", fontsize=8.5, pad=2)
        axes.tick_params(labelsize=8)


def _energy(bar: Axes, frame: Frame, full_j: float) -> None:
    bar.clear()
    parts = shown_parts(frame)
    ends = np.cumsum(list(parts.values()))
    bar.barh(0, list(parts.values()), 1, [0, *ends[:-1]], color=[_PARTS[word] for word in parts])
    bar.set(xlim=(0, max(full_j, ends[-1])), ylim=(-0.5, 0.5), xticks=[], yticks=[])
    bar.set_title(f"total {_joules(ends[-1])}", weight="bold", fontsize=10, pad=4)
    for word, joules in parts.items():  # The paper's two parts stand above, the others below.
        is_left = word in ("caching", "fetching")
        is_above = word in ("caching", "transmission")
        bar.text(
            0 if is_left else 1,
            1.25 if is_above else -0.25,
            f"{word} {_joules(joules)}",
            ha="left" if is_left else "right",
            va="bottom" if is_above else "top",
            color=_PARTS[word],
            fontsize=9,
            transform=bar.transAxes,
        )


def _joules(energy_j: float) -> str:
    return f"{energy_j:,.0f} J" if 1000 <= energy_j < 1e7 else f"{energy_j:.4g} J"
