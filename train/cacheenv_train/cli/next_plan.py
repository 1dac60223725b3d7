"""``solve --next``: the plan that an operator deploys."""

import sys
from pathlib import Path
from typing import Any

from cacheenv import Timeline
from cacheenv.engine.timeline.past import Placement
from cacheenv.engine.timeline.schedules import expected_figures
from cacheenv.model.clock import iso_time
from cacheenv.readers.held import Held, read_held
from cacheenv.support.terminal import say
from cacheenv_agents import plan_next
from cacheenv_train.cli.playing import NamedAgent
from cacheenv_train.runs.changes import CHANGE_COLUMNS, change_rows
from cacheenv_train.runs.csv_files import csv_text, write_csv


def write_next_plan(
    timeline: Timeline, named: NamedAgent, held: Path | None, is_empty: bool, table: Path | None
) -> None:
    """Write what to fetch, keep and drop for the epoch after the timeline's end.

    Args:
        timeline: The requests so far.
        named: The agent that plans.
        held: A table of what the caches hold now. None means what the agent's own play leaves.
        is_empty: Whether the caches hold nothing, in place of that.
        table: The CSV file to write, or None for standard output.
    """
    given = read_held(held, timeline.network.nodes) if held else Held({}, {})
    with named.reporting():
        start = given.placement if held or is_empty else None
        before, after = plan_next(timeline, named.agent, named.seed, start)
    rows = list(change_rows(timeline, [before, after], timeline.epochs, given.size_bytes))
    if table:
        write_csv(table, rows, CHANGE_COLUMNS)
    else:
        sys.stdout.write(csv_text(rows, CHANGE_COLUMNS))
    fetch, keep, drop = (_amount(rows, action) for action in ("fetch", "keep", "drop"))
    played = "what it came to hold by playing the timeline. --empty starts from empty caches"
    source = held or ("empty caches" if is_empty else played)
    say(f"{named.name}: {fetch}, {keep} and {drop}, starting from {source}.")
    say(_expectation(timeline, before, after))
    say(_planned_epoch(timeline))


def _amount(rows: list[dict[str, Any]], action: str) -> str:
    """How many copies have this action, and their size."""
    sizes = [row["size_mb"] for row in rows if row["action"] == action]
    unknown = f", and {sizes.count(None):,} of unknown size" if None in sizes else ""
    copies = "copy" if len(sizes) == 1 else "copies"
    return f"{action} {len(sizes):,} {copies} ({sum(filter(None, sizes)):,.10g} MB{unknown})"


def _expectation(timeline: Timeline, before: Placement, after: Placement) -> str:
    """The energy and the hit ratio that the plan gives on the latest requests."""
    figures = expected_figures(timeline, before, after)
    expected = (
        f"If the last epoch's requests recur, it takes {figures['energy_j']:.4g} J, of which "
        f"{figures['fetching_j']:.4g} J are for its fetches"
    )
    if figures["gain"] is None:
        return f"{expected}. That epoch had none."
    return (
        f"{expected}, against {figures['gain'] * figures['energy_j']:.4g} J without caches, at a "
        f"hit ratio of {figures['hit_ratio']:.3f}. The plan has seen those requests, so on new "
        "ones it tends to do less well."
    )


def _planned_epoch(timeline: Timeline) -> str:
    """Which epoch the plan is for, and what it learned from if the log's last is unfinished."""
    if timeline.start_s is None:
        return f"The plan is for epoch {timeline.epochs}."
    epoch_s = timeline.setting.epoch_s
    start_s = timeline.start_s + (timeline.history + timeline.epochs) * epoch_s
    planned = (
        f"The plan is for the epoch from {iso_time(start_s)} to {iso_time(start_s + epoch_s)}."
    )
    if timeline.end_s is None:
        return planned
    return (
        f"{planned} The epoch before it is unfinished, so the plan learned from whole epochs "
        f"counted back from the log's end, at {iso_time(timeline.start_s + timeline.end_s)}. "
        "If the log ran longer, give --log-end."
    )
