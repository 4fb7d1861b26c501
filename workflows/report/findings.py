"""What an experiment found, in a few statements. Every word comes from its tables, or from an output's `Answer`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from resilspec.compiler.page import capital
from resilspec.runtime.kernels import Floats
from resilspec.runtime.program import Answer
from resilspec.workflows.experiments.quantities import Quantity
from resilspec.workflows.report.markup import number, with_unit
from resilspec.workflows.report.results import Results
from resilspec.workflows.report.wording import amount, in_other_words, listed

_MOST_STATEMENTS = 16
_MOST_PLACES = 5
_MOST_SCENARIOS = 4
_ROUNDING = 1e-9
_TELLING_ERRORS = 2
"""Two results closer than this many of their errors cannot be told apart."""


@dataclass(frozen=True)
class Statement:
    label: str
    value: str
    detail: str = ""
    driver: str = ""
    """Which input it depends on most."""
    decides: bool = False


def findings(results: Results, parameters: Mapping[str, float]) -> tuple[dict[str, list[Statement]], bool]:
    """Returns the statements of each analysis, decisions first, and whether any were left out for room."""
    order = results.analyses
    found: dict[str, list[Statement]] = {name: [] for name in order}
    for parts in results.leading:
        output = _Output(results, parts, results.answers[parts[0].path], parameters)
        found[parts[0].analysis] += islice(output.statements(), _MOST_STATEMENTS + 1)
    # Every analysis gets its first statement before any gets its second.
    ranks = sorted((rank, place) for place, name in enumerate(order) for rank in range(len(found[name])))
    kept = Counter(order[place] for _, place in ranks[:_MOST_STATEMENTS])
    return {name: found[name][: kept[name]] for name in order if kept[name]}, len(ranks) > _MOST_STATEMENTS


def _leaders(scores: Floats, errors: Floats) -> np.ndarray:
    """Returns, for each row of scores, which are the greatest or cannot be told from it. NaN never is."""
    known = np.where(np.isfinite(scores), scores, -np.inf)
    best = known.argmax(axis=1)[:, None]
    top, own = (np.take_along_axis(part, best, axis=1) for part in (known, errors))
    with np.errstate(invalid="ignore"):
        return np.isfinite(scores) & (top - known <= np.hypot(errors, own) + _ROUNDING * np.abs(top))


@dataclass
class _Output:
    results: Results
    parts: list[Quantity]
    answer: Answer
    parameters: Mapping[str, float]

    def statements(self) -> Iterator[Statement]:
        answer, indices = self.answer, list(dict.fromkeys(q.index for q in self.parts))
        if answer.places != "all" or self.results.design.points > 1:
            indices = [indices[0 if answer.places == "first" else -1]]
        elif len(indices) > _MOST_PLACES:
            indices = [indices[round(i)] for i in np.linspace(0, len(indices) - 1, _MOST_PLACES)]
        for index in indices:
            keys = [q for q in self.parts if q.index == index]
            if not answer.pick:
                yield from (replace(self._single(q), decides=answer.decides) for q in keys)
            elif len(keys) > 1:  # One alone is no finding.
                yield replace(self._picked(keys), decides=answer.decides)

    def _label(self, quantity: Quantity, key: str | None = None) -> str:
        answer = self.answer
        if answer.along:
            place = f" {answer.along} {self.results.place_value(quantity)}" if quantity.axis else ""
        else:
            place = f", {self.results.place(quantity)}" if quantity.axis and answer.places != "first" else ""
        return capital(answer.title) + ("" if key is None else f"{' ' if answer.decides else ': '}{key}") + place

    def _amount(self, quantity: Quantity, value: float, error: float = 0.0) -> str:
        source = quantity.source
        return amount(value, self._unit(quantity), "count" if source.kind == "count" else self.answer.form, error)

    def _unit(self, quantity: Quantity) -> str:
        return quantity.source.key_units.get(quantity.key or "", quantity.source.unit)

    @cached_property
    def _is_few(self) -> bool:
        """Whether each point is named: there are a few, and they are scenarios."""
        return 1 < self.results.design.points == len(self.results.design.scenarios) <= _MOST_SCENARIOS

    def _single(self, quantity: Quantity) -> Statement:
        label, design = self._label(quantity, quantity.key), self.results.design
        if quantity.is_text:
            texts = self.results.everywhere([quantity], "text")["text"][:, 0]
            return Statement(label, *self._tally([text or "undefined" for text in texts]))
        names = ["value", "standard_error", "error_estimate", *["p5", "p95", "undefined"] * bool(design.samples)]
        read = {name: column[:, 0] for name, column in self.results.everywhere([quantity], *names).items()}
        value, details = self._at_one(quantity, read) if design.points == 1 else self._at_many(quantity, read["value"])
        details += self._sampled(quantity, read) if design.samples else []
        return Statement(label, value, "; ".join(filter(None, details)), self._driver(quantity))

    def _at_one(self, quantity: Quantity, read: Mapping[str, Floats]) -> tuple[str, list[str]]:
        value, answer = float(read["value"][0]), self.answer
        error = next((e for e in (read["standard_error"][0], read["error_estimate"][0]) if e > 0), 0.0)
        details = [in_other_words(value, self._unit(quantity), answer.form)]
        if answer.bounds:
            own = {
                q.output: q
                for q in self.results.quantities
                if (q.analysis, q.index) == (quantity.analysis, quantity.index)
            }
            ends = [self.results.column("value", own[name])[0] for name in answer.bounds[:2] if name in own]
            if len(ends) == 2 and np.isfinite(ends).any():
                details.append(f"{answer.bounds[2]}: {self._between(quantity, *ends)}")
        if answer.decides and quantity.key and quantity.key in self.parameters:
            held = with_unit(self.parameters[quantity.key], self._unit(quantity))
            has_others = any(q.analysis != quantity.analysis for q in self.results.quantities)
            details += [f"the other analyses are for {quantity.key} = {held}"] * has_others
        return self._amount(quantity, value, error), details

    def _between(self, quantity: Quantity, low: float, high: float) -> str:
        """The unit is said once, if both ends have the same."""
        first, second = (self._amount(quantity, end) if np.isfinite(end) else "no bound" for end in (low, high))
        if first.endswith("%") != second.endswith("%") and np.isfinite([low, high]).all():
            first, second = amount(low), amount(high)  # Or the sign would seem to be on both.
        (figure, _, words), (_, _, other) = first.partition(" "), second.partition(" ")
        return f"{figure if words == other and first != 'no bound' else first} to {second}"

    def _at_many(self, quantity: Quantity, values: Floats) -> tuple[str, list[str]]:
        known, noun = np.isfinite(values), "row" if self.results.design.rows else "point"
        if not known.any():
            return "undefined", [f"at every {noun}"]
        low, high = float(values[known].min()), float(values[known].max())
        undefined = [f"undefined at {(~known).sum():,} of {known.size:,} {noun}s"] if not known.all() else []
        is_same = self._amount(quantity, low) == self._amount(quantity, high)
        if is_same and not self._is_few:
            return self._amount(quantity, low), undefined or [f"at every {noun}"]
        span = self._amount(quantity, low) if is_same else self._between(quantity, low, high)
        if self._is_few:
            return span, [f"{self.results.point_label(i)}: {self._amount(quantity, v)}" for i, v in enumerate(values)]
        details = []
        for word, sign in (("greatest", 1), ("least", -1)):
            (points,) = _leaders(sign * values[None], np.zeros((1, values.size)))[0].nonzero()
            others = f" and {points.size - 1:,} more" if points.size > 1 else ""
            details.append(f"{word}: {self.results.point_label(int(points[0]))}{others}")
        return span, details + undefined

    def _sampled(self, quantity: Quantity, read: Mapping[str, Floats]) -> list[str]:
        design, details = self.results.design, []
        if np.isfinite(read["p5"]).any():
            low, high = float(np.nanmin(read["p5"])), float(np.nanmax(read["p95"]))
            if self._amount(quantity, low) != self._amount(quantity, high):
                share = "90% of the samples" if design.points == 1 else "at least 90% of the samples at each point"
                details.append(f"{share}: {self._between(quantity, low, high)}")
        if lost := int(np.nansum(read["undefined"])):
            details.append(f"undefined in {lost:,} of {design.samples * design.points:,} samples")
        return details

    def _picked(self, keys: list[Quantity]) -> Statement:
        read = self.results.everywhere(keys, "value", "standard_error", "error_estimate")
        errors = np.fmax(_TELLING_ERRORS * np.nan_to_num(read["standard_error"]), read["error_estimate"])
        scores = read["value"] * (1 if self.answer.pick == "greatest" else -1)
        label, names, leaders = self._label(keys[0]), [str(q.key) for q in keys], _leaders(scores, errors)
        if len(scores) > 1:
            kinds, which = np.unique(leaders, axis=0, return_inverse=True)
            winners = [_named(names, kind) for kind in kinds]
            return Statement(label, *self._tally([winners[i] for i in which.ravel()]))
        (values,), (leads,) = read["value"], leaders
        if not leads.any():
            return Statement(label, "undefined")
        best = self._amount(keys[0], values[np.nanargmax(scores[0])])
        details = ["a tie: " * int(leads.sum() > 1) + self.answer.measure.replace("{}", best)]
        rest = _leaders(np.where(leads, np.nan, scores), errors)[0]
        if rest.any():
            following = [name for name, is_next in zip(names, rest, strict=True) if is_next]
            details.append(f"next: {listed(following)} ({self._amount(keys[0], values[rest][0])})")
        return Statement(label, _named(names, leads), "; ".join(details))

    def _tally(self, texts: Sequence[str]) -> tuple[str, str]:
        """Returns the commonest of the points' texts, and where it holds."""
        counts, noun = Counter(texts).most_common(), "row" if self.results.design.rows else "point"
        if len(counts) == 1:
            return texts[0], f"at every {noun}" * (len(texts) > 1)
        if self._is_few:
            return "depends on the scenario", "; ".join(
                f"{self.results.point_label(i)}: {t}" for i, t in enumerate(texts)
            )
        shares = [f"{text} at {count:,}" for text, count in counts[:_MOST_SCENARIOS]]
        shares[0] += f" of {len(texts):,} {noun}s"
        is_clear = counts[0][1] > len(texts) / 2
        return f"mostly {counts[0][0]}" if is_clear else "varies", "; ".join(shares) + "; …" * (
            len(counts) > len(shares)
        )

    def _driver(self, quantity: Quantity) -> str:
        """Returns a sentence on the input that matters most, by Sobol's total index or else by elasticity."""
        margin = (pl.col("total_high") - pl.col("total_low")) / 2
        if found := self._most(self.results.influence("sensitivity", quantity), "total", margin):
            names, index, where = found
            size = f" (total Sobol index {'up to ' * (len(names) > 1)}{index:.2f})"
            doubt = ", which the samples cannot tell apart" * (len(names) > 1)
            return f"Its spread comes most from {listed(names)}{doubt}{where or size}."
        margin = 1e-6 * pl.col("elasticity").abs()  # Finite differences are good to about this.
        if found := self._most(self.results.influence("elasticities", quantity), "elasticity", margin):
            names, slope, where = found
            effect = f"1% more gives {number(abs(slope), 2)}% {'more' if slope > 0 else 'less'}"
            effect = f"1% in one moves it by {number(abs(slope), 2)}%" if len(names) > 1 else effect
            return f"It is most sensitive to {listed(names)}{where or f': {effect}'}."
        return ""

    def _most(self, rows: pl.DataFrame | None, score: str, margin: pl.Expr) -> tuple[list[str], float, str] | None:
        """Returns the parameters that lead at the most points, the top score, and of several points how many."""
        if rows is None:
            return None
        names = rows["parameter"].unique(maintain_order=True).to_list()
        _, row = np.unique(rows["point"].to_numpy(), return_inverse=True)
        scores, errors = np.full((2, row.max() + 1, len(names)), np.nan)
        places = row, list(map(names.index, rows["parameter"]))
        scores[places], errors[places] = rows[score].to_numpy(), rows.select(margin).to_series().to_numpy()
        leaders = _leaders(np.where(scores != 0, np.abs(scores), np.nan), np.nan_to_num(errors))
        counts = Counter(tuple(np.flatnonzero(row)) for row in leaders if row.any())
        if not counts:
            return None
        (first, count), total = counts.most_common(1)[0], len(leaders)
        where = "" if total == 1 else ", at every point" if count == total else f", at {count:,} of {total:,} points"
        order = sorted(first, key=lambda i: -round(abs(np.nan_to_num(scores[0, i])), 6))
        return [names[i] for i in order], float(scores[0, order[0]]), where


def _named(names: Sequence[str], leads: np.ndarray) -> str:
    chosen = [name for name, is_leader in zip(names, leads, strict=True) if is_leader]
    if len(chosen) == len(names):
        return "none stands out"
    return listed(chosen) if chosen else "undefined"
