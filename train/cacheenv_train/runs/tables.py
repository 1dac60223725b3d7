"""A comparison as tables, for the terminal and as HTML."""

import html
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.table import Table

from cacheenv import Timeline
from cacheenv.support.checks import printable
from cacheenv.support.terminal import console, say
from cacheenv_train.runs.cases import Case, interval_method, time_order
from cacheenv_train.runs.evaluation import Row, can_be_bounded
from cacheenv_train.runs.statistics import BATCH_MEANS, FEWEST_EPOCHS, Estimate, estimate, paired

PERCENT = 100
_WIDE = 100  # Characters, for the first table with all its columns.
_ENERGY_DIGITS = 5  # Significant ones, of the largest energy.
_BYTE_DIGITS = 4  # Likewise, in a column of bytes.
_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_BYTE_TITLES = {"origin_bytes": "origin", "peak_storage_bytes": "peak storage"}
_MOST_CHOICES = 3  # So many of the designs that an agent chose are named.
_ROUNDING = 1e-12  # A smaller paired difference is none.

_HINDSIGHT_CAVEAT = "Gaps are over a bound that knows the future, which no real policy can reach."
_REACTING_CAVEAT = "A reacting agent has no gap: the bound holds only for one placement per epoch."
BYTES_CAVEAT = (
    "Origin is the traffic of misses and fetches. Peak storage is the sum of the nodes' peaks."
)

RowsByAgent = dict[str, dict[int, Row]]
"""Each agent's rows that did not fail, by the number of their case."""

Block = str | Table
"""A part of a report: some lines of text, or a table."""


class Panel(NamedTuple):
    """A panel of a bar chart: for each row's label, its agents' estimates, times ``factor``."""

    label: str
    rows: dict[str, dict[str, Estimate]]
    factor: float = 1


class Column(NamedTuple):
    """How a table shows a field of `Row`: times ``factor``, with ``digits`` decimals."""

    field: str
    digits: int
    factor: float = 1


def comparison(
    cases: Sequence[Case], rows: Sequence[Sequence[Row]], baseline: str | None
) -> tuple[list[Block], list[Panel]]:
    """Each agent's means, then its paired difference from the baseline, then the caveats.

    Args:
        cases: What was played.
        rows: What `evaluate` returned for them.
        baseline: The agent that the others are paired with. None means GSAC, or else the first,
            and for a single case none.

    Returns:
        That report, and the panels that plot its costs and gaps.
    """
    played: RowsByAgent = {}
    for index in sorted(range(len(cases)), key=lambda index: time_order(cases[index])):
        for row in rows[index]:
            own = played.setdefault(row.agent, {})
            if not row.error:
                own[index] = row
    method = interval_method(cases)
    has_delay_limit = any(case.setting.max_delay_us is not None for case in cases)
    blocks: list[Block] = [
        _title(cases, method),
        *_tables_of_means(played, method, has_delay_limit),
    ]
    caveats = list(_caveats(cases, played))
    what = "cost" if has_delay_limit else "energy"
    if len(played) > 1 and len(cases) > 1:
        baseline = next(name for name in (baseline, "gsac", *played) if name in played)
        blocks.append(_paired_table(played, str(baseline), method, what))
        caveats.insert(0, "Paired: the mean of 100·ln(a/b), which is near a percentage when small.")
    elif len(played) > 1 and baseline and played.get(baseline):
        blocks.append(_single_differences(played, baseline, what))
        caveats.insert(0, "A difference from a single run has no confidence interval.")
    if caveats:
        blocks.append("\n".join(caveats))
    return blocks, _panels(played, method, what)


def _panels(played: RowsByAgent, method: str, what: str) -> list[Panel]:
    def means(field: str) -> dict[str, dict[str, Estimate]]:
        return {
            agent: {agent: estimate((getattr(row, field) for row in found.values()), method)}
            for agent, found in played.items()
        }

    panels = [Panel(f"{what} (J)", means("cost_j"))]
    if rows := [row for found in played.values() for row in found.values() if row.gap is not None]:
        label = "gap (%), at most" if any(map(_gap_is_limit, rows)) else "gap to the optimum (%)"
        panels.append(Panel(label, means("gap"), PERCENT))
    return panels


def _title(cases: Sequence[Case], method: str) -> str:
    modes = " and ".join(sorted({case.setting.mode for case in cases}))
    first = cases[0].problem
    what = "timeline" if cases[0].is_timeline else "instance"
    if len(cases) > 1:
        what += "s"
    if isinstance(first, Timeline):
        what += f" of {first.epochs:,} scored epochs"
    if len(cases) == 1:
        return f"1 {modes} {what}"
    title = f"{len(cases)} {modes} {what}: means"
    if method == BATCH_MEANS and len(cases) < FEWEST_EPOCHS:
        return f"{title}. A log's epochs are alike, so an interval needs {FEWEST_EPOCHS} of them."
    return f"{title} ± 95% confidence intervals ({method})"


