"""Restating a program so that no solver's tolerances can change what it allows.

A row of bytes can have entries near 10^9 that miss its limit by one. A solver then takes a point
for feasible in one place and for infeasible in another, and can discard the optimum. So it gets
only whole entries of at most `LARGEST`. A capacity is first rounded so that it allows more, which
keeps every bound true, and is stated exactly, digit by digit, once a solution has overrun it.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from cacheenv_agents.exact.formulation import Matrix

LARGEST = 100_000  # Times a solver's tolerance of 1e-6, this is still well below one unit.
_BASE = 1_000


class Constraint(NamedTuple):
    """``values @ x[columns] <= limit``, or ``== limit``."""

    columns: np.ndarray
    values: np.ndarray
    limit: int
    is_equality: bool = False


class SafeRows:
    """A program's rows for a solver.

    Attributes:
        upper: The columns' upper bounds. The carries join them as the rows are listed.
        start: A feasible point, likewise.
    """

    def __init__(self, program: Matrix, start: np.ndarray, exact: Container[int]) -> None:
        self._program = program
        self._exact = exact
        self.upper: list[int] = program.upper.tolist()
        self.start: list[int] = start.tolist()

    def __iter__(self) -> Iterator[Constraint]:
        matrix = self._program.matrix
        layout = self._program.layout
        for index, limit in enumerate(self._program.limit.tolist()):
            entries = slice(matrix.indptr[index], matrix.indptr[index + 1])
            row = Constraint(matrix.indices[entries], matrix.data[entries], limit)
            if index < layout.demand_rows.stop:
                yield row._replace(is_equality=True)
            elif index >= layout.tie_rows.start:
                yield from self._by_digits(row)
            elif self._most(row.columns, row.values) > limit:
                yield from self._by_digits(row) if index in self._exact else [_rounded(row)]

    def _by_digits(self, row: Constraint) -> Iterator[Constraint]:
        """As in long addition: a row per digit, the lowest first, with whole carries."""
        columns, values, limit, _ = row
        while abs(values).max() > _BASE:
            (values, digits) = np.divmod(values, _BASE)
            (limit, digit) = divmod(limit, _BASE)
            at_start = sum(self.start[c] * d for c, d in zip(columns, digits.tolist(), strict=True))
            self.start.append(-((digit - at_start) // _BASE))
            self.upper.append(-((digit - self._most(columns, digits)) // _BASE))
            columns = np.append(columns, len(self.upper) - 1)
            values = np.append(values, 1)
            yield Constraint(columns, np.append(digits, -_BASE), digit)
        yield Constraint(columns, values, limit)

    def _most(self, columns: np.ndarray, values: np.ndarray) -> int:
        """The largest that a sum with no negative entry can be."""
        pairs = zip(columns.tolist(), values.tolist(), strict=True)
        return sum(self.upper[column] * value for column, value in pairs)


def _rounded(row: Constraint) -> Constraint:
    """The row's leading digits. Every point that meets the row meets these."""
    unit = 1
    while row.values.max() // unit > LARGEST:
        unit *= 10
    return Constraint(row.columns, row.values // unit, row.limit // unit)
