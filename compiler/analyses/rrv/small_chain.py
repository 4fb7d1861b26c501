"""Closed forms of a small Markov chain, in its transition probabilities."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from math import prod

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from resilspec.compiler.analyses.rrv.measures import Measures
from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.mathematics.measure import Measure, evaluated
from resilspec.compiler.mathematics.operators import Indicator
from resilspec.compiler.mathematics.processes import Propagated
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import Quotient, call, field, is_computable
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.exact import Unrepresentable
from resilspec.compiler.resolve.processes import Markov
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.rrv import small_chain as runtime

_MOST_STATES = 8
_MOST_TERMS = 256
_MOST_FAILED = 4
_IN_ANY_ORDER = "For each level, the milder states are taken out one at a time. No probability is subtracted."


def derived(
    scope: Scope, question: Question, source: Markov | Distribution, drawn: sp.Tuple, found: Measures, solved: sp.Expr
) -> bool:
    """Links the measures to their closed forms, and returns whether the chain is small enough to have any."""
    if question.min_steps != 1 or drawn[3] > _MOST_STATES:
        return False
    sides = sp.Tuple(*(side for relation in question.failure.atoms(sp.Rel) for side in relation.args))
    if any(substituted(sides, {drawn[0]: evaluated(drawn[1].measure(i + 1))}).has(sp.nan) for i in range(drawn[3])):
        return False  # The runtime warns of a state in which the condition has no value.
    forms = _Forms(scope, question, drawn)
    if prod(max(1, sum(p != 0 for p in row)) for row in forms.exits) > _MOST_TERMS:
        return False
    if isinstance(source, Markov):
        cause = f"'{source.name}' has no unique stationary law: some of its states can never be reached from each other"
        scope.require(evaluated(forms.total) > 0, source.at, cause)
    title, reason = "A sum over the states", "Each state counts with its share of the weights."
    found["reliability"].then(title, reason, lambda _: forms.mean(forms.holds))
    found["failure_probability"].then(title, reason, lambda _: forms.mean(forms.fails))
    found["failure_entry_probability"].then(title, reason, lambda _: forms.entry_probability())
    if question.severity is not None:
        found["mean_severity"].then(title, reason, lambda _: forms.mean(forms.severities()))
        reason = (
            "A stay's largest severity is the sum of the rises from level to level that it reaches. The chance of "
            "reaching a level solves the equations of the first step. The order is that at the spec's values."
        )
        stays = found["failure_entry_probability"]()
        found["vulnerability"].then("By levels", reason, lambda form: forms.vulnerability(form, stays, solved))
        # Only the solver warns of a condition with no value, or can name a severity that is never a real number.
        if not question.doubt() and is_computable(evaluated(sp.Tuple(*forms.severities()))):
            checked = [field(forms.checked_severities, i) for i in range(drawn[3])]
            found["mean_severity"].computed("The same sum.", forms.mean(checked))
            found["vulnerability"].computed(_IN_ANY_ORDER, Quotient(forms.peaks(), stays))
    if (horizon := question.horizon) is not None:
        reason = "The law of the first step, times the moves among the satisfactory states, summed."
        found["no_failure_probability"].then("A power of a matrix", reason, lambda _: forms.no_failure(horizon - 1))
    return True


class _Forms:
    def __init__(self, scope: Scope, question: Question, drawn: sp.Tuple) -> None:
        self._scope, self._question, self._states = scope, question, range(drawn[3])
        self._values, chance = [drawn[1].measure(i + 1) for i in self._states], drawn[2].measure
        moves = [[chance(*(i + 1, j + 1)[-len(chance.arguments) :]) for j in self._states] for i in self._states]
        self.exits = [[p * int(i != j and evaluated(p) != 0) for j, p in enumerate(row)] for i, row in enumerate(moves)]
        self._conditions = [_decided(question.fails(value)) for value in self._values]
        self.fails = [Indicator(condition) for condition in self._conditions]
        self.holds = [Indicator(~condition) for condition in self._conditions]

    @cached_property
    def _laplacian(self) -> sp.Matrix:
        """I - P. The chance of staying is written as 1 less the others, which leaves the algebra no subtraction."""
        return sp.diag(*map(sum, self.exits)) - sp.Matrix(self.exits)

    @cached_property
    def weights(self) -> list[sp.Expr]:
        minors = (_determinant(self._laplacian.minor_submatrix(i, i)) for i in self._states)
        remark = "Each is the determinant of I - P without that state's row and column."
        title = "weights in proportion to the stationary law"
        return [
            minor if minor.is_Number else Measure(f"w_{i}", f"weight of state {i}", minor, title=title, remark=remark)()
            for i, minor in enumerate(minors, 1)
        ]

    @property
    def total(self) -> sp.Expr:
        return sp.Add(*self.weights)

    def mean(self, terms: list[sp.Expr]) -> sp.Expr:
        return sp.Add(*(w * term for w, term in zip(self.weights, terms, strict=True) if w != 0)) / self.total

    def entry_probability(self) -> sp.Expr:
        onward = (sp.Add(*map(sp.Mul, row, self.fails)) for row in self.exits)
        return self.mean(list(map(sp.Mul, self.holds, onward)))

    def severities(self) -> list[sp.Expr]:
        cases = zip(self._values, self._conditions, strict=True)
        return [sp.Piecewise((self._question.weighs(value), fails), (0, True)) for value, fails in cases]

    @cached_property
    def checked_severities(self) -> sp.Expr:
        name, place = self._question.variables[0].name, self._question.place
        return call(runtime.severities, self.severities(), self.weights, self._values, name, place)

    def peaks(self) -> sp.Expr:
        """Returns a call for the mean over steps of the largest severity of a stay that starts there."""
        able, severities = [i for i in self._states if self.fails[i] != 0], self.checked_severities
        entering = [self.mean([self.holds[i] * self.exits[i][j] for i in self._states]) for j in able]
        moves = [[self.exits[i][j] for j in able] for i in able]
        leaving = [sp.Add(*map(sp.Mul, self.exits[i], self.holds)) for i in able]
        fails = [self.fails[i] for i in able]
        return call(runtime.peaks, entering, moves, leaving, fails, [field(severities, i) for i in able])

    def vulnerability(self, definition: sp.Expr, stays: sp.Expr, solved: sp.Expr) -> sp.Expr | None:
        """Returns its closed form, or None if only an evaluation can order the states, or it would be too long."""
        known = [self._scope.value(evaluated(condition)) for condition in self._conditions]
        failed = [i for i in self._states if known[i] is sp.true and self.weights[i] != 0]
        levels = {i: self._question.weighs(self._values[i]) for i in failed}
        try:
            order = sorted(failed, key=lambda i: float(sp.S(self._scope.value(evaluated(levels[i])))))
        except (TypeError, Unrepresentable):
            return None
        entries = {j: self.mean([self.exits[i][j] * int(i not in order) for i in self._states]) for j in order}
        if None in known or len(order) > _MOST_FAILED or not any(entries.values()):
            return None
        peaks = sp.S.Zero
        for level, state in enumerate(order):
            through = (entries[i] * chance for i, chance in self._reaching(order, level).items())
            rise = levels[state] - (levels[order[level - 1]] if level else 0)
            peaks += rise * sp.Add(*(entries[j] for j in order[level:]), *through)
        same = [c if known[i] is sp.true else ~c for i, c in enumerate(self._conditions)]
        is_in_order = sp.And(*same, *(_decided(levels[i] <= levels[j]) for i, j in pairwise(order)))
        otherwise = Measure(r"\nu'", "vulnerability in any other order", definition, tolerance=1e-10)
        otherwise.computed("The runtime sorts the states again.", field(solved, "vulnerability"))
        return sp.Piecewise((peaks / stays, is_in_order), (otherwise(), True))

    def _reaching(self, order: list[int], level: int) -> dict[int, sp.Expr]:
        """Returns each milder state's chance of reaching the level before the stay ends, by Cramer's rule."""
        milder = order[:level]
        system, solved = self._laplacian.extract(milder, milder), {}
        for position, state in enumerate(milder):
            replaced = system.copy()
            replaced[:, position] = sp.Matrix([sp.Add(*(self.exits[i][j] for j in order[level:])) for i in milder])
            solved[state] = _determinant(replaced) / _determinant(system)
        return solved

    def no_failure(self, steps: sp.Expr) -> sp.Expr:
        kept = [i for i in self._states if self.holds[i] != 0]
        first = [self.holds[i] * self.weights[i] / self.total for i in kept]
        moves = [sp.Tuple(*((int(i == j) - self._laplacian[i, j]) * self.holds[j] for j in kept)) for i in kept]
        if len(kept) < 2:
            return first[0] * moves[0][0] ** steps if kept else sp.S.Zero
        return Propagated(sp.Tuple(*first), sp.Tuple(*moves), steps)


def _decided(condition: sp.Basic) -> sp.Basic:
    """Returns true or false if the condition is that whatever the parameters are, and otherwise the condition."""
    written = evaluated(condition)
    return written if written in (sp.true, sp.false) else condition


def _determinant(matrix: sp.Matrix) -> sp.Expr:
    if not matrix.rows:
        return sp.S.One
    over_polynomials = DomainMatrix.from_Matrix(matrix)
    return (-1) ** matrix.rows * over_polynomials.domain.to_sympy(over_polynomials.charpoly()[-1])
