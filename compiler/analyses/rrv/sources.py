"""What varies in the failure set and the severity decides which derivation answers an `rrv` analysis."""

from __future__ import annotations

from math import inf, prod

from resilspec.compiler.analyses.rrv import counted, markov, normal_sum, scored, simulated
from resilspec.compiler.analyses.rrv.keys import Rrv
from resilspec.compiler.analyses.rrv.question import LONGEST_MIN_STEPS, asked
from resilspec.compiler.derivation import Derivation
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.correlations import pairs
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Ar1, Markov
from resilspec.compiler.resolve.reservoirs import Reservoir
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.seasonal import Seasonal
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema.reservoirs import ReservoirKeys
from resilspec.runtime.errors import InputError

MOST_COMBINED_STATES = 1000
LONGEST_MIN_STEPS_OF_A_CHAIN = 10_000
LONGEST_MIN_STEPS_OF_AR1 = 1000


def derive(scope: Scope, name: Text, entry: Rrv) -> Derivation:
    failure, severity = scope.gather(
        lambda: scope.failure_sets[entry.failure_set].quantity,
        lambda: scope.severity_maps[entry.severity].quantity if entry.severity else None,
    )
    varying, at = scope.variables(failure.expr, *([severity.expr] if severity else [])), entry.failure_set.at
    if not varying:
        cause = f"nothing in '{entry.failure_set}' varies from step to step"
        raise InputError(at, f"{cause}: use a series, a distribution, a process or a reservoir in it")
    for symbol, source in varying.items():
        if not isinstance(source, Series | Markov | Ar1 | Distribution | Seasonal | Reservoir):
            raise InputError(at, f"'{symbol}' has no steps, so an rrv analysis cannot use it")
    if any(isinstance(source, Seasonal | Reservoir) for source in varying.values()):
        from resilspec.compiler.analyses.reservoir import measures

        return measures.derive(scope, name, entry, failure, severity)
    for key in ReservoirKeys.model_fields:
        if getattr(entry, key) is not None:
            cause = f"'{key}' is for a reservoir or a seasonal process, and this analysis uses neither"
            scope.report(entry.place_of(key), cause)
    series = [source for source in varying.values() if isinstance(source, Series)]
    random = [source for source in varying.values() if isinstance(source, Markov | Ar1 | Distribution)]
    if series and random:
        cause = f"'{series[0].name}' is a record and '{random[0].name}' is random, and one analysis cannot use both"
        raise InputError(at, f"{cause}: fit a distribution to the record, or fix the other's value")
    draws = [source for source in random if isinstance(source, Distribution)]
    is_finite = bool(random) and prod(map(_states, random)) <= MOST_COMBINED_STATES and not pairs(scope, draws)
    is_ar1 = len(random) == 1 and isinstance(random[0], Ar1)
    longest = LONGEST_MIN_STEPS_OF_A_CHAIN if is_finite else LONGEST_MIN_STEPS_OF_AR1 if is_ar1 else LONGEST_MIN_STEPS
    question = asked(scope, entry, failure, severity, longest)
    scope.settle()
    if series:
        return counted.of_records(scope, question, series)
    if is_finite:
        return markov.derive(scope, question, [source for source in random if not isinstance(source, Ar1)])
    if len(random) == 1 and not isinstance(random[0], Markov):
        return scored.derive(question, random[0])
    exact = normal_sum.derive(scope, question, draws) if draws == random else None
    return exact or simulated.derive(scope, question, random)


def _states(source: Markov | Ar1 | Distribution) -> float:
    if isinstance(source, Markov):
        return len(source.states)
    return len(source.law.parameters[0]) if isinstance(source, Distribution) and source.law.is_discrete else inf
