"""The mass balance again, in exact fractions, and the measures of it. It shares no arithmetic with the simulation."""

from __future__ import annotations

import math
import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Any
from weakref import WeakKeyDictionary

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.derive.evidence import NotApplicable, Point, Within, to_mpmath
from resilspec.compiler.derive.rrv.recount import ROUNDING, on_arrays, recount, with_ties
from resilspec.compiler.derive.rrv.reservoir.view import View
from resilspec.compiler.nodes import call, symbol
from resilspec.compiler.resolve.reservoirs import IN_LOSS, IN_RULE, Policy, Reservoir, process_node
from resilspec.runtime.kernels import Floats
from resilspec.runtime.records.steps import aligned
from resilspec.runtime.reservoirs.inflows import Process, Scores
from resilspec.runtime.reservoirs.reservoir import table

MOST_STEPS = 200_000
Draws = Callable[[Process, int], Floats]
Wish = Callable[[int, Fraction, dict[str, Fraction]], Fraction]
"""Of the season, the storage at the start, and the step's variables."""

_operations: WeakKeyDictionary[Any, dict[tuple[int, Draws], dict[str, Floats]]] = WeakKeyDictionary()
"""By the runtime's reservoir, so that its analyses share a replay as they share a simulation."""


def same_draws(process: Process, size: int) -> Floats:
    return process.draw(False)(size)


def other_draws(process: Process, size: int) -> Floats:
    """From Python's own generator."""
    numbers = random.Random(process.name)
    if not isinstance(process, Scores):
        states: list[int] = []
        rows, indices = [*process.transitions.tolist(), process.stationary.tolist()], range(process.values.size)
        for _ in range(size):
            states += numbers.choices(indices, rows[states[-1] if states else -1])
        return process.values[states]
    scores, period, values = [numbers.gauss()], len(process.laws), np.empty(size)
    for step in range(size):
        memory = process.correlations[step % period]
        scores.append(numbers.gauss(memory * scores[-1], math.sqrt(1 - memory**2)))
    for season, law in enumerate(process.laws):
        values[season::period] = law.from_score(np.array(scores[1 + season :: period]))
    return values


def _decimal(value: float) -> Fraction:
    return Fraction(repr(float(value)))


def _wish(lake: Reservoir, node: sp.Expr, policy: Policy | None, point: Point) -> Wish:
    if policy is None:
        return lambda season, storage, step: step["target"]
    if policy.grid is None:
        rule = point.function([symbol(f"{lake.name}.{part}") for part in IN_RULE], with_ties(policy.expression))

        def ruled(season: int, storage: Fraction, step: dict[str, Fraction]) -> Fraction:
            try:
                value = mpmath.mpf(rule(*(to_mpmath(step[part]) for part in IN_RULE)))
            except (ZeroDivisionError, TypeError):
                raise NotApplicable from None
            near = (
                step[part]
                for part in ("target", "available")
                if mpmath.almosteq(value, to_mpmath(step[part]), 1e-30, 0)
            )
            return next(near, None) or Fraction(mpmath.nstr(min(max(value, 0), 1e300), 30))

        return ruled
    found = point.run(call(table, node))
    storages, releases = found.storages.tolist(), [release.tolist() for release in found.releases]
    classes = [stage.inflows.volumes.tolist() for stage in found.stages]

    def tabled(season: int, storage: Fraction, step: dict[str, Fraction]) -> Fraction:
        stage = found.stages[season]
        if not (stage.is_optimised and stage.target):
            return step["target"]
        corners = (
            (i, j, u * v) for i, u in _around(storages, storage) for j, v in _around(classes[season], step["inflow"])
        )
        short = sum(weight * (stage.target - releases[season][i][j]) for i, j, weight in corners)
        return step["target"] * (1 - Fraction(f"{short / stage.target:.17f}"))

    return tabled


def _around(nodes: list[float], exact: Fraction) -> list[tuple[int, float]]:
    """The nodes on either side, with their weights."""
    value = float(exact)
    upper = bisect_right(nodes, value)
    if upper in (0, len(nodes)):
        return [(max(upper - 1, 0), 1.0)]
    weight = (value - nodes[upper - 1]) / (nodes[upper] - nodes[upper - 1])
    return [(upper - 1, 1 - weight), (upper, weight)]


def _balance(
    lake: Reservoir, wish: Wish, point: Point, inflows: Sequence[Fraction | None], seasons: list[int], seconds: Floats
) -> dict[str, Floats]:
    capacity, targets = point.fraction(lake.capacity), [point.fraction(target) for target in lake.targets]
    rate = None if (given := lake.rate_of(lake.target_unit)) is None else point.fraction(given)
    initial = lake.capacity if lake.initial is None else lake.initial
    storage = point.fraction(initial.xreplace({symbol(f"{lake.name}.capacity"): lake.capacity}))
    lengths, rows = {s: _decimal(s) for s in set(np.nan_to_num(seconds).tolist())}, []
    for inflow, season, length in zip(
        inflows, seasons, map(lengths.__getitem__, np.nan_to_num(seconds).tolist()), strict=True
    ):
        if inflow is None:
            rows.append([math.nan] * len(IN_LOSS))
            continue
        target = targets[season % len(targets)] if rate is None else targets[season % len(targets)] * rate * length
        available = max(storage + inflow, Fraction(0))
        step = {"target": target, "inflow": inflow, "available": available, "capacity": capacity, "step": length}
        release = min(wish(season, storage, step), available)
        storage = min(available - release, capacity)
        step |= {"release": release, "storage": storage, "spill": available - release - storage}
        rows.append([float(step[part]) for part in IN_LOSS])
    return {f"{lake.name}.{part}": column for part, column in zip(IN_LOSS, np.array(rows).T, strict=True)}


