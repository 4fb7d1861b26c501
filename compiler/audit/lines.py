"""Breaks a long formula's LaTeX into lines, at its loosest operators first."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

WIDTH = 72
"""In letters of the formula's own size."""
TIMES = r"\times"
"""Written between factors. It shows only where a line starts with it."""

_TOKEN = re.compile(r"\\(?:left|right)(?:\\[A-Za-z]+|\\?.)|\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\?.", re.DOTALL)
_RELATIONS = ("=", "<", ">", r"\le", r"\leq", r"\ge", r"\geq", r"\neq")
_BREAKS = ((r"\quad",), (r"\mid", r"\vee"), (",",), (r"\wedge",), _RELATIONS, ("+", "-"), (TIMES, "/"))
"""Loosest first."""
_WIDTHS = {" ": 0.0, r"\,": 0.3, r"\:": 0.4, r"\quad": 2.0, TIMES: 0.3, ",": 0.9, r"\int": 2.0, r"\sqrt": 1.6}
_WIDTHS |= dict.fromkeys((*_RELATIONS, "+", "-", r"\wedge", r"\vee", r"\sum", r"\prod", r"\exp", r"\max", r"\min"), 2.6)
_WIDTHS |= dict.fromkeys((r"\mathrm", r"\text", r"\operatorname", r"\mathbf", r"\mathbb", r"\frac", "^", "_"), 0.0)
_SCRIPT = 0.7


@dataclass
class _Group:
    """What stands in braces, in brackets that grow, or in an environment."""

    start: str
    items: list[_Item] = field(default_factory=list)
    end: str = ""

    def __str__(self) -> str:
        return self.start + _joined(self.items) + self.end


_Item: TypeAlias = str | _Group


class _Piece(NamedTuple):
    text: str
    width: float


def _joined(items: list[_Item]) -> str:
    return "".join(map(str, items))


def _parsed(latex: str) -> list[_Item]:
    open_groups = [_Group("")]
    for token in _TOKEN.findall(latex):
        if token == "{" or token.startswith((r"\left", r"\begin")):
            open_groups[-1].items.append(group := _Group(token))
            open_groups.append(group)
        elif len(open_groups) > 1 and (token == "}" or token.startswith((r"\right", r"\end"))):
            open_groups.pop().end = token
        else:
            open_groups[-1].items.append(token)
    return open_groups[0].items


def _split(items: list[_Item], separators: tuple[str, ...]) -> list[list[_Item]]:
    """Returns runs that each start with a separator, or end with a comma. A sign is no separator."""
    runs: list[list[_Item]] = [[]]
    for item in items:
        if item in separators and item != "," and _joined(runs[-1]).strip():
            runs.append([])
        runs[-1].append(item)
        if item == "," and item in separators:
            runs.append([])
    return [run for run in runs if run]


def _width(items: list[_Item]) -> float:
    widths: list[float] = []
    for index, item in enumerate(items):
        before = items[max(0, index - 3) : index]
        if isinstance(item, str):
            widths.append(_WIDTHS.get(item, 1.0))
        elif item.start.startswith(r"\begin"):
            rows = [_split(row, ("&",)) for row in _split(item.items, (r"\\",))]
            widths.append(3 + max(_width(row[0]) for row in rows) + max(_width(row[-1]) for row in rows))
        elif before[-1:] in (["^"], ["_"]):
            widths.append(_SCRIPT * _width(item.items))
        elif before[-2:-1] == [r"\frac"]:
            widths[-1] = max(widths[-1], _width(item.items)) + 0.5
        else:
            widths.append(_width(item.items) + 1.6 * (item.start != "{"))
    return sum(widths)


def _bracketed(items: list[_Item]) -> _Item:
    return items[0] if len(items) == 1 else _Group(r"\left(", items, r"\right)")


