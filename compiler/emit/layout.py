"""Line breaks for emitted source, in the manner of the usual Python formatters."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from resilspec.runtime.errors import printable

WIDTH = 100
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[(\[{]|[)\]}]|, | [-+|] | [*/&] """)
_NUMBERS = re.compile(r"(?:[-+\d.e/ ]+|np\.nan)(?:,(?:[-+\d.e/ ]+| np\.nan))*")


def docstring(paragraphs: Sequence[str], indent: int) -> str:
    """Users' text stays text: whatever could end the string or start an escape is escaped."""
    margin = " " * indent
    blocks = [textwrap.fill(printable(p), WIDTH - indent - 3, break_on_hyphens=False) for p in paragraphs]
    text = "\n\n".join(blocks).replace("\\", "\\\\").replace('"', '\\"')
    return textwrap.indent(f'"""{text}"""' if "\n" not in text else f'"""{text}\n"""', margin)


def wrapped(statement: str, indent: int) -> str:
    head = re.match(r"return |\w+ = ", statement)
    if head and indent + len(statement) > WIDTH:
        value = statement[head.end() :]
        if any(depth == 0 and token[0] == " " for token, _, depth in _tokens(value)):
            statement = f"{head.group()}({value})"
    return "\n".join(_lines(statement, indent))


def _tokens(text: str) -> Iterator[tuple[str, int, int]]:
    """Brackets and separators, each with its position and the depth of what surrounds it."""
    depth = 0
    for match in _TOKEN.finditer(text):
        token = match.group()
        depth -= token in ")]}"
        if token[0] not in "\"'":
            yield token, match.start(), depth
        depth += token in "([{"


def _lines(text: str, indent: int) -> list[str]:
    margin = " " * indent
    brackets = [at for token, at, depth in _tokens(text) if depth == 0 and token in "([{)]}"]
    if indent + len(text) <= WIDTH or not brackets:
        return [margin + text]
    start, end = max(zip(brackets[::2], brackets[1::2], strict=True), key=lambda pair: pair[1] - pair[0])
    inside = text[start + 1 : end]
    if len(inside) < 10:
        return [margin + text]
    return [margin + text[: start + 1], *_items(inside, indent + 4), margin + text[end:]]


def _items(text: str, indent: int) -> list[str]:
    margin = " " * indent
    if indent + len(text) <= WIDTH:
        return [margin + text]
    if "/" not in text and _NUMBERS.fullmatch(text):
        return [margin + line for line in textwrap.wrap(text, WIDTH - indent, break_on_hyphens=False)]
    outermost = [(token, at) for token, at, depth in _tokens(text) if depth == 0]
    for separators in ((", ",), (" + ", " - ", " | "), (" * ", " / ", " & ")):
        if cuts := [at + 1 for token, at in outermost if token in separators]:
            pieces = [text[a:b].strip() for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]
            if separators == (", ",):
                pieces[-1] += "" if pieces[-1].endswith(",") else ","
            return [line for piece in pieces for line in _lines(piece, indent)]
    return _lines(text, indent)
