"""Processes: Markov chains, AR(1), and the way to seasonal ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from resilspec.compiler.nodes import call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.distributions import Law
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Process, Scope
from resilspec.compiler.resolve.seasonal import Seasonal, seasonal
from resilspec.compiler.schema import processes as schema
from resilspec.runtime.errors import Place
from resilspec.runtime.reservoirs import inflows
from resilspec.runtime.rrv import chain as runtime

_ROW_SLACK = sp.Rational(1, 10**12)


@dataclass(frozen=True, eq=False)
class Markov:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    states: tuple[str, ...]
    values: tuple[sp.Expr, ...]
    transitions: tuple[tuple[sp.Expr, ...], ...]
    at: Place
    """Where its transitions are written."""

    @property
    def node(self) -> sp.Expr:
        """A call that gives the runtime's `Chain`."""
        return call(runtime.chain, str(self.name), self.at, self.states, self.values, self.transitions)


@dataclass(frozen=True, eq=False)
class Ar1:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    law: Law
    correlation: sp.Expr


def process_node(source: Process) -> sp.Expr:
    """Returns a call that gives the runtime's `Process`, for a process or a distribution."""
    if isinstance(source, Seasonal):
        return source.node
    if isinstance(source, Markov):
        return call(inflows.markov, str(source.name), source.node)
    correlation = source.correlation if isinstance(source, Ar1) else sp.S.Zero
    return call(inflows.autoregressive, str(source.name), source.law.node, correlation)


def process(scope: Scope, name: Text, entry: schema.Process) -> Markov | Ar1 | Seasonal:
    if entry.markov:
        return _markov(scope, name, entry.markov)
    if entry.ar1:
        return _ar1(scope, name, entry.ar1)
    assert entry.seasonal is not None
    return seasonal(scope, name, entry.seasonal)


def _markov(scope: Scope, name: Text, block: schema.Markov) -> Markov:
    values, states = scope.constants(list(block.states.values())), tuple(map(str, block.states))
    read: dict[str, sp.Expr] = {}  # A large matrix repeats a few texts.
    rows = []
    for state, texts in zip(states, block.transitions, strict=True):
        for text in texts:
            if text not in read:
                read[text] = scope.probability(text, "a transition probability")
        rows.append(tuple(read[text] for text in texts))
        total = sp.Add(*rows[-1])
        cause = f"the transitions from '{state}' must sum to 1, but sum to {{}}"
        scope.require(abs(total - 1) <= _ROW_SLACK, texts[0].at, cause, total)
    scope.settle()
    at = block.place_of("transitions")
    known = {p: scope.value(p) for p in set(read.values())}
    runtime.closed_class(str(name), at, states, np.array([[known[p] != 0 for p in row] for row in rows]))
    quantity = Quantity.of(scope.variable(name), values[0].unit, Rank.RANDOM, name)
    return Markov(name, quantity, states, tuple(v.expr for v in values), tuple(rows), at)


def _ar1(scope: Scope, name: Text, block: schema.Ar1) -> Ar1:
    r = scope.number(block.correlation, ONE, "a correlation")
    scope.require(
        sp.And(r > -1, r < 1), block.correlation.at, "a correlation must be above -1 and below 1, but is {}", r
    )
    law = scope.distributions[block.distribution].law
    scope.settle()
    return Ar1(name, Quantity.of(scope.variable(name), law.unit, Rank.RANDOM, name), law, r)
