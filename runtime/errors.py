"""Bad input, and where it stands."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

_SHOWN_WIDTH = 120
_SHOWN_PROBLEMS = 50


class Source:
    """A file that input came from. `lines` are kept when known, so that messages can quote them."""

    def __init__(self, path: str | Path, lines: Iterable[str] = ()) -> None:
        self.path = Path(path)
        self.lines = tuple(lines)

    def at(self, line: int, column: int = 1) -> Place:
        return Place(self, line, column)


@dataclass(frozen=True)
class Place:
    """A line and a column, both from 1."""

    source: Source
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.source.path}:{self.line}:{self.column}"

    def shifted(self, columns: int) -> Place:
        return Place(self.source, self.line, self.column + columns)

    def excerpt(self) -> str:
        """The line with a caret under the column, or nothing if the line is not at hand."""
        if not 0 < self.line <= len(self.source.lines):
            return ""
        start = max(0, self.column - _SHOWN_WIDTH + 20)
        text = printable(self.source.lines[self.line - 1][start : start + _SHOWN_WIDTH])
        return f"\n    {text}\n    {' ' * (self.column - 1 - start)}^"


@dataclass(frozen=True)
class Problem:
    """An error or a warning. `place` is None for input that came from no file, such as an argument."""

    place: Place | None
    cause: str

    def __str__(self) -> str:
        cause = printable(self.cause)
        return f"{self.place}: {cause}" if self.place else cause


class InputError(ValueError):
    """Input that cannot be used: one problem, or all that were found."""

    def __init__(self, place: Place | None, cause: str, *more: Problem) -> None:
        super().__init__(place, cause, *more)
        self.problems = (Problem(place, cause), *more)

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> InputError:
        first, *more = sorted(dict.fromkeys(problems), key=_reading_order)
        return cls(first.place, first.cause, *more)

    def __str__(self) -> str:
        shown = [f"{p}{p.place.excerpt() if p.place else ''}" for p in self.problems[:_SHOWN_PROBLEMS]]
        if len(self.problems) > _SHOWN_PROBLEMS:
            shown.append(f"and {len(self.problems) - _SHOWN_PROBLEMS} more")
        return "\n".join(shown)


def _reading_order(problem: Problem) -> tuple[str, int, int]:
    place = problem.place
    return (str(place.source.path), place.line, place.column) if place else ("", 0, 0)


def printable(text: str) -> str:
    """Text with control characters blanked, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold()[:100], folded, n=1, cutoff=0.65)
    return f"; did you mean '{folded[close[0]]}'?" if close else ""
