"""The probability of a failure set that has no closed form, and the mean severity within it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from resilspec.runtime.distributions import score_of
from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.numerics.normal import density, inside, smooth_pieces
from resilspec.runtime.numerics.quadrature import POLE
from resilspec.runtime.numerics.sampling import GOOD_ENOUGH, Sampler, Tally
from resilspec.runtime.numerics.tails import Tails, tails
from resilspec.runtime.probability.event import ALWAYS, FAILS_TO_HOLD, HOLDS, NEVER, UNDEFINED, Event, Logic
from resilspec.runtime.probability.integration import (
    HOLDING,
    NOT_HOLDING,
    SEVERITY,
    WITHOUT_VALUE,
    Integration,
    dimension,
)
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.probability.search import design_points
from resilspec.runtime.session import generator, warn

STANDARD_ERRORS = 4
"""A simulated result's error estimate is this many."""
_UNDEFINED_SHARE = 0.01
_QUADRATURE_GOOD_ENOUGH = 6e-3
_NOT_SAFE, _HOLDING, _WITHOUT_SEVERITY = 0, 1, 4
"""Rows of a sample. The others are those of quadrature."""


@dataclass(frozen=True)
class Estimate:
    value: float
    error_estimate: float = 0.0
    standard_error: float = np.nan
    """NaN unless it was simulated."""


@dataclass(frozen=True, eq=False)
class Failure:
    method: str
    probability: Estimate
    complement: float
    """1 less the probability, with its own digits."""
    centres: Floats
    """The design points found, as columns of independent scores: of failure, or of safety if that is the rarer."""
    undefined: float = 0.0
    """The probability that the condition has no value."""
    severity: Estimate = Estimate(np.nan)
    without_severity: float = 0.0
    divergence: float = 0.0
    """Infinite or NaN if the severity has no mean."""

    @property
    def index(self) -> Estimate:
        found, index = self.probability, -float(score_of(self.probability.value, self.complement))
        if not np.isfinite(index):
            return Estimate(index)
        return Estimate(index, found.error_estimate / density(index), found.standard_error / density(index))


@kernel
def event(
    sides: Expression, relations: tuple[str, ...], logic: Logic, smooth: tuple[int, ...], guards: tuple[int, ...]
) -> Event:
    return Event(sides, relations, logic, smooth, guards)


@kernel
def failure(place: Place, joint: Joint, failed: Event, severity: Expression | None = None) -> Failure:
    """Returns the event's probability and the mean severity in it, by quadrature if possible and else by sampling."""
    failed, nowhere = failed.within(joint), np.empty((len(joint.marginals), 0))
    if failed.logic == NEVER or (failed.logic == ALWAYS and severity is None):
        certain = float(failed.logic == ALWAYS)
        return Failure(
            "the ranges of the variables, which decide the condition", Estimate(certain), 1 - certain, nowhere
        )
    size = dimension(joint)
    joint = joint if size in (0, 1) else joint.quickened()
    found = None if size is None else _integrated(failed, joint, severity, size)
    found = found or _simulated(failed, joint, severity)
    if failed.logic == ALWAYS:
        found = replace(found, probability=Estimate(1.0), complement=0.0)
    elif min(found.probability.value, found.complement) == 0 and size not in (0, 1) and not found.undefined:
        side = "holds" if found.complement else "does not hold"
        cause = f"a search found no values at which this {side}"
        warn(place, f"{cause}, but the ranges of the variables do not rule them out")
    found = _judged(place, found, severity is not None)
    # A mean near 0 is not in doubt for that alone: its error may still be slight beside the severities themselves.
    mean, error = abs(found.severity.value), found.severity.error_estimate
    if severity and error > 0.1 * mean and error > 0.02 * _typical_severity(joint, failed, severity):
        warn(place, f"the mean severity within this set is uncertain, by {error:.2g}")
    return found


