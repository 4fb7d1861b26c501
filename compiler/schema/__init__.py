"""The keys of a spec. Every module here is loaded, and each `Entry` in it adds a section."""

import importlib
import pkgutil
from collections.abc import Iterator
from functools import cache

from resilspec.compiler.schema.base import Analysis, Entry


def _descendants(parent: type[Entry]) -> Iterator[type[Entry]]:
    for child in parent.__subclasses__():
        yield child
        yield from _descendants(child)


@cache
def _entries() -> tuple[type[Entry], ...]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return tuple(entry for entry in _descendants(Entry) if "handler" in vars(entry))


@cache
def sections() -> dict[str, type[Entry]]:
    """Returns the class of each section's entries, but for `analyses`, whose schema goes by kind."""
    found = {entry.section: entry for entry in _entries() if not issubclass(entry, Analysis)}
    return dict(sorted(found.items()))
