"""Checks each link of a measure from the link's own two sides, and each emitted function against its measure."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.audit.agreement import Agreement, Evidence, Outcome, compared, shown
from resilspec.compiler.audit.emitted import Found, emitted_values, printed_values
from resilspec.compiler.audit.points import Site, Sites
from resilspec.compiler.budget import attempt
from resilspec.compiler.derivation import Derivation, Output
from resilspec.compiler.mathematics.declared import Declared
from resilspec.compiler.mathematics.evaluator import Estimate, Evaluator, NoAnswer
from resilspec.compiler.mathematics.measure import ErrorKind, Measure, Use, error_of, evaluated, uses
from resilspec.compiler.mathematics.operators import Operator, Supplied, spelled_out
from resilspec.compiler.nodes import body
from resilspec.compiler.verdicts import Status, Verdict
from resilspec.runtime import program
from resilspec.runtime.errors import InputError
from resilspec.runtime.session import CodePath, Session, resumed

Comparison = tuple[Agreement, str]
"""How two values compare, and what to say if they differ."""

_WORK_AT_THE_SPEC = 6e6
"""Operations for one claim at the spec's own values. A million take a few seconds."""
_WORK_OF_AN_ANALYSIS = 2e7
_WORK_AT_HARD_POINTS = 6e4
_LINK_TOLERANCE, _NUDGED_TOLERANCE = 1e-20, 1e-12
_STANDARD_ERRORS = 5
_LONGEST_PROOF = 150
_ERRORS: tuple[ErrorKind, ...] = ("error_estimate", "standard_error")
_TOO_WIDE = "the error estimates are so wide that almost any value would pass"


