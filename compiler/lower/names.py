"""Python identifiers for users' names, which may be keywords, clash with ours, or be any text at all."""

import keyword
import re
import unicodedata
from collections.abc import Container, Hashable
from typing import Literal

Role = Literal["symbol", "output"]

_RESERVED = {"np", "self", "emitted", "SPEC", "PARAMETERS", "PROGRAM", "VIEWS"}
_RESERVED |= {"Analysis", "Answer", "Axis", "Expression", "Output", "Parameter", "Path", "Program", "Source"}


class Names:
    """The names of a whole module, so that no symbol hides a helper, a constant or an import."""

    def __init__(self) -> None:
        self._given: dict[Hashable, str] = {}
        self._taken: dict[Role, set[str]] = {"symbol": set(), "output": set()}

    def __contains__(self, thing: Hashable) -> bool:
        return thing in self._given

    def of(self, thing: Hashable, wish: str = "", role: Role | None = None) -> str:
        """Returns the thing's name, made on first use. A symbol may share an output's, as no function calls those."""
        if thing not in self._given:
            rivals = [self._taken[role]] if role else list(self._taken.values())
            self._given[thing] = unused(wish, *rivals)
            for taken in rivals:
                taken.add(self._given[thing])
        return self._given[thing]


def unused(wish: str, *taken: Container[str]) -> str:
    """Returns an identifier like the wish that is neither taken nor reserved."""
    wish = unicodedata.normalize("NFKC", wish.rstrip("]").replace("'", "_prime"))
    letters = (c if f"_{c}".isidentifier() else "_" for c in wish)
    stem = re.sub("^_+", "_", unicodedata.normalize("NFKC", "".join(letters)))
    if not stem.isidentifier():
        stem = f"_{stem}"
    if keyword.iskeyword(stem) or stem in _RESERVED:
        stem += "_"
    name, count = stem, 1
    while any(name in names for names in taken):
        count += 1
        name = f"{stem}_{count}"
    return name


def snake_case(words: str) -> str:
    """Returns the words, but for "the", joined by underscores."""
    found = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|'s\b", " ", words).lower())
    return "_".join(word for word in found if word != "the") or words
