"""Comparisons arranged so that rounding can be told from a real difference."""

import sympy as sp


def balanced(relation: sp.Rel) -> tuple[sp.Expr, sp.Expr]:
    """Its sides with nothing subtracted on either, so that their size shows how much rounding there is."""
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
