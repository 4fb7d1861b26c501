"""Probability distributions. The keys of each family come from its record."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, create_model

from resilspec.compiler.mathematics import families
from resilspec.compiler.read.document import Text
from resilspec.compiler.schema.base import Block, Entry, Name, Value, Words, refuse


class Parameters(Block):
    """The parameters of one family."""

    family: ClassVar[type[families.Family]]

    def given(self) -> dict[str, Any]:
        """Returns the keys that have values. Each is a `Text`, or for a discrete distribution a tuple of them."""
        defaults = {key.name: Text(str(key.default), self.at) for key in self.family.keys if key.default is not None}
        return defaults | {
            key.name: value for key in self.family.keys if (value := getattr(self, key.name)) is not None
        }

    def form(self) -> tuple[str, ...]:
        """The keys that are given, in the order in which the family takes them."""
        for form in self.family.forms():
            if set(form) == set(self.given()):
                return form
        wanted = " or ".join(f"{{{', '.join(form)}}}" for form in self.family.forms())
        raise refuse(
            f"a {self.family.name} distribution takes {wanted}, but has {', '.join(self.given()) or 'nothing'}"
        )

    def check(self) -> None:
        self.form()


class GivenOrFitted(Parameters):
    fit: Name | None = None
    """In place of the parameters: a series, to which they are fitted."""
    method: Literal["likelihood", "l_moments", "moments"] | None = None
    """How they are fitted. By default `likelihood`, but `moments` for the two Pearson families."""

    def check(self) -> None:
        fixed = [key.name for key in self.family.keys if key.is_fixed]
        if self.fit is None:
            for key in (key for key in SkewedFit.model_fields if getattr(self, key, None) is not None):
                raise refuse(f"'{key}' goes with 'fit'", self.place_of(key))
            super().check()
        elif others := [key for key in self.given() if key not in fixed]:
            found = "the other parameters" if fixed else "every parameter"
            raise refuse(f"'fit' finds {found}, so it cannot go with {', '.join(others)}")
        elif absent := [key for key in fixed if key not in self.given()]:
            raise refuse(f"a {self.family.name} fit needs '{absent[0]}' too")


class SkewedFit(GivenOrFitted):
    regional_skew: Value | None = None
    """A skew from the region, with which the record's own is weighted as in Bulletin 17B."""
    regional_skew_mse: Value | None = None
    """Its mean square error."""
    censored_below: Value | None = None
    """Lower values, and zeros, count only as being below this, by Bulletin 17C's expected moments algorithm."""

    def check(self) -> None:
        super().check()
        if (self.regional_skew is None) != (self.regional_skew_mse is None):
            raise refuse("give 'regional_skew' and 'regional_skew_mse' together")
        for text in (self.regional_skew, self.censored_below):
            if text is not None and self.method not in (None, "moments"):
                raise refuse("a regional skew and censoring go with the method of moments", text.at)


_LISTS = {"values": Annotated[tuple[Value, ...], Field(min_length=1)], "probabilities": tuple[Value, ...]}


def _parameters(family: type[families.Family]) -> type[Parameters]:
    is_continuous = issubclass(family, families.Continuous)
    fields: dict[str, Any] = {
        key.name: ((Value if is_continuous else _LISTS[key.name]) | None, Field(None, description=key.description))  # type: ignore[operator]
        for key in family.keys
    }
    base = SkewedFit if issubclass(family, families.Pearson3) else GivenOrFitted if is_continuous else Parameters
    block: type[Parameters] = create_model(family.__name__, __base__=base, __doc__=family.__doc__, **fields)
    block.family = family
    return block


if TYPE_CHECKING:
    _Families = Block
else:
    _Families = create_model(
        "Families",
        __base__=Block,
        **{name: (_parameters(family) | None, None) for name, family in families.FAMILIES.items()},
    )


class Law(_Families):
    """One family of distributions, with its parameters."""

    def parameters(self) -> Parameters:
        block: Parameters = getattr(self, self.one_of(*families.FAMILIES))
        return block

    def check(self) -> None:
        self.parameters()


class Distribution(Law, Entry):
    """A random quantity: one family, with its parameters."""

    section = "distributions"
    handler = "resolve.distributions:distribution"
    in_expressions = True

    unit: Words | None = None
    """The unit of its values, where its parameters cannot show it, as for `log_pearson3`."""
