"""``solve --next``: the plan that an operator deploys."""

import sys
from collections import Counter
from pathlib import Path

from cacheenv import Timeline
from cacheenv.model.clock import iso_time
from cacheenv.readers.held import read_held
from cacheenv.support.terminal import say
from cacheenv_agents import plan_next
from cacheenv_train.cli.playing import NamedAgent
from cacheenv_train.runs.changes import CHANGE_COLUMNS, change_rows
from cacheenv_train.runs.csv_files import csv_text, write_csv


def write_next_plan(
    timeline: Timeline, named: NamedAgent, held: Path | None, table: Path | None
) -> None:
    """Write what to fetch, keep and drop for the epoch after the timeline's end.

    Args:
        timeline: The requests so far.
        named: The agent that plans.
        held: A table of what the caches hold now. None means what the agent's own play leaves.
        table: The CSV file to write, or None for standard output.
    """
    given = read_held(held, timeline.network.nodes) if held else None
    with named.reporting():
        before, after = plan_next(timeline, named.agent, named.seed, given)
    rows = list(change_rows(timeline, [before, after], timeline.epochs))
    if table:
        write_csv(table, rows, CHANGE_COLUMNS)
    else:
        sys.stdout.write(csv_text(rows, CHANGE_COLUMNS))
    counts = Counter(row["action"] for row in rows)
    source = held or "what it came to hold by playing the timeline"
    say(
        f"{named.name}: fetch {counts['fetch']:,} copies, keep {counts['keep']:,} and drop "
        f"{counts['drop']:,}, starting from {source}."
    )
    say(_planned_epoch(timeline))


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
