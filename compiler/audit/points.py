"""The points at which a derivation is checked: the spec's own, and hard ones around it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import sympy as sp

from resilspec.compiler.audit.running import Runner
from resilspec.compiler.derivation import Derivation
from resilspec.compiler.lower.printer import is_kernel
from resilspec.compiler.nodes import Call, Field
from resilspec.compiler.resolve import exact
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Number

_MOST_VARIED = 6


@dataclass(frozen=True, eq=False)
class Site:
    """Values for every parameter and axis, with the arguments that put an emitted function there."""

    label: str
    values: Mapping[sp.Symbol, sp.Expr]
    run: Callable[[sp.Basic], Number]
    """Evaluates any expression there with the runtime. The result's type is the expression's."""
    parameters: Mapping[str, float]
    along: Mapping[sp.Symbol, float]
    index: int | None
    """Its place along the axes of the results, or None if it is not one of the spec's own points."""


class Sites:
    """Made on demand, since a point may need another analysis to be evaluated."""

    def __init__(self, scope: Scope, runner: Runner, derivation: Derivation, forms: Sequence[sp.Basic]) -> None:
        self._scope, self._runner, self._is_costly = scope, runner, derivation.is_costly
        self._axes = list(dict.fromkeys(output.axis for output in derivation.outputs if output.axis))
        stated = [*(o.value for o in derivation.outputs), *forms, *(x for axis in self._axes for x in axis.values)]
        parts = (part for value in stated for part in (value.values() if isinstance(value, dict) else [value]))
        self.symbols = scope.needed_by({s for part in parts for s in part.free_symbols})
        self._found: list[Site] = []
        self._candidates = self._sites()

    def first(self, count: int) -> list[Site]:
        while len(self._found) < count and (site := next(self._candidates, None)):
            self._found.append(site)
        return self._found[:count]

    def _sites(self) -> Iterator[Site]:
        changes = self._changes()
        moves = self._moves()
        yield self._site("the spec's values", {}, -1, 1.0)
        for move, change in zip_longest(moves, changes):
            if move:
                yield self._site("the spec's values", {}, *move)
            if change:
                try:
                    self._runner.check(change[1])
                    site = self._site(change[0], change[1], 0, 1.0)
                except (InputError, exact.Unrepresentable):
                    continue
                yield site

    def _moves(self) -> list[tuple[int, float]]:
        """Returns further places on the axes, each as the index of one of the spec's values and a factor on it."""
        count = max((len(axis.values) for axis in self._axes), default=0)
        others = [(index, 1.0) for index in sorted({0, count // 3, count // 2}) if index < count - 1]
        return [*others[:1], (-1, 1e-9), (-1, 30.0), (0, 0.0), *others[1:]] if count else []

    def _changes(self) -> Iterator[tuple[str, dict[str, float]]]:
        named = self._scope.named
        own = {s: float(named[s].value) for s in self.symbols if named[s].is_parameter and named[s].value.is_number}
        alike = [s for s in own if own[s] and self._scope.unit_of(s) == self._scope.unit_of(next(iter(own)))]
        if len(alike) > 1:
            listed, first = ", ".join(s.name for s in alike[:4]) + ", ..." * (len(alike) > 4), own[alike[0]]
            yield f"{listed} all equal", {s.name: first for s in alike}
            yield f"{listed} equal to 9 digits", {s.name: first * (1 + 1e-9 * i) for i, s in enumerate(alike)}
        varied = list(own)[:: max(1, len(own) // _MOST_VARIED)]
        # A parameter may set the size of a simulation in another analysis, which then runs again at each point.
        is_costly = any(is_kernel(part) for s in self.symbols for part in named[s].value.atoms(Call))
        factors = (1e-9, 2.0 if is_costly or self._is_costly else 1e3, 0.0, 1.1, 0.5)
        for turn in range(len(factors)):
            for position, symbol in enumerate(varied):
                factor = factors[(turn + position) % len(factors)]
                if (value := float(f"{(own[symbol] or 1e-3) * factor:.12g}")) != own[symbol]:
                    yield f"{symbol.name} = {value:g}", {symbol.name: value}

    def _site(self, label: str, parameters: dict[str, float], index: int, factor: float) -> Site:
        values: dict[sp.Symbol, sp.Expr] = {}
        along: dict[sp.Symbol, float] = {}

        def run(expression: sp.Basic) -> Number:
            axis = next((a for a in self._axes if {a.symbol, a.start} & expression.free_symbols), None)
            return self._runner.run(expression, parameters, axis, along)

        def exactly(expression: sp.Basic) -> sp.Expr:
            """What only the runtime can give, such as a fitted parameter, is taken from it."""
            computed, parts = {}, sp.preorder_traversal(expression)
            for part in parts:
                if isinstance(part, Call | Field):
                    computed[part] = exact.rational(float(run(part)))
                    parts.skip()
            return exact.evaluated(expression.xreplace(computed), values, is_brief=False)

        for symbol in self.symbols:
            given = parameters.get(symbol.name)
            value = self._scope.named[symbol].value
            if self._scope.named[symbol].formula:
                given = float(run(value))  # That analysis has its own audit.
            values[symbol] = exactly(value) if given is None else exact.rational(given)
        for axis in self._axes:
            for symbol, value in axis.at_index(min(index, len(axis.values) - 1)).items():
                place = number if (number := exactly(value)).is_number else run(value)
                along[symbol] = float(f"{float(place) * factor:.15g}")
                values[symbol] = exact.rational(along[symbol])
            label += f", {axis.symbol.name} = {along[axis.symbol]:g}"
        return Site(label, values, run, parameters, along, None if parameters or factor != 1 else index)
