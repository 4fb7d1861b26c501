"""Rules that any derivation may apply. Each makes a form from the one before it."""

from functools import cache

import sympy as sp

from resilspec.compiler.mathematics.measure import Measure, Rule, Stage, Use, unfolded


def putting_in(*measures: Measure, then: Rule | None = None) -> Rule:
    """Returns a rule that writes these measures' closed forms in place of their symbols, and `then` tidies."""

    def rule(form: sp.Expr) -> sp.Expr | None:
        whole = unfolded(form, lambda measure: measure.form(Stage.DERIVED) if measure in measures else None)
        return then(whole) if then else whole

    return rule


def derivative(whole: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Returns the slope of each branch. SymPy would redo a shared part at each use, and divide a power by its base."""

    @cache
    def slope(form: sp.Expr) -> sp.Expr:
        if form.is_Atom or (isinstance(form, Use) and t not in form.free_symbols):
            return sp.Integer(int(form == t))
        if form.is_Add:
            return sp.Add(*map(slope, form.args))
        if form.is_Mul:
            return sp.Add(*(sp.Mul(slope(f), *form.args[:i], *form.args[i + 1 :]) for i, f in enumerate(form.args)))
        if form.is_Pow and not form.exp.has(t):
            return form.exp * form.base ** (form.exp - 1) * slope(form.base)
        if isinstance(form, sp.exp):
            return form * slope(form.exp)
        if isinstance(form, sp.Min | sp.Max | sp.Abs) and form.has(t):
            form = form.rewrite(sp.Piecewise)
        if isinstance(form, sp.Piecewise) and form.has(t):
            return sp.Piecewise(*((slope(value), holds) for value, holds in form.args))
        return form.diff(t)

    return slope(whole)
