"""A hazard that is a table of rates: its intensity at a score, and the means that it has in closed form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, pairwise

import sympy as sp

from resilspec.compiler.analyses.averages import Averages, Scored, linear_in, threshold_of
from resilspec.compiler.mathematics.declared import Interpolated, between
from resilspec.compiler.mathematics.families import Lognormal
from resilspec.compiler.mathematics.families.functions import Cdf
from resilspec.compiler.mathematics.measure import Measure, Use, given_list
from resilspec.compiler.mathematics.operators import First, Integral, Sum, own_symbol
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.nodes import NormalCdf, call
from resilspec.compiler.resolve.hazards import YEAR, Hazard, Table
from resilspec.runtime.risk import cornell

_X, _Z, _A, _B, _V, _MU, _BETA = map(own_symbol, ("x", "z", "a", "b", "v", "mu", "beta"))
_I, _J = own_symbol("i", integer=True), own_symbol("j", integer=True)
_MIRRORED = {"log_x": "log_y", "log_y": "log_x"}
_MOST_PIECES = 2000
_BY_PARTS = "By parts: the value at the first point times its rate, plus the integral of the rate times the slope."
CORNELL = "Cornell (1996), for one power law"


class Tabled(Scored):
    def __init__(self, averages: Averages, hazard: Hazard, table: Table, is_fixed: bool) -> None:
        """`is_fixed` says that the table does not depend on t."""
        super().__init__(hazard.quantity.expr.free_symbols.pop(), None)
        name, self._averages, self._table, self._is_fixed = hazard.name, averages, table, is_fixed
        self._name, self._unit, self._title = name, hazard.quantity.unit, f"the hazard {name}"
        self.levels = table.levels
        self._rates = [table.rate(value) for value in table.stated]
        if table.meaning and is_fixed:
            rate = Measure(
                f"r_{name}", f"yearly rate for the {table.meaning} v", table.rate(_V), (_V,), YEAR**-1, self._title
            )
            self._rates = [rate(value) for value in table.stated]
        self.curve = Interpolated.through(f"H_{name}", self.levels, self._rates, table.interpolation)
        self.rate, self.last_rate = self._rates[0], self._rates[-1]
        self._known: dict[sp.Expr, sp.Expr | None] = {}

    @cached_property
    def _intensity(self) -> Measure:
        paper = _MIRRORED.get(self._table.interpolation, self._table.interpolation)
        backwards = Interpolated.through(f"G_{self._name}", self._rates[::-1], self.levels[::-1], paper)
        rate, (first, *_, last) = self.rate * NormalCdf(-_Z), self.levels
        is_rarer = sp.Or(sp.Le(self.curve.at(_X), rate, evaluate=False), last <= _X)
        meaning = f"intensity of {self._name} at the normal score z"
        search = First(is_rarer, (_X, first, 2 * last - first + 1))
        self._averages.typical[_Z] = sp.Rational(1, 3), sp.Rational(16, 7)
        found = self._averages.measure(f"x_{self._name}", meaning, search, self._unit, self._title)
        found.remark = "Strikes below the first point are not counted, and those above the last count at its intensity."
        found.scale = last - first
        if found.arguments == (_Z,):  # The link is checked toward the table's far end too.
            found.samples = [*found.samples, (5,), (9,)]
        return found.then("Closed form", "The table is read backwards.", lambda _: backwards.at(rate))

    def at_score(self, z: sp.Expr) -> sp.Expr:
        return self._intensity(*(z if s == _Z else s for s in self._intensity.arguments))

    def mean_of(self, term: sp.Expr) -> sp.Expr | None:
        if term not in self._known:
            has_atoms = self._table.interpolation == "step" or len(set(self.levels)) < len(self.levels)
            if edge := threshold_of(term, self.symbol):
                self._known[term] = None if has_atoms else self._share_beyond(term, *edge)
            else:
                self._known[term] = self._of_fragility(term) or self._of_curve(term) if self._is_fixed else None
        return self._known[term]

    def _share_beyond(self, term: sp.Expr, level: sp.Expr, is_above: bool) -> sp.Expr:
        """Returns the share of strikes on one side of a level. Those above the last point count at that point."""
        at_last = term.subs(self.symbol, self.levels[-1]) * self.last_rate
        within = self.curve.at(level) - self.last_rate if is_above else self.rate - self.curve.at(level)
        return (within + at_last) / self.rate

    def _mean(self, term: sp.Expr, meaning: str) -> Measure:
        definition = self._averages.expectation(term, {self.symbol: self})
        name = f"m_{len(self._known) + 1},{self._name}"
        return self._averages.measure(name, meaning, definition, title=f"means over the strikes of {self._name}")

    @cached_property
    def _points(self) -> tuple[Measure, Measure]:
        levels = given_list(f"s_{self._name}", f"intensity at point i of {self._name}", self.levels, self._unit)
        return levels, given_list(f"h_{self._name}", f"rate at point i of {self._name}", self._rates, YEAR**-1)

    def _of_fragility(self, term: sp.Expr) -> Use | None:
        """Returns the mean of the largest of some lognormal distribution functions, if the term is that."""
        curves = list(term.args) if isinstance(term, sp.Max) else [term]
        lines = [self._lognormal(curve) for curve in curves]
        if self._table.interpolation != "log" or not all(lines):
            return None
        spans = self._spans([line for line in lines if line])
        pieces = (self._under_density(*line, *span) for line, span in zip(lines, spans, strict=True) if line)
        closed = term.xreplace({self.symbol: self.levels[0]}) + sp.Add(*pieces) / self.rate
        reason = f"{_BY_PARTS} Each curve counts where it is the highest."
        return self._mean(term, "share of the strikes that reach a state").then("By parts", reason, lambda _: closed)()

    def _lognormal(self, curve: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        if not (isinstance(curve, Cdf) and isinstance(law := curve.formulas, Lognormal)) or curve.at(0).has(
            self.symbol
        ):
            return None
        line = linear_in(curve.argument, self.symbol)
        return (law.mu - sp.log(line[0]), law.sigma) if line and line[0] > 0 and line[1] == 0 else None

    def _spans(self, lines: Sequence[tuple[sp.Expr, sp.Expr]]) -> list[tuple[sp.Expr, sp.Expr]]:
        """Returns the intensities between which each curve is the highest. Above a crossing, the steeper one is."""
        first, last = self.levels[0], self.levels[-1]
        lows, highs = [[first] for _ in lines], [[last] for _ in lines]
        for (i, (mu, beta)), (j, (other_mu, other_beta)) in combinations(enumerate(lines), 2):
            parallel = sp.Piecewise((first, mu <= other_mu), (last, True))
            crossing = parallel
            if beta != other_beta:
                meeting = sp.exp((other_beta * mu - beta * other_mu) / (other_beta - beta), evaluate=False)
                crossing = sp.Piecewise(
                    (parallel, sp.Eq(beta, other_beta)), (least(greatest(meeting, first), last), True)
                )
            name = f"c_{len(self._known) + 1},{i + 1},{j + 1}"
            crossing = self._averages.measure(
                name, "intensity at which two curves cross", crossing, self._unit, "crossings"
            )()
            for index, is_steeper in ((i, beta <= other_beta), (j, beta > other_beta)):
                lows[index].append(sp.Piecewise((crossing, is_steeper), (first, True)))
                highs[index].append(sp.Piecewise((last, is_steeper), (crossing, True)))
        return [
            (greatest(*dict.fromkeys(low)), least(*dict.fromkeys(high))) for low, high in zip(lows, highs, strict=True)
        ]

    @cached_property
    def _under_density(self) -> Measure:
        (level, rate), (first, *_, last) = self._points, self.levels
        density = Lognormal(_MU, _BETA).pdf(_X)
        found = Measure(
            f"J_{self._name}",
            "integral from a to b of the rate of exceedance times a lognormal density",
            Integral(self.curve.at(_X) * density, (_X, _A, greatest(_A, _B))),
            (_MU, _BETA, _A, _B),
            YEAR**-1,
            title="a power law under a lognormal density",
            samples=[
                (sp.log(first * last) / 2, sp.Rational(2, 5), first, last),
                (sp.log(last) - 1, sp.Rational(3, 4), (3 * first + last) / 4, (first + 2 * last) / 3),
            ],
            tolerance=1e-11,
        )
        k = sp.log(rate(_I) / rate(_I + 1)) / sp.log(level(_I + 1) / level(_I))
        start, end = greatest(_A, level(_I)), least(_B, level(_I + 1))
        above_start, above_end = (NormalCdf((_MU - sp.log(x)) / _BETA - k * _BETA) for x in (start, end))
        whole = rate(_I) * sp.exp(k * (sp.log(level(_I)) - _MU) + (k * _BETA) ** 2 / 2)
        segments = Sum(
            sp.Piecewise((whole * (above_start - above_end), sp.Lt(start, end, evaluate=False)), (0, True)),
            (_I, 1, len(self.levels) - 1),
        )
        found.then(
            "Segment by segment", "On each, the square in the exponent is completed.", lambda _: segments, CORNELL
        )
        method = "The same sum, with each normal tail as a density times Mills's ratio, so that nothing overflows."
        return found.computed(method, call(cornell.rate_under_density, *self.curve.args[1:3], _MU, _BETA, _A, _B))

    def _of_curve(self, term: sp.Expr) -> Use | None:
        """Returns the mean of the intensity, or of a straight-sided curve of it with no jump, if the term is that."""
        x, paper, (first, *_, last) = self.symbol, self._table.interpolation, self.levels
        curve = Interpolated.through("", (first, last), (first, last), "linear").at(x) if term == x else term
        if not (isinstance(curve, Interpolated) and curve.interpolation == "linear" and curve.is_held):
            return None
        line, size = linear_in(curve.argument, x), len(curve.xs) * len(self.levels)
        is_fixed = sp.Tuple(*curve.args[1:3]).free_symbols.isdisjoint(self._averages.typical)
        if not (
            line and line[0] > 0 and is_fixed and size <= _MOST_PIECES and all(a != b for a, b in pairwise(curve.xs))
        ):
            return None
        (slope, offset), (level, rate), tag = line, self._points, f"{len(self._known) + 1},{self._name}"
        knot, height = (
            given_list(f"{n}_{tag}", f"{n} at point i of the curve", c) for n, c in (("x", curve.xs), ("y", curve.ys))
        )
        start, end = (
            greatest(level(_I), (knot(_J) - offset) / slope),
            least(level(_I + 1), (knot(_J + 1) - offset) / slope),
        )
        ends = (between(paper, at, level(_I), level(_I + 1), rate(_I), rate(_I + 1)) for at in (start, end))
        piece = slope * (height(_J + 1) - height(_J)) / (knot(_J + 1) - knot(_J)) * _area(paper, start, end, *ends)
        piece = sp.Piecewise((piece, sp.Lt(start, end, evaluate=False)), (0, True))
        closed = (
            term.xreplace({x: first})
            + Sum(piece, (_I, 1, len(self.levels) - 1), (_J, 1, len(curve.xs) - 1)) / self.rate
        )
        mean = self._mean(term, "mean of a curve over the strikes")
        mean.then(
            "Piece by piece",
            f"{_BY_PARTS} A piece is where a segment of each table overlaps.",
            lambda _: closed,
            is_slow=True,
        )
        return self._averages.by_runtime(mean, term, {x: self})()


def _area(paper: str, a: sp.Expr, b: sp.Expr, at_a: sp.Expr, at_b: sp.Expr) -> sp.Expr:
    """Returns the integral from a to b of a curve that is straight on that paper."""

    def logarithmic_mean(p: sp.Expr, q: sp.Expr) -> sp.Expr:
        return sp.Piecewise((p, sp.Eq(p, q, evaluate=False)), ((p - q) / sp.log(p / q), True))

    if paper == "log":
        return sp.log(b / a) * logarithmic_mean(a * at_a, b * at_b)
    if paper == "log_x":
        return b * at_b - a * at_a - (b - a) * (at_b - at_a) / sp.log(b / a)
    return (b - a) * (logarithmic_mean(at_a, at_b) if paper == "log_y" else (at_a + at_b) / 2)
