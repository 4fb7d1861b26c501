"""Print a spec's results at once, without Snakemake."""

import argparse
import json
import re
import sys
from pathlib import Path

from resilspec.compiler.compiled import Compiled
from resilspec.compiler.stages import stage
from resilspec.runtime.charts import labelled
from resilspec.runtime.errors import InputError, printable
from resilspec.runtime.program import Program
from resilspec.runtime.session import DEFAULT_SEED, session
from resilspec.workflows.answers import answers_of, written
from resilspec.workflows.commands import print_warnings, whole_number
from resilspec.workflows.experiments.quantities import Quantity, quantities_of
from resilspec.workflows.results import MORE, MOST_KEYS, View, as_document, as_listing, as_tables

EXAMPLES = """\
  resilspec eval flood.yaml
  resilspec eval flood.yaml --set repair_rate="2 /day" --json
  resilspec eval flood.yaml --sweep repair_rate=0.02,0.04,0.08
  resilspec eval levee.yaml --each reaches.xlsx --out losses.csv"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="the spec")
    about = "change a parameter; a bare time or rate is in the spec's time unit, another value in its own"
    parser.add_argument("--set", metavar="NAME=VALUE", action="append", default=[], help=about)
    many = parser.add_mutually_exclusive_group()
    about = "evaluate for each row; a column headed by a parameter, as in 'crest (ft)', sets it"
    many.add_argument("--each", metavar="TABLE", type=Path, help=about)
    about = "evaluate at each of these values; several sweeps make a grid"
    many.add_argument("--sweep", metavar="NAME=A,B,C", action="append", default=[], help=about)
    parser.add_argument("--out", metavar="FILE", type=Path, help="save the table, as .csv, .parquet or .xlsx")
    parser.add_argument("--seed", metavar="N", type=whole_number, default=DEFAULT_SEED, help="for simulations")
    parser.add_argument("--traces", metavar="DIR", type=Path, help="write each reservoir's run there, as NAME.csv")
    parser.add_argument("--all", action="store_true", help="in a terminal, print every output and not just the answers")
    parser.add_argument("--json", action="store_true", help="print JSON, with all digits")


def _assignments(flag: str, given: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for setting in given:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or name in found:
            raise InputError(None, f"{flag} {setting}: " + (f"'{name}' is set twice" if equals else "write NAME=VALUE"))
        found[name] = text
    return found


def _tabulate(options: argparse.Namespace, compiled: Compiled, fixed: dict[str, float]) -> None:
    import polars as pl

    from resilspec.workflows import exports
    from resilspec.workflows.experiments import each

    program, view = compiled.program, _view(options)
    typed = {name: re.split(r",(?![^()]*\))", text) for name, text in _assignments("--sweep", options.sweep).items()}
    if options.traces:
        raise InputError(None, "--traces gives the run at one point, so it cannot go with --each, --sweep or --out")
    if options.out:
        exports.check_name(options.out, options.each)
    if options.each:
        rows = each.read_rows(compiled, options.each)
        print(printable(f"{options.each} has {rows.summary}"), file=sys.stderr)
        design, inputs = each.design_of(program, fixed, rows.values, rows.lines), rows.frame
    else:
        sweep = {name: [compiled.setting(name, text) for text in texts] for name, texts in typed.items()}
        design = each.design_of(program, fixed, sweep)
        values = design.values(0, design.points)
        inputs = pl.DataFrame({name: values[name] for name in sweep})
    with stage("evaluate", options.spec.name):
        table = each.beside(inputs, each.evaluated(program, design, options.seed, options.each))
    if options.out:
        exports.save(table, options.out)
    if options.json:
        print(each.typed(table).write_json())
    elif not options.out:
        headings = {name: labelled(name, program.parameters[name].unit) for name in design.sweep}
        for name, texts in typed.items():
            if view is not View.PIPED and all(re.search(r"[a-zA-Z]\s*$", text) for text in texts):
                as_typed = table[name].replace_strict(dict(zip(design.sweep[name], map(str.strip, texts), strict=True)))
                table, headings[name] = table.with_columns(as_typed), name
        quantities = quantities_of(program, design.outputs)
        headings |= {quantity.name: _heading(quantity, view) for quantity in quantities}
        hidden = {q.name for q in quantities if view is View.ANSWERS and not _is_answer(program, q)}
        table = table[:, [i for i, name in enumerate(table.columns) if name not in hidden]]
        listing = as_listing([headings.get(name, name) for name in table.columns], table.iter_rows(), view)
        print(f"{listing}\n\n{MORE}" if hidden else listing)


def _view(options: argparse.Namespace) -> View:
    return View.PIPED if not sys.stdout.isatty() else View.ALL if options.all else View.ANSWERS


def _is_answer(program: Program, quantity: Quantity) -> bool:
    """Whether it has a column in the short listing, which has no room for many keys."""
    answer = answers_of(program.analyses[quantity.analysis]).get(quantity.output)
    return bool(answer and answer.title and not (answer.pick and len(quantity.source.function.keys) > MOST_KEYS))


def _heading(quantity: Quantity, view: View) -> str:
    name = quantity.name
    if view is not View.PIPED and quantity.axis and (place := written(quantity.axis, quantity.index)):
        name = f"{name.removesuffix(f'[{quantity.index}]')} at {place}"
    return labelled(name, quantity.source.unit)


def execute(options: argparse.Namespace) -> int:
    compiled = Compiled(options.spec)
    values = {name: compiled.setting(name, text) for name, text in _assignments("--set", options.set).items()}
    if options.each or options.sweep or options.out:
        with session(options.seed) as running:
            try:
                _tabulate(options, compiled, values)
            finally:
                print_warnings(running.warnings)
        return 0
    with stage("evaluate", options.spec.name):
        evaluation = compiled.program.evaluate(values, options.seed)
    print_warnings(evaluation.warnings)
    if options.traces:
        from resilspec.workflows.experiments.traces import write_traces

        write_traces(options.traces, compiled, values, options.seed)
    document = as_document(compiled.program, evaluation, values, options.seed)
    print(json.dumps(document, indent=2) if options.json else as_tables(compiled.program, document, _view(options)))
    return 0
