"""A condition taken apart into smooth comparisons, so that the runtime can follow each branch by itself.

`min(a, b) < 0` becomes `a < 0 or b < 0`, and likewise for `max`, `abs` and `if`.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import prod

import sympy as sp

from resilspec.compiler.analyses.limit_state.problem import Problem
from resilspec.compiler.nodes import Data, body, call
from resilspec.compiler.relations import answered, balanced, restricted
from resilspec.runtime.probability import limit_state as runtime
from resilspec.runtime.probability.event import ALWAYS, NEVER, Logic, joined, opposite

_KINKS = (sp.Min, sp.Max, sp.Abs, sp.Piecewise)
_MOST_CASES = 32
"""A comparison with several kinks is split only if that gives no more cases than this."""
_MOST_COMPARISONS = 400


def event(problem: Problem) -> sp.Expr:
    """A call that gives the runtime's `Event`."""
    splitter = _Splitter(set(problem.symbols))
    logic = splitter.logic(problem.condition)
    arguments = dict.fromkeys(a for a in restricted(problem.condition) if a.free_symbols & splitter.variables)
    guards = [splitter.comparison(argument, sp.S.Zero, "<") for argument in arguments]
    listed = list(splitter.comparisons) or [(sp.S.Zero, sp.S.One, "<")]
    discrete = {x for x, variable in problem.joint.variables.items() if variable.law.is_discrete}
    smooth = [
        index
        for index, (left, right, _) in enumerate(listed)
        if not ((left - right).free_symbols & discrete or any(splitter.kinks(left - right)))
    ]
    sides = [_explicit(side) for left, right, _ in listed for side in (left, right)]
    structure = tuple(relation for _, _, relation in listed), logic, tuple(smooth), tuple(guards)
    return call(runtime.event, body(f"{problem.name}_sides", problem.symbols, sides), *map(Data, structure))


def _explicit(side: sp.Expr) -> sp.Expr:
    """An `if` whose own condition is undefined must have no value, where NumPy would take its last branch."""

    def guarded(choice: sp.Piecewise) -> sp.Expr:
        negative = [argument < 0 for argument in restricted(choice.args[0].cond)]
        return (
            sp.Piecewise((sp.nan, sp.Or(*negative) & ~answered(choice.args[0].cond)), (choice, True))
            if negative
            else choice
        )

    return side.replace(lambda part: isinstance(part, sp.Piecewise), guarded)


class _Splitter:
    def __init__(self, variables: set[sp.Symbol]) -> None:
        self.variables = variables
        self.comparisons: dict[tuple[sp.Expr, sp.Expr, str], int] = {}

    def logic(self, condition: sp.Basic) -> Logic:
        if condition in (sp.true, sp.false):
            return ALWAYS if condition is sp.true else NEVER
        if isinstance(condition, sp.Not):
            return opposite(self.logic(condition.args[0]))
        if isinstance(condition, sp.And | sp.Or):
            return joined(
                "and" if isinstance(condition, sp.And) else "or", [self.logic(part) for part in condition.args]
            )
        if isinstance(condition, sp.ITE):
            choice, first, second = map(self.logic, condition.args)
            return _either(choice, first, second)
        left, right, sign = condition.lhs, condition.rhs, condition.rel_op
        if sign in ("==", "!="):
            same = self._split(left, right, "==")
            return same if sign == "==" else opposite(same)
        return self._split(left, right, sign) if "<" in sign else self._split(right, left, sign.replace(">", "<"))

    def kinks(self, part: sp.Basic) -> Iterator[sp.Expr]:
        """The outermost ones that depend on the variables."""
        if isinstance(part, _KINKS):
            if part.free_symbols & self.variables:
                yield part
        else:
            yield from (kink for operand in part.args for kink in self.kinks(operand))

    def _cases(self, part: sp.Basic) -> int:
        return prod(sum(map(self._cases, _options(kink))) for kink in set(self.kinks(part)))

    def _split(self, left: sp.Expr, right: sp.Expr, relation: str) -> Logic:
        both = sp.Tuple(left, right)
        kinks = list(dict.fromkeys(self.kinks(both)))
        if (
            not kinks
            or len(self.comparisons) > _MOST_COMPARISONS
            or (len(kinks) > 1 and self._cases(both) > _MOST_CASES)
        ):
            return self.comparison(left, right, relation)
        kink, stand_in = kinks[0], sp.Dummy(real=True)
        options = _options(kink)
        slope = (left - right).xreplace({kink: stand_in}).diff(stand_in) if relation != "==" else sp.nan
        is_monotone = slope.is_number and slope.is_nonzero and not isinstance(kink, sp.Piecewise)
        if not (is_monotone or isinstance(kink, sp.Piecewise) or len(options) <= 6):
            return self.comparison(left, right, relation)
        cases = [self._split(left.xreplace({kink: o}), right.xreplace({kink: o}), relation) for o in options]
        if is_monotone:
            return joined("or" if isinstance(kink, sp.Min) == bool(slope > 0) else "and", cases)
        found = cases[-1]
        for index in reversed(range(len(options) - 1)):
            found = _either(self._taken(kink, options, index), cases[index], found)
        return found

    def _taken(self, kink: sp.Expr, options: list[sp.Expr], index: int) -> Logic:
        """Returns the condition that the kink takes this option, given that it takes none before it."""
        if isinstance(kink, sp.Piecewise):
            return self.logic(kink.args[index].cond)
        own, later = options[index], options[index + 1 :]
        pairs = [(own, other) if isinstance(kink, sp.Min) else (other, own) for other in later]
        return joined("and", [self._split(smaller, larger, "<=") for smaller, larger in pairs])

    def comparison(self, left: sp.Expr, right: sp.Expr, relation: str) -> Logic:
        if any(side.has(sp.I, sp.zoo) or (side.is_number and not side.is_real) for side in (left, right)):
            left, right = sp.nan, sp.S.Zero
        else:
            left, right = balanced(sp.Lt(left, right, evaluate=False))
        mirror = (right, left, {"<": "<=", "<=": "<"}.get(relation, ""))
        if mirror in self.comparisons:
            return ~self.comparisons[mirror]
        return self.comparisons.setdefault((left, right, relation), len(self.comparisons))


def _options(kink: sp.Expr) -> list[sp.Expr]:
    if isinstance(kink, sp.Abs):
        return [kink.args[0], -kink.args[0]]
    return [case.expr for case in kink.args] if isinstance(kink, sp.Piecewise) else list(kink.args)


def _either(choice: Logic, first: Logic, second: Logic) -> Logic:
    return joined("or", [joined("and", [choice, first]), joined("and", [opposite(choice), second])])
