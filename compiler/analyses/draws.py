"""How a simulation's standard random numbers become correlated scores, and the steps of processes."""

from __future__ import annotations

import sympy as sp

from resilspec.compiler.analyses.random_variables import Joint
from resilspec.compiler.analyses.statements import Stated, Statements
from resilspec.compiler.mathematics.measure import Measure, Use, given, given_list
from resilspec.compiler.mathematics.operators import Entry, First, own_symbol
from resilspec.compiler.resolve.processes import Ar1, Markov

STEP = own_symbol("t", integer=True)

_t, _i, _j, _m = STEP, *(own_symbol(letter, integer=True) for letter in "ijm")


def memory(source: Ar1) -> Use:
    return given(f"r_{source.name}", f"correlation of consecutive normal scores of {source.name}", source.correlation)


def autoregressive(state: Statements, correlation: sp.Expr, numbers: Measure) -> Use:
    """Returns a normal score at step t. The first number is the score before step 1, and the others are its shocks."""

    def recurrence() -> sp.Expr:
        later = correlation * score(_t - 1) + sp.sqrt(1 - correlation**2) * numbers(_t + 1)
        return sp.Piecewise((numbers(1), _t < 1), (later, True))

    score: Stated = state("Z", f"normal score of {state.owner} at step t", recurrence, _t, is_recurrent=True)
    return score()


def chain_of(source: Markov) -> sp.Tuple:
    """Returns a Markov chain as a variable of a process: its symbol, its values, its transitions and their number."""
    name, items = source.name, (f"{source.name} in the state {state}" for state in source.states)
    values = given_list(f"x_{name}", f"{name} in state i", source.values, source.quantity.unit, items)
    table = Entry(sp.Tuple(*(sp.Tuple(*row) for row in source.transitions)), _i, _j)
    moves = Measure(f"P_{name}", f"chance that {name} goes from state i to state j", table, (_i, _j), is_given=True)
    return sp.Tuple(source.quantity.expr, values(1), moves(1, 1), len(source.states))


def walked(state: Statements, chain: sp.Tuple, numbers: Measure) -> Use:
    """Returns a chain's value at step t. The first number is its state before step 1, and the others are uniform."""
    _, value, move, count = chain

    def recurrence() -> sp.Expr:
        later = First(sp.Sum(move.measure(path(_t - 1), _j), (_j, 1, _i)) > numbers(_t + 1), (_i, 1, count))
        return sp.Piecewise((numbers(1), _t < 1), (later, True))

    path: Stated = state("Y", f"state of {state.owner} at step t", recurrence, _t, is_recurrent=True)
    found: Use = value.measure(path())
    return found


def correlated(state: Statements, name: str, joint: Joint, numbers: list[Use]) -> list[sp.Expr]:
    """Returns each variable's normal score: independent normal numbers, mixed by the correlations' Cholesky factor."""

    def definition() -> sp.Expr:
        pairs = ((value, sp.Eq(_i, row + 1) & sp.Eq(_j, column + 1)) for column, row, value in joint.correlations)
        shared = sp.Sum(factor(_i, _m) * factor(_j, _m), (_m, 1, _j - 1))
        below = (sp.Piecewise(*pairs, (0, True)) - shared) / factor(_j, _j)
        return sp.Piecewise((0, _i < _j), (sp.sqrt(1 - shared), sp.Eq(_i, _j)), (below, True))

    if not joint.correlations:
        return list(numbers)
    meaning = f"Cholesky factor of the correlations of {', '.join(v.name for v in joint.variables.values())}"
    factor: Stated = state(name, meaning, definition, _i, _j, is_tabulated=True)
    return [sp.Add(*(factor(i + 1, j + 1) * numbers[j] for j in range(i + 1))) for i in range(len(numbers))]
