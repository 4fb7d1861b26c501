"""What the report draws of a risk, in year 1."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from resilspec.compiler.analyses.averages import NOISE
from resilspec.compiler.analyses.risk.exposure import LEVEL, Exposure, Horizon, Source
from resilspec.compiler.analyses.risk.keys import Risk
from resilspec.compiler.analyses.risk.strike import Strike
from resilspec.compiler.derivation import in_words
from resilspec.compiler.mathematics.measure import Use
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import NormalCdf, body, call
from resilspec.runtime import charts

_U = own_symbol("u")
_SCORES = (-2.0, 4.5)
_DECADES = (-1.5, 2.0)


def risk_charts(
    exposure: Exposure, strike: Strike, shown: Mapping[str, Use], horizon: Horizon, entry: Risk
) -> Iterator[sp.Expr]:
    loss = in_words(entry.loss or "", "loss")

    def traced(
        title: str,
        x_label: str,
        y_label: str,
        span: Sequence[float],
        x: sp.Expr,
        ys: Mapping[str, sp.Expr],
        **options: int,
    ) -> sp.Expr:
        points = substituted(sp.Tuple(x, *ys.values()), dict.fromkeys(horizon.start, sp.S.Zero))
        return call(charts.traced, title, x_label, y_label, *span, body("points", [_U], points), list(ys), **options)

    for source in exposure.sources:
        name, x = source.hazard.name, source.intensity.at_score(_U)
        label, rate = charts.labelled(str(name), str(source.hazard.quantity.unit)), source.rate * NormalCdf(-_U)
        yield traced(f"Hazard curve of {name}", label, "times exceeded in a year", _SCORES, x, {"": rate}, log_y=True)
        chances = {
            str(state.name): p
            for f, ps in strike.fragilities.items()
            for state, p in zip(f.states.values(), ps, strict=True)
        }
        chances |= (
            {str(entry.failure): shown["failure"]} if "failure" in shown and not shown["failure"].has(NOISE) else {}
        )
        if chances := {
            str(k): _given(exposure, source, p, x) for k, p in chances.items() if p.has(source.intensity.symbol)
        }:
            yield traced(f"Fragility under {name}", label, "chance in a strike", _SCORES, x, chances)
        if "loss" in shown:
            above = exposure.during(source, shown["loss"]) * Indicator(source.intensity.symbol > x)
            share = source.rate * exposure.averages.mean("", "", above, first=source.intensity)() / shown["total"]
            yield traced(
                f"Share of the expected {loss} that comes from a greater {name}",
                label,
                "share",
                _SCORES,
                x,
                {"": share},
            )
    if "exceeded" in shown:
        # About the mean of a year's loss if it has any. A search for a return period's loss would cost far more.
        level = shown["total"] / substituted(shown["exceeded"], {LEVEL: sp.S.Zero}) * 10**_U
        label = charts.labelled(f"{loss} in a strike", str(shown["total"].measure.unit))
        chance = substituted(shown["exceeded"], {LEVEL: level})
        yield traced(
            "Loss exceedance curve",
            label,
            "chance of more in a year",
            _DECADES,
            level,
            {"": chance},
            log_x=True,
            log_y=True,
        )


def _given(exposure: Exposure, source: Source, chance: sp.Expr, intensity: sp.Expr) -> sp.Expr:
    """Returns the chance at an intensity, over the other distributions."""
    return exposure.averages.mean(
        "", "", substituted(exposure.during(source, chance), {source.intensity.symbol: intensity})
    )()
