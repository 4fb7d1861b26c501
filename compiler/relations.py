"""Comparisons: how to tell rounding from a real difference, and where they have no value."""

from collections.abc import Iterator

import sympy as sp


def balanced(relation: sp.Rel) -> tuple[sp.Expr, sp.Expr]:
    """Returns a comparison's sides with nothing subtracted on either, so that their size shows the rounding."""
    if not (relation.lhs.is_Add or relation.rhs.is_Add):
        return relation.lhs, relation.rhs
    terms = [*sp.Add.make_args(relation.lhs), *(-term for term in sp.Add.make_args(relation.rhs))]
    left = [term for term in terms if term != 0 and not term.could_extract_minus_sign()]
    right = [-term for term in terms if term.could_extract_minus_sign()]
    if not right:
        right.append(-left.pop(0))
    elif not left:
        left.append(-right.pop(0))
    return sp.Add(*left), sp.Add(*right)


def restricted(expression: sp.Basic) -> Iterator[sp.Expr]:
    """What must not be negative, since its logarithm or a root of it is taken."""
    for part in sp.preorder_traversal(expression):
        if (isinstance(part, sp.log) or (part.is_Pow and not part.exp.is_integer)) and not part.args[0].is_positive:
            yield part.args[0]


def answered(condition: sp.Basic) -> sp.Basic:
    """Returns the condition under which a condition has a value, though a part of it may not."""
    if isinstance(condition, sp.And | sp.Or):
        parts = [(answered(part), part if isinstance(condition, sp.Or) else ~part) for part in condition.args]
        return sp.And(*(known for known, _ in parts)) | sp.Or(*(known & decides for known, decides in parts))
    return sp.And(*(argument >= 0 for argument in restricted(condition)))
