"""The mass balance, step by step, under any policy."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from resilspec.runtime.kernels import Constants, Floats, Indices, Inlined
from resilspec.runtime.machine import machine_code

LEVELS = ("release", "spill", "storage", "available", "start", "evaporated", "min_flow")
"""The rows that a loop fills."""

Parts: TypeAlias = tuple[float, float, float, float, float, float, float]
"""What a policy may see: target, inflow, available, capacity, start, evaporated and min_flow."""
ByRule: TypeAlias = tuple[Constants, Floats]
ByRestrictions: TypeAlias = tuple[Floats, Floats, Indices]
ByTable: TypeAlias = tuple[Floats, Floats, float, Indices, Floats]
Policy: TypeAlias = ByRule | ByRestrictions | ByTable | None
Losses: TypeAlias = tuple[float, Floats, Floats, Floats, Floats, Constants]
"""The dead storage; each step's capacity, depth evaporated and minimum flow; the area's pieces, and its constants."""

_ROUNDING = 2.0**-51
"""Bounds the rounding errors of one step, relative to the volumes in it."""


def tidied(volume: float, residue: float, decimals: float) -> float:
    """Returns the volume, or the short decimal that it would be in exact arithmetic if it is within rounding of one."""
    nearest: float = np.rint(volume * decimals) / decimals
    return nearest if abs(nearest - volume) <= residue else volume


def decimals_for(volume: float) -> float:
    """Returns a power of ten that keeps about eight digits of such a volume."""
    return float(10.0 ** np.clip(7 - np.floor(np.log10(volume or 1.0)), 0, 22))


def _standard(policy: None, i: int, storage: float, residue: float, parts: Parts) -> float:
    return parts[0]


def _ruled(rule: Inlined, sees_losses: bool) -> Callable[..., float]:
    def wish(policy: ByRule, i: int, storage: float, residue: float, parts: Parts) -> float:
        constants, seconds = policy
        target, inflow, available, capacity, start, evaporated, min_flow = parts
        if sees_losses:
            return float(
                rule((target, inflow, available, capacity, seconds[i], start, evaporated, min_flow), constants)
            )
        return float(rule((target, inflow, available, capacity, seconds[i]), constants))

    return wish


def _restricted(policy: ByRestrictions, i: int, storage: float, residue: float, parts: Parts) -> float:
    thresholds, supplies, seasons = policy
    share = 1.0
    for k in range(supplies.size):
        share = min(share, supplies[k] if thresholds[k, seasons[i]] - residue > storage else 1.0)
    return parts[0] * share


def _tabled(policy: ByTable, i: int, storage: float, residue: float, parts: Parts) -> float:
    """Returns the release, bilinear in storage and inflow. The table has shares, so ones meet the target exactly."""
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
    return parts[0] * share


_WISHES: dict[str, Callable[..., float]] = {"standard": _standard, "restrictions": _restricted, "table": _tabled}


@cache
def balance_loop(
    policy: str | tuple[Inlined, bool], wanted: tuple[bool, ...], is_compiled: bool, losses: Inlined | str = ""
) -> Callable[..., int]:
    """Returns the loop for one kind of reservoir. What that kind lacks is left out of the machine code.

    `policy` is a name, or a rule and whether it sees the losses. `wanted` tells which of the levels after the release
    to fill. `losses` is the area, or `pieces` for one in straight pieces, or `others` if there is no area but a dead
    storage, a minimum flow or a capacity by season.
    """
    wish = _WISHES[policy] if isinstance(policy, str) else _ruled(*policy)
    area = losses if isinstance(losses, Inlined) else Inlined(lambda storage: 0.0)
    has_losses, evaporates, is_in_pieces = bool(losses), losses not in ("", "others"), losses == "pieces"
    is_standard, is_ruled = wish is _standard, not isinstance(policy, str)
    with_spill, with_storage, with_available, with_start, with_evaporated, with_min_flow = wanted

    def loop(
        inflows: Floats,
        targets: Floats,
        capacity: float,
        decimals: float,
        policy: Policy,
        state: Floats,
        levels: tuple[Floats, ...],
        losses: Losses | None,
    ) -> int:
        """Returns the first step at which the policy or the area has no value, or else -1."""
        storage, residue, shown = state[0], state[1], state[2]
        releases, spills, storages, availables, starts, evaporations, min_flows = levels
        dead = kept = evaporated = passed = 0.0
        piece = 0
        if losses is not None:
            dead, capacities, depths, owed, shape, constants = losses
        for i in range(inflows.size):
            inflow, target = inflows[i], targets[i]
            if inflow != inflow:
                releases[i] = spills[i] = storages[i] = availables[i] = np.nan
                starts[i] = evaporations[i] = min_flows[i] = np.nan
                continue
            usable = available = max(storage + inflow, 0.0)
            residue += _ROUNDING * (storage + abs(inflow) + target)
            if evaporates:
                if is_in_pieces:  # The piece seldom changes, so the processor need not wait for a search.
                    while storage < shape[piece, 0]:
                        piece -= 1
                    while storage >= shape[piece + 1, 0]:
                        piece += 1
                    surface = shape[piece, 1] + shape[piece, 2] * (storage - shape[piece, 0])
                else:
                    surface = area((storage,), constants)
                if not 0 <= surface < np.inf:
                    state[0] = storage
                    return i
                evaporated = min(depths[i] * surface, available)
            if has_losses:
                residue += _ROUNDING * (storage + abs(inflow) + 2 * abs(evaporated) + owed[i])
                capacity, water = capacities[i], available - evaporated
                kept, available = min(water, dead), max(water - dead, 0.0)
                passed = owed[i] if available - owed[i] >= -residue else tidied(available, residue, decimals)
                usable = max(available - owed[i], 0.0)
            if is_standard:
                # Without losses, only this sum and the two bounds below wait for the step before.
                wished, left = target, usable - target if has_losses else storage + (inflow - target)
            else:
                seen = tidied(available, residue, decimals) if is_ruled else available
                wished = wish(policy, i, storage, residue, (target, inflow, seen, capacity, shown, evaporated, passed))
                if wished != wished:
                    state[0] = storage
                    return i
                wished = target if abs(wished - target) <= residue else max(wished, 0.0)
                left = usable - wished
            is_granted = left >= (-residue if is_standard or wished == target else residue)
            releases[i] = wished if is_granted else tidied(usable, residue, decimals)
            level = max(left, 0.0) + kept if has_losses else max(left, 0.0)
            storage = min(level, capacity)
            if with_spill:
                spills[i] = tidied(level - capacity, residue, decimals) if level > capacity else 0.0
            if with_start:
                starts[i] = shown
            if with_storage:
                storages[i] = shown = capacity if capacity - storage <= residue else tidied(storage, residue, decimals)
            if with_available:
                availables[i] = tidied(available, residue, decimals)
            if with_evaporated:
                evaporations[i] = evaporated
            if with_min_flow:
                min_flows[i] = passed
            if (left < -residue and kept == dead) or level > capacity + residue:
                residue = 0.0  # Drawn down or full for certain: past errors are gone.
        state[0], state[1], state[2] = storage, residue, shown
        return -1

    return machine_code(loop, is_compiled)
