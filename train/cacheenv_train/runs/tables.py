"""A comparison as tables for the terminal."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from rich import box
from rich.table import Table

from cacheenv import Timeline
from cacheenv.support.checks import printable
from cacheenv.support.terminal import console, say
from cacheenv_train.runs.cases import Case, interval_method, time_of
from cacheenv_train.runs.evaluation import Row, can_be_bounded
from cacheenv_train.runs.statistics import FEWEST_EPOCHS, SERIAL, Estimate, estimate, paired

_WIDE = 100  # Characters, for the first table with all its columns.

_HINDSIGHT = (
    "Gaps are over a bound that knows the future, which no real policy can reach. An agent that "
    "acts within an epoch has none."
)

Played = dict[str, dict[int, Row]]
"""Each agent's rows that did not fail, by the number of their case."""


def print_comparison(
    cases: Sequence[Case], rows: Sequence[Sequence[Row]], baseline: str | None
) -> None:
    """Each agent's means, then its paired difference from the baseline, then the caveats."""
    played: Played = {}
    for index in sorted(range(len(cases)), key=lambda index: time_of(cases[index])):
        for row in rows[index]:
            played.setdefault(row.agent, {}).update({} if row.error else {index: row})
    out = console()
    method = interval_method(cases)
    has_limit = any(case.setting.max_delay_us is not None for case in cases)
    out.print(_title(cases, method))
    for table in _means(played, method, has_limit):
        out.print("", table)
    caveats = list(_caveats(cases, played))
    if len(played) > 1 and len(cases) > 1:
        baseline = next(name for name in (baseline, "gsac", *played) if name in played)
        out.print("", _paired(played, str(baseline), method, "cost" if has_limit else "energy"))
        caveats.insert(0, "Paired: the mean of 100·ln(a/b), which is near a percentage when small.")
    if caveats:
        out.print("\n" + "\n".join(caveats))


def _title(cases: Sequence[Case], method: str) -> str:
    modes = " and ".join(sorted({case.setting.mode for case in cases}))
    first = cases[0].instance
    what = ("timeline" if cases[0].in_time else "instance") + "s" * (len(cases) > 1)
    what += f" of {first.epochs:,} scored epochs" if isinstance(first, Timeline) else ""
    if len(cases) == 1:
        return f"1 {modes} {what}"
    title = f"{len(cases)} {modes} {what}: means"
    if method == SERIAL and len(cases) < FEWEST_EPOCHS:
        return f"{title}. A log's epochs are alike, so an interval needs {FEWEST_EPOCHS} of them."
    return f"{title} ± 95% confidence intervals ({method})"


def _means(played: Played, method: str, has_limit: bool) -> list[Table]:
    """One table, or two under a delay limit or in a narrow terminal."""
    joules = _joule_digits(played)
    columns = {
        "energy (J)": ("energy_j", joules, 1),
        "gain": ("gain", 2, 1),
        "hit ratio": ("hit_ratio", 3, 1),
        "byte hits": ("byte_hit_ratio", 3, 1),
        "gap (%)": ("gap", 2, 100),
        "time": ("seconds", 0, 1),
        "cost (J)": ("cost_j", joules, 1),
        "late (%)": ("late_ratio", 1, 100),
        "delay (ms)": ("mean_delay_ms", 2, 1),
    }

    def cell(rows: Iterable[Row], name: str, digits: int, factor: float) -> str:
        found = estimate((getattr(row, name) for row in rows), method)
        if name == "seconds":
            return _duration(found.mean)
        is_limit = name == "gap" and any(r.gap is not None and not r.gap_is_exact for r in rows)
        return "≤ " * is_limit + shown_estimate(found, digits, factor)

    groups = [list(columns)[:6], list(columns)[6:]][: 1 + has_limit]
    if console().width < _WIDE:
        groups[1:] = [[groups[0].pop(3), *chain(*groups[1:])]]
    tables = [new_table("agent", *group) for group in groups]
    for table, group in zip(tables, groups, strict=True):
        for agent, found in played.items():
            table.add_row(printable(agent), *(cell(found.values(), *columns[c]) for c in group))
    return tables


def _joule_digits(played: Played) -> int:
    energies = (row.energy_j or 0 for found in played.values() for row in found.values())
    return max(0, 4 - math.floor(math.log10(max(energies, default=0) or 1)))


def _paired(played: Played, baseline: str, method: str, what: str) -> Table:
    table = new_table("paired", printable(f"{what} against {baseline} (log %)"), "verdict")
    base: dict[int, Any] = played[baseline]
    for agent in (name for name in played if name != baseline):
        own: dict[int, Any] = played[agent]
        change = paired(((own[i].cost_j, base[i].cost_j) for i in own if i in base), method)
        table.add_row(printable(agent), shown_estimate(change, 2, 100, "+"), verdict_of(change))
    return table


def verdict_of(change: Estimate) -> str:
    """What a paired difference in cost shows."""
    if abs(change.mean) > change.margin + 1e-12:
        return "better" if change.mean < 0 else "worse"
    return "too few results" if math.isnan(change.margin) else "no clear difference"


def _caveats(cases: Sequence[Case], played: Played) -> Iterable[str]:
    """Every way in which a figure is less than it looks."""
    contestants = dict.fromkeys(each for case in cases for each in case.contestants)
    oracles = {each.name for each in contestants if each.is_oracle(cases[0].in_time)}
    for each in contestants:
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
    rows = [(index, row) for found in played.values() for index, row in found.items()]
    if any(row.gap is not None and not row.gap_is_exact for _, row in rows):
        bound = "the oracle's lower bound" if oracles & played.keys() else "the LP bound"
        yield f"≤ marks an upper limit: without a proved optimum, a gap is taken over {bound}."
    if cases[0].in_time and any(row.gap is not None for _, row in rows):
        yield _HINDSIGHT
    if not all(map(can_be_bounded, cases)):
        some = " for some" * any(map(can_be_bounded, cases))
        yield f"There are no gaps{some}, since a bound on timelines this large would take too long."
    if stopped := len({index for index, row in rows if row.bound_stopped}):
        yield f"{stopped} of the LP bounds stopped at --time-limit, so gaps may be too wide."
    if 0 < (with_gap := len({index for index, row in rows if row.gap is not None})) < len(cases):
        yield f"The gaps cover only {with_gap} of {len(cases)}."
    timed = len({index for index, row in rows if row.late_ratio is not None})
    if 0 < timed < len(cases) and any(case.setting.max_delay_us is not None for case in cases):
        yield f"Late requests and delays cover only {timed} of {len(cases)}."
    if wrong := sum(case.is_mispredicted for case in cases):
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


def new_table(first: str, *others: str) -> Table:
    """An empty table with these columns."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for name in others:
        table.add_column(name, justify="right", no_wrap=True)
    return table
