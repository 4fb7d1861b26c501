"""Files in the Open-PSA Model Exchange Format, as the sections of a spec. What is not understood is refused."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce

from resilspec.compiler import limits
from resilspec.compiler.read.document import Entries, Items, Node, Text
from resilspec.compiler.read.open_psa_values import Formula, check_unit, formula, truth, unknown
from resilspec.compiler.read.syntax import KEYWORDS
from resilspec.compiler.read.xml import Element
from resilspec.runtime.errors import InputError, Place, Problem

Declared = tuple[str, Text, Entries]
"""A section, a name and its entry."""
_Keys = Mapping[str, str | Sequence[str]]

_DEFINITIONS = ("define-gate", "define-basic-event", "define-house-event", "define-parameter", "define-CCF-group")
_REFERENCES = ("event", "gate", "basic-event", "house-event")
_ATTRIBUTES = ("name", "role", "type", "value", "unit", "min", "max", "model", "level")
_MODELS = {"beta-factor": "beta", "MGL": "mgl", "alpha-factor": "alpha"}


@dataclass(eq=False)
class _Definition:
    element: Element
    path: tuple[str, ...]
    """The fault tree and the components that it stands in."""
    is_private: bool
    name: Text
    """In the spec."""
    label: str = ""
    count: int = 0
    """Of the gates that its nested formulas have made."""


def read_open_psa(roots: Sequence[Element], problems: list[Problem]) -> list[Declared]:
    """Returns the entries of some files, which are one model. Raises with all their faults, and those given."""
    model, known = _Model(problems), len(problems)
    for root in roots:
        if root.tag not in ("opsa-mef", "open-psa"):
            raise InputError(root.at, f"an Open-PSA file starts with <opsa-mef>, not <{root.tag}>")
        root.attributes.clear()  # Its name, and XML's own.
        model.gather(root, (), False)
    if len(problems) == known:
        model.translate()
    if len(problems) > known:
        raise InputError.of(problems)
    return model.declared


def _plain(element: Element) -> str:
    """Takes out the notes of an element and of all within it, which have no meaning, and returns its label."""
    for attribute in sorted(element.attributes.keys() - set(_ATTRIBUTES)):
        raise InputError(element.at, f"the attribute '{attribute}' of <{element.tag}> is not read")
    if element.text:
        raise InputError(element.at, f"<{element.tag}> holds the text '{element.text[:40]}', which has no meaning")
    label = " ".join(child.text for child in element.children if child.tag == "label")
    element.children = [child for child in element.children if child.tag not in ("label", "attributes")]
    for child in element.children if element.tag in _DEFINITIONS or not _is_container(element) else ():
        _plain(child)
    return label


def _is_container(element: Element) -> bool:
    return element.tag in ("opsa-mef", "open-psa", "model-data", "define-fault-tree", "define-component")


def _entries(at: Place, keys: _Keys) -> Entries:
    def node(value: str | Sequence[str]) -> Node:
        if isinstance(value, str):
            return value if isinstance(value, Text) else Text(value, at)
        items = Items(map(node, value))
        items.at = at
        return items

    entries = Entries({Text(key, at): node(value) for key, value in keys.items()})
    entries.at = at
    return entries


def _identifier(name: str) -> str:
    name = re.sub(r"\W", "_", name)
    return f"{name}_" if name in (*KEYWORDS, "t", "u", "pi") else name


def _whole_number(element: Element, attribute: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", element[attribute]):
        raise InputError(element.at, f"'{attribute}' must be a whole number, not '{element[attribute]}'")
    return int(element[attribute])


class _Model:
    def __init__(self, problems: list[Problem]) -> None:
        self.declared: list[Declared] = []
        self._problems, self._definitions = problems, list[_Definition]()
        self._known: dict[tuple[bool, str], _Definition] = {}
        """By whether it is a parameter, and by each name that reaches it from anywhere."""
        self._members: dict[Element, _Definition] = {}
        self._parameters: dict[_Definition, Formula | None] = {}

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._problems += error.problems

    # Names

    def gather(self, element: Element, path: tuple[str, ...], is_private: bool) -> None:
        with self._noting():
            if not _is_container(element) and element.tag not in _DEFINITIONS:
                raise unknown(element, "a part of a model")
            label, role = _plain(element), element.attributes.get("role", "private" if is_private else "public")
            if role not in ("private", "public"):
                raise InputError(element.at, f"a role is private or public, not '{role}'")
            if _is_container(element):
                inner = (*path, element["name"]) if element.tag.startswith("define") else path
                for child in element.children:
                    self.gather(child, inner, role == "private")
                return
            self._define(element, path, role == "private").label = label
            for member in (m for part in element.children if part.tag == "members" for m in part.children):
                self._members[member] = self._define(member, path, role == "private")

    def _define(self, element: Element, path: tuple[str, ...], is_private: bool) -> _Definition:
        own = element["name"]
        full, short = ".".join([*path, own]), ".".join([*(path[1:] or path), own]) if is_private else own
        definition = _Definition(element, path, is_private, Text(short, element.at))
        for name in dict.fromkeys([full] if is_private else [full, own]) if element.tag != "define-CCF-group" else ():
            first = self._known.setdefault((element.tag == "define-parameter", name), definition)
            if first is not definition:
                where = f"line {first.name.at.line} of {first.name.at.source.path.name}"
                raise InputError(element.at, f"'{name}' is declared twice: first on {where}")
        self._definitions.append(definition)
        return definition

    def _make_names_distinct(self) -> None:
        """A spec has one set of names. Open-PSA has one each for events, parameters, groups and fault trees."""
        taken: set[str] = set()
        for each in sorted(self._definitions, key=lambda d: (d.element.tag in _DEFINITIONS[3:], d.is_private)):
            name = ".".join([*each.path, each.element["name"]]) if each.is_private and each.name in taken else each.name
            name = _identifier(name) if each.element.tag == "define-parameter" else name
            while name in taken:
                name += "_"
            each.name = Text(name, each.element.at)
            taken.add(name)

    def _find(self, reference: Element, user: _Definition) -> _Definition | None:
        """Looks in the user's own component first, and then further and further out."""
        names = (".".join([*user.path[:end], reference["name"]]) for end in range(len(user.path), -1, -1))
        return next(filter(None, (self._known.get((reference.tag == "parameter", name)) for name in names)), None)

    # Entries

    def translate(self) -> None:
        self._make_names_distinct()
        for each in self._definitions:
            with self._noting():
                if each.element.tag == "define-gate":
                    self._declare("gates", each, self._gate(each.element.parts(1, 1)[0], each))
                elif each.element.tag == "define-house-event":
                    values = [self._house(value) for value in each.element.parts(0, 1)]
                    self._declare("gates", each, values[0] if values else {"constant": "false"})
                elif each.element.tag == "define-basic-event":
                    law = self._value(each.element, each)
                    self._declare("events", each, {"rate": law.rate} if law.rate else {"probability": law.text})
                elif each.element.tag == "define-parameter":
                    self._parameter(each, each.element.at)
                elif each.element.tag == "define-CCF-group":
                    self._group(each)

    def _declare(self, section: str, definition: _Definition, keys: _Keys) -> None:
        described = {**keys, "description": definition.label} if definition.label else keys
        self.declared.append((section, definition.name, _entries(definition.element.at, described)))

    def _value(self, holder: Element, user: _Definition) -> Formula:
        if not holder.children:
            raise InputError(holder.at, f"'{user.name}' has no value")
        return formula(holder.parts(1, 1)[0], partial(self._referred, user))

    def _referred(self, user: _Definition, reference: Element) -> Formula:
        found = self._find(reference, user)
        return self._parameter(found, reference.at) if found else Formula(_identifier(reference["name"]))

    def _parameter(self, definition: _Definition, at: Place) -> Formula:
        """Returns a reference to a parameter, or its formula written out if it depends on the time."""
        if definition not in self._parameters:
            check_unit(definition.element)
            self._parameters[definition] = None
            try:
                value = self._value(definition.element, definition)
            finally:
                self._parameters[definition] = Formula(definition.name)
            if value.has_time:
                self._parameters[definition] = value
            else:
                self._declare("parameters", definition, {"value": value.text})
        if (found := self._parameters[definition]) is None:
            raise InputError(at, f"'{definition.name}' is defined by itself")
        return found

    def _group(self, group: _Definition) -> None:
        element, model = group.element, group.element["model"]
        if model not in _MODELS:
            raise InputError(element.at, f"the model '{model}' is not read; those that are: {', '.join(_MODELS)}")
        if [part.tag for part in element.children[:2]] != ["members", "distribution"] or len(element.children) < 3:
            raise InputError(element.at, "a group holds <members>, then <distribution>, then its factors")
        members, distribution, *rest = element.children
        levels, first = dict[int, str](), 1 if model == "alpha-factor" else 2
        level = first - 1
        for factor in (f for part in rest for f in (part.children if part.tag == "factors" else [part])):
            if factor.tag != "factor":
                raise unknown(factor, "a factor")
            level = _whole_number(factor, "level") if "level" in factor.attributes else level + 1
            if level in levels:
                raise InputError(factor.at, f"level {level} has two factors")
            levels[level] = Text(self._value(factor, group).text, factor.at)
        factors = [levels[level] for level in sorted(levels)]
        if model == "beta-factor" and len(factors) != 1:
            raise InputError(element.at, f"a beta-factor group has one factor, not {len(factors)}")
        if model != "beta-factor" and sorted(levels) != list(range(first, first + len(levels))):
            raise InputError(element.at, f"the levels of the factors must run from {first}, with no gap")
        law, defined = self._value(distribution, group), [self._members[m] for m in members.children]
        for member in defined:
            if member.element.tag != "basic-event":
                raise unknown(member.element, "a member")
            self._declare("events", member, {"probability": Text(law.text, distribution.at)})
        given = factors[0] if model == "beta-factor" else factors
        self._declare("common_causes", group, {"of": [member.name for member in defined], _MODELS[model]: given})

    # Logic

    def _house(self, element: Element) -> _Keys:
        if element.tag not in ("constant", "bool"):
            raise unknown(element, "the state of a house event")
        return {"constant": "true" if truth(element) else "false"}

    def _input(self, element: Element, user: _Definition) -> str:
        if element.tag not in _REFERENCES:
            return self._nested(user, element.at, self._gate(element, user))
        element.parts(0, 0)
        found = self._find(element, user)
        return Text(found.name if found else element["name"], element.at)

    def _nested(self, user: _Definition, at: Place, keys: _Keys) -> str:
        """Declares a gate that has no name of its own."""
        user.count += 1
        name = Text(f"{user.name[: limits.NAME_LENGTH - 8]}/{user.count}", at)
        self.declared.append(("gates", name, _entries(at, keys)))
        return name

    def _gate(self, element: Element, user: _Definition) -> _Keys:
        nested, tag = partial(self._nested, user, element.at), element.tag

        def inputs(least: int = 1, most: int | None = None) -> list[str]:
            return [self._input(part, user) for part in element.parts(least, most)]

        def at_least(count: int, names: list[str]) -> _Keys:
            if not 0 < count <= len(names):
                return {"constant": "false" if count else "true"}
            return {"at_least": str(count), "of": names}

        def differ(a: str, b: str) -> str:
            either, both = (nested({kind: list(dict.fromkeys([a, b]))}) for kind in ("any", "all"))
            return nested({"all": [either, nested({"not": both})]})

        if tag in _REFERENCES:
            return {"any": [self._input(element, user)]}
        if tag == "constant":
            return self._house(element)
        if tag == "not":
            return {"not": inputs(1, 1)[0]}
        if tag in ("and", "or", "nand", "nor"):
            keys = {"all" if tag.endswith("and") else "any": list(dict.fromkeys(inputs()))}
            return {"not": nested(keys)} if tag.startswith("n") else keys
        if tag in ("xor", "iff"):  # Each takes its inputs two at a time, from the left.
            odd = reduce(differ, inputs(2))
            return {"not": odd} if tag == "iff" and len(element.children) % 2 == 0 else {"any": [odd]}
        if tag == "imply":
            premise, conclusion = inputs(2, 2)
            return {"any": [nested({"not": premise}), conclusion]}
        if tag not in ("atleast", "cardinality"):
            raise unknown(element, "a connective")
        names, least = inputs(), _whole_number(element, "min")
        most = _whole_number(element, "max") if tag == "cardinality" else len(names)
        if least > min(most, len(names)):
            raise InputError(element.at, f"'min' is {least}, but {min(most, len(names))} inputs at most can count")
        if most >= len(names):
            return at_least(least, names)
        return {"all": [nested(at_least(least, names)), nested({"not": nested(at_least(most + 1, names))})]}
