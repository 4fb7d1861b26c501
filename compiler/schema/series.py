"""Records: values at equal steps, or at dates."""

from typing import Literal

from resilspec.compiler.schema.base import Entry, Names, Value, Words, refuse

_FILE_KEYS = ("column", "time", "where", "date_format", "decimal", "sheet")


class Series(Entry):
    """A record of one quantity: `values` written here, or a `column` of a `file`."""

    section = "series"
    handler = "resolve.series:series"
    in_expressions = True

    values: tuple[Value | None, ...] | None = None
    """The values, one for each step; `null` is a missing step."""
    file: Words | None = None
    """A table as text (CSV, TSV, USGS RDB, or columns between spaces), Excel or Parquet, relative to the spec."""
    column: Words | None = None
    """The column of values: its heading, or its position from 1."""
    time: Names | None = None
    """The column of dates or times, or a list such as `[year, month, day]`. Without it, each row is one step."""
    unit: Words | None = None
    """The unit of the values."""
    missing: Names | None = None
    """Codes that stand for a missing step, such as -999, besides blanks and the usual markers."""
    where: dict[Words, Names] | None = None
    """Keeps only the rows that hold this value, or one of a list, in each column named: `{site: A12}`."""
    date_format: Words | None = None
    """How dates are written, as in `"%d/%m/%Y"` or `DD/MM/YYYY`. Needed only if the file leaves it in doubt."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only if the file leaves it in doubt."""
    sheet: Words | None = None
    """The sheet of a workbook: its name, or its position from 1. Needed only if several have the column."""

    def check(self) -> None:
        if self.one_of("values", "file") == "file":
            if self.column is None:
                raise refuse("'column' is missing: give the heading of the values, or their position from 1", self.at)
            for key in ("file", "column"):
                if not getattr(self, key).strip() or "\0" in getattr(self, key):
                    raise refuse(f"this is not the name of a {key}", self.place_of(key))
            if self.date_format is not None and self.time is None:
                raise refuse("'date_format' needs 'time', the column that holds the dates", self.date_format.at)
            return
        if not any(value is not None for value in self.values or ()):
            raise refuse("a series needs at least one value", self.place_of("values"))
        for key in _FILE_KEYS:
            if getattr(self, key) is not None:
                raise refuse(f"'{key}' goes with 'file', not with 'values'", self.place_of(key))
