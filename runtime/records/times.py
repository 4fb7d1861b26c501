"""The time of each row, from one column or several; or of each cell, in a table with a column for each month."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats
from resilspec.runtime.records.calendar import DAY
from resilspec.runtime.records.cells import Column, Table, by_shape, folded
from resilspec.runtime.records.dates import Times, dates
from resilspec.runtime.records.numbers import is_missing, numbers
from resilspec.runtime.records.spellings import is_date, month_in, year_ending
from resilspec.runtime.session import warn

_WATER_YEAR = "wy|(water|hydro|hydrological)[ _]?(year|yr)"
_ROLES = {
    "%Y": f"year|years|yr|yyyy|yy|jahr|ann[eé]e|a[nñ]o|anno|jaar|year_nu|{_WATER_YEAR}",
    "%m": "month|mon|mo|mnth|mth|monat|mois|m[eê]s|mese|maand|month_nu",
    "%d": "day|dd|dy|tag|jour|d[ií]a|giorno|dag|day_nu",
    "%j": "doy|yday|jday|julian([ _]?day)?|day[ _]?of[ _]?year",
    "%q": "quarter|qtr",
    "%H": "hour|hr|hh|stunde|heure|hora",
    "%M": "minute|min|mi",
    "%S": "second|sec|ss",
}
_IN_ORDER = ("%Y", "%m", "%d", "%H", "%M", "%S")
_DATE_HEADING = re.compile("date|datum|fecha|^data$")
_COMPACT = re.compile(r"(1[5-9]|2[0-3])\d\d(0[1-9]|1[0-2])(\d\d){0,4}")
_LAST_YEAR = 2200
"""Under the heading "date", whole numbers up to this are years, and larger ones a spreadsheet's count of days."""
_LAST_SERIAL = 110_000
_SERIAL_OF_1970 = 25_569
_SAMPLED_YEARS = 24
_INITIALS = "jfmamjjasond"


def times_of(columns: Sequence[Column], table: Table) -> Times:
    """Returns the times that the columns spell together: dates, years or plain numbers."""
    first, date_format = columns[0], columns[0].request.date_format
    if len(columns) > 1:
        return _assembled([_as_text(column) for column in columns])
    if first.cells.dtype.kind == "M":
        if np.isnat(first.cells).any():
            raise first.error(int(np.argmax(np.isnat(first.cells))), "should be a date, but is blank")
        return Times(first.cells)
    if date_format:
        return dates(_as_text(first), date_format)
    if first.cells.dtype.kind == "S" and (years := _water_years(first)) is not None:
        return Times(years, in_years=True)
    ends = [first.text(row).removesuffix(".0") for row in (0, first.cells.size // 2, -1)]
    is_dated = bool(_DATE_HEADING.search(folded(first.heading)))
    if all(_COMPACT.fullmatch(text) or (is_dated and re.fullmatch(r"[12]\d{3}0000", text)) for text in ends):
        if is_dated or len(ends[0]) == 8:
            return dates(_as_text(first), None)
        with suppress(InputError):
            return dates(_as_text(first), None)
    is_monthly = all(re.fullmatch(r"(0[1-9]|1[0-2])\.(1[5-9]|2[0-3])\d\d", text) for text in ends)
    if is_monthly or any(map(is_date, ends)) or not re.fullmatch(r"[-+\d.,' eE]+|nan", ends[0]):
        return dates(_as_text(first), None)
    plain = numbers(first, table)
    if is_dated and plain.min() > 60 and _LAST_YEAR < plain.max() < _LAST_SERIAL:
        return Times(np.rint((plain - _SERIAL_OF_1970) * DAY).astype(np.int64).view("M8[s]"))
    lowest = 1 if _role(first) == "%Y" else 1000 if is_dated else np.inf
    return Times(plain, bool(lowest <= plain.min() and plain.max() <= 9999 and (plain % 1 == 0).all()))


def _role(column: Column) -> str | None:
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, folded(column.heading))), None)


def _as_text(column: Column) -> Column:
    """Returns the column as text, without the .0 that floats give to whole numbers."""
    cells = column.cells
    if cells.dtype.kind == "M":
        is_days = (cells.view(np.int64) % DAY == 0).all()
        cells = (cells.astype("M8[D]") if is_days else cells).astype("S19")
    elif cells.dtype.kind == "f":
        distinct, which = np.unique(cells, return_inverse=True)
        cells = np.array([b"" if np.isnan(value) else b"%.15g" % value for value in distinct.tolist()])[which]
    elif re.fullmatch(r"\d+\.0+", column.text(0)):
        whole, _, part = np.strings.partition(cells, b".")
        cells = np.where(np.strings.strip(part, b"0") == b"", whole, cells)
    return replace(column, cells=cells)


def _joined(columns: Sequence[Column]) -> Column:
    cells = reduce(np.strings.add, (np.strings.add(column.cells, b" ") for column in columns))
    heading = ", ".join(column.heading or str(column.position + 1) for column in columns)
    return replace(columns[0], heading=heading, cells=np.strings.strip(cells))


