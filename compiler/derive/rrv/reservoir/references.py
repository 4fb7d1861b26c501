"""What the audit compares a simulation with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp

from resilspec.compiler.derive.derivation import Output
from resilspec.compiler.derive.evidence import NotApplicable, Point, Reference, Within
from resilspec.compiler.derive.rrv.reservoir.replay import other_draws, replay, same_draws
from resilspec.compiler.derive.rrv.reservoir.view import View
from resilspec.compiler.nodes import body, call, field, own_symbol
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.distributions import distribution
from resilspec.runtime.errors import Place
from resilspec.runtime.reservoirs import inflows, reservoir, simulation, timeline, watch
from resilspec.runtime.rrv.criterion import criterion

EXACT = "the mass balance in exact fractions, and a recount of its steps from the definitions"
_RTOL = 1e-9
_FIRST_YEARS, _FIRST_STEPS = 150, 1200
_OTHER_STEPS = 12_000
_FEWEST_STAYS = 200
_STANDARD_ERRORS = 6
_REPLAYED_ONCE = 15_000
"""A longer record is replayed at one point only."""


class References:
    def __init__(self, scope: Scope, view: View) -> None:
        self._view, self._policies = view, {lake: lake.policy(scope) for lake in view.lakes}
        self._replayed = cache(self._replay)
        self._first_point: Point | None = None

    def _replay(self, point: Point, years: int, is_same: bool) -> dict[str, Any]:
        return replay(self._view, self._policies, point, years, same_draws if is_same else other_draws)

    def _in_year(self, point: Point) -> int:
        return int(point.run(self._view.system()).calendar.seasons.size)

    def of(self, output: Output) -> Reference:
        if self._view.years is None:
            return Reference(EXACT, lambda point: self._on_record(point)[output.name], _RTOL, 4)
        method = (
            "a shorter simulation in exact fractions, with other random numbers, within the standard errors of both"
        )
        return Reference(method, lambda point: self._simulated(point, output), _RTOL, 1)

    def _on_record(self, point: Point) -> dict[str, Any]:
        self._first_point = self._first_point or point
        if point is not self._first_point and self._in_year(point) > _REPLAYED_ONCE:
            raise NotApplicable
        return self._replayed(point, 0, True)

    def _simulated(self, point: Point, output: Output) -> Any:
        years, in_year = round(point.fraction(self._view.years)), self._in_year(point)
        fewer = min(years, max(1, _OTHER_STEPS // in_year))
        if output.name in ("steps", "missing_steps"):
            return years * (len(self._view.chosen) or in_year) if output.name == "steps" else 0
        if output.standard_error is None:
            raise NotApplicable  # The first years check these exactly.
        found = self._replayed(point, fewer, False)
        # With few stays the errors are not normal; after a late first one, the start still shows.
        if found["failure_count"] < _FEWEST_STAYS or found["first_failure"] > found["steps"] / 50:
            raise NotApplicable
        value, error = getattr(found[output.name], "value", found[output.name]), float(point.run(output.standard_error))
        if value is None or not error > 0 or value in (0, 1):
            raise NotApplicable
        return Within(value, _STANDARD_ERRORS * error * math.sqrt(years / fewer))

    def first_years(self, outputs: Sequence[Output], findings: sp.Expr) -> Output:
        """The same kernels on few enough years to be followed exactly."""
        view = self._view
        in_year = field(view.system(), "calendar", "seasons", "size")
        years = sp.Min(view.years, _FIRST_YEARS, sp.ceiling(_FIRST_STEPS / in_year), evaluate=False)
        values = {output.name: output.value.xreplace({findings: view.alone(years)}) for output in outputs}

        def expected(point: Point) -> dict[str, Any]:
            found = self._replayed(point, round(float(point.run(years))), True)
            return {name: found[name] for name in values}

        about = "The same outputs over the first years alone"
        return Output(
            "first_years",
            about,
            values,
            reference=Reference(f"{EXACT}, on the same inflows", expected, _RTOL, 2),
            hidden=True,
        )


def known_case(at: Place) -> Output:
    """Moran's dam: capacity 2, target 1, and an inflow of 2 with probability 3/5, or else none."""
    wet, release, target = sp.Rational(3, 5), own_symbol("release"), own_symbol("target")
    law = call(distribution, "discrete", [[sp.S.Zero, sp.Integer(2)], [1 - wet, wet]])
    year = call(timeline.cycle, call(inflows.autoregressive, "river", law, sp.S.Zero), at, ())
    dam = call(reservoir.reservoir, "dam", year, sp.Integer(2), [sp.S.One])
    short = call(
        criterion, ("dam.release", "dam.target"), body("dam_is_short", [release, target], release < target), None, at
    )
    watched = call(watch.watch, at, short, years=sp.Integer(20_000))
    tally = field(call(simulation.simulated, call(simulation.system, [dam]), [watched]), 0, "tally")

    def expected(point: Point) -> dict[str, Any]:
        # The storage goes up by 1 in a wet step and down by 1 in a dry one, which fails if it starts empty.
        moves = sp.Matrix([[1 - wet, wet, 0], [1 - wet, 0, wet], [0, 1 - wet, wet]])
        (stationary,) = (moves.T - sp.eye(3)).nullspace()
        return {"reliability": 1 - (1 - wet) * stationary[0] / sum(stationary), "resiliency": wet}

    names = ("reliability", "resiliency")
    return Output(
        "known_case",
        "The same simulation of a small dam whose storage is a Markov chain",
        {name: field(tally, name) for name in names},
        standard_error={name: field(tally, "standard_error", name) for name in names},
        reference=Reference("that chain's stationary law", expected, points=1),
        hidden=True,
    )
