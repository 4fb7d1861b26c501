"""The templates, and numbers as a reader wants them."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path

import jinja2

from resilspec.compiler.page import SUPERSCRIPTS, anchor, raised
from resilspec.runtime.program import as_text

_DIGITS = 4
UNDEFINED = "–"


def number(value: float | None, digits: int = _DIGITS) -> str:
    if value is None or not math.isfinite(value):
        return UNDEFINED
    if 10 ** (digits - 1) - 0.05 <= abs(value) < 1e9 or (value == round(value) and abs(value) < 1e9):
        return f"{round(value):,}".replace("-", "−")
    text = f"{value:.{digits - 1}e}" if abs(value) < 1e-3 or abs(value) >= 1e9 else as_text(float(value), digits)
    mantissa, _, exponent = text.partition("e")
    if exponent:
        text = f"{mantissa.rstrip('0').rstrip('.') if '.' in mantissa else mantissa}×{power_of_ten(int(exponent))}"
    return text.replace("-", "−")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(SUPERSCRIPTS)


def with_error(value: float | None, error: float | None) -> str:
    """The value to the digits that its error leaves meaningful, with the error if it touches them."""
    # A reliability is read by what it lacks of 1.
    if not value or not error or error < (10 * (1 - value) if 0.99 < value < 1 else abs(value)) * 10.0**-_DIGITS / 2:
        return number(value)
    error_digits = 2 if f"{error:e}"[0] in "12" else 1
    decimals = error_digits - 1 - math.floor(math.log10(error))
    if 1e-3 <= abs(value) < 1e3 and 0 < decimals <= 6:
        return f"{value:.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")
    digits = math.floor(math.log10(abs(value))) + 1 + decimals
    return f"{number(value, min(max(digits, 1), _DIGITS))} ± {number(error, error_digits)}"


def with_unit(value: float | None, unit: str | None) -> str:
    """A parameter or a time, with the digits that tell neighbours apart."""
    return f"{number(value, 5)} {unit_text(unit or '')}".strip()


def unit_text(unit: str) -> str:
    """A unit as it follows a number: `/h`, or `m³/s`."""
    return raised(unit[1:] if unit.startswith("1/") else unit)


def compile_templates() -> None:
    """Compiles all the templates now, so that forks of this process need not."""
    for name in _environment().list_templates(["j2"]):
        _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(anchor=anchor)
    return environment


def rendered(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)
