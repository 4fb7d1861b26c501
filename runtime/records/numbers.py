"""Cells as numbers: decimal marks, thousands, and what stands for a missing value."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats
from resilspec.runtime.records.cells import Column, Table, by_shape, folded, tidy, whole_numbers
from resilspec.runtime.records.codes import without_codes
from resilspec.runtime.records.request import Request
from resilspec.runtime.session import warn

_GENERAL = (
    "",
    ".",
    "?",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "null",
    "none",
    "nd",
    "n.d.",
    "missing",
    "m",
    "lücke",
)
_AGENCIES = ("ice", "eqp", "ssn", "bkw", "dis", "rat", "mnt", "fld", "pr", "tst", "art", "brt")
_NO_FLOW = ("dry", "zfl")
_MARKERS = frozenset((*_GENERAL, *_AGENCIES, *_NO_FLOW))
_FLAG = r"(?: ?(?:\*{1,3}|#|†|‡|[(\[][eEpP][)\]])| (?:[eEpP]|(?i:provisional|estimated|est\.?)))"
"""What agencies put after a value that is estimated or provisional."""
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_EXACT_DIGITS = 15
"""A whole number this long and its power of ten are both exact floats, so their quotient is rounded correctly."""
_LONG_COLUMN = 1_000_000
"""From here on, loading polars to round long numbers takes less time than it saves."""
_CURRENCY = "(?:(?:[$]|€|£) ?)?".encode().decode("latin-1")
_MARK_NAMES = {".": "point", ",": "comma"}


def is_missing(text: str, request: Request) -> bool:
    word = folded(text)
    return word in _MARKERS or not word.strip("-") or not word.strip("*") or word in map(folded, request.missing)


@cache
def _grammar(mark: str, unit: str | None) -> re.Pattern[str]:
    """Matches the shape of a number. Groups are of three digits, or of two and then three as in India."""
    groups = "|".join(f"0{{1,3}}(?:{s}000)+|00?(?:{s}00)+{s}000" for s in ("," if mark == "." else r"\.", " ", "'"))
    suffix = re.sub(r"\d", "0", re.escape(tidy(unit or "").encode().decode("latin-1")))
    flag = _FLAG.encode().decode("latin-1")
    return re.compile(
        rf"(?P<sign>[-+]?){_CURRENCY}(?=[.,]?0)(?P<whole>0*|{groups})(?:{re.escape(mark)}(?P<part>0*))?"
        rf"(?P<power>[eEdD][-+]?0+)?(?: ?{suffix})?(?P<flag>{flag})?"
    )


def _converted(match: re.Match[str], digits: np.ndarray, is_long: bool) -> Floats:
    whole = [place for place in range(*match.span("whole")) if match.string[place] == "0"]
    part, power = range(*match.span("part")), range(*match.span("power"))
    if not power and len(whole) + len(part) <= _EXACT_DIGITS:
        values: Floats = whole_numbers(digits, [*whole, *part]) / 10.0 ** len(part)
    else:
        plain = np.ascontiguousarray(digits[:, [*whole, 0, *part, *power]])
        plain[:, len(whole)] = ord(".")
        if power:
            plain[:, -len(power)] = ord("e")
        values = _rounded(plain, is_long)
    return -values if match["sign"] == "-" else values


def _rounded(plain: np.ndarray, is_long: bool) -> Floats:
    if not is_long or len(plain) < 1000:
        return np.fromiter(map(float, plain.view(f"S{plain.shape[1]}").ravel().tolist()), float, len(plain))
    import polars as pl

    lines = np.column_stack([plain, np.full(len(plain), ord("\n"), np.uint8)]).tobytes()
    return pl.read_csv(lines, has_header=False, schema={"value": pl.Float64}).to_series().to_numpy()


def _mark_shown_by(text: str) -> str | None:
    """Returns the decimal mark, if this number can be read in one way only."""
    if _EITHER_WAY.fullmatch(text):
        return None
    if lone := re.fullmatch(r"[-+]?0\d*([.,])\d{3}", text):
        return lone[1]
    shape = re.sub(r"\d", "0", text)
    marks = [mark for mark in ".," if _grammar(mark, None).fullmatch(shape)]
    return marks[0] if len(marks) == 1 else None


def _decimal_mark(column: Column, cells: np.ndarray, table: Table) -> tuple[str, str]:
    """Returns the mark, and what it is known from."""
    if column.request.decimal:
        return column.request.decimal, "'decimal' says"
    doubtful, unmarked = -1, False
    suffix = tidy(column.request.unit or "")
    for shape, rows, digits in by_shape(cells):
        if "." not in shape and "," not in shape:
            unmarked |= "0" in shape
            continue
        # Of one shape, only a cell that starts with 0 can tell more than the first.
        for row in (rows[0], rows[np.argmin(digits[:, int(shape[0] in "+-")])]):
            text = re.sub(f"{_FLAG}$", "", column.text(row)).removesuffix(suffix).strip(" $€£")
            if mark := _mark_shown_by(text):
                return mark, f"'{text}' on row {column.lines[row]} shows"
            if doubtful < 0 and _EITHER_WAY.fullmatch(text):
                doubtful = int(row)
    if doubtful < 0:
        return ".", "is usual"
    return _doubtful_mark(column, doubtful, unmarked, table), "the rest of the file shows"


def _doubtful_mark(column: Column, row: int, unmarked: bool, table: Table) -> str:
    """Returns the decimal mark of a column in which each number with a mark is like 1.234, or like 1,234."""
    text = column.text(row)
    mark, other = (",", ".") if "," in text else (".", ",")
    if mark == "." and table.separator == ",":
        return mark
    others = (text for cells in table.sample[:200] for i, text in enumerate(cells) if i != column.position)
    shown = {_mark_shown_by(tidy(text)) for text in others} - {None}
    if len(shown) == 1:
        return shown.pop() or mark
    if mark == "," and table.separator == "," and unmarked:
        return other
    small, large = text.replace(",", "."), text.replace(mark, "")
    advice = f'give decimal: "{mark}" if it is {small}, or decimal: "{other}" if it is {large}'
    advice = _advice(column, row, "decimal", advice)
    if mark == "," or unmarked:
        raise column.error(row, f"could hold a decimal {_MARK_NAMES[mark]} or a mark for thousands: {advice}")
    if table.separator == ";":
        warn(column.request.at(column.lines[row], column.position), f"'{text}' is read with a decimal point: {advice}")
    return mark


@dataclass
class Tally:
    """How often each marker of a gap, and each flag on a value, was met."""

    gaps: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)

    def reports(self, size: int, name: str) -> Iterator[str]:
        """Yields the warnings for a series of `size` rows."""
        if gaps := +self.gaps:
            report = f"'{name}' has no value in {gaps.total():,} of {size:,} rows ({_listed(gaps)})"
            if dry := [text for text in gaps if folded(text) in _NO_FLOW]:
                report += f"; '{dry[0]}' may mean no flow at all: write 0 there if those steps should count"
            yield report
        if self.flags:
            flagged = f"{self.flags.total():,} of its values ({_listed(self.flags)})"
            yield f"'{name}' has a flag on {flagged}, which are used all the same"


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {repr(text) if text else 'blank'}" for text, count in counts.most_common(6))


def numbers(column: Column, table: Table, tally: Tally | None = None) -> Floats:
    """Returns the cells as floats. With a tally, markers and listed codes give NaN; without one, they are errors."""
    request, cells = column.request, column.cells
    if cells.dtype.kind == "M":
        raise column.error(0, "is a date, not a number")
    if cells.dtype.kind == "f":
        values = cells
        if tally:
            tally.gaps[""] += int(np.count_nonzero(np.isnan(values)))
        elif np.isnan(values).any():
            raise column.error(int(np.argmax(np.isnan(values))), "is not a number")
    else:
        for code in request.missing:
            if tally and (is_code := cells == tidy(code).encode()).any():
                tally.gaps[code] += int(np.count_nonzero(is_code))
                tally.gaps[""] -= int(np.count_nonzero(is_code))
                cells = np.where(is_code, b"", cells)
        values = _parsed(column, cells, table, tally)
    if tally:
        values = without_codes(values, request.missing, tally.gaps)
    if np.isinf(values).any():
        advice = "; if it marks a gap, list it under 'missing'" * ("missing" in request.offered)
        raise column.error(int(np.argmax(np.isinf(values))), f"is too large{advice}")
    return values


def _parsed(column: Column, cells: np.ndarray, table: Table, tally: Tally | None) -> Floats:
    mark, reason = _decimal_mark(column, cells, table)
    grammar = _grammar(mark, column.request.unit if tally else None)
    values = np.full(cells.size, np.nan)
    for shape, rows, digits in by_shape(cells):
        if match := grammar.fullmatch(shape):
            if match["whole"].strip("0") and (leading := digits[:, match.start("whole")] == ord("0")).any():
                raise _not_a_number(column, rows[np.argmax(leading)], mark, reason)
            values[rows] = _converted(match, digits, cells.size > _LONG_COLUMN)
            if tally and match["flag"]:
                tally.flags[match["flag"].encode("latin-1").decode().strip()] += rows.size
            continue
        distinct = np.unique(cells[rows], return_index=True)[1] if "0" in shape else [0]
        for row in rows[np.sort(distinct)]:
            if tally is None:
                raise column.error(row, "is neither a number nor a date")
            if cells[row] and not is_missing(column.text(row), column.request):
                raise _not_a_number(column, row, mark, reason)
        if tally:
            tally.gaps[cells[rows[0]].decode(errors="replace")] += rows.size
    return values


def _not_a_number(column: Column, row: int, mark: str, reason: str) -> InputError:
    text = column.text(row)
    if _grammar("," if mark == "." else ".", None).fullmatch(re.sub(r"\d", "0", text)):
        cause = f"is not a number if the decimal mark is a {_MARK_NAMES[mark]}, as {reason}"
        key, advice = "decimal", "correct it, or give 'decimal'"
    elif re.fullmatch(r"[-+\d.,]+ ?%", text):
        cause, key, advice = "is a percentage", "unit", 'give the series the unit "%"'
    else:
        cause, key = "is not a number", "missing"
        advice = "correct it, or list it under 'missing' if it marks a missing value"
    return column.error(row, f"{cause}: {_advice(column, row, key, advice)}")


def _advice(column: Column, row: int, key: str, with_key: str) -> str:
    """Returns the advice that names a key, if the user can give that key, and otherwise how to write the cell."""
    if key in column.request.offered:
        return with_key
    if column.request.any_of and re.fullmatch(r"[-+\d.,]* ?[^\d\s.,].{0,8}", column.text(row)):
        return f"if that is a unit, put it in the heading, as in '{column.heading} (UNIT)'"
    return "write it as in 1234.5"
