"""The functions and operators in an audit's formulas that a reader may not know, each explained once."""

import inspect
from collections.abc import Iterable
from contextlib import suppress

import sympy as sp

from resilspec.compiler.audit.findings import Notation
from resilspec.compiler.audit.mathematics import formula
from resilspec.compiler.mathematics.declared import Declared
from resilspec.compiler.mathematics.operators import Defined, DividedDifference, Indicator, Nth, own_symbol
from resilspec.compiler.mathematics.processes import Propagated
from resilspec.compiler.nodes import Quotient

_A, _I, _N, _X, _Y, _Z = map(own_symbol, "Ainxyz")
_IN_WORDS: dict[type, tuple[sp.Basic, str]] = {
    DividedDifference: (
        DividedDifference(_X, _Y, _Z),
        "The divided difference of exp at these nodes. Where nodes coincide it is the limit.",
    ),
    Indicator: (Indicator(_A), "1 where the condition holds, and otherwise 0."),
    Nth: (Nth(_A, (_I, 1, sp.oo), _N), "The n-th whole number at which the condition holds."),
    Propagated: (
        Propagated(sp.Tuple(_X, _Y), sp.Tuple(sp.symbols("a b"), sp.symbols("c d")), _N),
        "A row times a power of a matrix, with the entries of the result summed.",
    ),
    Quotient: (Quotient(_X, _Y), "A ratio of measures is undefined unless its divisor is above 0."),
}


def notation(forms: Iterable[sp.Basic]) -> tuple[Notation, ...]:
    """Returns an entry for each kind of function in the forms, or in the definitions of those."""
    found: dict[object, Notation] = {}
    pending, seen = list(forms)[::-1], set[sp.Basic]()
    while pending:
        if (part := pending.pop()) in seen:
            continue
        seen.add(part)
        pending += reversed(part.args)
        if (kind := type(part)) in _IN_WORDS:
            found.setdefault(kind, Notation(formula(_IN_WORDS[kind][0]), _IN_WORDS[kind][1]))
        elif isinstance(part, Declared):
            if (key := part.at(sp.S.Zero)) not in found:
                equation, words = part.explained()
                found[key] = Notation(formula(equation), words)
                pending.append(equation)
        elif isinstance(part, Defined) and kind not in found:
            general = _general(part)
            meaning = " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())
            found[kind] = Notation(formula(sp.Eq(general, general.definition(), evaluate=False)), meaning)
            pending.append(general.definition())
    return tuple(found.values())


def _general(function: Defined) -> Defined:
    """Returns the function of letters in place of its numbers."""
    letters = iter([_X, _Y, _Z, *(own_symbol(f"x_{i}") for i in range(4, len(function.args) + 1))])
    general: Defined = function.func(*(next(letters) if isinstance(a, sp.Expr) else a for a in function.args))
    with suppress(TypeError):  # As when an argument counts the definition's terms.
        if type(general) is type(function) and general.definition() is not None:
            return general
    return function
