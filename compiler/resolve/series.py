"""Series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from resilspec.compiler.nodes import Data, call
from resilspec.compiler.read.document import Text
from resilspec.compiler.read.syntax import parse_unit
from resilspec.compiler.read.units import ONE, Unit
from resilspec.compiler.resolve.quantities import Quantity, Rank
from resilspec.compiler.resolve.scope import Scope
from resilspec.compiler.schema import series as schema
from resilspec.runtime.errors import InputError
from resilspec.runtime.records import files, record
from resilspec.runtime.records.headings import is_numeral
from resilspec.runtime.records.spellings import stated_pattern


@dataclass(frozen=True, eq=False)
class Series:
    name: Text
    quantity: Quantity
    """Its symbol and unit."""
    record: sp.Expr
    """A call that gives a runtime `Record`, with values in that unit."""

    @property
    def may_have_dates(self) -> bool:
        """Whether it is not a list of values in the spec."""
        return getattr(self.record, "function", None) is not record.inline


def series(scope: Scope, name: Text, entry: schema.Series) -> Series:
    unit = parse_unit(entry.unit) if entry.unit else None
    if entry.origin is not None:
        unit, read = _derived(scope, name, entry, entry.origin, unit)
    elif entry.file is None:
        unit, read = _inline(scope, name, entry, unit)
    else:
        read = _from_file(name, entry)
        scope.files.append(entry.file)
    scope.settle()
    scope.inputs.append(read)
    return Series(name, Quantity.of(scope.variable(name), unit or ONE, Rank.SERIES, name), read)


def _derived(scope: Scope, name: Text, entry: schema.Series, origin: Text, unit: Unit | None) -> tuple[Unit, sp.Expr]:
    from resilspec.compiler.resolve.derived_series import derived_record

    source = scope.quantity(origin)
    scope.settle()
    if unit is not None:
        source = Quantity.of(scope.units.converted(source, unit, origin.at), unit)
    return source.unit, derived_record(scope, name, entry, source)


def _inline(scope: Scope, name: Text, entry: schema.Series, unit: Unit | None) -> tuple[Unit, sp.Expr]:
    texts = entry.values or ()
    given = list(dict.fromkeys(text for text in texts if text is not None))
    if unit is None:
        quantities = scope.constants(given)
        unit, numbers = quantities[0].unit, [quantity.expr for quantity in quantities]
    else:
        numbers = [scope.number(text, unit, "a value of this series") for text in given]
    known = dict(zip(given, numbers, strict=True))
    values = [sp.nan if text is None else known[text] for text in texts]
    codes = {"missing": Data(tuple(map(str, entry.missing)))} if entry.missing else {}
    return unit, call(record.inline, str(name), name.at, values, **codes)


def _from_file(name: Text, entry: schema.Series) -> sp.Expr:
    if entry.date_format is not None:
        try:
            stated_pattern(str(entry.date_format))
        except ValueError as error:
            raise InputError(entry.date_format.at, f"this date format cannot be used: {error}") from None
    columns = entry.column or ()
    named = (*columns, *(entry.time or ()), *(entry.where or ()))
    keys: dict[str, object] = {
        "file": entry.file,
        "column": columns[0] if len(columns) == 1 else tuple(map(str, columns)),
        "time": entry.time and tuple(map(str, entry.time)),
        "missing": entry.missing and tuple(map(str, entry.missing)),
        "where": selection(entry.where),
        "date_format": entry.date_format,
        "decimal": entry.decimal,
        "sheet": entry.sheet,
        "unit": entry.unit,
        "first_row": entry.first_row and int(entry.first_row),
        "quoted": quoted_columns(named),
    }
    given = {key: Data(str(value) if isinstance(value, str) else value) for key, value in keys.items() if value}
    return call(files.read, str(name), entry.place_of("file"), **given)


def selection(where: Mapping[Text, Sequence[Text]] | None) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Returns the key `where` as a `Request` takes it."""
    return tuple((str(key), tuple(map(str, kept))) for key, kept in (where or {}).items())


def quoted_columns(columns: Sequence[Text]) -> tuple[str, ...]:
    return tuple(str(column) for column in columns if is_numeral(column) and _is_quoted(column))


def _is_quoted(text: Text) -> bool:
    """Returns whether it was written in quotes: its place is then just past the opening one."""
    line = "".join(text.at.source.lines[text.at.line - 1 : text.at.line])
    return line[: text.at.column - 1].endswith(('"', "'"))
