"""What a spec asks of a file."""

from dataclasses import dataclass
from pathlib import Path

from resilspec.runtime.errors import InputError, Place, Source


@dataclass(frozen=True)
class Request:
    """The keys of a series."""

    name: str
    place: Place
    file: str
    column: str
    time: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    unit: str | None = None

    @property
    def path(self) -> Path:
        return self.place.source.path.parent / self.file

    @property
    def columns(self) -> tuple[str, ...]:
        """The values, then the times, then those that select rows."""
        return (self.column, *self.time, *(column for column, _ in self.where))

    def at(self, line: int, column: int = 0) -> Place:
        """A row of the data file, from 1, and a column of its table, from 0."""
        return Source(self.path).at(int(line), column + 1)

    def refusal(self, cause: str) -> InputError:
        """An error about the file as a whole, placed where the spec names it."""
        return InputError(self.place, f"{self.file} {cause}")
