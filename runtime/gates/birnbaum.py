"""Birnbaum importance, P(top by t | the event's wait is t at most) - P(top by t | it is longer), and its kin."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from operator import mul

import numpy as np

from resilspec.runtime import chains
from resilspec.runtime.gates.laws import Points, markov_law, solved
from resilspec.runtime.gates.markov import Markov, explored
from resilspec.runtime.gates.plan import Cluster, Leaf, Plan, are_short, planned
from resilspec.runtime.gates.residuals import Residuals
from resilspec.runtime.gates.tables import rows_of
from resilspec.runtime.gates.tree import Node, TooLarge, room_for
from resilspec.runtime.kernels import Number
from resilspec.runtime.special import tracer

_VANISHING = 1e-30
"""Rate * time in place of 0, for the limit in which an event that cannot happen does."""
_TOO_RARE = 1e-30
"""A condition less likely than this is imposed, since what is joint with it might underflow."""


def are_small(lines: tuple[str, ...], count: int) -> bool:
    """Returns whether the importances of a tree with so many values unroll into short formulas."""
    if not (plan := planned(lines)).is_small:
        return False
    watched = (markov.network for cluster in plan.clusters for markov in _watching(plan, cluster, count).values())
    return are_short(watched, 2) and all(other and other.is_small for other in _at_once(lines, count).values())


def _anywhere(condition: Number) -> bool:
    """Returns whether it may hold at some point, as a traced one may."""
    return bool(tracer(condition) or condition.any())


def importances(lines: tuple[str, ...], t: Number, *values: Number, has_tied: bool = True) -> list[Number]:
    """Returns a row for each event. Without `has_tied`, those in Markov chains, which take the longest, are 0."""
    plan, of_leaf = planned(lines), dict[int, Number]()
    for part, weights in solved(plan, Points(t, values)).weights().items():
        if isinstance(part, Leaf):
            of_leaf[part.node] = weights[0]
        elif isinstance(part, Cluster):
            shifts = _shifts(plan, part, t, values) if has_tied else {leaf: [] for leaf in part.leaves}
            of_leaf |= {leaf: sum(map(mul, shift[1:], weights), 0 * t) for leaf, shift in shifts.items()}
    rows = []
    for leaf in sorted(of_leaf):
        node = plan.nodes[leaf]
        if node.kind == "wait" and len(node.values) > 1:
            rows += [of_leaf[leaf] * share for share in _shares(t, [values[value] for value in node.values])]
        else:
            rows.append(of_leaf[leaf])
    return rows


def _chances(plan: Plan, t: Number, values: Sequence[Number], is_over: bool) -> list[Number]:
    """Returns for each event the probability that its wait is over by t, or that it is not."""

    def chance(node: Node, position: int) -> Number:
        if node.kind == "chance":
            return values[node.values[not is_over]]
        exponent = -values[node.values[position]] * t
        return -np.expm1(exponent) if is_over else np.exp(exponent)

    return [chance(plan.nodes[leaf], position) for leaf, position in plan.events]


def _top(plan: Plan, t: Number, values: Sequence[Number]) -> Number:
    """Returns the top's probability as a divisor: NaN where it is 0."""
    top = solved(plan, Points(t, values)).probability()
    return np.where(top > 0, top, np.nan)


def shares_of_top(lines: tuple[str, ...], t: Number, *values: Number) -> list[Number]:
    """Returns Fussell and Vesely's importance."""
    rows, plan = importances(lines, t, *values), planned(lines)
    top = _top(plan, t, values)
    return [row * chance / top for row, chance in zip(rows, _chances(plan, t, values, True), strict=True)]


def achievement_worths(lines: tuple[str, ...], t: Number, *values: Number) -> list[Number]:
    rows, plan = importances(lines, t, *values, has_tied=False), planned(lines)
    top, sure = _top(plan, t, values), Points(t, (*values, 1.0, 0.0))
    worths = [np.maximum(1 + gain / top, 0) for gain in map(mul, rows, _chances(plan, t, values, False))]
    for row, changed in _at_once(lines, len(values)).items():
        worths[row] = (solved(changed, sure).probability() if changed else np.nan) / top
    return worths