def _typical_severity(joint: Joint, failed: Event, severity: Expression) -> float:
    """Returns the median size of the severity at some failing points about the landmarks, or 0 if none fails."""
    around = np.c_[landmarks(joint, failed)[:, :16], np.zeros(len(joint.marginals))].repeat(64, axis=1)
    values = joint.from_scores(around + np.random.default_rng(0).standard_normal(around.shape))
    sizes = np.where(failed.verdict(values) == HOLDS, np.abs(severity(*values)), np.nan)
    return float(np.nanmedian(sizes)) if np.isfinite(sizes).any() else 0.0


def landmarks(joint: Joint, failed: Event) -> Floats:
    """Columns of scores that show where to look: one in each interval of a lone variable, or else the design points."""
    if len(joint.marginals) > 1:
        return _centres(_rarer(failed.within(joint), joint), joint, np.random.default_rng(0))
    return inside(smooth_pieces(lambda z: failed.margins(joint.from_scores(z[None]))))[None]


def _rarer(failed: Event, joint: Joint) -> Event:
    """The event or its opposite. The rarer one is worked on, so that a probability near 1 keeps its digits."""
    verdict = failed.verdict(joint.from_scores(np.random.default_rng(0).standard_normal((len(joint.marginals), 400))))
    return failed.negated() if np.sum(verdict == HOLDS) > np.sum(verdict == FAILS_TO_HOLD) else failed


def _centres(rare: Event, joint: Joint, random: np.random.Generator) -> Floats:
    return np.empty((len(joint.marginals), 0)) if rare.logic in (NEVER, ALWAYS) else design_points(rare, joint, random)


def _sampler(
    failed: Event, joint: Joint, centres: Floats, random: np.random.Generator, severity: Expression | None = None
) -> Sampler:
    def rows(scores: Floats) -> Floats:
        verdict = failed.verdict(values := joint.from_scores(scores))
        found = [verdict != FAILS_TO_HOLD, verdict == HOLDS, verdict == UNDEFINED]
        if severity:
            amount = np.where(found[_HOLDING], severity(*values), 0.0)
            found += [np.where(np.isfinite(amount), amount, 0.0), ~np.isfinite(amount)]
        return np.array(found, dtype=float)

    size = len(joint.marginals)
    centres = centres if centres.size else np.zeros((size, 1))
    return Sampler(rows, centres, 30.0 * size + 15 * len(failed.relations) + 30, random)


def _integrated(failed: Event, joint: Joint, severity: Expression | None, size: int) -> Failure | None:
    """The result by quadrature, or None if that cannot reach a good answer."""
    random, rare = np.random.default_rng(0), _rarer(failed, joint)  # The seed has no part in quadrature.
    centres = _centres(rare, joint, random) if size > 1 else np.empty((len(joint.marginals), 0))
    trial = _sampler(rare, joint, centres, random).trial() if centres.size else None
    scale = trial.mean(_HOLDING) if trial else 1e-12 * (size == 3)
    far = _tails(failed, joint, severity, centres) if severity and size else None
    found = Integration(failed, joint, severity, centres).integral(scale, far)
    value, error = found.value, found.error
    row = HOLDING if value[HOLDING] <= value[NOT_HOLDING] else NOT_HOLDING
    if trial:
        is_short = (
            trial.mean(_HOLDING) - 6 * trial.error({_HOLDING: 1.0}) > value[HOLDING if rare is failed else NOT_HOLDING]
        )
        if is_short or error[row] > _QUADRATURE_GOOD_ENOUGH * value[row] > 0:
            return None
    chance = value[HOLDING] if row == HOLDING else 1 - value[NOT_HOLDING] - value[WITHOUT_VALUE]
    method = (
        "a sum over the values of the variables",
        "root finding along the one continuous variable",
        "adaptive quadrature in two variables, with root finding along the second",
        "adaptive quadrature in three variables, with root finding along the third",
    )[size]
    result = Failure(method, Estimate(chance, error[row]), value[NOT_HOLDING], centres, value[WITHOUT_VALUE])
    if severity is None or not chance:
        return result
    mean = value[SEVERITY] / value[HOLDING]
    estimate = Estimate(mean, (error[SEVERITY] + abs(mean) * error[HOLDING]) / chance)
    divergence = np.nan if found.poles[SEVERITY] > POLE * abs(value[SEVERITY]) else far.divergence[0] if far else 0.0
    return replace(result, severity=estimate, without_severity=found.undefined[SEVERITY], divergence=divergence)