def _tables_of_means(played: RowsByAgent, method: str, has_delay_limit: bool) -> list[Table]:
    """The agents' means: one table, or more under a delay limit or where one would be too wide."""
    joule_digits = joule_digits_for(
        row.energy_j for found in played.values() for row in found.values()
    )
    first = {
        "energy (J)": Column("energy_j", joule_digits),
        "gain": Column("gain", digits=2),
        "hit ratio": Column("hit_ratio", digits=3),
        "byte hits": Column("byte_hit_ratio", digits=3),
        "gap (%)": Column("gap", digits=2, factor=PERCENT),
        "time": Column("seconds", digits=0),
    }
    delays: dict[str, Column] = {}
    if has_delay_limit:
        delays["cost (J)"] = Column("cost_j", joule_digits)
        delays["late (%)"] = Column("late_ratio", digits=1, factor=PERCENT)
        delays["delay (ms)"] = Column("mean_delay_ms", digits=2)
    loads = byte_columns([vars(row) for found in played.values() for row in found.values()])

    width = min(console().width, _WIDE)
    if loads and console().measure(_means(played, first | loads, method)).maximum < width:
        groups = [first | loads, delays]
    elif loads or width < _WIDE:
        byte_hits = {"byte hits": first.pop("byte hits")}
        groups = [first, byte_hits | loads, delays] if loads else [first, byte_hits | delays]
    else:
        groups = [first, delays]
    return [_means(played, group, method) for group in groups if group]


def _means(played: RowsByAgent, columns: dict[str, Column], method: str) -> Table:
    """A table with a row of means for each agent."""

    def cell(rows: Iterable[Row], column: Column) -> str:
        found = estimate((getattr(row, column.field) for row in rows), method)
        if column.field == "seconds":
            return _duration(found.mean)
        text = shown_estimate(found, column.digits, column.factor)
        return f"≤ {text}" if column.field == "gap" and any(map(_gap_is_limit, rows)) else text

    table = new_table("agent", *columns)
    for agent, found in played.items():
        table.add_row(printable(agent), *(cell(found.values(), each) for each in columns.values()))
    return table


