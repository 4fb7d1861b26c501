"""A distribution that is fitted to a record: what defines its parameters, and their sampling errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy as sp

from resilspec.compiler.mathematics import families
from resilspec.compiler.mathematics.measure import Measure, Use, given, given_list
from resilspec.compiler.mathematics.operators import Highest, Indicator, InverseCurvature, Sum, Summit, own_symbol
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.matching import Sample, matched
from resilspec.runtime.records.record import ascending

_PEAK_TOLERANCE = 1e-7
ERROR_TOLERANCE = 1e-3
"""The runtime takes differences for some curvatures and slopes."""


@dataclass(frozen=True, eq=False)
class Fit:
    name: str
    family: type[families.Continuous]
    unit: Unit
    parameters: tuple[sp.Expr, ...]
    """The standard ones, as the runtime has fitted them or the spec has fixed them."""
    node: sp.Expr
    """The call that gives the runtime's `Fit`."""
    record: sp.Expr
    factor: sp.Expr
    """Converts the record's unit."""
    method: str
    regional: tuple[sp.Expr, ...] = ()
    censored_below: sp.Expr | None = None

    @cached_property
    def found(self) -> tuple[Use, ...]:
        """The parameters as givens. Other measures use these, and `estimates` checks them."""
        return tuple(
            given(f"{key.letter}_{self.name}", f"{key.meaning or key.name} of {self.name}", value, self.unit**key.unit)
            for key, value in zip(self.family.standard_keys(), self.parameters, strict=True)
        )

    @cached_property
    def keys(self) -> dict[int, families.Key]:
        """The family's keys that are fitted, by their positions."""
        return {i: key for i, key in enumerate(self.family.standard_keys()) if not key.is_fixed}

    @cached_property
    def trial(self) -> tuple[sp.Symbol, ...]:
        return tuple(own_symbol(str(key.letter)) for key in self.keys.values())

    def formulas(self, fitted: Sequence[sp.Expr]) -> families.Continuous:
        """Returns the distribution with these values for the parameters that are fitted."""
        values = dict(enumerate(self.found)) | dict(zip(self.keys, fitted, strict=True))
        return self.family(*values.values())

    @property
    def has_errors(self) -> bool:
        return self.method == "likelihood" and self.family.has_smooth_peak

    @cached_property
    def sample(self) -> Sample:
        values, i = call(ascending, self.record), own_symbol("i", integer=True)
        listed = given_list(f"y_{self.name}", f"i-th least value of the record for {self.name}", values)
        count = given(f"n_{self.name}", f"number of values in the record for {self.name}", field(values, "size"))
        if not self.family.is_truncated:
            return Sample(self.name, count, lambda i: self.factor * listed(i))
        below = Sum(Indicator(self.factor * listed(i) <= self.found[0]), (i, 1, count))
        skipped = Measure(f"m_{self.name}", "number of values up to the threshold", below, title=self._title)()
        return Sample(self.name, count - skipped, lambda i: self.factor * listed(i + skipped))

    @property
    def _title(self) -> str:
        return f"the fit of {self.name}"

    @cached_property
    def log_likelihood(self) -> Measure:
        x, i = own_symbol("x"), own_symbol("i", integer=True)
        formulas, title = self.formulas(self.trial), f"the likelihood of {self.name}"

        def log_density() -> sp.Expr:
            if self.has_errors:
                return formulas.log_pdf(x)
            return sp.Piecewise((formulas.log_pdf(x), (formulas.low <= x) & (x <= formulas.high)), (-sp.oo, True))

        meaning = f"logarithm of the {self.family.name} density at x"
        one = Measure(f"l_{self.name}", meaning, log_density, (x, *self.trial), title=title)
        whole = sp.Sum(one(self.sample.value(i), *self.trial), (i, 1, self.sample.count))
        return Measure(rf"\ell_{{{self.name}}}", f"log-likelihood for {self.name}", whole, self.trial, title=title)

    @property
    def _starts(self) -> list[Use]:
        return [self.found[i] for i in self.keys]

    def _at_peak(self, operator: type[Summit], *chosen: int) -> sp.Expr:
        return operator(self.log_likelihood(), sp.Tuple(*self.trial), sp.Tuple(*self._starts), *chosen)

    def matching(
        self, sample: Sample, node: sp.Expr, parameters: Sequence[sp.Expr], regional: Sequence[sp.Expr]
    ) -> tuple[Use, ...]:
        """Returns the equations that a fit by moments or L-moments solves, for the record or for a resample."""
        formulas, count = self.formulas(parameters), len(self.keys)
        return matched(sample, formulas, count, self.method, node, regional, self.censored_below)

    @cached_property
    def estimates(self) -> tuple[Use, ...]:
        found = []
        for j, (key, start) in enumerate(zip(self.keys.values(), self._starts, strict=True)):
            estimate = Measure(f"{key.letter}hat_{self.name}", f"fitted {key.name}", start, title=self._title)
            estimate.unit = self.unit**key.unit
            if self.method == "likelihood":
                estimate.defined_as = self._at_peak(Summit if self.has_errors else Highest, j)
                estimate.remark = "The audit looks for a higher likelihood, starting from the runtime's values."
                estimate.tolerance = _PEAK_TOLERANCE
                estimate.scale = sp.sqrt(self._at_peak(InverseCurvature, j, j)) if self.has_errors else None
                estimate.computed("By maximum likelihood.", start)
            else:
                estimate.remark = "These are the parameters at which the distribution's statistics are the record's."
                estimate.further = self._equations
            found.append(estimate())
        return tuple(found)

    @cached_property
    def _equations(self) -> tuple[Use, ...]:
        return self.matching(self.sample, self.node, self._starts, self.regional)

    @cached_property
    def highest(self) -> Use:
        height = self.log_likelihood(*self._starts)
        highest = Measure(r"\hat{\ell}", "log-likelihood of the fit", height, tolerance=1e-9, scale=self.sample.count)
        return highest.computed("From the fit.", field(self.node, "log_likelihood"))()

    @cached_property
    def size(self) -> Use:
        size = Measure("n", "number of values fitted", self.sample.count, remark="Blanks are left out.")
        return size.computed("From the fit.", field(self.node, "count"))()

    @cached_property
    def _covariances(self) -> dict[tuple[int, int], Use]:
        found, keys, is_regular = {}, list(self.keys.values()), self.formulas(self.estimates).is_regular
        for j, second in enumerate(keys):
            for k, first in enumerate(keys[: j + 1]):
                found[j, k] = found[k, j] = Measure(
                    f"C_{first.letter}_{second.letter}",
                    f"sampling covariance of {first.name} and {second.name}",
                    sp.Piecewise((self._at_peak(InverseCurvature, k, j), is_regular)),
                    unit=self.unit ** (first.unit + second.unit),
                    title="the covariance of the estimates",
                    remark="It is the inverse of the observed information, which holds for a long record.",
                )()
        return found

    @cached_property
    def errors(self) -> tuple[Use, ...]:
        """The sampling error of each fitted parameter."""
        return tuple(
            Measure(
                f"s_{key.letter}",
                f"sampling error of the fitted {key.name}",
                sp.sqrt(self._covariances[j, j]),
                unit=self.unit**key.unit,
                title="sampling errors of the estimates",
                tolerance=ERROR_TOLERANCE,
            ).computed("From the observed information.", field(self.node, "sds", position))()
            for j, (position, key) in enumerate(self.keys.items())
        )

    def for_any_parameters(self, of: Measure, form: Callable[[families.Continuous], sp.Expr]) -> Measure:
        """Returns a measure with the fitted parameters as further arguments, given its form in any distribution."""
        meaning, arguments = f"{of.name} for any parameters", (*of.arguments, *self.trial)
        return Measure(f"{of.name}'", meaning, lambda: form(self.formulas(self.trial)), arguments)

    def error_of(self, general: Measure) -> sp.Expr:
        """Returns the sampling error of such a measure, by the delta method."""
        arguments, title = general.arguments, f"slopes of {general.name} in the parameters"
        slopes = [
            Measure(f"g_{x.name}", f"slope of that in {key.name}", sp.Derivative(general(), x), arguments, title=title)
            for key, x in zip(self.keys.values(), self.trial, strict=True)
        ]
        at_fit = [slope(*arguments[: -len(slopes)], *self.estimates) for slope in slopes]
        pairs = product(range(len(slopes)), repeat=2)
        return sp.sqrt(sp.Add(*(at_fit[j] * at_fit[k] * self._covariances[j, k] for j, k in pairs)))
