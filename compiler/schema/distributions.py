"""Probability distributions."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from resilspec.compiler.schema.base import Block, Entry, Name, Value, refuse


class Family(Block):
    """The parameters of one family. `forms` lists the sets of keys that may be given together."""

    forms: ClassVar[tuple[tuple[str, ...], ...]]

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self if value is not None}

    def check(self) -> None:
        if not any(set(form) == set(self.given()) for form in self.forms):
            wanted = " or ".join(f"{{{', '.join(form)}}}" for form in self.forms)
            found = ", ".join(self.given()) or "nothing"
            raise refuse(f"a {type(self).__name__.lower()} distribution takes {wanted}, but has {found}")


class Continuous(Family):
    """A family with a density, whose parameters are given or else fitted."""

    fit: Name | None = None
    """In place of the parameters: a series, to which they are fitted by maximum likelihood."""

    def check(self) -> None:
        if self.fit is None:
            super().check()
        elif others := [key for key in self.given() if key != "fit"]:
            raise refuse(f"'fit' finds every parameter, so it cannot go with {', '.join(others)}")


class Normal(Continuous):
    """The normal distribution."""

    forms = (("mean", "sd"),)
    mean: Value | None = None
    """The mean."""
    sd: Value | None = None
    """The standard deviation."""


class Lognormal(Continuous):
    """The distribution whose logarithm is normal."""

    forms = (
        ("mean", "sd"),
        ("mean", "cov"),
        ("median", "log_sd"),
        ("median", "error_factor"),
        ("mu", "sigma"),
    )
    mean: Value | None = None
    """The mean, with `sd` or `cov`."""
    sd: Value | None = None
    """The standard deviation."""
    cov: Value | None = None
    """The standard deviation over the mean."""
    median: Value | None = None
    """The median, with `log_sd` or `error_factor`."""
    log_sd: Value | None = None
    """The standard deviation of the logarithm."""
    error_factor: Value | None = None
    """The 95th percentile over the median."""
    mu: Value | None = None
    """The mean of the logarithm, with `sigma`."""
    sigma: Value | None = None
    """The standard deviation of the logarithm."""


class Uniform(Continuous):
    """Equally likely between two bounds."""

    forms = (("min", "max"),)
    min: Value | None = None
    """The lower bound."""
    max: Value | None = None
    """The upper bound."""


class Triangular(Continuous):
    """A density that rises to the mode and falls again, in straight lines."""

    forms = (("min", "mode", "max"),)
    min: Value | None = None
    """The lower bound."""
    mode: Value | None = None
    """The most likely value."""
    max: Value | None = None
    """The upper bound."""


class Exponential(Continuous):
    """The exponential distribution."""

    forms = (("rate",),)
    rate: Value | None = None
    """One over the mean."""


class Gamma(Continuous):
    """The gamma distribution."""

    forms = (("shape", "scale"),)
    shape: Value | None = None
    """The shape."""
    scale: Value | None = None
    """The mean over the shape."""


class Weibull(Continuous):
    """The Weibull distribution of two parameters."""

    forms = (("shape", "scale"),)
    shape: Value | None = None
    """The shape."""
    scale: Value | None = None
    """The scale."""


class Gumbel(Continuous):
    """The Gumbel distribution, of maxima."""

    forms = (("location", "scale"), ("mean", "sd"))
    location: Value | None = None
    """The mode, with `scale`."""
    scale: Value | None = None
    """The scale."""
    mean: Value | None = None
    """The mean, with `sd`."""
    sd: Value | None = None
    """The standard deviation."""


class Gev(Continuous):
    """The generalised extreme-value distribution."""

    forms = (("location", "scale", "xi"),)
    location: Value | None = None
    """The location."""
    scale: Value | None = None
    """The scale."""
    xi: Value | None = None
    """The shape: above 0 the upper tail is heavy, below 0 it is bounded."""


class Discrete(Family):
    """A list of values, each with its probability."""

    forms = (("values", "probabilities"),)
    values: Annotated[tuple[Value, ...], Field(min_length=1)] | None = None
    """The values."""
    probabilities: tuple[Value, ...] | None = None
    """Their probabilities, which sum to 1."""


class Law(Block):
    """One family of distributions, with its parameters."""

    normal: Normal | None = None
    lognormal: Lognormal | None = None
    uniform: Uniform | None = None
    triangular: Triangular | None = None
    exponential: Exponential | None = None
    gamma: Gamma | None = None
    weibull: Weibull | None = None
    gumbel: Gumbel | None = None
    gev: Gev | None = None
    discrete: Discrete | None = None

    def family(self) -> str:
        return self.one_of(*Law.model_fields)

    def check(self) -> None:
        self.family()


class Distribution(Law, Entry):
    """A random quantity: one family, with its parameters."""

    section = "distributions"
    handler = "resolve.distributions:distribution"
    in_expressions = True
