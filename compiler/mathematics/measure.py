"""A measure: the one chain of equal expressions that leads from a definition to what is evaluated.

    definition  =  step  =  closed form  =  evaluated form

The audit prints and checks the chain, `model.formula` gives its closed form, and the emitter lowers its end.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, Literal

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from resilspec.compiler.mathematics.operators import Entry, Opaque, Operator, own_symbol
from resilspec.compiler.mathematics.substitution import replaced, substituted

if TYPE_CHECKING:
    from resilspec.compiler.read.units import Unit

Rule = Callable[[sp.Expr], sp.Expr | None]
"""Makes a form from the one before it. None, where it does not apply, leaves its link out."""
ErrorKind = Literal["error_estimate", "standard_error"]

TOLERANCE = 1e-12
"""The relative error allowed of an evaluated form, unless its measure says otherwise."""
_MOST_SHOWN_ARGUMENTS = 4
_serial_numbers = itertools.count()


class Stage(Enum):
    DERIVED = auto()
    """Plain mathematics. The last such form is the closed form."""
    STABLE = auto()
    """Mathematics again, arranged to keep its digits in floating point."""
    COMPUTED = auto()
    """A call to the runtime."""


@dataclass(frozen=True)
class Link:
    """One `=` of a chain."""

    title: str
    reason: str
    rule: Rule
    stage: Stage = Stage.DERIVED
    source: str = ""
    is_slow: bool = False
    """Whether it takes so long that a spec should be compiled without it."""


@dataclass(eq=False)
class Measure:
    """A named quantity or condition. Calling it gives its `Use`, which other definitions are written in."""

    name: str
    """Its symbol: `alpha`, `T_F`, or plain LaTeX."""
    meaning: str
    defined_as: sp.Basic | Callable[[], sp.Basic]
    """In its arguments, the spec's parameters and other measures. A function is called when first needed."""
    arguments: tuple[sp.Symbol, ...] = ()
    """Integer ones are written as subscripts."""
    unit: Unit | None = None
    title: str = ""
    """Of its step in the audit, if not its meaning. Measures with one title share a step."""
    remark: str = ""
    source: str = ""
    """The publication, with its equation number."""
    is_given: bool = False
    """Whether it only names something that the spec declares."""
    items: tuple[str, ...] = ()
    """For a given list, the meaning of each item."""
    is_recurrent: bool = False
    """Whether it refers to itself, perhaps through others, at lower values of its first argument, from 0."""
    is_tabulated: bool = False
    """Whether it is costly and needed again and again, so that the evaluator keeps its values, as floats."""
    is_exact: bool = False
    """Whether the evaluator finds its definition exactly, and more cheaply than a closed form that may be long."""
    samples: Sequence[tuple[sp.Expr | int, ...]] = ()
    """Arguments to check its links at, if they are not the analysis's own times."""
    points: int | None = None
    """The most sets of values to check its links at. 1, for a link that is stated for the spec's own."""
    tolerance: float = TOLERANCE
    scale: sp.Expr | None = None
    """For a difference that may cancel, the size that its tolerance is relative to."""
    landmarks: tuple[sp.Expr, ...] = ()
    """Values of its last argument that show where its weight lies. Integrals of it are cut there."""
    further: tuple[Use, ...] = ()
    """Measures that are shown and checked wherever this one is, although its chain does not use them."""
    links: list[Link] = field(default_factory=list)
    errors: dict[ErrorKind, sp.Expr] = field(default_factory=dict)
    """Those not stated here follow from the errors of the measures that it is evaluated from."""
    serial_number: int = field(default_factory=lambda: next(_serial_numbers))
    _forms: dict[int, sp.Basic | None] = field(default_factory=dict)

    def __call__(self, *arguments: sp.Expr | int) -> Use:
        """Returns its symbol at these arguments, or at its own."""
        if arguments and len(arguments) != len(self.arguments):
            raise TypeError(f"{self.name} takes {self.arguments}")
        written = self.defined_as
        is_condition = isinstance(written, Boolean) and not isinstance(written, sp.Expr)
        return (_Condition if is_condition else _Number)(_Handle(self), *map(sp.S, arguments or self.arguments))

    def __repr__(self) -> str:
        return f"<Measure {self.name}: {self.meaning}>"

    def then(self, title: str, reason: str, rule: Rule, source: str = "", is_slow: bool = False) -> Measure:
        """Adds a step of the derivation. Its rule is applied when the form is first needed."""
        return self._linked(Link(title, reason, rule, Stage.DERIVED, source, is_slow))

    def stable(self, reason: str, rule: Rule) -> Measure:
        """Adds a form that keeps its digits, to be evaluated in place of the closed form."""
        return self._linked(Link("The form that is evaluated", reason, rule, Stage.STABLE))

    def computed(self, method: str, call: sp.Expr, **errors: sp.Expr | None) -> Measure:
        """Ends the chain with a call to the runtime, and its `error_estimate` or `standard_error`."""
        return self._linked(Link("Computed", method, lambda _: sp.S(call), Stage.COMPUTED)).with_errors(**errors)

    def with_errors(self, error_estimate: sp.Expr | None = None, standard_error: sp.Expr | None = None) -> Measure:
        stated: dict[ErrorKind, sp.Expr | None] = {"error_estimate": error_estimate, "standard_error": standard_error}
        self.errors |= {kind: sp.S(value) for kind, value in stated.items() if value is not None}
        return self

    def _linked(self, link: Link) -> Measure:
        if self.links and link.stage.value < self.links[-1].stage.value:
            raise ValueError(f"a step of {self.name} cannot follow its evaluated form")
        self.links.append(link)
        return self

    @cached_property
    def definition(self) -> sp.Basic:
        written = self.defined_as
        return sp.sympify(written if isinstance(written, sp.Basic | int) else written(), strict=True)

    def _form(self, index: int) -> sp.Basic | None:
        if index not in self._forms:
            link = self.links[index]
            found = link.rule(sp.nan if link.stage is Stage.COMPUTED else self._before(index))
            self._forms[index] = None if found is None else sp.sympify(found, strict=True)
        return self._forms[index]

    def _before(self, end: int) -> sp.Basic:
        forms = (self._form(index) for index in reversed(range(end)))
        last = next((form for form in forms if form is not None), None)
        return self.definition if last is None else last

    def form(self, stage: Stage) -> sp.Basic:
        """Returns its last form of that stage or an earlier one, still in other measures' symbols."""
        return self._before(sum(link.stage.value <= stage.value for link in self.links))

    def best_form(self, stage: Stage = Stage.STABLE) -> sp.Basic:
        """Returns the form that the evaluator takes its value from."""
        return self.definition if self.is_exact else self.form(stage)

    def chain(self, stage: Stage = Stage.COMPUTED) -> list[tuple[Link, sp.Basic]]:
        """Returns each link that changes anything, up to that stage, with the form that it leads to."""
        found: list[tuple[Link, sp.Basic]] = []
        for index, link in enumerate(self.links):
            form = self._form(index) if link.stage.value <= stage.value else None
            if form is not None and form != (found[-1][1] if found else self.definition):
                found.append((link, form))
        return found