def _sampled(value: float, standard_error: float) -> Estimate:
    return Estimate(value, STANDARD_ERRORS * standard_error, standard_error)


def _simulated(failed: Event, joint: Joint, severity: Expression | None) -> Failure:
    random, rare = generator(), _rarer(failed, joint)
    centres = _centres(rare, joint, random)
    tally = _sampler(rare, joint, centres, random, severity if rare is failed else None).estimate()
    chance, undefined = tally.mean(_HOLDING), tally.mean(WITHOUT_VALUE)
    chance, complement = (chance, 1 - tally.mean(_NOT_SAFE)) if rare is failed else (1 - tally.mean(_NOT_SAFE), chance)
    method = f"adaptive importance sampling, with {tally.count:,} samples about {centres.shape[1]} design point(s)"
    result = Failure(method, _sampled(chance, tally.error({_HOLDING: 1.0})), complement, centres, undefined)
    if severity is None or not chance:
        return result
    if rare is not failed:
        tally = _sampler(failed, joint, centres[:, :0], random, severity).estimate()
    result = replace(result, divergence=_tails(failed, joint, severity, centres).divergence[0])
    return replace(result, severity=_mean_severity(tally), without_severity=tally.mean(_WITHOUT_SEVERITY))


def _mean_severity(tally: Tally) -> Estimate:
    mean = tally.mean(SEVERITY) / tally.mean(_HOLDING)
    found = _sampled(mean, tally.error({SEVERITY: 1.0, _HOLDING: -mean}) / tally.mean(_HOLDING))
    return replace(found, error_estimate=found.error_estimate + 1e-13 * abs(mean))


def _judged(place: Place, found: Failure, has_severity: bool) -> Failure:
    """Refuses or flags what the numbers alone would hide."""
    chance, smaller = found.probability, min(found.probability.value, found.complement)
    if found.undefined > max(1e-6 * smaller, 1e-30):
        cause = (
            f"this condition has no value with probability {found.undefined:.2g}, "
            "as at the root or the logarithm of a negative number"
        )
        if found.undefined > max(_UNDEFINED_SHARE * smaller, 1e-12):
            raise InputError(place, f"{cause}: say whether that is failure, as in 'x <= 0 or log(x) < 1'")
        warn(place, f"{cause}; that is left out of the probability, and added to its error estimate")
    if chance.standard_error > 2.5 * GOOD_ENOUGH * smaller:
        share = chance.standard_error / smaller
        warn(place, f"the probability of this is hard to estimate: its standard error is {share:.0%}")
    found = replace(found, probability=replace(chance, error_estimate=chance.error_estimate + found.undefined))
    if not has_severity or not chance.value:
        return found
    if found.divergence:
        warn(place, "the severity has a pole, or so heavy a tail, that it has no finite mean within this set")
        return replace(found, severity=Estimate(found.divergence))
    if found.without_severity > 1e-9 * chance.value:
        warn(place, f"the severity has no value in a part of this set, of probability {found.without_severity:.2g}")
        return replace(found, severity=Estimate(np.nan))
    return found


def _tails(failed: Event, joint: Joint, severity: Expression, centres: Floats) -> Tails:
    def counted(scores: Floats) -> Floats:
        values = joint.from_scores(scores)
        amount = np.where(failed.verdict(values) == HOLDS, severity(*values), 0.0)
        return np.where(np.isfinite(values).all(axis=0), np.where(np.isnan(amount), 0.0, amount), np.nan)

    return tails(counted, len(joint.marginals), centres[:, :16])