def byte_columns(rows: Sequence[dict[str, Any]]) -> dict[str, Column]:
    """The columns of origin traffic and peak storage by their headings, if the rows have those.

    Each is in the unit that suits its largest value.
    """
    columns = {}
    for field, title in _BYTE_TITLES.items():
        if values := [row[field] for row in rows if row[field] is not None]:
            exponent = math.floor(math.log10(max(1, *values)))
            thousands = min(exponent // 3, len(_BYTE_UNITS) - 1)
            digits = max(0, _BYTE_DIGITS - 1 - exponent + 3 * thousands) if thousands else 0
            columns[f"{title} ({_BYTE_UNITS[thousands]})"] = Column(field, digits, 1000**-thousands)
    return columns


def _gap_is_limit(row: Row) -> bool:
    """Whether the row's gap is only an upper limit, since no optimum was proved."""
    return row.gap is not None and not row.gap_is_exact


def joule_digits_for(energies_j: Iterable[float | None]) -> int:
    """The decimals with which to show these energies."""
    largest = max(filter(None, energies_j), default=1)
    return max(0, _ENERGY_DIGITS - 1 - math.floor(math.log10(largest)))


def _paired_table(played: RowsByAgent, baseline: str, method: str, what: str) -> Table:
    table = new_table("paired", printable(f"{what} against {baseline} (log %)"), "verdict")
    base: dict[int, Any] = played[baseline]
    for agent in (name for name in played if name != baseline):
        own: dict[int, Any] = played[agent]
        change = paired(((own[i].cost_j, base[i].cost_j) for i in own if i in base), method)
        table.add_row(printable(agent), shown_difference(change), verdict_of(change))
    return table


def _single_differences(played: RowsByAgent, baseline: str, what: str) -> Table:
    """Each agent's difference from the baseline on the only case, as a plain percentage."""
    table = new_table("agent", printable(f"{what} against {baseline} (%)"))
    costs: dict[str, Any] = {
        agent: row.cost_j for agent, found in played.items() for row in found.values()
    }
    base_j = costs.pop(baseline)
    for agent, cost_j in costs.items():
        table.add_row(printable(agent), f"{PERCENT * (cost_j / base_j - 1):+,.2f}")
    return table


def verdict_of(change: Estimate) -> str:
    """A paired difference in cost in words: better or worse only if its interval excludes 0."""
    if abs(change.mean) > change.half_width + _ROUNDING:
        return "better" if change.mean < 0 else "worse"
    return "too few results" if math.isnan(change.half_width) else "no clear difference"


def _caveats(cases: Sequence[Case], played: RowsByAgent) -> Iterable[str]:
    """A sentence for each limitation of the figures, such as unproved optima or failed runs."""
    specs = dict.fromkeys(each for case in cases for each in case.specs)
    oracles = {each.name for each in specs if each.is_oracle(cases[0].is_timeline)}
    for each in specs:
        if each.unfinished:
            yield f"{printable(each.name)}: its training has not finished."
    for oracle in oracles - played.keys():
        yield f"{oracle}: left out, as the instances are too large for the ILP."
    for agent, found in played.items():
        if agent in oracles:
            unproved = sum(row.unproved for row in found.values())
            yield f"{agent}: optima proved: {len(found) - unproved}, left unproved: {unproved}."
        if len(found) < len(cases):
            yield f"{printable(agent)}: its means cover only {len(found)} of {len(cases)}."
        yield from _choices(agent, found.values())
    rows = [(index, row) for found in played.values() for index, row in found.items()]
    if any(row.peak_storage_bytes is not None for _, row in rows):
        yield BYTES_CAVEAT
    kind = "Lagrangian" if cases[0].is_timeline else "LP"
    if any(_gap_is_limit(row) for _, row in rows):
        bound = "the oracle's lower bound" if oracles & played.keys() else f"the {kind} bound"
        yield f"≤ marks an upper limit: without a proved optimum, a gap is taken over {bound}."
    if cases[0].is_timeline and any(row.gap is not None for _, row in rows):
        yield _HINDSIGHT_CAVEAT
    if any(each.reacts for each in specs):
        yield _REACTING_CAVEAT
    if not all(each.reacts for each in specs) and not all(map(can_be_bounded, cases)):
        some = " for some" if any(map(can_be_bounded, cases)) else ""
        yield f"There are no gaps{some}, since a bound on timelines this large would take too long."
    if stopped := len({index for index, row in rows if row.bound_stopped}):
        yield f"{stopped} of the {kind} bounds stopped at --time-limit, so gaps may be too wide."
    if 0 < (with_gap := len({index for index, row in rows if row.gap is not None})) < len(cases):
        yield f"The gaps cover only {with_gap} of {len(cases)}."
    with_delays = len({index for index, row in rows if row.late_ratio is not None})
    if 0 < with_delays < len(cases) and any(
        case.setting.max_delay_us is not None for case in cases
    ):
        yield f"Late requests and delays cover only {with_delays} of {len(cases)}."
    if mispredicted := sum(case.is_mispredicted for case in cases):
        yield f"Demand is mispredicted in {mispredicted} of the instances, and those have no gap."


def _choices(agent: str, rows: Iterable[Row]) -> Iterable[str]:
    """Lines on the designs that an agent such as ``tuned`` chose, and how often."""
    counts = Counter(row.chosen for row in rows if row.chosen)
    opening = f"{printable(agent)} chose after the fact"
    if counts.total() == 1:
        (design,) = counts
        yield f"{opening}: {design}"
    elif counts:
        yield f"{opening}, on each timeline:"
        named = dict(counts.most_common(_MOST_CHOICES))
        if others := counts.total() - sum(named.values()):
            named["another design, which --csv names"] = others
        for design, count in named.items():
            yield f"  {count} of {counts.total()}: {design}"


def report_failures(rows: Iterable[Row]) -> int:
    """Say which agents failed, with the first cause of each. Returns the number of failures."""
    failed: dict[str, list[Row]] = {}
    for row in rows:
        if row.error:
            failed.setdefault(row.agent, []).append(row)
    for agent, (first, *others) in failed.items():
        more = f" and {len(others)} more" if others else ""
        say(
            f"Error: {agent} failed on instance {first.instance}{more}: {first.error}",
            is_error=True,
        )
    return sum(map(len, failed.values()))


def shown_estimate(value: Estimate, digits: int, factor: float = 1, sign: str = "") -> str:
    """An estimate as text: ``4.24 ± 0.05``, the mean alone without an interval, or ``-``.

    Args:
        value: The estimate.
        digits: The number of decimals.
        factor: What to multiply by, such as `PERCENT`.
        sign: ``"+"`` to show the sign of a positive mean.
    """
    if math.isnan(value.mean):
        return "-"
    mean = f"{value.mean * factor:{sign},.{digits}f}"
    if math.isnan(value.half_width):
        return mean
    return f"{mean} ± {value.half_width * factor:,.{digits}f}"


def shown_difference(change: Estimate, digits: int = 2) -> str:
    """A paired difference as text, in log % and with its sign: ``-4.24 ± 0.05``."""
    return shown_estimate(change, digits, PERCENT, sign="+")


def _duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    # From 0.9995 s on, three digits of milliseconds would read 1e+03.
    return f"{seconds:.1f} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def new_table(first: str, *others: str) -> Table:
    """An empty table with these columns."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for name in others:
        table.add_column(name, justify="right", no_wrap=True)
    return table


def as_html(block: Block) -> str:
    """A table, or lines of text, as HTML."""
    if isinstance(block, str):
        return f"<p>{'<br>'.join(map(html.escape, block.splitlines()))}</p>"
    header = (column.header for column in block.columns)
    body = zip(*(column.cells for column in block.columns), strict=True)
    rows = "\n".join(_html_row("td", cells) for cells in body)
    return f"<table><thead>{_html_row('th', header)}</thead><tbody>{rows}</tbody></table>"


def _html_row(tag: str, cells: Iterable[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
