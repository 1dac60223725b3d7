"""How near our results are to the paper's."""

from statistics import median
from typing import Any

from cacheenv_train.studies.record import Record

TOLERANCE = 0.10  # A figure within this fraction of the paper's agrees with it.


def difference(
    point: dict[str, Any], ours: str = "published_gain", theirs: str = "paper_gain"
) -> float | None:
    """The relative difference of the column ``ours`` from ``theirs``, if the point has both."""
    return point[ours] / point[theirs] - 1 if point[theirs] and point[ours] is not None else None


def agreement_lines(record: Record) -> list[str]:
    """Sentences on the differences in gain, with Figure 4 apart, and on unproved optima."""
    lines = []
    for names in (("requests", "capacity", "topology"), ("accuracy",)):
        points = [point for point in record.points if point["experiment"] in names]
        sizes = [abs(found) for point in points if (found := difference(point)) is not None]
        if sizes:
            near = sum(size <= TOLERANCE for size in sizes)
            lines.append(
                f"{', '.join(dict.fromkeys(point['experiment'] for point in points))}: the median "
                f"difference from the paper's gain is {median(sizes):.1%}, and {near} of "
                f"{len(sizes)} points ({near / len(sizes):.1%}) are within {TOLERANCE:.0%}."
            )
    oracle = [point for point in record.points if point["oracle"]]
    if oracle:
        unproved = sum(point["unproved"] for point in oracle)
        runs = sum(point["runs"] for point in oracle)
        lines.append(
            f"Optima left unproved: {unproved:,} of {runs:,}, counted once per point that uses "
            "them."
        )
    return lines
