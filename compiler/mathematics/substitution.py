"""Puts values into expressions with bounded work, which SymPy's own `subs`, `Min` and `Max` do not promise."""

from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits

from resilspec.compiler.mathematics.operators import Over

_MOST_EXACT_BITS = 8000


def extreme(kind: type[sp.Min | sp.Max], terms: Sequence[sp.Expr]) -> sp.Expr:
    """Returns the Min or Max, without SymPy's slow comparison of every pair of symbolic terms."""
    numbers = [term for term in terms if term.is_Number]
    if sp.nan in numbers:
        return sp.nan
    rest = [term for term in terms if not term.is_Number]
    return kind(*rest, *([(min if kind is sp.Min else max)(numbers)] if numbers else []), evaluate=False)


def least(*terms: sp.Expr | int) -> sp.Expr:
    return extreme(sp.Min, [sp.S(term) for term in terms if term != sp.oo])


def greatest(*terms: sp.Expr | int) -> sp.Expr:
    return extreme(sp.Max, [sp.S(term) for term in terms])


def rebuilt(expression: sp.Basic, parts: list[sp.Basic]) -> sp.Basic:
    """Returns the expression with other parts, as the evaluator and floats would read it, and with bounded work."""
    if isinstance(expression, sp.Min | sp.Max):
        return extreme(expression.func, parts)
    if expression.is_Relational and sp.nan in parts:
        return sp.S(isinstance(expression, sp.Ne))
    if expression.is_Mul and len(parts) == 2 and expression.args[0].is_Rational and expression.args[1].is_Add:
        return sp.Mul(*parts, evaluate=not parts[1].is_Add)  # It was kept from being multiplied out.
    if expression.is_Pow and parts[0].is_number and parts[1].is_Rational:
        bits = sum(max(r.p.bit_length(), r.q.bit_length()) for r in parts[0].atoms(sp.Rational))
        if bits * abs(parts[1]) > _MOST_EXACT_BITS or (parts[1].q > 1 and (bits > 64 or parts[1].q > 12)):
            found = parts[0].evalf(60) ** parts[1]  # As a fraction, so that 1 - exp(-found) keeps its digits.
            return sp.Rational(found) if found.is_Float and abs(found.num.exp) < _MOST_EXACT_BITS else found
    if isinstance(expression, sp.Abs):  # SymPy's search for a sign takes long, in the error of a long formula.
        return sp.Abs(*parts, evaluate=parts[0].is_number)
    found = expression.func(*parts)
    may_be_complex = expression.is_Pow or isinstance(expression, sp.log)
    return sp.nan if may_be_complex and found.is_number and found.is_extended_real is False else found


def replaced(expression: sp.Basic, values: dict[sp.Basic, sp.Basic]) -> sp.Basic:
    """Returns the expression with those parts replaced, as by `xreplace` but `rebuilt`. It adds to `values`."""
    if not expression.args:
        return values.get(expression, expression)
    if expression not in values:
        parts = tuple(replaced(part, values) for part in expression.args)
        values[expression] = expression if parts == expression.args else rebuilt(expression, list(parts))
    return values[expression]


def substituted(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """Returns the expression with values for its free symbols. A bound one is renamed if it would capture any."""
    if all(value is s for s, value in values.items()):
        return expression
    free = expression.free_symbols
    values = {s: sp.S(value) for s, value in values.items() if s in free and value != s}
    if not values or expression.is_Symbol:
        return values.get(expression, expression)
    if isinstance(expression, sp.Derivative) and (moved := [s for s in expression.variables if s in values]):
        others = substituted(expression, {s: value for s, value in values.items() if s not in moved})
        return sp.Subs(others, moved[0], values[moved[0]])
    if isinstance(expression, sp.Subs):
        return expression.subs(values, simultaneous=True)
    if not isinstance(expression, ExprWithLimits | Over):
        return rebuilt(expression, [substituted(part, values) for part in expression.args])
    extra = [substituted(part, values) for part in expression.args[1 + len(expression.limits) :]]
    limits: list[sp.Tuple] = []
    for variable, *ends in reversed(expression.limits):
        ends, fresh = [substituted(end, values) for end in ends], variable
        values = {s: value for s, value in values.items() if s != variable}
        while any(fresh in value.free_symbols for value in values.values()):
            fresh = sp.Symbol(f"{fresh.name}'", **fresh.assumptions0)
        values[variable] = fresh
        limits.insert(0, sp.Tuple(fresh, *ends))
    return expression.func(substituted(expression.function, values), *limits, *extra)
