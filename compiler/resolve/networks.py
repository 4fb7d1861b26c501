"""Networks, as a spec lists them or from an EPANET file."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from resilspec.compiler.nodes import body, call, symbol
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.epanet import Layout, Link, read_epanet
from resilspec.compiler.read.includes import file_content
from resilspec.compiler.read.syntax import Tree
from resilspec.compiler.read.units import ONE, Unit, unit_named
from resilspec.compiler.resolve.events import SECTIONS, TIME, Event, Subject, time_if_free
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Bound, Rule, Scope
from resilspec.compiler.schema import networks as schema
from resilspec.runtime.errors import InputError, Place, Source, suggestion
from resilspec.runtime.networks import graph, service
from resilspec.runtime.records.paths import name_on_disk

_MOST_NAMED = 5


@dataclass(eq=False)
class Network:
    name: Text
    layout: Layout
    sources: list[str]
    demands: dict[str, sp.Expr | float]
    """A file's are floats."""
    failures: dict[str, sp.Expr | Subject]
    """Of the links that fail in their own way: a probability, or what puts them out."""
    pipes: list[str]
    """Those that fail with `pipe_chance`."""
    pipes_at: Place
    pipe_chance: sp.Expr = sp.S.Zero
    rules_in_time: list[Rule] = field(default_factory=list)
    """On the probabilities that depend on t, for an analysis to enforce at its own times."""

    @cached_property
    def nodes(self) -> dict[str, int]:
        """Their numbers, from 1. Those with a demand come first."""
        return {node: number for number, node in enumerate(dict.fromkeys([*self.demands, *self.layout.nodes]), 1)}

    @cached_property
    def links(self) -> dict[str, tuple[int, int]]:
        """Their nodes' numbers. First come the `pipes`, then the `failures`, and then the links that always work."""
        ends = {link: self.layout.links[link].ends for link in (*self.pipes, *self.failures, *self.layout.links)}
        return {link: (self.nodes[a], self.nodes[b]) for link, (a, b) in ends.items()}

    @property
    def fallible(self) -> int:
        return len(self.pipes) + len(self.failures)

    @property
    def sizes(self) -> dict[sp.Symbol, Unit]:
        """The symbols for a pipe's length and diameter."""
        units = map(unit_named, ("m", "mm") if self.layout.is_metric else ("ft", "in"))
        return dict(zip((symbol(f"{self.name}.length"), symbol(f"{self.name}.diameter")), units, strict=True))

    @cached_property
    def _arguments(self) -> tuple[int, str, str, str, str, str, str]:
        def text(numbers: Iterable[float]) -> str:
            return " ".join(map(repr, numbers))

        ends = [node for pair in self.links.values() for node in pair]
        sizes = [size for pipe in self.pipes for size in self.layout.links[pipe].size or ()]
        return (
            len(self.nodes),
            text(self.nodes[source] for source in self.sources),
            text(ends[: 2 * self.fallible]),
            text(ends[2 * self.fallible :]),
            text(sizes[::2]),
            text(sizes[1::2]),
            text(demand for demand in self.demands.values() if isinstance(demand, float)),
        )

    @cached_property
    def node(self) -> sp.Expr:
        """The call that gives its `graph` in emitted code."""
        return call(graph.graph, *self._arguments)

    @property
    def graph(self) -> graph.Graph:
        return graph.graph(*self._arguments)

    def part(self, scope: Scope, tree: Tree) -> Quantity:
        if tree.attribute != "served" or tree.selectors:
            cause = "a pipe's length and diameter are known only in 'pipe_failure_probability'"
            raise InputError(tree.at, f"'{self.name}' is a network: write '{self.name}.served'; {cause}")
        scope.mark_struck(f"the share that '{self.name}' serves", tree.at)
        return Quantity.of(scope.variable(self.name, "served"), ONE, Rank.RANDOM, f"{self.name}.served")


def network(scope: Scope, name: Text, entry: schema.Network) -> Network:
    layout = _read(scope, entry.file, entry) if entry.file is not None else Layout()
    for key, link in (entry.links or {}).items():
        with scope.attempt():
            _add_link(layout, key, link, entry.file)
    demands: dict[str, sp.Expr | float] = {node: demand for node, demand in layout.demands.items() if demand > 0}
    demands = _listed_demands(scope, entry, layout) if entry.demands else demands
    sources = [str(source) for source in entry.sources or (n for n, s in layout.nodes.items() if s != "JUNCTIONS")]
    for source in (source for source in entry.sources or () if source not in layout.nodes):
        scope.report(source.at, f"'{source}' is not a node of '{name}'{suggestion(source, layout.nodes)}")
    found = Network(name, layout, sources, demands, {}, [], entry.place_of("pipe_failure_probability"))
    time = time_if_free(scope, name)
    for key, link in (entry.links or {}).items():
        with scope.attempt():
            if link.fails is not None:
                found.failures[str(key)] = _failure(scope, found, key, link.fails, time)
    what, text = "a pipe's probability of failure", entry.pipe_failure_probability
    if text is not None:
        sizes = {size.name: Quantity.of(size, unit) for size, unit in found.sizes.items()}
        found.pipe_chance = scope.number(text, ONE, what, {**time, **sizes})
        found.pipes = [pipe for pipe in layout.statuses if pipe not in found.failures]
    scope.settle()
    if not (sources and demands):
        lack = "no demand above 0" if sources else "no reservoir or tank, so list its 'sources'"
        raise InputError(entry.at, f"'{name}' has {lack}")
    if text is not None and found.pipes:
        chance = body("pipe_failure", list(found.sizes), found.pipe_chance)
        _require_chance(scope, found, call(service.stray_chance, found.node, chance), text.at, what)
    pieces = graph.grouped(len(found.nodes) + 1, [*((0, found.nodes[s]) for s in sources), *found.links.values()])
    stranded = [node for node in demands if pieces[found.nodes[node]]]
    _warn(scope, entry.at, "these demands are joined to no source, even when all links work", stranded)
    return found


