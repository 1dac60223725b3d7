"""A schedule as a table of the copies to fetch, keep and drop in each epoch."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any

from cacheenv import InputError, Schedule, Timeline
from cacheenv.model.clock import iso_time
from cacheenv.support.checks import to_mega

CHANGE_COLUMNS = ("epoch", "start", "action", "node", "content", "size_mb")


def schedule_rows(timeline: Timeline, schedule: Schedule) -> list[dict[str, Any]]:
    """Every scored epoch's fetches, keeps and drops."""
    if schedule.solutions is None:
        raise InputError(f"{schedule.agent} acts within an epoch, so it has no table of copies.")
    placements = (solution.placement for solution in schedule.solutions)
    return list(change_rows(timeline, chain([{}], placements), first_epoch=0))


def change_rows(
    timeline: Timeline,
    placements: Iterable[Mapping[str, Iterable[str]]],
    first_epoch: int,
    other_bytes: Mapping[str, int] | None = None,
) -> Iterator[dict[str, Any]]:
    """A row for each copy that is dropped, fetched or kept from one placement to the next.

    Args:
        timeline: The timeline, for its nodes, sizes and clock.
        placements: What is held at first, and then the placement of each epoch.
        first_epoch: The number of the first of those epochs. 0 is the first scored one.
        other_bytes: The sizes of any held contents that the timeline lacks.
    """
    sizes = {content: to_mega(size) for content, size in (other_bytes or {}).items()}
    sizes.update(zip(timeline.contents, map(to_mega, timeline.size_bytes.tolist()), strict=True))
    nodes = {node: position for position, node in enumerate(timeline.network.nodes)}
    copies = (
        {(nodes[node], content) for content, holders in placement.items() for node in holders}
        for placement in placements
    )
    for epoch, (before, after) in enumerate(pairwise(copies), first_epoch):
        offset_s = (timeline.history + epoch) * timeline.setting.epoch_s
        start = "" if timeline.start_s is None else iso_time(timeline.start_s + offset_s)
        # Drops come first, since they make the room.
        changes = {"drop": before - after, "fetch": after - before, "keep": before & after}
        for action, chosen in changes.items():
            for position, content in sorted(chosen):
                node = timeline.network.nodes[position]
                cells = epoch, start, action, node, content, sizes.get(content)
                yield dict(zip(CHANGE_COLUMNS, cells, strict=True))
