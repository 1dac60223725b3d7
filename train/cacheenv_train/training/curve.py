"""The figure of a training run's learning curve."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from cacheenv.files.atomic import replacing


def draw_curve(path: Path, curve: list[list[float]], gsac_gap: float, title: str) -> None:
    """Plot the validation gap against the steps, beside GSAC's gap and the optimum.

    Args:
        path: The image file to write.
        curve: Rows of the steps played and the gap, which is cost / the oracle's − 1.
        gsac_gap: GSAC's gap on the same instances.
        title: The figure's title.
    """
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    steps, gaps = zip(*curve, strict=True)
    best = gaps.index(min(gaps))
    axes.plot(steps, gaps, marker=".", color="#0072B2", label="policy")
    axes.plot(
        steps[best],
        gaps[best],
        "*",
        color="#0072B2",
        markersize=13,
        label=f"kept: {gaps[best]:.1%}",
    )
    axes.axhline(gsac_gap, color="#D55E00", linestyle="--", label=f"GSAC: {gsac_gap:.1%}")
    axes.axhline(0, color="black", label="optimum (its bound where unproved)")
    top = max(2 * gsac_gap, 1.3 * max(gaps[len(gaps) // 4 :]), 0.01)
    axes.set(xlabel="steps", ylabel="cost above the oracle, on validation", title=title)
    axes.set_ylim(min(0, *gaps, gsac_gap) - top / 30, top)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=120)
