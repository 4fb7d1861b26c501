"""The mass balance, step by step, under any policy."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from resilspec.runtime.kernels import Floats, Inlined
from resilspec.runtime.rrv.paths import machine_code

LEVELS = ("release", "spill", "storage", "available")
"""The rows that a loop fills."""

_ROUNDING = 2.0**-51
"""Bounds the rounding errors of one step, relative to the volumes in it."""


def tidied(volume: float, residue: float, decimals: float) -> float:
    """A volume within rounding error of a short decimal is that decimal, as it would be in exact arithmetic."""
    nearest: float = np.rint(volume * decimals) / decimals
    return nearest if abs(nearest - volume) <= residue else volume


def decimals_for(volume: float) -> float:
    """A power of ten that keeps about eight digits of such a volume."""
    return float(10.0 ** np.clip(7 - np.floor(np.log10(volume or 1.0)), 0, 22))


def _standard(policy: Any, i: int, storage: float, inflow: float, target: float, available: float) -> float:
    return target


def _ruled(rule: Inlined) -> Callable[..., float]:
    def wish(policy: Any, i: int, storage: float, inflow: float, target: float, available: float) -> float:
        constants, capacity, seconds = policy
        wished: float = rule((target, inflow, available, capacity, seconds[i]), constants)
        return wished

    return wish


def _tabled(policy: Any, i: int, storage: float, inflow: float, target: float, available: float) -> float:
    """Bilinear in storage and inflow. The table holds shares of the target, so a row of ones meets it exactly."""
    shares, storages, spacing, seasons, classes = policy
    table = shares[seasons[i]]
    low = min(int(storage / spacing), storages.size - 2)
    width = storages[low + 1] - storages[low]
    across = (storage - storages[low]) / width if width > 0 else 0.0
    left = min(int(classes[i]), table.shape[1] - 2)
    along = classes[i] - left
    lower = table[low, left] + along * (table[low, left + 1] - table[low, left])
    upper = table[low + 1, left] + along * (table[low + 1, left + 1] - table[low + 1, left])
    share: float = lower + across * (upper - lower)
    return target * share


@cache
def balance_loop(policy: str | Inlined, wanted: tuple[bool, ...], is_compiled: bool) -> Callable[..., Any]:
    """`policy` is `standard`, `table` or a rule. `wanted` tells which of the levels after the release to fill."""
    wish = _ruled(policy) if isinstance(policy, Inlined) else _tabled if policy == "table" else _standard
    is_standard = wish is _standard
    with_spill, with_storage, with_available = wanted

    def loop(
        inflows: Floats, targets: Floats, capacity: float, decimals: float, policy: Any, state: Floats, levels: Any
    ) -> int:
        """Returns the first step at which the policy has no value, or else -1."""
        storage, residue = state[0], state[1]
        releases, spills, storages, availables = levels
        for i in range(inflows.size):
            inflow, target = inflows[i], targets[i]
            if inflow != inflow:
                releases[i] = spills[i] = storages[i] = availables[i] = np.nan
                continue
            available = max(storage + inflow, 0.0)
            residue += _ROUNDING * (storage + abs(inflow) + target)
            if is_standard:
                # Only this sum and the two bounds below wait for the step before.
                wished, left = target, storage + (inflow - target)
            else:
                wished = wish(policy, i, storage, inflow, target, tidied(available, residue, decimals))
                if wished != wished:
                    state[0] = storage
                    return i
                wished = target if abs(wished - target) <= residue else max(wished, 0.0)
                left = available - wished
            is_granted = left >= (-residue if is_standard or wished == target else residue)
            releases[i] = wished if is_granted else tidied(available, residue, decimals)
            storage = min(max(left, 0.0), capacity)
            if with_spill:
                spills[i] = tidied(max(left - capacity, 0.0), residue, decimals)
            if with_storage:
                storages[i] = capacity if capacity - storage <= residue else tidied(storage, residue, decimals)
            if with_available:
                availables[i] = tidied(available, residue, decimals)
            if left < -residue or left > capacity + residue:  # Empty or full for certain: past errors are gone.
                residue = 0.0
        state[0], state[1] = storage, residue
        return -1

    return machine_code(loop, is_compiled)
