"""What `firm_yield` and `required_storage` share: a reservoir's reliability as a function of what is sought."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir.balance import Trial
from resilspec.compiler.analyses.reservoir.run import Run
from resilspec.compiler.analyses.reservoir.supply import Share, Supply
from resilspec.compiler.analyses.reservoir.view import shortened, view
from resilspec.compiler.analyses.rrv.batches import with_error
from resilspec.compiler.analyses.rrv.counted import VARIABLES, Column, Counts
from resilspec.compiler.analyses.rrv.keys import Rrv
from resilspec.compiler.derivation import Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Edge, HasValue, Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import call, field, node
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import Unit
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.reservoirs import Reservoir
from resilspec.compiler.resolve.schedules import Formula
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.reservoirs import Sizing
from resilspec.runtime.charts import counterpart, labelled
from resilspec.runtime.errors import InputError
from resilspec.runtime.program import Answer
from resilspec.runtime.reservoirs import sizing

VALUE = own_symbol("x")
"""Of what is sought."""
FURTHEST = 27_000_000
"""The numbers with six digits are searched from this many below 1 to this many above: 30 decades either way."""

_MEASURES = {"time": "reliability", "annual": "annual reliability", "volumetric": "volumetric reliability"}
_IN_DECADE, _ROUNDING, _SLOPE_STEP = 900_000, sp.Rational(1, 10**14), sp.Rational(1, 20)
_TITLE = "the search"
_SEARCH = (
    "Every trial meets the same inflows. Under the standard policy, with no evaporation or dead storage, reliability "
    "is monotone in x, so there is one edge. Otherwise there may be several: even trials come first, and a better "
    "value between two may be missed."
)
_k = own_symbol("k", integer=True)


@dataclass(frozen=True)
class Sought:
    name: str
    meaning: str
    unit: Unit
    lake: Reservoir
    """The reservoir at `VALUE`."""
    direction: int
    """1 if the largest value is sought, and -1 if the smallest."""
    kernel: Callable[..., sizing.Sized]
    scale: sp.Expr | tuple[sp.Expr, ...]
    """The kernel's last argument."""
    counterpart: sp.Expr | None
    """What a sweep draws the answer against."""


