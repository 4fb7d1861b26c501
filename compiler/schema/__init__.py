"""The keys of a spec. Every module here is loaded, and each `Entry` in it adds a section or a kind."""

import importlib
import pkgutil
from collections.abc import Iterator
from functools import cache
from typing import get_args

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
    """All but `analyses`, whose schema goes by kind."""
    found = {entry.section: entry for entry in _entries() if not issubclass(entry, Analysis)}
    return dict(sorted(found.items()))


@cache
def kinds() -> dict[str, type[Entry]]:
    analyses = (entry for entry in _entries() if issubclass(entry, Analysis))
    return dict(sorted((get_args(entry.model_fields["kind"].annotation)[0], entry) for entry in analyses))
