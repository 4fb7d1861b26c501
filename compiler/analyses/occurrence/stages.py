"""The closed form of a chain whose waits are made of exponential phases, with rates that change only in steps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import sympy as sp

from resilspec.compiler.analyses.occurrence import residues
from resilspec.compiler.analyses.occurrence.residues import Valuation

_MOST_PHASES, _MOST_WITH_STEPS, _MOST_STAGES = 40, 6, 5


def probability(
    weight: sp.Expr, rates: Sequence[sp.Expr], is_parallel: bool, delay: sp.Expr, t: sp.Symbol, value: Valuation
) -> sp.Expr | None:
    """Returns the chance that every phase is over by t, in order, or None if that has no short form.

    It is stated while the steps come in the order, and the rates coincide in the way, that they do in the spec.
    """
    edges = _edges(rates, t, value)
    if edges is None or len(rates) > (_MOST_WITH_STEPS if edges else _MOST_PHASES) or (edges and delay != 0):
        return None
    starts, holds = [delay, *edges], [a <= b for a, b in pairwise([0, *edges])]
    chances = [weight] + [sp.S.Zero] * len(rates)
    for start, end in pairwise([*starts, sp.oo]):
        within = value(start + 1 if end == sp.oo else (start + end) / 2) if edges else 0
        now = [
            rate.xreplace({r: value(r.xreplace({t: within})) for r in rate.atoms(sp.Rel) if r.has(t)}) for rate in rates
        ]
        if any(rate.has(t) for rate in now):
            return None
        exits = [sp.Add(*now[i : None if is_parallel else i + 1]) for i in range(len(now) + 1)]
        merged, coincide = residues.merged(exits, value)
        holds.append(coincide)
        span = sp.Dummy()
        length = sp.Piecewise((0, t < start), (t - start, t < end), (end - start, True))
        chances = [
            sp.Add(
                *(
                    chances[i] * sp.Mul(*now[i:k]) * residues.inverse(merged[i : k + 1], span)
                    for i in range(k + 1)
                    if chances[i] != 0
                )
            ).xreplace({span: length})
            for k in (range(len(chances)) if end != sp.oo else [len(rates)])
        ]
    return sp.Piecewise((chances[-1] if rates else sp.Piecewise((0, t < delay), (weight, True)), sp.And(*holds)))


def _edges(rates: Sequence[sp.Expr], t: sp.Symbol, value: Valuation) -> list[sp.Expr] | None:
    """Returns the times at which the rates' conditions change, ascending."""
    margins = {r.lhs - r.rhs for rate in rates for r in rate.atoms(sp.Rel) if r.has(t)}
    if any(margin.diff(t).has(t) or margin.diff(t) == 0 for margin in margins):
        return None
    edges = sorted(
        {-margin.xreplace({t: 0}) / margin.diff(t) for margin in margins} - {sp.S.Zero}, key=sp.default_sort_key
    )
    if len(edges) >= _MOST_STAGES or not all((number := value(edge)) is not None and number >= 0 for edge in edges):
        return None
    return sorted(edges, key=lambda edge: sp.S(value(edge)))
