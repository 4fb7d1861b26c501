"""Draws a network from its coordinates."""

from functools import partial

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import MaxNLocator

from resilspec.runtime.charts import Map
from resilspec.runtime.errors import printable
from resilspec.workflows.report.figures import Figure, blank_canvas, finished

_SHADES = LinearSegmentedColormap.from_list("", ["#f3e3a0", "#f5a13c", "#cc3d1f", "#4a0c2b"])
_MARKED, _SOURCE = "#0072b2", "#009e73"
_GAP = 0.1
_FEW_LINKS = 40


def draw_map(chart: Map) -> Figure:
    with blank_canvas(4.2) as canvas:
        is_small = len(chart.links) <= _FEW_LINKS
        canvas.subplots_adjust(0.05, 0.02, 0.93, 0.98 if is_small else 0.86)
        axes, lines = canvas.subplots(), chart.places[chart.links]
        axes.set_aspect("equal")
        axes.set_axis_off()
        axes.add_collection(
            LineCollection(list(lines), colors="#a9b1ba", linewidths=1.2 if is_small else 0.6, zorder=1)
        )
        order = np.setdiff1d(np.arange(chart.values.size), chart.sources)
        order = order[np.argsort(chart.values[order])]  # The worst go on top.
        # The root tells small chances apart.
        scale, size = PowerNorm(0.5, 0, chart.values.max() or 1), np.clip(8000 / chart.values.size, 3, 40)
        x, y = chart.places.T
        dots = axes.scatter(x[order], y[order], size, chart.values[order], cmap=_SHADES, norm=scale, lw=0, zorder=2)
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10])
        canvas.colorbar(dots, label=chart.label, shrink=0.7, aspect=30, ticks=ticks, format="{x:g}")
        sources = axes.scatter(x[chart.sources], y[chart.sources], 50, _SOURCE, marker="s", edgecolors="w", zorder=3)
        marked = LineCollection(
            list(lines[list(chart.marked)]), colors=_MARKED, linewidths=3, zorder=1.5 if is_small else 2.5
        )
        axes.add_collection(marked)
        # In a large network important links are often neighbours, so their names stand apart at the top.
        middles = {link: middle for link in chart.marked if np.isfinite(middle := lines[link].mean(axis=0)).all()}
        named = sorted(middles, key=lambda link: middles[link][0])
        (left, right), steps = axes.get_xlim(), _GAP * np.arange(len(named))
        starts = (np.array([middles[link][0] for link in named]) - left) / (right - left) - steps
        across = np.maximum.accumulate(starts).clip(0, 1 - steps.max(initial=0)) + steps
        for position, link in enumerate(named):
            text, middle = printable(chart.marked[link])[:16], tuple(middles[link])
            write = partial(axes.annotate, text, middle, color=_MARKED, fontsize=8, ha="center")
            if is_small:
                write(va="center", bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1})
            else:
                leader = {"arrowstyle": "-", "color": _MARKED, "linewidth": 0.5, "shrinkB": 0}
                write((across[position], 1.02 + 0.055 * (position % 3)), textcoords="axes fraction", arrowprops=leader)
        return finished(canvas, chart.title, [(sources, "source"), *[(marked, "most important links")] * bool(middles)])