def _flattened(items: list[_Item]) -> list[_Item]:
    """Returns the items with any fraction, root or exponential that fills a line by itself written along the line."""
    for index, item in enumerate(items):
        groups = [part for part in items[index + 1 : index + 3] if isinstance(part, _Group)]
        if _width(items[index : index + 3]) <= WIDTH - 8:
            continue
        if item == r"\frac" and len(groups) == 2:
            flat: list[_Item] = [_bracketed(groups[0].items), "/", _bracketed(groups[1].items)]
            return [*items[:index], *flat, *_flattened(items[index + 3 :])]
        if item == r"\sqrt" and groups and groups[0] is items[index + 1]:
            return [*items[:index], r"\surd ", _bracketed(groups[0].items), *_flattened(items[index + 2 :])]
        if items[index : index + 2] == ["e", "^"] and groups:
            return [*items[:index], r"\exp ", _bracketed(groups[0].items), *_flattened(items[index + 3 :])]
    return items


def _pieces(items: list[_Item], level: int = 0) -> Iterator[_Piece]:
    """Yields the largest parts that each fit on a line."""
    if (width := _width(items)) <= WIDTH - 4:
        yield _Piece(_joined(items), width)
    elif level < len(_BREAKS):
        for run in _split(_flattened(items) if level == len(_BREAKS) - 1 else items, _BREAKS[level]):
            yield from _pieces(run, level + 1)
    else:
        yield from _opened(items)


def _opened(items: list[_Item]) -> Iterator[_Piece]:
    """Yields the parts inside the widest brackets. Brackets that span lines cannot grow, so they get a fixed size."""
    inner = [(i, g) for i, g in enumerate(items) if isinstance(g, _Group) and items[i - 1 : i] not in (["^"], ["_"])]
    index, group = max(inner, key=lambda pair: _width(pair[1].items), default=(0, _Group("")))
    start, end = (_fixed(bracket) for bracket in (group.start, group.end))
    if group.start == r"\begin{cases}":
        parts = [_Piece(r" \\ ".join(line for row in _split(group.items, (r"\\",)) for line in _case(row)), WIDTH)]
    elif start != group.start:
        parts = list(_pieces(group.items))
    elif len(group.items) == 1 and isinstance(group.items[0], _Group):  # A function's argument.
        yield from _opened([*items[:index], *group.items, *items[index + 1 :]])
        return
    else:
        yield _Piece(_joined(items), _width(items))
        return
    head, tail = items[:index], items[index + 1 :]
    parts[0] = _Piece(f"{_joined(head)}{start} {parts[0].text}", _width(head) + 1 + parts[0].width)
    parts[-1] = parts[-1]._replace(text=f"{parts[-1].text} {end}{_joined(tail)}", width=parts[-1].width + _width(tail))
    yield from parts


def _fixed(bracket: str) -> str:
    sized = bracket.replace(r"\left", r"\Bigl").replace(r"\right", r"\Bigr")
    return sized.replace(r"\{", r"\lbrace").replace(r"\}", r"\rbrace")


def _case(row: list[_Item]) -> list[str]:
    """Returns the lines of one case, with its condition after its value."""
    first, *rest = broken(_joined([r"\quad" if item == "&" else item for item in row if item != r"\\"]))
    return [first, *(rf"\quad {line}" for line in rest)]


def without_times(latex: str) -> str:
    """Returns it with a thin space between factors, or a dot before a name that is a word."""
    return latex.replace(rf"{TIMES} \mathrm", r"\cdot \mathrm").replace(TIMES, r"\,")


def broken(latex: str) -> list[str]:
    """Returns the lines, each of which is LaTeX by itself."""
    lines, used = [""], 0.0
    for piece in _pieces(_parsed(latex)):
        if lines[-1] and used + piece.width > WIDTH:
            lines.append("")
            used = 2
        lines[-1] += piece.text
        used += piece.width
    starts = [TIMES if line.startswith(TIMES) else "" for line in map(str.strip, lines)]
    return [start + without_times(line.strip()[len(start) :]) for start, line in zip(starts, lines, strict=True)]