def _warn(scope: Scope, at: Place, cause: str, names: Sequence[str]) -> None:
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    scope.expect(not names, at, f"{cause}: {', '.join(names[:_MOST_NAMED])}{more}")


def _read(scope: Scope, file: Text, entry: schema.Network) -> Layout:
    folder = file.at.source.path.parent
    path = folder / name_on_disk(folder, file)
    content = file_content(path, file)
    scope.embed(path, hashlib.sha256(content).hexdigest())
    layout = read_epanet(Source(path), content, [*(entry.sources or ()), *(entry.links or ()), *(entry.demands or ())])
    doubts = {
        "these sections are not EPANET's, and are passed over": layout.skipped,
        "negative demands count as 0, and not as sources": [n for n, demand in layout.demands.items() if demand < 0],
        "closed pipes count as open": [pipe for pipe, status in layout.statuses.items() if status == "CLOSED"],
        "check valves count as open both ways": [pipe for pipe, status in layout.statuses.items() if status == "CV"],
        "tanks count as sources that never run dry, unless 'sources' lists others": [
            node for node, section in layout.nodes.items() if section == "TANKS" and not entry.sources
        ],
    }
    for cause, names in doubts.items():
        _warn(scope, file.at, cause, names)
    return layout


def _add_link(layout: Layout, name: Text, link: schema.Link, file: Text | None) -> None:
    if link.between is None:
        if name not in layout.links:
            hint = f"'{file}' has no link '{name}'{suggestion(name, layout.links)}"
            raise InputError(name.at, hint if file else f"'{name}' needs its two nodes, as in {{between: [a, b]}}")
        return
    if name in layout.links:
        raise InputError(link.place_of("between"), f"'{file}' has the link '{name}' already, so omit 'between'")
    for end in link.between:
        if file and end not in layout.nodes:
            raise InputError(end.at, f"'{file}' has no node '{end}'{suggestion(end, layout.nodes)}")
        layout.nodes.setdefault(str(end), "JUNCTIONS")
    if link.between[0] == link.between[1]:
        raise InputError(link.between[1].at, f"the link '{name}' starts and ends at the same node")
    layout.links[str(name)] = Link((str(link.between[0]), str(link.between[1])))


def _listed_demands(scope: Scope, entry: schema.Network, layout: Layout) -> dict[str, sp.Expr]:
    assert entry.demands is not None
    amounts = [quantity.expr for quantity in scope.constants(list(entry.demands.values()))]
    for (node, text), amount in zip(entry.demands.items(), amounts, strict=True):
        scope.require(amount >= 0, text.at, f"the demand of '{node}' cannot be negative, but is {{}}", amount)
        if entry.file is not None and node not in layout.nodes:
            scope.report(node.at, f"'{node}' is not a node of {entry.file}{suggestion(node, layout.nodes)}")
        layout.nodes.setdefault(str(node), "JUNCTIONS")
        if not (amount.free_symbols <= scope.named.keys() or amount.has(sp.Dummy)):
            scope.report(text.at, "a demand cannot depend on a hazard or on t")
    scope.require(sp.Add(*amounts) > 0, entry.place_of("demands"), "some demand must be above 0")
    return {str(node): amount for node, amount in zip(entry.demands, amounts, strict=True) if amount != 0}


def _failure(scope: Scope, found: Network, link: Text, text: Text, time: Bound) -> sp.Expr | Subject:
    is_state = text.partition(".")[0] in scope.names("fragilities")
    if is_state or (text in scope.spec.declarations and scope.spec.declarations[text].section in SECTIONS):
        return scope.subjects[text]
    value = scope.constant(text, time)
    if "time" in value.unit.dimension and not value.loose_time:
        what = f"the rate at which '{link}' fails"
        rate = scope.units.converted(value, scope.time_unit(text.at) ** -1, text.at, what)
        scope.require(rate.has(TIME) or rate >= 0, text.at, f"{what} cannot be negative, but is {{}}", rate)
        return Event(Text(f"{found.name}.{link}", link.at), rate)
    what = f"the probability that '{link}' fails"
    chance = scope.units.converted(value, ONE, text.at, what)
    _require_chance(scope, found, chance, text.at, what)
    return chance


def _require_chance(scope: Scope, found: Network, chance: sp.Expr, at: Place, what: str) -> None:
    holds, message = sp.And(chance >= 0, chance <= 1), f"{what} must be from 0 to 1, but is {{}}"
    if TIME in chance.free_symbols - scope.named.keys():
        found.rules_in_time.append(Rule(holds, at, message, (chance,)))
    else:
        scope.require(holds, at, message, chance)
