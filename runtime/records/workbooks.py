"""Tables in Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from resilspec.runtime.errors import InputError, suggestion
from resilspec.runtime.records.cells import Block, Table, folded, packed
from resilspec.runtime.records.layout import FOOT_ROWS, HEAD_ROWS, heading_row, layout_of
from resilspec.runtime.records.request import Request

UNPACKED_BYTES = 1_000_000_000
SHEET_CELLS = 50_000_000


@contextmanager
def refused_if_damaged(request: Request, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a library's Rust code is no Exception.
        raise request.refusal(f"cannot be read as {kind}: {str(error).partition(chr(10))[0][:200]}") from None


def workbook_table(content: bytes, request: Request) -> Table:
    import fastexcel

    with refused_if_damaged(request, "a workbook"):
        _check_size(content, request)
        book = fastexcel.read_excel(content)
        name, frame = _sheet(book, request)
    lines = np.flatnonzero(_filled(frame)) + 1
    frame = frame[lines - 1]
    head = _rows(frame.head(HEAD_ROWS))
    layout = layout_of(head, lines.tolist(), request)
    foot = max(layout.start, frame.height - FOOT_ROWS)
    end = foot + layout.end(_rows(frame[foot:]), lines[foot:].tolist())
    if end <= layout.start:
        raise request.refusal(f"has no rows of data in the sheet '{name}'")
    lines = lines[layout.start : end]
    with refused_if_damaged(request, "a workbook"):
        exact = _frame(book, name, "float")[lines - 1]
    texts = frame[layout.start : end]
    columns = [packed(map(_in_full, texts[:, p], exact[:, p])) for p in layout.positions]
    if frame.width == 1 and not request.time:  # An empty cell in a lone column is a missing step.
        spread = np.zeros(lines[-1] - lines[0] + 1, columns[0].dtype)
        spread[lines - lines[0]] = columns[0]
        lines, columns = np.arange(lines[0], lines[-1] + 1), [spread] * len(columns)
    sample = head[layout.start :]
    blocks = [Block(lines, columns)]
    return Table(layout.requested_headings, layout.positions, blocks, ",", sample, layout.unused_dates(sample))


def _check_size(content: bytes, request: Request) -> None:
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > UNPACKED_BYTES:
            raise request.refusal(f"unpacks to more than the limit of {UNPACKED_BYTES:,} bytes: save it as CSV")
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', part.read(4096))
            columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1]))) if corner else 0
            if corner and columns * int(corner[2]) > SHEET_CELLS:
                raise request.refusal(f"has a sheet that spans more than the limit of {SHEET_CELLS:,} cells")


def _sheet(book: Any, request: Request) -> tuple[str, Any]:
    """The sheet requested, or else the only one that can be meant."""
    names: list[str] = book.sheet_names
    listed = ", ".join(f"'{name}'" for name in names)
    if (sheet := request.sheet) is not None:
        numbered = [name for number, name in enumerate(names, 1) if str(number) == sheet]
        found = [name for name in names if folded(name) == folded(sheet)] or numbered
        if not found:
            raise request.refusal(f"has no sheet '{sheet}'{suggestion(sheet, names)} (its sheets are {listed})")
        names = found[:1]
    frames = {name: _frame(book, name, "string") for name in names}
    used = [name for name, frame in frames.items() if frame.height]
    headed = [name for name in used if heading_row(_rows(frames[name].head(HEAD_ROWS)), request) is not None]
    if len(candidates := headed or used) > 1:
        listed = ", ".join(f"'{name}'" for name in candidates)
        having = "several sheets with" if headed else "several sheets, and none that is marked by"
        raise request.refusal(f"has {having} the column '{request.column}': give 'sheet', one of {listed}")
    if not candidates:
        raise request.refusal("is empty")
    return candidates[0], frames[candidates[0]]


def _frame(book: Any, name: str, kind: str) -> Any:
    """A sheet from its cell A1, so that rows and columns keep their numbers."""
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)
    frame = sheet.to_polars()
    for position in range(sheet.selected_columns[0].absolute_index if frame.width else 0):
        frame.insert_column(0, frame[:, 0].clear(frame.height).alias(f"empty {position}"))
    return frame


def _filled(frame: Any) -> Any:
    return np.logical_or.reduce([(c.str.strip_chars().fill_null("") != "").to_numpy() for c in frame.iter_columns()])


def _rows(frame: Any) -> list[list[str]]:
    return [[text or "" for text in row] for row in frame.iter_rows()]


def _in_full(text: str | None, number: float | None) -> str:
    """The library writes numbers to nine decimals. Other text, such as 007, stays as it is."""
    if text and number is not None and text == f"{number:.9f}".rstrip("0").rstrip(".") and float(text) != number:
        return repr(number)
    return text or ""
