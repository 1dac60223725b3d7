"""The page's drawings, as SVG to put inline."""

import io
from collections.abc import Sequence
from html import escape

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cacheenv import Network
from cacheenv.render.layout import layout
from cacheenv.render.style import PART_COLOURS
from cacheenv.support.checks import printable
from cacheenv_train.advice.findings import Findings
from cacheenv_train.advice.units import prefixed

_HALF_SIDE = 300  # Of the map's longer side, in pixels, as are the next four.
_MARGINS = np.array([80, 48])
_LEAST_RADIUS = 4
_LARGEST_RADIUS = 20
_LABEL_DROP = 13
_MOST_LABELS = 60  # On a map with more nodes, only those with an upgrade are named.
_LONGEST_LABEL = 20  # Characters.


def as_html(text: str) -> str:
    """Text escaped so that a browser shows it as it is."""
    return escape(printable(text))


def map_svg(
    network: Network, storage_bytes: Sequence[int], upgrades: Sequence[Sequence[int]]
) -> str:
    """The network, with each cache as a disc whose area shows its size.

    Args:
        network: The map.
        storage_bytes: Each node's size.
        upgrades: The node, or the link's two ends, of each upgrade to mark with its rank.
    """
    points = layout(network) * [_HALF_SIDE, -_HALF_SIDE]
    points += _MARGINS - points.min(axis=0)
    width, height = points.max(axis=0) + _MARGINS
    largest = _LARGEST_RADIUS if len(set(storage_bytes)) > 1 else 2 * _LEAST_RADIUS
    shares = np.array(storage_bytes, float) / max(*storage_bytes, 1)
    radii = np.maximum(largest * np.sqrt(shares), _LEAST_RADIUS)
    marked = [set(ends) for ends in upgrades]
    shapes = []
    for ends in network.links.tolist():
        (x1, y1), (x2, y2) = points[ends]
        kind = "upgrade" if set(ends) in marked else "link"
        shapes.append(f'<path class="{kind}" d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}"/>')
    labels = []
    for node, (name, (x, y), radius) in enumerate(zip(network.nodes, points, radii, strict=True)):
        if node in network.routers:
            half = radius + 3
            square = (
                f"M{x - half:.1f} {y - half:.1f}h{2 * half:.1f}v{2 * half:.1f}h{-2 * half:.1f}z"
            )
            shapes.append(f'<path class="router" d="{square}"/>')
        kind = "upgrade" if {node} in marked else "cache" if storage_bytes[node] else "relay"
        title = f"<title>{as_html(name)}: {prefixed(storage_bytes[node], 'B')}</title>"
        shapes.append(
            f'<circle class="{kind}" cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}">{title}</circle>'
        )
        if len(points) <= _MOST_LABELS or any(node in ends for ends in marked):
            short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
            labels.append(
                f'<text x="{x:.1f}" y="{y + radius + _LABEL_DROP:.1f}">{as_html(short)}</text>'
            )
    for rank, ends in enumerate(upgrades, 1):
        x, y = points[list(ends)].mean(axis=0)
        y -= radii[ends[0]] + 2 * _LEAST_RADIUS if len(ends) == 1 else -_LEAST_RADIUS
        labels.append(f'<text class="rank" x="{x:.1f}" y="{y:.1f}">{rank}</text>')
    size = f'viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}"'
    return f'<svg class="map" role="img" {size}>{"".join(shapes + labels)}</svg>'


def budget_svg(findings: Findings, measure: str) -> str:
    """The energy or the cost, as ``measure`` names it, against the total storage."""
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    totals = np.array(list(findings.sizes), float)
    for label, field, colour in (
        ("in the present proportions", "proportional_cost_j", "grey"),
        ("resized", "cost_j", PART_COLOURS["caching_j"]),
    ):
        costs_j = [getattr(sizes, field) for sizes in findings.sizes.values()]
        axes.plot(totals, costs_j, "o-", color=colour, label=label)
    axes.set(xlabel="total storage", ylabel=measure, xlim=(0, None))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.yaxis.set_major_formatter(EngFormatter("J"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "cacheenv"}):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]
