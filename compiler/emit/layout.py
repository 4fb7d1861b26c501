"""Line breaks for emitted source, in the manner of the usual Python formatters."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from resilspec.runtime.errors import printable

WIDTH = 100
_LONGEST_PACKED = 60
_OPERATOR = "| (?:[-+*/&|]|[<>]=?|for|where|if|as|or|and) "
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<![\w'])'(?:\\.|[^'\\])*'|[(\[{]|[)\]}]|[,;] """ + _OPERATOR)


class _Style(NamedTuple):
    separators: tuple[tuple[str, ...], ...]
    """Loosest first."""
    width: int = WIDTH
    is_code: bool = True


_CODE = _Style(((", ",), (" + ", " - ", " | "), (" * ", " / ", " & ")))
_APART = (("; ",), (" for ", " where ", " if ", " as "), (", ",), (" or ",), (" and ",))
_FORMULA = _Style((*_APART, (" < ", " <= ", " > ", " >= "), (" + ", " - "), (" * ", " / ")), is_code=False)


def docstring(paragraphs: Sequence[str], indent: int) -> str:
    """Users' text stays text: whatever could end the string or start an escape is escaped."""
    margin = " " * indent
    blocks = ["\n".join(_filled(line, WIDTH - indent - 3) for line in p.split("\n")) for p in paragraphs]
    text = "\n\n".join(blocks).replace("\\", "\\\\").replace('"', '\\"')
    return textwrap.indent(f'"""{text}"""' if "\n" not in text else f'"""{text}\n"""', margin)


def _filled(line: str, width: int, hanging: bool = False) -> str:
    """Returns the line wrapped: words at spaces, and an indented equation at its loosest operators."""
    line, depth = printable(line), len(line) - len(line.lstrip(" "))
    if len(line) > width and (equation := re.match(r" {4}.*?= ", line)):
        return "\n".join(_statement(equation[0][depth:], line[equation.end() :], depth, _FORMULA._replace(width=width)))
    further = " " * (depth + 4) if depth or hanging else ""
    return textwrap.fill(line, width, subsequent_indent=further, break_on_hyphens=False)


def wrapped(statement: str, indent: int) -> str:
    if statement.startswith("#"):
        lines = _filled(statement[2:], WIDTH - indent - 2, hanging=True).split("\n")
        return "\n".join(f"{' ' * indent}# {line}".rstrip() for line in lines)
    if head := re.match(r"return |\w+ = ", statement):
        return "\n".join(_statement(head[0], statement[head.end() :], indent, _CODE))
    return "\n".join(_lines(statement, indent, _CODE))


def _statement(head: str, value: str, indent: int, style: _Style) -> list[str]:
    """Returns the lines of a head, such as `x = `, and its value, which gets brackets if it must be broken."""
    is_long, cuts = indent + len(head + value) > style.width, sum(style.separators, ())
    if is_long and any(depth == 0 and token in cuts for token, _, depth in _tokens(value)):
        value = f"({value})"
    return _lines(head + value, indent, style)


def _tokens(text: str) -> Iterator[tuple[str, int, int]]:
    """Brackets and separators, each with its position and the depth of what surrounds it."""
    depth = 0
    for match in _TOKEN.finditer(text):
        token = match.group()
        depth -= token in ")]}"
        if token[0] not in "\"'":
            yield token, match.start(), depth
        depth += token in "([{"


def _lines(text: str, indent: int, style: _Style) -> list[str]:
    margin = " " * indent
    brackets = [at for token, at, depth in _tokens(text) if depth == 0 and token in "([{)]}"]
    if indent + len(text) <= style.width or len(brackets) < 2:
        return [margin + text]
    start, end = max(zip(brackets[::2], brackets[1::2], strict=False), key=lambda pair: pair[1] - pair[0])
    inside = text[start + 1 : end]
    if len(inside) < 10:
        return [margin + text]
    return [margin + text[: start + 1], *_items(inside, indent + 4, style), margin + text[end:]]


def _items(text: str, indent: int, style: _Style) -> list[str]:
    margin = " " * indent
    if indent + len(text) <= style.width:
        return [margin + text]
    outermost = [(token, at) for token, at, depth in _tokens(text) if depth == 0]
    for separators in style.separators:
        if cuts := [at + 1 for token, at in outermost if token in separators and at > 0]:
            pieces = [text[a:b].strip() for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]
            if not style.is_code:
                return _clauses(pieces, indent, style, separators)
            if separators == (", ",):
                pieces[-1] += "" if pieces[-1].endswith(",") else ","
            if not any(re.search(r"[(\[{]|: ", piece) or len(piece) > _LONGEST_PACKED for piece in pieces):
                return _packed(pieces, margin)
            return [line for piece in pieces for line in _items(piece, indent, style)]
    return _lines(text, indent, style)


def _clauses(pieces: list[str], indent: int, style: _Style, separators: tuple[str, ...]) -> list[str]:
    """Returns a formula's pieces, several to a line unless they are clauses. A case of several lines hangs."""
    lines, has_room, hang = list[str](), False, 4 * ("; " in separators)
    for piece in pieces:
        if has_room and len(lines[-1]) + 1 + len(piece) <= style.width:
            lines[-1] += f" {piece}"
        elif indent + len(piece) <= style.width:
            lines, has_room = [*lines, " " * indent + piece], separators not in _APART
        else:
            first, *rest = _items(piece, indent + hang, style)
            lines, has_room = [*lines, first[hang:], *rest], False
    return lines


def _packed(pieces: list[str], margin: str) -> list[str]:
    lines = [margin + pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + 1 + len(piece) <= WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(margin + piece)
    return lines
