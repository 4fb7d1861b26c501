"""Draws plots and bars as SVG images. Every text is drawn as written, never as mathematics."""

from __future__ import annotations

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.figure import Figure as MatplotlibFigure
from matplotlib.transforms import ScaledTranslation

from resilspec.compiler.page import raised
from resilspec.runtime.charts import Layer, Plot, Ranking
from resilspec.runtime.errors import printable
from resilspec.runtime.kernels import Floats
from resilspec.workflows.report.markup import number, power_of_ten

# Okabe and Ito's colours, which stay apart for colour-blind readers; then three darker ones.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#333333",
    "#882255",
    "#807a1c",
    "#5b4fa8",
)
_WIDTH, _HEIGHT = 5.0, 2.9
_MOST_VERTICES = 2000
_MARKED_POINTS = 15
_CROWDED_POINTS = 150
_LINE, _LEGEND_LINE, _EDGE = 0.15, 0.17, 0.08
"""Inches."""
_EMS = dict.fromkeys(" .,:;()/-'|fijlrt⁰¹²³⁴⁵⁶⁷⁸⁹", 0.42) | dict.fromkeys("mwMW%×−=+", 0.92)
_FONT_SIZE = 9
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "resilspec",
    "text.parse_math": False,
    "font.size": _FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Helvetica Neue", "Segoe UI", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#59636e",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
    "xtick.color": "#59636e",
    "ytick.color": "#59636e",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "timezone": "UTC",
    "axes.titley": 1.0,  # Or the room for a title would be measured.
}


class Canvas(MatplotlibFigure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot was never imported."""
        self.savefig(image := io.BytesIO(), format="png", dpi=130)
        return image.getvalue()

    def add_title(self, title: str) -> None:
        """The page has a caption instead, so room is made only now."""
        text = textwrap.fill(printable(title), 60)
        self.add_room(above=0.2 * (text.count("\n") + 1.5))
        self.suptitle(text, y=1 - _EDGE / self.get_figheight(), fontsize=10, parse_math=False)

    def add_room(self, above: float = 0.0, below: float = 0.0) -> None:
        """Makes the figure taller by so many inches. Its axes keep their size."""
        margins, before = self.subplotpars, self.get_figheight()
        self.set_figheight(height := before + above + below)
        self.subplots_adjust(
            bottom=(margins.bottom * before + below) / height, top=(margins.top * before + below) / height
        )


@dataclass(frozen=True)
class Figure:
    title: str
    image: str
    """SVG, in base 64. As an image it can neither run nor clash with the page."""
    canvas: Canvas = field(compare=False)
    heading: str = ""
    """What it shows in words, where the title is an output's name."""


@dataclass(frozen=True, eq=False)
class Bars:
    label: str
    lengths: Floats
    low: Floats | None = None
    high: Floats | None = None


@contextmanager
def blank_canvas(height: float) -> Iterator[Canvas]:
    """Yields an empty figure, to which the user's own Matplotlib settings do not apply."""
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of glyphs that only the reader's browser needs to have.
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)  # type: ignore[arg-type]
        yield Canvas((_WIDTH, height))


def _width(text: str) -> float:
    """Returns about how wide a text is, in inches. It errs on the wide side."""
    ems = (sum(_EMS.get(c, 1.0 if east_asian_width(c) in "WF" else 0.65) for c in line) for line in text.split("\n"))
    return max(ems) * _FONT_SIZE / 72


def _tick_texts(axis: Axis) -> list[str]:
    low, high = sorted(axis.get_view_interval())
    return axis.get_major_formatter().format_ticks([tick for tick in axis.get_majorticklocs() if low <= tick <= high])


def _place(canvas: Canvas, axes: Axes) -> None:
    """Sets the margins from the texts' lengths. A layout engine would draw the figure twice more to measure them."""
    height, x_label, y_label = canvas.get_figheight(), axes.get_xlabel(), axes.get_ylabel()
    ticks = max(map(_width, _tick_texts(axes.yaxis)), default=0.0) + 0.14
    left = _EDGE + ticks + (_LINE * (y_label.count("\n") + 1) if y_label else 0)
    right = max(_EDGE, _width((_tick_texts(axes.xaxis) or [""])[-1]) / 2)
    bottom = _EDGE + 0.25 + _LINE * (x_label.count("\n") + 1)
    canvas.subplots_adjust(left / _WIDTH, bottom / height, 1 - right / _WIDTH, 1 - _EDGE / height)
    axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + ScaledTranslation(0, -0.27, canvas.dpi_scale_trans))
    axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + ScaledTranslation(-ticks, 0, canvas.dpi_scale_trans))


