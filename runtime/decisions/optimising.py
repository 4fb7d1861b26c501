"""The allowed values of some parameters at which an objective is least: a scan, and then a descent from its hollows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from resilspec.runtime.charts import FromResult, Layer, Plot
from resilspec.runtime.decisions.trials import between, tried
from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Expression, Floats, Indices, search_kernel
from resilspec.runtime.numerics.descent import descended, descended_sparingly
from resilspec.runtime.session import warn

SCANNED, COSTLY_SCANNED = (1, 2049, 16_641, 35_937, 65_536), (1, 33, 121, 216, 400)
"""Points for each combination of listed values, by the number of ranges."""
_DESCENTS, _COSTLY_DESCENTS = 12, 3
_POINTS_A_CALL = 2**16
_POINTS_DRAWN = 65, 17
"""Of a cheap objective, and of a costly one."""
_REFUSED, _HOPELESS = 1e150, 1e100
_DIGITS = 12
"""Of a best value. With more, it would creep past a condition by the width of a tie."""


@dataclass(frozen=True, eq=False)
class Problem:
    parts: Expression
    """Gives the objective, whether all the conditions hold, and for each a margin that is at most 0 where it does."""
    is_valid: Expression
    choices: tuple[tuple[float, ...], ...]
    """For each parameter, its bounds or its values."""
    ranges: tuple[int, ...]
    """The positions of those that have bounds."""
    usual: tuple[float, ...]

    def at(self, listed: Floats, shares: Floats, is_rounded: bool = False) -> Floats:
        """Returns columns of all the parameters, given the listed values and how far along each range they are."""
        values = np.array(listed)
        for position, share in zip(self.ranges, shares, strict=True):
            low, high = self.choices[position]
            share = np.clip(share.round(_DIGITS + 1) if is_rounded else share, 0, 1)
            value = between(low, high, share)
            values[position] = np.where(is_rounded & (share % 1 > 0), _rounded(value).clip(low, high), value)
        return values

    def tried(self, values: Floats) -> Floats:
        """Returns rows: a height, the objective, and the margins.

        The height is the objective where that is allowed. Elsewhere it is far higher, and falls toward there.
        """
        blocks = np.array_split(values, 1 + values.shape[1] // _POINTS_A_CALL, axis=1)
        objective, holds, *margins = np.hstack([tried(self.parts, self.is_valid, self.usual, *part) for part in blocks])
        excess = np.where(np.isfinite(objective), sum(np.maximum(margin, 0) for margin in margins), np.nan)
        refused = _REFUSED * (1 + np.fmin(excess, _HOPELESS))
        return np.array([np.where((holds > 0) & np.isfinite(objective), objective, refused), objective, *margins])


def _rounded(value: Floats) -> Floats:
    places = np.clip(_DIGITS - 1 - np.floor(np.log10(np.abs(value))), -300, 300)
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.asarray(np.rint(value * up / down) * down / up)


@dataclass(frozen=True)
class Optimum:
    best: tuple[float, ...]
    objective: float


@search_kernel
def problem(
    parts: Expression,
    is_valid: Expression,
    choices: tuple[tuple[float, ...], ...],
    ranges: tuple[int, ...],
    usual: tuple[float, ...],
) -> Problem:
    return Problem(parts, is_valid, choices, ranges, usual)


@search_kernel
def optimum(place: Place, task: Problem, is_costly: int) -> Optimum:
    """Returns the best values, and of equal ones the first met. They are NaN, with a warning, if none is allowed."""
    size = len(task.ranges)
    listed = np.array(list(product(*((0.0,) if i in task.ranges else c for i, c in enumerate(task.choices))))).T
    count = (COSTLY_SCANNED if is_costly else SCANNED)[min(size, 4)] if size else 1
    count = max(count // max(listed.shape[1] // 16, 1), min(count, 33))
    shares, spacing = _scan(size, count)
    which, shares = np.repeat(np.arange(listed.shape[1]), shares.shape[1]), np.tile(shares, listed.shape[1])
    values = task.at(listed[:, which], shares)
    heights, objective = task.tried(values)[:2]
    least, where = heights.min(), values[:, heights.argmin()]
    order = np.argsort(heights, kind="stable")[: int(np.sum(heights < _REFUSED * _HOPELESS))]
    if size and order.size:
        starts = _hollows(order, which, shares, spacing)[: _COSTLY_DESCENTS if is_costly else _DESCENTS]
        spread = float(np.subtract(*np.quantile(objective[np.isfinite(objective)], [0.5, 0.0]))) or 1.0
        values, heights = _bottoms(task, listed[:, which[starts]], shares[:, starts], spacing, spread, bool(is_costly))
        least, where = (heights.min(), values[:, heights.argmin()]) if heights.min() < least else (least, where)
    if least >= _REFUSED:
        warn(place, "no allowed values were found: none meets every condition, and gives the objective a value")
        return Optimum((np.nan,) * len(task.choices), np.nan)
    return Optimum(tuple(map(float, where)), float(least))


def _bottoms(
    task: Problem, listed: Floats, starts: Floats, spacing: float, spread: float, is_costly: bool
) -> tuple[Floats, Floats]:
    """The parameters at the end of a descent from each start, and the heights there."""

    def rows(which: Indices, shares: Floats) -> Floats:
        return task.tried(task.at(listed[:, which], shares, not is_costly))

    def sparingly(which: int) -> tuple[Floats, float]:
        own = np.array([which])
        return descended_sparingly(lambda shares: rows(own, shares[:, None])[:, 0], starts[:, which], spacing, spread)

    if is_costly:
        ends, heights = map(np.transpose, zip(*map(sparingly, range(starts.shape[1])), strict=True))
    else:
        ends, heights, _ = descended(lambda which, shares: rows(which, shares)[0], starts, 0.0, 1.0, spacing / 2)
    return task.at(listed, ends, not is_costly), heights


def _scan(size: int, count: int) -> tuple[Floats, float]:
    """Columns of shares, on a grid or for many ranges scattered, and the distance between neighbours."""
    if size > 3:
        return np.random.default_rng(0).random((size, count)), count ** (-1 / size)
    steps = max(round(count ** (1 / max(size, 1))), 3)
    return np.array(list(product(np.linspace(0, 1, steps), repeat=size))).T, 1 / (steps - 1)


def _hollows(order: Indices, which: Indices, shares: Floats, spacing: float) -> Indices:
    """Those of the points, best first, that have no better neighbour with the same listed values."""
    from scipy.spatial import KDTree

    points = np.vstack([shares[:, order], 3.0 * which[order]]).T
    _, neighbours = KDTree(points).query(points, 2 * len(shares) + 1, distance_upper_bound=1.2 * spacing)
    return np.asarray(order[neighbours.min(axis=1) == np.arange(order.size)])


def section(label: str, y_label: str, task: Problem, is_costly: int, position: int, sign: float) -> FromResult:
    """Returns the objective along one parameter, with the others at their best."""
    return FromResult("best", partial(_section, label, y_label, task, _POINTS_DRAWN[bool(is_costly)], position, sign))


def _section(
    label: str, y_label: str, task: Problem, count: int, position: int, sign: float, found: Mapping[str, float]
) -> Plot | None:
    own, is_range, best = task.choices[position], position in task.ranges, np.array(list(found.values()))
    if np.isnan(best).any():
        return None
    x = np.unique(np.append(between(own[0], own[1], np.linspace(0, 1, count)) if is_range else own, best[position]))
    values = np.tile(best[:, None], x.size)
    values[position] = x
    heights, objective = task.tried(values)[:2]
    y, allowed, at = sign * objective, heights < _REFUSED, x == best[position]
    layers = [Layer("", x, np.where(allowed, y, np.nan), "line" if is_range else "points")]
    if (refused := ~allowed & np.isfinite(y)).any():
        layers.append(Layer("not allowed", x, np.where(refused, y, np.nan), "dashed" if is_range else "points"))
    layers.append(Layer(f"best: {best[position]:.4g}", x[at], y[at], "points"))
    log_x, log_y = is_range and 0 < 100 * own[0] < own[1], 0 < 20 * np.nanmin(layers[0].y) < np.nanmax(layers[0].y)
    title = f"{y_label[0].upper()}{y_label[1:]} against {label}"
    return Plot(title, label, y_label, tuple(layers), bool(log_x), bool(log_y))
