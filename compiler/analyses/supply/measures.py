"""The outputs of the `supply` analysis."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from resilspec.compiler.analyses.links import ASSUMPTION, ELIMINATION, NUMBER, SHARE, TOLERANCE, VARIABLES, Links
from resilspec.compiler.analyses.supply.keys import Supply
from resilspec.compiler.analyses.supply.outages import Outages
from resilspec.compiler.derivation import Derivation, Output, Variable
from resilspec.compiler.mathematics.measure import Measure, evaluated
from resilspec.compiler.mathematics.networks import Gain, Joined, OverLinks
from resilspec.compiler.mathematics.operators import Sum, own_symbol
from resilspec.compiler.mathematics.substitution import substituted
from resilspec.compiler.nodes import body, call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.resolve.events import TIME, Subject
from resilspec.compiler.resolve.networks import Network
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.networks import pictures, sampling, service
from resilspec.runtime.program import Answer

_NODE, _LINK = own_symbol("v", integer=True), own_symbol("e", integer=True)
_SAMPLED = f"sampled until the share served has a standard error under {sampling.STANDARD_ERROR:g}"
_MOST_EXPOSED = Answer(
    "Node most often cut off", pick="least", measure="it is supplied with probability {}", form="share"
)
_WEAKEST = Answer("Most critical link", pick="greatest", measure="{} of the demand hangs on it", form="share")


def derive(scope: Scope, name: Text, entry: Supply) -> Derivation:
    network = scope.networks[entry.of]
    time = None if entry.time is None else scope.time(entry.time, "'time'")
    scope.settle()
    if entry.time is not None and time is not None:
        scope.require(time >= 0, entry.time.at, "'time' cannot be negative, but is {}", time)
        for rule in network.rules_in_time:
            holds, shown = substituted(sp.Tuple(rule.holds, *rule.shown), {TIME: time})
            scope.require(holds, rule.at, rule.message, shown)
    scope.expect(network.fallible > 0, entry.of.at, f"no link of '{network.name}' can fail")
    outages = Outages(scope, [f for f in network.failures.values() if isinstance(f, Subject)], time, entry.at)
    failures = {
        link: outages.condition(f) if isinstance(f, Subject) else outages.then(f, f"the failure of '{link}'")
        for link, f in network.failures.items()
    }
    links = Links(scope, network, failures, outages.then(network.pipe_chance, "a pipe's failure"), outages.outcomes)
    is_exact = service.is_exact(network.graph, len(links.shared))
    scope.expect(is_exact, entry.at, f"'{network.name}' is past the limit for exact results, so they are {_SAMPLED}")
    chances = [outages.outcomes.variables[symbol].chances[1] for symbol in links.shared]
    listed = body("link_failures", links.shared, links.listed)
    found = evaluated(call(service.supply, network.pipes_at, network.node, links.pipes, listed, chances, links.demands))
    method = ELIMINATION if is_exact else f"The links' states are {_SAMPLED}. One search of each gives all the outputs."

    def measure(name: str, meaning: str, given_shared: sp.Expr, *index: sp.Symbol) -> Measure:
        made = Measure(name, meaning, outages.outcomes.summed(given_shared), index, tolerance=TOLERANCE)
        made.remark, made.is_exact = "The sum is over the events that links share." * bool(links.shared), True
        return made

    def computed(made: Measure, key: str) -> Measure:
        value, error = (
            call(service.entry, field(found, *path), *made.arguments) if made.arguments else field(found, *path)
            for path in ([key], ["errors", key])
        )
        return made.computed(method, value, standard_error=0 if is_exact else error, error_estimate=0)

    connected = measure("C", "chance that the node is joined to a source", Joined(links.random, _NODE), _NODE)
    served = measure("S", "expected share of the demand that is served", OverLinks(links.random, SHARE, SHARE))
    nodes = NUMBER, 1, len(network.demands)
    weighted = Sum(links.demand(NUMBER) * connected(NUMBER), nodes) / Sum(links.demand(NUMBER), nodes)
    served.then("By linearity", "Each node counts by its demand.", lambda _: weighted)
    meaning = "share served if the link works, less that if it is cut"
    importance = measure("B", meaning, Gain(links.random, _LINK), _LINK)
    importance.source, importance.scale = "Birnbaum (1969)", sp.S.One
    if not is_exact:
        connected.scale = sp.S.One
    for made, key in ((connected, "connected"), (served, "served"), (importance, "importance")):
        computed(made, key)
    numbers = {link: number for number, link in enumerate(network.links, 1) if number <= network.fallible}
    outputs = [
        Output("served", served(), answer=Answer("Share of the demand that is served", form="share")),
        Output("connected", {node: connected(network.nodes[node]) for node in network.demands}, answer=_MOST_EXPOSED),
    ]
    if numbers:
        by_link = {link: importance(numbers[link]) for link in network.layout.links if link in numbers}
        outputs.append(Output("link_importance", by_link, answer=_WEAKEST))
    variables = (*VARIABLES, Variable(_NODE, "a node"), Variable(_LINK, "a link"), *outages.variables)
    assumptions = (
        ASSUMPTION,
        "A source never runs dry. Links fail independently, but for the events that they share.",
        *[f"The results are {_SAMPLED}."] * (not is_exact),
    )
    title = f"Supply in {network.name}: connection to a source, not pressure"
    return Derivation(title, tuple(outputs), assumptions, variables, tuple(_charts(network, found)), points=4)


def _charts(network: Network, found: sp.Expr) -> Iterator[sp.Expr]:
    nodes, links = "\n".join(network.nodes), "\n".join(network.links)
    yield call(pictures.ranked_links, found, links)
    yield call(pictures.ranked_nodes, found, nodes, len(network.demands))
    if known := network.layout.coordinates:
        places = " ".join(repr(x) for node in network.nodes for x in known.get(node, [float("nan")] * 2))
        ends = " ".join(str(node) for pair in network.links.values() for node in pair)
        sources = " ".join(str(network.nodes[source]) for source in network.sources)
        yield call(pictures.network_map, found, links, ends, sources, places)
