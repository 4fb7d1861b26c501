"""What one analysis looks at in a simulation, and which analyses share that simulation."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias
from weakref import WeakKeyDictionary

import sympy as sp

from resilspec.compiler.analyses.rrv.keys import Rrv
from resilspec.compiler.analyses.rrv.question import Question, asked
from resilspec.compiler.mathematics.measure import Measure, Use, evaluated, given
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.correlations import pairs
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Ar1, Markov, process_node
from resilspec.compiler.resolve.quantities import Quantity
from resilspec.compiler.resolve.reservoirs import Reservoir, with_upstream
from resilspec.compiler.resolve.schedules import present
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.seasonal import Seasonal, Seasons
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema.base import Block
from resilspec.runtime.errors import InputError
from resilspec.runtime.records.steps import aligned
from resilspec.runtime.reservoirs import simulation, timeline, watch
from resilspec.runtime.rrv.stays import BLOCK

DEFAULT_YEARS = 100_000
MOST_YEARS = 10**9

_REPLAYED_STEPS, _REPLAYED_BLOCK = 3001, 1100
"""Steps, so that a short run crosses seams as a long one does. The first is a prime: no year divides it."""
_BLOCK = given("B_0", "steps that are simulated together", sp.Integer(BLOCK))

Source: TypeAlias = Series | Seasonal | Markov | Ar1 | Distribution
Subject: TypeAlias = frozenset[Reservoir | Seasonal]
Replay: TypeAlias = dict[Measure, sp.Expr]

_groups: WeakKeyDictionary[Scope, dict[Subject, dict[str, View]]] = WeakKeyDictionary()
_years: WeakKeyDictionary[Scope, dict[sp.Expr, Use]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class View:
    question: Question
    lakes: dict[Reservoir, sp.Expr]
    """Each with the call that gives it at run time. The first sets the calendar."""
    others: tuple[Source, ...]
    """The series, processes and distributions that it names itself."""
    seasons: Seasons
    chosen: tuple[int, ...]
    years: Use | None
    """None on a record."""
    shortfall: Question | None
    """With one reservoir: the same question, with its deficit as the severity."""

    @property
    def series(self) -> list[Series]:
        return [source for source in self.others if isinstance(source, Series)]

    @property
    def random(self) -> list[Seasonal | Markov | Ar1 | Distribution]:
        return [source for source in self.others if not isinstance(source, Series)]

    @property
    def supplier(self) -> Reservoir | None:
        return next(iter(self.lakes)) if self.shortfall else None

    def watch(self, with_deficits: bool = True) -> sp.Expr:
        """Returns a call that gives the runtime's `Watch`."""
        deficits, lake = None, self.supplier
        if with_deficits and self.shortfall and self.shortfall.severity != self.question.severity:
            deficits = evaluated(self.shortfall.criterion)
        options = present(supplier=lake and str(lake.name), deficits=deficits, seasons=self.chosen)
        options |= present(
            records=[series.record for series in self.series], years=self.years, block=self.years and _BLOCK
        )
        return call(watch.watch, self.question.entry.failure_set.at, evaluated(self.question.criterion), **options)

    def system(self, beside: Sequence[View] = ()) -> sp.Expr:
        """Returns a call that gives the runtime's `System`, with all that these views need."""
        others = sorted({source for view in (self, *beside) for source in view.random}, key=lambda source: source.name)
        processes = [process_node(source) for source in others]
        if self.lakes:
            return call(simulation.system, list(self.lakes.values()), **present(processes=processes))
        leader = next(source for source in self.others if isinstance(source, Seasonal))
        return call(
            simulation.system,
            (),
            processes,
            call(timeline.cycle, leader.node, leader.name.at, seasons=self.seasons.names),
        )


def view(scope: Scope, entry: Rrv, failure: Quantity, severity: Quantity | None) -> View:
    question = asked(scope, entry, failure, severity)
    owners = list(dict.fromkeys(scope.variables(*question.variables).values()))
    lakes = sorted((o for o in owners if isinstance(o, Reservoir)), key=lambda lake: not lake.seasons.given)
    others = tuple(owner for owner in owners if isinstance(owner, Source))
    for owner in (owner for owner in owners if not isinstance(owner, Reservoir | Source)):
        raise InputError(entry.failure_set.at, f"'{owner.name}' has no steps, so an rrv analysis cannot use it")
    seasons = _common_seasons(scope, entry, lakes, others)
    chosen = seasons.positions([entry.season] if isinstance(entry.season, str) else entry.season or ())
    years = None
    if not (lakes and lakes[0].is_on_record):
        count = scope.count(entry.years, "'years'", 1, MOST_YEARS) if entry.years else sp.Integer(DEFAULT_YEARS)
        # Analyses that share a run share its symbol, so that the audit shortens it for all of them at once.
        years = _years.setdefault(scope, {}).setdefault(count, given("N_Y", "years simulated", count))
    elif entry.years:
        scope.report(entry.years.at, f"'years' is for random inflows, but '{lakes[0].inflow.source.name}' is a record")
    nodes = {lake: lake.node(scope) for lake in lakes}
    scope.settle()
    if years is None:  # So that `check` finds records whose times do not fit together.
        first, *rest = *(lake.leading_series for lake in lakes), *(s for s in others if isinstance(s, Series))
        scope.inputs += [call(aligned, [first.record, series.record], entry.failure_set.at) for series in rest]
    shortfall = _shortfall(scope, question, lakes[0]) if len(lakes) == 1 else None
    return View(question, nodes, others, seasons, chosen, years, shortfall)


