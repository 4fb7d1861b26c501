"""Where a table starts among a file's rows: past titles, smaller tables, headings and units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from resilspec.runtime.errors import InputError
from resilspec.runtime.records.headings import (
    heading_row,
    heads_with_numbers,
    is_numeral,
    loosely,
    names_in,
    positions_of,
)
from resilspec.runtime.records.layout import Layout
from resilspec.runtime.records.numbers import is_missing
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.rows import (
    Row,
    cell,
    figure_columns,
    filled,
    has_figure,
    is_figure,
    is_ruling,
    usual_width,
)
from resilspec.runtime.records.spellings import is_date
from resilspec.runtime.session import warn

ROWS_ABOVE = 1000
HEAD_ROWS = ROWS_ABOVE + 200
"""The layout is told from this many rows, comments aside."""
PAST_THE_LIMIT_ABOVE = (
    f"a table is sought below at most {ROWS_ABOVE:,} other rows, so if it starts lower, give 'first_row'"
)
_UNDER_HEADINGS = 4


def layout_of(rows: Sequence[Row], lines: Sequence[int], request: Request, is_spaced: bool = False) -> Layout:
    """Returns the layout that a file's first rows show. With `first_row`, they are the rows from there on."""
    if not any(map(filled, rows)):
        raise request.refusal(f"has nothing from row {request.first_row} on" if request.first_row else "is empty")
    top = heading_row(rows[:_UNDER_HEADINGS] if request.first_row else rows, request)
    top, start = _unnamed_start(rows, lines, request, is_spaced) if top is None else (top, top + 1)
    if (start if top is None else top) > ROWS_ABOVE:
        raise request.refusal(f"has more rows above its table than the limit of {ROWS_ABOVE:,}: give 'first_row'")
    headings = list(rows[top]) if top is not None else []
    if headings and _has_row_names(headings, rows[start:]):
        headings.insert(0, "")
    width = len(headings) or usual_width(rows[start:])
    figures = figure_columns(rows[start:])
    try:
        positions = positions_of(headings, width, request)
    except InputError as error:
        advice = ""
        if request.first_row:
            advice = "; 'first_row' is the row of the headings"
        elif len(rows) > ROWS_ABOVE and not (_is_full_heading(headings, width) and len(figures) >= width / 2):
            advice = f"; {PAST_THE_LIMIT_ABOVE}"
        raise InputError(request.place, error.problems[0].cause + advice) from None
    layout = Layout(request, headings, positions, start, width, figures, 0 if top is None else int(lines[top]))
    return _past_units(layout, rows, lines)


def _unnamed_start(
    rows: Sequence[Row], lines: Sequence[int], request: Request, is_spaced: bool
) -> tuple[int | None, int]:
    """Returns the indices of the headings, if any, and of the first row of data, where no requested name marks them."""
    width = usual_width(rows)
    if request.first_row:
        is_data = has_figure(rows[0]) or all(is_missing(text, request) for text in rows[0])
        start = int(bool(names_in(request)) or not is_data)
    else:
        start = _first_data_row(rows, lines, request)
    above = [index for index in range(start) if filled(rows[index]) and not is_ruling(rows[index])]
    if is_spaced and not names_in(request):  # A sentence also splits into cells.
        above = [index for index in above[-3:] if len(rows[index]) <= width]
    top = max(reversed(above[-3:]), key=lambda index: _likeness(rows[index], request), default=None)
    if top is not None and not names_in(request) and len(rows[top]) < width and not _lacks_corner(rows[top], width):
        top = None
    is_headed = top is not None and _is_full_heading(rows[top], width) and not _is_group_row(rows[top])
    if (
        start < len(rows)
        and not is_headed
        and heads_with_numbers(rows[start], rows[start + 1 :], lines[start], request)
    ):
        return start, start + 1
    return top, start


def _is_full_heading(row: Row, width: int) -> bool:
    """Returns whether it spans the table, as a title does not."""
    return filled(row) >= max(width - 1, min(width, 2))


def _is_group_row(row: Row) -> bool:
    """Returns whether it repeats a label over several columns, as the upper of two rows of headings does."""
    return not cell(row, 0) and len(set(filter(None, row))) < filled(row)


