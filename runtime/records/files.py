"""A record from a file."""

from __future__ import annotations

import gzip
import io
import stat
import time as clock
import zlib
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from resilspec.runtime.errors import InputError, Place, Problem, suggestion
from resilspec.runtime.kernels import kernel
from resilspec.runtime.records.cells import Column, Table
from resilspec.runtime.records.grid import shown
from resilspec.runtime.records.numbers import gaps_report, numbers, undeclared_code, without_codes
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.selection import ROWS, selected
from resilspec.runtime.records.text import text_table
from resilspec.runtime.records.times import times_of
from resilspec.runtime.session import session, warn

FILE_BYTES = 2_000_000_000
_SETTLED_SECONDS = 2
"""A file changed more lately than this could change again with no change in its time stamp."""


@kernel
def read(name: str, place: Place, **keys: Any) -> Record:
    """`keys` are those of a `Request`. A file that has not changed is not read again."""
    request = Request(name, place, **keys)
    try:
        status = request.path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise request.refusal("is not a file")
        if status.st_size > FILE_BYTES:
            raise request.refusal(f"is larger than the limit of {FILE_BYTES:,} bytes")
        state = (request.path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        is_settled = abs(clock.time() - status.st_ctime) > _SETTLED_SECONDS
        record, warnings = (_remembered if is_settled else _remembered.__wrapped__)(request, state)
    except FileNotFoundError:
        beside = [path.name for path in request.path.parent.glob("*")]
        raise request.refusal(f"is not found, relative to the spec{suggestion(request.path.name, beside)}") from None
    except OSError as error:
        raise request.refusal(f"cannot be read: {error.strerror or error}") from None
    for warning in warnings:
        warn(warning.place, warning.cause)
    return record


@lru_cache(maxsize=16)
def _remembered(request: Request, state: Hashable) -> tuple[Record, tuple[Problem, ...]]:
    with session() as reading:
        return _record(request), tuple(reading.warnings)


def _table(request: Request) -> Table:
    """The kind of file is told from its content, since names mislead."""
    with request.path.open("rb") as file:
        start = file.read(8)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        from resilspec.runtime.records.workbooks import workbook_table

        return workbook_table(request.path.read_bytes(), request)
    if request.sheet is not None:
        raise request.refusal("is not a workbook, so 'sheet' has no meaning for it")
    if start.startswith(b"PAR1\x15"):
        from resilspec.runtime.records.parquet import parquet_table

        return parquet_table(request, ROWS)
    if start.startswith(
        (b"%PDF", b"\x89HDF", b"CDF\1", b"CDF\2", b"\x89PNG", b"<!DOCTYP", b"<!doctyp", b"<html", b"<?xml")
    ):
        raise request.refusal("is not a table in text, a workbook or Parquet: save it as CSV")
    return text_table(_unzipped(request) if start.startswith(b"\x1f\x8b") else request.path.read_bytes(), request)


def _unzipped(request: Request) -> bytes:
    content = io.BytesIO()
    try:
        with gzip.open(request.path) as file:
            while part := file.read(1 << 22):
                if content.tell() + content.write(part) > FILE_BYTES:
                    raise request.refusal(f"unpacks to more than the limit of {FILE_BYTES:,} bytes")
    except (EOFError, zlib.error) as error:
        raise request.refusal(f"cannot be unpacked: {error}") from None
    return content.getvalue()


def _record(request: Request) -> Record:
    table = _table(request)
    column, *stamps = selected(table, request)
    if column.cells.dtype.kind == "S" and column.cells.size > 4 and not stamps and len(table.sample[:1]) == 1:
        column = _single_spaced(column, table)
    gaps: Counter[str] = Counter()
    values = without_codes(numbers(column, table, gaps), request.missing, gaps)
    if np.isnan(values).all():
        raise request.refusal(f"has no value at all in {column.label}")
    if report := gaps_report(gaps, values.size, request.name):
        warn(request.place, report)
    if code := undeclared_code(values, request.name):
        warn(request.at(column.lines[code[0]], column.position), code[1])
    if not stamps:
        return Record(request.name, request.place, values, unused_dates=table.unused_dates)
    times, in_years = times_of(stamps, table)
    order = _order(times, stamps[0])
    values, times = np.ascontiguousarray(values[order]), np.ascontiguousarray(times[order])
    return Record(request.name, request.place, values, times, in_years)


def _single_spaced(column: Column, table: Table) -> Column:
    """In a lone column a blank line is a missing step, unless one follows every value."""
    if len(table.sample[0]) == 1 and (column.cells[1::2] == b"").all():
        return replace(column, lines=column.lines[::2], cells=column.cells[::2])
    return column


def _order(times: np.ndarray, column: Column) -> slice | np.ndarray:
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
