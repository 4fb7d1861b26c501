"""Recognises a condition that is linear in its variables or in their logarithms, however it is written."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import sympy as sp

from resilspec.compiler.analyses.limit_state.problem import Problem
from resilspec.compiler.budget import NoClosedForm, attempt
from resilspec.compiler.relations import restricted

_WORK = 2_000_000


@dataclass(frozen=True)
class Linear:
    """offset + the sum of slope times coordinate. A variable's coordinate is itself or, if logged, its logarithm."""

    offset: sp.Expr
    slopes: Mapping[sp.Symbol, sp.Expr]

    def at(self, coordinates: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        return sp.Add(self.offset, *(slope * coordinates[x] for x, slope in self.slopes.items()))

    def written(self, logged: Collection[sp.Symbol]) -> sp.Expr:
        return self.at({x: sp.log(x) if x in logged else x for x in self.slopes})


@dataclass(frozen=True)
class Terms:
    """An expression as a sum of factor times exp(exponent), both linear, over a positive divisor."""

    parts: list[tuple[Linear, Linear]]
    divisor: sp.Expr
    positive: list[sp.Expr]
    """Constants whose logarithms or roots were split off."""


@dataclass(frozen=True)
class Margin:
    """Failure is `sign` times the linear form below 0; except that where `fixed` holds, it is `fixed_fails`."""

    linear: Linear
    sign: sp.Expr
    fixed: sp.Basic
    fixed_fails: sp.Basic
    logged: Collection[sp.Symbol]

    def unless_fixed(self, certain: sp.Expr | int, impossible: sp.Expr | int, otherwise: sp.Expr | int) -> sp.Expr:
        return sp.Piecewise((certain, self.fixed & self.fixed_fails), (impossible, self.fixed), (otherwise, True))


def margin(problem: Problem, logged: Collection[sp.Symbol]) -> Margin | None:
    """Returns the condition as a linear margin in the variables, or the logarithms of those `logged`, or None."""
    condition = problem.condition
    if not isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return None
    difference, relation = condition.lts - condition.gts, sp.Le if "=" in condition.rel_op else sp.Lt
    found = terms(difference, problem.symbols, logged)
    if found is None:
        return None
    if len(found.parts) == 1:
        linear, sign, settled = found.parts[0][0], sp.S.One, sp.false
        constant = linear.offset
    elif len(found.parts) == 2 and not any(factor.slopes for factor, _ in found.parts):
        (first, upper), (second, lower) = sorted(
            found.parts, key=lambda p: (not p[0].offset.is_number, not p[0].offset.is_positive)
        )
        a, b = first.offset, second.offset
        slopes = {x: upper.slopes.get(x, 0) - lower.slopes.get(x, 0) for x in problem.symbols}
        settled, sign, constant = a * b >= 0, sp.sign(a), a + b
        linear = Linear(
            sp.S.Zero if settled is sp.true else -sp.log(-b / a), {x: s for x, s in slopes.items() if s != 0}
        )
    else:
        return None
    for value in found.positive:
        cause = "this takes the logarithm or a root of a product whose constant factor must be above 0, but is {}"
        problem.scope.require(value > 0, problem.at, cause, value)
    fixed = settled | sp.And(*(sp.Eq(slope, 0) for slope in linear.slopes.values()))
    return Margin(linear, sign, fixed, relation(constant, 0), logged)


def terms(expression: sp.Expr, variables: list[sp.Symbol], logged: Collection[sp.Symbol]) -> Terms | None:
    return attempt(partial(_terms, expression, variables, logged), _WORK)


def _terms(expression: sp.Expr, variables: list[sp.Symbol], logged: Collection[sp.Symbol]) -> Terms | None:
    coordinates = {x: sp.Dummy(real=True) for x in variables}
    hidden: dict[sp.Expr, sp.Dummy] = {}

    def prepared(part: sp.Expr) -> sp.Expr:
        """Returns the expression in the coordinates, with each constant as one symbol, which expansion leaves alone."""
        if part in coordinates:
            return sp.exp(coordinates[part]) if part in logged else coordinates[part]
        if part.free_symbols.isdisjoint(coordinates):
            positive = {"positive": True} if part.is_positive else {}
            return part if part.is_Rational else hidden.setdefault(part, sp.Dummy(real=True, **positive))
        if not isinstance(part, sp.Add | sp.Mul | sp.Pow | sp.exp | sp.log | sp.Abs):
            raise NoClosedForm
        operands = [prepared(operand) for operand in part.args]
        if part.is_Pow and operands[0].free_symbols.isdisjoint(ys) and not operands[1].free_symbols.isdisjoint(ys):
            return sp.exp(operands[1] * sp.log(operands[0]))
        if part.is_Pow and operands[0].is_Add and part.exp.is_number and part.exp > 2:
            raise NoClosedForm
        return part.func(*operands)

    ys = set(coordinates.values())
    whole, divisor = prepared(expression), sp.S.One
    if any(p.base.is_Add and p.exp.is_negative for p in whole.atoms(sp.Pow)):
        whole, divisor = sp.fraction(sp.together(whole))
    whole = sp.expand(whole)
    if not divisor.is_positive or whole.has(sp.I):
        return None
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for term in sp.Add.make_args(whole):
        powers = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp) and f.free_symbols & ys]
        rest = sp.Mul(*(f for f in sp.Mul.make_args(term) if f not in powers))
        groups.setdefault(sp.Add(*(power.args[0] for power in powers)), []).append(rest)
    shown = {dummy: part for part, dummy in hidden.items()}
    owners = {y: x for x, y in coordinates.items()}

    def linear(total: sp.Expr) -> Linear:
        collected: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(total):
            constant, varying = (
                term.as_independent(*(term.free_symbols & ys), as_Add=False) if term.free_symbols & ys else (term, 1)
            )
            collected[varying] = collected.get(varying, 0) + constant.xreplace(shown)
        offset = collected.pop(1, sp.S.Zero)
        if any(slope != 0 and y not in owners for y, slope in collected.items()):
            raise NoClosedForm
        return Linear(offset, {owners[y]: slope for y, slope in collected.items() if slope != 0})

    back = shown | {y: sp.log(x) if x in logged else x for y, x in owners.items()}
    parts = [(linear(sp.Add(*factors)), linear(exponent)) for exponent, factors in groups.items()]
    return Terms(parts, divisor.xreplace(back), [a.xreplace(shown) for a in dict.fromkeys(restricted(whole))])
