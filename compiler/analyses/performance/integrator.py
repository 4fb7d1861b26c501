"""The links from an integral over a curve to its closed form, or to quadrature where none keeps its digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import mpmath
import sympy as sp

from resilspec.compiler.analyses.performance import branches
from resilspec.compiler.analyses.performance.moments import Outside, integral_of, terms_of
from resilspec.compiler.budget import attempt
from resilspec.compiler.mathematics import rules
from resilspec.compiler.mathematics.evaluator import Evaluator, NoAnswer
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, evaluated, holds, unfolded, uses
from resilspec.compiler.mathematics.operators import Constant, Supplied, own_symbol
from resilspec.compiler.mathematics.substitution import replaced, substituted
from resilspec.compiler.nodes import Special, body, call, is_computable, spelled_out
from resilspec.compiler.nodes import field as part_of
from resilspec.compiler.resolve.profiles import PROGRESS, Segment
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import Place
from resilspec.runtime.resilience import pieces

_LEVEL = own_symbol("q")
_SEARCH_WORK = 2_000_000
_TRIAL_WORK = 300_000
_WORST_CANCELLATION = 300
_PROBES = (1e-9, 1e-3, 1e3)
_SAMPLES = (0.21, 0.53, 0.87)
_LARGEST_EXACT_POWER = 10**4

_MEANS = "integrals over a segment"
_BY_SEGMENTS = (
    "A segment of length d that starts at s covers the times s + d u, so its integral is d times one over u from 0 "
    "to 1. Its first and last levels each have an integral J of their own, so that nothing is subtracted."
)
_BY_TERMS = "Branch by branch and term by term."
_BY_SYMPY = "By SymPy's integrate."
_BY_SERIES = (
    "Written out, a term subtracts nearly equal numbers when its rate is small. So it is evaluated by a power "
    "series there, and by parts elsewhere."
)
_BY_QUADRATURE = "Adaptive quadrature, between the places where the integrand switches branch, because {}."


@dataclass
class Integrator:
    """The integrals of one analysis, which share their means over u."""

    scope: Scope
    at: Place
    level: Measure | None = None
    """The measure that the segments trace."""
    origin: sp.Expr = sp.S.Zero
    """The value of the variable of integration at the incident."""
    _means: dict[sp.Expr, Use] = field(default_factory=dict)
    _plain: dict[Use, sp.Expr] = field(default_factory=dict)
    """The means that are evaluated just as their closed forms are written."""
    _searching: bool = True

    def derive(self, area: Measure, parts: Sequence[tuple[sp.Expr, Segment]], *written_out: Measure) -> Measure:
        """Adds the links to an integral over weighted segments. Its integrand must be linear in the level.

        `written_out` are the measures in it that hide the level.
        """
        split = rules.putting_in(*written_out, then=lambda integral: self._by_segments(integral, parts))
        area.then("Segment by segment", _BY_SEGMENTS, split)
        return area.then("Closed form", "Each J that has a plain closed form is put in.", self._with_plain_means)

    def _by_segments(self, integral: sp.Integral, parts: Sequence[tuple[sp.Expr, Segment]]) -> sp.Expr:
        levels = {use: _LEVEL for use in uses(integral.function) if use.measure is self.level}
        weight, factor = sp.factor_terms(integral.function.xreplace(levels)).as_independent(_LEVEL, as_Add=False)
        weight, areas = unfolded(weight, lambda m: m.form(Stage.DERIVED) if m.arguments else None), []
        for share, segment in parts:
            if share != 0 and segment.duration != 0:
                time = self.origin + segment.start + segment.duration * PROGRESS
                first, last = (factor.xreplace({_LEVEL: level}) for level in (segment.first, segment.last))
                along = substituted(weight, {integral.variables[0]: time})
                areas.append(_product(share, self.area(segment, along, first, last)))
        return sp.Add(*areas)

    def area(self, segment: Segment, weight: sp.Expr, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        """Returns the integral over a segment of a weight in u, times what goes from `first` to `last` along it."""
        scale, varying = _scaled(weight)
        ends = [(first, sp.S.One)] if first == last else [(first, 1 - segment.share), (last, segment.share)]
        parts = (_product(self._mean(share, varying), end) for end, share in ends if end != 0 and share != 0)
        return _product(sp.Add(*parts), scale, segment.duration)

    def _with_plain_means(self, form: sp.Expr) -> sp.Expr:
        if not (form.is_Add or form.is_Mul) or not form.has(Use):
            return self._plain.get(form, form)
        return (sp.Add if form.is_Add else _product)(*map(self._with_plain_means, form.args))

    def _mean(self, share: sp.Expr, weight: sp.Expr) -> sp.Expr:
        integrand = share * weight
        if not integrand.has(PROGRESS):
            return integrand
        if integrand not in self._means:
            number, shown = len(self._means) + 1, integrand
            if integrand.count(sp.Piecewise) > 1:  # Under an integral sign, SymPy would multiply the cases out.
                shown = Measure(f"f_{number}", "integrand over a segment", integrand, (PROGRESS,), title=_MEANS)()
            mean = Measure(
                f"J_{number}",
                "mean over the progress u through a segment",
                sp.Integral(shown, (PROGRESS, 0, 1)),
                title=_MEANS,
            )
            self._solve(mean, integrand, [share, weight])
            self._means[integrand] = mean()
        return self._means[integrand]

    def _solve(self, mean: Measure, integrand: sp.Expr, factors: list[sp.Expr]) -> Measure:
        parts = branches.smooth_parts(integrand)
        if parts is None:
            return self._numerical(mean, integrand, "those places move with the parameters, or are not solved for")
        try:
            stretched = [(b - a, substituted(part, {PROGRESS: a + (b - a) * PROGRESS})) for a, b, part in parts]
            closed = sp.Add(*(width * integral_of(terms_of(part)) for width, part in stretched))
        except Outside:
            if _unknowns(plain := evaluated(integrand)) or holds(plain, Supplied):
                mean.then("Closed form", _BY_SYMPY, lambda _: self._searched(integrand, parts), is_slow=True)
                return self._numerical(mean, integrand, "no closed form is known to keep its digits at all values")
            if (found := self._searched(integrand, parts)) is None:
                return self._numerical(mean, integrand, "SymPy found no closed form within the work allowed")
            return self._as_number(mean.then("Closed form", _BY_SYMPY, lambda _: found), found)
        if len(parts) == 1 and parts[0][2] == integrand:
            is_stable = not any(map(self._cancels, factors))
        else:
            is_stable = not closed.is_number and not any(self._cancels(part) for _, part in stretched)
        if not (is_stable or closed.is_number or closed.has(Special)) and _is_plain(factored := sp.factor(closed)):
            closed, is_stable = factored, True
        mean.then("Closed form", _BY_TERMS, lambda _: spelled_out(closed), is_slow=closed.has(Special))
        if not is_stable and closed.is_number:
            return self._as_number(mean, closed)
        if not is_stable:
            return self._numerical(mean, integrand, "the terms of its closed form cancel at some values")
        if closed.has(Special):
            return mean.computed(_BY_SERIES, closed)
        self._plain[mean()] = closed
        return mean

    def _as_number(self, mean: Measure, closed: sp.Expr) -> Measure:
        if closed.is_Rational:
            self._plain[mean()] = closed
            return mean
        number = sp.Float(sp.re(spelled_out(closed).evalf(40, maxn=2000)), 30)
        return mean.computed("It holds no parameter, so it is worked out once, to 30 digits.", number)

    def _numerical(self, mean: Measure, integrand: sp.Expr, obstacle: str) -> Measure:
        result = call(pieces.mean, body("integrand", [PROGRESS], integrand), self.at)
        return mean.computed(
            _BY_QUADRATURE.format(obstacle), part_of(result, "value"), error_estimate=part_of(result, "error")
        )

    def _searched(self, integrand: sp.Expr, parts: list[tuple[sp.Expr, sp.Expr, sp.Expr]]) -> sp.Expr | None:
        """Returns SymPy's own integral, if it is right at the spec's values. One failure ends all searches."""
        # SymPy's forms divide by the length of a phase, which a record may give as 0.
        integrand, parts = evaluated(integrand), [(a, b, evaluated(part)) for a, b, part in parts]
        if holds(integrand, Supplied) or not (self._searching and is_searchable(integrand)):
            return None
        closed = attempt(partial(_integral, parts), _SEARCH_WORK)
        if closed is not None and closed.is_number and not (closed.is_Rational or closed.has(sp.Integral)):
            closed = Constant(closed)
        elif closed is not None and not is_computable(closed):
            closed = None
        self._searching = closed is not None and _is_integral(closed, integrand, self._own_values(integrand))
        return closed if self._searching else None

    def _own_values(self, expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Returns the spec's values. Where only an evaluation can tell one, any will do for a trial."""
        values = {unknown: self.scope.value(evaluated(unknown)) for unknown in _unknowns(expression)}
        return {unknown: sp.Rational(3, 7) if value is None else value for unknown, value in values.items()}

    def _cancels(self, factor: sp.Expr) -> bool:
        """Returns whether its terms are far larger than their sum, at the spec's values or at others far from them."""
        terms = [coefficient * term.expression for term, coefficient in terms_of(factor).items()]
        if len(terms) < 2:
            return False
        own = self._own_values(factor)
        function = _function([PROGRESS, *own], sp.Tuple(*terms))
        with mpmath.workdps(30):
            for values in _around([mpmath.mpf(float(value) or 1) for value in own.values()]):
                with suppress(ArithmeticError, ValueError, TypeError):
                    rows = [function(mpmath.mpf(u), *values) for u in _SAMPLES]
                    size = sum(abs(term) for row in rows for term in row)
                    if size > _WORST_CANCELLATION * sum(abs(sum(row)) for row in rows):
                        return True
        return False


