"""The `system` analysis: the resilience of parts in series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Derivation, Notation, Output, Paper, Step, equation
from resilspec.compiler.derive.evidence import Point, Reference
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.resilience import Disruption, Resilience, System

_SOURCE = "US Army Corps of Engineers, ERDC/CHL CR-19-1, eq. 6.1, after MCEER (2010)"
_WHOLE, _TOTAL = own_symbol("R"), own_symbol("s")
_MOST_SHOWN = 8


def _pair(first: Any, second: Any) -> Any:
    return first * second / (first + second - first * second)


def _odds(resilience: sp.Expr) -> sp.Expr:
    """What is lost for each unit that is kept."""
    return (1 - resilience) / resilience


@cache
def _from_odds() -> sp.Expr:
    (solution,) = sp.solve(_odds(_WHOLE) - _TOTAL, _WHOLE)
    return solution


def _combined(parts: Sequence[sp.Expr]) -> sp.Expr:
    # A part that is 0 only at run time has infinite odds there, which gives 0 as well.
    return sp.S.Zero if 0 in parts else _from_odds().xreplace({_TOTAL: sp.Add(*map(_odds, parts))})


def derive(scope: Scope, name: Text, entry: System) -> Derivation:
    parts = [scope.probability(text, "a part's resilience") for text in entry.in_series]
    scope.settle()
    _warn_of_unlike(scope, entry, parts)

    def reference(point: Point) -> Fraction:
        values = [point.fraction(part) for part in parts]
        return reduce(_pair, values) if all(values) else Fraction(0)

    value = _combined(parts)
    if any(scope.value(part) == 0 for part in parts):
        # Exact arithmetic, which other analyses use on this output, has no infinite odds.
        value = sp.Piecewise((value, sp.And(*(part > 0 for part in parts))), (0, True))
    resilience = Output(
        "resilience",
        "Resilience of the parts in series",
        value,
        written="1 / (1 + sum of (1 - R_i) / R_i)",
        reference=Reference("the rule for two parts, applied to one after another in exact fractions", reference),
    )
    return Derivation(f"Resilience of the system {name}", (resilience,), lambda: _paper(parts))


def _origins(scope: Scope, part: sp.Expr) -> Iterator[tuple[str, Any]]:
    """The outputs that a part is made of, through parameters and other systems, each with its analysis."""
    pending, seen = sorted(part.free_symbols, key=str), set()
    while pending:
        if (symbol := pending.pop(0)) in seen:
            continue
        seen.add(symbol)
        named = scope.named[symbol]
        analysis = None if named.is_parameter else scope.spec.declarations[symbol.name.partition(".")[0]].entry
        if analysis is None or isinstance(analysis, System):
            pending += sorted(named.value.free_symbols, key=str)
        else:
            yield symbol.name, analysis


def _warn_of_unlike(scope: Scope, entry: System, parts: Sequence[sp.Expr]) -> None:
    firsts: dict[str, tuple[str, Any]] = {}
    owners: dict[str, Text] = {}
    for text, part in zip(entry.in_series, parts, strict=True):
        for name, analysis in _origins(scope, part):
            if owners.setdefault(name, text) is not text:
                scope.expect(sp.false, text.at, f"{name} is in two parts, which are then not independent")
            kind = f"{analysis.kind}.{name.split('.')[1].partition('[')[0]}"
            if firsts and kind not in firsts:
                other, its = next(iter(firsts.values()))
                found = f"{name} (kind: {analysis.kind}) and {other} (kind: {its.kind})"
                scope.expect(sp.false, text.at, f"the parts differ in kind, so they may not be comparable: {found}")
            other, its = firsts.setdefault(kind, (name, analysis))
            if its is not analysis and not kind.endswith("long_run_performance"):
                _warn_of_horizons(scope, text, (name, analysis), (other, its))


def _warn_of_horizons(scope: Scope, text: Text, *pair: tuple[str, Any]) -> None:
    keys: dict[type, str] = {Resilience: "horizon", Disruption: "incident_time"}
    if key := keys.get(type(pair[0][1])):
        first, second = (scope.time(getattr(analysis, key)) for _, analysis in pair)
        what = key.replace("_", " ")
        cause = f"{pair[0][0]} and {pair[1][0]} differ in {what}, so they may not be comparable: {{}} against {{}}"
        scope.expect(sp.Eq(first, second), text.at, cause, first, second)


def _paper(parts: Sequence[sp.Expr]) -> Paper:
    each = [own_symbol(f"R_{i}") for i in range(1, len(parts) + 1)]
    first, second, i = own_symbol("R_a"), own_symbol("R_b"), own_symbol("i", integer=True)
    notation = [
        Notation(symbol, f"resilience of part {number}", part)
        for number, (symbol, part) in enumerate(zip(each[:_MOST_SHOWN], parts, strict=False), 1)
    ]
    total = sp.Sum(_odds(sp.IndexedBase("R")[i]), (i, 1, len(parts)))
    total = sp.Add(*map(_odds, each)) if len(parts) <= _MOST_SHOWN else total

    def residuals(step: Step) -> list[sp.Expr]:
        adds, solved = step.equations
        return [_odds(solved.rhs).doit(deep=False) - adds.rhs, adds.lhs - _odds(solved.lhs), adds.rhs - total]

    steps = (
        Step(
            "Two parts in series",
            "Both are needed, so the pair is less resilient than either.",
            (equation(own_symbol("R_ab"), _pair(first, second)),),
            checks.definition,
            _SOURCE,
        ),
        Step(
            "The odds of loss add",
            "What is lost for each unit that is kept is the same for the pair as for its parts together.",
            (equation(_odds(_pair(first, second)), _odds(first) + _odds(second)),),
            checks.identity(),
        ),
        Step(
            "Any number of parts",
            "Joining one part after another adds its odds each time, so their order does not matter. Solve for R. "
            "If any part has resilience 0, the limit is 0.",
            (equation(_odds(_WHOLE), total), equation(_WHOLE, _from_odds().xreplace({_TOTAL: total}))),
            checks.proof("the solution, put back into the sum of the odds, satisfies it", residuals),
        ),
    )
    assumptions = (
        "The parts fail and recover independently. The Corps report warns that on a coast they rarely do, since one "
        "storm strikes them all and each may depend on the others.",
        "The parts' values are the same measure of resilience, over the same horizon.",
    )
    return Paper(assumptions, (*notation, Notation(_WHOLE, "resilience of the system")), steps)
