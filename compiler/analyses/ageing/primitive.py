"""The integral over time in closed form, where SymPy finds one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from resilspec.compiler.analyses.ageing.problem import AGE, STRENGTH, Problem
from resilspec.compiler.analyses.performance.branches import margins
from resilspec.compiler.analyses.performance.integrator import is_searchable
from resilspec.compiler.budget import attempt
from resilspec.compiler.mathematics.families import Continuous
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.nodes import is_computable

_DIRECT_WORK = 2_000_000
_Y = sp.Dummy("y", positive=True)


@dataclass(frozen=True)
class Primitive:
    """In `AGE` and `STRENGTH`. It holds within the load's range."""

    problem: Problem
    integrand: sp.Expr
    terms: tuple[sp.Expr, ...]
    """Their sum has the integrand as its derivative. They are kept apart so that cancellation can be measured."""
    rule: str

    def slope(self, share: Measure) -> Use:
        """Returns its derivative, which the audit holds to the integrand. `share` is the degradation."""
        arguments, title, age = (AGE, STRENGTH), "a primitive of the load's tail", self.problem.axis.symbol / 3
        whole = Measure("K", title, sp.Add(*self.terms), arguments, title=title, remark=self.rule)
        slope = Measure("k", "its slope", sp.Derivative(whole(), AGE), arguments, title=title)
        slope.samples = [(age, self.problem.load.typical / share(age))]
        return slope.then(
            "Its slope", "That is the integrand of H, within the load's range.", lambda _: self.integrand
        )()


def primitive(problem: Problem) -> Primitive | None:
    load = problem.load
    if load.variable is None or load.law.is_discrete or margins(problem.degradation, AGE):
        return None
    # SymPy searches best in plain symbols.
    plain = {own_symbol(f"p_{i}"): parameter for i, parameter in enumerate(load.variable.parameters)}
    formulas, level = replace(load.law, parameters=tuple(plain)).formulas, load.unscaled(problem.degradation * STRENGTH)
    if (found := _terms(formulas, level)) is None:
        return None
    terms, rule = found
    return Primitive(problem, load.variable.formulas.sf(level), tuple(term.xreplace(plain) for term in terms), rule)


def _terms(formulas: Continuous, level: sp.Expr) -> tuple[list[sp.Expr], str] | None:
    """Returns the terms of a primitive of the upper tail at the level, and how they were found."""
    integrand = formulas.sf(level)
    if not level.has(AGE):
        return [AGE * integrand], "The strength does not change, so the integrand is constant."
    slope = level.diff(AGE)
    upper = formulas.sf(_Y)
    if upper.is_polynomial(_Y) or not (upper.diff(_Y) / upper).has(_Y):  # SymPy can integrate these tails of a curve.
        if not is_searchable(integrand):
            return None
        whole = attempt(partial(sp.integrate, integrand, AGE, conds="none"), _DIRECT_WORK)
        # A primitive through tan or atan may jump, and then its difference is not the integral.
        if whole is None or whole.has(sp.tan, sp.atan) or not is_computable(whole):
            return None
        return [sp.powsimp(term) for term in sp.Add.make_args(sp.expand_mul(whole))], "SymPy integrates the tail."
    moment = formulas.mean_above(level)
    if slope.has(AGE) or moment is None or not is_computable(moment):
        return None
    rule = (
        "The strength left is linear in time, so it can serve as the variable x. By parts, the integral of the load's "
        "upper tail is x times that tail, plus the integral of x times the density."
    )
    return [term / slope for term in (level * integrand, *sp.Add.make_args(-moment))], rule
