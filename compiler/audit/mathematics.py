"""SymPy expressions as LaTeX."""

import sympy as sp

from resilspec.compiler.audit.findings import Formula


def latex(expression: sp.Basic) -> str:
    return str(sp.latex(expression))


def formula(expression: sp.Basic, label: str = "") -> Formula:
    return Formula((), sp.sstr(expression))
