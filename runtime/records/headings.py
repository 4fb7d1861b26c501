"""The row of headings, and the column that each name or number in a spec means."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from resilspec.runtime.errors import InputError, suggestion
from resilspec.runtime.records.cells import folded, listed, tidy
from resilspec.runtime.records.numbers import is_missing
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.rows import NUMERIC, Row, cell, figure_columns, filled, is_figure
from resilspec.runtime.records.spellings import month_in
from resilspec.runtime.session import warn

_LISTED = 12
_POSITION = re.compile(r"[1-9][0-9]{0,3}")
_NUMERAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def is_numeral(text: str) -> bool:
    return bool(_NUMERAL.fullmatch(tidy(text)))


def loosely(text: str) -> str:
    """Returns a heading without its case, spaces and punctuation. A number keeps its sign and point: 1.1 is not 11."""
    return re.sub(r"\.0+$", "", tidy(text)) if is_numeral(text) else re.sub(r"[\s_.-]+", "", folded(text))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Returns the two parts of a heading such as `crest (ft)` or `crest [ft]`. The unit may be empty."""
    found = re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", heading.strip())
    return (tidy(found[1]), found[2].strip()) if found else (tidy(heading), "")


def parameter_headed(heading: str, parameters: Collection[str]) -> str | None:
    """Returns the one parameter that a heading names, whatever its case, spaces or unit."""
    name = name_and_unit(heading)[0]
    alike = [name] if name in parameters else [p for p in parameters if loosely(p) == loosely(name)]
    return alike[0] if len(alike) == 1 else None


def names_in(request: Request) -> list[str]:
    """Returns the requested columns that cannot be positions."""
    return [column for column in request.any_of or request.columns if not _POSITION.fullmatch(column.strip())]


def heading_row(rows: Sequence[Row], request: Request) -> int | None:
    """The index of the row that holds every heading requested. Details above may repeat one, so the last is taken."""
    sought = {loosely(name) for name in names_in(request)}
    could_be_data = all(map(is_numeral, sought))
    found: dict[tuple[str, ...], int] = {}
    figures = 0
    for index, row in enumerate(rows if sought else ()):
        has_number = any(NUMERIC.match(text.strip()) for text in row)
        is_amid_data = (
            could_be_data and index and len(rows[index - 1]) == len(row) and is_figure(cell(rows[index - 1], 0))
        )
        if request.any_of:
            is_heading = any(loosely(name_and_unit(text)[0]) in sought for text in row)
            # A heading may be a year; and below the headings, a row's label may be a parameter's name.
            if is_heading and (not found or (not has_number and filled(row) >= max(map(filled, found)))):
                found.setdefault(tuple(row), index)
        elif not (found and has_number) and not is_amid_data and sought <= {loosely(text) for text in row}:
            found.setdefault(tuple(row), index)
        figures = figures + 1 if has_number else 0
        if found and figures > 20:
            break
    return max(found.values(), default=None)


def heads_with_numbers(row: Row, below: Sequence[Row], line: int, request: Request) -> bool:
    """Whether a first row of numbers holds headings, as pandas writes them. If it only may, a warning says so."""
    below = [other for other in below[:20] if any(other)]
    if not below:
        return False
    texts, figures = [tidy(text) for text in row], figure_columns(below)
    words = [i for i in figures if not is_missing(cell(row, i), request) and not re.search(r"\d", cell(row, i))]
    corner = min(next(i for i, text in enumerate(other) if text) for other in below)
    if corner in words or (not cell(row, corner) and all(cell(other, corner) for other in below)):
        return True
    headings = set(map(loosely, texts))
    if request.quoted and all(loosely(column) in headings for column in request.quoted):
        return True
    if all(
        column in texts and int(column) > len(row) for column in request.value_columns if _POSITION.fullmatch(column)
    ):
        return not names_in(request)
    if not request.first_row and _could_be_headings(texts, below, figures, words, request):
        advice = f"give 'first_row: {line}' if it is data, or put the heading of 'column' in quotes"
        warn(request.at(line), f"row {line} is read as data, but could be headings: {advice}")
    return False