class Search:
    def __init__(self, scope: Scope, entry: Sizing, lake: Reservoir, sought: Sought) -> None:
        wanted = scope.probability(entry.reliability, "'reliability'")
        scope.require(sp.Ne(wanted, 0), entry.reliability.at, "'reliability' must be above 0")
        self._sought, self._measure = sought, str(entry.measure)
        variables = lake.variables(scope, ["release", "target"])
        name = Text(f"{lake.name}_is_short", entry.reservoir.at)
        shortage = Rrv.model_construct(failure_set=name, season=entry.season, years=entry.years)
        self._view = own = view(scope, shortage, Quantity(variables[0] < variables[1]), None)
        watch = own.watch(with_deficits=False)
        self._found = call(
            sought.kernel, own.lakes[lake], watch, measure=self._measure, wanted=wanted, scale=sought.scale
        )
        self._run = Run(scope, own, Trial(VALUE, sought.lake))
        self._balance, self._lake = self._run.balances[lake], lake
        self._reliability = self._reliability_at_value(*map(self._run.column, variables))
        enough = given("alpha_0", "reliability to reach", wanted) - _ROUNDING
        self.meets = Measure("M", "x meets the reliability", self._reliability() >= enough, (VALUE,), title=_TITLE)
        digits = (100_000 + sp.Mod(_k, _IN_DECADE)) * 10 ** (sp.floor(_k / _IN_DECADE) - 5)
        self.number = Measure("X", "the numbers with six digits in order, with 1 at k = 0", digits, (_k,), title=_TITLE)
        start = given("k_0", "where the search for the edge starts", field(self._found, "position"))
        way = sought.direction
        edge = Edge(self.meets(self.number(way * _k)), (_k, -FURTHEST, FURTHEST), way * start)
        self.edge = Measure(
            "k^*", "last k that meets it, before one that does not", edge, title=_TITLE, remark=_SEARCH
        )()

    def _reliability_at_value(self, release: Column, target: Column) -> Measure:
        self._counts = counts = Counts(self._view.question, [release, target], self._run.length, None, varied=(VALUE,))
        supply, state = Supply(self._run, counts, None), counts.state.under(_TITLE)
        if self._measure == "volumetric":
            self._share = supply.of_volume(release(STEP), target(STEP), self._lake.unit)
        elif self._measure == "annual":
            self._share = supply.of_years()
        else:
            self._share = Share(counts.measures()["reliability"], counts.steps)
        balance, share = self._balance, self._share
        cannot_start = (balance.initial < 0) | (balance.initial > balance.largest)
        if balance.dead is not None:
            cannot_start |= (balance.dead < 0) | (balance.dead > balance.least)
        cases = sp.Piecewise((sp.nan, cannot_start), (share.value(), share.whole > 0), (1, True))
        return state("r", f"{_MEASURES[self._measure]} at x, if the reservoir can start", cases).measure

    def answer(self, definition: sp.Expr) -> Use:
        """Returns what is sought, given its definition in terms of the edge."""
        found = Measure("x^*", self._sought.meaning, definition, unit=self._sought.unit, title=_TITLE)
        found.computed("By bisection over the numbers with six digits.", field(self._found, "value"))
        if self._view.years is not None:
            with_error(found, lambda: self._error(found()), field(self._found, "standard_error"))
        return found()

    def mean_demand(self, formula: Formula, unit: Unit) -> Use:
        """Returns the mean of a target that varies, as it is declared."""
        run, steps = self._run, (STEP, 1, self._run.length)
        demand = Measure("d", "target as declared", self._balance.inflow.written(formula), (STEP,), unit, _TITLE)
        present = Indicator(run.is_complete(STEP))
        mean = sp.Sum(present * run.counted(demand)(STEP), steps) / sp.Sum(present, steps)
        found = Measure("D_M", "its mean over the steps that count", mean, unit=unit, title=_TITLE, tolerance=1e-10)
        total = call(sizing.mean_demand, self._view.lakes[self._lake], self._view.watch(with_deficits=False))
        return found.computed("Totalled over the steps.", total)()

    def _error(self, answer: Use) -> sp.Expr:
        """Returns the answer's standard error: that of the reliability, over the reliability's slope."""
        spread = self._counts.batches(self._run.batch_count, self._run.batch_end).error(self._share.value)
        error = Measure("sigma_r", "standard error of the reliability at x", spread, (VALUE,), title="standard errors")
        low, high = (self._reliability(answer * (1 + side * _SLOPE_STEP)) for side in (-1, 1))
        carried = error(answer) * 2 * _SLOPE_STEP * answer / abs(high - low)
        known = sp.Piecewise((carried, (error(answer) > 0) & (abs(high - low) > 0)), (sp.nan, True))
        return sp.Piecewise(
            (Measure("e", "the error that it gives x", known, title=error.title)(), answer > 0), (sp.nan, True)
        )

    def derivation(self, title: str, answer: Use, outputs: Iterable[Output]) -> Derivation:
        """Returns the analysis: these outputs, and then the reliability that the answer reaches."""
        sought, measure = self._sought, _MEASURES[self._measure]
        reached = sp.Piecewise((self._reliability(answer), HasValue(answer)), (sp.nan, True))
        reliability = Measure("r^*", f"the {measure} that the answer reaches", reached, title=_TITLE, tolerance=1e-10)
        reliability.computed("That of the search's own trial.", field(self._found, "reliability"))

        def at_answer(excess: sp.Expr) -> sp.Expr:
            return sp.Piecewise((substituted(excess, {VALUE: answer}), HasValue(answer)), (0, True))

        replay = shortened([self._view])
        return Derivation(
            title,
            (*outputs, Output("reliability", reliability(), answer=Answer("Reliability that results", form="share"))),
            tuple(self._run.assumptions()),
            (VARIABLES[0], Variable(VALUE, f"a trial value of the {sought.name}", sought.unit)),
            (call(sizing.trials, self._found, labelled(sought.name, str(sought.unit)), measure),),
            tuple(each.optimised.optimality(at_answer) for each in self._run.balances.values() if each.optimised),
            replay,
            points=1 if replay else 2,
            counterpart=sought.counterpart,
        )


def storage_against_yield(lake: Reservoir, output: str, name: str, value: sp.Expr, unit: Unit) -> sp.Expr:
    """Returns the counterpart of an answer, which is the other of the two as the spec declares it."""
    title = f"Storage against yield of {lake.name}"
    return call(counterpart, title, output, labelled(name, str(unit)), value, name == "capacity")


def declared_unit(declared: Quantity, used: Unit) -> tuple[Unit, sp.Expr]:
    """Returns the unit of the value that an answer would replace, and its size in the unit that is used."""
    return (declared.unit, (declared.unit / used).size) if declared.unit else (used, sp.S.One)


def refuse_shared(
    scope: Scope, entry: Sizing, lake: Reservoir, part: str, sought: Iterable[sp.Expr], rest: Iterable[sp.Expr]
) -> None:
    """Raises if a parameter sets both what is sought and something else: the answer would change both."""
    formula = lake.target.formula
    pending = [*rest, *map(node, lake.options(scope).values()), *([formula.expression] if formula else [])]
    scope.settle()
    used: set[sp.Symbol] = set()
    while pending:
        fresh = (pending.pop().free_symbols & scope.named.keys()) - used
        used |= fresh
        pending += [scope.named[symbol].value for symbol in fresh]
    for symbol in sorted(used & {s for value in sought for s in value.free_symbols}, key=str):
        cause = f"the search varies the {part} of '{lake.name}' alone, but '{symbol}' sets both that and more of it"
        raise InputError(entry.reservoir.at, f"{cause}: use {lake.name}.{part} there, or a parameter of its own")
