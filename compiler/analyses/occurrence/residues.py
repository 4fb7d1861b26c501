"""The closed form of a chain, by inverting its Laplace transform, 1 / prod(p + s_i)."""

from collections import Counter
from collections.abc import Callable, Sequence
from math import comb

import sympy as sp
from sympy.polys.ring_series import rs_mul, rs_pow, rs_series_inversion

Valuation = Callable[[sp.Expr], sp.Expr | None]
"""Gives a value at the spec's parameters, or None."""

_MOST_TERMS = 3000


def merged(nodes: Sequence[sp.Expr], value: Valuation) -> tuple[list[sp.Expr], sp.Basic]:
    """Returns the nodes with the last in place of each of those with one value, and the condition that they have."""
    keys = [node if (number := value(node)) is None else number for node in nodes]
    found = list(map(dict(zip(keys, nodes, strict=True)).__getitem__, keys))
    return found, sp.And(*map(sp.Eq, nodes, found))


def inverse(nodes: Sequence[sp.Expr], t: sp.Expr) -> sp.Expr:
    """Returns the sum of the residues of exp(p t) / prod(p + node). Equal nodes make one pole of higher order."""
    poles = Counter(nodes)
    return sp.Add(*(_residue(node, poles, t) for node in poles))


def _residue(node: sp.Expr, poles: Counter[sp.Expr], t: sp.Expr) -> sp.Expr:
    order = poles[node]
    gaps = [(other - node, count) for other, count in poles.items() if other != node]
    at_pole = sp.exp(-node * t) / sp.Mul(*(gap**count for gap, count in gaps))
    if order == 1:
        return at_pole
    symbolic = [(gap, count) for gap, count in gaps if not gap.is_Rational]
    if comb(order + len(symbolic) - 1, order - 1) > _MOST_TERMS:
        h = sp.Dummy("h")
        regular = sp.exp((h - node) * t) / sp.Mul(*((gap + h) ** count for gap, count in gaps))
        return sp.Subs(sp.Derivative(regular, (h, order - 1)), h, 0) / sp.factorial(order - 1)
    # The Taylor series about the pole of the other factors, in h and the reciprocals of the gaps.
    ring, h, *reciprocals = sp.ring(["h", *(f"w{i}" for i in range(len(symbolic)))], sp.QQ)
    series, unknown = ring.one, iter(reciprocals)
    for gap, count in gaps:
        factor = rs_series_inversion(1 + h * (ring(1 / gap) if gap.is_Rational else next(unknown)), h, order)
        series = rs_mul(series, rs_pow(factor, count, h, order), h, order)
    terms = (
        sp.Mul(
            sp.QQ.to_sympy(coefficient) / sp.factorial(order - 1 - k),
            t ** (order - 1 - k),
            *(gap**-power for (gap, _), power in zip(symbolic, powers, strict=True)),
        )
        for (k, *powers), coefficient in series.terms()
    )
    return at_pole * sp.Add(*terms)
