"""The rows that a series keeps."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np

from resilspec.runtime.errors import InputError, suggestion
from resilspec.runtime.records.cells import Block, Column, Table, folded, listed, packed
from resilspec.runtime.records.request import Request

ROWS = 50_000_000
FIGURE_BYTES = 64


def selected(table: Table, request: Request) -> list[Column]:
    """Returns the columns of values and then those of time, in the rows that `where` keeps."""
    count = len(request.value_columns) + len(request.time)
    kept: list[Block] = []
    seen: list[dict[str, None]] = [{} for _ in request.where]
    total = 0
    for block in table.blocks:
        keep = ~_repeats_headings(block, table)
        for cells, (_, wanted), texts in zip(block.columns[count:], request.where, seen, strict=True):
            keep &= _among(cells, wanted, texts)
        rows = slice(None) if keep.all() else keep
        lines = block.lines[rows]
        parts = zip(table.headings, table.positions, block.columns[:count], strict=False)
        kept.append(Block(lines, [_narrowed(Column(request, h, p, lines, cells[rows])) for h, p, cells in parts]))
        if (total := total + lines.size * len(request.value_columns)) > ROWS:
            raise too_many_rows(request)
    if not total:
        raise _nothing_kept(request, seen)
    lines = _whole([block.lines for block in kept])
    wholes = [_whole([block.columns[i] for block in kept]) for i in range(count)]
    return [Column(request, h, p, lines, c) for h, p, c in zip(table.headings, table.positions, wholes, strict=False)]


def too_many_rows(request: Request) -> InputError:
    return request.refusal(f"has more rows than the limit of {ROWS:,}")


def _whole(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _repeats_headings(block: Block, table: Table) -> np.ndarray:
    """Returns which rows repeat the headings, as they do where several files were joined."""
    same = np.full(block.lines.size, any(map(str.isalpha, "".join(table.headings))))
    for cells, heading in zip(block.columns, table.headings, strict=True):
        same &= cells.dtype.kind == "S" and same.any() and cells == packed([heading])[0]
    return same


def _narrowed(column: Column) -> np.ndarray:
    if column.cells.dtype.kind != "S" or column.cells.itemsize <= FIGURE_BYTES:
        return column.cells
    lengths = np.strings.str_len(column.cells)
    if (too_long := lengths > FIGURE_BYTES).any():
        raise column.error(int(np.argmax(too_long)), f"is not a number or a date of at most {FIGURE_BYTES} characters")
    return column.cells.astype(f"S{lengths.max(initial=1)}")


def _key(text: str) -> str | Decimal:
    """Returns what `where` compares. Numbers go by value, since spreadsheets drop leading zeros and add .0."""
    if text.replace(".", "", 1).removeprefix("-").isdecimal():
        with suppress(ArithmeticError):
            return Decimal(text)
    return folded(text).removesuffix(" 00:00:00")


def _among(cells: np.ndarray, wanted: Sequence[str], seen: dict[str, None]) -> np.ndarray:
    keys = {_key(text.decode(errors="replace")) for text in packed(wanted)}
    distinct = np.unique(cells)
    texts = [
        value.decode(errors="replace") if isinstance(value, bytes) else str(value).removesuffix(".0")
        for value in distinct.tolist()
    ]
    if len(seen) < 1000:
        seen.update(dict.fromkeys(texts[:1000]))
    return np.isin(cells, distinct[np.array([_key(text) in keys for text in texts], dtype=bool)])


def _nothing_kept(request: Request, seen: Sequence[dict[str, None]]) -> InputError:
    if not any(seen):
        return request.refusal("has no rows of data")
    for (column, wanted), texts in zip(request.where, seen, strict=True):
        if not {_key(text) for text in wanted} & {_key(text) for text in texts}:
            hint = f"{suggestion(wanted[0], texts)} (that column holds {listed(texts, 8)})"
            return request.refusal(f"has no row where '{column}' is '{wanted[0]}'{hint}")
    return request.refusal("has no row that meets all the conditions under 'where' at once")
