"""Where the table is among a file's rows: past titles, headings and units, and before any notes at the foot."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from resilspec.runtime.errors import suggestion
from resilspec.runtime.records.cells import folded, tidy
from resilspec.runtime.records.numbers import is_missing
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.spellings import is_date
from resilspec.runtime.session import warn

HEAD_ROWS = 1000
"""The headings must stand within this many rows, comments aside."""
FOOT_ROWS = 100
_UNDER_HEADINGS = 4
_LISTED = 12
_NUMERIC = re.compile(r"[-+<>~($€£]?\s?[.,]?\d")
_POSITION = re.compile(r"[1-9][0-9]{0,3}")
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|mean|average|min|max|minimum|maximum):?")
_RULE = re.compile(r"[-=_:+ ]{3,}")
_RDB_FORMAT = re.compile(r"\d+[sdnSDN]")

Row = Sequence[str]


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

    @property
    def requested_headings(self) -> list[str]:
        return [cell(self.headings, position) for position in self.positions]

    def is_data(self, row: Row) -> bool:
        """Whether a row at the table's edge belongs to it. A faulty one does, so that its fault is reported."""
        value, *others = self.positions
        if self.request.time:
            stamp = cell(row, others[0])
            return _is_figure(stamp) and (is_date(stamp) or _filled(row) > 1 or len(stamp.split()) == 1)
        if _SUMMARY.fullmatch(folded(cell(row, 0))) and 0 not in others:
            return False
        labels = [cell(row, position) for position in self.figures - {value}]
        if any(labels):
            return any(map(_is_figure, labels)) and (_filled(row) > 1 or any(map(_is_plain_figure, labels)))
        if self.figures - {value} and not _is_figure(cell(row, value)):
            return False
        if not cell(row, value):
            # A label with no value is a missing step; a sentence is a note.
            return len(row) >= self.width and (_filled(row) > 1 or len(" ".join(row).split()) <= 2)
        return _is_figure(cell(row, value)) or is_missing(cell(row, value), self.request)

    def is_note(self, row: Row) -> bool:
        """For a row at the foot. A slip in a number or a date does not make it one."""
        value = cell(row, self.positions[0])
        if self.is_data(row) or _SUMMARY.fullmatch(folded(cell(row, 0))):
            return not self.is_data(row)
        if self.request.time:
            return not (_is_figure(value) and re.fullmatch(r"\S*\d\S*", cell(row, self.positions[1])))
        is_word = re.fullmatch(r"\w\S*", value) and folded(value) not in ("end", "eof")
        return not (is_word and _filled(row) >= self.width and self.figures <= {self.positions[0]})

    def end(self, rows: Sequence[Row], lines: Sequence[int]) -> int:
        """How many of the last rows of the file come before its foot."""
        end = len(rows)
        while end and self.is_note(rows[end - 1]):
            end -= 1
        if not end and len(rows) >= FOOT_ROWS:
            return len(rows)
        for row, line in zip(rows[end:], lines[end:], strict=True):
            if end and cell(row, self.positions[0]):
                self.passed_over(row, line, "a note below the table")
                break
        return end or len(rows)

    def passed_over(self, row: Row, line: int, what: str) -> None:
        text = " ".join(filter(None, map(tidy, row)))[:60]
        if any(map(str.isalnum, text)):
            warn(self.request.at(line), f"'{text}' is taken as {what}, and left out of '{self.request.name}'")

    def unused_dates(self, rows: Sequence[Row]) -> str:
        if not self.request.time:
            for position in sorted(self.figures):
                if rows and all(is_date(cell(row, position)) for row in rows[:3] if any(row)):
                    return cell(self.headings, position) or str(position + 1)
        return ""


def cell(row: Row, position: int) -> str:
    return tidy(row[position]) if position < len(row) else ""


def _filled(row: Row) -> int:
    return sum(bool(text.strip()) for text in row)


def _is_figure(text: str) -> bool:
    return bool(_NUMERIC.match(text)) or is_date(text)


def _is_plain_figure(text: str) -> bool:
    return _is_figure(text) and (is_date(text) or len(text.split()) == 1)


def _letters(text: str) -> str:
    return re.sub(r"[\s_.-]+", "", folded(text))


def names_in(request: Request) -> list[str]:
    """The requested columns that cannot be positions."""
    return [column for column in request.columns if not _POSITION.fullmatch(column.strip())]


def heading_row(rows: Sequence[Row], request: Request) -> int | None:
    """The row that holds every heading requested. Details above a table may repeat one, so the last is taken."""
    sought = {_letters(name) for name in names_in(request)}
    found: dict[tuple[str, ...], int] = {}
    figures = 0
    for index, row in enumerate(rows if sought else ()):
        has_figure = any(_NUMERIC.match(text.strip()) for text in row)
        if not (found and has_figure) and sought <= {_letters(text) for text in row}:
            found.setdefault(tuple(row), index)
        figures = figures + 1 if has_figure else 0
        if found and figures > 20:
            break
    return max(found.values(), default=None)


