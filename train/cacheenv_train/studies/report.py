"""A study's report, as one self-contained HTML file."""

import base64
import html
import io
import math
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

from rich.table import Table

from cacheenv.files.atomic import replacing, write_text
from cacheenv.support.checks import printable
from cacheenv_train.runs.statistics import BATCH_MEANS, FEWEST_EPOCHS, Estimate
from cacheenv_train.runs.tables import (
    BYTES_CAVEAT,
    PERCENT,
    Column,
    as_html,
    byte_columns,
    joule_digits_for,
    new_table,
    shown_estimate,
)
from cacheenv_train.studies.agreement import TOLERANCE, agreement_lines, difference
from cacheenv_train.studies.design import PAPER_EXPERIMENTS, Experiment, label
from cacheenv_train.studies.figures import figures
from cacheenv_train.studies.record import Record

_REPORT = "report.html"
_FIGURES = tuple(f"figure-{name}*.png" for name in (*PAPER_EXPERIMENTS, "sweep"))
REPORT_FILES = (_REPORT, *_FIGURES)
"""Patterns for the files that `write_report` replaces or removes."""

_SHORT_COLUMNS = ("agent", "energy (J)", "gain", "late (%)", "gap (%)")
_START = '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } summary { cursor: pointer }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
"""
_CREDIT = (
    "The paper is Wang and Friderikos, “Energy-Efficient Proactive Caching with Multipath "
    "Routing”. Its GSAC and Random are gsac-published and random-published here. Its hit ratio "
    "counts flows, and its gain divides the forecast's energy without caching by the actual energy."
)


def write_report(record: Record, folder: Path) -> Path:
    """Write the figures and the report, and remove the figures of any earlier study there."""
    has_paper = any(point["paper_gain"] for point in record.points)
    title = "The paper, reproduced" if has_paper else "Sweep"
    parts = [_tag("h1", title), *(_tag("p", line) for line in agreement_lines(record))]
    parts.append(
        _tag("p", " ".join(f"{name}: {value}." for name, value in record.settings.items()))
    )
    parts += (_tag("p", line) for line in caveats(record))
    if has_paper:
        parts += [_tag("p", _CREDIT), *_disagreements(record)]
    stale = {path for pattern in _FIGURES for path in folder.glob(pattern)}
    for experiment in record.experiments:
        points = record.of(experiment)
        fixed = ", ".join(f"{name} = {label(value)}" for name, value in experiment.fixed.items())
        parts += [
            _tag("h2", experiment.title),
            _tag("p", f"With {fixed or 'the default options'}."),
        ]
        for name, figure in figures(experiment, points):
            path = folder / f"figure-{name}.png"
            picture = io.BytesIO()
            figure.savefig(picture, format="png", dpi=100)
            with replacing(path) as temporary:
                temporary.write_bytes(picture.getvalue())
            stale.discard(path)
            data = base64.b64encode(picture.getvalue()).decode()
            parts.append(f'<img alt="{html.escape(name)}" src="data:image/png;base64,{data}">')
        numbers = as_html(_table(*_numbers(experiment, points, has_paper)))
        if byte_columns(points):
            numbers += _tag("p", BYTES_CAVEAT)
        opened = " open" if experiment.name in ("topology", "sweep") else ""
        parts.append(f"<details{opened}><summary>The numbers</summary>{numbers}</details>")
    head = f"{_START}{_tag('title', title)}<style>{_STYLE}</style>"
    write_text(folder / _REPORT, "\n".join([head, *parts, "</html>\n"]))
    for path in stale:
        path.unlink()
    return folder / _REPORT


def caveats(record: Record) -> Iterator[str]:
    """A sentence for each limitation of a study's figures, such as failed runs."""
    points = record.points
    if failed := sum(point["failed"] for point in points):
        yield f"Runs that failed: {failed}. The means leave them out; runs.csv has the causes."
    if any(0 < (point["gap_runs"] or 0) < point["runs"] for point in points):
        yield "Some gaps come from fewer runs than the other figures; gap_runs has their number."
    if any(point["bounds_stopped"] for point in points):
        yield "Some bounds stopped at --time-limit, so their gaps may be wide; see bounds_stopped."
    for agent in dict.fromkeys(point["agent"] for point in points if point["chosen"]):
        yield f"{printable(agent)} chose a design after the fact in each run; runs.csv names them."
    if any(point["interval"] == BATCH_MEANS for point in points):
        yield (
            f"Intervals over a log's epochs are by {BATCH_MEANS}, and need {FEWEST_EPOCHS} epochs."
        )
    if any(point["interval"] is None for point in points):
        yield (
            "Release 1.0.0 stored this study. Its gaps may come from fewer runs than stated, and "
            "its intervals over a log's epochs are too narrow. Run its command again to renew them."
        )