def finished(canvas: Canvas, title: str, legend: Sequence[tuple[Artist | Container, str]]) -> Figure:
    if legend:
        handles, labels = zip(*((handle, _text(label, 70)) for handle, label in legend), strict=True)
        widths = [0.9 * _width(label) + 0.42 for label in labels]
        # A legend fills its columns in turn.
        splits = (np.array_split(widths, count) for count in range(len(labels), 0, -1))
        columns = next((len(parts) for parts in splits if sum(map(max, parts)) < _WIDTH), 1)
        rows = math.ceil(len(labels) / columns)
        canvas.add_room(below=_LEGEND_LINE * (rows + sum(label.count("\n") for label in labels)) + 0.03)
        options = {"columnspacing": 1.2, "handlelength": 1.6, "borderaxespad": 0.1}
        canvas.legend(handles, labels, loc="lower center", ncols=math.ceil(len(labels) / rows), **options)
    svg = io.BytesIO()
    canvas.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Figure(title, base64.b64encode(svg.getvalue()).decode(), canvas)


def _label(text: str, width: int) -> str:
    """An axis's label, with the powers in its unit raised."""
    name, bracket, unit = text.partition(" (")
    return _text(name + bracket + raised(unit), width)


def _text(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(printable(text), width, max_lines=2, placeholder="…"))


class _Ticks(ticker.Formatter):
    """Labels ticks with the fewest digits that give each exactly."""

    def __init__(self, is_log: bool = False) -> None:
        self._is_log = is_log

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = self.axis.get_view_interval()  # type: ignore[union-attr]
        if self._is_log and low >= 1e3 and 1e6 <= high < 1e10:
            size, letter = (1e6, "M") if x > 999_999 else (1e3, "k")
            return number(float(f"{x / size:.12g}"), 12) + letter
        is_far = self._is_log and (low <= 1e-4 or high >= 1e6)
        if is_far and 0 < x != 1 and math.isclose(x, 10.0 ** round(math.log10(x))):
            return power_of_ten(round(math.log10(x)))
        is_noise = not self._is_log and abs(x) < 1e-9 * abs(high - low)
        if not (self._is_log or is_noise) and high - low > 2e6 and max(-low, high) < 1e11:
            return number(float(f"{x / 1e6:.12g}"), 12) + "M"
        if not (is_far or is_noise) and abs(x) < 1e-3 <= max(-low, high):  # As its neighbours are written.
            return np.format_float_positional(x, 12, fractional=False, trim="-").replace("-", "−")
        text = number(0 if is_noise else float(f"{x:.12g}"), 12)
        return text.replace(",", "") if high < 10_000 else text


def draw_plot(plot: Plot, point_labels: Sequence[str] = ()) -> Figure:
    """`point_labels` name the points of the first layer."""
    with blank_canvas(_HEIGHT) as canvas:
        axes = canvas.subplots()
        log_y = plot.log_y and any((np.asarray(layer.y) > 0).any() for layer in plot.layers)
        axes.set(xscale="log" if plot.log_x else "linear", xlabel=_label(plot.x_label, 60))
        if log_y:
            axes.set_yscale("log", nonpositive="mask")
        axes.set_ylabel(_label(plot.y_label, 36))
        legend = []
        colours: dict[str | int, str] = {}
        for position, layer in enumerate(plot.layers):
            # Layers with one label are one series, such as a band and its median.
            is_new = (layer.label or position) not in colours
            colour = colours.setdefault(layer.label or position, _COLOURS[len(colours) % len(_COLOURS)])
            handle = _draw_layer(axes, _thinned(layer), colour)
            legend += [(handle, layer.label)] if layer.label and is_new else []
        for axis, is_log in ((axes.xaxis, plot.log_x), (axes.yaxis, log_y)):
            _set_ticks(axis, is_log)
        if all(layer.style == "bars" and not np.any(np.asarray(layer.y) % 1) for layer in plot.layers) and not log_y:
            axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))  # They are counts.
        if any(np.asarray(layer.x).dtype.kind == "M" for layer in plot.layers):
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=7, minticks=3))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        if log_y:  # A tail that falls for ever would flatten all the rest.
            low, high = axes.get_ylim()
            top = axes.dataLim.y1
            axes.set_ylim((top * 1e-10, top * 3) if low < top * 1e-11 else (low, high))
        if point_labels:
            _label_points(axes, plot.layers[0], point_labels)
        _place(canvas, axes)
        return finished(canvas, plot.title, legend)


def _set_ticks(axis: Axis, is_log: bool) -> None:
    low, high = axis.get_data_interval()
    if is_log and 0 < low * 5 < high:
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 150 * low else (1, 2, 5), numticks=7))
    else:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(_Ticks(is_log))


