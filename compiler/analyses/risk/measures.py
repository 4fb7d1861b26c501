"""The outputs of the `risk` analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from resilspec.compiler.analyses.averages import MOST_VARIABLES, NOISE, TOLERANCE, Averages
from resilspec.compiler.analyses.risk.answers import answered
from resilspec.compiler.analyses.risk.charts import risk_charts
from resilspec.compiler.analyses.risk.edges import Edges
from resilspec.compiler.analyses.risk.exposure import LEVEL, Exposure, Horizon
from resilspec.compiler.analyses.risk.keys import Risk
from resilspec.compiler.analyses.risk.networks import Networks
from resilspec.compiler.analyses.risk.strike import NEVER, Strike
from resilspec.compiler.derivation import Axis, Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import ErrorKind, Measure, Use, error_of, evaluated, given
from resilspec.compiler.mathematics.operators import Indicator, Sum, own_symbol
from resilspec.compiler.mathematics.substitution import least, substituted
from resilspec.compiler.nodes import Annuity, Quotient, symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.events import SECTIONS, TIME, Event, Subject, repeated
from resilspec.compiler.resolve.gates import events_of
from resilspec.compiler.resolve.hazards import YEAR, State
from resilspec.compiler.resolve.resolver import Section
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.values import NamedExpression
from resilspec.runtime.errors import InputError

LONGEST_HORIZON = 1000
MOST_RANKED = 100
_YEAR_NUMBER = own_symbol("k", integer=True)
_ERRORS: tuple[ErrorKind, ...] = ("error_estimate", "standard_error")
_ASSUMPTIONS = (
    "Hazards strike at different times, and independently of one another and of other years.",
    "Given the intensity, events and assets are independent. Over all they are not, as the same strike meets them.",
    "Strengths and damage are drawn afresh in each strike, as if all were rebuilt. That overstates the long-run "
    "failures of one fixed structure, which has survived the strikes before: for that, see the kind ageing.",
)


def derive(scope: Scope, name: Text, entry: Risk) -> Derivation:
    for again in repeated(entry.hazard):
        scope.report(again.at, f"'{again}' is listed twice")
    hazards, failure = scope.gather(
        lambda: scope.hazards.each(entry.hazard),
        lambda: entry.failure and Section[NamedExpression | Subject](scope, "failure_sets", *SECTIONS)[entry.failure],
    )
    loss, averages = entry.loss and scope.quantity(entry.loss), Averages(scope, (entry.loss or entry.hazard[0]).at)
    horizon, periods, rate = _horizon(scope, entry, averages), _periods(scope, entry), _discount_rate(scope, entry)
    exposure, strike = Exposure(scope, averages, hazards), Strike(scope, averages, hazards, entry.within, entry.at)
    scope.settle()

    subject = failure if isinstance(failure, Subject) else None
    events = events_of(subject) if subject and not isinstance(subject, State) else []
    events.sort(key=lambda event: (event.name.at.line, event.name.at.column))
    if len(events) <= MOST_RANKED:
        strike.numbers, averages.typical[NEVER] = {e: i for i, e in enumerate(events, 1)}, (sp.S.Zero, sp.S.One)
    expressions = [
        *([loss.expr] if loss else []),
        *([failure.quantity.expr] if isinstance(failure, NamedExpression) else []),
    ]
    written = strike.written(expressions, subject)
    if len(averages.scored) + len(averages.outcomes.variables) > MOST_VARIABLES:
        raise InputError(entry.at, f"this has more random variables than the limit of {MOST_VARIABLES}")
    for hazard in hazards:
        if isinstance(law := hazard.intensity, Distribution) and law.quantity.expr in averages.scored:
            cause = f"'{law.name}' is drawn afresh here, apart from the hazard: write '{hazard.name}' for its intensity"
            scope.expect(False, entry.at, cause)
    exposure.enforce([*scope.strike_rules, *strike.rules], horizon)
    years = _Years(exposure, horizon, bool(entry.horizon), Edges(scope, exposure, horizon, entry), strike.networks)

    outputs: list[Output] = []
    if loss:
        outputs += years.losses(written[0], loss.unit, rate, periods)
    if failure:
        outputs += years.failures(written[-1], strike.numbers)
    listed = "".join(f", {number} {event.name}" for event, number in strike.numbers.items())
    variables = [
        *(
            Variable(s.intensity.symbol, f"intensity of {s.hazard.name}", s.hazard.quantity.unit)
            for s in exposure.sources
        ),
        *(Variable(s.intensity.score, f"standard normal score of {s.hazard.name}") for s in exposure.sources),
        *averages.symbols,
        *strike.variables,
        *([Variable(NOISE, "picks the links' random states")] if NOISE in averages.typical else []),
        *([Variable(NEVER, f"the event that is taken never to happen: 0 none{listed}")] if strike.numbers else []),
        *([Variable(periods.symbol, "the period asked for", YEAR), Variable(LEVEL, "a loss")] if periods else []),
    ]
    drawn = risk_charts(exposure, strike, years.shown, horizon, entry)
    title = f"Risk from {' and '.join(entry.hazard)}"
    return Derivation(
        title,
        answered(outputs, entry, years.changes),
        (*_ASSUMPTIONS, *averages.assumptions, *strike.assumptions),
        tuple(variables),
        tuple(drawn),
        points=2 if strike.networks.count else 4,  # Each point takes some integrals, which a network makes slow.
    )


def _horizon(scope: Scope, entry: Risk, averages: Averages) -> Horizon:
    count = sp.S.One
    if text := entry.horizon:
        count = scope.number(text, YEAR, "the horizon")
        holds = sp.And(count >= 1, count <= LONGEST_HORIZON, sp.Eq(sp.floor(count + sp.S.Half), count))
        cause = f"the horizon must be a whole number of years from 1 to {LONGEST_HORIZON:,}, but is {{}}"
        scope.require(holds, text.at, cause, count)
    if "t" in scope.spec.declarations:
        return Horizon(count, _YEAR_NUMBER, {})
    year = (YEAR / scope.units.time).size if scope.units.time else sp.S.One
    averages.typical[TIME] = sp.S.Zero, (count - 1) * year
    return Horizon(count, _YEAR_NUMBER, {TIME: (_YEAR_NUMBER - 1) * year})


def _discount_rate(scope: Scope, entry: Risk) -> Use:
    rate = sp.S.Zero
    if text := entry.discount_rate:
        quantity = scope.constant(text)
        rate = scope.units.converted(quantity, YEAR**-1 if quantity.unit else ONE, text.at, "the discount rate")
        cause = "a discount rate is a fraction between -1 and 1, such as 0.03 or 3%, but this is {}"
        scope.require((rate > -1) & (rate < 1), text.at, cause, rate)
    return given("r", "yearly discount rate", rate)


def _periods(scope: Scope, entry: Risk) -> Axis | None:
    if not (texts := entry.return_periods):
        return None
    values = tuple(scope.number(text, YEAR, "a return period") for text in texts)
    for text, value in zip(texts, values, strict=True):
        scope.require(value > 1, text.at, "a return period must be above 1 yr, but is {} yr", value)
    along = symbol("period asked" if "period" in scope.spec.declarations else "period")
    return Axis(along, values, texts[0].at, YEAR, single=not entry.is_list("return_periods"))


@dataclass
class _Years:
    """The outputs of year 1, and of the horizon."""

    exposure: Exposure
    horizon: Horizon
    has_horizon: bool
    edges: Edges
    networks: Networks

    def __post_init__(self) -> None:
        self.averages, self.shown = self.exposure.averages, dict[str, sp.Expr]()
        self.changes = False
        """Whether a later year differs from the first."""

    def _as_usual(self, expression: sp.Expr) -> sp.Expr:
        """Returns it in year 1, with every event allowed."""
        return substituted(expression, dict.fromkeys([NEVER, *self.horizon.start], sp.S.Zero))

    def _varies(self, expression: sp.Expr) -> bool:
        return bool(expression.free_symbols & self.horizon.start.keys())

    def losses(self, loss: sp.Expr, unit: Unit, rate: Use, periods: Axis | None) -> Iterator[Output]:
        def given_intensity(name: str, meaning: str, expression: sp.Expr, unit: Unit = ONE) -> sp.Expr:
            found = self.averages.given_scores(name, meaning, self.networks.averaged(name, expression), unit)
            return substituted(found, {NEVER: sp.S.Zero})

        in_strike = given_intensity("d", "expected loss in a strike, given its intensity", loss, unit)
        totals = self.exposure.by_source("D", "expected loss", in_strike, unit)
        total = self.averages.measure("D", "expected loss in a year", sp.Add(*totals), unit)()
        self.changes |= self._varies(total)
        yield Output("expected_annual_loss", self._as_usual(total))
        by_name = {
            str(s.hazard.name): self._as_usual(use) for s, use in zip(self.exposure.sources, totals, strict=True)
        }
        yield Output("loss_by_hazard", by_name, about="expected loss in a year, from each hazard")
        yield from self.edges.outputs("loss", "D", self._as_usual(in_strike), self._as_usual(total), unit)

        self.averages.typical[LEVEL] = (evaluated(self._as_usual(total)) * sp.Rational(131, 97),) * 2
        self.shown |= {"loss": self._as_usual(in_strike), "total": self._as_usual(total)}
        if periods or self.networks.are_small:
            above = given_intensity("a", "chance of a loss above L, given the intensity", Indicator(loss > LEVEL))
            yield from self._levels(above, unit, periods)
        if self.has_horizon:
            yield Output("present_value", self._present_value(total, rate, unit))

    def _levels(self, above: sp.Expr, unit: Unit, periods: Axis | None) -> Iterator[Output]:
        counts = self.exposure.by_source("A", "number of losses above L", self._as_usual(above))
        exceeded = self._as_usual(self.exposure.chance_in_a_year("G", "chance of a loss above L in a year", counts)())
        self.shown["exceeded"] = exceeded
        if not periods:
            return
        period = periods.symbol
        level = Measure("L_T", "least loss that is passed once in the period at most", sp.nan, (period,), unit)
        level.title, level.tolerance = "loss at a return period", 1e-9
        holds = sp.Le(exceeded, 1 / period, evaluate=False)
        self.averages.least_level(level, holds, LEVEL, sp.S.Zero, period > 0)
        yield Output("loss_at_return_period", level(), periods)

    def _present_value(self, annual: Use, rate: Use, unit: Unit) -> Use:
        count, k = given("n", "years in the horizon", self.horizon.count), self.horizon.year
        term = annual / (1 + rate) ** k
        value = Measure(
            "V",
            "present value of the losses over the horizon",
            Sum(substituted(term, self.horizon.start), (k, 1, count)),
        )
        value.unit, value.tolerance, value.remark = unit, TOLERANCE, "Each year's loss is paid at its end."
        if not self._varies(annual):
            return value.then("Closed form", "Every year is alike.", lambda _: annual * Annuity(rate, count))()
        total, *errors = self.exposure.over_years(
            "V", self.horizon, [term, *(error_of(term, kind) for kind in _ERRORS)]
        )
        return value.computed("All the years in one pass.", total, **self._errors(term, errors))()

    def _errors(self, term: sp.Expr, sums: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
        return {
            kind: total if error_of(term, kind) != 0 else sp.S.Zero for kind, total in zip(_ERRORS, sums, strict=True)
        }

    def failures(self, condition: sp.Basic, numbers: dict[Event, int]) -> Iterator[Output]:
        in_strike = self.averages.given_scores(
            "f", "chance of failure in a strike, given its intensity", self.networks.averaged("f", Indicator(condition))
        )
        counts = self.exposure.by_source("N", "expected number of failures", in_strike)
        count = self.averages.measure("N", "expected number of failures in a year", sp.Add(*counts))()
        chance = self.exposure.chance_in_a_year("P", "probability of a failure in a year", counts)()
        self.shown["failure"], usual = self._as_usual(in_strike), self._as_usual(count)
        self.changes |= self._varies(count)
        yield Output("annual_failures", usual)
        yield Output("annual_failure_probability", self._as_usual(chance))
        yield from self.edges.outputs("failures", "N", self.shown["failure"], usual, ONE)
        if self.has_horizon:
            yield Output("horizon_failure_probability", self._over_horizon(substituted(chance, {NEVER: sp.S.Zero})))
        if numbers:
            without = substituted(count, dict.fromkeys(self.horizon.start, sp.S.Zero))
            meaning = "share of the failures that goes if event e never happens"
            share = Measure("FV", meaning, 1 - Quotient(without, usual), (NEVER,), title="importance")
            share.source, share.tolerance, share.scale = "Fussell (1975)", TOLERANCE, sp.S.One
            yield Output("fussell_vesely", {str(event.name): share(number) for event, number in numbers.items()})

    def _over_horizon(self, annual: Use) -> Use:
        count, k = given("n", "years in the horizon", self.horizon.count), self.horizon.year
        survived = sp.Product(1 - substituted(annual, self.horizon.start), (k, 1, count))
        chance = Measure("P_n", "probability of a failure within the horizon", 1 - survived, tolerance=TOLERANCE)
        logarithm = log1p(-least(annual, 1))  # Rounding may have taken it past 1.
        if not self._varies(annual):
            chance.then("Closed form", "Every year is alike.", lambda _: 1 - (1 - annual) ** count)
            chance.with_errors(*(count * error_of(annual, kind) for kind in _ERRORS))
            return chance.stable("A small chance keeps its digits.", lambda _: -expm1(count * logarithm))()
        total, *errors = self.exposure.over_years(
            "P_n", self.horizon, [logarithm, *(error_of(annual, kind) for kind in _ERRORS)]
        )
        return chance.computed("By the sum of the years' logarithms.", -expm1(total), **self._errors(annual, errors))()
