"""What parts the cells of a text, told from its first lines."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from resilspec.runtime.records.headings import heading_row, names_in
from resilspec.runtime.records.lines import Line
from resilspec.runtime.records.request import Request
from resilspec.runtime.records.rows import Row, usual_width
from resilspec.runtime.records.spellings import is_date
from resilspec.runtime.records.splitting import (
    COMMENT,
    NONE,
    SPACES,
    OpenQuote,
    split_line,
    split_rows,
)

_DELIMITERS = ("\t", ";", "|", ",")


def pads_with_tabs(lines: Sequence[Line]) -> bool:
    """Returns whether tabs only stand beside the commas or semicolons that part the cells."""
    rows = [line.text.strip() for line in lines if line.text.strip() and not COMMENT.match(line.text)][-200:]
    padded = [row for row in rows if "\t" in row]
    is_padded = (all("\t" not in "".join(part.strip() for part in row.split(s)) for row in padded) for s in ",;")
    return bool(padded) and any(is_padded)


@dataclass(frozen=True)
class Head:
    """The first rows that are not blank, with the index of each one's line."""

    lines: list[str]
    separator: str
    indices: list[int]
    rows: list[Row]

    @classmethod
    def of(cls, lines: list[str], request: Request) -> Head:
        separators = (*_DELIMITERS, NONE, SPACES)
        if names_in(request):
            for commented in (False, True):
                for separator in separators:
                    head = cls.split(lines, separator, commented)
                    top = heading_row(head.rows, request)
                    if top is not None and (len(head.rows[top]) > 1 or separator == NONE):
                        return head
        return cls.split(lines, _likely_separator(lines, request))

    @classmethod
    def split(cls, lines: list[str], separator: str, commented: bool = False) -> Head:
        """The lines split at this separator. With `commented`, the last comments above the table count as rows."""
        rows: dict[int, Row] = {}
        if separator in (NONE, SPACES) or any(separator in line for line in lines):
            try:
                rows.update(split_rows(lines, separator))
            except OpenQuote as error:
                later = range(error.args[0], len(lines))
                rows.update((i, split_line(lines[i], separator)) for i in later if not COMMENT.match(lines[i]))
        rows = {index: row for index, row in rows.items() if row}
        if commented:
            above = [index for index in range(min(rows, default=0)) if any(map(str.isalpha, lines[index]))]
            rows = {index: split_line(lines[index].lstrip("# "), separator) for index in above[-2:]} | rows
        if separator == SPACES:
            width = usual_width(list(rows.values()))
            for index, row in islice(rows.items(), 50):
                # Headings of several words, such as "Flow (cfs)", stand two spaces apart.
                if len(row) > width == len(spaced := re.split(r"\s{2,}|\t", lines[index].strip("# \t"))):
                    rows[index] = spaced
        return cls(lines, separator, list(rows), list(rows.values()))

    def has_split_times(self, request: Request) -> bool:
        """Returns whether one heading stands over a date and its time of day."""
        top = heading_row(self.rows, request)
        return top is not None and len(self.rows[top]) < usual_width(self.rows)


def _likely_separator(lines: Sequence[str], request: Request) -> str:
    rows = [line for line in lines if line.strip() and not COMMENT.match(line)]
    rows = [line for line in rows if re.search(r"\d", line)][-200:] or rows

    def mostly(count: int) -> bool:
        return count > len(rows) / 2

    for separator in _DELIMITERS:
        if not mostly(sum(len(split_line(line, separator)) > 1 for line in rows)):
            continue
        if separator == "," and not any('"' in line for line in rows):
            has_lone_number = any(re.fullmatch(r"\s*-?\d+\s*", line) for line in rows[1:])
            is_one_column = has_lone_number and all(line.count(",") <= 1 for line in rows)
            if request.decimal == "," or is_one_column or mostly(sum(map(_has_decimal_commas, rows))):
                continue
        return separator
    return SPACES if mostly(sum(len(line.split()) > 1 for line in rows)) else NONE


def _has_decimal_commas(line: str) -> bool:
    """Returns whether it is a row of words between spaces, of which the numbers hold the commas."""
    first, *others = line.split()
    with_commas = all(re.fullmatch(r"[-+]?\d+,\d+", word) for word in others if "," in word)
    before = line.partition(",")[0].split()
    return "," not in first and with_commas and not (len(before) == 2 and is_date(" ".join(before)))