def _label_points(axes: Axes, layer: Layer, labels: Sequence[str]) -> None:
    """Writes each point's label beside it, unless it would lie on an earlier one."""
    axes.margins(0.12)
    axes.autoscale_view()
    placed: list[tuple[float, float, float]] = []
    for label, x, y in zip(labels, layer.x, layer.y, strict=True):
        across, up = (axes.transScale + axes.transLimits).transform((x, y))
        width = 0.016 * min(len(label), 24)
        if np.isfinite([across, up]).all() and all(
            abs(across - a) > (width + w) / 2 or abs(up - u) > 0.06 for a, u, w in placed
        ):
            placed.append((across, up, width))
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
            axes.annotate(
                _text(label, 24),
                (x, y),
                (0, 6),
                textcoords="offset points",
                fontsize=8,
                ha="center",
                bbox=box,
                zorder=1.9,
            )


def _draw_layer(axes: Axes, layer: Layer, colour: str) -> Artist | Container:
    x, y = layer.x, np.where(np.isfinite(layer.y), layer.y, np.nan)
    if layer.style == "band" and layer.upper is not None:
        return axes.fill_between(x, y, layer.upper, color=colour, alpha=0.22, linewidth=0.4)
    if layer.style == "bars":
        gaps = np.diff(np.unique(x))
        if len(x) > 200:
            return axes.vlines(x, 0, y, color=colour, linewidth=1)
        return axes.bar(x, y, gaps.min() * 0.8 if gaps.size else 0.8, color=colour, alpha=0.85)
    options: dict[str, dict[str, object]] = {
        "line": {"linewidth": 1.5 if len(x) < 500 else 0.7, "marker": "o" if 2 < len(x) <= _MARKED_POINTS else ""},
        "dashed": {"linewidth": 1.2, "linestyle": "--"},
        "heavy": {"linewidth": 2.6},
        "steps": {"linewidth": 1.3, "drawstyle": "steps-post"},
        "guide": {"linewidth": 0.8, "zorder": 1.9},
        "points": {"linestyle": "", "marker": "o", "markersize": 3.5 if len(x) < _CROWDED_POINTS else 1.8},
    }
    if layer.style == "points" and len(x) == 1:  # A lone point is what the figure is about.
        options["points"] |= {"markersize": 8, "markeredgecolor": "white", "zorder": 3}
    (line,) = axes.plot(x, y, color=colour, markersize=3.5)
    line.update(options[layer.style])
    return line


def _thinned(layer: Layer) -> Layer:
    """A long layer keeps, of each stretch, its lowest and highest points and the start of any gap."""
    y = np.asarray(layer.y, dtype=float)
    if y.size <= _MOST_VERTICES:
        return layer
    width = math.ceil(y.size * 3 / _MOST_VERTICES)
    stretches = np.pad(y, (0, -y.size % width), mode="edge").reshape(-1, width)
    gaps = np.isnan(stretches)
    picks = [np.where(gaps, np.inf, stretches).argmin(1), np.where(gaps, -np.inf, stretches).argmax(1), gaps.argmax(1)]
    kept = np.union1d(np.minimum(np.array(picks) + width * np.arange(len(stretches)), y.size - 1), [0, y.size - 1])
    upper = None if layer.upper is None else np.broadcast_to(layer.upper, y.shape)[kept]
    return Layer(layer.label, layer.x[kept], y[kept], layer.style, upper)


def draw_ranking(ranking: Ranking) -> Figure:
    label, lengths = next(iter(ranking.columns.items()))
    return draw_bars(ranking.title, label, ranking.names, [Bars("", lengths)])


def draw_bars(title: str, axis_label: str, names: Sequence[str], series: Sequence[Bars]) -> Figure:
    with blank_canvas(0.65 + len(names) * (0.14 + 0.12 * len(series))) as canvas:
        axes, legend, height = canvas.subplots(), [], 0.72 / len(series)
        for position, bars in enumerate(series):
            places = np.arange(len(names)) + (position - (len(series) - 1) / 2) * height
            handle = axes.barh(places, np.nan_to_num(bars.lengths), height, color=_COLOURS[position])
            legend += [(handle, bars.label)] if bars.label else []
            if bars.low is not None and bars.high is not None:
                axes.hlines(places, bars.low, bars.high, color="#1f2328", linewidth=1.2)
        axes.set_yticks(range(len(names)), [_text(name, 26) for name in names], color="#1f2328")
        axes.set(xlabel=_label(axis_label, 50), ylim=(len(names) - 0.5, -0.5))
        axes.axvline(0, color="#59636e", linewidth=0.8)
        axes.grid(axis="y", visible=False)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        _set_ticks(axes.xaxis, False)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        _place(canvas, axes)
        return finished(canvas, title, legend)