def _disagreements(record: Record) -> Iterator[str]:
    """A heading and a table of the figures that are beyond `TOLERANCE` from the paper's."""
    rows = []
    for experiment in record.experiments:
        for point in record.of(experiment):
            for name, ours, theirs in (
                ("gain", "published_gain", "paper_gain"),
                ("hit ratio", "flow_hit_ratio", "paper_flow_hit_ratio"),
            ):
                if abs(found := difference(point, ours, theirs) or 0) > TOLERANCE:
                    where = ", ".join(f"{key} = {label(point[key])}" for key in experiment.varied)
                    shown = _estimate(point, Column(ours, digits=2))
                    figures = shown, f"{point[theirs]:.2f}", f"{found:+.1%}"
                    rows.append([experiment.name, where, point["agent"], name, *figures])
    yield _tag(
        "h2", f"Figures that differ from the paper's by more than {TOLERANCE:.0%}: {len(rows)}"
    )
    if rows:
        header = ["experiment", "point", "agent", "figure", "ours", "the paper's", "difference"]
        yield as_html(_table(header, rows))


def short_table(experiment: Experiment, points: Sequence[dict[str, Any]]) -> Table:
    """The report's table of a sweep, with only the columns that a terminal has room for."""
    header, rows = _numbers(experiment, points, has_paper=False)
    kept = [name in (*experiment.varied, *_SHORT_COLUMNS) for name in header]
    return _table([*compress(header, kept)], [[*compress(row, kept)] for row in rows])


def _numbers(
    experiment: Experiment, points: Sequence[dict[str, Any]], has_paper: bool
) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of each agent's means at each point, with or without the paper's."""
    shown = {
        "energy (J)": Column("energy_j", joule_digits_for(point["energy_j"] for point in points)),
        "gain": Column("gain", digits=2),
        "hit ratio": Column("hit_ratio", digits=3),
        "byte hit ratio": Column("byte_hit_ratio", digits=3),
    }
    if experiment.has_delay_limit:
        shown["late (%)"] = Column("late_ratio", digits=1, factor=PERCENT)
        shown["delay (ms)"] = Column("mean_delay_ms", digits=2)
    shown |= byte_columns(points)

    def row(point: dict[str, Any]) -> list[Any]:
        if has_paper:
            paper_gain, paper_hit_ratio = [
                f"{point[name]:.2f}" if point[name] is not None else "-"
                for name in ("paper_gain", "paper_flow_hit_ratio")
            ]
            middle = [
                _estimate(point, Column("published_gain", digits=2)),
                paper_gain,
                _estimate(point, Column("flow_hit_ratio", digits=3)),
                paper_hit_ratio,
            ]
        else:
            middle = [_estimate(point, column) for column in shown.values()]
        gap = _estimate(point, Column("gap", digits=2, factor=PERCENT))
        if point["gap"] is not None and not point["gap_is_exact"]:
            gap = f"≤ {gap}"
        if 0 < (point["gap_runs"] or 0) < point["runs"]:
            gap += f" (of {point['gap_runs']} runs)"
        where = [label(point[name]) for name in experiment.varied]
        unproved = point["unproved"] if point["oracle"] else "-"
        return [*where, point["agent"], *middle, gap, point["runs"], unproved]

    middle = ["gain", "the paper's", "hit ratio", "the paper's"] if has_paper else list(shown)
    header = [*experiment.varied, "agent", *middle, "gap (%)", "runs", "unproved"]
    return header, [row(point) for point in points]


def _estimate(point: dict[str, Any], column: Column) -> str:
    keys = column.field, f"{column.field}_ci"
    mean, half_width = (math.nan if point[key] is None else point[key] for key in keys)
    return shown_estimate(Estimate(mean, half_width), column.digits, column.factor)


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    table = new_table(*header)
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    return table


def _tag(name: str, text: Any) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"
