"""Finding and counting the lines of a text that may be very long."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.records.detection import HEAD_ROWS
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.splitting import COMMENT_MARK

LINE_BYTES = 1_000_000
_PART_BYTES = 1 << 19
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789"))
_NO_ROWS = re.compile(rf"(?m)(?:\s*\n|[ \t]*{COMMENT_MARK}.*\n)*+".encode())
"""A run of comments and blank lines."""
_LAST_COMMENTS = 20


class Line(NamedTuple):
    number: int
    offset: int
    text: str


def first_lines(text: bytes, request: Request) -> list[Line]:
    """The lines that the layout is told from. Of a long run of comments and blank lines, only the last are kept."""
    lines: list[Line] = []
    number, count = request.first_row or 1, 0
    start = _offset_of_line(text, number)
    while start < len(text) and (count < HEAD_ROWS or len(lines) <= 20):
        row_start = kept = run.end() if (run := _NO_ROWS.match(text, start)) else start
        for _ in range(_LAST_COMMENTS):
            kept = max(text.rfind(b"\n", start, max(kept - 1, start)) + 1, start)
        number, start = number + text.count(b"\n", start, kept), kept
        while start <= row_start and start < len(text):
            end = text.find(b"\n", start) + 1 or len(text)
            if end - start > LINE_BYTES:
                raise long_line(request, number)
            raw = text[start:end]
            lines.append(Line(number, start, raw.decode().removesuffix("\n")))
            number, start = number + 1, end
        # Very wide rows count for several.
        count += 1 + max(len(raw.translate(None, _NOT_DIGITS)) // 250, len(raw) // 5000)
    return lines


def _offset_of_line(text: bytes, number: int) -> int:
    """Where a line, counted from 1, starts; or the length of a text that has fewer."""
    start, left = 0, number - 1
    while start < len(text) and (passed := text.count(b"\n", start, start + _PART_BYTES)) < left:
        start, left = start + _PART_BYTES, left - passed
    for _ in range(left if start < len(text) else 0):
        start = text.find(b"\n", start) + 1
    return min(start, len(text))


def long_line(request: Request, number: int) -> InputError:
    return InputError(request.at(number), f"this line is past the limit of {LINE_BYTES:,} bytes")


def least_rows(text: bytes, start: int, end: int) -> int:
    """Returns a quick lower bound on the rows: the lines that start with a letter or a digit, outside quotes."""
    count = quotes = 0
    for begin in range(start, end - 1, _PART_BYTES):
        part = np.frombuffer(text, np.uint8, min(_PART_BYTES + 1, end - begin), begin)
        starts = (part[:-1] == ord("\n")) & (part[1:] >= ord("0")) & (part[1:] <= ord("z")) & (part[1:] != ord(";"))
        if quotes % 2 or text.find(b'"', begin, begin + _PART_BYTES) >= 0:
            opened = np.cumsum(part[:-1] == ord('"')) + quotes
            starts, quotes = starts & (opened % 2 == 0), int(opened[-1])
        count += int(np.count_nonzero(starts))
    return count + 1
