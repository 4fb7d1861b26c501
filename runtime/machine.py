"""Small steps of hand-written loops. `jit.compiled` puts each in place of its plain version here."""

from resilspec.runtime.kernels import Floats


def put_row(columns: tuple[Floats, ...], index: int, values: tuple[float, ...]) -> bool:
    """Stores one value in each array, and says whether any is NaN."""
    for column, value in zip(columns, values, strict=True):
        column[index] = value
    return any(value != value for value in values)


def prefetch(columns: tuple[Floats, ...], index: int) -> None:
    """A hint that these elements will soon be read. The index may lie past the end."""


def lowest_bit(word: int) -> int:
    """The position of the lowest bit that is set in a 64-bit integer."""
    return (int(word) & -int(word)).bit_length() - 1
