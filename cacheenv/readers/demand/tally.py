"""What goes into reading demand files (`ReadOptions`), and what comes out (`Tally`)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cacheenv.model.clock import epoch_start_s
from cacheenv.readers.delimited import normalized
from cacheenv.support.checks import InputError, shown, suggestion

COUNT_COLUMNS = ("epoch", "content", "node", "count")
"""The columns of `Tally.counts`."""


@dataclass
class Tally:
    """The requests of tables or logs, counted by epoch, content and node, or listed in order.

    Attributes:
        contents: The contents' names. Elsewhere, a content is its index in these.
        size_bytes: ``(contents,)``, each one's size.
        bandwidth_bps: ``(contents,)``, the bandwidth of each one's flows, or 0 if none is given.
        counts: ``(rows, 4)``, each an epoch, a content, a node and the number of its requests.
            A log's epochs count from 1970. A table has only epoch 0. For a timeline, no rows.
        is_log: Whether the files are logs, and not tables.
        names_routers: Whether the files name each request's node. Otherwise a hash chose it.
        notes: What was understood, for the user.
        warnings: What may be wrong, for the user.
        in_order: For a timeline, three arrays of shape ``(requests,)``, sorted by time: the Unix
            times in seconds, the contents and the nodes. Otherwise empty. Whoever uses the arrays
            clears this list, so that their memory can be freed.
        last_time_s: The Unix time of a log's latest request, in the sample or not.
    """

    contents: list[str]
    size_bytes: np.ndarray
    bandwidth_bps: np.ndarray
    counts: np.ndarray
    is_log: bool
    names_routers: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    in_order: list[np.ndarray] = field(default_factory=list)
    last_time_s: float = 0.0

    def requests_since(self, epoch: int, epoch_s: float) -> int:
        """How many of a log's requests fall in the epoch of that number, or in a later one."""
        if self.in_order:
            times, _, _ = self.in_order
            return len(times) - int(np.searchsorted(times, epoch_start_s(epoch, epoch_s)))
        epochs, _, _, requests = self.counts.T
        return int(requests[epochs >= epoch].sum())

    def nodes(self) -> list[int]:
        """The indices of the nodes at which requests arrive, ascending."""
        if self.in_order:
            _, _, nodes = self.in_order
        else:
            _, _, nodes, _ = self.counts.T
        return np.unique(nodes).tolist()


class KnownNodes(NamedTuple):
    """The network's nodes, to which a demand file's requests are assigned.

    Attributes:
        indices: Each node's index, by its name.
        routers: The indices of the access routers.
        routers_are_fixed: Whether the user chose the routers. If not, a file may name any node.
    """

    indices: dict[str, int]
    routers: list[int]
    routers_are_fixed: bool

    def router_index(self, name: str) -> int:
        """The index of the node that a demand file names as a router."""
        node = self.indices.get(name, self.indices.get(normalized(name)))
        if node is None:
            raise InputError(
                f"node {shown(name)} is not in the topology. {suggestion(name, self.indices)}"
            )
        if self.routers_are_fixed and node not in self.routers:
            raise InputError(
                f"node {shown(name)} is not one of the routers. Add it to routers, or leave "
                "routers and router_count out, so that this file chooses them."
            )
        return node


class ReadOptions(NamedTuple):
    """How to read demand files.

    Attributes:
        columns: For some roles, the name or the position of the column that the user chose.
        nodes: The network's nodes.
        epoch_s: The length of an epoch.
        for_timeline: Whether to list a log's requests in order, in place of counting them.
        ticks_per_second: The unit of numeric times, such as 1000 for milliseconds, or None if the
            user gives none.
        sample: The share of the contents to keep, up to 1.
        size_bytes: The size to give every content, or None to read the sizes.
    """

    columns: Mapping[str, str]
    nodes: KnownNodes
    epoch_s: float
    for_timeline: bool
    ticks_per_second: int | None
    sample: float
    size_bytes: int | None
