"""How much of a result rests on the ends of its tables, and the warnings for that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.analyses.averages import TOLERANCE
from resilspec.compiler.analyses.risk.exposure import Exposure, Horizon, Source
from resilspec.compiler.analyses.risk.keys import Risk
from resilspec.compiler.analyses.risk.tables import Tabled
from resilspec.compiler.derivation import Output
from resilspec.compiler.mathematics.declared import Interpolated
from resilspec.compiler.mathematics.measure import Measure, Stage, Use, evaluated, unfolded
from resilspec.compiler.mathematics.operators import Indicator
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.scope import Scope

_MOST_BEYOND, _MOST_BELOW, _MOST_AT_ZERO = sp.Rational(1, 10), sp.Rational(1, 100), sp.Rational(1, 10**4)


@dataclass(frozen=True)
class Edges:
    scope: Scope
    exposure: Exposure
    horizon: Horizon
    entry: Risk

    def outputs(self, what: str, letter: str, in_strike: sp.Expr, total: Use, unit: Unit) -> Iterator[Output]:
        """Yields the share of a total that comes from beyond the last point of a table, if there are any tables."""
        sources, averages = self.exposure.sources, self.exposure.averages
        at_zero = averages.mean("", "", self.exposure.during(None, in_strike))() * sp.Add(*(s.rate for s in sources))
        cause = f"some of the {what} would come with every intensity at 0, and each strike counts that again"
        self._warn(at_zero, total, _MOST_AT_ZERO, f"{cause}: it is {{}}% of the result")
        beyond, curves = [], self._curves(in_strike)
        past = sp.Or(*(sp.Gt(curve.argument, curve.xs[-1], evaluate=False) for curve in curves))
        for source in sources:
            if isinstance(table := source.intensity, Tabled):
                first = self._at(source, in_strike, table.levels[0], "", "") * table.rate
                cause = f"strikes of '{source.hazard.name}' below its table are not counted, but its first point"
                self._warn(first, total, _MOST_BELOW, f"{cause} alone gives {{}}% of the {what}: extend the table down")
                meaning = f"{what} in a strike at the last point of {source.hazard.name}"
                within = in_strike * Indicator(~past)
                beyond.append(
                    self._at(source, within, table.levels[-1], f"{letter}_end({source.hazard.name})", meaning)
                    * table.last_rate
                )
        if curves:
            beyond += self.exposure.by_source(
                f"{letter}'", f"{what} from beyond a curve", in_strike * Indicator(past), unit
            )
        if beyond:
            part, meaning = (
                self._in_year_one(sp.Add(*beyond)),
                f"share of the {what} from beyond the last point of a table",
            )
            share = Measure(f"B_{letter}", meaning, part / total, tolerance=TOLERANCE, scale=sp.S.One)
            names = ", ".join(
                dict.fromkeys(
                    [*(s.hazard.name for s in sources if isinstance(s.intensity, Tabled)), *(c.title for c in curves)]
                )
            )
            self._warn(
                part, total, _MOST_BEYOND, f"{{}}% of the {what} comes from beyond the last point of a table ({names})"
            )
            yield Output(f"{what}_beyond_tables", share())

    def _curves(self, in_strike: sp.Expr) -> list[Interpolated]:
        """Returns the spec's curves in it, at values that vary."""
        written = unfolded(in_strike, lambda m: None if m.is_given or not m.arguments else m.form(Stage.DERIVED))
        named = self.scope.named.keys()
        return sorted((c for c in written.atoms(Interpolated) if not c.argument.free_symbols <= named), key=str)

    def _at(self, source: Source, in_strike: sp.Expr, level: sp.Expr, name: str, meaning: str) -> Use:
        there = substituted(self.exposure.during(source, in_strike), {source.intensity.symbol: level})
        return self.exposure.averages.mean(name, meaning, self._in_year_one(there))()

    def _in_year_one(self, expression: sp.Expr) -> sp.Expr:
        return substituted(expression, dict.fromkeys(self.horizon.start, sp.S.Zero))

    def _warn(self, part: sp.Expr, total: Use, most: sp.Expr, message: str) -> None:
        part, whole = evaluated(sp.Tuple(self._in_year_one(part), total))
        if part != 0 and not part.has(sp.nan, sp.zoo):
            size, limit = sp.Abs(part, evaluate=False), most * sp.Abs(whole, evaluate=False)
            holds = sp.Not(sp.Gt(size, limit, evaluate=False), evaluate=False)
            self.scope.warn_unless(
                holds, self.entry.at, message, sp.floor(100 * part / whole + sp.S.Half, evaluate=False)
            )
