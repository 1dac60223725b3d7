"""Results as tables, for the terminal and as CSV."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table

from cacheenv import Instance, Solution
from cacheenv.checks import printable, to_mega
from cacheenv.files.atomic import write_text
from cacheenv.terminal import console, say
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.evaluation import Row
from cacheenv_train.runs.statistics import Estimate, estimate


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows atomically. Text that a spreadsheet would run gets a leading ``'``."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, columns or list(dict.fromkeys(key for row in rows for key in row))
    )
    writer.writeheader()
    for row in rows:
        writer.writerow({key: _as_text(value) for key, value in row.items()})
    write_text(path, text.getvalue())


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def placement_rows(
    instance: Instance, solution: Solution
) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each copy, by node, and the columns."""
    contents = {name: index for index, name in enumerate(instance.contents)}
    routers = {name: index for index, name in enumerate(instance.network.router_names)}
    served: dict[tuple[str, str], Counter[str]] = {
        (node, content): Counter()
        for content, nodes in solution.placement.items()
        for node in nodes
    }
    for flow in solution.flows:
        if flow.path:
            requests = int(instance._served_requests[contents[flow.content], routers[flow.router]])
            count = requests if instance.mode == "multicast" else flow.count
            served[flow.path[-1], flow.content][flow.router] += count
    columns = ["node", "content", "size_mb", "requests_served", "routers_served"]
    rows = [
        (node, content, to_mega(instance.size_bytes[contents[content]]), to.total(), "; ".join(to))
        for (node, content), to in served.items()
    ]
    rows.sort(key=lambda row: (instance.network.nodes.index(row[0]), -row[3]))
    return [dict(zip(columns, row, strict=True)) for row in rows], columns


def print_comparison(
    cases: Sequence[Case], rows: Sequence[Sequence[Row]], baseline: str | None
) -> None:
    """Each agent's means, then its paired difference from the baseline, then the caveats."""
    played: dict[str, dict[int, Row]] = {}
    for index, each in enumerate(rows):
        for row in each:
            played.setdefault(row.agent, {}).update({} if row.error else {index: row})
    out, modes = console(), " and ".join(sorted({case.instance.mode for case in cases}))
    intervals = ": means ± 95% confidence intervals" * (len(cases) > 1)
    out.print(f"{len(cases)} {modes} instance{'s' * (len(cases) > 1)}{intervals}\n")
    table = _table("agent", "energy (J)", "gain", "hit ratio", "gap (%)", "time")
    scale = max((row.energy_j or 0 for each in rows for row in each), default=0)
    digits = max(0, 4 - math.floor(math.log10(scale or 1)))
    for agent, found in played.items():
        own = found.values()
        limit = "≤ " * any(row.gap is not None and not row.gap_is_exact for row in own)
        table.add_row(
            printable(agent),
            shown_estimate(estimate(row.energy_j for row in own), digits),
            shown_estimate(estimate(row.gain for row in own), 2),
            shown_estimate(estimate(row.hit_ratio for row in own), 3),
            limit + shown_estimate(estimate(row.gap for row in own), 2, 100),
            _duration(estimate(row.seconds for row in own).mean),
        )
    out.print(table)
    if len(played) > 1 and len(cases) > 1:
        baseline = (
            baseline if baseline in played else "gsac" if "gsac" in played else next(iter(played))
        )
        out.print("", _paired(played, str(baseline)))
    if caveats := list(_caveats(cases, played)):
        out.print("\n" + "\n".join(caveats))


def _paired(played: dict[str, dict[int, Row]], baseline: str) -> Table:
    table = _table("paired", printable(f"energy against {baseline} (%)"), "verdict")
    base: dict[int, Any] = played[baseline]
    for agent, found in played.items():
        if agent == baseline:
            continue
        change = estimate(
            row.energy_j / base[i].energy_j - 1 for i, row in found.items() if i in base
        )
        verdict = "too few results" if math.isnan(change.margin) else "no clear difference"
        if abs(change.mean) > change.margin + 1e-12:
            verdict = "better" if change.mean < 0 else "worse"
        table.add_row(printable(agent), shown_estimate(change, 2, 100, "+"), verdict)
    return table


def _caveats(cases: Sequence[Case], played: dict[str, dict[int, Row]]) -> Iterable[str]:
    oracles = {each.name for case in cases for each in case.contestants if each.is_oracle}
    for oracle in oracles - played.keys():
        yield f"{oracle}: left out, as the instances are too large for the ILP."
    for agent, found in played.items():
        if agent in oracles:
            unproved = sum(row.unproved for row in found.values())
            yield f"{agent}: optima proved: {len(found) - unproved}, left unproved: {unproved}."
        if len(found) < len(cases):
            yield f"{printable(agent)}: its means cover only {len(found)} of {len(cases)}."
    if any(
        row.gap is not None and not row.gap_is_exact
        for found in played.values()
        for row in found.values()
    ):
        bound = "the oracle's lower bound" if oracles & played.keys() else "the LP bound"
        yield f"≤ marks an upper limit: without a proved optimum, a gap is taken over {bound}."
    if wrong := sum(case.instance.actual_requests is not None for case in cases):
        yield f"Demand is mispredicted in {wrong} of the instances, and those have no gap."


def report_failures(rows: Iterable[Row]) -> int:
    """Say which agents failed, with the first cause of each. Returns the number of failures."""
    failed: dict[str, list[Row]] = {}
    for row in rows:
        if row.error:
            failed.setdefault(row.agent, []).append(row)
    for agent, (first, *others) in failed.items():
        more = f" and {len(others)} more" * bool(others)
        say(f"Error: {agent} failed on instance {first.instance}{more}: {first.error}")
    return sum(map(len, failed.values()))


def shown_estimate(value: Estimate, digits: int, factor: float = 1, sign: str = "") -> str:
    """``4.24 ± 0.05``, as far as it is known."""
    if math.isnan(value.mean):
        return "-"
    margin = "" if math.isnan(value.margin) else f" ± {value.margin * factor:,.{digits}f}"
    return f"{value.mean * factor:{sign},.{digits}f}{margin}"


def _duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    return f"{seconds:.1f} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def _table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for name in others:
        table.add_column(name, justify="right", no_wrap=True)
    return table
