"""Columns of a table as arrays of bytes, and their grouping by shape.

A shape is a cell with each digit made 0. A column of any length has few, so a shape is examined once, in
Python, and all its cells are then converted together.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.records.request import Request

if TYPE_CHECKING:
    import polars as pl

CELL_BYTES = 256
"""A cell is cut to this length, so that one long cell cannot widen a whole column."""
_CHUNK = 1 << 15
_ZEROED = bytes.maketrans(b"123456789", b"000000000")
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\ufeff]")
_LOOKALIKES = str.maketrans("−–—’", "---'")


@dataclass(frozen=True)
class Block:
    """Some rows of the columns requested: bytes as a rule, floats or datetime64 from a file that has types."""

    lines: np.ndarray
    columns: Sequence[np.ndarray]


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    """The headings of the columns requested, with empty text where there is none."""
    positions: Sequence[int]
    blocks: Iterable[Block]
    separator: str = ","
    sample: Sequence[Sequence[str]] = ()
    """The first rows, whole."""
    unused_dates: str = ""
    """A column of dates, if no `time` was requested."""
    preamble: str = ""
    """The text above the data."""
    first_line: int = 0
    """The line of the first row of data, or 0 in a file that leaves no doubt of it."""
    has_long_foot: bool = False
    """Whether the file ends in more notes than the limit, so that they are left among the data."""
    heading_line: int = 0
    frame: pl.DataFrame | None = None
    """The columns requested, from a file that has types."""


@dataclass(frozen=True)
class Column:
    request: Request
    heading: str
    position: int
    lines: np.ndarray
    cells: np.ndarray

    @property
    def label(self) -> str:
        return f"column '{self.heading}'" if self.heading else f"column {self.position + 1}"

    def text(self, row: int) -> str:
        cell = self.cells[row]
        return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)

    def error(self, row: int, cause: str) -> InputError:
        place = self.request.at(self.lines[row], self.position)
        return InputError(place, f"'{self.text(row)}' in {self.label}, row {self.lines[row]}, {cause}")


def tidy(text: str) -> str:
    """Text without outer spaces or invisible marks, and with full-width and typeset signs made plain."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).translate(_LOOKALIKES).strip()


def folded(text: str) -> str:
    return " ".join(tidy(text).casefold().split())


def packed(texts: Iterable[str]) -> np.ndarray:
    return np.array([tidy(text).encode(errors="replace")[:CELL_BYTES] for text in texts], dtype="S")


def stored(texts: Iterable[str], request: Request) -> np.ndarray:
    """Returns the cells, packed; but as they were written if the whole table is wanted."""
    return np.array([text.strip() for text in texts], dtype=object) if request.any_of else packed(texts)


def matrix(cells: np.ndarray) -> np.ndarray:
    """Returns a row of bytes for each cell, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(cells.size, cells.itemsize)


def by_shape(cells: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yields each shape, with one character to a byte, the rows that have it, and their `matrix`, in order."""
    width = -(-cells.itemsize // 8) * 8
    for start in range(0, cells.size, _CHUNK):
        chunk = cells[start : start + _CHUNK].astype(f"S{width}")
        words = np.frombuffer(chunk.tobytes().translate(_ZEROED), np.uint64).reshape(chunk.size, -1).T
        rows = np.arange(chunk.size)
        while rows.size:
            same = words[0] == words[0, 0]
            for word in words[1:]:
                same &= word == word[0]
            found = rows[same]
            shape = chunk[rows[0]].translate(_ZEROED).decode("latin-1")
            yield shape, found + start, matrix(chunk if found.size == chunk.size else chunk[found])
            rest = np.flatnonzero(~same)
            rows, words = rows[rest], words.take(rest, axis=1)


def whole_numbers(digits: np.ndarray, places: Iterable[int]) -> np.ndarray:
    """Returns the numbers spelled by the digits at these places of a `matrix`."""
    total, zeros = np.zeros(len(digits), np.int64), 0
    for place in places:
        total *= 10
        total += digits[:, place]
        zeros = zeros * 10 + ord("0")
    total -= zeros
    return total


def listed(texts: Collection[str], most: int = 12) -> str:
    """Returns the first few texts in quotes, for a message."""
    return ", ".join([*(f"'{text}'" for text in islice(texts, most)), *["..."] * (len(texts) > most)])
