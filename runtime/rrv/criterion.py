"""What an analysis asks of its steps: which of them fail, and how badly."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resilspec.runtime.errors import InputError, Place
from resilspec.runtime.kernels import Expression, Floats, kernel
from resilspec.runtime.session import current, warn


@dataclass(frozen=True, eq=False)
class Criterion:
    names: tuple[str, ...]
    """Of the variables that both expressions take."""
    fails: Expression
    severity: Expression | None
    place: Place
    """Where the analysis names its severity, or else its failure set."""
    min_steps: int
    horizon: int
    """0 if none is asked for."""
    doubt: Expression | None = None
    """For a condition that may have no value: whether its opposite holds, and the sum of its comparisons' sides."""

    def warn_if_undecided(self, columns: Sequence[Floats]) -> None:
        """Warns of the first step at which neither the condition nor its opposite holds."""
        if self.doubt is None:
            return
        passes, sides = self.doubt(*columns)
        undecided = np.isnan(sides) & ~passes & ~self.failing(columns) & ~np.isnan(sum(columns))
        warned = current().results.setdefault(Criterion.warn_if_undecided, OrderedDict())
        if undecided.any() and self not in warned:
            warned[self] = True  # Once is enough, however many blocks of steps there are.
            cause = f"the condition has no value at {self._shown(columns, int(np.argmax(undecided)))}"
            warn(self.place, f"{cause}, so such steps count as satisfactory: say in the condition whether they fail")

    def _shown(self, columns: Sequence[Floats], index: int) -> str:
        return ", ".join(f"{n} = {np.ravel(c)[index]:.10g}" for n, c in zip(self.names, columns, strict=True))

    def failing(self, columns: Sequence[Floats]) -> NDArray[np.bool_]:
        return np.asarray(self.fails(*columns), dtype=bool)

    def severities(self, failed: Sequence[Floats]) -> Floats:
        """Returns the severity at values that are all in the failure set. Raises if one is not a number."""
        if self.severity is None:
            return np.zeros(np.shape(failed[0]))
        values = np.asarray(self.severity(*failed), dtype=float)
        if not np.isfinite(values).all():
            where = self._shown(failed, int(np.argmin(np.isfinite(values))))
            raise InputError(self.place, f"the severity has no finite value at {where}, which is in the failure set")
        return values


@kernel
def criterion(
    names: tuple[str, ...],
    fails: Expression,
    severity: Expression | None,
    place: Place,
    min_steps: float = 1,
    horizon_steps: float = 0,
    doubt: Expression | None = None,
) -> Criterion:
    return Criterion(names, fails, severity, place, round(min_steps), round(horizon_steps), doubt)
