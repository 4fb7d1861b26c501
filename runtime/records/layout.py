"""A table's columns, and which rows at its edges are data and which are notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from resilspec.runtime.records.cells import folded, tidy
from resilspec.runtime.records.numbers import is_missing
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.rows import (
    Row,
    cell,
    filled,
    is_figure,
)
from resilspec.runtime.records.spellings import is_date
from resilspec.runtime.session import warn

ROWS_BELOW = 100
FOOT_ROWS = ROWS_BELOW + 1
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|mean|average|min|max|minimum|maximum):?")


@dataclass(frozen=True)
class Layout:
    request: Request
    headings: Row
    """Empty if the file has none."""
    positions: list[int]
    start: int
    """The first row of data."""
    width: int
    figures: frozenset[int]
    """The columns that hold numbers or dates."""
    heading_line: int = 0

    @property
    def requested_headings(self) -> list[str]:
        if self.request.any_of:
            return [self.headings[position].strip() for position in self.positions]
        return [cell(self.headings, position) for position in self.positions]

    @property
    def _stamp_position(self) -> int:
        return self.positions[len(self.request.value_columns)]

    def is_data(self, row: Row) -> bool:
        """Returns whether a row at the table's edge belongs to it. A faulty one does, so that its fault is reported."""
        value, *others = self.positions
        if self.request.any_of:
            is_label = len(row) >= self.width and len(" ".join(row).split()) <= 2
            is_row = filled(row) > 1 or is_label or is_figure(cell(row, value))
            return is_row and not _SUMMARY.fullmatch(folded(cell(row, 0)))
        if self.request.time:
            stamp = cell(row, self._stamp_position)
            if len(self.request.value_columns) > 1 and filled(row) == 1:
                return stamp.isdecimal()  # NOAA ends a table of months with its code for a gap.
            return is_figure(stamp) and (is_date(stamp) or filled(row) > 1 or len(stamp.split()) == 1)
        if _SUMMARY.fullmatch(folded(cell(row, 0))) and 0 not in others:
            return False
        labels = [cell(row, position) for position in self.figures - {value}]
        if any(labels):
            return any(map(is_figure, labels)) and (filled(row) > 1 or any(map(_is_plain_figure, labels)))
        if self.figures - {value} and not is_figure(cell(row, value)):
            return False
        if not cell(row, value):
            # A label with no value is a missing step; a sentence is a note.
            return len(row) >= self.width and (filled(row) > 1 or len(" ".join(row).split()) <= 2)
        return is_figure(cell(row, value)) or is_missing(cell(row, value), self.request)

    def is_note(self, row: Row) -> bool:
        """Returns whether a row at the foot is a note. A slip in a number or a date does not make it one."""
        value = cell(row, self.positions[0])
        if self.request.any_of or self.is_data(row) or _SUMMARY.fullmatch(folded(cell(row, 0))):
            return not self.is_data(row)
        if self.request.time:
            return not (is_figure(value) and re.fullmatch(r"\S*\d\S*", cell(row, self._stamp_position)))
        is_word = re.fullmatch(r"\w\S*", value) and folded(value) not in ("end", "eof")
        return not (is_word and filled(row) >= self.width and self.figures <= {self.positions[0]})

    def ends_in_remark(self, row: Row) -> bool:
        """Whether the cells past the table's width are words, such as Provisional, after a row that is in order."""
        remark = " ".join(row[self.width :])
        if (
            self.request.any_of
            or re.search(r"\d", remark)
            or is_missing(remark, self.request)
            or max(self.positions) > max(self.figures, default=-1)
        ):
            return False
        texts = enumerate(map(tidy, row[: self.width]))
        return all(is_figure(text) == (i in self.figures) or is_missing(text, self.request) for i, text in texts)

    def is_long_foot(self, rows: Sequence[Row]) -> bool:
        """Returns whether the last rows of the file are more notes than a foot may hold."""
        return len(rows) >= FOOT_ROWS and all(map(self.is_note, reversed(rows)))

    def end(self, rows: Sequence[Row], lines: Sequence[int]) -> int:
        """Returns how many of the last rows of the file come before its foot."""
        end = len(rows)
        while end and self.is_note(rows[end - 1]):
            end -= 1
        if not end and len(rows) >= FOOT_ROWS:
            return len(rows)
        for row, line in zip(rows[end:], lines[end:], strict=True):
            if end and (self.request.any_of or cell(row, self.positions[0])):
                self.passed_over(row, line, "a note below the table")
                break
        return end or len(rows)

    def passed_over(self, row: Row, line: int, what: str) -> None:
        text = " ".join(filter(None, map(tidy, row)))[:60]
        if any(map(str.isalnum, text)):
            warn(self.request.at(line), f"'{text}' is taken as {what}, and left out of '{self.request.name}'")

    def unused_dates(self, rows: Sequence[Row]) -> str:
        """Returns the heading or position of a column of dates, if no `time` is requested; or else empty text."""
        if not self.request.time:
            for position in sorted(self.figures):
                if rows and all(is_date(cell(row, position)) for row in rows[:3] if any(row)):
                    return cell(self.headings, position) or str(position + 1)
        return ""


def _is_plain_figure(text: str) -> bool:
    return is_figure(text) and (is_date(text) or len(text.split()) == 1)