def _first_data_row(rows: Sequence[Row], lines: Sequence[int], request: Request) -> int:
    """The first row with figures, or gaps, wherever the later rows have figures, and below any smaller table."""
    figures, width = figure_columns(rows), usual_width(rows)
    if not figures:
        return len(rows) if len(rows) >= HEAD_ROWS and not names_in(request) else min(1, len(rows))
    dated = [position for position in figures if is_date(cell(rows[max(-25, -len(rows) // 4)], position))]

    def fits(row: Row) -> bool:
        texts = [cell(row, position) for position in figures]
        fitting = sum(is_figure(text) or (is_missing(text, request) and text != "m") for text in texts)
        is_title = fitting < len(texts) and not any(map(is_figure, texts))
        is_full = fitting > len(texts) / 2 and any(texts) and len(row) > max(figures) and not is_title
        stamps = [cell(row, position) for position in dated]
        return (is_full and all(map(is_figure, stamps))) or (len(row) >= min(width, 2) and any(map(is_date, stamps)))

    first = next((index for index, row in enumerate(rows) if fits(row)), None)
    if first is None:
        return min(1, len(rows))
    if first == 0 or width < 2:
        return first
    used = [index for index in range(first, len(rows)) if filled(rows[index])]
    runs = [list(run) for is_data, run in groupby(used, lambda i: has_figure(rows[i]) and fits(rows[i])) if is_data]
    return _main_table(runs, rows, lines, request) if len(runs) > 1 else first


def _main_table(runs: list[list[int]], rows: Sequence[Row], lines: Sequence[int], request: Request) -> int:
    """Of several runs of data, the start of the longest, if a title parts it from the small tables of a preamble."""
    main = max(runs, key=len)
    earlier = runs[: runs.index(main)]
    between = [row for row in rows[earlier[-1][-1] + 1 : main[0]] if filled(row)] if earlier else []
    alike = [index for run in earlier for index in run if _outline(rows[index]) == _outline(rows[main[0]])]
    # Joined files repeat their headings, and a stray line amid the data must be reported.
    if all(map(has_figure, between)) or between[-1] in rows[: earlier[-1][0]] or len(alike) >= len(main):
        return runs[0][0]
    if (
        alike
        and len(between) < 2
        and filled(between[0]) < len(rows[main[0]])
        and not "".join(between[0]).strip().endswith(":")
    ):
        return runs[0][0]
    if alike:
        cause = (
            f"the table of '{request.name}' is taken to start on row {lines[main[0]]}, though this row is like its rows"
        )
        warn(request.at(lines[alike[0]]), f"{cause}: give 'first_row' to say where it starts")
    return main[0]


def _outline(row: Row) -> tuple[int, str]:
    """Returns the width of a row, and its first cell with each run of digits made 0."""
    return len(row), re.sub(r"\d+", "0", cell(row, 0))


def _past_units(layout: Layout, rows: Sequence[Row], lines: Sequence[int]) -> Layout:
    """Returns the layout with its start moved past units and rulings under the headings."""
    start, position = layout.start, layout.positions[0]
    under = [index for index in range(start, len(rows)) if any(rows[index])][:_UNDER_HEADINGS]
    for index in under:
        row = rows[index]
        if not is_ruling(row):
            value = cell(row, position)
            is_metres = value == "m" and not has_figure(row)
            is_data = layout.request.any_of or (layout.is_data(row) and not is_metres)
            if is_data or is_figure(value) or index == under[-1]:
                break
            if not layout.request.time and layout.figures <= {position}:
                layout.passed_over(row, lines[index], "part of the headings")
        start = index + 1
    return replace(layout, start=start)


def _likeness(row: Row, request: Request) -> tuple[int, int]:
    return len({loosely(name) for name in names_in(request)} & set(map(loosely, row))), filled(row)


def _lacks_corner(row: Row, width: int) -> bool:
    """Returns whether it is numbers over every column but the first, as pandas prints them between spaces."""
    return 1 < len(row) == width - 1 and all(map(is_numeral, row))


def _has_row_names(headings: Row, rows: Sequence[Row]) -> bool:
    """Returns whether a first column with no heading labels the rows. R numbers them from 1, and pandas from 0."""
    first = rows[:20]
    if len(first) < 3 or len(headings) < 2 or any(len(row) != len(headings) + 1 for row in first):
        return False
    is_numbered = any(all(row[0] == str(number) for number, row in enumerate(first, base)) for base in (0, 1))
    return is_numbered or _lacks_corner(headings, len(first[0]))