class Checker:
    """The checks of one analysis. They share an evaluator at each point."""

    def __init__(
        self, derivation: Derivation, sites: Sites, sessions: Mapping[CodePath, Session], givens: list[Measure]
    ) -> None:
        self._derivation, self._sites, self._sessions, self._givens = derivation, sites, sessions, givens
        self._replay = derivation.replay or {}
        self._evaluators: dict[tuple[Site, str], Evaluator] = {}

    def link(self, measure: Measure, before: sp.Basic, after: sp.Basic) -> Verdict:
        """Returns the verdict on one `=` between two forms in mathematics."""

        def comparisons(site: Site) -> Iterator[Comparison]:
            for arguments in self._arguments(measure, site):
                if site.parameters and not self._evaluator(site).estimate(_stated_for(after), arguments).value:
                    continue
                left, right = (self._evaluator(site).estimate(form, arguments) for form in (before, after))
                scale = self._scale(measure, arguments, site)
                tolerance = measure.tolerance if left.error and right.error else _LINK_TOLERANCE
                agreement = compared(right, left, tolerance, scale)
                if (left.value is None) != (right.value is None):
                    nudged = self._evaluator(site, "nudged")
                    found = nudged.estimate(after, arguments) if right.value is None else right
                    wanted = nudged.estimate(before, arguments) if left.value is None else left
                    scale = max(scale, 1e-8 * (0 in (left.value, right.value)))
                    agreement = compared(found, wanted, _NUDGED_TOLERANCE, scale)
                if agreement.outcome is Outcome.DIFFERS and self._evaluator(site).has_hurried:
                    careful = self._evaluator(site, "careful")
                    left, right = (careful.estimate(form, arguments) for form in (before, after))
                    agreement = compared(right, left, tolerance, scale)
                is_lost = self._evaluator(site).has_underflow and not (left.value and right.value)
                if agreement.outcome is Outcome.DIFFERS and is_lost:
                    agreement = Agreement(Outcome.TOO_WIDE)  # One side rests on what floats cannot hold.
                yield agreement, f"the two sides differ: {shown(left)} against {shown(right)}"

        verdict = self._verdict("both sides evaluated", comparisons, measure.points)
        if verdict.status is not Status.FAILED and _is_proved(before, after):
            return Verdict(Status.PROVED, "the difference of the two sides reduces to 0")
        return verdict

    def computed(self, measure: Measure) -> Verdict:
        """Returns the verdict on the runtime's value for a measure that is no output itself."""

        def comparisons(site: Site) -> Iterator[Comparison]:
            for arguments in self._arguments(measure, site):
                use = measure(*arguments.values())
                yield self._against(use, self._run({"": use}, site)[""], site, "the runtime")

        return self._verdict("the runtime compared with its definition", comparisons)

    def emitted(self, output: Output, function: program.Output, results: Mapping[str, program.Result]) -> Verdict:
        """Returns the verdict on an output's function, on both of its paths, and on its value among the results."""
        is_shortened = bool(self._replay) and any(
            evaluated(use, self._replay) != evaluated(use) for use in list(output.uses.values())[:1]
        )

        def comparisons(site: Site) -> Iterator[Comparison]:
            paths = {}
            for path, session in self._sessions.items():
                with resumed(session):
                    run = partial(self._run, output.uses) if is_shortened else partial(emitted_values, function, output)
                    paths[f"the {path} path"] = run(site)
            # All of the spec's times in one call may go another way than each alone.
            if site.index is not None and output.name in results and not is_shortened:
                paths["the whole evaluation"] = printed_values(
                    results[output.name], site.index, paths["the small path"]
                )
            for key, use in output.uses.items():
                for who, found in paths.items():
                    yield self._against(use, found[key], site, who, f" for {key}" if key else "")

        method = "both paths compared with its definition"
        if self._derivation.replay is not None:
            sizes = [f"{m.meaning} = {self.value(m()).value:.6g}" for m in self._replay if is_shortened]
            method += ", on the same draws" + (f", with {', '.join(sizes)}" if sizes else "")
        return self._verdict(method, comparisons)

    def value(self, expression: sp.Basic) -> Estimate:
        """Returns an expression's value at the spec's own values, if that takes little work."""
        (site,) = self._sites.first(1)
        evaluator = self._evaluator(site)
        evaluator.most_work = evaluator.work + _WORK_AT_HARD_POINTS
        with suppress(NoAnswer):
            found = evaluator.estimate(expression)
            return replace(found, value=float(found.value)) if isinstance(found.value, mpmath.mpf) else found
        return Estimate(None)

    def _verdict(
        self, method: str, comparisons: Callable[[Site], Iterator[Comparison]], most: int | None = None
    ) -> Verdict:
        """Returns the verdict of comparisons at the spec's values, and then at hard points while that is cheap."""
        evidence = Evidence(method)
        for count in range(most or self._derivation.points):
            sites = self._sites.first(count + 1)
            if len(sites) <= count or evidence.failure or evidence.work > _WORK_AT_HARD_POINTS:
                break
            site, evaluator = sites[count], self._evaluator(sites[count])
            start = evaluator.work
            limit = min(start + _WORK_AT_THE_SPEC, max(_WORK_OF_AN_ANALYSIS, start + _WORK_AT_HARD_POINTS))
            evaluator.most_work = start + _WORK_AT_HARD_POINTS if count else limit
            try:
                for agreement, failure in comparisons(site):
                    evidence.add(agreement, site.label, failure)
                    if agreement.outcome is Outcome.TOO_WIDE and not count:
                        evidence.doubt = _TOO_WIDE
            except NoAnswer as reason:
                if not count:
                    evidence.doubt = f"in part: {reason}" if evidence.points else str(reason)
            except InputError:
                if not count:  # Else it is a hard point that only a kernel could tell is not allowed.
                    raise
            except Exception as error:  # A check that cannot be carried out has not passed.
                evidence.failure = f"the check could not be carried out: {type(error).__name__}: {error}"[:400]
            evidence.work += evaluator.work - start
        return evidence.verdict

    def _evaluator(self, site: Site, variant: str = "") -> Evaluator:
        if (site, variant) not in self._evaluators:
            values, instead = dict(site.values), dict(self._replay)
            if variant == "rounded":
                values |= {s: _as_rounded(s, site) for s in self._sites.symbols}
                instead = {m: _as_rounded(m.definition, site) for m in self._givens if not m.arguments} | instead

            def supply(node: sp.Expr, variables: tuple[sp.Symbol, ...]) -> object:
                return site.run(evaluated(body("supplied", variables, node) if variables else node, self._replay))

            self._evaluators[site, variant] = Evaluator(values, supply, instead, variant == "nudged")
            self._evaluators[site, variant].is_careful = bool(variant)
        evaluator = self._evaluators[site, variant]
        if variant:
            evaluator.most_work = evaluator.work + self._evaluator(site).most_work - self._evaluator(site).work
        return evaluator

    def _arguments(self, measure: Measure, site: Site) -> list[dict[sp.Symbol, sp.Expr]]:
        """Returns the arguments to check at: the measure's samples, or else the point's time and plain numbers."""
        usual = tuple(
            s if s in site.values else sp.Integer(2 + i) if s.is_integer else sp.Rational(3 + i, 7 + 4 * i)
            for i, s in enumerate(measure.arguments)
        )
        return [dict(zip(measure.arguments, map(sp.S, sample), strict=True)) for sample in measure.samples or [usual]]

    def _scale(self, measure: Measure, arguments: Mapping[sp.Symbol, sp.Expr], site: Site) -> float:
        size = None if measure.scale is None else self._evaluator(site).estimate(measure.scale, arguments).value
        return float(abs(size)) if isinstance(size, mpmath.mpf) else 0.0

    def _run(self, measures: Mapping[str, Use], site: Site) -> dict[str, Found]:
        parts = [(use, *(error_of(use, kind) for kind in _ERRORS)) for use in measures.values()]
        rows = site.run(evaluated(sp.Tuple(*(sp.Tuple(*part) for part in parts)), self._replay))
        return {key: Found(*(np.asarray(x).item() for x in row)) for key, row in zip(measures, rows, strict=True)}

    def _against(self, use: Use, found: Found, site: Site, who: str, which: str = "") -> Comparison:
        measure, evaluator = use.measure, self._evaluator(site)
        spread = 0.0 if self._derivation.replay is not None else _STANDARD_ERRORS * np.nan_to_num(found.standard_error)
        ran, scale = replace(found.estimate, error=spread), self._scale(measure, use.bindings, site)
        claimed = max(0.0, np.nan_to_num(found.error) - spread)  # A sample's error estimate counts its spread too.
        against = partial(compared, ran, tolerance=measure.tolerance, scale=scale, claimed=claimed)
        agreement = against(wanted := evaluator.estimate(use))
        if agreement.outcome is Outcome.DIFFERS:
            agreement = against(self._evaluator(site, "rounded").estimate(use))
        if agreement.outcome is Outcome.DIFFERS and evaluator.has_underflow and (not ran.value or wanted.value is None):
            agreement = Agreement(Outcome.TOO_WIDE)  # A ratio of what floats cannot hold.
        return agreement, f"{who} gives {shown(ran)}{which}, but its definition gives {shown(wanted)}"


