"""The event loop. It runs as it is on a small job, and compiled, with the user's expressions in it, on a large one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from resilspec.runtime.kernels import Constants, Expression, Floats, Indices, Inlined, row
from resilspec.runtime.life_cycle.draws import Columns
from resilspec.runtime.numerics.quadrature import gauss_rule
from resilspec.runtime.numerics.roots import crossings

FIXED = ("built", "wear", "ceiling", "rebuilt", "nourished", "construction", "outage", "upkeep")
"""What stays the same throughout a life, in the order that the loop takes it."""
TALLIED = ("lost", "failures", "nourishments", "direct", "discounted_lost", "nourishing")
"""What the loop writes for each life. Losses are in time without performance."""

DONE, TOO_BUSY, NO_SEVERITY, NO_VERDICT = range(4)
END = 1 - 1e-9
"""What falls at the horizon is outside the life, even if rounding puts it a little before."""
FULL = 2.0**-38
"""A capacity this close to its nourished value, relatively, is short of it by rounding alone."""

_NODES, _WEIGHTS = gauss_rule(6)


def loss_table(ends: Floats, course: Expression, discount: float) -> Floats:
    """Returns three rows: times since a failure, the performance lost by each, and that loss discounted to it."""
    halving = 2.0 ** np.arange(-24, -6)  # Toward a segment's ends, where a shape may be steep.
    shares = np.concatenate([[0], halving, np.arange(1, 64) / 64, 1 - halving[::-1]])
    times = np.unique([*(ends[:-1, None] + np.diff(ends)[:, None] * shares).flat, ends[-1]])
    if ends[-1] > 0:
        cuts = crossings(lambda _, share: course.margins(share * ends[-1]), 1, times / ends[-1])[1] * ends[-1]
        times = np.union1d(times, cuts[np.abs(cuts[:, None] - times).min(axis=1) > 1e-13 * ends[-1]])
    widths = np.diff(times)[:, None]
    inside = times[:-1, None] + widths * _NODES
    lost = (1 - course(inside)[0]) * widths * _WEIGHTS
    sums = (np.append(0.0, part.sum(axis=1).cumsum()) for part in (lost, lost * np.exp(-discount * inside)))
    return np.array([times, *sums])


def lives(damage: Inlined, failure: Inlined, calm: Inlined, course: Inlined) -> Callable[..., int]:
    """Returns the loop that lives a block of lives. The expressions are those of `simulation.Cycle`."""

    def less(capacity: float, taken: float) -> float:
        """Returns the capacity that is left, as in decimals: ten losses of 0.1 take 1 to exactly 0."""
        left = capacity - taken
        # Most losses are 0 or no decimals. One test for both is one that the processor predicts.
        if abs(taken * 1e6 - np.rint(taken * 1e6)) >= min(1e-5, abs(taken)):
            return left
        decimal = np.rint(left * 1e6) / 1e6
        return decimal if abs(decimal - left) < 1e-14 * abs(capacity) < 1e-6 else left

    def lost_by(since: float, table: Floats, discount: float, constants: Constants) -> tuple[float, float]:
        panel = table.shape[1] - 1
        if since >= table[0, panel]:
            return table[1, panel], table[2, panel]
        while table[0, panel] > since:
            panel -= 1
        plain, discounted, width = table[1, panel], table[2, panel], since - table[0, panel]
        for node in range(_NODES.size):
            time = table[0, panel] + width * _NODES[node]
            part = (1 - course((time,), constants)[0]) * width * _WEIGHTS[node]
            plain, discounted = plain + part, discounted + part * np.exp(-discount * time)
        return plain, discounted

    def edge(start: float, end: float, own: tuple[float, ...], constants: Constants) -> tuple[float, float]:
        """Returns the two neighbouring capacities between which a comparison first changes."""
        pattern, middle = calm((start, *own), constants)[2], (start + end) / 2
        while middle != start and middle != end and abs(end - start) > 1e-40:
            if calm((middle, *own), constants)[2] == pattern:
                start = middle
            else:
                end = middle
            middle = (start + end) / 2
        return start, end

    def loop(
        draws: tuple[Columns, Indices, Floats, Columns],
        fixed: Floats,
        settings: tuple[float, ...],
        constants: tuple[Constants, ...],
        table: Floats,
        out: Floats,
        trace: Floats,
    ) -> int:
        traits, counts, gaps, intensities = draws
        horizon, every, discount, most_steps = settings
        of_damage, of_failure, of_calm, of_course = constants
        duration, last, first, traced = table[0, -1], horizon * END, 0, 0
        before_edge = after_edge = np.nan
        for life in range(counts.size):
            own, storm, final = row(traits, life), first, first + counts[life]
            capacity, wear, ceiling, rebuilt = fixed[0, life], fixed[1, life], fixed[2, life], fixed[3, life]
            nourished, span = fixed[4, life], 0.0
            for gap in range(first, final + 1):
                span += gaps[gap]
            stretch, first = horizon / span, final + 1
            now, next_storm, next_care, turn, steps, cause = 0.0, gaps[storm] * stretch, every, 1, 0, storm
            began, breached, is_due = -1.0, False, False  # A rebuilding is under way if it began at 0 or later.
            lost = failures = nourishments = direct = discounted_lost = nourishing = 0.0
            while steps <= most_steps:
                failed, wanted, pattern, price = calm((capacity, *own), of_calm)
                if breached or (failed and began < 0):
                    paid = failure((capacity, *own, *row(intensities, cause)), of_failure)[1]
                    direct += paid * np.exp(-discount * now)
                    began, breached, failures = now, False, failures + 1
                elif (
                    wanted and began < 0 and (is_due or every == np.inf) and nourished - capacity > FULL * abs(capacity)
                ):
                    nourishing += price * np.exp(-discount * now)
                    capacity, is_due, nourishments = nourished, False, nourishments + 1
                    continue
                if traced < trace.shape[1]:
                    trace[0, traced], trace[1, traced], trace[2, traced], trace[3, traced] = life, now, capacity, began
                    traced += 1
                until, is_due = min(next_storm, next_care, last), False
                if began < 0:
                    worn = wear * (until - now)
                    reached = less(capacity, worn) if until == next_care else capacity - worn
                    reached = min(reached, max(capacity, ceiling))
                    if calm((reached, *own), of_calm)[2] != pattern:
                        # As a rule it is the same edge as the last time.
                        if not (
                            (capacity - before_edge) * wear >= 0
                            and (after_edge - reached) * wear >= 0
                            and calm((before_edge, *own), of_calm)[2] == pattern
                            and calm((after_edge, *own), of_calm)[2] != pattern
                        ):
                            before_edge, after_edge = edge(capacity, reached, own, of_calm)
                        now = min(now + (capacity - after_edge) / wear, until)
                        capacity, steps = after_edge, steps + 1
                        if now >= last:
                            break
                        continue
                    capacity = present = reached
                elif began + duration <= until:
                    lost += table[1, -1]
                    discounted_lost += table[2, -1] * np.exp(-discount * began)
                    now, capacity, began = began + duration, rebuilt, -1.0
                    continue
                else:
                    present = capacity + (rebuilt - capacity) * course((until - began,), of_course)[1]
                now, ends = until, until >= last
                if not ends and next_care <= next_storm:
                    turn, steps, is_due = turn + 1, steps + 1, True
                    next_care = turn * every
                elif not ends:
                    cause, storm = storm, storm + 1
                    next_storm = next_storm + gaps[storm] * stretch if storm < final else np.inf
                    strength = row(intensities, cause)
                    taken, paid = damage((present, *own, *strength), of_damage)
                    if taken != taken:
                        return NO_SEVERITY
                    if paid != 0:
                        direct += paid * np.exp(-discount * now)
                    left = less(present, taken)
                    breached, _, has_verdict = failure((left, *own, *strength), of_failure)
                    if not has_verdict:
                        return NO_VERDICT
                    # Rebuilding makes damage good, and what is still in the failure set cannot enter it.
                    if began >= 0 and calm((present, *own), of_calm)[0]:
                        breached = False
                    if began < 0 or breached:
                        capacity = left
                if began >= 0 and (ends or breached):
                    plain, discounted = lost_by((horizon if ends else now) - began, table, discount, of_course)
                    lost, discounted_lost = lost + plain, discounted_lost + discounted * np.exp(-discount * began)
                if ends:
                    break
            if steps > most_steps:
                return TOO_BUSY
            out[0, life], out[1, life], out[2, life] = lost, failures, nourishments
            out[3, life], out[4, life], out[5, life] = direct, discounted_lost, nourishing
        return DONE

    return loop
