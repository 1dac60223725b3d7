"""The requests of all logs together: counted by epoch, or listed in order for a timeline."""

from array import array
from typing import Any

import numpy as np
import pyarrow as pa

from cacheenv.model.clock import epoch_number
from cacheenv.readers.demand import values
from cacheenv.readers.demand.catalogue import Catalogue, in_sample
from cacheenv.readers.demand.clients import DistinctClients, checksums, clients_in
from cacheenv.readers.demand.formats.base import ONE_SIZE
from cacheenv.readers.demand.ranges import RangeRequests
from cacheenv.readers.demand.requests import Requests
from cacheenv.readers.demand.tally import COUNT_COLUMNS, ReadOptions, Tally
from cacheenv.support import limits
from cacheenv.support.checks import InputError, located

_KEYS = [name for name in COUNT_COLUMNS if name != "count"]
_BATCH_ROWS = 500_000  # How many rows are merged, or renumbered, at a time.
_MOST_REPEATED = 250_000_000  # The most requests in the timeline of a log with counts.


class RequestCounter:
    """Counts blocks of requests by epoch, content and node, or lists them for a timeline.

    The memory of the counts grows with the distinct (epoch, content, node) triples, and not with
    the requests. A timeline's list takes 14 bytes a request.

    Attributes:
        catalogue: The contents.
        ranges: The requests that are made of partial responses.
        clients: The clients.
        requests: How many requests were counted.
        by_client: ``(nodes,)``, how many of them the hash of a client gave to each node.
        logged_bytes: The sum of the sizes that the log states for them.
        unsized: How many of them `tally` left out, as their content never has a size.
        modelled_bytes: After `tally`, the sum of their contents' sizes, where the log states one.
        outside_sample: How many responses were left out, as their content is not in the sample.
        merged_by_router: How many partial responses without a client joined an earlier request.
        unmerged: How many had neither a client nor a router, and so are a request each.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._counts: list[pa.Table] = []  # Partial sums, each with the COUNT_COLUMNS.
        self._listed: dict[str, array[Any]] = {
            "time": array("d"),
            "content": array("i"),
            "node": array("h"),
        }
        self._last_time_s = -np.inf
        self.catalogue = Catalogue()
        self.ranges = RangeRequests()
        self.clients = DistinctClients()
        self.requests = 0
        self.by_client = np.zeros(len(options.nodes.indices), np.int64)
        self.logged_bytes = 0.0
        self.unsized = 0
        self.modelled_bytes = 0.0
        self.outside_sample = 0
        self.merged_by_router = 0
        self.unmerged = 0

    def add(self, block: Requests, records_before: int) -> None:
        """Count the requests of one block of a log.

        Args:
            block: The requests.
            records_before: How many records the same file had in its earlier blocks.
        """
        self._last_time_s = float(block.time_s.max(initial=self._last_time_s))
        if self._options.sample < 1:
            kept = in_sample(block.names, self._options.sample)[block.name_index]
            self.outside_sample += int((~kept).sum())
            if not kept.any():
                return
            block = block.select(kept)
        cells = {
            role: column.take(block.record_index)
            for role, column in block.cells.items()
            if role in ("site", "router", "client", "forwarded")
        }
        if "client" in cells:
            cells["client"] = clients_in(cells)
            self.clients.add(cells["client"])
        catalogue = self.catalogue
        time = block.time_s
        epoch = epoch_number(time, self._options.epoch_s)
        content = catalogue.ids(block.names, block.name_index, cells.get("site"))
        node = self._nodes(block, cells, records_before)
        size = block.size_bytes
        count = np.ones(len(time), np.int64) if block.repeats is None else block.repeats
        np.maximum.at(catalogue.whole_bytes, content, size * ~(block.is_partial | block.is_unsized))
        np.maximum.at(catalogue.partial_bytes, content[block.is_unsized], size[block.is_unsized])
        self.logged_bytes += (size * count.astype(float)).sum()
        if block.bandwidth_bps is not None:
            np.maximum.at(catalogue.bandwidth_bps, content, block.bandwidth_bps)
        if len(partial := np.flatnonzero(block.is_partial)):
            is_first, bytes_so_far = self._merge_partial(
                {role: column.take(partial) for role, column in cells.items()},
                epoch[partial],
                content[partial],
                node[partial],
                size[partial],
            )
            np.maximum.at(catalogue.partial_bytes, content[partial], bytes_so_far)
            time, epoch, content, node, size, count = (
                np.delete(column, partial[~is_first])
                for column in (time, epoch, content, node, size, count)
            )
        self.requests += int(count.sum())
        np.add.at(catalogue.sized_requests, content, count * (size > 0))
        if "client" in cells and "router" not in cells:
            np.add.at(self.by_client, node, count)
        if self._options.for_timeline:
            if block.repeats is not None:
                limits.require(self.requests, _MOST_REPEATED, "requests", "Use sample")
                time, content, node = (np.repeat(each, count) for each in (time, content, node))
            for listed, column in zip(self._listed.values(), (time, content, node), strict=True):
                listed.frombytes(column.astype(listed.typecode).tobytes())
        else:
            self._counts.append(_summed([pa.table([epoch, content, node, count], COUNT_COLUMNS)]))
            # Merging only once the rows have doubled keeps the total work linear.
            if sum(map(len, self._counts)) > max(_BATCH_ROWS, 2 * len(self._counts[0])):
                self._counts = [_summed(self._counts)]

    def tally(self, names_routers: bool) -> Tally:
        """The requests of all the blocks. Call it once. ``names_routers`` is as in `Tally`."""
        contents = self.catalogue.sorted_contents(self._options.size_bytes)
        if not contents.names:
            raise InputError(f"every size in it is -1. {ONE_SIZE}")
        sizes = contents.size_bytes[contents.index_of_id].astype(float)
        self.modelled_bytes = (sizes * self.catalogue.sized_requests[: len(sizes)]).sum()
        tally = Tally(
            contents=contents.names,
            size_bytes=contents.size_bytes,
            bandwidth_bps=contents.bandwidth_bps,
            counts=np.zeros((0, len(COUNT_COLUMNS)), np.int64),
            is_log=True,
            names_routers=names_routers,
            last_time_s=self._last_time_s,
        )
        if self._options.for_timeline:
            tally.in_order = self._in_order(contents.index_of_id)
            self.unsized = self.requests - len(tally.in_order[0])
            return tally
        table = _summed(self._counts)
        indices = pa.array(contents.index_of_id[table["content"].to_numpy()])
        table = table.set_column(COUNT_COLUMNS.index("content"), "content", indices)
        if len(contents.index_of_id) > len(contents.names):  # Some ids are one content, or none.
            table = _summed([table.filter(indices.to_numpy() >= 0)])
            self.unsized = self.requests - int(table["count"].to_numpy().sum())
        tally.counts = np.column_stack([column.to_numpy() for column in table.columns])
        return tally

    def _nodes(
        self, block: Requests, cells: dict[str, pa.Array], records_before: int
    ) -> np.ndarray:
        """Each request's node: the one named, or else by a hash of its client or of its record."""
        known = self._options.nodes
        if "router" in cells:
            names, name_index = values.distinct(cells["router"])
            nodes = []
            for index, name in enumerate(names):
                try:
                    nodes.append(known.router_index(name.strip()))
                except InputError:
                    record = block.record_index[np.argmax(name_index == index)]
                    with located(f"line {block.line_numbers[record]}"):
                        raise
            return np.array(nodes, np.int64)[name_index]
        routers = np.array(known.routers, np.int64)
        if "client" in cells:
            return routers[checksums(cells["client"]) % len(routers)]
        hashes = values.uniform_hash(records_before + block.record_index + 1)
        return routers[(hashes * len(routers)).astype(int)]

    def _merge_partial(
        self,
        cells: dict[str, pa.Array],
        epoch: np.ndarray,
        content: np.ndarray,
        node: np.ndarray,
        size_bytes: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Group partial responses into requests, with the result of `RangeRequests.add`.

        All arguments have an entry per response. Where the client is unknown, its node stands in.
        """
        if not cells.keys() & {"client", "router"}:
            self.unmerged += len(node)
            return np.ones(len(node), bool), size_bytes
        clients = node.astype(object)
        is_unknown = np.ones(len(node), bool)
        if "client" in cells:
            texts, text_index = values.distinct(cells["client"].dictionary_decode())
            names = np.array(texts, object)
            is_unknown = np.array([name in values.MISSING for name in names])[text_index]
            clients = np.where(is_unknown, clients, names[text_index])
        is_first, bytes_so_far = self.ranges.add(epoch, content, clients.tolist(), size_bytes)
        self.merged_by_router += int((is_unknown & ~is_first).sum())
        return is_first, bytes_so_far

    def _in_order(self, index_of_id: np.ndarray) -> list[np.ndarray]:
        """`Tally.in_order`: by time, and then by line. It works in place, to save memory."""
        time = np.asarray(self._listed.pop("time"))
        content = np.asarray(self._listed.pop("content"))
        node = np.asarray(self._listed.pop("node"))
        for start in range(0, len(content), _BATCH_ROWS):
            batch = slice(start, start + _BATCH_ROWS)
            content[batch] = index_of_id[content[batch]]
        if index_of_id.min() < 0:
            time, content, node = (each[content >= 0] for each in (time, content, node))
        if (time[1:] < time[:-1]).any():
            order = np.argsort(time, kind="stable")
            time.sort()
            content = content[order]
            node = node[order]
        return [time, content, node]


def _summed(tables: list[pa.Table]) -> pa.Table:
    """Tables of counts as one, with one row for each epoch, content and node."""
    grouped = pa.concat_tables(tables).group_by(_KEYS, use_threads=False)
    sums = grouped.aggregate([("count", "sum")])
    return sums.select([*_KEYS, "count_sum"]).rename_columns(list(COUNT_COLUMNS))
