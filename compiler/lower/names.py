"""Python identifiers for users' names, which may be keywords, clash with ours, or be any text at all."""

import keyword
import re
import unicodedata
from collections.abc import Hashable

_RESERVED = {"np", "Path", "SPEC", "PARAMETERS", "PROGRAM", "Analysis", "Axis", "Expression", "Output"}
_RESERVED |= {"Parameter", "Program", "Rule", "Source", "emitted", "self"}
TEMPORARY = "term_"


class Names:
    """One namespace for a whole module, so that nothing can shadow anything else."""

    def __init__(self) -> None:
        self._given: dict[Hashable, str] = {}
        self._taken = set(_RESERVED)

    def __contains__(self, thing: Hashable) -> bool:
        return thing in self._given

    def of(self, thing: Hashable, wish: str = "") -> str:
        if thing not in self._given:
            self._given[thing] = self._fresh(wish)
            self._taken.add(self._given[thing])
        return self._given[thing]

    def _fresh(self, wish: str) -> str:
        letters = (c if f"_{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", wish.rstrip("]")))
        stem = re.sub("^_+", "_", unicodedata.normalize("NFKC", "".join(letters)))
        if not stem.isidentifier():
            stem = f"_{stem}"
        if keyword.iskeyword(stem) or stem in _RESERVED or re.fullmatch(rf"{TEMPORARY}\d*", stem):
            stem += "_"
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        return name