def position_of(column: str, headings: Row, width: int, request: Request) -> int:
    for form in (tidy, folded, _letters):
        found = [position for position, heading in enumerate(headings) if form(heading) == form(column)]
        if len(found) > 1:
            listed = " or ".join(str(position + 1) for position in found[:_LISTED])
            raise request.refusal(f"has several columns headed '{column}': give its position instead, {listed}")
        if found:
            return found[0]
    if _POSITION.fullmatch(column.strip()) and int(column) <= width:
        return int(column) - 1
    known = [tidy(heading)[:60] for heading in headings if tidy(heading)]
    if not known:
        raise request.refusal(f"has no headings, and no column '{column}': give a position from 1 to {width}")
    listed = ", ".join(f"'{heading}'" for heading in known[:_LISTED]) + (", ..." if known[_LISTED:] else "")
    raise request.refusal(f"has no column '{column}'{suggestion(column, known)} (its headings are {listed})")


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row) for row in rows[-200:] if any(_NUMERIC.match(text.strip()) for text in row))
    widths = widths or Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _figures(rows: Sequence[Row]) -> frozenset[int]:
    last = [row for row in rows[-50:] if any(_is_figure(tidy(text)) for text in row)]
    counts = Counter(position for row in last for position, text in enumerate(row) if _is_figure(tidy(text)))
    return frozenset(position for position, count in counts.items() if count > len(last) / 2)


def first_data_row(rows: Sequence[Row], request: Request) -> int:
    """For a table known by positions: the first row with figures, or gaps, wherever the later rows have figures."""
    figures, width = _figures(rows), usual_width(rows)
    dated = [position for position in figures if is_date(cell(rows[-len(rows) // 4], position))]
    for index, row in enumerate(rows):
        texts = [cell(row, position) for position in figures]
        fitting = sum(_is_figure(text) or (is_missing(text, request) and text != "m") for text in texts)
        fits = fitting > len(texts) / 2 and any(texts) and len(row) > max(figures)
        stamps = [cell(row, position) for position in dated]
        if (fits and all(map(_is_figure, stamps))) or (len(row) >= min(width, 2) and any(map(is_date, stamps))):
            return index
    return min(1, len(rows))


def layout_of(rows: Sequence[Row], lines: Sequence[int], request: Request) -> Layout:
    """`rows` are the first of a file."""
    if not any(map(_filled, rows)):
        raise request.refusal("is empty")
    top = heading_row(rows, request)
    if top is None:
        start = first_data_row(rows, request)
        above = [index for index in range(start) if _filled(rows[index]) and not _is_ruling(rows[index])]
        top = max(reversed(above[-3:]), key=lambda index: _likeness(rows[index], request), default=None)
        if top is not None and not names_in(request) and len(rows[top]) < usual_width(rows):
            top = None
    else:
        start = top + 1
    headings = list(rows[top]) if top is not None else []
    if headings and _has_row_names(headings, rows[start:]):
        headings.insert(0, "")
    width = len(headings) or usual_width(rows[start:])
    positions = [position_of(column, headings, width, request) for column in request.columns]
    layout = Layout(request, headings, positions, start, width, _figures(rows[start:]))
    under = [index for index in range(start, len(rows)) if any(rows[index])][:_UNDER_HEADINGS]
    for index in under:
        row = rows[index]
        if not _is_ruling(row):
            value = cell(row, positions[0])
            is_metres = value == "m" and not any(_is_figure(tidy(text)) for text in row)
            if (layout.is_data(row) and not is_metres) or _is_figure(value) or index == under[-1]:
                break
            if not request.time and layout.figures <= {positions[0]}:
                layout.passed_over(row, lines[index], "part of the headings")
        start = index + 1
    return Layout(request, headings, positions, start, width, layout.figures)


def _likeness(row: Row, request: Request) -> tuple[int, int]:
    return len({_letters(name) for name in names_in(request)} & set(map(_letters, row))), _filled(row)


def _is_ruling(row: Row) -> bool:
    """A line of dashes, or the row of field types in an RDB file."""
    texts = [text.strip() for text in row if text.strip()]
    is_rule = (len(texts) > 1 or len("".join(texts)) > 3) and all(map(_RULE.fullmatch, texts))
    return is_rule or sum(bool(_RDB_FORMAT.fullmatch(text)) for text in texts) > max(1, len(texts) / 2)


def _has_row_names(headings: Row, rows: Sequence[Row]) -> bool:
    """R numbers the rows in a first column that has no heading."""
    first = rows[:20]
    return len(first) > 2 and all(
        len(row) == len(headings) + 1 and row[0] == str(number) and len(headings) > 1
        for number, row in enumerate(first, 1)
    )