def given(name: str, meaning: str, value: sp.Expr, unit: Unit | None = None) -> Use:
    """Returns a symbol for a value exactly as the spec declares it. Anything worked out is a `Measure`."""
    return Measure(name, meaning, sp.S(value), unit=unit, is_given=True)()


def given_list(
    name: str, meaning: str, table: Sequence[sp.Expr] | sp.Expr, unit: Unit | None = None, items: Iterable[str] = ()
) -> Measure:
    """Returns a measure of one index, from 1, for values that the spec lists or for a supplied array."""
    index, table = own_symbol("i", integer=True), table if isinstance(table, sp.Expr) else sp.Tuple(*table)
    return Measure(name, meaning, Entry(table, index), (index,), unit, is_given=True, items=tuple(items))


class _Handle(sp.Atom):
    """Holds a measure inside an expression."""

    measure: Measure

    def __new__(cls, measure: Measure) -> _Handle:
        self: _Handle = sp.Atom.__new__(cls)
        self.measure = measure
        return self

    def _hashable_content(self) -> tuple[str, int]:
        return self.measure.name, self.measure.serial_number

    def _sympystr(self, printer: StrPrinter) -> str:
        return self.measure.name


class Use(sp.Basic):
    """A measure's symbol, at some arguments, within an expression."""

    @property
    def measure(self) -> Measure:
        found: Measure = self.args[0].measure
        return found

    @property
    def bindings(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.measure.arguments, self.args[1:], strict=True))

    def _written(self, printer: LatexPrinter | StrPrinter) -> tuple[str, str]:
        indices = [value for s, value in self.bindings.items() if s.is_integer]
        others = [value for s, value in self.bindings.items() if not s.is_integer]
        if len(others) > _MOST_SHOWN_ARGUMENTS and self.args[1:] == self.measure.arguments:
            others = []
        return ", ".join(map(printer._print, indices)), ", ".join(map(printer._print, others))

    def _sympystr(self, printer: StrPrinter) -> str:
        indices, others = self._written(printer)
        return self.measure.name + f"[{indices}]" * bool(indices) + f"({others})" * bool(others)

    def _latex(self, printer: LatexPrinter) -> str:
        name, (indices, others) = str(printer._print(sp.Symbol(self.measure.name))), self._written(printer)
        if indices and (below := re.fullmatch(r"([^_]*)_(\w|\{(?:[^{}]|\{[^{}]*\})*\})", name)):
            name = f"{below[1]}_{{{below[2]}, {indices}}}"
        elif indices:
            name = f"{{{name}}}_{{{indices}}}" if "_" in name else f"{name}_{{{indices}}}"
        return name + rf"\left({others}\right)" * bool(others)


