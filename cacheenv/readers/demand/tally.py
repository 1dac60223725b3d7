"""Requests counted by epoch, content and node, which is all that is kept of a demand file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cacheenv.model.clock import epoch_start_s
from cacheenv.readers.delimited import clean
from cacheenv.support.checks import InputError, shown, suggestion


@dataclass
class Tally:
    """What a table or a log asks for.

    Attributes:
        contents, size_bytes: One entry per content.
        bandwidth_bps: Likewise, with 0 where the file gives none.
        counts: Rows of (epoch, content, node, requests). A table has only epoch 0.
        is_log: Whether the epochs are real.
        names_routers: Whether the file, not a hash, chose the nodes.
        in_order: For a timeline, each request's time, content and node, in place of the counts.
            Whoever uses the arrays takes them out, so that their memory is freed.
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
            times = self.in_order[0]
            return len(times) - int(np.searchsorted(times, epoch_start_s(epoch, epoch_s)))
        epochs, _, _, requests = self.counts.T
        return int(requests[epochs >= epoch].sum())

    def nodes(self) -> list[int]:
        """Those where requests arrive."""
        return np.unique(self.in_order[2] if self.in_order else self.counts[:, 2]).tolist()


class Places(NamedTuple):
    """The nodes' positions by name, those of the routers, and whether the user chose those."""

    nodes: dict[str, int]
    routers: list[int]
    chosen: bool

    def position(self, name: str) -> int:
        """The node that a demand file names as a router."""
        node = self.nodes.get(name, self.nodes.get(clean(name)))
        if node is None:
            raise InputError(
                f"node {shown(name)} is not in the topology. {suggestion(name, self.nodes)}"
            )
        if self.chosen and node not in self.routers:
            raise InputError(
                f"node {shown(name)} is not one of the routers. Add it to routers, or leave "
                "routers and router_count out, so that this file chooses them."
            )
        return node


class Reading(NamedTuple):
    """How to read demand files.

    Attributes:
        columns: The header or the position that the user gives for some roles.
        in_order: List a log's requests for a timeline, in place of counting them.
        per_second: How many of a numeric time's unit make a second, if the user says.
        sample: The share of the contents to keep.
    """

    columns: Mapping[str, str]
    places: Places
    epoch_s: float
    in_order: bool
    per_second: int | None
    sample: float
