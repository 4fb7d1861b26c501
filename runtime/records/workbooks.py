"""Tables in Excel and OpenDocument workbooks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal

import numpy as np

from resilspec.runtime.errors import InputError, suggestion
from resilspec.runtime.records.cells import Block, Table, folded, listed, stored
from resilspec.runtime.records.detection import HEAD_ROWS, layout_of
from resilspec.runtime.records.headings import heading_row
from resilspec.runtime.records.layout import FOOT_ROWS
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.sheet_sizes import check_size

if TYPE_CHECKING:
    import polars as pl
    from fastexcel import ExcelReader


@contextmanager
def refused_if_damaged(request: Request, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a library's Rust code is no Exception.
        raise request.refusal(f"cannot be read as {kind}: {str(error).partition(chr(10))[0][:200]}") from None


def workbook_table(content: bytes, request: Request) -> Table:
    import fastexcel

    with refused_if_damaged(request, "a workbook"):
        check_size(content, request)
        book = fastexcel.read_excel(content)
        name, frame = _sheet(book, request)
    lines = np.flatnonzero(_filled(frame)) + 1
    above = _rows(frame.head(HEAD_ROWS))
    lines = lines[lines >= (request.first_row or 1)]
    frame = frame[lines - 1]
    head = _rows(frame.head(HEAD_ROWS))
    layout = layout_of(head, lines.tolist(), request)
    foot = max(layout.start, frame.height - FOOT_ROWS)
    last_rows = _rows(frame[foot:])
    end = foot + layout.end(last_rows, lines[foot:].tolist())
    if end <= layout.start:
        raise request.refusal(f"has no rows of data in the sheet '{name}'")
    lines = lines[layout.start : end]
    with refused_if_damaged(request, "a workbook"):
        exact = _frame(book, name, "float")[lines - 1]
    texts = frame[layout.start : end]
    columns = [stored(map(_in_full, texts[:, p], exact[:, p]), request) for p in layout.positions]
    if frame.width == 1 and not (request.time or request.any_of):  # An empty cell in a lone column is a missing step.
        spread = np.zeros(lines[-1] - lines[0] + 1, columns[0].dtype)
        spread[lines - lines[0]] = columns[0]
        lines, columns = np.arange(lines[0], lines[-1] + 1), [spread] * len(columns)
    sample = head[layout.start :]
    return Table(
        layout.requested_headings,
        layout.positions,
        [Block(lines, columns)],
        sample=sample,
        unused_dates=layout.unused_dates(sample),
        preamble="\n".join(map(" ".join, above[: lines[0] - 1])),
        first_line=int(lines[0]),
        has_long_foot=layout.is_long_foot(last_rows),
        heading_line=layout.heading_line,
    )


def _sheet(book: ExcelReader, request: Request) -> tuple[str, pl.DataFrame]:
    """Returns the sheet requested, or else the only one that can be meant."""
    names: list[str] = book.sheet_names
    if (sheet := request.sheet) is not None:
        numbered = [name for number, name in enumerate(names, 1) if str(number) == sheet]
        found = [name for name in names if folded(name) == folded(sheet)] or numbered
        if not found:
            raise request.refusal(
                f"has no sheet '{sheet}'{suggestion(sheet, names)} (its sheets are {listed(names, 50)})"
            )
        names = found[:1]
    frames = {name: _frame(book, name, "string") for name in names}
    used = [name for name, frame in frames.items() if frame.height]
    skipped = (request.first_row or 1) - 1
    headed = [name for name in used if heading_row(_rows(frames[name].slice(skipped, HEAD_ROWS)), request) is not None]
    if len(candidates := headed or used) > 1:
        which = listed(candidates, 50)
        if request.any_of:
            raise request.refusal(f"must have one sheet that is headed by parameters, but it could be any of {which}")
        having = "several sheets with" if headed else "several sheets, and none that is marked by"
        raise request.refusal(f"has {having} the column '{request.value_columns[0]}': give 'sheet', one of {which}")
    if not candidates:
        raise request.refusal("is empty")
    return candidates[0], frames[candidates[0]]


def _frame(book: ExcelReader, name: str, kind: Literal["string", "float"]) -> pl.DataFrame:
    """Returns a sheet from its cell A1, so that rows and columns keep their numbers."""
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)
    frame = sheet.to_polars()
    for position in range(sheet.selected_columns[0].absolute_index if frame.width else 0):
        frame.insert_column(0, frame[:, 0].clear(frame.height).alias(f"empty {position}"))
    return frame


def _filled(frame: pl.DataFrame) -> np.ndarray:
    """Returns which rows are not blank."""
    is_filled = np.zeros(frame.height, bool)
    for column in frame.iter_columns():
        is_filled |= (column.str.strip_chars().fill_null("") != "").to_numpy()
    return is_filled


def _rows(frame: pl.DataFrame) -> list[list[str]]:
    return [[text or "" for text in row] for row in frame.iter_rows()]


def _in_full(text: str | None, number: float | None) -> str:
    """A cell's text with all its digits, of which the library writes nine decimals. Text such as 007 is kept."""
    if text and number is not None and text == f"{number:.9f}".rstrip("0").rstrip(".") and float(text) != number:
        return repr(number)
    return text or ""
