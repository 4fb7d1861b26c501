"""Tables with a row for each state or node and a column for each point.

While a call is traced there is one column, of objects, so the same array code unrolls into a fused loop.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.kernels import Indices, Number

Table: TypeAlias = NDArray[Any]

CELLS = 1 << 21
"""Points are taken in blocks, so that no table is much larger than this."""


class Sloped:
    """A traced value with its derivative. It does for traced code what a complex step does for arrays."""

    __array_ufunc__ = None

    def __init__(self, real: Number, imag: Number) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Number) -> "Sloped":
        if isinstance(other, Sloped):
            return Sloped(self.real + other.real, self.imag + other.imag)
        return Sloped(self.real + other, self.imag)

    def __mul__(self, other: Number) -> "Sloped":
        if isinstance(other, Sloped):
            return Sloped(self.real * other.real, self.real * other.imag + self.imag * other.real)
        return Sloped(self.real * other, self.imag * other)

    __radd__, __rmul__ = __add__, __mul__


def sloped(values: Table, slopes: Table) -> Table:
    if values.dtype != object:
        return values + 1j * slopes
    return table(list(map(Sloped, rows_of(values), rows_of(slopes))), None)


def table(rows: Sequence[Number], like: Number) -> Table:
    """Returns the rows as a table. `like` is any of the call's times: an array of points, or a single object."""
    if isinstance(like, np.ndarray):
        result = np.empty((len(rows), like.size), np.result_type(float, *{np.result_type(row) for row in rows}))
        for position, row in enumerate(rows):
            result[position] = row
        return result
    return np.fromiter(rows, dtype=object, count=len(rows)).reshape(-1, 1)


def rows_of(whole: Table) -> list[Number]:
    return list(whole[:, 0] if whole.dtype == object else whole)


def add_to(sums: Table, positions: Indices, rows: Table) -> None:
    if len(positions) <= 8 * rows.shape[1]:
        for position, row in zip(positions.tolist(), rows, strict=True):
            sums[position] += row
    else:
        for column in range(rows.shape[1]):
            np.add.at(sums[:, column], positions, rows[:, column])


def totals(rows: Table, positions: Indices, count: int) -> Table:
    """Returns a table whose row i is the sum of the rows whose position is i."""
    sums = np.zeros((count, rows.shape[1]), rows.dtype)
    add_to(sums, positions, rows)
    return sums
