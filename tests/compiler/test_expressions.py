"""Values, units and expressions, seen through the parameters of a spec."""

import math
import random
from fractions import Fraction

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resilspec.compiler import InputError, driver
from resilspec.compiler.compiled import execute
from resilspec.compiler.read.units import QUANTITIES, unit_named
from resilspec.runtime.errors import Source, suggestion
from resilspec.runtime.session import session

REST = ["events: {e: {rate: 1}}", "analyses: {o: {kind: occurrence, of: e, times: 1}}"]


def value_of(expression, **others):
    """The value and unit of x, as emitted code computes it."""
    entries = {"x": expression, **others}
    lines = ["spec: 1", "time_unit: h", "parameters:", *(f"  {k}: {str(v)!r}" for k, v in entries.items()), *REST]
    source = Source("spec.yaml", lines)
    program = execute(driver.module_text(driver.lowered(driver.derive(source))), source)["PROGRAM"]
    with session():
        return program.parameter_values()["x"], program.parameters["x"].unit


@pytest.mark.parametrize(
    ("expression", "value", "unit"),
    [
        ("-2^2 + 2**-1 + 2^3^2", 508.5, ""),
        ("20% * 1_000", 200, ""),
        ("1 if 30 <= 1.5 * 20 and 0.1 + 0.2 <= 0.3 and not 1 < 2 < 2 else 0", 1, ""),
        ("1 yr", 8766, "h"),
        ("12 months - 1 yr + 90 min", 1.5, "h"),
        ("3 /day", 0.125, "1/h"),
        ("3 /km * 2000 m", 6, ""),
        ("1 / 2 days", 1 / 48, "1/h"),
        ("2 /week * 21 days", 6, ""),
        ("1 m^3/s + 1000 L/s", 2, "m^3/s"),
        ("1 m³/s - 0.25", 0.75, "m^3/s"),
        ("1 cfs * 1 day / 1 acre_ft", 86400 / 43560, ""),
        ("1 Mm³ + 2 hm^3 + 1e6 m³", 4, "Mm3"),
        ("2 acre-ft + 1 acre-feet + 1 ac-ft", 4, "acre_ft"),
        ("2 kAUD/Mm³ * 3 Mm3 + 500 AUD", 6.5, "kAUD"),
        ("3 JPY/person * 2 people", 6, "JPY"),
        ("2017 - 9 - 20 + 2400/12/2 + 2000/10 + 1/24/60 * 1440 + 1e-10-10-2000", 279 + 1e-10, ""),
        ("max(1 km, 1200 m)", 1.2, "km"),
        ("sqrt(9 m^2)", 3, "m"),
        ("min(4, 2 min)", 1 / 30, "h"),
        ("present_value(100 USD, 5%, 24 months)", 100 / 1.05 + 100 / 1.05**2, "USD"),
        ("present_value(100 USD/yr, 0, 10)", 1000, "USD"),
        ("normal_cdf(-9) + erf(0) + sin(pi) * abs(log(exp(2)))", math.erfc(9 / math.sqrt(2)) / 2, ""),
        ("0.999^1e6 + 1.0000001^1e7", math.exp(1e7 * math.log1p(1e-7)), ""),
    ],
)
def test_values(expression, value, unit):
    assert value_of(expression) == (pytest.approx(value, rel=1e-14), unit)


def test_a_declared_name_comes_before_a_counted_unit():
    assert value_of("100 USD/customers", customers=4) == (25, "USD")


@pytest.mark.parametrize("other", ["1 vehicle", "1 CHF", "1 m"])
def test_counted_things_do_not_mix(other):
    with pytest.raises(InputError, match="cannot go with a count of homes"):
        value_of(f"2 homes + {other}")


@pytest.mark.parametrize(
    "date",
    [
        "2017-09-20",
        "2017-9-2",
        "2017/09/20",
        "20/9/2017",
        "9/20/2017",
        "20-12-2017",
        "20.09.2017",
        "09/20/17",
        "2017-09",
        "2017-11",
        "2017-09-20T06:00",
        "2017-09-20 06:00",
        "20Sep2017",
        "2017–09–20",
        "1 + 2017-09-20",
    ],
)
def test_a_date_is_not_arithmetic(date):
    with pytest.raises(InputError, match=r"spec.yaml:4:.* is a date.*19 day"):
        value_of(date)


@pytest.mark.parametrize(
    ("typed", "known", "is_offered"),
    [
        ("dead_storage", "initial_storage", False),
        ("min_storage", "max_storage", False),
        ("customers", "cumecs", False),
        ("outflow", "inflow", False),
        ("y", "x", False),
        ("intial_storage", "initial_storage", True),
        ("Initial Storage", "initial_storage", True),
        ("initialstorage", "initial_storage", True),
        ("rate_repair", "repair_rate", True),
        ("relaibilty", "reliability", True),
        ("prob", "probability", True),
    ],
)
def test_only_a_likely_slip_gets_a_suggestion(typed, known, is_offered):
    assert (known in suggestion(typed, [known])) == is_offered


def test_ties_hold_between_parameters_too():
    assert value_of("1 if a + b <= c and a + b - c == 0 and not 3 * a > c else 0", a=0.1, b=0.2, c=0.3)[0] == 1
    assert value_of("1 if a + b <= c else 0", a=0.1, b=0.2, c=0.29999999999999)[0] == 0


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 - exp(-a)", 1e-20),
        ("3 * b - 3 * b * exp(-a)", 6e-20),
        ("log(1 + a)", 1e-20),
        ("1 - cos(a)", 5e-41),
        ("1 - normal_cdf(10 * b)", math.erfc(20 / math.sqrt(2)) / 2),
        ("present_value(1, a, 30)", 30),
    ],
)
def test_lowering_keeps_digits(expression, value):
    assert value_of(expression, a="1e-20", b=2)[0] == pytest.approx(value, rel=1e-12, abs=0)