def _shortfall(scope: Scope, question: Question, lake: Reservoir) -> Question:
    release, target = lake.variables(scope, ["release", "target"])
    may_exceed = lake.entry.policy and lake.entry.policy.rule
    deficit = sp.Max(target - release, 0) if may_exceed else target - release
    variables = tuple(scope.variables(release, target, *question.variables))
    entry = question.entry.model_copy(update={"severity": Text(f"{lake.name}_deficit", lake.entry.at)})
    return Question(entry, variables, question.failure, deficit, lake.unit, question.min_steps, None, question.scale)


def _common_seasons(scope: Scope, entry: Rrv, lakes: list[Reservoir], others: tuple[Source, ...]) -> Seasons:
    """Refuses sources whose steps cannot be put side by side."""
    at, upstream = entry.failure_set.at, [lake for lake in with_upstream(lakes) if lake not in lakes]
    lakes = [*lakes, *upstream]
    sources = list(dict.fromkeys([*(each for lake in lakes for each in (lake.inflow.source, *lake.sources)), *others]))
    records, random = ([s for s in sources if isinstance(s, Series) == wanted] for wanted in (True, False))
    if records and random:
        cause = f"'{records[0].name}' is a record and '{random[0].name}' is random, and one analysis cannot use both"
        raise InputError(at, f"{cause}: fit a process to the record, or fix the other's value")
    plain = [source for source in sources if isinstance(source, Distribution)]
    for first, second, _ in pairs(scope, plain):
        both = f"'{plain[first].name}' and '{plain[second].name}'"
        raise InputError(at, f"{both} are correlated, but a simulation draws its sources independently")
    leader, *rest = (owner for owner in (*lakes, *others, *sources) if isinstance(owner, Reservoir | Seasonal))
    for other in rest if random else ():
        lengths = {owner.lengths for owner in (leader, other) if isinstance(owner, Reservoir)}
        fits_any_year = other in upstream and not other.seasons.names and (len(lengths) == 1 or not other.lengths)
        if not fits_any_year and (other.seasons.names != leader.seasons.names or len(lengths) > 1):
            both = f"'{leader.name}' and '{other.name}'"
            raise InputError(at, f"{both} need the same seasons and steps to be simulated together")
    return leader.seasons


def shortened(views: Sequence[View]) -> Replay | None:
    """Returns the sizes at which the audit runs these views' simulation, if it is random."""
    years = [view.years.measure for view in views if view.years is not None]
    most = sp.ceiling(_REPLAYED_STEPS / field(views[0].system(), "calendar", "seasons", "size"))
    sizes = {count: sp.Min(count.definition, most) for count in years}
    return sizes | {_BLOCK.measure: sp.Integer(_REPLAYED_BLOCK)} if years else None


def shared(scope: Scope, name: str, own: View) -> tuple[sp.Expr, Replay | None]:
    """Returns its findings, from the one simulation that serves all the analyses of the same reservoirs."""
    subject = _subject(scope.variables(*own.question.variables))
    groups = _groups.setdefault(scope, {})
    if subject not in groups:
        groups[subject] = dict(_siblings(scope, subject))
    group = groups[subject]
    if name not in group:
        group = {name: own}
    first, *rest = group.values()
    points = [call(simulation.points_in, field(lake, "capacity")) for lake in first.lakes.values()]
    run = call(simulation.simulated, first.system(rest), [member.watch() for member in group.values()], *points[:1])
    return field(run, list(group).index(name)), shortened([first, *rest])


def _subject(sources: Mapping[sp.Symbol, object]) -> Subject:
    lakes = frozenset(owner for owner in sources.values() if isinstance(owner, Reservoir))
    return lakes or frozenset(owner for owner in sources.values() if isinstance(owner, Seasonal))


def _siblings(scope: Scope, subject: Subject) -> Iterator[tuple[str, View]]:
    """Yields the analyses of the same subject, but for those that must wait for another's output."""
    known = _analyses_behind(scope, [owner.name for owner in subject])
    for name in scope.names("analyses"):
        entry = scope.spec.declarations[name].entry
        if isinstance(entry, Rrv) and _analyses_behind(scope, _words(entry)) <= known:
            failure = scope.failure_sets[entry.failure_set].quantity
            severity = scope.severity_maps[entry.severity].quantity if entry.severity else None
            if _subject(scope.variables(failure.expr, *([severity.expr] if severity else []))) == subject:
                yield str(name), view(scope, entry, failure, severity)


def _analyses_behind(scope: Scope, words: Sequence[str]) -> set[str]:
    """Returns the analyses that these words rest on. It reads the text, as resolving could close a false cycle."""
    declared, seen, pending = scope.spec.declarations, set[str](), list(words)
    while pending:
        if (word := pending.pop()) in declared and word not in seen:
            seen.add(word)
            pending += _words(declared[word].entry)
    return {word for word in seen if declared[word].section == "analyses"}


def _words(part: object) -> list[str]:
    if isinstance(part, Text):
        return [str(part), *re.findall(r"(?<![\w.])[^\W\d]\w*", part)]
    if isinstance(part, Block):
        part = [value for key, value in part if key not in ("description", "source", "season", "file", "column")]
    items = part.values() if isinstance(part, dict) else part if isinstance(part, list | tuple) else ()
    return [word for item in items for word in _words(item)]
