"""Networks in a strike: means over their links' states, given the intensity and the events that links share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import prod

import sympy as sp

from resilspec.compiler.analyses.averages import NOISE, Averages, is_linear
from resilspec.compiler.analyses.links import ELIMINATION, SHARE, Links
from resilspec.compiler.mathematics.measure import Use
from resilspec.compiler.mathematics.networks import OverLinks
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.resolve.networks import Network
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.networks import service
from resilspec.runtime.networks.graph import MOST_ENUMERATED

_MOST_WORK = 20_000_000
"""Products at one intensity, over the joint outcomes that links share."""
_POINTS_OF_A_DISTRIBUTION = 100


class Networks:
    """`failures` has each network's links' chances and conditions. `others` is all else that a strike is asked."""

    def __init__(
        self,
        scope: Scope,
        averages: Averages,
        failures: Mapping[Network, Mapping[str, sp.Basic]],
        others: Sequence[sp.Basic],
    ) -> None:
        self._averages, self.count = averages, len(failures)
        self._links: dict[sp.Symbol, tuple[Network, Links]] = {}
        self._lost: dict[Network, Use] = {}
        for network, own in failures.items():
            rest = (
                failure for other, listed in failures.items() if other is not network for failure in listed.values()
            )
            kept = sp.Tuple(*others, *rest).free_symbols
            links = Links(scope, network, own, network.pipe_chance, averages.outcomes, kept, averages.typical)
            self._links[scope.variable(network.name, "served")] = network, links

    @property
    def are_small(self) -> bool:
        """Whether the whole distribution of each one's `served` is cheap."""
        return all(network.fallible <= MOST_ENUMERATED for network, _ in self._links.values())

    def averaged(self, name: str, expression: sp.Expr) -> sp.Expr:
        """Returns the expression with its terms in any network's `served` replaced by their mean."""
        for served, (network, links) in self._links.items():
            terms = sp.Add(*(term for term in sp.Add.make_args(expression) if term.has(served)))
            if terms != 0:
                constant = sp.Add(*(term for term in sp.Add.make_args(expression) if term.is_Number))
                mean = self._mean(name, network, links, substituted(terms + constant, {served: SHARE}))
                expression = expression - terms - constant + mean
        return expression

    def _mean(self, name: str, network: Network, links: Links, value: sp.Expr) -> Use:
        meaning = f"mean of {name}'s terms in {network.name}, over the links' states"
        mean = links.measure(f"{name}({network.name})", meaning, OverLinks(links.random, SHARE, value))
        if is_linear(value, SHARE) and self._is_solvable(network, links):
            linear = substituted(value, {SHARE: 1 - self._share_lost(network, links)})
            return mean.then("By linearity", "The share counts by its mean.", lambda _: linear)()
        arguments = network.node, links.pipes, links.listed, links.demands, body(f"{name}_at_share", [SHARE], value)
        if network.fallible <= MOST_ENUMERATED:
            return mean.computed("A sum over all the joint states of the links.", call(service.averaged, *arguments))()
        mean.arguments, mean.samples = (*mean.arguments, NOISE), [(*sample, 0) for sample in mean.samples]
        self._averages.typical[NOISE], found = (sp.S.Zero, sp.S.Zero), call(service.sample_mean, *arguments, NOISE)
        method = "From random states of the links: one in each strike that is sampled."
        return mean.computed(method, field(found, "value"), standard_error=field(found, "standard_error"))()

    def _is_solvable(self, network: Network, links: Links) -> bool:
        """Returns whether it can be solved exactly as often as the integral asks."""
        outcomes, scored = self._averages.outcomes.variables, self._averages.scored
        cases = prod(len(outcomes[symbol].values) for symbol in links.shared)
        cases *= _POINTS_OF_A_DISTRIBUTION if len(scored) > 1 or links.random.free_symbols & scored.keys() else 1
        return (circuit := network.graph.circuit) is not None and cases * circuit.products <= _MOST_WORK

    def _share_lost(self, network: Network, links: Links) -> Use:
        if network not in self._lost:
            meaning = f"expected share of the demand that is cut off in {network.name}"
            lost = links.measure(f"U({network.name})", meaning, OverLinks(links.random, SHARE, 1 - SHARE))
            found = call(service.lost, network.node, links.pipes, links.listed, links.demands)
            self._lost[network] = lost.computed(ELIMINATION, found)()
        return self._lost[network]
