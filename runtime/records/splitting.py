"""Lines of text into cells: with NumPy where the lines are all alike, and one by one where they are not."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from resilspec.runtime.records.cells import CELL_BYTES, matrix, packed

SPACES = " "
"""As a separator: any run of spaces and tabs."""
NONE = "\0"
"""The separator of a file with one column. Decoding leaves none in the text."""
WORD = re.compile(r'"[^"]*"(?!\S)|[^ \t]+')
COMMENT_MARK = r"#(?!N/A|NA\b|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|##+[^\S\n]*(?:$|[,;\t]))"
"""A # that does not start a spreadsheet's error."""
COMMENT = re.compile(rf"\s*{COMMENT_MARK}")
_NEWLINE, _QUOTE = ord("\n"), ord('"')


class OpenQuote(Exception):
    """Its argument is the line, from 0, of a quote that never closes."""


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [word.strip('"') for word in WORD.findall(line)]
    if '"' not in line:
        return line.split(separator) if line.strip() else []
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True))


def split_rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is no comment, with the index of its first line. A quoted cell may run over several."""
    index = 0
    while index < len(lines):
        line, count = lines[index], 1
        if "#" in line and COMMENT.match(line):
            index += 1
            continue
        if separator == SPACES or '"' not in line:
            row = split_line(line, separator)
        else:
            rest = (lines[i] + "\n" if i < len(lines) else "" for i in range(index, len(lines) + 1))
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
            try:
                row, count = next(reader), reader.line_num
            except csv.Error:
                raise OpenQuote(index) from None
            if index + count > len(lines):
                raise OpenQuote(index)
        yield index, row
        index += count


def split_alike(text: bytes, separator: str, width: int, positions: Sequence[int]) -> list[np.ndarray] | None:
    """Returns the columns at these positions, or None unless every line has `width` cells and simple quotes."""
    if b"#" in text and re.search(rb"(?m)^\s*#", text):
        return None
    padded = np.frombuffer(text + bytes(CELL_BYTES), np.uint8)
    characters = padded[: len(text)]
    quotes = np.flatnonzero(characters == _QUOTE) if b'"' in text else np.empty(0, np.int64)
    bounds = _words(characters, width) if separator == SPACES else _fields(characters, quotes, separator, width)
    if bounds is None:
        return None
    starts, ends = bounds
    if quotes.size:
        quoted = (padded[starts] == _QUOTE) & (padded[ends - 1] == _QUOTE) & (ends - starts > 1)
        if 2 * np.count_nonzero(quoted) != quotes.size:
            return None
        starts, ends = starts + quoted, ends - quoted
    return [_gathered(padded, starts[position::width], ends[position::width]) for position in positions]


def _fields(
    characters: np.ndarray, quotes: np.ndarray, separator: str, width: int
) -> tuple[np.ndarray, np.ndarray] | None:
    is_newline = characters == _NEWLINE
    ends = np.flatnonzero(is_newline | (characters == ord(separator)))
    if quotes.size:
        ends = ends[np.searchsorted(quotes, ends) & 1 == 0]
    if ends.size != width * np.count_nonzero(is_newline) or not is_newline[ends[width - 1 :: width]].all():
        return None
    return np.concatenate([[0], ends[:-1] + 1]), ends


def _words(characters: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray] | None:
    is_newline = characters == _NEWLINE
    is_word = ~(is_newline | (characters == ord(" ")) | (characters == ord("\t")))
    edges = np.flatnonzero(np.diff(is_word, prepend=False))
    starts, ends, newlines = edges[0::2], edges[1::2], np.flatnonzero(is_newline)
    if starts.size != width * newlines.size:
        return None
    in_lines = (ends[width - 1 :: width] <= newlines).all() and (starts[width::width] > newlines[:-1]).all()
    return (starts, ends) if in_lines else None


def _gathered(padded: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    lengths = np.minimum(ends - starts, CELL_BYTES)
    longest = max(int(lengths.max()), 1)
    table = sliding_window_view(padded, longest)[starts]
    if lengths.min() < longest:
        table *= np.tri(longest + 1, longest, -1, np.uint8).take(lengths, axis=0)
    cells: np.ndarray = table.view(f"S{longest}").ravel()
    if (((padded[starts] <= ord(" ")) | (padded[ends - 1] <= ord(" "))) & (lengths > 0)).any():
        cells = np.strings.strip(cells)
    if table.max() > 126:
        rows = np.flatnonzero((matrix(cells) > 126).any(axis=1))
        distinct, which = np.unique(cells[rows], return_inverse=True)
        tidied = packed(text.decode(errors="replace") for text in distinct)
        cells = cells.astype(f"S{max(longest, tidied.itemsize)}")
        cells[rows] = tidied[which]
    return cells
