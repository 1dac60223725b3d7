"""Restating a program so that no solver's tolerances can change its feasible set.

A row of bytes can have entries near 10^9 whose sum exceeds its limit by one. A solver then takes a
point for feasible in one place and for infeasible in another, and can discard the optimum. So it
gets only integer entries of at most `LARGEST`. A storage or capacity row is first rounded to a
relaxation, which keeps every bound valid. Once a solution has violated it, it is stated exactly,
digit by digit.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from cacheenv_agents.exact.formulation import IntegerProgram

LARGEST = 100_000  # Times a solver's tolerance of 1e-6, this is still well below one unit.
_BASE = 1_000  # Of the digits.


class Constraint(NamedTuple):
    """One row for the solver: ``values @ x[columns] <= limit``, or ``== limit``."""

    columns: np.ndarray
    values: np.ndarray
    limit: int
    is_equality: bool = False


class ScaledRows:
    """Iterates over a program's rows as the solver gets them, without those that cannot bind.

    Args:
        program: The ILP.
        start: A feasible point.
        exact: The storage and capacity rows to state exactly.

    Attributes:
        upper: The variables' upper bounds. Iterating appends a variable for each carry.
        start: The feasible point, to which iterating appends the carries' values.
    """

    def __init__(self, program: IntegerProgram, start: np.ndarray, exact: Container[int]) -> None:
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
            elif index >= layout.linking_rows.start:
                yield from self._by_digits(row)
            elif self._largest_sum(row.columns, row.values) > limit:
                yield from self._by_digits(row) if index in self._exact else [_rounded(row)]

    def _by_digits(self, row: Constraint) -> Iterator[Constraint]:
        """Split a row as in long addition: a row per digit, lowest first, with integer carries."""
        columns, values, limit, _ = row
        while abs(values).max() > _BASE:
            values, digits = np.divmod(values, _BASE)
            limit, digit = divmod(limit, _BASE)
            at_start = sum(self.start[c] * d for c, d in zip(columns, digits.tolist(), strict=True))
            self.start.append(-((digit - at_start) // _BASE))
            self.upper.append(-((digit - self._largest_sum(columns, digits)) // _BASE))
            columns = np.append(columns, len(self.upper) - 1)
            values = np.append(values, 1)
            yield Constraint(columns, np.append(digits, -_BASE), digit)
        yield Constraint(columns, values, limit)

    def _largest_sum(self, columns: np.ndarray, values: np.ndarray) -> int:
        """The largest value of a row without negative entries, within the variables' bounds."""
        pairs = zip(columns.tolist(), values.tolist(), strict=True)
        return sum(self.upper[column] * value for column, value in pairs)


def _rounded(row: Constraint) -> Constraint:
    """A relaxation of a row, which keeps only the leading digits of its entries and limit."""
    unit = 1
    while row.values.max() // unit > LARGEST:
        unit *= 10
    return Constraint(row.columns, row.values // unit, row.limit // unit)
