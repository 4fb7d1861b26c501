"""The least value of a parameter at which two sides are equal."""

from __future__ import annotations

import numpy as np

from resilspec.runtime.charts import Layer, Plot
from resilspec.runtime.decisions.trials import between, tried
from resilspec.runtime.errors import Place
from resilspec.runtime.kernels import Expression, Floats, Indices, Number, array_kernel, shape_of
from resilspec.runtime.lines import Lines
from resilspec.runtime.numerics.roots import crossings
from resilspec.runtime.session import warn
from resilspec.runtime.special import difference

CELLS, COSTLY_CELLS = 256, 32
_LINES_A_CALL = 1024
_BESIDE = np.array([[-1.0], [1.0]])


@array_kernel
def least_solution(
    place: Place, name: str, sides: Expression, is_valid: Expression, span: tuple[Number, ...], is_costly: int
) -> Number:
    """Returns the least solution, or NaN with a warning. `span` has the bounds and the spec's own value."""
    shape = shape_of((sides, is_valid, span))
    lines, rules, ends = Lines(sides, shape), Lines(is_valid, shape), [np.broadcast_to(x, shape).ravel() for x in span]
    grid, found = np.linspace(0, 1, (COSTLY_CELLS if is_costly else CELLS) + 1), np.full(lines.count, np.nan)
    for block in lines.in_blocks(_LINES_A_CALL):

        def at(which: Indices, share: Floats, block: Indices = block) -> Floats:
            return np.asarray(between(ends[0][block[which]], ends[1][block[which]], share))

        def gap(which: Indices, share: Floats, block: Indices = block) -> Floats:
            own = block[which]
            return np.asarray(difference(*tried(lines.on(own), rules.on(own), [ends[2][own]], at(which, share))))

        line, share = crossings(gap, block.size, grid, 1e-13 if is_costly else 2.0**-52, bool(is_costly))
        order = np.lexsort((share, line))
        line, share = line[order], share[order]
        near, far = (
            (np.array([gap(line, x) for x in (share + size * _BESIDE).clip(0, 1)]) for size in (1e-12, 1e-6))
            if line.size
            else np.empty((2, 2, 0))
        )
        step, wider = np.abs(near).sum(axis=0), np.abs(far).sum(axis=0)
        is_root = (near == 0).any(axis=0) | ((near[0] * near[1] < 0) & (step < 2 * wider))  # Otherwise it is a pole.
        line, share, is_jump = line[is_root], share[is_root], ((step > wider / 2) & (near != 0).all(axis=0))[is_root]
        solved, first, counts = np.unique(line, return_index=True, return_counts=True)
        found[block[solved]] = at(solved, np.where(share[first] < 1e-13, 0.0, share[first]))
        for other in first[(counts > 1) & (np.append(np.diff(share), 0)[first] > 1e-9)][:1]:
            warn(
                place,
                "this has more than one solution: the least is given, "
                f"and the next is {name} = {at(line, share)[other + 1]:.6g}",
            )
        if is_jump[first].any():
            warn(place, f"the two sides jump past each other, so the value of {name} at the jump is given")
    for line in np.flatnonzero(np.isnan(found))[:1]:
        warn(place, f"this has no solution for {name} from {ends[0][line]:.6g} to {ends[1][line]:.6g}")
    return found.reshape(shape)[()]


def both_sides(
    label: str,
    names: tuple[str, str],
    sides: Expression,
    is_valid: Expression,
    span: tuple[float, ...],
    solution: float,
) -> Plot:
    x = np.unique(np.append(between(span[0], span[1], np.linspace(0, 1, 41)), np.nan_to_num(solution, nan=span[0])))
    left, right = tried(sides, is_valid, span[2:], x)
    layers = [Layer(names[0], x, left), Layer(names[1], x, right, "dashed")]
    layers += [Layer("solution", x[x == solution], left[x == solution], "points")] * bool(np.isfinite(solution))
    known = np.r_[left, right][np.isfinite(np.r_[left, right])]
    log_x, log_y = 0 < 100 * span[0] < span[1], known.size and 0 < 100 * known.min() < known.max()
    return Plot(f"Where {names[0]} meets {names[1]}", label, "", tuple(layers), bool(log_x), bool(log_y))
