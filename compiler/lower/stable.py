"""Rewrites that are exact in mathematics and keep digits in floating point."""

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from resilspec.compiler.nodes import NormalCdf

_ONE_MINUS = {
    sp.exp: lambda x: -expm1(x, evaluate=False),
    sp.cos: lambda x: 2 * sp.sin(x / 2) ** 2,
    sp.erf: sp.erfc,
    NormalCdf: lambda x: NormalCdf(-x),
}


def stabilised(expression: sp.Basic) -> sp.Basic:
    seen: dict[sp.Basic, sp.Basic] = {}

    def visit(part: sp.Basic) -> sp.Basic:
        if part.args and part not in seen:
            arguments = tuple(map(visit, part.args))
            changed = any(new is not old for new, old in zip(arguments, part.args, strict=True) if new != old)
            options = {"evaluate": False} if isinstance(part, sp.Min | sp.Max | sp.Piecewise) else {}
            seen[part] = _rewritten(part.func(*arguments, **options) if changed else part)
        return seen.get(part, part)

    return visit(expression)


def _rewritten(part: sp.Basic) -> sp.Basic:
    if isinstance(part, sp.log) and part.args[0].is_Add and part.args[0].as_coeff_Add()[0] == 1:
        return log1p(part.args[0] - 1, evaluate=False)
    if not part.is_Add:
        return part
    terms = dict.fromkeys(part.args)
    for term in part.args:
        factors = sp.Mul.make_args(term)
        for factor in (f for f in factors if type(f) in _ONE_MINUS and term in terms):
            partner = -sp.Mul(*(other for other in factors if other is not factor))
            if partner in terms:
                del terms[term], terms[partner]
                return _rewritten(sp.Add(partner * _ONE_MINUS[type(factor)](factor.args[0]), *terms))
    return part
