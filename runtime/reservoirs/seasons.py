"""Seasons, and the calendar months that stand for them on a dated record."""

from collections.abc import Sequence

MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
MONTH_DAYS = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
MOST_SEASONS = 366

_SPELLINGS = {"sept": MONTHS.index("september")} | {
    spelling: index
    for index, month in enumerate(MONTHS)
    for spelling in (month, month[:3], str(index + 1), f"{index + 1:02}")
}


def month_named(name: str) -> int | None:
    """Returns the month that a name spells, from 0 for January, or None."""
    return _SPELLINGS.get(name.casefold())


def months_of(names: Sequence[str]) -> tuple[int, ...] | None:
    """Returns the month of each season, if the seasons are the twelve months."""
    months = tuple(month for name in names if (month := month_named(name)) is not None)
    return months if len(names) == len(set(months)) == len(MONTHS) else None


def position(name: str, names: Sequence[str]) -> int | None:
    """Returns the season that a name means, or None. A month may be spelt in any of its ways."""
    if name in names:
        return names.index(name)
    months, month = months_of(names), month_named(name)
    return months.index(month) if months and month is not None else None