class _Number(Use, Opaque):
    is_real = True

    def sort_key(self, order: str | None = None) -> tuple[object, ...]:
        """Puts it among the symbols of a printed product, before the functions."""
        name = " ".join([self.measure.name, *map(str, self.args[1:])])
        return sp.Symbol.class_key(), (1, (name,)), sp.S.One.sort_key(), sp.S.One


class _Condition(Use, Boolean):
    @property
    def binary_symbols(self) -> set[sp.Symbol]:
        return set()


def uses(expression: sp.Basic) -> list[Use]:
    """Returns the measures' symbols in an expression, each once, in the order of reading."""
    return list(_contents(expression)[0])


def holds(expression: sp.Basic, *kinds: type) -> bool:
    """Returns whether an expression has a part of any of these types."""
    return any(issubclass(kind, kinds) for kind in _contents(expression)[1])


@lru_cache(maxsize=2**16)
def _contents(expression: sp.Basic) -> tuple[tuple[Use, ...], frozenset[type]]:
    """Its uses and the types of its parts. They are kept, since thousands of measures may share one long call."""
    found = dict.fromkeys([expression] if isinstance(expression, Use) else [])
    kinds: set[type] = {type(expression)}
    for inner, inner_kinds in map(_contents, expression.args):
        found |= dict.fromkeys(inner)
        kinds |= inner_kinds
    return tuple(found), frozenset(kinds)


