"""The `life_cycle` analysis: means over simulated lives, and the ways in which the simulation is checked."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from resilspec.compiler.derive.derivation import Derivation, Output
from resilspec.compiler.derive.evidence import NotApplicable, Point, Reference, Within
from resilspec.compiler.derive.life_cycle import known
from resilspec.compiler.derive.life_cycle.cycle import cycle
from resilspec.compiler.derive.life_cycle.paper import paper
from resilspec.compiler.derive.life_cycle.replay import Replay
from resilspec.compiler.nodes import call, field
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.units import ONE
from resilspec.compiler.resolve.life_cycle import Life, life
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema.life_cycle import LifeCycle
from resilspec.runtime import charts
from resilspec.runtime.life_cycle import pictures, simulation

_DESCRIPTIONS = {
    "mean_performance": "Performance, averaged over the horizon",
    "failure_probability": "Probability of at least one failure within the horizon",
    "expected_failures": "Expected number of failures",
    "expected_nourishments": "Expected number of nourishments",
    "direct_cost": "Expected discounted cost of storms and failures",
    "indirect_cost": "Expected discounted cost of lost performance",
    "upkeep_cost": "Expected discounted cost of routine upkeep and nourishment",
    "total_cost": "Expected discounted cost in all, with construction",
    "total_cost_sd": "Standard deviation of the total cost from life to life",
}
_ORDER = (*simulation.MEASURES, "total_cost_sd")
_FRESH_EVENTS = 50_000
_REPLAYED_EVENTS = 2000


def derive(scope: Scope, name: Text, entry: LifeCycle) -> Derivation:
    model, time = life(scope, entry), scope.time_unit(entry.at)
    node = cycle(scope, str(name), model, entry.at)
    # The kernel raises its own errors. As a rule, it is run by `check` too.
    scope.require(sp.Gt(call(simulation.validated, node), 0, evaluate=False), entry.at, "this life cannot be simulated")
    found, fresh = call(simulation.simulated, node, model.lives), _fresh_means(model, node)
    outputs = [
        Output(
            key,
            _DESCRIPTIONS[key],
            field(found, "value", index),
            model.money if "cost" in key else ONE,
            written="estimated over simulated lives",
            standard_error=field(found, "standard_error", index),
            reference=Reference("a plain event loop on other random storms", partial(fresh, index), points=1),
        )
        for index, key in enumerate(_ORDER)
    ]
    labels = charts.labelled("time", str(time)), charts.labelled("capacity", str(model.unit))
    drawn = call(pictures.sample_lives, node, *labels)
    return Derivation(
        f"Life cycle of {entry.asset}",
        (*outputs, _replayed(model, node), _known_case(scope, entry)),
        lambda: paper(model, time, field(found, "standard_error", _ORDER.index("total_cost"))),
        (field(drawn, 0), field(drawn, 1)),
    )


def _fresh_means(model: Life, node: sp.Expr) -> Callable[[int, Point], Within]:
    kept: dict[Point, Any] = {}

    def lives_at(point: Point) -> Any:
        running = point.run(node)
        count = min(20_000, int(_FRESH_EVENTS / running.events_a_life))
        if count < 30:
            raise NotApplicable
        said = simulation.simulated(running, float(point.exact(model.lives)))
        # Rare events may be missing from so few lives, and then only the larger run knows the spread.
        spread = said.standard_error * float(point.exact(model.lives)) ** 0.5
        return Replay(model, point).lives(running.drawn(1, 2**31, count)), spread

    def mean(index: int, point: Point) -> Within:
        if point not in kept:
            kept[point] = lives_at(point)
        lives, spread = kept[point]
        if index < len(lives):
            value, own = lives[index].mean(), lives[index].std()
        else:
            value = lives[-1].std(ddof=1)
            own = ((lives[-1] - lives[-1].mean()) ** 2).std() / value if value else 0.0
        rounding = 1e-7 * np.abs(lives[min(index, len(lives) - 1)]).max()
        return Within(value, 5 * max(own, spread[index]) / lives.shape[1] ** 0.5 + rounding)

    return mean


def _replayed(model: Life, node: sp.Expr) -> Output:
    count = sp.Max(
        2, sp.floor(_REPLAYED_EVENTS / (model.hazard_rate * model.horizon + model.horizon / model.every + 40))
    )
    found = call(simulation.simulated, node, count)

    def replayed(point: Point) -> dict[str, Within]:
        running, lives = point.run(node), float(point.run(count))
        if running.events_a_life > _REPLAYED_EVENTS:
            raise NotApplicable
        rows = Replay(model, point).lives(simulation.first_draws(running, lives))
        return {key: Within(row.mean(), 1e-12 * abs(row).max()) for key, row in zip(_ORDER, rows, strict=False)}

    return Output(
        "replayed_lives",
        "The same measures over a few lives, each of which is replayed",
        {key: field(found, "value", index) for index, key in enumerate(simulation.MEASURES)},
        written="estimated over simulated lives",
        reference=Reference("a plain event loop on the very same storms", replayed, rtol=1e-6, points=4),
        hidden=True,
    )


def _known_case(scope: Scope, entry: LifeCycle) -> Output:
    found = call(simulation.simulated, cycle(scope, "known", known.life(entry.at), entry.at), sp.Integer(known.LIVES))
    keys = {key: _ORDER.index(key) for key in (*_ORDER[:3], "direct_cost")}

    def answers(point: Point) -> dict[str, Any]:
        return {key: point.number(closed) for key, (_, closed) in known.means().items()}

    return Output(
        "known_case",
        "The event loop on the case with a known answer",
        {key: field(found, "value", index) for key, index in keys.items()},
        written="estimated over simulated lives",
        standard_error={key: field(found, "standard_error", index) for key, index in keys.items()},
        reference=Reference("the closed forms of that case", answers, points=1),
        hidden=True,
    )
