"""A table with a row for each asset or case, in which some columns are headed by parameters."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from resilspec.runtime.errors import InputError, Place, Source
from resilspec.runtime.kernels import Floats
from resilspec.runtime.records.cells import Column, Table, packed
from resilspec.runtime.records.codes import unlisted_codes
from resilspec.runtime.records.files import opened, table_of
from resilspec.runtime.records.numbers import Tally, numbers
from resilspec.runtime.records.request import Request
from resilspec.runtime.session import warn


@dataclass(frozen=True)
class Inventory:
    request: Request
    table: Table
    headings: Sequence[str]
    lines: np.ndarray
    columns: Sequence[np.ndarray]
    """In the file's order. Texts are as they were written."""

    def numbers(self, position: int) -> Floats:
        """Returns a column as numbers. A cell that holds none is an error."""
        cells, tally = self.columns[position], Tally()
        cells = packed(cells) if cells.dtype.kind == "O" else cells
        column = Column(self.request, self.headings[position], position, self.lines, cells)
        values = numbers(column, self.table, tally)
        for row in np.flatnonzero(np.isnan(values))[:1]:
            if cells.dtype.kind == "S" and cells[row]:
                raise column.error(row, "is not a number")
            cause = f"{column.label} is blank in row {self.lines[row]}: give every row a number"
            raise InputError(self.request.at(self.lines[row], position), cause)
        for report in tally.reports(values.size, column.heading):
            warn(self.request.place, report)
        for row, cause in unlisted_codes(values, column.heading, can_list=False):
            warn(self.request.at(self.lines[row], position), cause)
        return values


def read_inventory(path: Path, parameters: Collection[str], most: int, named_at: Place | None = None) -> Inventory:
    """Returns the table whose headings name at least one of the parameters."""
    place = named_at or Source(path).at(1)
    request = Request(path.name, place, path.name, (), any_of=tuple(parameters), file_at=path, offered=())
    with opened(request):
        table, blocks, count = table_of(request), [], 0
        for block in table.blocks:
            blocks.append(block)
            if (count := count + block.lines.size) > most:
                raise request.refusal(f"has more rows than the limit of {most:,}")
    if not count:
        raise request.refusal("has no rows of data")
    order = np.argsort(table.positions)
    lines = np.concatenate([block.lines for block in blocks])
    columns = [np.concatenate([block.columns[index] for block in blocks]) for index in order]
    return Inventory(request, replace(table, blocks=()), [table.headings[index] for index in order], lines, columns)
