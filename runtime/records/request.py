"""What a spec asks of a file."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from resilspec.runtime.errors import InputError, Place, Source
from resilspec.runtime.records.paths import name_on_disk


@dataclass(frozen=True)
class Request:
    """The keys of a series."""

    name: str
    place: Place
    file: str
    column: str | tuple[str, ...]
    time: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    unit: str | None = None
    first_row: int | None = None
    quoted: tuple[str, ...] = ()
    """The columns that the spec writes as numbers in quotes, which marks them as headings."""
    any_of: tuple[str, ...] = ()
    """If given, every column is read, and the headings are the row that holds one of these names."""
    file_at: Path | None = None
    """The path of a file that no spec names."""
    offered: tuple[str, ...] = ("missing", "decimal", "unit")
    """Those of these keys that its user can give, and that a message may therefore advise."""

    @cached_property
    def path(self) -> Path:
        folder = (self.file_at or self.place.source.path).parent
        return folder / name_on_disk(folder, self.file)

    @property
    def value_columns(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of values, then those of time, then those that select rows."""
        return (*self.value_columns, *self.time, *(column for column, _ in self.where))

    def at(self, line: int, column: int = 0) -> Place:
        """Returns the place of a cell in the data file. Its line counts from 1, and its column from 0."""
        return Source(self.path).at(int(line), column + 1)

    def refusal(self, cause: str) -> InputError:
        """Returns an error about the file as a whole, placed where the spec names it."""
        return InputError(self.place, f"{self.file} {cause}")
