"""Means of expressions in distributions and outcomes, as measures. Closed forms are found term by term."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import sympy as sp

from resilspec.compiler.analyses.outcomes import Discrete, Outcomes
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.families import Lognormal, Normal
from resilspec.compiler.mathematics.families.functions import AtScore, Cdf, Exceedance, Mean
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, error_of, given_list, unfolded
from resilspec.compiler.mathematics.operators import Indicator, Onset, own_symbol
from resilspec.compiler.mathematics.scores import over_scores
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import NormalCdf, Weighted, body, call, field
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve import correlations
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import distributions
from resilspec.runtime.errors import Place
from resilspec.runtime.probability import joint, means

TOLERANCE = 1e-10
MOST_VARIABLES = 200
NOISE = own_symbol("Z(states)")
"""A score that picks the sample behind an estimate in an integrand. A mean that holds it can only be sampled."""
_MOST_SUMMED = 30
"""Values of a discrete distribution. One with more is integrated along its score."""
_QUADRATURE = "Adaptive quadrature over the scores, cut at each corner of a curve and at each comparison."
_SAMPLING = f"The mean of {means.SAMPLES:,} seeded samples. Half of the first score's are drawn wider, and weighted."
_SHANNON = "Sums and independent parts are taken apart, and what is left is expanded on one variable after another."


def linear_in(expression: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Returns the slope and the offset of an expression that is a number times x, plus something else."""
    offset, varying = expression.as_independent(x, as_Add=True)
    slope, rest = varying.as_independent(x, as_Add=False)
    return (slope, offset) if rest == x and slope.is_number else None


def threshold_of(term: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, bool] | None:
    """Returns the level of x at which an indicator changes, and whether it is 1 above that."""
    if not (isinstance(term, Indicator) and isinstance(term.args[0], sp.Gt | sp.Ge | sp.Lt | sp.Le)):
        return None
    line = linear_in(term.args[0].gts - term.args[0].lts, x)
    return line and (-line[1] / line[0], bool(line[0] > 0))


class Scored:
    """A continuous variable, as a function of a standard normal score of its own."""

    def __init__(self, symbol: sp.Symbol, distribution: Distribution | None) -> None:
        self.symbol, self.distribution, self.score = symbol, distribution, own_symbol(f"Z({symbol.name})")

    def at_score(self, z: sp.Expr) -> sp.Expr:
        assert self.distribution is not None
        return self.distribution.function(AtScore, z)

    def mean_of(self, term: sp.Expr) -> sp.Expr | None:
        """Returns the closed form of the mean of a term in this variable, if one is known."""
        x, law = self.symbol, self.distribution
        assert law is not None
        if term == x:
            return law.function(Mean)
        if law.law.is_discrete:
            return None
        if edge := threshold_of(term, x):
            return law.function(Exceedance if edge[1] else Cdf, edge[0])
        if not (isinstance(term, Cdf) and (line := linear_in(term.argument, x)) and not term.at(0).has(x)):
            return None
        (slope, offset), load, strength = line, law.law.formulas, term.formulas
        if isinstance(load, Normal) and isinstance(strength, Normal):
            return NormalCdf(
                (slope * load.mu + offset - strength.mu) / sp.sqrt((slope * load.sigma) ** 2 + strength.sigma**2)
            )
        if isinstance(load, Lognormal) and isinstance(strength, Lognormal) and offset == 0 and slope > 0:
            return NormalCdf((load.mu + sp.log(slope) - strength.mu) / sp.sqrt(load.sigma**2 + strength.sigma**2))
        return None


