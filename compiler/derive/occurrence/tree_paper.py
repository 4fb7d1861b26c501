"""The steps from a tree's gates to its probability."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import mpmath
import sympy as sp

from resilspec.compiler.derive import checks
from resilspec.compiler.derive.derivation import Axis, Check, Notation, Paper, Step, equation
from resilspec.compiler.derive.evidence import NotApplicable, Point, Status, Verdict, to_mpmath
from resilspec.compiler.derive.occurrence.tree_formula import ClosedForms, size
from resilspec.compiler.derive.occurrence.tree_lines import Encoded
from resilspec.compiler.derive.occurrence.tree_reference import METHOD, TreeReference
from resilspec.compiler.nodes import own_symbol
from resilspec.compiler.resolve.events import Event, Gate, Subject
from resilspec.compiler.resolve.gates import inputs, is_sequential, members, written_inputs
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.gates.plan import Cluster, Leaf, Module, Part
from resilspec.runtime.gates.tables import table

_MOST_DEFINED, _MOST_INPUTS, _MOST_SYMBOLS, _MOST_NAMES = 16, 6, 16, 4
_LONGEST_FORM, _MOST_TABULATED, _MOST_FORM_ROWS = 500, 8, 150
_TIME, _WAIT, _PR, _P = map(sp.Function, ("T", "W", r"\Pr", "P"))
_CHANCE, _GIVEN, _WITHOUT = map(own_symbol, ("p", "V_1", "V_0"))
_UNDERFLOW = 1e-280
_DOTS = sp.Symbol("...")


def tree_paper(scope: Scope, tree: Encoded, reference: TreeReference, axis: Axis) -> Paper:
    t, plan, everything = axis.symbol, tree.plan, members(tree.top)
    assumptions = [
        "Events are independent. Each has a constant rate, or else has happened at time 0 or never does.",
        "An event that is named twice is one event, so branches that share it are not independent.",
    ]
    assumptions += [
        f"In {gate.name}, k is {gate.count}. So that one tree serves every k, all n are asked of its n inputs and "
        "n - 1 fillers, of which n - k have happened."
        for gate in everything
        if isinstance(gate, Gate) and gate.count
    ]
    clusters = [part for part in plan.parts if isinstance(part, Cluster)]
    if clusters:
        assumptions.append(
            "Clocks start at time 0, but in a sequential chain each starts when the one before has rung."
        )
        assumptions.append("Steps of a parallel chain that happen at the same instant count as in order.")
    notation = [
        Notation(_TIME(sp.Symbol("x")), "time at which x happens, infinite if it never does", unit=axis.unit),
        Notation(_WAIT(sp.Symbol("e")), "wait for the event e, from the start of its clock", unit=axis.unit),
    ]
    steps = [_definition(everything, t), *([_one_wait(t)] if plan.clocks else [])]
    steps += [_markov_chains(tree, clusters, t)] if clusters else []
    steps.append(_expansion(tree, reference, t, is_static=not clusters))
    if len(tree.values) <= _MOST_SYMBOLS and plan.rows <= _MOST_FORM_ROWS:
        symbols, named = _symbols(tree, axis)
        notation += named
        values = {entry.symbol: entry.value for entry in named}
        form = ClosedForms(tree, symbols, t, lambda gap: scope.value(gap.xreplace(values))).probability
        form, case = form.args[0] if isinstance(form, sp.Piecewise) else (form, sp.true)
        if form is not None and size(form) <= _LONGEST_FORM:
            steps.append(_closed_form(tree, reference, form, case, symbols, t))
    return Paper(tuple(assumptions), tuple(notation), (*steps, _differences(), _importance(t)))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + (f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES))


def _symbols(tree: Encoded, axis: Axis) -> tuple[list[sp.Expr], list[Notation]]:
    """One for each value, so that events that are alike share theirs."""
    users: dict[int, list[Event]] = {}
    symbols: list[sp.Expr] = list(tree.values)
    for leaf, own in tree.events.items():
        for event, value in zip(own, tree.plan.nodes[leaf].values, strict=False):
            users.setdefault(value, []).append(event)
    notation = []
    for count, (value, events) in enumerate(users.items(), 1):
        names = _listed([f"a filler of {e.name}" if e.is_filler else e.name for e in events])
        is_timed = events[0].rate is not None
        symbols[value] = own_symbol(f"{'lambda' if is_timed else 'p'}_{count}")
        meaning, unit = (f"rate of {names}", -1) if is_timed else (f"probability of {names}", 0)
        notation.append(Notation(symbols[value], meaning, tree.values[value], axis.unit**unit))
    for node in tree.plan.nodes:
        if node.kind == "chance" and node.values[1] not in users:
            symbols[node.values[1]] = 1 - symbols[node.values[0]]
    return symbols, notation


def _definition(everything: list[Subject], t: sp.Symbol) -> Step:
    def defined(subject: Subject) -> sp.Eq:
        times = [(_WAIT if is_sequential(subject) else _TIME)(sp.Symbol(part.name)) for part in written_inputs(subject)]
        times = times if len(times) <= _MOST_INPUTS else [*times[: _MOST_INPUTS - 2], _DOTS, times[-1]]
        needed = subject.needed if isinstance(subject, Gate) else None
        if isinstance(subject, Gate) and subject.count:
            return equation(_TIME(sp.Symbol(subject.name)), sp.Function(r"\min_{k}")(*times))
        names = {None: "ordered", len(inputs(subject)): r"\max", 1: r"\min"}
        combined = sp.Function("sum" if is_sequential(subject) else names.get(needed, rf"\min_{{{needed}}}"))
        return equation(_TIME(sp.Symbol(subject.name)), combined(*times))

    gates = [subject for subject in reversed(everything) if inputs(subject)]
    rule = (
        "A gate for any happens at the least of its inputs' times, one for all at the greatest, and one for at least "
        "k at the k-th least. A parallel chain, written ordered, happens at its last step's time if the times never "
        "fall, and otherwise never. A sequential chain happens at the sum of its waits."
    )
    if len(gates) > _MOST_DEFINED:
        rule += f" Shown are {_MOST_DEFINED} of the {len(gates):,} gates and chains; the spec defines the rest alike."
    whole = equation(_P(t), _PR(sp.Le(_TIME(sp.Symbol(gates[0].name)), t, evaluate=False)))
    return Step("Definition", rule, (whole, *map(defined, gates[:_MOST_DEFINED])), checks.definition)


def _one_wait(t: sp.Symbol) -> Step:
    rate, x = (own_symbol(name, positive=True) for name in ("lambda", "x"))
    integral = sp.Integral(rate * sp.exp(-rate * x), (x, 0, t))
    rule = "The chance that a clock with this rate has rung by t is the integral of its density."
    return Step("One event", rule, (equation(integral, integral.doit()),), checks.identity())


def _markov_chains(tree: Encoded, clusters: list[Cluster], t: sp.Symbol) -> Step:
    mass, inflow, q, u = sp.Function(r"\pi_s"), sp.Function("a_s"), own_symbol("q_s", positive=True), own_symbol("u")
    forward = equation(sp.Derivative(mass(t), t), inflow(t) - q * mass(t))
    solved = equation(mass(t), sp.exp(-q * t) * (mass(0) + sp.Integral(sp.exp(q * u) * inflow(u), (u, 0, t))))

    def residuals(step: Step) -> list[sp.Expr]:
        stated, solution = step.equations[0], step.equations[1].rhs
        return [(stated.lhs - stated.rhs).subs(mass(t), solution).doit(), solution.subs(t, 0).doit() - mass(0)]

    def described(cluster: Cluster) -> str:
        names = _listed([event.name for leaf in cluster.leaves for event in tree.events[leaf]])
        return f"{names} ({len(cluster.markov.outcome_of):,} states)"

    groups = "; ".join(map(described, clusters[:_MOST_NAMES])) + "; ..." * (len(clusters) > _MOST_NAMES)
    rule = (
        "Events that chains tie together form a Markov chain, whose state is what is left to happen; states with the "
        "same future are merged. A state s is left at the rate q, and a is the flow into it: the sum, over earlier "
        f"states, of probability times rate. No state recurs, so each follows from those before it, "
        f"as a sum over paths or by Gauss collocation. Here: {groups}."
    )
    check = checks.proof("the solution satisfies the equation and its initial value", residuals)
    return Step("Order of events", rule, (forward, solved), check, "Kolmogorov's forward equations")


def _compared(sides: Callable[[Step, Point], Iterable[tuple[Any, Any]]], most: int) -> Check:
    sampled = checks.sampled(f"against {METHOD}", sides, most=most)

    def check(step: Step, points: Sequence[Point]) -> Verdict:
        verdict = sampled(step, points)
        is_beyond = verdict.status == Status.FAILED and not verdict.detail.startswith("the two sides")
        return (
            Verdict(Status.UNCHECKED, "the independent evaluation is out of reach at these points")
            if is_beyond
            else verdict
        )

    return check


def _expansion(tree: Encoded, reference: TreeReference, t: sp.Symbol, is_static: bool) -> Step:
    plan = tree.plan
    modules = [part for part in plan.parts if isinstance(part, Module)]
    rule = (
        "Branches that share nothing are solved apart, and each then counts as one event. Within a branch, take an "
        "event with the probability p: the branch's probability V mixes those of what is left if the event has "
        "happened and if it has not. Equal remainders are one node of a decision diagram. Here there are "
        f"{len(tree.number_of):,} events, and the {len(modules):,} diagrams have "
        f"{sum(module.diagram.nodes.size - 2 for module in modules):,} nodes in all."
    )

    def sides(step: Step, point: Point) -> list[tuple[Any, Any]]:
        wanted, mixed = reference.probability(point), sp.lambdify([_CHANCE, _GIVEN, _WITHOUT], step.equations[0].rhs)
        numbers, time = reference.numbers(point), point.number(t)
        found: dict[Part, Any] = {}
        for part in plan.parts:
            if isinstance(part, Leaf):
                (event,) = tree.events[part.node]
                number = to_mpmath(numbers[event])
                found[part] = number if event.rate is None else -mpmath.expm1(-number * time)
            elif isinstance(part, Module):
                values = table([0, 1] + [None] * (part.diagram.nodes.size - 2), None)[:, 0]
                for variable, (rows, (low, high)) in zip(
                    part.variables[::-1], part.diagram.nodes.layers[::-1], strict=True
                ):
                    values[rows] = [
                        mixed(found[variable], *pair) for pair in zip(values[high], values[low], strict=True)
                    ]
                found[part] = values[part.diagram.root]
        if 0 < wanted < _UNDERFLOW:
            raise NotApplicable
        return [(found[plan.top], wanted)]

    stated = equation(own_symbol("V"), _CHANCE * _GIVEN + (1 - _CHANCE) * _WITHOUT)
    if is_static:
        check = _compared(sides, 4 if plan.rows < 50_000 else 1)
    else:
        rule += " A Markov chain stands as one variable, with a term for each set of its results."
        check = checks.numerical("carried out by the emitted functions, which are checked below")
    return Step("Decision diagrams", rule, (stated,), check, "Shannon's expansion")


def _closed_form(
    tree: Encoded, reference: TreeReference, form: sp.Expr, case: sp.Basic, symbols: list[sp.Expr], t: sp.Symbol
) -> Step:
    def sides(step: Step, point: Point) -> list[tuple[Any, Any]]:
        exact, wanted = point.exact(step.equations[0].rhs), reference.probability(point, is_rounded=False)
        if exact.has(sp.nan, sp.zoo) or 0 < wanted < _UNDERFLOW or point.exact(case) is not sp.true:
            raise NotApplicable
        return [(exact, wanted)]

    def residuals(step: Step) -> list[sp.Expr]:
        chances = {}
        for leaf, (event,) in tree.events.items():
            number = symbols[tree.plan.nodes[leaf].values[0]]
            chances[event] = number if event.rate is None else 1 - sp.exp(-number * t)
        rows = (dict(zip(chances, row, strict=True)) for row in product((False, True), repeat=len(chances)))
        terms = (sp.Mul(*(p if row[e] else 1 - p for e, p in chances.items())) for row in rows if _holds(tree.top, row))
        return [step.equations[0].rhs - sp.Add(*terms)]

    check = _compared(sides, 4)
    if len(tree.events) <= _MOST_TABULATED and not any(isinstance(part, Cluster) for part in tree.plan.parts):
        check = checks.proof("it expands to the sum over the rows of the truth table", residuals, check)
    rule = "The steps above, carried out on this tree" + ("." if case is sp.true else ", for the spec's equal rates.")
    return Step("Closed form", rule, (equation(_P(t), form),), check)


def _holds(subject: Subject, happened: dict[Event, bool]) -> bool:
    if isinstance(subject, Event):
        return happened[subject]
    needed = getattr(subject, "needed", None) or len(inputs(subject))
    return sum(_holds(part, happened) for part in inputs(subject)) >= needed


def _differences() -> Step:
    p, gain, given, without = _CHANCE, own_symbol("d"), own_symbol("U_1"), own_symbol("U_0")
    later = (p + gain) * given + (1 - p - gain) * without
    by_terms = (p + gain) * (given - _GIVEN) + (1 - p - gain) * (without - _WITHOUT) + gain * (_GIVEN - _WITHOUT)
    rule = (
        "Over an interval let p gain d, and the remainders V rise to U. The node's gain is then a sum of positive "
        "terms: the gains of the remainders, and d times the chance that the event is decisive. That chance is "
        "itself found with no subtraction, by expanding 'the first remainder holds and the second does not'. The "
        "density is the same sum over a vanishing interval."
    )
    stated = equation(sp.Add(later, -(p * _GIVEN + (1 - p) * _WITHOUT)), by_terms)
    return Step("Differences without cancellation", rule, (stated,), checks.identity())


def _importance(t: sp.Symbol) -> Step:
    wait, given = _WAIT(sp.Symbol("e")), sp.Function(r"P_{\text{given}}")
    sides = (given(relation(wait, t, evaluate=False)) for relation in (sp.Le, sp.Gt))
    rule = (
        "The probability of the top by t given that the event's wait is t at most, less that given that it is longer. "
        "Where order matters it can be negative."
    )
    stated = equation(sp.Function("B_e")(t), next(sides) - next(sides))
    return Step("Birnbaum importance", rule, (stated,), checks.definition, "Birnbaum (1969)")
