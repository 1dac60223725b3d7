"""One ILP for a whole timeline: each epoch's `Program`, over copies that the epochs share."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cacheenv import Schedule, Timeline
from cacheenv.engine import ScheduleBuilder, coefficients_of
from cacheenv.kernels.settling import ROUTE_CONTENT
from cacheenv_agents.exact.formulation import IntegerProgram, Layout, Program, consecutive_slices
from cacheenv_agents.exact.problem import Problem
from cacheenv_agents.exact.reduced_costs import DualSolution


class TimelineProgram(IntegerProgram):
    """A timeline's ILP. A *pair* is a content and a node that some epoch has a route to.

    The columns are each epoch's routes and misses, which all count as ``layout.route_columns``.
    Then come two binary variables for each epoch t and pair: first all held[t], and then all
    fetched[t]. The rows are the epochs' own, with held[t] as their x, and among the linking rows

        held[t] − held[t − 1] ≤ fetched[t],

    where nothing is held before the first epoch.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        network = timeline.network
        nodes = len(network.nodes)
        self._numbers = {name: number for number, name in enumerate(timeline.contents)}
        self._programs: dict[int, Program] = {}  # Of the epochs that have requests.
        epoch_keys = {}
        fetch_j = np.zeros(len(timeline.contents))
        for epoch in range(timeline.epochs):
            if not (instance := timeline.instance(epoch)).is_idle:
                problem = Problem(replace(instance, fetch_hops=0))  # Fetches get their own columns.
                program = Program(
                    problem, problem.union(DualSolution.initial(problem).usable_routes())
                )
                self._programs[epoch] = program
                numbers = self._numbers_of(instance.contents)
                content, node = np.divmod(program.copy_keys, nodes)
                epoch_keys[epoch] = numbers[content] * nodes + node
                fetch_j[numbers] = coefficients_of(instance).fetch_j
        self._keys = np.unique(np.concatenate(list(epoch_keys.values())))
        content, node = np.divmod(self._keys, nodes)
        pairs = len(self._keys)
        copies = timeline.epochs * pairs

        programs = list(self._programs.values())
        own_flows = [slice(program.layout.copy_columns.start) for program in programs]
        flow_columns = consecutive_slices(*(flows.stop for flows in own_flows))
        self._flow_columns = dict(zip(self._programs, flow_columns, strict=True))
        first_held = flow_columns[-1].stop
        width = first_held + 2 * copies
        hold_j = np.zeros(pairs)
        matrices = []  # Each epoch's, with its columns renumbered as this program's.
        for epoch, program in self._programs.items():
            pair = np.searchsorted(self._keys, epoch_keys[epoch])
            hold_j[pair] = program.cost[program.layout.copy_columns]
            flows = self._flow_columns[epoch]
            held_columns = first_held + epoch * pairs + pair
            columns = np.append(np.arange(flows.start, flows.stop), held_columns)
            own = program.matrix
            entries = own.data, columns[own.indices], own.indptr
            matrices.append(sparse.csr_array(entries, shape=(own.shape[0], width)))

        def of_all_epochs(name: str) -> tuple[sparse.csr_array, np.ndarray]:
            """The matrix and the limits of the rows that have this name in `Layout`."""
            rows = [getattr(program.layout, name) for program in programs]
            parts = [matrix[at] for matrix, at in zip(matrices, rows, strict=True)]
            limits = [program.limit[at] for program, at in zip(programs, rows, strict=True)]
            return sparse.vstack(parts, format="csr"), np.concatenate(limits)

        def over_copies(
            values: np.ndarray, rows: np.ndarray, columns: np.ndarray, height: int
        ) -> sparse.csr_array:
            """A matrix whose ``columns`` count from the first variable held[t]."""
            return sparse.csr_array((values, (rows, first_held + columns)), shape=(height, width))

        held = np.arange(copies)
        fetched = copies + held
        ones = np.ones(copies, int)
        unit = np.gcd.reduce(timeline.size_bytes)
        storage = np.tile(network.storage_bytes // unit, timeline.epochs)
        sizes = np.tile(timeline.size_bytes[content] // unit, timeline.epochs)
        storage_row = held // pairs * nodes + np.tile(node, timeline.epochs)
        fetching = over_copies(ones, held, held, copies) - over_copies(ones, held, fetched, copies)
        fetching -= over_copies(ones[pairs:], held[pairs:], held[: copies - pairs], copies)
        groups = [
            of_all_epochs("demand_rows"),
            of_all_epochs("capacity_rows"),
            (over_copies(sizes, storage_row, held, len(storage)), storage),
            of_all_epochs("linking_rows"),
            (fetching, np.zeros_like(ones)),
        ]
        self.matrix = sparse.csr_array(sparse.vstack([rows for rows, _ in groups], format="csr"))
        self.limit = np.concatenate([limit for _, limit in groups])
        demand_rows, capacity_rows, storage_rows, linking_rows, _ = (
            len(limit) for _, limit in groups
        )
        self.layout = Layout(
            *consecutive_slices(first_held, 0, 2 * copies),
            *consecutive_slices(demand_rows, capacity_rows, storage_rows, linking_rows + copies),
        )
        self.cost = np.concatenate(
            [program.cost[flows] for program, flows in zip(programs, own_flows, strict=True)]
            + [np.tile(hold_j, timeline.epochs), np.tile(fetch_j[content], timeline.epochs)]
        )
        self.upper = np.concatenate(
            [program.upper[flows] for program, flows in zip(programs, own_flows, strict=True)]
            + [ones, ones]
        )

    def all_missed(self) -> np.ndarray:
        """The feasible point without any copy, in which every flow misses."""
        point = np.zeros(len(self.cost), np.int64)
        no_flow_rows = np.zeros((0, 3), np.int64)
        for epoch, program in self._programs.items():
            flows = self._flow_columns[epoch]
            point[flows] = program.point(no_flow_rows)[: flows.stop - flows.start]
        return point

    def schedule(self, point: np.ndarray) -> Schedule:
        """The schedule of a feasible point, with the point's own flows."""
        timeline = self._timeline
        nodes = timeline.network.nodes
        builder = ScheduleBuilder(timeline)
        held, _ = point[self.layout.copy_columns].reshape(2, timeline.epochs, len(self._keys))
        for epoch in range(timeline.epochs):
            placement: dict[str, list[str]] = {}
            for key in self._keys[held[epoch] > 0].tolist():
                content, node = divmod(key, len(nodes))
                placement.setdefault(timeline.contents[content], []).append(nodes[node])
            flow_rows = None
            if program := self._programs.get(epoch):
                flow_rows = program.flow_rows(point[self._flow_columns[epoch]])
                numbers = self._numbers_of(program.problem.instance.contents)
                flow_rows[:, ROUTE_CONTENT] = numbers[flow_rows[:, ROUTE_CONTENT]]
            builder.add(placement, flow_rows)
        return builder.schedule()

    def _numbers_of(self, contents: tuple[str, ...]) -> np.ndarray:
        """The timeline's number for each of an epoch's contents."""
        return np.array([self._numbers[name] for name in contents])