def _assembled(columns: Sequence[Column]) -> Times:
    request = columns[0].request
    if (
        any(re.fullmatch(_WATER_YEAR, folded(column.heading)) for column in columns)
        or _water_years(columns[0]) is not None
    ):
        cause = "a water year and a month do not tell the date: give the calendar year, or leave out 'time'"
        raise InputError(request.place, cause)
    if request.date_format:
        return dates(
            _joined([columns[0], *map(_as_clock, columns[1:])] if _is_dated(columns) else columns), request.date_format
        )
    if _is_dated(columns):
        day, clock, *rest = columns
        if day.text(0).endswith(" 00:00:00"):  # A spreadsheet's date.
            day = replace(day, cells=np.strings.replace(day.cells, b" 00:00:00", b""))
        if rest and rest[0].text(0).isdigit():
            hours = np.strings.add(clock.cells, b":")
            clock = replace(clock, cells=np.strings.add(hours, np.strings.zfill(rest.pop(0).cells, 2)))
        return dates(_joined([day, _as_clock(clock), *rest]), None)
    roles = [_role(column) for column in columns]
    if len(columns) > len(_IN_ORDER):
        raise InputError(request.place, "'time' lists at most a year, month, day, hour, minute and second")
    free = (role for role in _IN_ORDER if role not in roles and not ("%j" in roles and role in ("%m", "%d")))
    fields = [role or next(free, "%f") for role in roles]
    if "%Y" not in fields or len(set(fields)) < len(fields):
        raise InputError(request.place, "'time' must list one column for the year, then the month, the day and so on")
    if len(columns[fields.index("%Y")].text(0)) <= 2:
        year = fields.index("%Y")
        columns = [replace(c, cells=np.strings.zfill(c.cells, 2)) if i == year else c for i, c in enumerate(columns)]
        fields[year] = "%y"
    if fields[-1] == "%H" and (":" in columns[-1].text(0) or np.strings.str_len(columns[-1].cells).max() > 2):
        columns, fields = [*columns[:-1], _as_clock(columns[-1])], fields[:-1]
    return dates(_joined(columns), " ".join(fields), is_stated=False)


def _is_dated(columns: Sequence[Column]) -> bool:
    """Returns whether the first column holds a whole date, and the others its time of day."""
    text = columns[0].text(0)
    return len(text) >= 6 and (is_date(text) or bool(_COMPACT.fullmatch(text)))


def _as_clock(column: Column) -> Column:
    """Returns the column as times of day, blank where it marks the time as unknown, as with --:--."""
    cells = column.cells
    for shape, rows, _ in by_shape(column.cells):
        if "0" not in shape and shape and is_missing(column.text(rows[0]).replace(":", ""), column.request):
            cells = cells.copy() if cells is column.cells else cells
            cells[rows] = b""
    first = cells[np.argmax(cells != b"")]
    if first.startswith((b"1899-12-3", b"1900-01-01", b"1904-01-01")):  # A spreadsheet's time has a date before it.
        cells = np.where(cells == b"1900-01-01 00:00:00", b"24:00:00", np.strings.rpartition(cells, b" ")[2])
    elif first.isdigit() and np.strings.str_len(cells).max() in (3, 4):
        cells = np.where(cells == b"", cells, np.strings.zfill(cells, 4))
    return replace(column, cells=cells)


def _water_years(column: Column) -> Floats | None:
    """Returns the year in which each row's year ends, or None if the column holds something else.

    2000-01 alone is a month. It is a year beside 2001-02, since months would not step by 13.
    """
    sample = {column.text(row) for row in range(min(column.cells.size, _SAMPLED_YEARS))}
    spans = [text for text in sample if year_ending(text)]
    if len(spans) <= len(sample) / 2 or (len(spans) == 1 and is_date(spans[0]) and int(spans[0][-2:]) in range(1, 13)):
        return None
    _, rows, which = np.unique(column.cells, return_index=True, return_inverse=True)
    years = np.array([year_ending(column.text(row)) or np.nan for row in rows], dtype=float)[which]
    if np.isnan(years).any():
        raise column.error(int(np.argmax(np.isnan(years))), f"is not a year like '{min(spans)}': correct it")
    return years


def monthly_times(columns: Sequence[Column], stamp: Column, times: Times) -> np.ndarray:
    """The start of each cell's month, with a row for each row of the table and a column for each of `columns`."""
    is_dated = times.values.dtype.kind == "M"
    years = times.values.astype("M8[Y]").astype(float) + 1970 if is_dated else times.values
    if (is_other := (years % 1 != 0) | (years < 1) | (years > 9999)).any():
        raise stamp.error(int(np.argmax(is_other)), "should be a year, since 'column' lists months")
    if is_dated and np.unique(years).size < np.unique(times.values).size:
        raise InputError(stamp.request.place, f"'column' lists months, so {stamp.label} must hold years, not dates")
    months: np.ndarray = (years.astype(np.int64)[:, None] - 1970) * 12 + _offsets(columns)
    return months.astype("M8[M]").astype("M8[s]")


def _offsets(columns: Sequence[Column]) -> np.ndarray:
    """Months from January of the row's year to each column. The list ends in that year."""
    months = np.array(_months(columns))
    ahead = (months - months[0]) % 12
    if (np.diff(ahead) <= 0).any():
        late = int(np.argmax(np.diff(ahead) <= 0))
        cause = f"{columns[late + 1].label} follows {columns[late].label}"
        raise InputError(columns[0].request.place, f"'column' must list the months of one year in order, but {cause}")
    offsets: np.ndarray = months[-1] - 1 + ahead - ahead[-1]
    return offsets


def _months(columns: Sequence[Column]) -> list[int]:
    months, place = [month_in(column.heading) for column in columns], columns[0].request.place
    if all(months):
        return months
    if any(months) or len(columns) != 12:
        unnamed = columns[months.index(0)].label
        raise InputError(place, f"a list in 'column' is the months of a year, but {unnamed} names no month")
    initials = "".join(folded(column.heading) for column in columns)
    first = (2 * _INITIALS).find(initials) if len(initials) == 12 else -1
    if first < 0 and initials:
        warn(place, f"the headings name no months, so {columns[0].label} is taken as January")
    return [(max(first, 0) + i) % 12 + 1 for i in range(12)]
