"""Which pictures an experiment's results make: curves over a sweep, bands over an axis, and trade-offs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from resilspec.runtime.charts import Counterpart, Layer, Plot, Ranking, labelled, ranking
from resilspec.runtime.kernels import Floats
from resilspec.workflows.experiments.quantities import Quantity
from resilspec.workflows.report.figures import Bars, Figure, draw_bars, draw_plot, draw_ranking
from resilspec.workflows.report.markup import number
from resilspec.workflows.report.results import Results, axis_label, headline

Drawing: TypeAlias = Callable[[], Figure]
"""Drawing is slow, so it waits until the figure is known to be shown."""

_MOST_LINES = 8
_MOST_BARS = 24
_MOST_LABELS = 30
_WIDE_RANGE = 200
_BINS = 30


@dataclass(frozen=True, eq=False)
class _Curve:
    label: str
    x: Floats
    picks: list[tuple[Quantity, int]]
    """Each vertex's quantity, and its row among the points held."""


def headed(heading: str, drawing: Drawing) -> Drawing:
    return lambda: replace(drawing(), heading=heading)


def result_drawings(results: Results, parts: list[Quantity]) -> Iterator[Drawing]:
    """The figures of one output, given its quantities."""
    return (headed(parts[0].source.description, drawing) for drawing in _drawings(results, parts))


def _drawings(results: Results, parts: list[Quantity]) -> Iterator[Drawing]:
    if parts[0].is_text:
        return
    is_listed = bool(parts[-1].index)
    if results.design.rows:
        yield from (partial(_ranked, results, q) for q in headline(parts) if results.each[q.name].n_unique() > 1)
    elif _abscissa(results):
        yield from _over_sweep(results, parts) if any(map(results.varies, parts)) else ()
    elif is_listed and (results.design.samples or any(map(results.varies, parts))):
        yield from _over_axis(results, parts)
    elif any(map(results.varies, parts)) or (results.design.samples and not is_listed and len(parts) > 1):
        yield partial(_as_bars, results, parts)
    elif results.design.samples and results.column("p99", parts[0])[0] > results.column("p1", parts[0])[0]:
        yield partial(_histogram, results, parts[0])


def ranked_rows(results: Results, quantity: Quantity) -> Ranking | None:
    """The rows of a table in which a quantity is greatest."""
    title, values = f"The greatest {results.title(quantity)}", results.each[quantity.name].to_numpy()
    return ranking(title, "Row", tuple(results.row_labels), ((axis_label(quantity), values),))


def _ranked(results: Results, quantity: Quantity) -> Figure:
    found = ranked_rows(results, quantity)
    assert found is not None
    return draw_ranking(found)


def _abscissa(results: Results) -> str | None:
    """The swept parameter with the most values."""
    sweep = results.design.sweep
    name = max(reversed(sweep), key=lambda name: len(sweep[name]), default=None)
    return name if name and len(sweep[name]) > 1 else None


def _runs(results: Results, name: str) -> Iterator[tuple[str, Floats, list[int]]]:
    """For each setting of the other parameters: its label, this one's values ascending, and their rows."""
    rows: np.ndarray = np.arange(results.grid.size).reshape(results.grid.shape)
    rows = np.moveaxis(rows, 1 + list(results.design.sweep).index(name), -1)
    x = np.array([results.design.at(results.points[row])[name] for row in rows.reshape(-1, rows.shape[-1])[0]])
    for run in rows.reshape(-1, x.size):
        yield results.point_label(results.points[run[0]], without=name), np.sort(x), run[x.argsort()].tolist()


