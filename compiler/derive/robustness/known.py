"""The method for several demands, run on a case whose answer is known."""

from __future__ import annotations

import mpmath
import sympy as sp

from resilspec.compiler.derive.derivation import Output
from resilspec.compiler.derive.evidence import Reference
from resilspec.compiler.derive.robustness import branches
from resilspec.compiler.derive.robustness.method import Method
from resilspec.compiler.nodes import body, call, field, own_symbol
from resilspec.compiler.resolve.designs import POSITION
from resilspec.runtime import distributions
from resilspec.runtime.probability import joint
from resilspec.runtime.robustness import choice, measures


def known_answer(method: Method) -> Output:
    """One design costs 100, and the other 100 plus the sum of n standard normals, each two correlated by 1/2."""
    count, half = len(method.scored), sp.S.Half
    demands = [own_symbol(f"x{i}") for i in range(count)]
    costs, variables = [100 + sp.Add(*demands), sp.Integer(100)], [*demands, POSITION]
    marginals = [call(distributions.distribution, "normal", (sp.S.Zero, sp.S.One))] * count
    together = call(joint.joint, marginals, [(i, j, half) for j in range(count) for i in range(j)])
    parts = {}
    if method.coefficients:
        coefficients = branches.coefficients(costs, demands[-1])
        parts["coefficients"] = body("known_coefficients", [*variables, branches.ORIGIN], coefficients)
    places = [method.decision.designs[0].places[0]] * 2
    case = call(choice.choice, together, 0, ("a", "b"), places, body("known_costs", variables, costs), **parts)
    results = {
        "robustness": call(measures.robustness, case, sp.Rational(1, 100)),
        "expected_regret": field(call(measures.moments, case), "expected_regret"),
    }

    def answer(_: object) -> dict[str, object]:
        spread = mpmath.sqrt(count * (count + 1) // 2)
        return {"robustness": mpmath.ncdf(1 / spread), "expected_regret": spread * mpmath.npdf(0)}

    errors = {key: field(result, "error", 0) for key, result in results.items()}
    return Output(
        "known_case",
        f"The same method on a cost of 100 plus {count} correlated standard normals, against a cost of 100",
        {key: field(result, "value", 0) for key, result in results.items()},
        written="Phi(1 / s) at a tolerance of 1%, and s / sqrt(2 pi), with s the sum's standard deviation",
        reference=Reference("the closed forms of that case", answer, points=1),
        standard_error=errors if count > 2 else None,
        error_estimate=None if count > 2 else errors,
        hidden=True,
    )
