"""Single instructions for hand-written loops. `jit.compiled` puts each in place of its plain version here."""

from resilspec.runtime.kernels import Floats


def prefetch(columns: tuple[Floats, ...], index: int) -> None:
    """A hint that these elements will soon be read. The index may lie past the end."""


def lowest_bit(word: int) -> int:
    """The position of the lowest bit that is set in a 64-bit integer."""
    return (int(word) & -int(word)).bit_length() - 1
