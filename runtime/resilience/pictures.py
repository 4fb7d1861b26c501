"""Charts of performance and resilience."""

import numpy as np

from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.kernels import Expression, Floats
from resilspec.runtime.resilience.observed import Rows

_POINTS = 401
_MARGIN = 0.15
"""How much is shown before and after a disruption, as a share of its length."""
_BESIDE = 1e-9
_ROBUSTNESS = (0.0, 0.25, 0.5, 0.75, 0.99)
_TITLE = "Performance, with what is lost shaded"


def modelled(
    level: Expression, baseline: Expression, incident: float, corners: tuple[float, ...], x_label: str, y_label: str
) -> Plot | None:
    """Returns the chart of a disruption. `level` takes the time since the incident, and may jump at the corners."""
    length = max(corners, default=0.0)
    if not length > 0:
        return None
    marks = np.array([0.0, *corners], dtype=float)
    span = np.linspace(-min(incident, _MARGIN * length), (1 + _MARGIN) * length, _POINTS)
    since = np.unique(np.concatenate([span, marks, marks - _BESIDE * length]))
    normal = np.array(baseline(np.maximum(incident + since, 0)), dtype=float)
    performance = normal * np.where(since < 0, 1.0, level(np.maximum(since, 0)))
    during = (since >= 0) & (since < length)
    return _shaded(incident + since, performance, normal, during, x_label, y_label)


def observed(table: Rows, baseline: Expression, incident: float, x_label: str, y_label: str) -> Plot:
    times = incident + table.since
    normal = np.array(baseline(times), dtype=float)
    return _shaded(times, table.values, normal, np.full(times.size, True), x_label, y_label)


def _shaded(times: Floats, performance: Floats, normal: Floats, during: np.ndarray, x: str, y: str) -> Plot:
    lost = Layer("lost", times[during], performance[during], "band", normal[during])
    lines = Layer("baseline", times, normal, "dashed"), Layer("performance", times, performance, "heavy")
    return Plot(_TITLE, x, y, (lost, *lines))


def against_recovery_time(
    resilience: Expression, recovery_time: float, room: float, own: float, x_label: str
) -> Plot | None:
    """Returns the chart of a function of recovery time and robustness, up to the `room` that the horizon leaves."""
    times = np.linspace(0, min(room, 2 * recovery_time) if recovery_time else room, _POINTS)
    layers = [Layer(f"robustness {r:g}", times, np.array(resilience(times, r), dtype=float)) for r in _ROBUSTNESS]
    if not (times[-1] > 0 and all(np.isfinite(layer.y).all() for layer in layers)):
        return None
    here = Layer("this profile", np.array([recovery_time]), np.array([own]), "points")
    return Plot("Resilience against recovery time", x_label, "resilience", (*layers, here))
