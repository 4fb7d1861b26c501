"""Where the runtime should cut the time: wherever the degradation switches branch or direction."""

from __future__ import annotations

from functools import partial

import sympy as sp

from resilspec.compiler.analyses.ageing.problem import AGE
from resilspec.compiler.analyses.performance.branches import margins
from resilspec.compiler.budget import attempt
from resilspec.compiler.mathematics.rules import derivative
from resilspec.compiler.nodes import body, is_computable


def turns(degradation: sp.Expr) -> sp.Expr | None:
    """Returns a function of time that gives its margins, its divisors, and the slope of the branch that it takes."""
    slope = attempt(partial(derivative, degradation, AGE))
    divisors = (p.base for p in sp.preorder_traversal(degradation) if p.is_Pow and p.exp.is_negative)
    found = [*margins(degradation, AGE), *(divisor for divisor in divisors if divisor.has(AGE))]
    if slope is not None and slope.has(AGE) and is_computable(slope):
        found.append(slope)
    return body("turns", [AGE], found) if found else None
