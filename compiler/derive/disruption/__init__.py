"""The `disruption` analysis: the resilience shown in one failure and recovery, modelled or observed."""

from __future__ import annotations

from resilspec.compiler.derive.derivation import Derivation
from resilspec.compiler.derive.disruption import modelled, observed
from resilspec.compiler.derive.disruption.measures import derivation
from resilspec.compiler.derive.performance.integrator import Integrator
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.profiles import Profile
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.resolve.series import Series
from resilspec.compiler.schema.resilience import Disruption
from resilspec.runtime.errors import InputError


def derive(scope: Scope, name: Text, entry: Disruption) -> Derivation:
    incident = scope.time(entry.incident_time, "the incident time")
    scope.require(incident >= 0, entry.incident_time.at, "the incident time cannot be negative, but is {}", incident)
    performance, at = scope.quantity(entry.performance), entry.performance.at
    scope.settle()
    varying = scope.variables(performance.expr)
    kinds = {type(meaning) for meaning in varying.values()}
    if kinds not in ({Profile}, {Series}):
        listed = " and ".join(f"'{symbol}'" for symbol in varying)
        found = f"this depends on {listed}" if varying else "this is a constant"
        raise InputError(at, f"the performance must be made of recovery profiles alone or of series alone, but {found}")
    integrator = Integrator(scope, at)
    source = modelled if kinds == {Profile} else observed
    return derivation(
        f"The disruption {name}", source.course(scope, entry, performance, incident, integrator), integrator
    )
