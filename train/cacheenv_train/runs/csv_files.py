"""Tables as CSV files."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cacheenv import Instance, Solution
from cacheenv.engine.accounting import placement_of
from cacheenv.files.atomic import write_text
from cacheenv.support.checks import to_mega


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows atomically."""
    write_text(path, csv_text(rows, columns))


def csv_text(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> str:
    """Rows as CSV. Text that a spreadsheet would run gets a leading ``'``."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, columns or list(dict.fromkeys(key for row in rows for key in row))
    )
    writer.writeheader()
    for row in rows:
        writer.writerow({key: _as_text(value) for key, value in row.items()})
    return text.getvalue()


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
            requests = int(instance.served_requests[contents[flow.content], routers[flow.router]])
            count = requests if instance.mode == "multicast" else flow.count
            served[flow.path[-1], flow.content][flow.router] += count
    columns = ["node", "content", "size_mb", "requests_served", "routers_served"]
    rows = [
        (node, content, to_mega(instance.size_bytes[contents[content]]), to.total(), "; ".join(to))
        for (node, content), to in served.items()
    ]
    rows.sort(key=lambda row: (instance.network.nodes.index(row[0]), -row[3]))
    table = [dict(zip(columns, row, strict=True)) for row in rows]
    if instance.fetch_hops or instance.held is not None:
        held = {} if instance.held is None else placement_of(instance, instance.held)
        columns.append("copy")
        for entry, (node, content, *_) in zip(table, rows, strict=True):
            entry["copy"] = "held" if node in held.get(content, ()) else "fetched"
    return table, columns
