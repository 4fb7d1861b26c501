"""A record from a file."""

from __future__ import annotations

import gzip
import os
import stat
import time as clock
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from resilspec.runtime.errors import InputError, Place, Problem, suggestion
from resilspec.runtime.kernels import Floats, kernel
from resilspec.runtime.records.calendar import shown
from resilspec.runtime.records.cells import Column, Table
from resilspec.runtime.records.codes import unlisted_codes
from resilspec.runtime.records.detection import PAST_THE_LIMIT_ABOVE
from resilspec.runtime.records.headings import names_in
from resilspec.runtime.records.layout import ROWS_BELOW
from resilspec.runtime.records.numbers import Tally, numbers
from resilspec.runtime.records.record import Cells, Record
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.selection import selected
from resilspec.runtime.records.text import text_table
from resilspec.runtime.records.times import monthly_times, times_of
from resilspec.runtime.session import session, warn

FILE_BYTES = 2_000_000_000
_PART_BYTES = 1 << 26
_DOUBTFUL_ROWS = 20
"""A fault this near the start of a table with no named column may lie in a preamble."""
_SETTLED_SECONDS = 2
"""A file changed more lately than this could change again with no change in its time stamp."""


@kernel
def read(name: str, place: Place, **keys: Any) -> Record:
    """Returns the record that the keys of a `Request` ask for. A file that has not changed is not read again."""
    request = Request(name, place, **keys)
    with opened(request) as status:
        state = (request.path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        is_settled = abs(clock.time() - status.st_ctime) > _SETTLED_SECONDS
        record, warnings = (_remembered if is_settled else _remembered.__wrapped__)(request, state)
    for warning in warnings:
        warn(warning.place, warning.cause)
    return record


def whole_rows(request: Request, most: int) -> tuple[Floats, list[Place]]:
    """Returns the numbers in the columns, without empty rows, and the place of each row. A lone blank is refused."""
    with opened(request):
        table, tally = table_of(request), Tally()
        columns = selected(table, request)
        values = np.column_stack([numbers(column, table, tally) for column in columns])
    kept = np.flatnonzero(~np.isnan(values).all(axis=1))
    if kept.size > most:
        raise request.refusal(f"has {kept.size:,} rows, past the limit of {most:,}")
    for row, which in np.argwhere(np.isnan(values[kept])):
        raise columns[which].error(kept[row], "is not a number, but the rest of the row has one")
    for column in values[kept].T:
        for index, cause in unlisted_codes(column, request.name, can_list=False):
            warn(request.at(columns[0].lines[kept[index]]), cause)
    return values[kept], [request.at(line, columns[0].position) for line in columns[0].lines[kept]]


@contextmanager
def opened(request: Request) -> Iterator[os.stat_result]:
    """Yields a block in which the file is read. What keeps it from being read becomes an error in the spec."""
    try:
        status = request.path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise request.refusal("is not a file")
        if status.st_size > FILE_BYTES:
            raise request.refusal(f"is larger than the limit of {FILE_BYTES:,} bytes")
        yield status
    except FileNotFoundError:
        beside = [path.name for path in request.path.parent.glob("*")]
        where = "" if request.file_at else ", relative to the spec"
        raise request.refusal(f"is not found{where}{suggestion(request.path.name, beside)}") from None
    except OSError as error:
        raise request.refusal(f"cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise request.refusal("is too large for the memory that is free") from None


@lru_cache(maxsize=16)
def _remembered(request: Request, state: Hashable) -> tuple[Record, tuple[Problem, ...]]:
    with session() as reading:
        table = table_of(request)
        try:
            return _record(table, request), tuple(reading.warnings)
        except InputError as error:
            raise _with_advice(error, table, request) from None


def _with_advice(error: InputError, table: Table, request: Request) -> InputError:
    """Returns the error, with a word on the table's edges if a fault in a row may come from beyond them."""
    place, cause = error.problems[0].place, error.problems[0].cause
    if place is None or place == request.place:
        return error
    if table.has_long_foot:
        cause += f"; the file ends in more rows with no data than the limit of {ROWS_BELOW} below a table"
    elif (
        table.first_line
        and place.line < table.first_line + _DOUBTFUL_ROWS
        and not (request.first_row or names_in(request))
    ):
        cause += f"; {PAST_THE_LIMIT_ABOVE}"
    return InputError(place, cause)


def table_of(request: Request) -> Table:
    """Returns the file's table. Its kind is told from its content, since names mislead."""
    with request.path.open("rb") as file:
        start = file.read(8)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        from resilspec.runtime.records.workbooks import workbook_table

        return workbook_table(request.path.read_bytes(), request)
    if request.sheet is not None:
        raise request.refusal("is not a workbook, so 'sheet' has no meaning for it")
    if start.startswith(b"PAR1\x15"):
        from resilspec.runtime.records.parquet import parquet_table

        if request.first_row is not None:
            raise request.refusal("is Parquet, so 'first_row' has no meaning for it")
        return parquet_table(request)
    if start.startswith(
        (b"%PDF", b"\x89HDF", b"CDF\1", b"CDF\2", b"\x89PNG", b"<!DOCTYP", b"<!doctyp", b"<html", b"<?xml")
    ):
        raise request.refusal("is not a table in text, a workbook or Parquet: save it as CSV")
    return text_table(_unzipped(request) if start.startswith(b"\x1f\x8b") else request.path.read_bytes(), request)


def _unzipped(request: Request) -> bytes:
    try:
        with gzip.open(request.path) as file:
            if len(content := file.read(_PART_BYTES)) < _PART_BYTES:
                return content
            # Measured before it is kept, so that a refusal takes little memory.
            while file.read(_PART_BYTES // 64):
                if file.tell() > FILE_BYTES:
                    raise request.refusal(f"unpacks to more than the limit of {FILE_BYTES:,} bytes")
            size = file.tell()
            file.rewind()
            return file.read(size)
    except (EOFError, zlib.error) as error:
        raise request.refusal(f"cannot be unpacked: {error}") from None


def _record(table: Table, request: Request) -> Record:
    found = selected(table, request)
    columns, stamps = found[: len(request.value_columns)], found[len(request.value_columns) :]
    if len(found) == 1 and columns[0].cells.dtype.kind == "S" and columns[0].cells.size > 4 and table.sample:
        columns = [_single_spaced(columns[0], table)]
    values = _values(columns, table)
    positions = tuple(column.position for column in columns)
    if not stamps:
        cells = Cells(request, columns[0].lines, positions)
        return Record(request.name, request.place, values.ravel(), unused_dates=table.unused_dates, cells=cells)
    times = times_of(stamps, table)
    order = _order(times.values, stamps[0])
    values = np.ascontiguousarray(values[order]).ravel()
    cells = Cells(request, columns[0].lines[order], positions)
    if len(columns) > 1:
        months = monthly_times(columns, stamps[0], times)[order].ravel()
        return Record(request.name, request.place, values, months, cells=cells)
    in_order = np.ascontiguousarray(times.values[order])
    return Record(
        request.name, request.place, values, in_order, times.in_years, ends_steps=times.ends_steps, cells=cells
    )


def _values(columns: Sequence[Column], table: Table) -> Floats:
    """Returns the columns' numbers side by side, after warnings of their gaps, flags and likely codes."""
    request, tally = columns[0].request, Tally()
    parts = [numbers(column, table, tally) for column in columns]
    values = np.column_stack(parts) if len(parts) > 1 else parts[0][:, None]
    if np.isnan(values).all():
        raise request.refusal(f"has no value at all in {columns[0].label}")
    for report in tally.reports(values.size, request.name):
        warn(request.place, report)
    for index, cause in unlisted_codes(values.ravel(), request.name, table.preamble):
        row, which = divmod(index, len(columns))
        warn(request.at(columns[which].lines[row], columns[which].position), cause)
    return values


def _single_spaced(column: Column, table: Table) -> Column:
    """Returns a lone column without its blank lines, if one follows every value. Otherwise they are missing steps."""
    if len(table.sample[0]) == 1 and (column.cells[1::2] == b"").all():
        return replace(column, lines=column.lines[::2], cells=column.cells[::2])
    return column


def _order(times: np.ndarray, column: Column) -> slice | np.ndarray:
    """Returns the index that sorts the rows by time. Raises if a time repeats."""
    rises = times[1:] > times[:-1]
    if rises.all():
        return slice(None)
    if (times[1:] < times[:-1]).all():
        return slice(None, None, -1)
    order = np.argsort(times, kind="stable")
    request, repeats = column.request, np.flatnonzero(times[order[1:]] == times[order[:-1]])
    if repeats.size:
        repeat = repeats[np.argmin(order[repeats + 1])]
        earlier, row = order[repeat], order[repeat + 1]
        written = column.text(row) if len(request.time) == 1 else shown(times[row])
        raise InputError(
            request.at(column.lines[row], column.position),
            f"the time '{written}' on row {column.lines[row]} repeats that of row {column.lines[earlier]}: remove one, "
            "choose among the rows with 'where', or add the column of the hour or the time zone to 'time'",
        )
    row = int(np.argmin(rises)) + 1
    cause = f"the rows of '{request.name}' are out of order, first at {shown(times[row])}, and are sorted by time"
    warn(request.at(column.lines[row], column.position), cause)
    return order