def _could_be_headings(
    texts: Row, below: Sequence[Row], figures: frozenset[int], words: list[int], request: Request
) -> bool:
    """Whether a first row holds distinct whole numbers that count up, or that differ in kind from those below."""
    others = [cell(texts, i) for i in sorted(figures - {*words})]
    if len(set(texts)) < len(texts) or not all(text.isdecimal() and len(text) < 20 for text in others):
        return False
    numbers = list(map(int, others))
    counts_up = bool(numbers) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    is_index = counts_up and numbers[0] == 0 and len(numbers) == len(texts)
    are_years = counts_up and len(numbers) > 1 and 1800 < numbers[0] < 2200
    is_named = any(column in texts for column in request.value_columns)
    has_decimals = len(below) > 1 and all("." in cell(other, i) for other in below for i in figures)
    stands_out = has_decimals and (is_index or is_named or len(numbers) > 2)
    return bool(words) or are_years or (is_index and len(texts) > 2) or stands_out


def positions_of(headings: Row, width: int, request: Request) -> list[int]:
    """Returns the position, from 0, of each of the request's columns."""
    if request.any_of:
        return _named_first(headings, request)
    values = request.value_columns
    # A list of numbers is all headings or all positions, as in a table whose months are headed 1 to 12.
    are_headings = all(_headed(column, headings) for column in values)
    positions = []
    for index, column in enumerate(request.columns):
        is_value, found = index < len(values), _headed(column, headings)
        is_position = bool(_POSITION.fullmatch(column.strip())) and int(column) <= width
        if column in request.quoted and not found and sum(map(is_numeral, headings)) > width / 2:
            is_position = False
        if is_position and not (found and (column in request.quoted or (is_value and are_headings))):
            found = [int(column) - 1]
        elif is_position and len(values) == 1 and column not in request.quoted and found != [int(column) - 1]:
            if int(column) - 1 in found:
                found = [int(column) - 1]
            else:
                _warn_of_both_readings(column, found[0], headings, request)
        if len(found) > 1:
            either = " or ".join(str(position + 1) for position in found[:_LISTED])
            raise request.refusal(f"has several columns headed '{column}': give its position instead, {either}")
        if not found:
            raise _not_found(column, headings, width, request)
        positions.append(found[0])
    return positions


def _named_first(headings: Row, request: Request) -> list[int]:
    named = [parameter_headed(heading, request.any_of) for heading in headings]
    if not any(named):
        hint = next(filter(None, (suggestion(name_and_unit(h)[0], request.any_of) for h in headings if h)), "")
        raise request.refusal(f"has no column headed by a parameter of the spec ({listed(request.any_of)}){hint}")
    return sorted(range(len(headings)), key=lambda position: not named[position])


def _headed(column: str, headings: Row) -> list[int]:
    """Returns the positions of the headings that match most closely."""
    for form in (tidy, folded, loosely):
        if found := [position for position, heading in enumerate(headings) if form(heading) == form(column)]:
            return found
    return []


def _warn_of_both_readings(column: str, position: int, headings: Row, request: Request) -> None:
    cause = f"{column} is both the heading of column {position + 1} and a position, and is read as the heading"
    other = cell(headings, int(column) - 1)
    advice = f'write "{column}" in quotes to confirm it' + (f', or "{other}" for the other column' if other else "")
    warn(request.place, f"in {request.file}, {cause}: {advice}")


def _not_found(column: str, headings: Row, width: int, request: Request) -> InputError:
    known = [tidy(heading)[:60] for heading in headings if tidy(heading)]
    if not known:
        return request.refusal(f"has no headings, and no column '{column}': give a position from 1 to {width}")
    cause = f"has no column '{column}'{suggestion(column, known)} (its headings are {listed(known)})"
    months = [heading for heading in known if month_in(heading) and not is_numeral(heading)]
    if len(months) == 12 and request.column == column:
        cause += f"; to read its months as one series, give 'column: [{', '.join(months)}]'"
    elif column in request.quoted and _POSITION.fullmatch(column):
        cause += "; a position is written without quotes"
    return request.refusal(cause)
