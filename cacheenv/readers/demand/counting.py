"""The requests of all logs together: counted by epoch, or listed in order for a timeline."""

from array import array
from typing import Any

import numpy as np
import pyarrow as pa

from cacheenv.model.clock import epoch_number
from cacheenv.readers.demand import values
from cacheenv.readers.demand.catalogue import Catalogue, in_sample
from cacheenv.readers.demand.ranges import Ranges
from cacheenv.readers.demand.requests import Requests
from cacheenv.readers.demand.tally import Reading, Tally
from cacheenv.support import limits
from cacheenv.support.checks import InputError, located

_KEYS = ["epoch", "content", "node"]
_FEW_ROWS = 500_000  # Up to here, counts wait to be added up.


class Counter:
    """Takes in blocks of requests. Its memory follows what they ask for, and not their number.

    Attributes:
        merged_by_router: Partial responses without a client that joined an earlier request.
        unmerged: Partial responses with neither a client nor a router, each taken as a request.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading, self.catalogue, self.ranges = reading, Catalogue(), Ranges()
        self._tables: list[pa.Table] = []
        self._listed: list[array[Any]] = [array("d"), array("i"), array("h")]
        self.requests = self.unsampled = 0
        self.merged_by_router = 0
        self.unmerged = 0
        self._last_time_s = -np.inf

    def add(self, found: Requests, records_before: int) -> None:
        """``records_before`` counts those of the file's earlier blocks."""
        reading, catalogue = self._reading, self.catalogue
        rows, time, name, size, is_partial = (
            found.rows,
            found.time,
            found.name,
            found.size,
            found.is_partial,
        )
        bandwidth = found.bandwidth
        self._last_time_s = float(time.max(initial=self._last_time_s))
        if reading.sample < 1:
            kept = in_sample(found.names, reading.sample)[name]
            self.unsampled += int((~kept).sum())
            rows, time, name, size, is_partial = (
                a[kept] for a in (rows, time, name, size, is_partial)
            )
            bandwidth = None if bandwidth is None else bandwidth[kept]
            if not len(rows):
                return
        cells = {
            r: c.take(rows) for r, c in found.cells.items() if r in ("site", "router", "client")
        }
        content = catalogue.numbers(found.names, name, cells.get("site"))
        node = self._nodes(cells, found, rows, records_before)
        epoch = epoch_number(time, reading.epoch_s)
        np.maximum.at(catalogue.amounts[0], content, size * ~is_partial)
        if bandwidth is not None:
            np.maximum.at(catalogue.amounts[2], content, bandwidth)
        if len(part := np.flatnonzero(is_partial)):
            begins, sums = self._merge_partial(
                cells, part, epoch[part], content[part], node[part], size[part]
            )
            np.maximum.at(catalogue.amounts[1], content[part], sums)
            time, epoch, content, node = (
                np.delete(each, part[~begins]) for each in (time, epoch, content, node)
            )
        self.requests += len(time)
        if reading.in_order:
            for listed, column in zip(self._listed, (time, content, node), strict=True):
                listed.frombytes(column.astype(listed.typecode).tobytes())
        else:
            ones = np.ones(len(time), np.int64)
            self._tables.append(
                _summed([pa.table([epoch, content, node, ones], [*_KEYS, "count"])])
            )
            if sum(map(len, self._tables)) > max(_FEW_ROWS, 2 * len(self._tables[0])):
                self._tables = [_summed(self._tables)]

    def tally(self, names_routers: bool) -> Tally:
        """All that has been taken in."""
        names, place = self.catalogue.in_order()
        whole, summed, bandwidth = amounts = np.zeros((3, len(names)), np.int64)
        for merged, own in zip(amounts, self.catalogue.amounts, strict=True):
            np.maximum.at(merged, place, own[: len(place)])
        size = np.minimum(np.where(whole > 0, whole, summed), limits.CONTENT_UNITS)
        tally = Tally(names, size, bandwidth, np.zeros((0, 4), np.int64), True, names_routers)
        tally.last_time_s = self._last_time_s
        if self._reading.in_order:
            tally.in_order = self._in_order(place)
            return tally
        table = _summed(self._tables)
        if len(place) > len(names):  # Some numbers turned out to be one content.
            table = table.set_column(1, "content", pa.array(place[table["content"].to_numpy()]))
            table, place = _summed([table]), np.arange(len(names))
        tally.counts = np.column_stack([column.to_numpy() for column in table.columns])
        tally.counts[:, 1] = place[tally.counts[:, 1]]
        return tally

    def _merge_partial(
        self,
        cells: dict[str, pa.Array],
        part: np.ndarray,
        epoch: np.ndarray,
        content: np.ndarray,
        node: np.ndarray,
        size: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Ranges.add` for the rows ``part`` of ``cells``. A router stands in for no client."""
        if not cells.keys() & {"client", "router"}:
            self.unmerged += len(part)
            return np.ones(len(part), bool), size
        clients = node.astype(object)
        is_unknown = np.ones(len(part), bool)
        if "client" in cells:
            texts, which = values.distinct(cells["client"].take(part))
            names = np.array([text.strip() for text in texts], object)
            is_unknown = ((names == "") | (names == "-"))[which]
            clients = np.where(is_unknown, clients, names[which])
        begins, sums = self.ranges.add(epoch, content, clients.tolist(), size)
        self.merged_by_router += int((is_unknown & ~begins).sum())
        return begins, sums

    def _nodes(
        self, cells: dict[str, pa.Array], found: Requests, rows: np.ndarray, records_before: int
    ) -> np.ndarray:
        places = self._reading.places
        if "router" in cells:
            names, which = values.distinct(cells["router"])
            nodes = []
            for number, name in enumerate(names):
                try:
                    nodes.append(places.position(name.strip()))
                except InputError:
                    with located(f"line {found.line_of(rows[np.argmax(which == number)])}"):
                        raise
            return np.array(nodes, np.int64)[which]
        routers = np.array(places.routers, np.int64)
        if "client" in cells:
            return routers[values.checksums(cells["client"]) % len(routers)]
        return routers[(values.scrambled(records_before + rows + 1) * len(routers)).astype(int)]

    def _in_order(self, place: np.ndarray) -> list[np.ndarray]:
        """The times, contents and nodes, by time and then by line, in 14 bytes a request."""
        columns = [np.asarray(self._listed.pop(0)) for _ in range(3)]
        for at in range(0, len(columns[1]), _FEW_ROWS):
            columns[1][at : at + _FEW_ROWS] = place[columns[1][at : at + _FEW_ROWS]]
        if (columns[0][1:] < columns[0][:-1]).any():
            order = np.argsort(columns[0], kind="stable")
            columns[0].sort()
            columns[1:] = (column[order] for column in columns[1:])
        return columns


def _summed(tables: list[pa.Table]) -> pa.Table:
    grouped = pa.concat_tables(tables).group_by(_KEYS, use_threads=False)
    return (
        grouped.aggregate([("count", "sum")])
        .select([*_KEYS, "count_sum"])
        .rename_columns([*_KEYS, "count"])
    )
