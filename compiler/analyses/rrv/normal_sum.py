"""Several normal distributions that enter only through one weighted sum, such as supply less demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from resilspec.compiler.analyses.random_variables import Joint
from resilspec.compiler.analyses.rrv import scored
from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.derivation import Derivation
from resilspec.compiler.mathematics import families
from resilspec.compiler.mathematics.measure import Measure
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.distributions import Distribution, Law
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.scope import Scope

_MOST_TERMS = 10
_LARGEST_EXPANDED = 100
_SUM = own_symbol("M")


def derive(scope: Scope, question: Question, sources: Sequence[Distribution]) -> Derivation | None:
    """Returns the derivation for one normal distribution, or None if the question is not of this kind."""
    variables, parts = question.variables, sp.Tuple(question.failure, question.severity or 0)
    if len(sources) > _MOST_TERMS or any(source.law.record is not families.Normal for source in sources):
        return None
    if sp.count_ops(parts) > _LARGEST_EXPANDED or not (weights := _weights(question)):
        return None
    total = sp.Add(*map(sp.Mul, weights, variables))
    pivot, weight = next((x, w) for x, w in zip(variables, weights, strict=True) if w.is_number and w != 0)
    failure, severity = _cancelled(parts.xreplace({pivot: pivot + (_SUM - total) / weight}), variables)
    if sp.Tuple(failure, severity).has(*variables):
        return None
    one = replace(
        question, variables=(_SUM,), failure=failure, severity=None if question.severity is None else severity
    )
    joint, title = Joint(scope, sources), "one normal variable"
    means, sds = zip(*(variable.parameters for variable in joint.variables.values()), strict=True)
    spreads = list(map(sp.Mul, weights, sds))
    crossed = (2 * r * spreads[i] * spreads[j] for i, j, r in joint.correlations)
    mean = Measure(
        "m_M", "mean of the weighted sum M", joint.mean(total), title=title, scale=sp.Add(*map(abs, spreads))
    )
    variance = Measure("v_M", "variance of M", joint.mean((total - mean()) ** 2), title=title)
    rule = "Moments of a sum", "A weighted sum of jointly normal variables is normal, so these two say all."
    mean.then(*rule, lambda _: sp.Add(*map(sp.Mul, weights, means)))
    variance.then(*rule, lambda _: sp.Add(*(spread**2 for spread in spreads), *crossed))

    def weighed(fails: sp.Basic, amount: sp.Expr | None) -> sp.Expr:
        return joint.mean(fails if amount is None else Indicator(fails) * amount)

    same = Measure("E", "mean over the steps, as the spec writes it", weighed(question.failure, question.severity))
    same.title = title
    same.then(
        "In terms of M",
        "The condition and the severity depend on the distributions only through the sum.",
        lambda _: weighed(one.fails(total), None if one.severity is None else one.weighs(total)),
    )
    law = Law("normal", (mean(), sp.sqrt(variance())), ONE)
    found = scored.derive(one, Distribution(Text("M", question.entry.failure_set.at), Quantity(_SUM), law))
    return replace(found, variables=(*joint.symbols, *found.variables), further=(same(),))


def _weights(question: Question) -> list[sp.Expr] | None:
    """Returns the variables' weights in the first comparison, if it is linear and some weight cannot be 0."""
    margins = (relation.lhs - relation.rhs for relation in sp.ordered(question.failure.atoms(sp.Rel)))
    margin = next((margin for margin in margins if margin.has(*question.variables)), sp.S.Zero)
    if not margin.is_polynomial(*question.variables):
        return None
    weights = [margin.diff(variable) for variable in question.variables]
    is_linear = not any(weight.has(*question.variables) for weight in weights)
    return weights if is_linear and any(weight.is_number and weight != 0 for weight in weights) else None


def _cancelled(expression: sp.Basic, variables: Sequence[sp.Symbol]) -> sp.Basic:
    """Returns the expression with its terms in the variables gathered, so that those which cancel are gone."""
    expression = expression.replace(
        lambda part: part.is_Relational and part.has(*variables), lambda part: part.func(part.lhs - part.rhs, 0)
    )
    return expression.replace(lambda part: part.is_Add and part.has(*variables), sp.expand_mul)