def _over_sweep(results: Results, parts: list[Quantity]) -> Iterator[Drawing]:
    name = _abscissa(results)
    assert name is not None
    runs = list(_runs(results, name))
    shown = parts if len(parts) * len(runs) <= _MOST_LINES else headline(parts)
    title = parts[0].path if len(shown) > 1 else results.title(shown[0])
    curves = [
        _Curve(_joined(label, results.part(q) if len(shown) > 1 else ""), x, [(q, row) for row in rows])
        for label, x, rows in runs
        for q in shown
    ]
    # Panels break where the outer parameter changes.
    inner = [
        size for size, other in zip(results.grid.shape, [None, *results.design.sweep], strict=True) if other != name
    ]
    size = len(shown) * next((size for size in reversed(inner) if size > 1), 1)
    yield from _panels(results, title, labelled(name, results.program.parameters[name].unit), curves, size)


def _over_axis(results: Results, parts: list[Quantity]) -> Iterator[Drawing]:
    axis, curves = parts[0].axis, []
    assert axis is not None
    for row, point in enumerate(results.points):
        for key in dict.fromkeys(q.key for q in parts):
            along = [q for q in parts if q.key == key]
            x = np.array([results.column("at", q)[row] for q in along])
            curves.append(_Curve(_joined(results.point_label(point), key), x, [(q, row) for q in along]))
    yield from _panels(results, parts[0].path, labelled(axis.name, axis.unit), curves, _MOST_LINES)


def _panels(results: Results, title: str, x_label: str, curves: list[_Curve], size: int) -> Iterator[Drawing]:
    size = size if len(curves) > _MOST_LINES >= size > 1 else _MOST_LINES
    for start in range(0, len(curves), size):
        yield partial(_panel, results, title, x_label, curves[start : start + size])


def _panel(results: Results, title: str, x_label: str, curves: list[_Curve]) -> Figure:
    layers = []
    # What all the curves have in common belongs in the title.
    words = [curve.label.split(", ") for curve in curves]
    shared = [word for word in words[0] if all(word in other for other in words)]
    for curve, own in zip(curves, words, strict=True):
        label = ", ".join(word for word in own if word not in shared)
        read = partial(_along, results, curve)
        if results.design.samples and len(curves) == 1:
            layers.append(Layer("median, in bands of 50% and 90%", curve.x, read("p50")))
            layers += [
                Layer(layers[0].label, curve.x, read(low), "band", read(high))
                for low, high in (("p5", "p95"), ("p25", "p75"))
            ]
            layers.append(Layer("nominal", curve.x, read("value"), "dashed"))
        else:
            layers.append(Layer(label, curve.x, read(results.central)))
            layers += [Layer(label, curve.x, read("p5"), "band", read("p95"))] if results.design.samples else []
    about = "median and 90% of the samples" if results.design.samples and len(curves) > 1 else ""
    heights = np.concatenate([layer.y for layer in layers])
    y_label = axis_label(curves[0].picks[0][0])
    plot = Plot(
        _joined(title, *shared, about), x_label, y_label, tuple(layers), _is_geometric(curves[0].x), _is_wide(heights)
    )
    return draw_plot(plot)


def _along(results: Results, curve: _Curve, column: str) -> Floats:
    return np.array([results.column(column, quantity)[row] for quantity, row in curve.picks])


def _is_wide(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > 0 and values.max() > _WIDE_RANGE * values.min())


def _is_geometric(x: Floats) -> bool:
    """Whether the values are spread more evenly on a log scale."""
    return bool(x[0] > 0 and x[-1] >= 20 * x[0] and np.median(x) < x[0] + 0.2 * (x[-1] - x[0]))


def _as_bars(results: Results, parts: list[Quantity]) -> Figure:
    picks = [(q, row) for row in range(len(results.points)) for q in parts]
    curve = _Curve("", np.empty(0), picks[:_MOST_BARS])
    names = [_joined(results.point_label(results.points[row]), q.key) for q, row in curve.picks]
    ends = [_along(results, curve, name) for name in ("p5", "p95") if results.design.samples]
    about = ["median and 90% of the samples" if ends else "", f"the first {_MOST_BARS}" if picks[_MOST_BARS:] else ""]
    bars = Bars("", _along(results, curve, results.central), *ends)
    return draw_bars(_joined(parts[0].path, results.place(parts[0]), *about), axis_label(parts[0]), names, [bars])


