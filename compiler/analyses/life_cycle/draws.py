"""How standard random draws become the storms of a life, and the values that it keeps throughout."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from resilspec.compiler.analyses.draws import correlated
from resilspec.compiler.analyses.life_cycle import loop
from resilspec.compiler.analyses.life_cycle.life import Life
from resilspec.compiler.analyses.random_variables import Joint
from resilspec.compiler.analyses.statements import Stated, Statements
from resilspec.compiler.mathematics.measure import Measure, Use, given, given_list
from resilspec.compiler.mathematics.operators import own_symbol
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.life_cycle.draws import standard_draws

LIFE, STORM = own_symbol("n", integer=True), own_symbol("j", integer=True)
_PARTED = "Given their number, the times of a Poisson process part the horizon as exponential draws do."


class Draws:
    def __init__(self, scope: Scope, life: Life, horizon: Use, lives: Use, block_size: Use) -> None:
        n, j, time = LIFE, STORM, horizon.measure.unit
        rate = given("lambda", "rate of storms", life.hazard_rate, time and time**-1)
        expected = Measure("Lambda", "expected number of storms in a life", rate * horizon, title="storms")
        variables = (loop.variables(scope, drawn) for drawn in (life.traits, life.intensities))
        draws = call(standard_draws, *variables, expected(), lives, block_size)
        counts = given_list("J", "storms in life i: a Poisson draw with the mean Lambda", field(draws, "counts"))
        gaps = given_list("E", "standard exponential draw", field(draws, "gaps"))
        state = Statements("storms", remark=_PARTED)

        def use() -> sp.Expr:
            return sp.Piecewise((0, n < 1), (used(n - 1) + counts(n) + 1, True))

        def wait() -> sp.Expr:
            return sp.Piecewise((0, j < 1), (waited(j - 1, n) + gaps(used(n - 1) + j), True))

        used: Stated = state("o", "draws used by the first n lives", use, n, is_recurrent=True)
        waited: Stated = state("G", "sum of the first j exponential draws of life n", wait, j, n, is_recurrent=True)
        meaning = "time of storm j in life n, or after the last storm, the horizon"
        self.storm_time = state("S", meaning, horizon * waited(j, n) / waited(counts(n) + 1, n), j, n, unit=time)
        self.values = {
            **_values(scope, life.traits, field(draws, "traits"), n, (n,), "in life n"),
            **_values(scope, life.intensities, field(draws, "intensities"), used(n - 1) + j, (j, n), "in storm j"),
        }
        """By the symbol of each of the spec's distributions."""


def _values(
    scope: Scope,
    distributions: Sequence[Distribution],
    variates: sp.Expr,
    position: sp.Expr,
    arguments: tuple[sp.Symbol, ...],
    when: str,
) -> dict[sp.Symbol, Use]:
    joint, found = Joint(scope, distributions), {}
    is_independent = sp.And(*(sp.Eq(value, 0) for *_, value in joint.correlations))
    drawn = []
    for row, variable in enumerate(joint.variables.values()):
        meaning = f"standard {'normal' if joint.correlations else variable.law.record.variate} draw for {variable.name}"
        drawn.append(given_list(f"v_{variable.name}", meaning, field(variates, row))(position))
    state = Statements("drawn values")
    scores = correlated(state, "L" if len(arguments) == 1 else "M", joint, drawn)
    for (symbol, variable), draw, score in zip(joint.variables.items(), drawn, scores, strict=True):
        value = variable.from_variate(draw)
        if joint.correlations:
            value = sp.Piecewise((value, is_independent), (variable.from_score(score), True))
        meaning = f"{variable.name} {when} ({variable.law.family})"
        found[symbol] = state(variable.name, meaning, value, *arguments, unit=variable.law.unit)()
    return found
