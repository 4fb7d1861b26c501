"""What happens in one strike, given its intensity: events, gates and damage states as independent variables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from operator import mul

import sympy as sp

from resilspec.compiler.analyses import links
from resilspec.compiler.analyses.averages import Averages
from resilspec.compiler.analyses.outcomes import Discrete
from resilspec.compiler.analyses.performance.curve import PHASES, SINCE, SMALL_SHARE, Curve
from resilspec.compiler.analyses.performance.integrator import Integrator
from resilspec.compiler.analyses.risk.modules import Modules
from resilspec.compiler.analyses.risk.networks import Networks
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.families.functions import Cdf
from resilspec.compiler.mathematics.measure import Measure, Use, given
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import greatest, substituted
from resilspec.compiler.nodes import written_size
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.events import TIME, Chain, Event, Gate, Subject
from resilspec.compiler.resolve.gates import condition
from resilspec.compiler.resolve.hazards import Fragility, Hazard, State
from resilspec.compiler.resolve.networks import Network
from resilspec.compiler.resolve.profiles import Profile
from resilspec.compiler.resolve.scope import Rule, Scope
from resilspec.runtime.errors import InputError, Place

NEVER = own_symbol("e", integer=True)
"""The number of the event that is taken never to happen, or 0."""
_MOST_PARTS = 20_000


class Strike:
    def __init__(
        self, scope: Scope, averages: Averages, hazards: Sequence[Hazard], within: Text | None, at: Place
    ) -> None:
        self._scope, self._averages, self._hazards, self._at = scope, averages, hazards, at
        self._within: Use | None = None
        if within:
            length = scope.time(within)
            scope.require(length >= 0, within.at, "'within' cannot be negative, but is {}", length)
            self._within = given("w", "length of a strike", length, scope.time_unit(within.at))
        self.numbers: dict[Event, int] = {}
        """Of the events whose importance is wanted."""
        self.rules: list[Rule] = []
        self.variables: list[Variable] = []
        self.fragilities: dict[Fragility, list[Use]] = {}
        """The chance of each state or a worse one."""
        self._holds, self._lost_time = cache(self._condition), cache(self._area_lost)
        self._values: dict[sp.Basic, sp.Basic] = {}
        self._met: set[sp.Symbol] = set()
        self._modules: Modules
        self.networks: Networks
        self.assumptions: tuple[str, ...] = ()

    def written(self, expressions: Sequence[sp.Basic], failure: Subject | None) -> list[sp.Basic]:
        """Returns the expressions, and then the failure's condition, in independent variables alone."""
        named = {s: own for s, own in self._scope.variables(*expressions).items() if isinstance(own, Subject)}
        networks = list(self._scope.variables_of(Network, *expressions).values())
        of_links = [cause for network in networks for cause in network.failures.values() if isinstance(cause, Subject)]
        self._modules = Modules([*named.values(), *of_links, *filter(None, [failure])])
        for symbol, subject in named.items():
            holds = self._holds(subject)
            self._values |= {symbol >= 1: holds, symbol < 1: ~holds}
        self._meet(*expressions)
        found = [expression.xreplace(self._values) for expression in expressions]
        found += [self._holds(failure)] if failure else []
        failures = {network: self._of_links(network) for network in networks}
        self.networks = Networks(self._scope, self._averages, failures, found)
        return found

    def _of_links(self, network: Network) -> dict[str, sp.Basic]:
        """Returns the chance or the condition of each link that fails in its own way."""
        chances = sp.Tuple(network.pipe_chance, *(f for f in network.failures.values() if not isinstance(f, Subject)))
        self._meet(chances)
        self._averages.integrate(self._averages.outcomes.among(chances))
        self.rules += network.rules_in_time
        self.variables += [variable for variable in links.VARIABLES if variable not in self.variables]
        self.assumptions = (links.ASSUMPTION,)
        return {link: self._holds(f) if isinstance(f, Subject) else f for link, f in network.failures.items()}

    def _meet(self, *expressions: sp.Basic) -> None:
        """Adds the variables of these expressions."""
        for symbol, meaning in self._scope.variables(*expressions).items():
            if symbol in self._met or isinstance(meaning, Subject | Network):
                continue
            self._met.add(symbol)
            if isinstance(meaning, Distribution):
                self._averages.add(meaning)
            elif isinstance(meaning, Fragility):
                self._add_states(symbol, meaning)
            elif isinstance(meaning, Profile) and symbol.name != meaning.name:
                self._values[symbol] = self._lost_time(meaning)
            elif not isinstance(meaning, Hazard):
                raise InputError(self._at, f"this depends on '{symbol}', which has no value in a strike")
            elif meaning not in self._hazards:
                raise InputError(self._at, f"this depends on the hazard '{symbol}', so list that under 'hazard' too")

    def _plain(self, name: str, meaning: str, definition: sp.Expr, title: str, remark: str = "") -> Use:
        self._meet(definition)
        if listed := self._averages.outcomes.among(definition):
            self._averages.integrate(listed)
        measure = self._averages.measure(name, meaning, definition, title=title)
        measure.remark = remark
        self._averages.plain.add(measure)
        return measure()

    def _add_outcomes(self, symbol: sp.Symbol, chances: Sequence[sp.Expr], meaning: str) -> None:
        def chance_of(i: sp.Expr) -> sp.Expr:
            if len(chances) == 2:
                return i * chances[1] + (1 - i) * chances[0]
            return sp.Add(*(Indicator(sp.Eq(i, k)) * chance for k, chance in enumerate(chances)))

        self._averages.outcomes.variables[symbol] = Discrete(
            tuple(map(sp.Integer, range(len(chances)))), tuple(chances), chance_of
        )
        self.variables.append(Variable(symbol, meaning))

    def _add_states(self, symbol: sp.Symbol, fragility: Fragility) -> None:
        states, title = list(fragility.states.values()), f"the fragility of {fragility.name}"
        curves = [Cdf.of(s.name, "lognormal", (sp.log(s.median), s.log_sd), fragility.intensity.expr) for s in states]
        remark = "One normal score decides all the states, so where curves cross, the highest of the worse ones counts."
        reached = [
            self._plain(f"P({state.name})", f"chance of {state.name} or worse", greatest(*curves[i:]), title, remark)
            for i, state in enumerate(states)
        ]
        self.fragilities[fragility] = reached
        allowed = accumulate(map(self._allowed, states), mul)  # If a state never happens, neither does a worse one.
        chances = [more - less for more, less in pairwise([sp.S.One, *map(mul, allowed, reached), sp.S.Zero])]
        self._add_outcomes(symbol, chances, f"number of the state that {fragility.name} reaches, or 0")

    def _area_lost(self, profile: Profile) -> Use:
        curve, time = Curve.of(profile.renewed(sp.S.One)), self._scope.time_unit(profile.name.at)
        area = sp.Integral(1 - curve.level(), (SINCE, 0, curve.duration))
        lost = Measure(f"A({profile.name})", f"time lost in {profile.name}", area, unit=time, title=curve.level.title)
        lost.scale = curve.duration * SMALL_SHARE
        return Integrator(self._scope, profile.name.at, curve.level).derive(lost, curve.parts(*PHASES))()

    def _condition(self, subject: Subject) -> sp.Basic:
        if isinstance(subject, State):
            self._meet(subject.asset)
            return subject.asset >= subject.number
        if isinstance(subject, Event) or self._modules.is_whole(subject):
            chance = self._chance(subject) if isinstance(subject, Event) else self._of_module(subject)
            symbol = own_symbol(f"I({subject.name})")
            self._add_outcomes(symbol, [1 - chance, chance], f"1 if {subject.name} happens in the strike, or else 0")
            return symbol >= 1
        if isinstance(subject, Chain) or subject.needed is None:
            cause = f"the order of '{subject.name}' ties its events together, so in a strike"
            raise InputError(
                subject.name.at, f"{cause} they cannot be damage states, or be used outside one gate that holds it"
            )
        found = condition(subject, [self._holds(part) for part in subject.inputs])
        if written_size(found) > _MOST_PARTS:
            raise InputError(
                subject.name.at, f"written out in full, '{subject.name}' has more than {_MOST_PARTS:,} parts"
            )
        return found

    def _length(self, event: Event) -> Use:
        if event.repair:
            raise InputError(
                event.name.at, f"'{event.name}' is repaired, but a strike takes no repairs: use availability"
            )
        if not self._within:
            cause = f"'{event.name}' takes time to happen, so give 'within': how long a strike lasts"
            raise InputError(self._at, cause)
        return self._within

    def _allowed(self, event: Event) -> sp.Expr:
        return Indicator(sp.Ne(NEVER, self.numbers[event])) if event in self.numbers else sp.S.One

    def _rate(self, event: Event) -> sp.Expr:
        assert event.rate is not None
        if event.has_varying_rate:
            cause = f"the rate of '{event.name}' cannot be negative, but is {{}}"
            self.rules.append(Rule(event.rate >= 0, event.name.at, cause, (event.rate,)))
        return event.rate

    def _chance(self, event: Event) -> Use:
        if event.probability is not None:
            chance = event.probability
            if event.name.at.source.path.suffix.lower() == ".xml" and chance.has(TIME):  # That t is a mission time.
                chance = substituted(chance, {TIME: self._length(event)})
            if event.has_varying_probability:
                cause = f"the probability of '{event.name}' must be from 0 to 1, but is {{}}"
                self.rules.append(Rule((chance >= 0) & (chance <= 1), event.name.at, cause, (chance,)))
        elif wait := event.duration:
            length, law = self._length(event), wait.distribution
            chance = law.function(Cdf, length / wait.length) if law else Indicator(wait.length <= length)
        else:
            chance = 1 - sp.exp(-self._rate(event) * self._length(event))
        meaning, remark = f"chance of {event.name} in a strike", "Given the intensity, events are independent."
        return self._plain(f"p({event.name})", meaning, self._allowed(event) * chance, "the events", remark)

    def _of_module(self, subject: Chain | Gate) -> Use:
        """Returns the chance of a chain, or of a large gate, as the analysis of occurrence finds it."""

        def value(event: Event, is_timed: bool) -> Event:
            if is_timed and event.duration:
                raise InputError(
                    event.name.at, f"in a strike, the steps of a chain need rates, but '{event.name}' has none"
                )
            if not is_timed or event.rate is None:
                return Event(event.name, None, self._chance(event))
            self._length(event)
            rate = self._allowed(event) * self._rate(event)
            return Event(event.name, self._plain(f"lambda({event.name})", f"rate of {event.name}", rate, "the events"))

        chance = self._modules.chance(self._scope, subject, value, self._within or sp.S.Zero)
        meaning = f"chance of {subject.name} in a strike"
        return self._averages.measure(f"p({subject.name})", meaning, chance, title="the events")()
