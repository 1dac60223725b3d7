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
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle, Wedge
from matplotlib.ticker import PercentFormatter

from cacheenv.model.additions import DELAY_LIMIT, FETCHES, SERVICE_RATES, Additions
from cacheenv.model.network import Network
from cacheenv.render.frames import Frame, at_service_limit, shares, shown_parts
from cacheenv.render.layout import layout
from cacheenv.render.style import PART_COLOURS, plain

_STORED, _FETCHED, _SENT, _LATE = PART_COLOURS
_FLOW, _MISS, _LATE_HALO = "#009E73", "#C2185B", "#CDB0E0"
_PARTS = {"caching": _STORED, "fetching": _FETCHED, "transmission": _SENT, "lateness": _LATE}
_LOAD = LinearSegmentedColormap.from_list("load", ["#D0D0D0", "#F0C060", _SENT, "#7A1F00"])
_HALO = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.6}
_MOST_LABELS = 100  # With more nodes, only the routers are named.


class Picture:
    """A figure with a panel per agent. The network and the additions alone fix its size."""

    def __init__(
        self, network: Network, names: Sequence[str], additions: Additions, shows_steps: bool = True
    ) -> None:
        self.additions = additions
        self.network = network
        self.names = names
        self.points = layout(network)
        count = len(network.nodes)
        self.radius = min(0.085, 0.27 / np.sqrt(count))
        margins = np.array([0.2, 2 * self.radius + 0.04])
        self.extent = np.maximum(np.abs(self.points).max(axis=0), [0.85, 0.3]) + margins
        inches = 2.4 if count <= 20 else 4.2  # Per unit of the layout.
        wide, high = np.round(2 * self.extent * inches, 1)
        below = 0.4 * bool(additions)  # Inches for a longer key, and for more parts of the cost.
        total = high + 2.0 + below
        self.figure = Figure(figsize=(wide * len(names), total), dpi=100)
        self.canvas = FigureCanvasAgg(self.figure)
        share = 1 / len(names)
        self.maps = []
        self.bars = []
        for left in np.arange(len(names)) * share:
            self.maps.append(
                self.figure.add_axes((left, (1.45 + below) / total, share, high / total))
            )
            self.bars.append(
                self.figure.add_axes(
                    (left + 0.08 * share, (0.95 + below) / total, 0.84 * share, 0.18 / total)
                )
            )
        self._add_key(wide * len(names), total, shows_steps)

    def draw(self, frames: Sequence[Frame], full_j: float) -> None:
        """Show a frame in each panel. ``full_j`` is the energy that fills the bar."""
        for axes, bar, name, frame in zip(self.maps, self.bars, self.names, frames, strict=True):
            axes.clear()
            axes.set(
                xlim=self.extent[0] * np.array([-1, 1]), ylim=self.extent[1] * np.array([-1, 1])
            )
            axes.set_axis_off()
            axes.set_title(
                plain(name) + "\n" * bool(name) + plain(frame.caption), fontsize=11, y=1, pad=2
            )
            self._links(axes, frame)
            self._nodes(axes, frame)
            _energy(bar, frame, full_j)

    def pixels(self) -> np.ndarray:
        """``(height, width, 3)`` bytes. Both sides are even, as video encoders need."""
        self.canvas.draw()
        image = np.asarray(self.canvas.buffer_rgba())
        return image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2, :3].copy()

    def _links(self, axes: Axes, frame: Frame) -> None:
        load = shares(frame.carried, self.network.capacity_bps)
        scale = self.radius / 0.085
        load = np.where(load > 0, np.maximum(load, 0.15), 0)  # Any use must show.
        ends = list(self.points[self.network.links])
        axes.add_collection(
            LineCollection(
                ends, colors=_LOAD(load), linewidths=0.8 + 4 * load * scale**0.5, zorder=1
            )
        )
        routes = [self.points[path] for path in frame.paths]
        axes.add_collection(
            LineCollection(routes, colors="#8FE0C8", linewidths=4 + 8 * scale, zorder=0)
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
        busy = at_service_limit(network, frame)
        full = shares(frame.stored, network.storage_bytes)
        new = shares(frame.fetched, frame.stored) * (FETCHES in self.additions)
        for node, (x, y) in enumerate(self.points):
            if node in routers:
                corner = (x - 1.2 * radius, y - 1.2 * radius)
                side = 2.4 * radius
                axes.add_patch(
                    Rectangle(corner, side, side, facecolor="white", edgecolor="black", zorder=2)
                )
            edge, width = (_MISS, 2.2) if busy[node] else ("#555555", 0.8)
            if node in frame.copies:
                axes.add_patch(Circle((x, y), 1.2 * radius, color=_FLOW, zorder=2.5))
            own = radius if network.storage_bytes[node] else radius / 3
            axes.add_patch(
                Circle((x, y), own, facecolor="white", edgecolor=edge, linewidth=width, zorder=3)
            )
            angle = 360 * max(full[node], 0.04) * (full[node] > 0)  # Any use must show.
            for colour, part in (
                (_FETCHED, angle * (new[node] > 0)),
                (_STORED, angle * (1 - new[node])),
            ):
                if part:
                    axes.add_patch(
                        Wedge((x, y), 0.88 * radius, 90 - part, 90, facecolor=colour, zorder=4)
                    )
            self._labels(axes, frame, node, node in routers)

    def _labels(self, axes: Axes, frame: Frame, node: int, is_router: bool) -> None:
        network = self.network
        (x, y) = self.points[node]
        offset = 1.2 * self.radius + 0.015
        size = 9 if len(network.nodes) <= 20 else 8
        text: dict[str, Any] = {"ha": "center", "fontsize": size, "zorder": 5, "bbox": _HALO}
        if is_router or len(network.nodes) <= _MOST_LABELS:
            name = network.nodes[node]
            name = name if len(name) < 17 else f"{name[:14]}..."
            if any(network.coordinates) and not network.coordinates[node]:
                name += " (?)"
            axes.text(x, y - offset, plain(name), va="top", **text)
        counts = (frame.missed[node], "missed"), (frame.late[node], "late")
        if remark := "\n".join(f"{count:,} {word}" for count, word in counts if count):
            axes.text(x, y + offset, remark, va="bottom", color=_MISS, weight="bold", **text)

    def _add_key(self, wide: float, high: float, shows_steps: bool) -> None:
        dot: dict[str, Any] = {"linestyle": "", "markersize": 9, "markerfacecolor": "white"}
        key = {
            "share of cache used": Line2D(
                [], [], marker="o", color=_STORED, linestyle="", markersize=9, fillstyle="right"
            ),
            "router": Line2D([], [], marker="s", color="black", **dot),
            "this step's copy": Line2D([], [], marker="o", color=_FLOW, markeredgewidth=2.5, **dot),
            "this step's flow": Line2D([], [], color="#8FE0C8", linewidth=7),
        }
        if not shows_steps:
            key = dict(list(key.items())[:2])
        if FETCHES in self.additions:
            pie = {"marker": "o", "linestyle": "", "markersize": 9, "fillstyle": "right"}
            del key["share of cache used"]
            key["cache: held copies"] = Line2D([], [], color=_STORED, **pie)  # type: ignore[arg-type]
            key["cache: fetched copies"] = Line2D([], [], color=_FETCHED, **pie)  # type: ignore[arg-type]
        if DELAY_LIMIT in self.additions:
            key["late flow"] = Line2D([], [], color=_LATE_HALO, linewidth=7)
        if SERVICE_RATES in self.additions:
            key["at its service limit"] = Line2D(
                [], [], marker="o", color=_MISS, markeredgewidth=2, **dot
            )
        if any(self.network.coordinates) and not all(self.network.coordinates):
            self.figure.text(
                0.5,
                (0.72 + 0.2 * bool(self.additions)) / high,
                "(?) has no coordinates, and stands among its neighbours",
                ha="center",
                fontsize=8,
            )
        left = 0.5 - 2.45 / wide
        self.figure.legend(
            key.values(),
            key.keys(),
            loc="lower left",
            bbox_to_anchor=(left, 0.1 / high),
            ncols=2,
            frameon=False,
            fontsize=8.5,
            columnspacing=1,
        )
        axes = self.figure.add_axes((left + 3.5 / wide, 0.36 / high, 1.15 / wide, 0.09 / high))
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
