"""A whole spec as the parts of a module."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import sympy as sp

from resilspec.compiler.derivation import Derivation, Output, derivations
from resilspec.compiler.lower import wording
from resilspec.compiler.lower.module import Module
from resilspec.compiler.lower.printer import literal
from resilspec.compiler.mathematics.measure import evaluated
from resilspec.compiler.resolve.scope import Scope


@dataclass(frozen=True)
class Lowered:
    module: Module
    title: str
    parameters: str = "{}"
    contents: str = ""
    """The last statement, which lists the functions for whoever loads the module."""


def lower(scope: Scope) -> Lowered:
    module, header = Module(scope, _values(scope)), scope.spec.header
    assert header is not None
    title = str(header.name or scope.spec.source.path.stem)
    captions = {name: wording.captions(found) for name, found in derivations(scope).items()}
    all_captions = {value: caption for found in captions.values() for value, caption in found.items()}
    analyses = {}
    for name, derivation in derivations(scope).items():
        comments = [f"{name}: {derivation.title}", "", *wording.glossary(derivation)]
        module.begin(name, comments, all_captions | wording.on_trial(all_captions, derivation) | captions[name])
        analyses[name] = _analysis(module, name, derivation)
    module.begin("", ["The spec as a whole"], {})
    everything = {s.name: s for s in module.parameters}
    about = "Raises for values that break a rule of the spec, and warns of doubtful ones."
    parts = {
        "name": literal(title),
        "description": literal(str(header.description or "")),
        "parameters": "PARAMETERS",
        "parameter_values": module.function("parameter_values", everything, ["The value of each parameter."]),
        "check": module.function("check", sp.Tuple(), [about], rules=module.rules),
        "analyses": _mapping(analyses),
    }
    uncertainties = {}
    for name, parameter in scope.parameters.all().items():
        if parameter.uncertainty:
            module.begin(name, [], {})
            law, rules = parameter.uncertainty.node, parameter.sampling_rules
            uncertainties[name] = module.function(
                f"_{name}_uncertainty", law, [f"The distribution of {name}."], rules=rules
            )
    module.begin("", [], {})
    if uncertainties:
        parts["uncertainties"] = _mapping(uncertainties)
    declared = scope.correlations
    tied = {
        tuple(sorted(pair)): value
        for pair, value in (declared.values if declared else {}).items()
        if pair <= uncertainties.keys()
    }
    if tied:
        functions = (
            f"{literal(pair)}: " + module.function(f"_{'_'.join(pair)}_correlation", value, ["A correlation."])
            for pair, value in tied.items()
        )
        parts["correlations"] = "{" + ", ".join(functions) + "}"
    if scope.inputs:
        parts["inputs"] = module.function("inputs", sp.Tuple(*scope.inputs), ["Reads and validates the spec's data."])
    if files := (*(file.at.source.way_to(file) for file in scope.files), *scope.spec.embedded):
        parts["files"] = literal(tuple(dict.fromkeys(files)))
    if scope.spec.embedded:
        parts["embedded"] = literal(tuple(scope.spec.embedded.items()))
    program = f"PROGRAM = Program({', '.join(f'{key}={text}' for key, text in parts.items())})"
    return Lowered(module, title, _parameters(module), program)


def _values(scope: Scope) -> Iterator[sp.Basic]:
    yield from (*scope.inputs, *(named.value for named in scope.named.values()), *(rule.holds for rule in scope.rules))
    for output in (output for derivation in derivations(scope).values() for output in derivation.outputs):
        for value in (output.value, output.standard_error, output.error_estimate):
            yield from value.values() if isinstance(value, dict) else [] if value is None else [value]


def lower_charts(scope: Scope) -> Lowered:
    """Returns a module of its own for charts and traces, so that the model's holds only what is audited."""
    module, charts, counterparts = Module(scope), {}, {}
    for name, derivation in derivations(scope).items():
        if derivation.charts:
            charts[name] = module.function(f"{name}_charts", evaluated(sp.Tuple(*derivation.charts)), [])
        if derivation.counterpart is not None:
            counterparts[name] = module.function(f"{name}_counterpart", sp.Tuple(derivation.counterpart), [])
    lakes = {name: lake for name, lake in scope.reservoirs.all().items() if lake.is_on_record}
    traces = {name: module.function(f"{name}_trace", sp.Tuple(lake.trace(scope)), []) for name, lake in lakes.items()}
    contents = {"charts": _mapping(charts), "counterparts": _mapping(counterparts), "traces": _mapping(traces)}
    return Lowered(module, "charts", _parameters(module), f"VIEWS = {_mapping(contents)}")


def _parameters(module: Module) -> str:
    def record(symbol: sp.Symbol, description: str) -> str:
        texts = [str(module.scope.unit_of(symbol)), description]
        texts = texts if description else list(filter(None, texts))
        return f"Parameter({_listed(module.symbol(symbol), module.default(symbol), *texts)})"

    return _mapping({s.name: record(s, named.description) for s, named in module.parameters.items()})


def _listed(*values: object) -> str:
    return ", ".join(map(literal, values))


def _mapping(sources: dict[str, str]) -> str:
    return "{" + ", ".join(f"{literal(key)}: {text}" for key, text in sources.items()) + "}"


def _analysis(module: Module, name: str, derivation: Derivation) -> str:
    entry = module.scope.spec.declarations[name].entry
    assert entry is not None
    outputs = {output.name: _output(module, f"{name}_{output.name}", output) for output in derivation.outputs}
    return f"Analysis({_listed(dict(entry)['kind'], str(entry.description or derivation.title))}, {_mapping(outputs)})"


def _output(module: Module, wish: str, output: Output) -> str:
    unit = f" [{output.unit}]" if str(output.unit) else ""
    docstring = [f"{output.description}{unit}.", *wording.formula(output)]
    function = module.function(wish, output.value, docstring, output.axis, subject=output.name)
    parts = [function, _listed(output.description, str(output.unit))]
    if output.kind != "number":
        parts.append(f"kind={literal(output.kind)}")
    for label in ("standard_error", "error_estimate"):
        if (value := getattr(output, label)) is not None:
            about = [f"The {label.replace('_', ' ')} of {function}."]
            parts.append(
                f"{label}={module.function(f'{function}_{label}', value, about, output.axis, subject='error')}"
            )
    if function not in module.complete:
        parts.append("lacks_rules=True")
    if answer := output.answer:
        stated = (
            f"{f.name}={literal(value)}" for f in fields(answer) if (value := getattr(answer, f.name)) != f.default
        )
        parts.append(f"answer=Answer({', '.join(stated)})")
    units = {key: str(use.measure.unit or "") for key, use in output.uses.items()}
    if output.kind != "text" and len(set(units.values())) > 1:
        parts.append(f"key_units={_mapping({key: literal(unit) for key, unit in units.items()})}")
    return f"Output({', '.join(parts)})"
