"""Runs compiled loops side by side. They hold no GIL, so plain threads will do, and forking stays safe."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def thread_count() -> int:
    """Returns how many threads Numba is set to use. Loading Numba takes a while, so ask only of large work."""
    import numba

    return int(numba.get_num_threads())


def in_threads(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`work` for each item, in order, on several threads."""
    if len(items) > 1 and (count := min(thread_count(), len(items))) > 1:
        with ThreadPoolExecutor(count) as pool:
            return list(pool.map(work, items))
    return [work(item) for item in items]