def _operated(
    lake: Reservoir, node: sp.Expr, policy: Policy | None, point: Point, size: int, draws: Draws
) -> dict[str, Floats]:
    built = point.run(node)
    kept = _operations.setdefault(built, {})
    if (size, draws) not in kept:
        line, rate = built.inflow, lake.rate_of(lake.inflow.quantity.unit)
        seconds, factor = np.resize(line.seconds, size), None if rate is None else point.fraction(rate)
        values = line.steps.columns[0] if lake.is_on_record else draws(line.process, size)
        filled = line.volumes if lake.is_on_record else values
        inflows = [
            (None if math.isnan(stand_in) else _decimal(stand_in))
            if math.isnan(value)
            else _decimal(value) * (1 if factor is None else factor * _decimal(length))
            for value, stand_in, length in zip(values.tolist(), filled.tolist(), seconds.tolist(), strict=True)
        ]
        wish = _wish(lake, node, policy, point)
        kept[size, draws] = _balance(lake, wish, point, inflows, np.resize(line.seasons, size).tolist(), seconds)
    return kept[size, draws]


def replay(
    view: View, policies: dict[Reservoir, Policy | None], point: Point, years: int, draws: Draws
) -> dict[str, Any]:
    """Each output's value. `years` and `draws` are for random inflows."""
    calendar, is_random = point.run(view.system()).calendar, view.years is not None
    size = calendar.seasons.size * (years if is_random else 1)
    if size > MOST_STEPS:
        raise NotApplicable
    columns: dict[str, Floats] = {}
    counts = np.isin(np.resize(calendar.seasons, size), view.chosen) | (not view.chosen)
    for lake, node in view.lakes.items():
        columns |= _operated(lake, node, policies[lake], point, size, draws)
    if is_random:
        columns |= {str(source.name): draws(point.run(process_node(source)), size) for source in view.others}
        starts = np.arange(calendar.year_start, size + 1, calendar.seasons.size)
        if not counts[: calendar.year_start].any() or not counts[calendar.year_start : calendar.seasons.size].any():
            starts = np.arange(0, size + 1, calendar.seasons.size)  # No year's counted steps are cut in two.
    else:
        shared = aligned(
            (calendar.record, *(point.run(s.record) for s in view.others)), view.question.entry.failure_set.at
        )
        ends = shared.first, size - shared.first - shared.size
        columns |= {str(s.name): np.pad(c, ends) for s, c in zip(view.others, shared.columns[1:], strict=True)}
        counts &= np.pad(np.ones(shared.size, bool), ends)
        starts = np.array([s for s in calendar.year_starts if ends[0] <= s <= size - ends[1]], dtype=int)
    counted = {name: column[counts] for name, column in columns.items()}
    return _measures(view, point, counted, np.append(0, counts.cumsum())[starts].tolist())


def _measures(view: View, point: Point, columns: dict[str, Floats], year_starts: list[int]) -> dict[str, Any]:
    question = view.shortfall or view.question
    found = recount(view.question, point, [columns[v.name] for v in view.question.variables])
    own = [columns[v.name] for v in question.variables]
    present: Any = ~np.isnan(own).any(axis=0)
    marks = present & on_arrays(point, question.variables, with_ties(question.failure))(*own)
    least, runs = point.fraction(question.min_steps), (list(run) for _, run in groupby(marks.tolist()))
    failed = [mark and len(run) >= least for run in runs for mark in run]
    years = [not any(failed[a:b]) for a, b in pairwise(year_starts) if b > a and present[a:b].all()]
    found |= {"annual_reliability": sum(years) / len(years) if years else None, "water_years": len(years)}
    found["first_failure"] = failed.index(True) if any(failed) else math.inf
    if not (lake := view.supplier):
        return found
    release, target = (columns[f"{lake.name}.{part}"][present] for part in ("release", "target"))
    deficits, wanted = recount(question, point, own), math.fsum(target)
    found["volumetric_reliability"] = math.fsum(map(min, release, target)) / wanted if wanted else None
    found["deficit_per_stay"] = deficits["severity_per_stay"]
    stays = [list(run) for is_failed, run in groupby(range(len(failed)), failed.__getitem__) if is_failed]
    short = np.maximum(columns[f"{lake.name}.target"] - columns[f"{lake.name}.release"], 0)
    largest = max((math.fsum(short[stay]) for stay in stays), default=None)
    found["max_deficit_per_stay"] = largest and Within(largest, ROUNDING * target.max() * max(map(len, stays)))
    if view.question.scale is None and stays and target.max():
        index = deficits["reliability"] * deficits["resiliency"] * (1 - deficits["vulnerability"].value / target.max())
        found["sustainability_index"] = Within(index, ROUNDING)
    return {"sustainability_index": None} | found