def test_a_users_name_means_the_users_thing():
    names = {"S": 2, "N": 3, "E": 5, "pi": 7, "lambda": 11, "lambda_": 13, "np": 17, "exp": 19, "term_1": 23, "β": 29}
    assert value_of(" * ".join(names) + " * exp(0)", **names)[0] == math.prod(names.values())
    assert value_of("12 m^3/s * s^2 / s", s=2) == (24, "m^3/s")


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("1 m + 1 h", "a time (h), which cannot go with a length (m)"),
        ("1 m + 1 ft + 2", "several units"),
        ("1 m - 1 ft < 2", "several units"),
        ("exp(1 m)", "must be a pure number"),
        ("3 cfss", "did you mean 'cfs'"),
        ("5 / h", "could be a rate"),
        ("2 k", "write 2 * k"),
        ("1,000", "thousands separator"),
        ("1 / (k - 2)", "divides by zero"),
        ("sqrt(-k)", "no real value"),
        ("k ^ 9 ^ 9", "1,000,000 at most"),
        ("9 ^ 9 ^ 9 ^ k", "larger than the limit"),
        ("exp(exp(exp(50 * k)))", "larger than the limit"),
        ("1e999999999", "exponent up to 300"),
        ("1 < 2", "this is a condition"),
        ("1 if k = 2 else 0", "write '=='"),
        ("__import__(k)", "not a function"),
        ("k.real", "has no parts"),
        ("o.probabilty", "did you mean 'probability'"),
        ("e", "has no value in an expression"),
        ("(" * 60 + "1" + ")" * 60, "nested deeper than the limit"),
        ("1+" * 6000 + "1", "longer than the limit"),
    ],
)
def test_refusals(expression, cause):
    with pytest.raises(InputError) as caught:
        value_of(expression, h=1, k=2)
    assert str(caught.value).startswith("spec.yaml:4:")
    assert cause in str(caught.value)


def arithmetic():
    names = st.sampled_from(
        [("a", Fraction(3, 10)), ("b", Fraction(-7, 4)), ("2.5", Fraction(5, 2)), ("3", Fraction(3))]
    )
    operations = {
        "({} + {})": lambda a, b: a + b,
        "({} - {})": lambda a, b: a - b,
        "({} * -{})": lambda a, b: -a * b,
        "({} / (1 + {}^2))": lambda a, b: a / (1 + b * b),
        "min({}, abs({}))": lambda a, b: min(a, abs(b)),
        "({0} if {0} >= {1} else -{1})": lambda a, b: a if a >= b else -b,
    }

    def joined(parts):
        pattern, (left, a), (right, b) = parts
        return pattern.format(left, right), operations[pattern](a, b)

    return st.recursive(names, lambda e: st.tuples(st.sampled_from(list(operations)), e, e).map(joined), max_leaves=7)


@given(arithmetic())
def test_emitted_arithmetic_matches_fractions(pair):
    assert value_of(pair[0], a=0.3, b=-1.75)[0] == pytest.approx(float(pair[1]), rel=1e-12, abs=1e-13)


def test_any_text_gives_a_value_or_a_located_error():
    atoms = ["k", "0", "2", "-1", "1e300", "1e-300", ".5", "3 m", "2 /day", "9 h", "5%", "pi", "o.probability", "1e5"]
    shapes = ["{} + {}", "({}) - {}", "{} * ({})", "{} / ({})", "({}) ^ ({})", "exp({}) * log({})", "sqrt({} - {})"]
    shapes += ["min({}, {})", "({0} if {0} < {1} else {1})", "present_value(1, {}, {})", "cos({}) + normal_cdf({})"]
    noise = [*"()[],.^*/%<=!'_e9 \\²é", " if ", " not ", "**"]
    rng, outcomes = random.Random(1), set()

    def expression(depth):
        return (
            rng.choice(shapes).format(expression(depth - 1), expression(rng.randrange(depth)))
            if depth
            else rng.choice(atoms)
        )

    for _ in range(120):
        text = expression(rng.randrange(4))
        if rng.random() < 0.3:
            cut = rng.randrange(len(text))
            text = text[:cut] + rng.choice(noise) + text[cut + rng.randrange(2) :]
        try:
            outcomes.add(type(value_of(text, k=2)[0]))
        except InputError as error:
            assert str(error).startswith("spec.yaml:4:"), text
            outcomes.add(InputError)
    assert outcomes == {float, InputError}


IN_PINT = {"m2": "m**2", "km2": "km**2", "ft2": "ft**2", "m3": "m**3", "km3": "km**3", "ft3": "ft**3", "yd3": "yd**3"}
IN_PINT |= {"Mm3": "1e6 m**3", "cms": "m**3/s", "cfs": "ft**3/s", "gpm": "gal/min", "MGD": "Mgal/day", "MLD": "ML/day"}
# Pint's acre is in survey feet.
IN_PINT |= {"acre": "43560 ft**2", "acre_ft": "43560 ft**3", "TAF": "43560e3 ft**3", "MAF": "43560e6 ft**3"}


def test_units_match_pint():
    registry = pint.UnitRegistry()
    for dimension, units in QUANTITIES.values():
        for name in (names.split()[0] for names in units):
            theirs = (1 * registry.parse_expression(IN_PINT.get(name, name))).to_base_units()
            assert float(unit_named(name).size) == pytest.approx(theirs.magnitude, rel=1e-13), name
            assert {key.strip("[]"): power for key, power in theirs.dimensionality.items()} == dimension
