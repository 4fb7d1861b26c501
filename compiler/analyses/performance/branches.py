"""Where an expression switches branch: its conditions, and the crossings in its min, max and abs."""

from __future__ import annotations

from itertools import combinations, pairwise

import sympy as sp

from resilspec.compiler.mathematics.substitution import replaced
from resilspec.compiler.resolve.profiles import PROGRESS

_MOST_BRANCHES = 40


def margins(expression: sp.Basic, *variables: sp.Symbol) -> list[sp.Expr]:
    """Returns expressions of which one changes sign wherever this one switches branch. Inner ones come first."""
    found: dict[sp.Expr, None] = {}
    for part in sp.postorder_traversal(expression):
        if isinstance(part, sp.Min | sp.Max | sp.Rel):
            found |= {a - b: None for a, b in combinations(part.args, 2)}
        elif isinstance(part, sp.Abs):
            found[part.args[0]] = None
    return [margin for margin in found if margin.has(*variables)]


def smooth_parts(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]] | None:
    """Ranges of progress, each with the branch taken there. None unless all switches are at fixed, known places."""
    parts, pending = [], [(sp.S.Zero, sp.S.One, expression)]
    while pending:
        low, high, branch = pending.pop()
        if not (switches := margins(branch, PROGRESS)):
            parts.append((low, high, branch))
            continue
        roots = _roots(switches[0])
        if roots is None or len(parts) + len(pending) > _MOST_BRANCHES:
            return None
        cuts = [low, *sorted({root for root in roots if low < root < high}), high]
        for start, end in reversed(list(pairwise(cuts))):
            # Off the middle, where a margin may touch 0 without crossing it.
            decided = _decided(
                branch, switches[0], sp.sign(switches[0].xreplace({PROGRESS: (3 * start + 4 * end) / 7}))
            )
            if decided == branch:
                return None
            pending.append((start, end, decided))
    return parts


def _roots(margin: sp.Expr) -> list[sp.Expr] | None:
    if margin.free_symbols != {PROGRESS} or not margin.is_polynomial(PROGRESS):
        return None
    polynomial = sp.Poly(margin, PROGRESS)
    if polynomial.degree() > 2 or not polynomial.domain.is_Numerical:
        return None
    return [root for root in sp.roots(polynomial) if root.is_real] if polynomial.degree() > 0 else []


def _decided(expression: sp.Basic, margin: sp.Expr, sign: sp.Expr) -> sp.Basic:
    """Returns the expression where the margin has that sign."""
    choices: dict[sp.Basic, sp.Basic] = {}
    for part in expression.atoms(sp.Min, sp.Max, sp.Rel, sp.Abs):
        if isinstance(part, sp.Abs):
            choices |= {part: sign * margin} if part.args[0] == margin else {}
            continue
        for a, b in combinations(part.args, 2):
            if a - b == margin and isinstance(part, sp.Rel):
                choices[part] = part.func(sign, 0)
            elif a - b == margin:
                beaten = a if bool(sign > 0) == isinstance(part, sp.Min) else b
                rest = [term for term in part.args if term is not beaten]
                choices[part] = part.func(*rest, evaluate=False) if len(rest) > 1 else rest[0]
    return replaced(expression, choices)
