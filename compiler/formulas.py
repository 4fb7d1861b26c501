"""Closed forms for users: in plain symbols, with other analyses' outputs written out."""

import sympy as sp

from resilspec.compiler.derivation import derivations
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import spelled_out
from resilspec.compiler.resolve.scope import Scope


def composed(scope: Scope, expression: sp.Basic) -> sp.Basic:
    """The expression in parameters alone."""
    for symbol, named in reversed(scope.named.items()):
        from_output = any(scope.value(s) is None or scope.named[s].formula for s in named.value.free_symbols)
        if (named.formula or from_output) and symbol in expression.free_symbols:
            expression = substituted(expression, {symbol: named.formula() if named.formula else named.value})
    return expression


def formula(scope: Scope, analysis: str, output: str) -> sp.Expr | dict[str, sp.Expr]:
    def plain(expression: sp.Basic) -> sp.Basic:
        whole = spelled_out(composed(scope, expression))
        return whole.xreplace({s: sp.Symbol(s.name) for s in whole.free_symbols})

    found = derivations(scope)[analysis].output(output, analysis, None).closed_form()
    return {key: plain(value) for key, value in found.items()} if isinstance(found, dict) else plain(found)
