"""The Poisson sum that defines the index, and its reduction."""

from __future__ import annotations

from functools import cache

import sympy as sp

from resilspec.compiler.nodes import own_symbol

COUNT = own_symbol("x", integer=True, nonnegative=True)
_STRESSORS, _SHARE = own_symbol("n", positive=True), own_symbol("s", positive=True)


def series_of(stressors: sp.Expr, share: sp.Expr) -> sp.Sum:
    chance = sp.exp(-stressors) * stressors**COUNT / sp.factorial(COUNT)
    return sp.Sum(chance * share**COUNT, (COUNT, 1, sp.oo))


@cache
def _reduced() -> tuple[sp.Expr, sp.Expr]:
    """The index as SymPy sums it, and with the larger exponential factored out, which leaves an expm1."""
    total = sp.powsimp(sp.expand(series_of(_STRESSORS, _SHARE).doit())).replace(sp.exp, lambda x: sp.exp(sp.factor(x)))
    larger = next(term for term in total.args if term.has(_SHARE))
    return 1 - total, 1 - larger * sp.expand(total / larger)


def index_of(stressors: sp.Expr, share: sp.Expr, stable: bool = True) -> sp.Expr:
    return _reduced()[stable].xreplace({_STRESSORS: stressors, _SHARE: share})
