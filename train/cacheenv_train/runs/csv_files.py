"""Tables as CSV files."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from cacheenv import Instance, Solution
from cacheenv.engine.accounting import placement_of
from cacheenv.files.atomic import StrPath, write_text
from cacheenv.support.checks import to_mega


def write_csv(
    path: StrPath, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()
) -> None:
    """Write rows as a CSV file, atomically. Without ``columns``, all their keys are the columns."""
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
    """A solution as a table of its copies and of the requests that each serves.

    Returns:
        The rows, by node and then with the busiest copy first, and the columns' names.
    """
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
            serving_node = flow.path[-1]
            served[serving_node, flow.content][flow.router] += count
    columns = ["node", "content", "size_mb", "requests_served", "routers_served"]
    rows: list[dict[str, Any]] = []
    for (node, content), by_router in served.items():
        size_mb = to_mega(instance.size_bytes[contents[content]])
        cells = node, content, size_mb, by_router.total(), "; ".join(by_router)
        rows.append(dict(zip(columns, cells, strict=True)))
    rows.sort(key=lambda row: (instance.network.nodes.index(row["node"]), -row["requests_served"]))
    if instance.fetch_hops or instance.held is not None:
        held = {} if instance.held is None else placement_of(instance, instance.held)
        columns.append("copy")
        for row in rows:
            row["copy"] = "held" if row["node"] in held.get(row["content"], ()) else "fetched"
    return rows, columns
