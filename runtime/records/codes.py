"""Numbers that stand for a missing value: those that a spec lists, and those that only look like it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from resilspec.runtime.kernels import Floats
from resilspec.runtime.records.cells import folded, tidy

_COMMON = (-999, -9999, -99999, -999999, -9999999, -999.9, -999.99, -9999.9, -9999.99, -32768)
_COMMON_IF_APART = (-99, -99.9, -99.99, 999.9, 9999, 9999.9, 99999, 999999)
_CODE_DIGITS = re.compile(r"-99|-?(9{3,}8?|8{3,}|7{3,}|3276[78]|214748364[78])|-([1-6])\2{2,}|65535")
_MOST_CODES = 3
"""How many different codes are sought at each end of the range."""
_SAMPLE = 10_000

_GAP = r"(?:missing|no.?data|fill.?value|fehl(?:wert|end)|manquant|lacune|faltante|ontbre|mancant|not available)\w*"
_NUMBER = r"(?<![\w.])(?P<code>-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\w%]|[-/.]\d)"
_CODE_WORD = r"(?:data[ _]|value[ _])?(?:value|code|flag|marker|indicator)"
_DECLARATIONS = (
    rf"(?:{_GAP}[ _]{_CODE_WORD}|fill.?value)(?: is)?[ :=,;\"']+{_NUMBER}",
    rf"{_GAP}[^\d.]{{0,40}} (?:marked|indicated|denoted|coded|shown|represented|set) (?:by|as|with|to) [\"']?{_NUMBER}",
    rf"{_NUMBER}[\"']? ?(?:=|means|indicates|denotes|marks) ?(?:a )?{_GAP}",
)


def without_codes(values: Floats, codes: Sequence[str], gaps: Counter[str]) -> Floats:
    """Returns the values with NaN for each listed code, however it is written: -999 stands for -999.00 too."""
    for code in codes:
        with suppress(ValueError):
            if (is_code := values == float(tidy(code).replace(",", "."))).any():
                gaps[code] += int(np.count_nonzero(is_code))
                values = np.where(is_code, np.nan, values)
    return values


def unlisted_codes(values: Floats, name: str, preamble: str = "", can_list: bool = True) -> Iterator[tuple[int, str]]:
    """Yields the first index and a warning for each likely code for a gap. `can_list` is whether there is `missing`."""
    low, high = np.nanmin(values), np.nanmax(values)
    declared = [code for code in _declared_in(preamble) if low <= code <= high]
    common = [code for code in (*_COMMON, *_COMMON_IF_APART) if low <= code <= high and _is_alone(code, values)]
    huge = [extreme for extreme in (low, high) if abs(extreme) >= 1e20 and _is_alone(extreme, values)]
    for code in dict.fromkeys((*declared, *common, *huge, *_outlying(values))):
        if count := np.count_nonzero(is_code := values == code):
            written = repr(float(code)).removesuffix(".0")
            doubt = "the file declares it a missing value, so" if code in declared else "if it marks a missing value,"
            cause = f"'{name}' has the value {written} in {count:,} of its rows, and it is used as a number"
            yield int(np.argmax(is_code)), f"{cause}: {doubt} give 'missing: [{written}]'" if can_list else cause


def _declared_in(preamble: str) -> list[float]:
    """Returns the codes that the text above a table names. A count of missing days is not one."""
    codes: list[float] = []
    for line in (folded(line[:1000]) for line in preamble.splitlines()):
        if re.search(_GAP, line):
            if len(re.findall(r"\d ?=", line)) < 2:  # "0=valid; 9=missing" explains a column of flags.
                codes += [_number(match) for pattern in _DECLARATIONS for match in re.finditer(pattern, line)]
            codes += [code for code in map(_number, re.finditer(_NUMBER, line)) if code < 0 or _has_code_digits(code)]
    return list(dict.fromkeys(codes))[:20]


def _number(match: re.Match[str]) -> float:
    return float(match["code"].replace(",", "."))


def _has_code_digits(value: float) -> bool:
    """Returns whether it is written like 99.99, -777 or 32767."""
    digits = f"{value:.12g}".replace(".", "")
    return abs(value) >= (9 if "99" in digits else 100) and bool(_CODE_DIGITS.fullmatch(digits))


def _is_alone(code: float, values: Floats) -> bool:
    """Returns whether the code occurs, and not among values of its own size, where it would be only a number."""
    if not (count := np.count_nonzero(values == code)):
        return False
    near = np.count_nonzero(np.abs(values - code) < 0.8 * abs(code)) - count
    return bool(not near or (code in _COMMON and near < count))


def _outlying(values: Floats) -> list[float]:
    """The most values at the two ends of the range that each stand apart from all the others as a code would."""
    distinct, counts = _ends_and_sample(values)
    found: list[float] = []
    for lows, highs in product(range(_MOST_CODES + 1), repeat=2):
        if len(found) < lows + highs <= distinct.size - 2:
            rest = distinct[lows : distinct.size - highs]
            ends = [*range(lows), *range(distinct.size - highs, distinct.size)]
            if all(_stands_apart(float(distinct[i]), 1 < counts[i] <= values.size / 2, rest) for i in ends):
                found = distinct[ends].tolist()
    return found


def _ends_and_sample(values: Floats) -> tuple[Floats, np.ndarray]:
    """Distinct values in order, with their counts. Of a long record's middle, only a sample is sorted."""
    sample = values[:: values.size // _SAMPLE + 1]
    steps = np.unique(sample[~np.isnan(sample)])
    if values.size > _SAMPLE and steps.size > 2 * _MOST_CODES + 2:
        low, high = steps[_MOST_CODES + 1], steps[-_MOST_CODES - 2]
        values = np.concatenate([values[(values < low) | (values > high)], steps[(steps >= low) & (steps <= high)]])
    return np.unique(values[~np.isnan(values)], return_counts=True)


def _stands_apart(value: float, repeats: bool, rest: Floats) -> bool:
    """Returns whether a value is like a code, beside the others in order. Zero never is: rivers run dry."""
    low, high = float(rest[0]), float(rest[-1])
    nearest = low if value < low else high
    gap, is_lone_negative = abs(value - nearest), value < 0 <= low
    share = gap / max(abs(value), abs(nearest))
    if _has_code_digits(value):
        return is_lone_negative or (gap > high - low and share > 0.5) or (repeats and rest.size >= 30 and share > 0.2)
    if not value or not repeats or rest.size < 3:
        return False
    if is_lone_negative and (value <= -90 or (rest.size > 10 and -value >= 5 * (float(rest[10]) - low) / 10)):
        return value.is_integer() or gap > 10 * (high - low)
    return gap > 10 * (high - low) and share > 0.5
