"""Sums of terms c t^k exp(-a t) in exact fractions: the audit's way to carry out nested integrals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath

from resilspec.compiler.derive.evidence import DIGITS, to_mpmath

_MOST_DIGITS = 20_000


@dataclass(frozen=True)
class Exponentials:
    terms: Mapping[tuple[Fraction, int], Fraction]
    """(a, k) -> c"""

    @classmethod
    def of(cls, terms: Iterable[tuple[Fraction, int, Fraction]]) -> Exponentials:
        total: dict[tuple[Fraction, int], Fraction] = defaultdict(Fraction)
        for rate, power, coefficient in terms:
            total[rate, power] += coefficient
        return cls({key: coefficient for key, coefficient in total.items() if coefficient})

    @classmethod
    def constant(cls, value: Fraction) -> Exponentials:
        return cls.of([(Fraction(0), 0, value)])

    def times(self, factor: Fraction, rate: Fraction) -> Exponentials:
        """Multiplied by factor exp(-rate t)."""
        return self.of((a + rate, k, c * factor) for (a, k), c in self.terms.items())

    def __add__(self, other: Exponentials) -> Exponentials:
        total = dict(self.terms)  # A copy keeps the keys' hashes, which are dear.
        for key, coefficient in other.terms.items():
            if combined := total.pop(key, 0) + coefficient:
                total[key] = combined
        return Exponentials(total)

    def __mul__(self, other: Exponentials) -> Exponentials:
        return self.of((a + b, k + j, c * d) for (a, k), c in self.terms.items() for (b, j), d in other.terms.items())

    def integral(self) -> Exponentials:
        """From 0 to t, by parts."""
        terms = []
        for (a, k), c in self.terms.items():
            if a == 0:
                terms.append((a, k + 1, c / (k + 1)))
                continue
            for power in range(k, -1, -1):
                c = c / a * (power + 1 if power < k else 1)
                terms.append((a, power, -c))
            terms.append((Fraction(0), 0, c))
        return self.of(terms)

    def derivative(self) -> Exponentials:
        decay = [(a, k, -a * c) for (a, k), c in self.terms.items()]
        return self.of(decay + [(a, k - 1, k * c) for (a, k), c in self.terms.items() if k])

    def limit(self) -> Fraction:
        return self.terms.get((Fraction(0), 0), Fraction(0))

    def initial(self) -> Fraction:
        return sum((c for (_, k), c in self.terms.items() if k == 0), Fraction(0))

    def without_limit(self) -> Exponentials:
        return Exponentials({key: c for key, c in self.terms.items() if any(key)})

    def at(self, t: Any) -> Any:
        """To `DIGITS` digits, at whatever precision the cancellation between terms calls for."""
        if t == 0:
            return to_mpmath(self.initial())
        digits = 2 * DIGITS
        while True:
            with mpmath.workdps(digits):
                x = to_mpmath(t)
                terms = [to_mpmath(c) * x**k * mpmath.exp(-to_mpmath(a) * x) for (a, k), c in self.terms.items()]
                total, size = mpmath.fsum(terms), mpmath.fsum(terms, absolute=True)
                if abs(total) >= size * mpmath.mpf(10) ** (DIGITS + 10 - digits) or digits > _MOST_DIGITS:
                    return total
            digits *= 3
