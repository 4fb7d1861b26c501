"""The names of a spec. Each is resolved on first use, so order does not matter and cycles are found.

A handler reads its entry's values through the scope. A faulty value is reported and comes back as an
unknown, so that the handler goes on to find the other faults; it calls `settle` before any real work.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Generic, TypeVar, cast, overload

from resilspec.compiler import limits
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.expressions import Reported
from resilspec.compiler.schema.base import Entry
from resilspec.compiler.schema.spec import Spec
from resilspec.runtime.errors import InputError, Place, Problem, suggestion

_MOST_SUGGESTIONS = 30

A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
D = TypeVar("D")
E = TypeVar("E")


class Section(Generic[A]):
    """The meanings of the names that some sections declare. Any other name is an error."""

    def __init__(self, resolver: Resolver, *sections: str) -> None:
        self._resolver, self._sections = resolver, sections

    def __getitem__(self, name: Text) -> A:
        return cast(A, self._resolver.get(name, *self._sections))

    def each(self, names: Sequence[Text]) -> tuple[A, ...]:
        return self._resolver.gather(*(partial(self.__getitem__, name) for name in names))

    def all(self) -> dict[str, A]:
        return {str(name): self[name] for name in self._resolver.names(*self._sections)}


class Resolver:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.problems = spec.problems
        self._meanings: dict[str, object] = {}
        self._faulty: set[str] = set()
        self._stack: list[str] = []
        self._heights: dict[str, int] = {}
        """For each name, the length of the longest chain of names that starts with it."""
        self._pending: list[Callable[[], object]] = []

    # Declarations

    def resolve_all(self) -> None:
        """Resolves every entry, used or not, and raises all the errors at once."""
        for name in self.spec.declarations:
            with suppress(Reported):
                self._meaning(name)
        for section in self.spec.relations:
            with suppress(Reported):
                self.related(section)
        for index, action in enumerate(self._pending):
            with suppress(Reported), self._resolving(f"#{index}", self.spec.source.at(1)):
                action()
        if self.problems:
            raise InputError.of(self.problems)

    def get(self, name: Text, *sections: str) -> object:
        """What a name means, given that it must be declared in one of the sections. `Section` gives it its type."""
        declaration = self.spec.declarations.get(name)
        wanted = " or ".join(sections)
        if declaration is None:
            raise self._unknown(name, name.at, self.names(*sections), f" under {wanted}")
        if declaration.section not in sections:
            raise InputError(
                name.at, f"'{name}' is declared under {declaration.section}, but belongs under {wanted} here"
            )
        return self._meaning(name, name.at)

    @overload
    def gather(self, a: Callable[[], A], b: Callable[[], B], /) -> tuple[A, B]: ...
    @overload
    def gather(
        self, a: Callable[[], A], b: Callable[[], B], c: Callable[[], C], d: Callable[[], D], e: Callable[[], E], /
    ) -> tuple[A, B, C, D, E]: ...
    @overload
    def gather(self, *actions: Callable[[], A]) -> tuple[A, ...]: ...
    def gather(self, *actions: Callable[[], object]) -> tuple[object, ...]:
        """The result of each action. All are tried, so that each can report its own fault."""
        results = []
        for action in actions:
            with self.attempt():
                results.append(action())
        if len(results) < len(actions):
            raise Reported
        return tuple(results)

    def names(self, *sections: str) -> list[Text]:
        return [d.name for d in self.spec.declarations.values() if d.section in sections]

    def related(self, section: str) -> object:
        """The meaning of a section that is a list, or None if the spec has none."""
        entries = self.spec.relations.get(section)
        if not entries:
            return None
        return self._once(f"#{section}", entries[0].at, lambda: _handler(entries[0])(self, entries))

    def afterwards(self, action: Callable[[], object]) -> None:
        """Runs a check once all entries are resolved, for parts that may refer back to their own entry."""
        self._pending.append(action)

    def _meaning(self, name: str, at: Place | None = None) -> object:
        declaration = self.spec.declarations[name]
        entry = declaration.entry
        if entry is None:
            raise Reported
        return self._once(str(name), at or entry.at, lambda: _handler(entry)(self, declaration.name, entry))

    def _once(self, name: str, at: Place, resolve: Callable[[], object]) -> object:
        if name in self._stack:
            cycle = " -> ".join([*self._stack[self._stack.index(name) :], name]).replace("#", "")
            raise InputError(at, f"these are defined by each other: {cycle}")
        depth = sum(above in self.spec.declarations for above in self._stack)
        # A chain that is written in order is never deep in the stack, so what is resolved already counts too.
        if depth + self._heights.get(name, 1) > limits.REFERENCE_DEPTH:
            raise InputError(at, f"names refer to one another more than {limits.REFERENCE_DEPTH} levels deep")
        if name not in self._meanings and name not in self._faulty:
            with self._resolving(name, at):
                self._meanings[name] = resolve()
        if name in self._faulty:
            raise Reported
        for above in self._stack[-1:]:
            self._heights[above] = max(self._heights.get(above, 1), self._heights.get(name, 1) + 1)
        return self._meanings[name]

    @contextmanager
    def _resolving(self, name: str, at: Place) -> Iterator[None]:
        self._stack.append(name)
        try:
            with self.attempt():
                yield
        except exact.Unrepresentable as error:
            self.report(at, str(error))
        except Exception:
            # With an unknown in place of a faulty value, a handler may fail in any way.
            if name not in self._faulty:
                raise
        finally:
            self._stack.pop()

    # Faults

    def report(self, at: Place, cause: str) -> None:
        """Records an error, and goes on. Raising `InputError` records it and abandons the entry."""
        self.problems.append(Problem(at, cause))
        self._faulty.update(self._stack[-1:])

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A block whose fault is recorded without abandoning the entry."""
        try:
            yield
        except (InputError, Reported) as error:
            self.problems.extend(getattr(error, "problems", ()))
            self._faulty.update(self._stack[-1:])

    @contextmanager
    def outside_entries(self, at: Place) -> Iterator[None]:
        """A block for text that comes after the spec is resolved. It raises that text's faults, and forgets them."""
        with self._resolving("#outside", at):
            yield
        self._faulty.discard("#outside")
        if problems := list(self.problems):
            self.problems.clear()
            raise InputError.of(problems)

    def settle(self) -> None:
        """Abandons the entry if any of its values was faulty."""
        if self._stack and self._stack[-1] in self._faulty:
            raise Reported

    def _unknown(self, name: str, at: Place, known: Collection[str], where: str = "") -> Exception:
        if self.spec.lost_sections:
            return Reported()
        return InputError(at, f"'{name}' is not declared{where}{self._suggestion(name, known)}")

    def _suggestion(self, name: str, known: Collection[str]) -> str:
        """Returns "did you mean" for the first errors only, since each is a search through all the names."""
        return suggestion(name, known) if len(self.problems) < _MOST_SUGGESTIONS else ""


def _handler(entry: Entry) -> Callable[..., object]:
    module, _, function = entry.handler.partition(":")
    handler: Callable[..., object] = getattr(importlib.import_module(f"resilspec.compiler.{module}"), function)
    return handler
