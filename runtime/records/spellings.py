"""The ways of writing a date, as patterns over a cell's shape (in which every digit is 0)."""

from __future__ import annotations

import re
import unicodedata
from functools import cache, lru_cache

from resilspec.runtime.records.cells import folded

_MONTHS = (
    "january januar janvier enero janeiro gennaio januari janner",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
ZONES = {
    **dict.fromkeys(("Z", "UTC", "UT", "GMT", "WET"), 0.0),
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AST": -4, "ADT": -3},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "JST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
"""Hours ahead of UTC."""

_WORD = r"[A-Za-z\x80-\xff]{3,}"
_ZONE = rf"(?P<zone>{'|'.join(ZONES)})?(?P<offset>[-+]00(?::?00)?)?"
_HALF = r"(?P<half>[AaPp])\.? ?[Mm]\.?"
_FIELDS = {
    "Y": "(?P<year>0000)",
    "y": "(?P<short_year>00)",
    "m": rf"(?:(?P<month>00?)|(?P<name>{_WORD})\.?)",
    "b": rf"(?P<name>{_WORD})\.?",
    "n": "(?P<month>00?)",
    "d": "(?P<day>00?)(?:st|nd|rd|th|er)?",
    "j": "(?P<yearday>0{1,3})",
    "q": "(?P<quarter>0)",
    "H": "(?P<hour>00?)",
    "M": "(?P<minute>00?)",
    "S": "(?P<second>00?)",
    "f": "0+",
    "p": _HALF,
    "z": _ZONE,
    "a": rf"{_WORD}\.?",
    "%": "%",
}
_SAME_AS = {"B": "b", "h": "b", "e": "d", "I": "H", "k": "H", "l": "H", "Z": "z", "A": "a"}
_PICTURES = {"yyyy": "%Y", "yy": "%y", "mmmm": "%b", "mmm": "%b", "mon": "%b", "mm": "%m", "m": "%m", "ddd": "%j"}
_PICTURES |= {"dd": "%d", "d": "%d", "hh": "%H", "h": "%H", "mi": "%M", "ss": "%S"}
_CLOCK = (
    r"(?:(?:T|[ _]|, | at )\s*(?P<hour>00?)(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,]0+)?)?)?"
    rf" ?(?:{_HALF})?| +--:--(?::--)?)? ?{_ZONE}"
)
_BETWEEN = r"(?:[-/._ ]|[.,] | de )"
_YEAR = "(?:(?P<year>0000)|(?P<short_year>00))"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"

ORDERS = ("day first", "month first", "year first")
_UNAMBIGUOUS = (
    "%Y~%m~%d@",
    "(?P<year>0000)(?P<month>00)(?P<day>00)(?:(?P<hour>00)(?:(?P<minute>00)(?P<second>00)?)?)?",
    "(?P<year>0000)(?P<month>00)(?P<day>00)@",
    f"{_WEEKDAY}%d~?%b~?{_YEAR}(?::(?=00:))?@",
    f"{_WEEKDAY}%b~%d~{_YEAR}@",
    "%Y(?:[-/ _]|M|-M)%m",
    "(?P<year>0000)(?P<month>00)",
    "%m[-/ ]%Y",
    r"(?P<month>00)\.%Y",
    f"%b~?{_YEAR}",
    "%Y[- ]?Q%q",
    "Q%q[- ]?%Y",
    r"%Y[\x80-\xff]{3} ?%n[\x80-\xff]{3}(?: ?%d[\x80-\xff]{3}@)?",
)
_AMBIGUOUS = {
    "day first": f"{_WEEKDAY}%d~%n~{_YEAR}@",
    "month first": f"{_WEEKDAY}%n~%d~{_YEAR}@",
    "year first": "%y~%n~%d@",
}

_PREFIX = "(?i:wy|hy|fy) ?"
_SPAN = re.compile(rf"(?:{_PREFIX})?(?P<first>[12]\d{{3}}) ?[-/_] ?(?P<last>\d\d|\d{{4}})")
_LABELLED = re.compile(rf"{_PREFIX}(?P<year>[12]\d{{3}})")


@cache
def _pattern(template: str) -> re.Pattern[str]:
    """The pattern of a template, in which ~ is what stands between two fields, and @ a time of day that may follow."""
    spelled = re.sub("%(.)", lambda field: _FIELDS[field[1]], template)
    return re.compile(spelled.replace("~", _BETWEEN).replace("@", _CLOCK))


@lru_cache(maxsize=256)
def month_named(name: str) -> int:
    """Returns the month that a name or its start spells, from 1, or else 0. `name` has one character to a byte."""
    plain = unicodedata.normalize("NFKD", name.encode("latin-1", "replace").decode(errors="replace").casefold())
    start = "".join(c for c in plain if not unicodedata.combining(c))
    found = [i for i, names in enumerate(_MONTHS, 1) if any(word.startswith(start) for word in names.split())]
    return found[0] if len(found) == 1 else 0


def month_in(heading: str) -> int:
    """Returns the month, from 1, that a heading such as Jan, "JAN (mm)" or M01 names, or else 0."""
    if numbered := re.fullmatch(r"(?:m|month)?[ _]?(0?[1-9]|1[0-2])", folded(heading)):
        return int(numbered[1])
    words = re.findall(r"[^\W\d_]{3,}", folded(heading))
    months = {month_named(word.encode().decode("latin-1")) for word in words} - {0}
    return months.pop() if len(months) == 1 else 0


def year_ending(text: str) -> int | None:
    """Returns the year in which one that is written like 1995/96 or WY1996 ends, or None for other text."""
    if span := _SPAN.fullmatch(text):
        year = int(span["first"]) + 1
        return year if str(year).endswith(span["last"]) else None
    return int(match["year"]) if (match := _LABELLED.fullmatch(text)) else None


def _matched(pattern: re.Pattern[str], shape: str) -> re.Match[str] | None:
    match = pattern.fullmatch(shape)
    name = match and match.groupdict().get("name")
    return None if name and not month_named(name) else match


@lru_cache(maxsize=4096)
def spelling(shape: str, order: str) -> tuple[re.Match[str] | None, bool]:
    """Returns the fields of a shape, and whether they depend on the order."""
    for template in _UNAMBIGUOUS:
        if match := _matched(_pattern(template), shape):
            return match, False
    matches = {name: _pattern(template).fullmatch(shape) for name, template in _AMBIGUOUS.items()}
    return matches[order], any(matches.values())


def is_date(text: str) -> bool:
    """Returns whether it is written as a date, and not as a plain number."""
    if not 5 <= len(text) <= 64 or not re.search(r"\d", text) or re.fullmatch(r"[-+]?\d*[.,]?\d*", text):
        return False
    return spelling(re.sub(r"\d", "0", text).encode(errors="replace").decode("latin-1"), ORDERS[0])[0] is not None


@lru_cache(maxsize=64)
def stated_pattern(date_format: str) -> re.Pattern[str]:
    """Returns the pattern of a format such as `%d/%m/%Y` or `DD/MM/YYYY`. Raises ValueError if it cannot be used."""
    if "%" not in date_format:
        minutes = re.sub("(?i)(?<=h)(:?)mm", r"\1mi", date_format)
        date_format = re.sub(f"(?i){'|'.join(_PICTURES)}", lambda word: _PICTURES[word[0].lower()], minutes)
    parts, fields = [], []
    for piece in re.findall(r"%[-#]?.?|\s+|.", date_format.strip().replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")):
        if piece.startswith("%"):
            field = _SAME_AS.get(piece[-1], piece[-1])
            if field not in _FIELDS or field == "n" or len(piece) == 1:
                raise ValueError(f"'{piece}' is not a field; use %Y %y %m %b %d %j %H %M %S %p %z")
            fields.append(field)
            parts.append(_FIELDS[field])
        else:
            literal = re.escape(re.sub(r"\d", "0", piece).encode(errors="replace").decode("latin-1"))
            parts.append(r"(?:\s+|T)" if piece.isspace() else literal)
    if not {"Y", "y"} & set(fields):
        raise ValueError('it has no year; write it like "%d/%m/%Y" or DD/MM/YYYY')
    try:
        return re.compile("".join(parts) + ("" if set("HMSpz") & set(fields) else _CLOCK))
    except re.error:
        raise ValueError("it has a field twice") from None


def stated_spelling(shape: str, date_format: str) -> re.Match[str] | None:
    return _matched(stated_pattern(date_format), shape)