class Averages:
    """The random variables of one analysis. Its measures take as arguments whatever else varies in them."""

    def __init__(self, scope: Scope, at: Place) -> None:
        self._scope, self._at = scope, at
        self.outcomes = Outcomes()
        self.scored: dict[sp.Symbol, Scored] = {}
        self.typical: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]] = {}
        """Two values of each argument, at which links are checked."""
        self.plain: set[Measure] = set()
        """The measures that are written out in the search for a closed form."""

    def add(self, distribution: Distribution) -> None:
        symbol, law, declared = distribution.quantity.expr, distribution.law, self._scope.correlations
        is_tied = declared and any(distribution.name in pair for pair in declared.values)
        is_fixed = sp.Tuple(*law.parameters).free_symbols <= self._scope.named.keys()
        if law.is_discrete and is_fixed and not is_tied and len(law.parameters[0]) <= _MOST_SUMMED:
            values, chances = (
                given_list(f"{letter}_{symbol.name}", f"{meaning} i of {symbol.name}", column)
                for letter, meaning, column in zip("xp", ("value", "probability of value"), law.parameters, strict=True)
            )
            listed = [tuple(column(i + 1) for i in range(len(law.parameters[0]))) for column in (values, chances)]
            self.outcomes.variables[symbol] = Discrete(
                listed[0], listed[1], lambda i: chances(i + 1), lambda i: values(i + 1)
            )
        else:
            self._add_scored(symbol, distribution)

    def integrate(self, symbols: Iterable[sp.Symbol]) -> None:
        """Takes discrete distributions along their scores, as it must those on which other outcomes' chances depend."""
        for symbol, distribution in self._scope.variables_of(Distribution, *symbols).items():
            del self.outcomes.variables[symbol]
            self._add_scored(symbol, distribution)

    def _add_scored(self, symbol: sp.Symbol, distribution: Distribution) -> None:
        self.scored[symbol] = variable = Scored(symbol, distribution)
        self.note_typical(variable, (sp.Rational(-2, 7), sp.Rational(5, 7)))

    def note_typical(self, variable: Scored, scores: Sequence[sp.Expr]) -> None:
        found = [variable.at_score(z) for z in scores]
        first, second = (substituted(x, {s: values[0] for s, values in self.typical.items()}) for x in found)
        self.typical[variable.symbol] = first, second

    def measure(self, name: str, meaning: str, definition: sp.Expr, unit: Unit = ONE, title: str = "") -> Measure:
        arguments = tuple(sorted(definition.free_symbols - self._scope.named.keys(), key=str))
        found = Measure(name, meaning, definition, arguments, unit, title, tolerance=TOLERANCE)
        if all(s in self.typical for s in arguments):
            found.samples = list(dict.fromkeys(zip(*(self.typical[s] for s in arguments), strict=True)))
        return found

    def given_scores(self, name: str, meaning: str, expression: sp.Expr, unit: Unit = ONE) -> sp.Expr:
        """Returns the mean over the outcomes alone. If that is too long, further scores decide the outcomes."""
        if expression.has(NOISE) or (expanded := self.outcomes.expanded(expression)) is None:
            return self.measure(name, f"{meaning}, at given scores", self.outcomes.drawn(expression)[0], unit)()
        found = self.measure(name, meaning, self.outcomes.summed(expression), unit)
        if self.outcomes.among(expression):
            found.then("Summed over the outcomes", _SHANNON, lambda _: expanded, "Shannon (1938)")
        self.plain.add(found)
        return found()

    def mean(
        self, name: str, meaning: str, integrand: sp.Expr, unit: Unit = ONE, first: Scored | None = None
    ) -> Measure:
        """Returns the mean of what `given_scores` gave, over the distributions and over one more variable."""
        variables = {**({first.symbol: first} if first else {}), **self.scored}
        whole = self.measure(name, meaning, self.expectation(integrand, variables), unit)
        written = unfolded(integrand, lambda m: m.form(Stage.DERIVED) if m in self.plain else None)
        tied = {i for pair in self._pairs(variables.values()) for i in pair[:2]}
        alone = [s for i, s in enumerate(variables) if i not in tied and s in self.scored and is_linear(written, s)]
        linear = {s: variables[s].mean_of(s) for s in alone if written.has(s)}
        integrand, written = substituted(integrand, linear), substituted(written, linear)
        if linear:
            reason = "It is linear in some independent variables, which therefore count by their means."
            whole.then("By linearity", reason, lambda _: self.expectation(integrand, variables))
        left = [variable for symbol, variable in variables.items() if symbol in written.free_symbols]
        is_drawn = len(self._scores(written, variables)) > len(left)
        closed = None if len(left) > 1 or is_drawn else _by_terms(written, left[0]) if left else written
        if closed is not None:
            whole.then("Closed form", "Term by term.", lambda _: closed)
        if closed is None or error_of(closed, "error_estimate") != 0:
            self.by_runtime(whole, integrand, variables)
        return whole

    def expectation(self, integrand: sp.Expr, variables: Mapping[sp.Symbol, Scored]) -> sp.Expr:
        scores, used = self._scores(integrand, variables), [v for s, v in variables.items() if integrand.has(s)]
        in_scores = substituted(integrand, {v.symbol: v.at_score(v.score) for v in used})
        return over_scores(in_scores, scores, self._pairs(used)) if scores else integrand

    def by_runtime(self, measure: Measure, integrand: sp.Expr, variables: Mapping[sp.Symbol, Scored]) -> Measure:
        """Ends the chain of a mean with quadrature or sampling."""
        scores = self._scores(integrand, variables)
        if not scores:
            return measure
        found = call(means.mean, self._at, self.of_scores(measure.name, integrand, variables), len(scores))
        if len(scores) > means.MOST_INTEGRATED:
            return measure.computed(
                _SAMPLING, field(found, "value"), standard_error=field(found, "standard_error"), error_estimate=0
            )
        return measure.computed(
            _QUADRATURE, field(found, "value"), error_estimate=field(found, "error_estimate"), standard_error=0
        )

    def of_scores(self, name: str, value: sp.Basic, variables: Mapping[sp.Symbol, Scored]) -> sp.Expr:
        """Returns an expression as the runtime takes it: in independent scores."""
        used = [variable for symbol, variable in variables.items() if value.has(symbol)]
        own = [variable.score for variable in used]
        if pairs := self._pairs(used):
            standard = [call(distributions.distribution, "normal", (0.0, 1.0))] * len(used)
            factor = field(call(joint.joint, standard, pairs), "cholesky")
            own = [sp.Add(*(field(factor, i, j) * own[j] for j in range(i + 1))) for i in range(len(own))]
        values = {variable.symbol: variable.at_score(z) for variable, z in zip(used, own, strict=True)}
        return body(f"{name}_at_scores", self._scores(value, variables), substituted(value, values))

    def _scores(self, value: sp.Basic, variables: Mapping[sp.Symbol, Scored]) -> list[sp.Symbol]:
        free = value.free_symbols
        drawn = (own_symbol(f"Z({symbol.name})") for symbol in self.outcomes.variables)
        found = [v.score for s, v in variables.items() if s in free] + [score for score in drawn if score in free]
        spare = [own_symbol(f"Z(unused {i})") for i in range(len(found), means.MOST_INTEGRATED)]
        return [*found, NOISE, *spare] if NOISE in free else found

    def _pairs(self, variables: Iterable[Scored]) -> list[correlations.Pair]:
        """A hazard shares the correlations of its distribution, unless that is also used by itself."""
        names = [
            v.distribution.name
            if v.distribution and (v.symbol in self.scored or v.distribution.quantity.expr not in self.scored)
            else ""
            for v in variables
        ]
        declared = self._scope.correlations
        return declared.among(names) if declared else []

    def least_level(self, measure: Measure, holds: sp.Rel, level: sp.Symbol, low: sp.Expr, domain: sp.Basic) -> Use:
        """Defines a measure as the least level at which an inequality holds, and has the runtime search for it."""
        spread = error_of(holds.gts - holds.lts, "standard_error")
        found = call(
            means.onset, body(f"{measure.name}_sides", [level], (holds.lts, holds.gts, spread)), low, int(spread != 0)
        )
        value = sp.Piecewise((field(found, "value"), domain))
        start = Measure(
            f"{measure.name}_0", "where the runtime's search has ended", value, measure.arguments, is_given=True
        )
        measure.defined_as = sp.Piecewise((Onset(holds, (level, low, sp.oo), start()), domain))
        method = "A root, bracketed by powers of ten. At a jump it is the level of the jump."
        return measure.computed(
            method, value, error_estimate=0, standard_error=field(found, "standard_error") if spread != 0 else 0
        )()

    @cached_property
    def symbols(self) -> list[Variable]:
        found = [Variable(v.score, f"standard normal score of {s.name}") for s, v in self.scored.items()]
        return found + [
            Variable(s, f"{v.distribution.law.family} variable", v.distribution.law.unit)
            for s, v in self.scored.items()
            if v.distribution
        ]

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self._pairs(self.scored.values()):
            return ("The distributions' normal scores are jointly normal. Pairs with no correlation listed have 0.",)
        return ("The distributions are independent.",) * (len(self.scored) > 1)


def is_linear(expression: sp.Expr, x: sp.Symbol) -> bool:
    parts = [part for part in expression.args if part.has(x)]
    if isinstance(expression, sp.Piecewise):
        return all(not case.cond.has(x) and is_linear(case.expr, x) for case in parts)
    is_spread = expression.is_Add or (len(parts) == 1 and isinstance(expression, sp.Mul | Weighted))
    return not parts or (is_spread and all(is_linear(part, x) for part in parts))


def _by_terms(expression: sp.Expr, variable: Scored) -> sp.Expr | None:
    """The mean of a sum of multiples of terms whose means are known."""
    x = variable.symbol
    if not expression.has(x):
        return expression
    if isinstance(expression, Weighted):
        expression = sp.Mul(*expression.args)
    if isinstance(expression, sp.Piecewise) and len(expression.args) == 2 and expression.args[1].cond is sp.true:
        (value, condition), (otherwise, _) = expression.args
        expression = value * Indicator(condition) + otherwise * Indicator(~condition)
    if expression.is_Add or (expression.is_Mul and sum(part.has(x) for part in expression.args) == 1):
        parts = [_by_terms(part, variable) for part in expression.args]
        return None if any(part is None for part in parts) else expression.func(*parts)
    return variable.mean_of(expression)
