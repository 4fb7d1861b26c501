"""A network as mathematics and as the runtime's arguments, once the events that its links share are given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

import sympy as sp

from resilspec.compiler.analyses.outcomes import Outcomes
from resilspec.compiler.derivation import Variable
from resilspec.compiler.mathematics.measure import Measure, Use, given_list
from resilspec.compiler.mathematics.networks import Graph, RandomNetwork, Wiring
from resilspec.compiler.mathematics.operators import Indicator, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, field
from resilspec.compiler.resolve.networks import Network
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.errors import InputError

SHARE = own_symbol("s")
NUMBER = own_symbol("i", integer=True)
VARIABLES = (Variable(SHARE, "share of the demand that is joined to a source"), Variable(NUMBER, "a node or a pipe"))
ASSUMPTION = "A node is served if working links, in either direction, join it to a source: connection, not pressure."
ELIMINATION = (
    "Nodes are eliminated one by one, keeping the chance of each way in which those on the boundary are joined. "
    "Dead ends, pipes in series and twin pipes go first. Every term is positive."
)
TOLERANCE = 1e-11
_TITLE = "the links' failures"


class Links:
    """`failures` has a chance or a condition on the outcomes, for each link that fails in its own way.

    An outcome that one link alone depends on is summed into its chance, unless it is among those `kept`.
    """

    def __init__(
        self,
        scope: Scope,
        network: Network,
        failures: Mapping[str, sp.Basic],
        pipe_chance: sp.Expr,
        outcomes: Outcomes,
        kept: Collection[sp.Symbol] = (),
        typical: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]] = {},
    ) -> None:
        self._scope, self._network, self._outcomes = scope, network, outcomes
        self._typical = typical
        users = Counter(symbol for failure in failures.values() for symbol in outcomes.among(failure))
        self.shared = [symbol for symbol, count in users.items() if count > 1 or symbol in kept]
        self.listed = sp.Tuple(*(self._chance(link, failure) for link, failure in failures.items()))
        self.pipes = body("pipe_failure", list(network.sizes), pipe_chance)
        self.demands = [demand for demand in network.demands.values() if not isinstance(demand, float)]
        table = self.demands or field(network.node, "demands")
        items = [f"demand of node {i}, {node}" for i, node in enumerate(network.demands, 1)]
        self.demand = given_list(f"d({network.name})", f"demand of node i of {network.name}", table, items=items)
        self.random = self._random(pipe_chance)

    def measure(self, name: str, meaning: str, definition: sp.Expr, title: str = "") -> Measure:
        """Returns a measure of all that varies in it, which is checked at the outcomes' ends and typical values."""
        arguments = tuple(sorted(definition.free_symbols - self._scope.named.keys(), key=str))
        found = Measure(name, meaning, definition, arguments, title=title, tolerance=TOLERANCE)
        typical = {**self._typical, **{s: (v.values[0], v.values[-1]) for s, v in self._outcomes.variables.items()}}
        if set(arguments) <= typical.keys():
            found.samples = list(zip(*(typical[s] for s in arguments), strict=True))
        return found

    def _chance(self, link: str, failure: sp.Basic) -> sp.Expr:
        name, meaning = f"q_{[*self._network.links].index(link) + 1}", f"chance that {link} fails"
        value = failure if isinstance(failure, sp.Expr) else Indicator(failure)
        own = Outcomes({s: self._outcomes.variables[s] for s in self._outcomes.among(value) if s not in self.shared})
        found = self.measure(name, meaning, own.summed(value), _TITLE)
        found.is_given = value is failure and not found.arguments and value.is_Atom
        if own.variables:
            if (expanded := own.expanded(value)) is None:
                raise InputError(self._network.name.at, f"what makes '{link}' fail has too many shared events")
            found.then("Summed over its own events", "No other link depends on them.", lambda _: expanded)
        return found()

    def _random(self, pipe_chance: sp.Expr) -> Use:
        network, pipe = self._network, sp.S.Zero
        if network.pipes:
            sizes = {
                size: given_list(letter, f"{what} of pipe i", field(network.node, f"{what}s"), unit)(NUMBER)
                for (size, unit), letter, what in zip(network.sizes.items(), "lD", ("length", "diameter"), strict=True)
            }
            pipe = self.measure("q", "chance that pipe i fails", substituted(pipe_chance, sizes), _TITLE)()
        sources, links = tuple(network.nodes[source] for source in network.sources), tuple(network.links.values())
        wiring = Wiring(len(network.nodes), sources, links, len(network.demands), len(network.pipes))
        whole = RandomNetwork(Graph(wiring), NUMBER, self.demand(NUMBER), pipe, self.listed)
        found = self.measure(f"G({network.name})", f"{network.name}, whose links fail at random", whole)
        found.title, found.remark = f"the network {network.name}", "With these chances, links fail independently."
        return found()