def _histogram(results: Results, quantity: Quantity) -> Figure:
    samples = results.first_samples(quantity)
    low, high, nominal = (results.column(name, quantity)[0] for name in ("p1", "p99", "value"))
    is_log = _is_wide(np.array([low, high]))
    # Bars of a count are whole numbers wide, or some would be empty for no reason.
    width = np.ceil((high - low) / _BINS) if quantity.source.kind == "count" else (high - low) / _BINS
    edges = (
        np.geomspace(low, high, _BINS + 1)
        if is_log
        else low + width * (np.arange(round((high - low) / width) + 2) - 0.5)
    )
    shares = 100 * np.histogram(samples, edges)[0] / samples.size
    layers = (
        Layer(
            "from the 1st to the 99th percentile",
            edges.repeat(2)[1:-1],
            np.zeros(2 * shares.size),
            "band",
            shares.repeat(2),
        ),
        Layer("nominal", np.array([nominal, nominal]), np.array([0, shares.max()]), "dashed"),
    )
    return draw_plot(Plot(results.title(quantity), axis_label(quantity), "share of the samples (%)", layers, is_log))


def trade_off_drawings(results: Results, asked: Sequence[Sequence[str]]) -> Iterator[Drawing]:
    """A figure for each pair asked for, or else for the first two answers that are single numbers and vary."""
    named = {quantity.name: quantity for quantity in results.quantities}
    pairs = [[named[name] for name in pair] for pair in asked]
    if not pairs:
        single = [parts[0] for parts in results.leading if len(parts) == 1 and results.varies(parts[0])]
        pairs = [single[:2]] if len(single) > 1 else []
    for across, up in pairs:
        heading = f"{up.output} against {across.output}".replace("_", " ")
        yield headed(heading[0].upper() + heading[1:], partial(_trade_off, results, across, up))


def counterpart_drawings(results: Results, analysis: str, at: Callable[[int], Counterpart | None]) -> list[Drawing]:
    """Returns the figure of an output against its counterpart over a sweep, if it has one that varies."""
    name = _abscissa(results)
    if not (name and (first := at(0))):
        return []
    runs = list(_runs(results, name))[:_MOST_LINES]
    values = [np.array([found.value for row in rows if (found := at(results.points[row]))]) for _, _, rows in runs]
    quantity = next((q for q in results.quantities if (q.analysis, q.output) == (analysis, first.output)), None)
    if not quantity or not any(map(np.ptp, values)):
        return []
    outputs, way = results.column("value", quantity), 1 if first.is_upright else -1
    pairs = [(label, (outputs[rows], own)[::way]) for (label, _, rows), own in zip(runs, values, strict=True)]
    x_label, y_label = (axis_label(quantity), first.label)[::way]
    plot = Plot(first.title, x_label, y_label, tuple(Layer(label, x, y) for label, (x, y) in pairs))
    return [partial(draw_plot, plot)]


def _trade_off(results: Results, across: Quantity, up: Quantity) -> Figure:
    x, y = (results.column(results.central, quantity) for quantity in (across, up))
    name = _abscissa(results)
    runs = list(_runs(results, name)) if name else []
    title = f"{results.title(up)} against {results.title(across)}"
    if 0 < len(runs) <= _MOST_LINES:
        layers = tuple(Layer(label, x[rows], y[rows]) for label, _, rows in runs)
        marks = [number(value) for value in runs[0][1]] if len(runs) == 1 and x.size <= _MOST_LABELS else []
        title += f", marked with {name}" if marks else f", as {name} varies"
    else:
        layers = (Layer("", x, y, "points"),)
        marks = list(map(results.point_label, results.points)) if x.size <= _MOST_LABELS else []
    return draw_plot(Plot(title, axis_label(across), axis_label(up), layers, _is_wide(x), _is_wide(y)), marks)


def _joined(*texts: str | None) -> str:
    return ", ".join(text for text in texts if text)
