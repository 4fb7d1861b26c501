"""What the record of a family must say. An instance is one distribution, with the standard parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import sympy as sp

from resilspec.compiler.nodes import NormalCdf

Form = Callable[..., tuple[sp.Expr, ...]]
"""Takes the values of a set of keys, and returns the standard parameters."""


@dataclass(frozen=True)
class Key:
    """A key that a spec may give."""

    name: str
    description: str
    unit: int = 0
    """Its unit, as a power of the variable's."""
    above: int | None = None
    """A bound that its value must exceed."""
    letter: str | None = None
    """Its symbol. The keys that have one are the standard parameters."""
    meaning: str | None = None
    """What a table of notation calls it, if not by its name."""
    is_fixed: bool = False
    """Whether the spec gives it even for a fit."""
    default: int | None = None


class Requirement(NamedTuple):
    """A condition on the values given. Each `{}` in `cause` stands for one of those `shown`."""

    holds: sp.Basic
    key: str
    cause: str
    shown: tuple[sp.Expr, ...]


def as_given(*values: sp.Expr) -> tuple[sp.Expr, ...]:
    return values


class Family(ABC):
    """A subclass's docstring and keys are the users' reference, and make the schema."""

    name: ClassVar[str]
    keys: ClassVar[tuple[Key, ...]]
    variate: ClassVar[str] = "uniform"
    """The standard variable from which the runtime draws it."""

    @classmethod
    def standard_keys(cls) -> tuple[Key, ...]:
        return tuple(key for key in cls.keys if key.letter)

    @classmethod
    def forms(cls) -> dict[tuple[str, ...], Form]:
        """The sets of keys that may be given together."""
        return {tuple(key.name for key in cls.standard_keys()): as_given}


class Continuous(Family):
    """A family with a density, whose parameters are given or else fitted."""

    keeps_digits: ClassVar[bool]
    """Whether `cdf` and `sf`, emitted as they are written, are as accurate as the runtime's."""
    has_smooth_peak: ClassVar[bool]
    """Whether a fit's likelihood has a smooth peak, whose curvature gives the sampling errors."""
    usual_method: ClassVar[str] = "likelihood"
    is_truncated: ClassVar[bool] = False
    """Whether it is fitted only to the values above its lower end."""

    @staticmethod
    def for_summary(x: sp.Expr) -> sp.Expr:
        """A value as its moments and L-moments are taken in a fit."""
        return x

    @property
    def summarised(self) -> Continuous:
        """The distribution of those."""
        return self

    @classmethod
    def requirements(cls, given: Mapping[str, sp.Expr]) -> Iterator[Requirement]:
        for key in cls.keys:
            if key.above is not None and (value := given.get(key.name)) is not None:
                cause = f"'{key.name}' must be above {key.above}, but is {{}}"
                yield Requirement(value > key.above, key.name, cause, (value,))

    @property
    @abstractmethod
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """The least and the greatest value, which may be infinite."""

    @property
    def low(self) -> sp.Expr:
        return self.support[0]

    @property
    def high(self) -> sp.Expr:
        return self.support[1]

    @property
    @abstractmethod
    def mean(self) -> sp.Expr:
        """Returns the mean, which may be infinite."""

    @abstractmethod
    def cdf(self, x: sp.Expr) -> sp.Expr:
        """P(X <= x), for x within the support."""

    @abstractmethod
    def sf(self, x: sp.Expr) -> sp.Expr:
        """P(X > x), for x within the support, written so that the upper tail keeps its digits."""

    @abstractmethod
    def quantile(self, p: sp.Expr) -> sp.Expr:
        """The value with probability p at or below it."""

    @abstractmethod
    def upper_quantile(self, q: sp.Expr) -> sp.Expr:
        """The value with probability q above it."""

    def at_score(self, z: sp.Expr) -> sp.Expr:
        """The value whose normal score is z, read from the smaller tail."""
        return sp.Piecewise((self.quantile(NormalCdf(z)), z < 0), (self.upper_quantile(NormalCdf(-z)), True))

    def at_variate(self, v: sp.Expr) -> sp.Expr:
        """The value at a draw of its standard `variate`."""
        return self.quantile(v)

    @abstractmethod
    def pdf(self, x: sp.Expr) -> sp.Expr:
        """The density, for x within the support."""

    def log_pdf(self, x: sp.Expr) -> sp.Expr:
        """The logarithm of the density as a sum, whose terms stay within the range of floats."""
        terms = sp.expand_log(sp.log(self.pdf(x)), force=True)
        return terms.xreplace({sp.log(whole): sp.loggamma(*whole.args) for whole in terms.atoms(sp.gamma)})

    @abstractmethod
    def mean_above(self, x: sp.Expr) -> sp.Expr | None:
        """The integral of the value times the density from x upwards, or None if it has no short closed form."""

    @property
    def is_regular(self) -> sp.Basic:
        """The condition under which a fit with these parameters has sampling errors."""
        return sp.true if self.has_smooth_peak else sp.false

    def outside(self, x: sp.Expr) -> tuple[sp.Basic, sp.Basic]:
        """The conditions that x is below the support, and that it is above it."""
        return sp.false if self.low == -sp.oo else x <= self.low, sp.false if self.high == sp.oo else x >= self.high

    def tail(self, x: sp.Expr, upper: bool) -> sp.Expr:
        """The probability above or below any x, within the support or not."""
        below, above = self.outside(x)
        return sp.Piecewise((int(upper), below), (int(not upper), above), (self.sf(x) if upper else self.cdf(x), True))