def _unknowns(expression: sp.Expr) -> list[sp.Expr]:
    return [*sorted(expression.free_symbols - {PROGRESS}, key=str), *uses(expression)]


def _product(*factors: sp.Expr) -> sp.Expr:
    """Returns the product with no number multiplied into 1 - x, so that it still vanishes exactly at x = 1."""
    numbers, others = zip(*(factor.as_coeff_Mul() for factor in factors), strict=True)
    number, rest = sp.Mul(*numbers), sp.Mul(*others)
    return sp.Mul(number, rest, evaluate=not rest.is_Add or number in (0, 1, -1))


def _is_integral(closed: sp.Expr, integrand: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> bool:
    """Returns whether quadrature gives the same value. SymPy's integrals are sometimes on the wrong branch."""
    evaluator = Evaluator(values)
    evaluator.most_work = _TRIAL_WORK
    with suppress(NoAnswer):
        found, wanted = (evaluator.estimate(form).value for form in (closed, sp.Integral(integrand, (PROGRESS, 0, 1))))
        return None not in (found, wanted) and bool(mpmath.almosteq(found, wanted, 1e-9, 0))
    return False


def _integral(parts: list[tuple[sp.Expr, sp.Expr, sp.Expr]]) -> sp.Expr:
    return sp.Add(*(sp.integrate(spelled_out(part), (PROGRESS, a, b)) for a, b, part in parts))


def is_searchable(integrand: sp.Expr) -> bool:
    """Returns whether SymPy can be stopped while it integrates this.

    It clears denominators, and then works out n log(200) as log(200^n) in one step that no limit on work can interrupt.
    """
    logarithms = [part for part in integrand.atoms(sp.log) if part.is_number]
    powers = [part for part in integrand.atoms(sp.Pow) if part.base.is_number and not part.exp.is_number]
    exponents = [part.exp for part in (*integrand.atoms(sp.exp), *powers)]
    numbers = {number for exponent in exponents for number in exponent.atoms(sp.Rational)}
    size = math.lcm(*(number.q for number in numbers)) * max([1, *map(abs, numbers)])
    return not (logarithms or powers) or bool(size <= _LARGEST_EXACT_POWER)


def _scaled(weight: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Returns the weight as a constant and what varies, so that segments can share their means."""
    with suppress(Outside):
        if len(terms := terms_of(weight)) == 1:
            ((term, coefficient),) = terms.items()
            return coefficient, term.expression
    scale, varying = weight.as_independent(PROGRESS, as_Add=False)
    return scale, varying


def _around(values: list[mpmath.mpf]) -> Iterator[list[mpmath.mpf]]:
    yield values
    for position in range(len(values)):
        for probe in _PROBES:
            yield [value * probe if i == position else value for i, value in enumerate(values)]


def _function(variables: list[sp.Expr], expression: sp.Basic) -> Callable[..., Sequence[mpmath.mpf]]:
    stand_ins = {variable: sp.Dummy(real=True) for variable in variables}  # No user's name may reach generated source.
    plain = spelled_out(replaced(expression, dict(stand_ins)))
    function: Callable[..., Sequence[mpmath.mpf]] = sp.lambdify(
        list(stand_ins.values()), plain, "mpmath", docstring_limit=0
    )
    return function


def _is_plain(expression: sp.Expr) -> bool:
    """Returns whether it is a rational function in which no sum has terms of both signs."""
    sums = expression.atoms(sp.Add)
    return bool(expression.is_rational_function()) and not any(
        t.could_extract_minus_sign() for s in sums for t in s.args
    )
