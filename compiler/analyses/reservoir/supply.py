"""Shares of the water years, and of the volume wanted, that are supplied; and what the stays in failure lack."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from resilspec.compiler.analyses.draws import STEP
from resilspec.compiler.analyses.reservoir.run import YEAR, Run
from resilspec.compiler.analyses.rrv.batches import BATCH, Batches
from resilspec.compiler.analyses.rrv.counted import Counts
from resilspec.compiler.analyses.rrv.measures import TOLERANCE, Measures, sustainability
from resilspec.compiler.mathematics.measure import Measure, Use
from resilspec.compiler.mathematics.operators import Indicator, Largest
from resilspec.compiler.mathematics.substitution import greatest, least
from resilspec.compiler.nodes import Quotient, field
from resilspec.compiler.read.units import Unit

_t = STEP


class Share(NamedTuple):
    value: Measure
    whole: Use
    """What it is a share of."""


class Supply:
    """`counts` has the run's failures. `findings` are the runtime's, unless a search varies the reservoir."""

    def __init__(self, run: Run, counts: Counts, findings: sp.Expr | None) -> None:
        self._run, self._counts, self._state = run, counts, counts.state.under("measures of supply")
        self._supply, self._deficits = (findings and field(findings, key) for key in ("supply", "deficits"))

    def _measure(self, name: str, meaning: str, form: sp.Expr, unit: Unit | None = None) -> Measure:
        measure = self._state(name, meaning, form, unit=unit).measure
        measure.tolerance = TOLERANCE
        return measure

    def of_years(self) -> Share:
        """Returns the share of the whole water years with no failed step."""
        run, counts = self._run, self._counts
        of_whole, of_failed = "whole water years with no missing step", "those with a failed step"
        meaning = "share of the whole water years with no failed step"
        if run.is_timeless:
            whole = counts.count("Y_W", of_whole, sp.S.Zero, "water_years", tally=self._supply)
            share = self._measure("alpha_Y", meaning, sp.nan)
            share.remark = "The steps have no dates, seasons or lengths to tell the years by."
            return Share(share, whole)
        first, last, years = run.year_edge(YEAR) + 1, run.year_edge(YEAR + 1), (YEAR, 1, run.year_count)
        is_whole: sp.Basic = sp.true
        if (is_complete := run.is_complete(_t)) is not sp.true:
            has_no_gap = sp.Eq(sp.Sum(Indicator(~is_complete), (_t, first, last)), 0, evaluate=False)
            counted = "water year y has steps that count, and none is missing"
            is_whole = self._state("whole", counted, (first <= last) & has_no_gap, YEAR)()

        def failed_by(step: sp.Expr) -> sp.Expr:
            failures = sp.Sum(Indicator(counts.fails()), (_t, first, least(last, step)))
            return sp.Sum(Indicator(is_whole & sp.Gt(failures, 0, evaluate=False)), years)

        def ending_in(batches: Batches) -> sp.Expr:
            return sp.Sum(Indicator((batches.end(BATCH - 1) < last) & (last <= batches.end())), years)

        whole = counts.count("Y_W", of_whole, sp.Sum(Indicator(is_whole), years), "water_years", tally=self._supply)
        failed = counts.count("Y_F", of_failed, failed_by(sp.oo), "failed_years", tally=self._supply)
        counts.totals[whole] = ending_in
        counts.totals[failed] = lambda batches: failed_by(batches.settled()) - failed_by(batches.settled(BATCH - 1))
        return Share(self._measure("alpha_Y", meaning, Quotient(whole - failed, whole)), whole)

    def of_volume(self, release: sp.Expr, target: sp.Expr, unit: Unit) -> Share:
        """Returns the share of the volume wanted that is supplied. A release above the target earns nothing."""
        supplied, wanted = (
            self._counts.over_steps(name, f"volume {key}", Indicator(self._counts.known()) * v, key, unit, self._supply)
            for name, key, v in (("V_S", "supplied", least(release, target)), ("V_D", "wanted", target))
        )
        meaning = "share of the volume wanted that is supplied"
        return Share(self._measure("alpha_V", meaning, Quotient(supplied, wanted)), wanted)

    def of_deficits(self, release: sp.Expr, target: sp.Expr, unit: Unit, own: Measures) -> Measures:
        """Returns what rests on the stays' deficits. `own` are the paper's measures of the same stays."""
        counts, tally = self._counts, self._deficits
        short = greatest(target - release, 0)
        deficit = self._state.under("deficits")("Delta", "deficit in step t", short, _t, unit=unit)()
        total = counts.over_failed("V_F", "deficit of the failed steps", deficit, "severity", unit, tally)
        meaning = "mean volume by which a stay falls short of its targets"
        found = {"deficit_per_stay": self._measure(r"\bar{V}", meaning, Quotient(total, counts.stays), unit)}
        meaning, largest = "largest volume by which a stay falls short", counts.largest(sp.Sum(deficit, counts.stay))
        found["max_deficit_per_stay"] = counts.count(
            "V_max", meaning, largest, "max_severity_per_stay", unit, tally
        ).measure
        if counts.question.scale is None:  # Otherwise the index is that of the spec's own severity.
            peaks = counts.peaks("V_P", "sum of each stay's worst deficit", deficit, unit, tally)
            highest = Largest(Indicator(counts.known()) * target, (_t, 1, self._run.length))
            most = counts.count("D_max", "largest target", highest, "largest_target", unit, self._supply)
            share = Quotient(peaks, counts.stays * most)
            found["sustainability_index"] = sustainability(own["reliability"](), own["resiliency"](), share)
        return found
