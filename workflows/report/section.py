"""One experiment's part of the report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from resilspec.compiler.compiled import Compiled
from resilspec.runtime.charts import Chart, Counterpart, Diagram, Layer, Map, Plot, Ranking
from resilspec.runtime.session import session
from resilspec.workflows.experiments.design import Design
from resilspec.workflows.experiments.layout import Layout
from resilspec.workflows.experiments.shards import Shards, write_shard
from resilspec.workflows.experiments.tables import write_tables
from resilspec.workflows.report.diagrams import Branch, branches
from resilspec.workflows.report.figures import Canvas, Figure, draw_plot, draw_ranking
from resilspec.workflows.report.findings import findings
from resilspec.workflows.report.influence import Influence
from resilspec.workflows.report.maps import draw_map
from resilspec.workflows.report.markup import rendered
from resilspec.workflows.report.plots import (
    Drawing,
    counterpart_drawings,
    ranked_rows,
    result_drawings,
    trade_off_drawings,
)
from resilspec.workflows.report.results import Results, headline
from resilspec.workflows.report.tables import Table, parameter_table, ranking_table, result_tables
from resilspec.workflows.study.plan import Experiment

_MOST_FIGURES = 8
_OPEN_ROWS = 40
_SOBOL = (
    "The first-order index is the share of an output's variance that a parameter explains alone. The total index "
    "adds what it explains together with others. Black lines are 95% confidence intervals; the table gives first "
    "order / total."
)
_ELASTICITIES = "The change in an output, in percent, for a rise of one percent in a parameter, at the nominal values."


@dataclass
class Part:
    title: str
    about: str = ""
    analysis: str | None = None
    """The analysis whose derivation it links to."""
    figures: list[Figure] = field(default_factory=list)
    has_more_figures: bool = False
    diagrams: list[tuple[str, Branch]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)

    def draw(self, drawings: Iterable[Drawing]) -> Part:
        first = list(islice(drawings, _MOST_FIGURES + 1))
        self.figures += [drawing() for drawing in first[:_MOST_FIGURES]]
        self.has_more_figures = len(first) > _MOST_FIGURES
        return self

    @property
    def is_folded(self) -> bool:
        """Whether its tables start closed, as long ones beside figures do."""
        return bool(self.figures) and sum(len(table.rows) for table in self.tables) > _OPEN_ROWS


def section_html(compiled: Compiled, experiment: Experiment, seed: int, folder: Path) -> tuple[str, str]:
    """Returns the HTML of an experiment's section, and that of its findings for the top of the report."""
    program = compiled.program
    results = Results(program, experiment.design, folder, experiment.elasticities)
    with session(seed):
        values = program.parameter_values(**experiment.design.at(0)) if program.parameters else {}
    html = rendered(
        "section.html.j2",
        spec=experiment.spec,
        design=experiment.design,
        points_shown=len(results.points),
        parameters=list(parameter_table(results, values)),
        parts=list(_parts(compiled, results, experiment, seed)),
    )
    found, is_cut = findings(results, values)
    return html, rendered("findings.html.j2", findings=found, is_cut=is_cut)


def _counterpart(compiled: Compiled, analysis: str, design: Design, seed: int, point: int) -> Counterpart | None:
    return compiled.counterpart(analysis, design.at(point), seed)


def figures_of(compiled: Compiled, analysis: str, values: dict[str, float], seed: int) -> list[Canvas]:
    """Returns what the report would draw of one analysis, from tables made as a study makes them."""
    outputs = [f"{analysis}.{name}" for name in compiled.program.analyses[analysis].outputs]
    layout = Layout(compiled.program, Design(outputs, values, {}, {}, 0, [], False))
    experiment = Experiment("", "", layout.design, False, [], 1)
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_shard(folder / "0", layout, seed, 0, 1)
        write_tables(lambda file: nullcontext(folder / file), Shards(folder, layout, 1))
        (part,) = _parts(compiled, Results(compiled.program, layout.design, folder), experiment, seed)
    for figure in part.figures:
        figure.canvas.add_title(figure.title)
    return [figure.canvas for figure in part.figures]


def _first_ranking(results: Results, analysis: str) -> list[Table]:
    """The rows ranked by the first of an analysis's numbers that differs between them."""
    own = (q for parts in results.leading for q in headline(parts) if q.analysis == analysis and not q.is_text)
    rankings = (ranked_rows(results, q) for q in own if results.each[q.name].n_unique() > 1)
    return [ranking_table(found) for found in islice(rankings, 1) if found]


def _shows(earlier: Plot, plot: Plot) -> bool:
    """Whether a figure has all that another would, as when two analyses share a hazard or a fit."""

    def key(layer: Layer) -> tuple[str, bytes, bytes]:
        return layer.label, np.asarray(layer.x).tobytes(), np.asarray(layer.y).tobytes()

    is_alike = (earlier.title, earlier.x_label, earlier.y_label) == (plot.title, plot.x_label, plot.y_label)
    return is_alike and set(map(key, plot.layers)) <= set(map(key, earlier.layers))


def _parts(compiled: Compiled, results: Results, experiment: Experiment, seed: int) -> Iterator[Part]:
    design, program = results.design, results.program
    names, drawn = results.analyses, list[Plot]()
    charts: dict[str, list[Chart]] = {}
    if design.points == 1 and not design.samples:
        charts = compiled.charts(design.at(0), seed, names, results.by_key)
    if trade_offs := list(trade_off_drawings(results, experiment.trade_offs)):
        yield Part("Trade-offs", figures=[drawing() for drawing in trade_offs])
    for name in names:
        part = Part(name, program.analyses[name].description, name)
        part.figures += [draw_map(chart) for chart in charts.get(name, ()) if isinstance(chart, Map)]
        for ranking in (chart for chart in charts.get(name, ()) if isinstance(chart, Ranking)):
            part.figures.append(draw_ranking(ranking))
            part.tables.append(ranking_table(ranking))
        if design.rows:
            part.tables += _first_ranking(results, name)
        part.tables += result_tables(results, [q for q in results.quantities if q.analysis == name])
        for plot in (chart for chart in charts.get(name, ()) if isinstance(chart, Plot)):
            if not any(_shows(earlier, plot) for earlier in drawn):
                part.figures.append(draw_plot(plot))
                drawn.append(plot)
        part.diagrams += [
            (chart.title, branches(chart)) for chart in charts.get(name, ()) if isinstance(chart, Diagram)
        ]
        against = partial(_counterpart, compiled, name, design, seed)
        part.figures += [drawing() for drawing in counterpart_drawings(results, name, against)]
        outputs = (parts for parts in results.leading if parts[0].analysis == name)
        yield part.draw(drawing for parts in outputs for drawing in result_drawings(results, parts))
    if design.sensitivity:
        indices = Influence(results, "sensitivity")
        yield Part("Sobol indices", _SOBOL, tables=list(indices.sobol_tables())).draw(indices.sobol_drawings())
    if experiment.elasticities:
        slopes = Influence(results, "elasticities")
        yield Part("Elasticities", _ELASTICITIES, tables=list(slopes.elasticity_tables())).draw(
            slopes.elasticity_drawings()
        )
