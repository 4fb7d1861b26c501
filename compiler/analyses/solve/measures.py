"""The output of the `solve` analysis."""

import sympy as sp

from resilspec.compiler.analyses.decisions import ASSUMPTIONS, Decision, bounds, fixed
from resilspec.compiler.analyses.solve.keys import Solve
from resilspec.compiler.derivation import Derivation, Output
from resilspec.compiler.mathematics.measure import Measure, given
from resilspec.compiler.mathematics.operators import LeastRoot
from resilspec.compiler.mathematics.substitution import least
from resilspec.compiler.nodes import call
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.charts import labelled
from resilspec.runtime.decisions import solving
from resilspec.runtime.errors import InputError
from resilspec.runtime.program import Answer


def derive(scope: Scope, name: Text, entry: Solve) -> Derivation:
    equation, at = fixed(scope, entry.so_that), entry.so_that.at
    low, high = bounds(scope, entry.parameter, entry.between, is_range=True)
    scope.settle()
    if not isinstance(equation, sp.Eq):
        raise InputError(at, "'so_that' must be one equation that depends on the parameter, as in a.reliability == 95%")
    decision = Decision(scope, [entry.parameter], [equation])
    (x,), unit, sides = decision.trials, decision.unit_of(0), [decision.shown(side) for side in equation.args]
    functions, span = decision.for_runtime("sides", sides), (low, high, *decision.parameters)
    found = call(solving.least_solution, at, str(entry.parameter), *functions, span, int(decision.is_costly))

    gap = Measure("g", "left side less the right", sp.Piecewise((sides[0] - sides[1], decision.is_valid)), (x,))
    start = given("x_0", "where the runtime's search has ended", found, unit)
    root = LeastRoot(gap(), (x, low, high), sp.Tuple(start, 24 if decision.is_costly else 1000))
    value = Measure("x", f"least solution for {entry.parameter}", root, unit=unit, tolerance=1e-9, points=1)
    value.remark = "The audit brackets the runtime's root, and looks for an earlier one on a grid of its own."

    def by_sympy(_: sp.Expr) -> sp.Expr | None:
        if not (solved := decision.roots(equation.lhs - equation.rhs)) or not solved[1]:
            return None
        first = least(*(sp.Piecewise((root, (low <= root) & (root <= high)), (sp.oo, True)) for root in solved[1]))
        return (
            sp.Piecewise((solved[1][0], (low <= solved[1][0]) & (solved[1][0] <= high)))
            if len(solved[1]) == 1
            else first
        )

    value.then("Closed form", "By SymPy's solveset.", by_sympy, is_slow=True)
    value.computed("Each change of sign on a grid is closed in on.", found)
    names = [" ".join(side.split()) for side in entry.so_that.split("==")]
    is_plain = len(names) == 2 and all(name.count("(") == name.count(")") for name in names)
    names = names if is_plain else ["the left side", "the right side"]
    answer = Answer(
        f"Value of {entry.parameter} at which {' = '.join(names) if is_plain else entry.so_that}", decides=True
    )
    chart = call(solving.both_sides, labelled(str(entry.parameter), str(unit)), names, *functions, span, found)
    return Derivation(
        f"Solution for {entry.parameter}",
        (Output("value", value(), answer=answer),),
        ASSUMPTIONS,
        decision.variables,
        (chart,),
        points=1,
    )