@lru_cache(maxsize=8)
def _at_once(lines: tuple[str, ...], spare: int) -> dict[int, Plan | None]:
    """Returns for each row in a Markov chain the plan in which it takes no time. The spare values are 1 and 0."""
    plan, found = planned(lines), dict[int, Plan | None]()
    tied = {leaf for part in plan.clusters for leaf in part.leaves}
    for row, (leaf, position) in enumerate(plan.events):
        if leaf in tied:
            node = plan.nodes[leaf]
            rest = node.values[:position] + node.values[position + 1 :] if node.kind == "wait" else ()
            line = str(Node("wait", rest) if rest else Node("chance", (spare, spare + 1)))
            try:
                found[row] = planned.__wrapped__((*lines[:leaf], line, *lines[leaf + 1 :]))
            except TooLarge:
                found[row] = None
    return found


def _shares(t: Number, rates: list[Number]) -> list[Number]:
    """Returns for each wait of a sequential chain the chance that the chain is over by t, given that it is."""
    shares, whole = [], chains.sequential_probability(t, tuple(rates))
    for position, rate in enumerate(rates):
        possible = np.where(rate > 0, rate, _VANISHING / t)
        others = (*rates[:position], np.where(t > 0, possible, 0.0), *rates[position + 1 :])
        over = chains.sequential_probability(t, others) if _anywhere(rate == 0) else whole
        shares.append(np.where(t > 0, over / -np.expm1(-possible * t), 0.0))
    return shares


@lru_cache(maxsize=64)
def _watching(plan: Plan, cluster: Cluster, spare: int) -> dict[int, Markov]:
    """Returns for each leaf with clocks the chain that also tells whether it has happened, at spare rates."""
    residuals, found = Residuals(), {}
    alike: dict[int, Markov] = {}
    clocked = [leaf for leaf in cluster.leaves if plan.nodes[leaf].kind == "wait"]
    copies = Counter(plan.nodes[leaf] for leaf in clocked)
    for leaf in clocked:
        nodes, own = list(plan.nodes), plan.nodes[leaf].values
        if len(own) == copies[nodes[leaf]] == 1:
            found[leaf] = cluster.markov.watching((own, 0), ((spare,), 0))
            continue
        nodes[leaf] = nodes[leaf]._replace(values=tuple(range(spare, spare + len(own))))
        with room_for(nodes):
            initial = residuals.initial(nodes, cluster.roots, leaf)
            found[leaf] = alike[initial] = alike.get(initial) or explored(residuals, initial, math.inf, math.inf)
    return found


def _shifts(plan: Plan, cluster: Cluster, t: Number, values: Sequence[Number]) -> dict[int, list[Number]]:
    """Returns for each leaf the chance of each outcome if it has happened by t, less that if it has not."""
    markov, watching, clocks = cluster.markov, _watching(plan, cluster, len(values)), set(plan.clocks)
    # In the limit of time 0 the leaf is alone in happening: as if all other clocks stood still.
    span = t + (t <= 0)
    others = [value * (t > 0) if position in clocks else value for position, value in enumerate(values)]

    @cache
    def of_clocks(watched: Markov, own: tuple[int, ...]) -> list[Number]:
        rates = [others[value] + (others[value] <= 0) * (_VANISHING / span) for value in own]
        joint = stopped = rows_of(markov_law(watched, Points(span, [*others, *rates])).now)
        over, rest = (sum(p for p, o in zip(joint, watched.outcomes, strict=True) if o[-1] == x) for x in (True, False))
        if _anywhere(is_late := rest < _TOO_RARE):
            stopped = rows_of(markov_law(watched, Points(span, [*others, *(0 * rate for rate in rates)])).now)
        shift: dict[tuple[bool, ...], Number] = dict.fromkeys(markov.outcomes, 0.0)
        for outcome, p, imposed in zip(watched.outcomes, joint, stopped, strict=True):
            term = np.where(over > 0, p / over, 0.0) if outcome[-1] else -np.where(is_late, imposed, p / rest)
            shift[outcome[:-1]] = shift[outcome[:-1]] + term
        return list(shift.values())

    def of_chance(leaf: int) -> list[Number]:
        given, without = (markov_law(markov, Points(t, values), {leaf: fixed}).now for fixed in (1, 0))
        return rows_of(given - without)

    return {n: of_clocks(watching[n], plan.nodes[n].values) if n in watching else of_chance(n) for n in cluster.leaves}
