"""One ILP for a whole timeline: each epoch's `Program`, over copies that the epochs share."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from cacheenv import Timeline
from cacheenv.engine import ScheduleBuilder
from cacheenv_agents.exact.formulation import Layout, Matrix, Program, in_a_row
from cacheenv_agents.exact.problem import Problem
from cacheenv_agents.exact.reduced_costs import DualSolution


class TimelineProgram(Matrix):
    """The copy columns say for each epoch and *pair*, a content at a node, whether it is held.

    As many follow for whether it is fetched, and as many tie rows that require that.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        setting = timeline.setting
        network = timeline.network
        self._numbers = {name: number for number, name in enumerate(timeline.contents)}
        self._programs = {}
        keys = {}
        for epoch in range(timeline.epochs):
            if not (instance := timeline.instance(epoch)).is_idle:
                problem = Problem(replace(instance, fetch_hops=0))
                routes = DualSolution.plain(problem).routes_within(np.finfo(float).max)
                self._programs[epoch] = program = Program(problem, problem.union(routes))
                content, node = np.divmod(program.copy_keys, len(network.nodes))
                keys[epoch] = self._rows(instance.contents)[content] * len(network.nodes) + node
        self._keys = np.unique(np.concatenate(list(keys.values())))
        content, node = np.divmod(self._keys, len(network.nodes))
        pairs = len(self._keys)
        size = timeline.size_bytes[content]
        copies = timeline.epochs * pairs

        programs = list(self._programs.values())
        self._columns = in_a_row(*(each.layout.copy_columns.start for each in programs))
        first = self._columns[-1].stop
        width = first + 2 * copies
        spread = []
        for (epoch, program), own in zip(self._programs.items(), self._columns, strict=True):
            held = first + epoch * pairs + np.searchsorted(self._keys, keys[epoch])
            columns = np.append(np.arange(own.start, own.stop), held)
            part = program.matrix
            entries = part.data, columns[part.indices], part.indptr
            spread.append(sparse.csr_array(entries, shape=(part.shape[0], width)))

        def stacked(name: str) -> tuple[sparse.csr_array, np.ndarray]:
            parts = [(m, p, getattr(p.layout, name)) for m, p in zip(spread, programs, strict=True)]
            rows = sparse.vstack([matrix[at] for matrix, _, at in parts], format="csr")
            return rows, np.concatenate([program.limit[at] for _, program, at in parts])

        def block(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, height: int) -> Any:
            return sparse.csr_array((values, (rows, first + columns)), shape=(height, width))

        each = np.arange(copies)
        unit = np.gcd.reduce(timeline.size_bytes)
        ones = np.ones(copies, int)
        places = np.repeat(np.arange(timeline.epochs), pairs) * len(network.nodes)
        storage = np.tile(network.storage_bytes // unit, timeline.epochs)
        sizes = np.tile(size // unit, timeline.epochs)
        stored = block(sizes, places + np.tile(node, timeline.epochs), each, len(storage))
        fetched = block(ones, each, each, copies) - block(ones, each, copies + each, copies)
        fetched -= block(ones[pairs:], each[pairs:], each[: copies - pairs], copies)
        groups = [
            stacked("demand_rows"),
            stacked("capacity_rows"),
            (stored, storage),
            stacked("tie_rows"),
            (fetched, 0 * ones),
        ]
        self.matrix = sparse.csr_array(sparse.vstack([rows for rows, _ in groups], format="csr"))
        self.limit = np.concatenate([limit for _, limit in groups])
        heights = [len(limit) for _, limit in groups]
        self.layout = Layout(
            *in_a_row(first, 0, 2 * copies), *in_a_row(*heights[:3], heights[3] + heights[4])
        )
        per_byte_j = setting.copy_j_per_byte, setting.hop_j_per_byte * setting.fetch_hops
        flows = [slice(each.layout.copy_columns.start) for each in programs]
        self.cost = np.concatenate(
            [each.cost[at] for each, at in zip(programs, flows, strict=True)]
            + [np.tile(size * joules, timeline.epochs) for joules in per_byte_j]
        )
        self.upper = np.concatenate(
            [each.upper[at] for each, at in zip(programs, flows, strict=True)] + [ones, ones]
        )

    def all_missed(self) -> np.ndarray:
        """The point without any copy."""
        point = np.zeros(len(self.cost), np.int64)
        nothing = np.zeros((0, 3), np.int64)
        for program, own in zip(self._programs.values(), self._columns, strict=True):
            point[own] = program.point(nothing)[: own.stop - own.start]
        return point

    def ledger(self, point: np.ndarray) -> ScheduleBuilder:
        """A point's copies and flows."""
        timeline = self._timeline
        ledger = ScheduleBuilder(self._timeline)
        held = point[self.layout.copy_columns].reshape(2, timeline.epochs, len(self._keys))[0]
        columns = dict(zip(self._programs, self._columns, strict=True))
        for epoch in range(timeline.epochs):
            placement: dict[str, list[str]] = {}
            for key in self._keys[held[epoch] > 0].tolist():
                content, node = divmod(key, len(timeline.network.nodes))
                placement.setdefault(timeline.contents[content], []).append(
                    timeline.network.nodes[node]
                )
            taken = None
            if program := self._programs.get(epoch):
                taken = program.taken(point[columns[epoch]])
                taken[:, 0] = self._rows(program.problem.instance.contents)[taken[:, 0]]
            ledger.add(placement, taken)
        return ledger

    def _rows(self, contents: tuple[str, ...]) -> np.ndarray:
        return np.array([self._numbers[name] for name in contents])
