"""Charts of failure sets and of fitted distributions."""

from __future__ import annotations

import numpy as np

from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.distributions import Discrete, Distribution
from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Floats
from resilspec.runtime.probability import intervals
from resilspec.runtime.probability.event import HOLDS, Event
from resilspec.runtime.probability.fitting import Fit
from resilspec.runtime.probability.joint import Joint
from resilspec.runtime.probability.limit_state import landmarks

_MOST_POINTS = 500


def failure_set(name: str, labels: tuple[str, ...], joint: Joint, failed: Event) -> Plot:
    marks = landmarks(joint, failed)
    if len(labels) > 1:
        return _section(name, labels, joint, failed, marks)
    (law,), title = joint.marginals, f"Where {name} holds"
    if isinstance(law, Discrete):
        x, height = law.outcomes()
        fails = failed.verdict([x]) == HOLDS
        bars = (Layer(label, x[part], height[part], "bars") for label, part in (("safe", ~fails), (name, fails)))
        return Plot(title, labels[0], "probability", tuple(bar for bar in bars if bar.x.size))
    nearest = marks[0, np.abs(marks[0]) < 6]
    x = law.from_score(np.linspace(min(-3, *nearest, 0), max(3, *nearest, 0), 601))
    height = np.nan_to_num(law.pdf(x), posinf=np.nan)
    shaded = np.where(failed.verdict([x]) == HOLDS, height, np.nan)
    return Plot(title, labels[0], "density", (Layer(name, x, 0 * shaded, "band", shaded), Layer("density", x, height)))


def _section(name: str, labels: tuple[str, ...], joint: Joint, failed: Event, marks: Floats) -> Plot:
    """The plane of the two variables that matter most, with the others as they are at the nearest design point."""
    own = joint.cholesky @ marks
    nearest = own[:, 0] if marks.size else np.zeros(len(labels))
    shown = np.sort(np.argsort(-np.abs(nearest), kind="stable")[:2])
    axes = [np.linspace(min(-3, nearest[i] - 1.5), max(3, nearest[i] + 1.5), 161) for i in shown]
    scores = np.tile(nearest[:, None], 161**2)
    scores[shown] = np.reshape(np.meshgrid(*axes), (2, -1))

    def values(scores: Floats) -> list[Floats]:
        return [law.from_score(z) for law, z in zip(joint.marginals, scores, strict=True)]

    fails, cells = failed.verdict(values(scores)) == HOLDS, np.arange(161**2).reshape(161, 161)
    pairs = np.c_[
        np.array([cells[1:], cells[:-1]]).reshape(2, -1), np.array([cells[:, 1:], cells[:, :-1]]).reshape(2, -1)
    ]
    one, other = pairs[:, fails[pairs[0]] != fails[pairs[1]]]
    near, far = scores[:, one], scores[:, other]
    for _ in range(4):  # Or the boundary would show the steps of the grid.
        middle = (near + far) / 2
        is_alike = (failed.verdict(values(middle)) == HOLDS) == fails[one]
        near, far = np.where(is_alike, middle, near), np.where(is_alike, far, middle)
    x, y = (values(near)[i] for i in shown)
    layers = [Layer(f"boundary of {name}", x[:: 1 + x.size // 800], y[:: 1 + x.size // 800], "points")]
    laws, turn = [joint.marginals[i] for i in shown], np.linspace(0, 2 * np.pi, 121)
    tie = np.linalg.cholesky(joint.correlation[np.ix_(shown, shown)])
    for share in (0.5, 0.95):
        ring = tie @ np.array([np.cos(turn), np.sin(turn)]) * np.sqrt(-2 * np.log(1 - share))
        x, y = (law.from_score(z) for law, z in zip(laws, ring, strict=True))
        layers.append(Layer(f"{share:.0%} of outcomes", x, y, "line" if share == 0.5 else "dashed"))
    if marks.size:
        x, y = (law.from_score(nearest[[i]]) for law, i in zip(laws, shown, strict=True))
        layers.append(Layer("design point", x, y, "points"))
    title = f"Boundary of {name}" + (", with the other variables at the design point" if len(labels) > 2 else "")
    return Plot(title, labels[shown[0]], labels[shown[1]], tuple(layer for layer in layers if layer.x.size))


def _ranked(fit: Fit, tail: str = "upper") -> tuple[Floats, Floats]:
    """Observations and the share of values beyond each, by Gringorten's plotting position. A long record is thinned."""
    ranks = np.arange(1, fit.count + 1)
    if fit.count > _MOST_POINTS:
        ranks = np.unique(np.geomspace(1, fit.count, _MOST_POINTS).round().astype(int))
    return fit.values[-ranks if tail == "upper" else ranks - 1], (ranks - 0.44) / (fit.count + 0.12)


def probability_plot(label: str, fit: Fit) -> Plot:
    observed, above = _ranked(fit)
    fitted = fit.distribution.inverse(1 - above, above)
    ends = np.array([fitted.min(), fitted.max()])
    layers = Layer("perfect fit", ends, ends, "dashed"), Layer("observed", fitted, observed, "points")
    title = f"Probability plot of the {fit.method.family} fit"
    return Plot(title, f"fitted quantile of {label}", f"observed {label}", layers)


def return_levels(
    place: Place,
    label: str,
    law: Distribution,
    fit: Fit | None,
    values_per_year: float,
    longest: float,
    tail: str,
    confidence: float,
) -> Plot:
    beyond = np.geomspace(0.99, 1 / max(2 * longest * values_per_year, 200, 2 * fit.count if fit else 0), 121)
    tails = np.array([1 - beyond, beyond] if tail == "upper" else [beyond, 1 - beyond])
    periods = 1 / (beyond * values_per_year)
    layers = [Layer("return level", periods, law.inverse(*tails))]
    if fit:
        marked = [0, 4, *range(20, 121, 25)] if fit.method.name == "likelihood" else [*range(0, 121, 5)]  # For speed.
        low, high = (_bound(place, fit, tails[:, marked], confidence, side) for side in (-1.0, 1.0))
        if np.isfinite(low + high).any():
            layers.insert(0, Layer(f"{100 * confidence:g}% interval", periods[marked], low, "band", high))
        observed, shares = _ranked(fit, tail)
        layers.append(Layer("observed", 1 / (shares * values_per_year), observed, "points"))
    return Plot("Return levels", "return period (yr)", label, tuple(layers), log_x=True)


def _bound(place: Place, fit: Fit, tails: Floats, confidence: float, side: float) -> Floats:
    below, above = tails
    if fit.method.name == "likelihood":
        return np.asarray(intervals.profile_bound(None, fit, below, above, confidence, side).level)
    drawn = intervals.resamples(place, fit)
    return np.asarray(intervals.resampled_level(drawn, below, above, (1 + side * confidence) / 2))
