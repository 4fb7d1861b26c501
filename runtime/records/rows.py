"""What a row of text holds: figures, words or rulings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from resilspec.runtime.records.cells import tidy
from resilspec.runtime.records.spellings import is_date, year_ending

NUMERIC = re.compile(r"[-+<>~($€£]?\s?[.,]?\d")
_RULE = re.compile(r"[-=_:+ ]{3,}")
_RDB_FORMAT = re.compile(r"\d+[sdnSDN]")

Row = Sequence[str]


def cell(row: Row, position: int) -> str:
    return tidy(row[position]) if position < len(row) else ""


def filled(row: Row) -> int:
    """Returns how many cells are not blank."""
    return sum(bool(text.strip()) for text in row)


def is_figure(text: str) -> bool:
    """Returns whether it is a date, or starts as a number does."""
    return bool(NUMERIC.match(text)) or is_date(text) or year_ending(text) is not None


def has_figure(row: Row) -> bool:
    return any(is_figure(tidy(text)) for text in row)


def is_ruling(row: Row) -> bool:
    """Returns whether it is a line of dashes, or the row of field types in an RDB file."""
    texts = [text.strip() for text in row if text.strip()]
    is_rule = (len(texts) > 1 or len("".join(texts)) > 3) and all(map(_RULE.fullmatch, texts))
    return is_rule or sum(bool(_RDB_FORMAT.fullmatch(text)) for text in texts) > max(1, len(texts) / 2)


def usual_width(rows: Sequence[Row]) -> int:
    """Returns the number of cells that most of the last rows have."""
    widths = Counter(len(row) for row in rows[-200:] if any(NUMERIC.match(text.strip()) for text in row))
    widths = widths or Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def figure_columns(rows: Sequence[Row]) -> frozenset[int]:
    """Returns the positions at which most of the last rows hold a number or a date."""
    last = [row for row in rows[-50:] if has_figure(row)]
    counts = Counter(position for row in last for position, text in enumerate(row) if is_figure(tidy(text)))
    return frozenset(position for position, count in counts.items() if count > len(last) / 2)
