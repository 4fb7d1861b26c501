"""The inner integral: over time, of the chance that one load exceeds what remains of a given strength."""

from __future__ import annotations

import numpy as np

from resilspec.runtime.ageing.asset import Asset, Pieces
from resilspec.runtime.kernels import Floats, Indices
from resilspec.runtime.numerics import quadrature
from resilspec.runtime.numerics.extremes import ROUNDING
from resilspec.runtime.numerics.roots import narrowed

TOLERANCE = 1e-12
_PANELS_AT_ONCE = 8000


def exposure(asset: Asset, pieces: Pieces, t: float, strengths: Floats, allowed: Floats) -> Floats:
    """Returns two rows: the integral for each strength, and its error. `allowed` is an error too small to matter."""
    found = _closed(asset, pieces, t, strengths)
    rest = np.flatnonzero(~(found[1] <= np.maximum(TOLERANCE * found[0], allowed)))
    count = max(1, _PANELS_AT_ONCE // (pieces.low.size * (1 + asset.load.marks.size)))
    for start in range(0, rest.size, count):
        some = rest[start : start + count]
        found[:, some] = _numerical(asset, pieces, t, strengths[some], allowed[some])
    return found


def _closed(asset: Asset, pieces: Pieces, t: float, strengths: Floats) -> Floats:
    """Returns the closed form, with a bound on what cancellation costs. It is NaN where it does not hold."""
    if asset.primitive is None:
        return np.full((2, strengths.size), np.nan)
    start, end = (np.array(asset.primitive(age, strengths)) for age in (0.0, t))
    value, size = end.sum(axis=0) - start.sum(axis=0), (np.abs(start) + np.abs(end)).sum(axis=0)
    # A tail's relative error grows as its logarithm.
    error = ROUNDING * size * (4 + np.abs(np.log(np.clip(value / t, 1e-320, 1))))
    levels, (lowest, highest) = np.outer(pieces.extremes, strengths), asset.load.support
    holds = ((lowest <= levels) & (levels <= highest)).all(axis=0) & np.isfinite(size) & (value > 0)
    return np.where(holds, [value, error], np.nan)


def _numerical(asset: Asset, pieces: Pieces, t: float, strengths: Floats, allowed: Floats) -> Floats:
    def chance(owner: Indices, u: Floats) -> Floats:
        return asset.load.above(asset.degradation(t * u) * strengths[owner])

    found = quadrature.integrals(chance, _panels(asset, pieces, t, strengths), strengths.size, TOLERANCE, allowed / t)
    return np.concatenate([t * found.value, t * found.error])


def _panels(asset: Asset, pieces: Pieces, t: float, strengths: Floats) -> quadrature.Pieces:
    """Returns for each strength the pieces, cut again wherever what remains of it passes a mark of the load."""
    shares = asset.load.marks / strengths[:, None]
    before, after = (ends[:, None] - shares[:, None, :] for ends in (pieces.first, pieces.last))
    owner, piece, mark = np.nonzero(before * after < 0)
    sought, ends = shares[owner, mark], np.array([pieces.low[piece], pieces.high[piece]])
    values = np.array([before, after])[:, owner, piece, mark]
    cuts = narrowed(lambda i, u: asset.degradation(t * u) - sought[i], ends, values, ROUNDING / 16)[1]
    owner = np.append(owner, np.repeat(np.arange(strengths.size), pieces.low.size - 1))
    cuts = np.append(cuts, np.tile(pieces.low[1:], strengths.size))
    return quadrature.Pieces.between(owner, cuts, strengths.size, 0.0, 1.0)
