"""Designs' cost, regret and robustness, after Hashimoto, Loucks and Stedinger, and the design that each picks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy as sp

from resilspec.compiler.analyses.robustness import table
from resilspec.compiler.analyses.robustness.decision import COST, Cost, decision
from resilspec.compiler.analyses.robustness.demand import Demand
from resilspec.compiler.analyses.robustness.keys import Robustness
from resilspec.compiler.analyses.robustness.method import Method
from resilspec.compiler.analyses.robustness.sets import Solver
from resilspec.compiler.derivation import Axis, Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import Measure, Rule, Use, error_of, evaluated, given
from resilspec.compiler.mathematics.operators import Entry, HasValue, Indicator, Label, Smallest, Those, own_symbol
from resilspec.compiler.mathematics.substitution import extreme, substituted
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime import charts
from resilspec.runtime.program import Answer
from resilspec.runtime.robustness import extremes, pictures
from resilspec.runtime.robustness import measures as runtime

SOURCE = "Hashimoto, Loucks and Stedinger (1982), Water Resources Research 18(1), 21-26"
DESIGN, TOLERANCE = own_symbol("i", integer=True), own_symbol("tolerance")

_HIGHER_IS_BETTER = ("expected_utility", "robustness")
_NEAR = "it is that near the least cost with probability {}"
_ANSWERS = {
    "expected_cost": Answer("Cheapest design on average", pick="least", measure="expected cost {}", decides=True),
    "max_regret": Answer("Design of least regret", pick="least", measure="largest regret {}"),
    "expected_utility": Answer("Design of greatest utility", pick="greatest", measure="expected utility {}"),
    "robustness": Answer("Most robust design", "at a tolerance of", "first", "greatest", _NEAR, "share"),
}
_TELLING_ERRORS = 3
_ROUNDING = sp.Rational(1, 10**14)
_SHOWN_DESIGNS, _SHOWN_TOLERANCES = 8, 6
_MOST_INTEGRATED_SCENARIOS = 100


def derive(scope: Scope, name: Text, entry: Robustness) -> Derivation:
    tolerances = tuple(scope.number(text, ONE, "a tolerance") for text in entry.tolerances)
    for text, value in zip(entry.tolerances, tolerances, strict=True):
        scope.require(value >= 0, text.at, "a tolerance must be 0 or more, but is {}", value)
    axis = Axis(TOLERANCE, tolerances, entry.tolerances[0].at, single=not entry.is_list("tolerances"))
    method = Method(scope, str(name), chosen := decision(scope, entry))
    measures = _Measures(method, Demand(scope, chosen))
    if method.is_table:
        measures.write_out()
        table.check(scope, chosen, measures.not_positive())
    else:
        measures.compute()
        # The kernel raises its own errors. As a rule, it is run by `check` too.
        scope.require(sp.Le(evaluated(measures.not_positive()), 1, evaluate=False), entry.at, "the costs must be real")
    outputs = [
        Output(key, measures.by_design(measure), axis if key == "robustness" else None, answer=_ANSWERS.get(key))
        for key, measure in measures.found.items()
    ]
    picks = {key: measures.pick(key) for key in measures.found}
    outputs.append(
        Output("most_robust", picks.pop("robustness"), axis, "text", "The design with the highest robustness", Answer())
    )
    outputs.append(Output("best_by", picks, kind="text", about="The design that each criterion picks"))
    numbers = ", ".join(f"{i} is {design}" for i, design in enumerate(chosen.names, 1))
    return Derivation(
        f"Robustness of {len(chosen.designs)} designs" if chosen.designs[1:] else "Robustness",
        tuple(outputs),
        (
            "A design is chosen before the demand is known. Its cost includes adapting it to the demand that comes.",
            *measures.demand.joint.assumptions,
        ),
        (Variable(DESIGN, f"design: {numbers}"), *measures.demand.joint.symbols),
        tuple(_charts(method, axis)),
        tuple(measures.intervals(tolerances)) if method.is_on_one_line and not method.counted else (),
        points=(6, 3, 1)[min(len(method.scored), 2)],
    )


class _Measures:
    def __init__(self, method: Method, demand: Demand) -> None:
        self._method, self.demand, chosen = method, demand, method.decision
        self._designs, money, q = range(1, len(chosen.designs) + 1), chosen.unit, demand.symbols
        costs = _by_case([self._written(cost) for cost in chosen.designs], DESIGN)
        self.cost = cost = Measure("C", "cost of design i", costs, (DESIGN, *q), money, title="costs")
        lowest = self._written(chosen.least) if chosen.least else extreme(sp.Min, [cost(i, *q) for i in self._designs])
        self.least = least = Measure("L", "least cost", lowest, q, money, title="costs", source=f"{SOURCE}, eq. 1")
        self._real = sp.true
        if method.scored and any(map(demand.may_lack_a_value, method.expressions)):
            real = sp.And(*(HasValue(cost(i, *q)) for i in self._designs), HasValue(least()))
            self._real = Measure("V", "every cost has a value", real, q, title="costs")()
        meaning, chance = "probability that the least cost is 0 or less", demand.mean(least() <= 0)
        self.not_positive = Measure("P_0", meaning, chance, tolerance=1e-2, scale=sp.Rational(1, 10**4))
        has_ratios = self.not_positive() <= (sp.Rational(repr(runtime.TOLERATED)) if method.scored else 0)
        floor = sp.S.Zero
        if method.scored:
            floor = given("L_0", "least cost below which a ratio is left out", field(self._doubts, "floor"), money)
        self.found: dict[str, Measure] = {}
        self._bodies = {"cost": cost(), "regret": cost() - least()}
        for (what, body), letter in zip(self._bodies.items(), "Cr", strict=True):
            mean = self._state(f"expected_{what}", f"E_{letter}", f"expected {what}", self._mean(body), money)
            spread = self._mean((body - mean) ** 2)
            self._state(f"{what}_variance", f"V_{letter}", f"variance of the {what}", spread, money**2)
            largest = demand.largest(body, partial(self._where_largest, what))
            self._state(f"max_{what}", f"M_{letter}", f"largest {what}", largest, money)
        ratio = self._mean(Indicator(least() > floor) * (cost() - least()) / least())
        meaning = "expected ratio of regret to least cost"
        self._state("expected_regret_ratio", "E_rho", meaning, sp.Piecewise((ratio, has_ratios)), ONE)
        if utility := chosen.utility:
            worth = Measure("U", "utility of a cost", utility.expr, (COST,), utility.unit, title="costs")(cost())
            self._state("expected_utility", "E_U", "expected utility", self._mean_utility(worth), utility.unit)
        within = sp.Piecewise((self._within(DESIGN, TOLERANCE), has_ratios | (TOLERANCE <= 0)))
        meaning = "probability of being within tolerance of the least cost"
        self._state("robustness", "R", meaning, within, ONE, TOLERANCE)

    def _written(self, cost: Cost) -> sp.Expr:
        values = dict(zip(self.demand.joint.variables, self.demand.values, strict=True))
        return _by_case([substituted(entry, values) for entry in cost.entries], self.demand.position)

    def _where_largest(self, what: str, demand: sp.Symbol) -> Use:
        found, first = call(extremes.maxima, self._method.choice), len(self._designs) * (what == "regret")
        position = [d.quantity.expr for d in self._method.demands].index(demand)
        table = sp.Tuple(*(field(found, "point", first + i - 1, position) for i in self._designs))
        meaning = f"{demand.name} at the largest {what} that the runtime has found"
        return Measure(f"{demand.name}*({what})", meaning, Entry(table, DESIGN), (DESIGN,), is_given=True)()

    def _mean(self, body: sp.Expr) -> sp.Expr:
        """Returns the mean over the demands at which the costs have values."""
        whole = 1 if self._real is sp.true else self.demand.mean(self._real)
        return self.demand.mean(Indicator(self._real) * body) / whole

    def _mean_utility(self, worth: Use) -> sp.Expr:
        each = (worth.measure.definition.xreplace({COST: cost}) for cost in self._method.expressions)
        if not (self._method.scored and any(map(self.demand.may_lack_a_value, each))):
            return self._mean(worth)
        chance = self.demand.mean(self._real & ~HasValue(worth))
        lacking = Measure("P_U", "probability that the utility has no value", chance, (DESIGN,))
        is_negligible = lacking() <= sp.Rational(repr(runtime.NEGLIGIBLE))
        return sp.Piecewise((self._mean(Indicator(HasValue(worth)) * worth), is_negligible))

    def _within(self, design: sp.Expr | int, tolerance: sp.Expr) -> sp.Expr:
        return self.demand.mean(self.cost(design, *self.demand.symbols) <= (1 + tolerance) * self.least())

    def _state(self, output: str, name: str, meaning: str, form: sp.Expr, unit: Unit, *more: sp.Symbol) -> Use:
        measure = self.found[output] = Measure(name, meaning, form, (DESIGN, *more), unit, title="the measures")
        measure.source, measure.tolerance = f"{SOURCE}, eqs. 3 to 7", 1e-6 if output.startswith("max") else 1e-10
        measure.samples = [(i, *more) for i in self._designs[: _SHOWN_DESIGNS if self._method.is_table else 1]]
        # Each may be a small difference of costs.
        size = (sp.S.One if output.endswith(("ratio", "robustness")) else self.cost(DESIGN, *self.demand.typical)) / 100
        measure.scale = None if output == "expected_utility" else size**2 if output.endswith("variance") else size
        return measure()

    @property
    def _doubts(self) -> sp.Expr:
        return call(runtime.doubts, self._method.choice)

    def by_design(self, measure: Measure) -> dict[str, Use]:
        return {name: measure(i, *measure.arguments[1:]) for i, name in enumerate(self._method.decision.names, 1)}

    def write_out(self) -> None:
        """Links each measure to its sum over the table."""
        rules, step = table.Table(self.demand), ("Over the table", "Each scenario that can occur is written out.")
        self.not_positive.then(*step, rules.summed)
        for name, measure in self.found.items():
            body = self._bodies["cost" if "cost" in name else "regret"]
            rule = rules.variance if name.endswith("variance") else rules.largest if name.startswith("max") else None
            measure.then(*step, _of(rule, body) if rule else rules.summed)

    def compute(self) -> None:
        """Links each mean to its integral, where the demands are independent, and each measure to the runtime."""
        method, chosen, count = self._method, self._method.decision, len(self._designs)
        is_closed = not method.scored or (method.is_on_one_line and bool(method.coefficients))
        is_plain = not chosen.correlated and method.counted == chosen.countable and self._real is sp.true
        is_plain &= chosen.scenario_count <= _MOST_INTEGRATED_SCENARIOS
        self.not_positive.computed(method.how("robustness"), field(self._doubts, "not_positive"))
        for name, measure in self.found.items():
            is_maximum, first = name.startswith("max"), count * (name == "max_regret")
            result = field(call(runtime.moments, method.choice), name)
            result = call(runtime.robustness, method.choice, TOLERANCE) if name == "robustness" else result
            result = call(extremes.maxima, method.choice) if is_maximum else result
            value, error = (
                Entry(sp.Tuple(*(field(result, part, first + i) for i in range(count))), DESIGN)
                for part in ("value", "error")
            )
            if is_plain and not is_maximum and not measure.definition.has(HasValue):
                reason = "A mean is an integral of the densities, and a sum over the discrete demands."
                measure.then("As an integral", reason, self.demand.integrated, is_slow=True)
                measure.is_exact, measure.points = True, 1
            kind = "standard_error" if len(method.scored) > 2 and not is_maximum else "error_estimate"
            errors = {} if is_closed and (is_maximum or name == "robustness") else {kind: error}
            measure.computed(method.how(name), value, **errors)

    def pick(self, name: str) -> Use:
        """Returns the designs whose value cannot be told from the best."""
        measure, names = self.found[name], self._method.decision.names
        along, j = measure.arguments[1:], own_symbol("j", integer=True)

        def listed(letter: str, meaning: str, item: sp.Expr) -> Measure:
            """The runtime's own numbers, which the measure's function is checked for."""
            table = sp.Tuple(*(evaluated(substituted(item, {DESIGN: i})) for i in self._designs))
            return Measure(f"{letter}({measure.name})", meaning, Entry(table, DESIGN), measure.arguments, is_given=True)

        value = measure if self._method.is_table else listed("v", f"{measure.meaning}, as computed", measure())
        is_difference = self._method.is_table and name in ("expected_regret", "max_regret")
        size = self.found["expected_cost"] if is_difference else value
        slack = _ROUNDING * (abs(size()) + int(name.endswith("ratio")))
        for kind in measure.errors:
            error = listed("e", f"{kind.replace('_', ' ')} of that", error_of(measure(), kind))()
            slack += error * (_TELLING_ERRORS if kind == "standard_error" else 1)
        doubt = Measure(f"d({measure.name})", f"doubt in the {measure.meaning}", slack, measure.arguments)
        sign = -1 if name in _HIGHER_IS_BETTER else 1
        best = Smallest(sign * value(j, *along) + doubt(j, *along), (j, 1, len(names)))
        picked = Those(sign * value() - doubt() <= best, (DESIGN, 1, len(names)), sp.Tuple(*map(Label, names)))
        pick = Measure(f"B({measure.name})", f"best designs by {measure.meaning}", picked, along)
        doubt.title = pick.title = "the best designs"
        values, doubts = ([part(i, *along) for i in self._designs] for part in (value, doubt))
        return pick.computed("By comparison.", call(runtime.lowest, names, [sign * v for v in values], doubts))()

    def intervals(self, tolerances: tuple[sp.Expr, ...]) -> Iterator[Use]:
        """Yields robustness at the spec's tolerances, as the probability of intervals of the one demand."""
        (variable,) = self.demand.joint.variables.values()
        solver = cache(partial(Solver, self._method))
        reason = (
            f"Between its kinks each cost is a polynomial in {variable.name} of degree 2 at most, so each end is a "
            "kink or a root. These are the intervals at the spec's values. For others, roots are ordered afresh."
        )

        def solved(design: int, tolerance: sp.Expr, _: sp.Expr) -> sp.Expr:
            return solver().probability(variable.cdf, design - 1, tolerance)

        values = sp.Tuple(*self._method.expressions, *tolerances, *variable.law.parameters).free_symbols
        is_known = all(self._method.scope.value(s) is not None for s in values - {variable.symbol})
        is_shown = self._method.coefficients and is_known and len(self._designs) <= _SHOWN_DESIGNS
        for i in self._designs if is_shown else ():
            for number, tolerance in enumerate(tolerances[:_SHOWN_TOLERANCES], 1):
                name = self._method.decision.names[i - 1]
                meaning, title = f"robustness of {name} at tolerance {number}", f"where {name} is within tolerance"
                chance = Measure(f"R_{i},{number}", meaning, self._within(i, tolerance), title=title, points=1)
                yield chance.then("Intervals of the demand", reason, partial(solved, i, tolerance), is_slow=True)()


def _by_case(entries: list[sp.Expr], number: sp.Expr) -> sp.Expr:
    cases = [(entry, sp.Eq(number, k, evaluate=False)) for k, entry in enumerate(entries[:-1], 1)]
    return sp.Piecewise(*cases, (entries[-1], True), evaluate=not cases)


def _of(rule: Callable[[sp.Expr], sp.Expr], body: sp.Expr) -> Rule:
    return lambda _: rule(body)


def _charts(method: Method, axis: Axis) -> Iterator[sp.Expr]:
    others = ", with the other demands at their medians" if len(method.demands) > 1 else ""
    for demand in method.decision.demands:
        labels = charts.labelled(demand.name, str(demand.law.unit)), charts.labelled("cost", str(method.decision.unit))
        title = f"Cost against {demand.name}{others}"
        yield call(pictures.costs, method.choice, method.demands.index(demand), title, *map(str, labels))
    if method.demands:
        yield call(pictures.robustness, method.choice, axis.values)
