"""What is reported of each design, and which design each criterion picks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resilspec.runtime import session
from resilspec.runtime.errors import InputError
from resilspec.runtime.kernels import Floats, Number, kernel
from resilspec.runtime.numerics.cubature import Point
from resilspec.runtime.numerics.quadrature import Integral
from resilspec.runtime.robustness import means
from resilspec.runtime.robustness.choice import Choice, excess
from resilspec.runtime.special import TIE

NEGLIGIBLE = 1e-9
"""Demands at which the costs make no sense pass in silence up to this probability."""
TOLERATED = 1e-4
"""And with a warning up to this one, since a normal demand is below 0 now and then."""
NOT_POSITIVE = "the least cost is 0 or less with probability"
NO_RATIOS = "the regret ratio, and robustness at a tolerance above 0, are ratios to it and have no value"
_FLOOR = 1e-6


@dataclass(frozen=True)
class Doubts:
    """The probabilities that a cost has no real value, and that the least cost is not positive."""

    undefined: float
    not_positive: float
    floor: float
    """Where the least cost reaches 0 the regret ratio has a pole. It is cut out below this least cost."""

    @property
    def has_ratios(self) -> bool:
        """Whether the least cost is positive often enough for a ratio to it to mean something."""
        return self.floor < np.inf


@kernel
def doubts(choice: Choice) -> Doubts:
    """Raises if a cost is too often not real, and warns of a least cost that is not positive or not the least."""

    def conditions(point: Point) -> Floats:
        rows = np.array(choice.written(*choice.arguments(point)))
        least = choice.costs(point)[1]
        # Of costs that tie for the least only one is marked, so that the probabilities add up.
        source = len(rows) - 1 if choice.has_least else rows.argmin(axis=0)
        is_source = np.arange(len(rows))[:, None] == source
        return np.array([np.isnan(rows), is_source & (least <= 0), excess(rows, least) < 0]).reshape(-1, len(least))

    undefined, not_positive, cheaper = means.chances(choice, conditions).reshape(3, -1)
    tolerated = TOLERATED if choice.scored else 0
    place, said = (
        choice.places[undefined.argmax()],
        f"this cost has no real value with probability {undefined.max():.2g}",
    )
    if undefined.max() > tolerated:
        raise InputError(place, said)
    if undefined.max() > NEGLIGIBLE:
        session.warn(place, f"{said}: those demands are left out")
    has_ratios = not_positive.sum() <= tolerated
    if not has_ratios or not_positive.sum() > NEGLIGIBLE:
        sequel = "the regret ratio leaves out those demands and their neighbours" if has_ratios else NO_RATIOS
        session.warn(choice.places[not_positive.argmax()], f"{NOT_POSITIVE} {not_positive.sum():.3g}: {sequel}")
    if cheaper.max() > NEGLIGIBLE:
        said = f"this cost is below 'least_cost' with probability {cheaper.max():.2g}, so its regret can be negative"
        session.warn(choice.places[cheaper.argmax()], said)
    typical = float(np.nanmedian(choice.costs(choice.sample(257))[1]))
    floor = _FLOOR * typical if undefined.any() or not_positive.any() else 0.0
    return Doubts(float(undefined.max()), float(not_positive.sum()), floor if has_ratios else np.inf)


@kernel
def robustness(choice: Choice, tolerance: float) -> Integral:
    if not doubts(choice).has_ratios and tolerance > 0:
        return Integral(*np.full((2, len(choice.names)), np.nan))
    return means.within(choice, tolerance)


@dataclass(frozen=True)
class Moments:
    """Each has a value and an error for each design. One that does not exist is infinite or NaN."""

    expected_cost: Integral
    cost_variance: Integral
    expected_regret: Integral
    regret_variance: Integral
    expected_regret_ratio: Integral
    expected_utility: Integral


def _outcomes(choice: Choice, point: Point, floor: float) -> Floats:
    """Cost, regret, regret ratio and utility, by design. The ratio is 0 where the least cost is at the floor."""
    costs, least = choice.costs(point)
    regret = excess(costs, least)
    ratio = np.where(least > floor, regret / least, 0.0)
    utility = choice.utility(costs) if choice.utility else np.zeros_like(costs)
    return np.where(np.isnan(least), np.nan, [costs, regret, ratio, utility])


@kernel
def moments(choice: Choice) -> Moments:
    floor, typical = doubts(choice).floor, choice.sample(257)
    usual = _outcomes(choice, typical, floor)
    centre = np.nan_to_num(np.nanmedian(usual[:2], axis=-1, keepdims=True))

    def rows(point: Point) -> Floats:
        outcomes = _outcomes(choice, point, floor)
        has_value = ~np.isnan(outcomes[0])
        no_utility = np.isnan(outcomes[3]) & has_value
        stacked = np.concatenate([outcomes, (outcomes[:2] - centre) ** 2, [no_utility, has_value]])
        return np.where(np.isnan(stacked), 0.0, stacked).reshape(-1, outcomes.shape[-1])

    sizes = np.nan_to_num(np.nanmedian(np.abs(usual), axis=-1), posinf=0)
    noise, ones = TIE * sizes[0], np.ones(len(choice.names))
    scatter = np.nan_to_num(np.nanmax(np.abs(usual[:2] - centre), axis=-1), posinf=0)
    rounding = np.array(
        [noise, noise, TIE * ones, TIE * sizes[3], *(noise * (scatter + noise)), 1e-10 * ones, TIE * ones]
    )
    found = means.mean(choice, rows, rounding.ravel())
    value, error = found.value.reshape(rounding.shape), found.error.reshape(rounding.shape)
    value, error = value / value[-1], error + rounding
    value[3] = np.where(value[6] > NEGLIGIBLE, np.nan, value[3])
    if not doubts(choice).has_ratios:
        value[2] = np.nan
    shift = value[:2] - centre[..., 0]
    variance = np.where(np.isinf(value[4:6]), np.inf, np.maximum(value[4:6] - shift**2, 0))
    doubt = np.hypot(error[4:6], 2 * shift * error[:2])
    pairs = [(value[0], error[0]), (variance[0], doubt[0]), (value[1], error[1]), (variance[1], doubt[1])]
    pairs += [(value[2], error[2]), (value[3], error[3])]
    return Moments(*(Integral(v, np.where(np.isfinite(v), e, np.nan)) for v, e in pairs))


def lowest(names: tuple[str, ...], values: tuple[Number, ...], errors: tuple[Number, ...]) -> Number:
    """The name with the lowest value, and any that the errors cannot tell from it. None if none has a value."""
    value, error = np.split(np.array(np.broadcast_arrays(*values, *errors), dtype=float), 2)
    value, error = np.where(np.isfinite(value), value, np.inf), np.nan_to_num(error, posinf=0)
    picked = (value - error <= (value + error).min(axis=0)) & (value < np.inf)
    patterns, which = np.unique(picked.reshape(len(names), -1), axis=1, return_inverse=True)
    texts = [" and ".join(name for name, is_in in zip(names, pattern, strict=True) if is_in) for pattern in patterns.T]
    return np.array([text or None for text in texts], dtype=object)[which.reshape(value.shape[1:])]
