"""The audit's evaluation of a limit state whose boundary is a plane in the normal scores.

The derivation lends it a direction and nothing more. The distance comes from bisection of the condition as written,
along several parallel lines, which agree only if the boundary is a plane and that direction is its normal.
"""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np
import sympy as sp

from resilspec.compiler.derive.evidence import Point, Within
from resilspec.compiler.derive.limit_state.linear import Linear, Margin, Terms
from resilspec.compiler.derive.limit_state.problem import Expected, Problem

_ROUNDING = 2e-15


class Plane:
    def __init__(self, problem: Problem, margin: Margin, point: Point) -> None:
        self._problem, self._margin, self._point = problem, margin, point
        laws = [distribution.law for distribution in problem.variables.values()]
        self._means, self._sds = ([point.number(law.parameters[i]) for law in laws] for i in (0, 1))
        self._logged = [x in margin.logged for x in problem.symbols]
        matrix = mpmath.eye(len(laws))
        for first, second, value in problem.pairs:
            matrix[first, second] = matrix[second, first] = point.number(value)
        self._cholesky = mpmath.cholesky(matrix) if problem.pairs else None
        self._fails = problem.fails_at(point)

    def values(self, scores: Any) -> list[Any]:
        own = scores if self._cholesky is None else self._cholesky * scores
        coordinates = (mean + sd * z for mean, sd, z in zip(self._means, self._sds, own, strict=True))
        return [mpmath.exp(y) if logged else y for y, logged in zip(coordinates, self._logged, strict=True)]

    def _gradient(self, form: Linear) -> Any:
        slopes = [self._point.number(form.slopes.get(x, 0)) for x in self._problem.symbols]
        own = mpmath.matrix([slope * sd for slope, sd in zip(slopes, self._sds, strict=True)])
        return own if self._cholesky is None else self._cholesky.T * own

    def _distance(self, start: Any, direction: Any) -> Any:
        def fails(distance: Any) -> bool:
            return bool(self._fails(*self.values(start + distance * direction)))

        reach = mpmath.mpf(8)
        while fails(-reach) or not fails(reach):
            reach *= 64
            if reach > 1e24:
                return -mpmath.inf if fails(0) else mpmath.inf
        low, high = -reach, reach
        for _ in range(100):
            middle = (low + high) / 2
            low, high = (low, middle) if fails(middle) else (middle, high)
        return high

    def expected(self, severity: Terms | None) -> Expected:
        point, margin, size = self._point, self._margin, len(self._means)
        if point.exact(margin.fixed) is sp.true:
            gradient = mpmath.matrix([1 + mpmath.mpf(i) / 7 for i in range(size)])
        else:
            gradient = -point.number(margin.sign) * self._gradient(margin.linear)
        direction = gradient / mpmath.norm(gradient)
        starts = [
            _across(mpmath.matrix(row.tolist()), direction) for row in np.random.default_rng(0).normal(size=(2, size))
        ]
        distances = [self._distance(start, direction) for start in (0 * direction, *starts)]
        index = distances[0]
        if any(other != index and not abs(other - index) < 1e-20 * (1 + abs(index)) for other in distances):
            return Expected(None, None)
        mean = self._severity(severity, direction, index) if severity and index != mpmath.inf else None
        if not mpmath.isfinite(index):
            return Expected(int(index < 0), None, mean)
        # The emitted function adds rounded terms, which may be far larger than their sum.
        sizes = (
            abs(point.number(margin.linear.slopes.get(x, 0))) * (abs(m) + logged)
            for x, m, logged in zip(self._problem.symbols, self._means, self._logged, strict=True)
        )
        slack = _ROUNDING * (abs(point.number(margin.linear.offset)) + mpmath.fsum(sizes)) / mpmath.norm(gradient)
        if mean:
            mean = Within(mean.value, mean.allowance * (1 + slack / _ROUNDING / 100))
        return Expected(Within(mpmath.ncdf(-index), slack * mpmath.npdf(index)), Within(index, slack), mean)

    def _severity(self, severity: Terms, direction: Any, index: Any) -> Within | None:
        """Each term depends on the distance along the normal and on one score across it."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        start = max(index, mpmath.mpf(-16))
        peak, width = max(start, 0), 1 / (1 + max(start, 0) / 4)
        marks = [start, *(peak + width * k for k in range(-15, 22, 3) if peak + width * k > start)]
        tail = mpmath.ncdf(-index) / mpmath.npdf(peak)
        found = []
        for factor, exponent in severity.parts:
            constant, gradient = (
                factor.written(self._margin.logged),
                self._gradient(exponent if exponent.slopes else factor),
            )
            term = self._point.function(self._problem.symbols, constant * sp.exp(exponent.written(self._margin.logged)))
            across = _across(gradient, direction)
            across = across / mpmath.norm(across) if mpmath.norm(across) > 1e-30 * mpmath.norm(gradient) else 0 * across
            if exponent.slopes and mpmath.norm(gradient) > 5:
                return Within(0, mpmath.inf)
            # A term is a sum or a product of a function of each, so the two integrals can be taken apart.
            centre = term(*self.values(peak * direction))
            mean_across = (
                mpmath.fdot(
                    weights.tolist(), [term(*self.values(peak * direction + s * across)) for s in nodes.tolist()]
                )
                / weights.sum()
            )
            with mpmath.workdps(20):
                mean_along = (
                    mpmath.quad(
                        lambda t, term=term: (
                            term(*self.values(t * direction)) * mpmath.exp((peak - t) * (peak + t) / 2)
                        ),
                        marks,
                        method="gauss-legendre",
                        maxdegree=3,
                    )
                    / tail
                )
            found.append(
                mean_along * mean_across / centre if exponent.slopes and centre else mean_along + mean_across - centre
            )
        size = mpmath.fsum(map(abs, found)) + abs(
            self._point.function(self._problem.symbols, self._problem.severity)(*self.values(0 * direction))
        )
        return Within(mpmath.fsum(found), 1e-13 * size)


def _across(vector: Any, direction: Any) -> Any:
    return vector - mpmath.fdot(vector, direction) * direction