def unfolded(expression: sp.Basic, meaning: Callable[[Measure], sp.Basic | None]) -> sp.Basic:
    """Returns the expression with measures replaced by their meanings, all the way down. None keeps a symbol."""
    form_of, done = cache(meaning), dict[sp.Basic, sp.Basic]()

    @cache
    def general(measure: Measure, indices: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> sp.Basic:
        """Known indices are put in first, so that one case or item is unfolded and not all of them."""
        form = form_of(measure)
        if isinstance(form, Entry) and isinstance(form.args[0], sp.Tuple):  # It may be long.
            return whole(_looked_up(Entry(form.args[0], *(substituted(i, dict(indices)) for i in form.args[1:]))))
        return whole(substituted(form, dict(indices)))

    def written(use: Use) -> sp.Basic:
        values = {s: whole(value) for s, value in use.bindings.items()}
        if form_of(use.measure) is None:
            return use.measure(*values.values())
        indices = tuple((s, value) for s, value in values.items() if s.is_integer and value.is_Integer)
        return _looked_up(substituted(general(use.measure, indices), values))

    def whole(part: sp.Basic) -> sp.Basic:
        for use in uses(part):
            if use not in done:
                done[use] = written(use)
        return replaced(part, done)

    return whole(expression)


def _looked_up(form: sp.Basic) -> sp.Basic:
    while isinstance(form, Entry) and isinstance(form.args[0], sp.Tuple) and form.args[1].is_Integer:
        table, index, *others = form.args
        form = (
            sp.nan if not 0 < index <= len(table) else Entry(table[index - 1], *others) if others else table[index - 1]
        )
    return form


def term_by_term(expression: sp.Basic) -> sp.Basic:
    """Returns the expression with each sum or product between two whole numbers written out."""

    def is_finite(part: sp.Basic) -> bool:
        return isinstance(part, sp.Sum | sp.Product) and all(end.is_Integer for end in part.limits[-1][1:])

    def terms(whole: sp.Sum | sp.Product) -> sp.Expr:
        *inner, (index, low, high) = whole.limits
        body = whole.func(whole.function, *inner) if inner else whole.function
        parts = (term_by_term(body.xreplace({index: sp.Integer(k)})) for k in range(low, high + 1))
        return sp.Add(*parts) if isinstance(whole, sp.Sum) else sp.Mul(*parts)

    if not holds(expression, sp.Sum, sp.Product):
        return expression
    return terms(expression) if is_finite(expression) else expression.func(*map(term_by_term, expression.args))


def evaluated(expression: sp.Basic, instead: Mapping[Measure, sp.Expr] | None = None) -> sp.Basic:
    """Returns what is emitted for an expression: each measure at the end of its chain, or as `instead` has it."""
    others = instead or {}
    return _written_out(expression, lambda m: others[m] if m in others else m.form(Stage.COMPUTED))


def closed_form(expression: sp.Basic) -> sp.Basic:
    """Returns an expression in SymPy's own mathematics. A measure with no such form stays a call to the runtime."""

    def form(measure: Measure) -> sp.Basic:
        return measure.form(Stage.DERIVED if has_closed_form(measure) else Stage.COMPUTED)

    known: dict[Measure, bool] = {}

    def has_closed_form(measure: Measure) -> bool:
        if measure not in known:
            known[measure] = False  # For a measure that refers to itself.
            last = measure.form(Stage.DERIVED)
            if measure.is_given:
                known[measure] = not isinstance(last, Entry) or isinstance(last.args[0], sp.Tuple)
            else:
                known[measure] = not last.has(Operator) and all(map(can_stand, uses(term_by_term(last))))
                # SymPy could do nothing with a call's derivative or limit.
                inner = (use for part in last.atoms(sp.Derivative, sp.Limit) for use in uses(part))
                known[measure] = known[measure] and all(has_closed_form(use.measure) for use in inner)
                tested = (use for cases in last.atoms(sp.Piecewise) for case in cases.args for use in uses(case.cond))
                known[measure] = known[measure] and all(map(can_be_tested, tested))
        return known[measure]

    def can_be_tested(use: Use) -> bool:
        """SymPy would try for ever to move cases within cases out of a call that stands in a condition."""
        cases = () if has_closed_form(use.measure) else evaluated(use).atoms(sp.Piecewise)
        return not any(case.expr.has(sp.Piecewise) for whole in cases for case in whole.args)

    def can_stand(use: Use) -> bool:
        if any(s.is_integer and not value.is_Integer for s, value in use.bindings.items()):
            return has_closed_form(use.measure) and not use.measure.is_given
        is_computed = any(link.stage is Stage.COMPUTED for link in use.measure.links)
        return has_closed_form(use.measure) or is_computed

    return _written_out(expression, form)


def _written_out(expression: sp.Basic, form: Callable[[Measure], sp.Basic]) -> sp.Basic:
    whole = unfolded(term_by_term(expression), lambda measure: term_by_term(form(measure)))
    if not holds(whole, Entry, sp.Sum, sp.Product):
        return whole
    return term_by_term(whole).replace(lambda part: isinstance(part, Entry), _looked_up)


def error_of(expression: sp.Basic, kind: ErrorKind) -> sp.Expr:
    """Returns a first-order bound on the error of an expression's evaluated form, in measures' symbols, or 0."""
    return errors_of([expression], kind)[0]


def errors_of(expressions: Iterable[sp.Basic], kind: ErrorKind) -> list[sp.Expr]:
    """Returns `error_of` each. The measures that they share are gone through once."""
    known: dict[Measure, sp.Expr] = {}

    def own(use: Use) -> sp.Expr:
        measure = use.measure
        if measure not in known:
            known[measure] = measure.errors[kind] if kind in measure.errors else carried(measure.form(Stage.COMPUTED))
        return sp.S.Zero if known[measure] is sp.S.Zero else substituted(known[measure], use.bindings)

    def carried(form: sp.Basic) -> sp.Expr:
        if not uses(form):
            return sp.S.Zero
        total, stand_in, form = sp.S.Zero, sp.Dummy(real=True), term_by_term(form)
        for use in uses(form):
            if isinstance(use, sp.Expr) and (error := own(use)) != 0:
                slope = form.xreplace({use: stand_in}).diff(stand_in)
                slope = slope.replace(sp.Heaviside, lambda x, *_: sp.Piecewise((1, x >= 0), (0, True)))
                if not slope.has(sp.Derivative):  # A call's own errors are stated with it.
                    total += sp.Abs(slope.xreplace({stand_in: use}), evaluate=slope.is_Number) * error
        return total

    return list(map(carried, expressions))


def in_order(expressions: Iterable[sp.Basic]) -> Iterator[Measure]:
    """Yields every measure that the expressions rest on, each after those that its own chain uses."""
    seen: set[Measure] = set()

    def visit(expression: sp.Basic) -> Iterator[Measure]:
        for measure in sorted({use.measure for use in uses(expression)}, key=lambda m: m.serial_number):
            if measure not in seen:
                seen.add(measure)
                yield from visit(sp.Tuple(measure.definition, *(form for _, form in measure.chain())))
                yield measure
                yield from visit(sp.Tuple(*measure.further))

    return visit(sp.Tuple(*expressions))
