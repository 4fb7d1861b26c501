"""Results as a sentence has them: three digits, with millions, percentages and odds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from resilspec.workflows.report.markup import number, unit_text, with_error

_DIGITS = 3
_MOST_NAMED = 3
_HOURS = {"yr": 8766.0, "day": 24.0, "h": 1.0, "min": 1 / 60}
_PREFIXES = {"k": 1e3, "M": 1e6}
_LARGE = ((1e9, "billion"), (1e6, "million"))


def amount(value: float, unit: str = "", form: str = "number", error: float = 0.0) -> str:
    """Returns a value with its unit, and with its error if that touches the digits shown."""
    if not math.isfinite(value):
        return "undefined"
    if re.match(r"[kM][A-Z]{3}(/|$)", unit):  # So that MUSD reads as million USD.
        value, error, unit = value * _PREFIXES[unit[0]], error * _PREFIXES[unit[0]], unit[1:]
    # A reliability is read by what it lacks of 1, so that keeps two digits.
    nines = -math.floor(math.log10(1 - value)) if 0.99 < value < 1 else 0
    digits, scale, word = max(_DIGITS, nines + 1), 1.0, ""
    if form != "count" and abs(value) < 1e12:
        scale, word = next(((size, f" {name}") for size, name in _LARGE if abs(value) >= size * 0.9995), (1.0, ""))
    if form in ("share", "chance") and (abs(value) >= 1e-4 or not value):
        scale, word = 0.01, "%"
    if form == "count" and value == round(value):
        text = number(value)
    elif value and error > 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits) / 2:
        text = with_error(value / scale, error / scale)
    else:
        text = number(float(f"{value / scale:.{digits}g}"), digits + 1)
    unit = "days" if unit == "day" and text != "1" else unit_text(unit)
    return f"{text}{word} {unit}".strip()


def in_other_words(value: float, unit: str, form: str) -> str:
    """Returns a small chance as odds, a short time in a smaller unit, or a low rate as an interval; or nothing."""
    if form == "chance" and 1e-12 < value < 0.1:
        return f"about 1 in {amount(float(f'{1 / value:.2g}'))}"
    if unit in _HOURS and 0 < value < 0.5:
        return f"about {_time(value * _HOURS[unit])}" if unit != "min" else ""
    if unit.startswith("1/") and unit[2:] in _HOURS and 1e-12 < value < 0.5:
        return f"about once in {_time(_HOURS[unit[2:]] / value)}"
    return ""


def _time(hours: float) -> str:
    unit = next((name for name, size in _HOURS.items() if hours >= size), "min")
    return amount(float(f"{hours / _HOURS[unit]:.2g}"), unit)


def listed(names: Sequence[str]) -> str:
    """Returns "a, b and c". Of a longer list it names the first few, and counts the others."""
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