def _as_rounded(value: sp.Expr, site: Site) -> sp.Expr:
    """A value as the runtime has it, if the user's own subtraction has cost it some digits."""
    written = evaluated(value)
    if not isinstance(written, sp.Expr) or written.is_Number or written.has(Supplied):
        return site.values.get(value, value)
    rounded, true = float(site.run(written)), Evaluator(site.values).estimate(value).value
    if isinstance(true, mpmath.mpf) and abs(rounded - true) <= 1e-6 * abs(true) + 1e-15 and rounded * true >= 0:
        return sp.Rational(rounded)
    return site.values.get(value, value)


def _stated_for(form: sp.Basic) -> sp.Basic:
    """Returns the condition under which a form claims anything: it may be stated for some parameters only."""
    return sp.Or(*(case.cond for case in form.args)) if isinstance(form, sp.Piecewise) else sp.true


def _is_proved(before: sp.Basic, after: sp.Basic) -> bool:
    """Whether algebra alone turns one side into the other."""
    calculus = (Operator, Declared, sp.Integral, sp.Derivative, sp.Sum, sp.Product, sp.Limit, sp.Piecewise)
    if not all(isinstance(side, sp.Expr) and not side.has(*calculus) for side in (before, after)):
        return False
    gap = before - after
    gap = spelled_out(gap.xreplace({use: sp.Symbol(f"m{i}", real=True) for i, use in enumerate(uses(gap))}))
    if sp.count_ops(gap) > _LONGEST_PROOF:
        return False
    return bool(attempt(lambda: sp.expand(sp.numer(sp.together(sp.expand(gap, func=True)))) == 0))
