"""How near our results are to the paper's."""

from statistics import median
from typing import Any

from cacheenv_train.studies.record import Record

FAR = 0.10


def difference(
    point: dict[str, Any], ours: str = "published_gain", theirs: str = "paper_gain"
) -> float | None:
    """Our figure over the paper's, less 1, where there are both."""
    return point[ours] / point[theirs] - 1 if point[theirs] and point[ours] is not None else None


def agreement_lines(record: Record) -> list[str]:
    """The differences in gain, apart for Figure 4, and the number of unproved optima."""
    lines = []
    for names in (("requests", "capacity", "topology"), ("accuracy",)):
        points = [point for point in record.points if point["experiment"] in names]
        sizes = [abs(found) for point in points if (found := difference(point)) is not None]
        if sizes:
            near = sum(size <= FAR for size in sizes)
            lines.append(
                f"{', '.join(dict.fromkeys(point['experiment'] for point in points))}: the median "
                f"difference from the paper's gain is {median(sizes):.1%}, and {near} of "
                f"{len(sizes)} points ({near / len(sizes):.1%}) are within {FAR:.0%}."
            )
    oracle = [point for point in record.points if point["oracle"]]
    if oracle:
        unproved, runs = (sum(point[name] for point in oracle) for name in ("unproved", "runs"))
        lines.append(
            f"Optima left unproved: {unproved:,} of {runs:,}, counted once per point that uses "
            "them."
        )
    return lines
