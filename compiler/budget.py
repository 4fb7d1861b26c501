"""A limit on the time that SymPy may spend on one search."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from resilspec.compiler import limits

T = TypeVar("T")

_POLL_SECONDS = 0.05


class _OutOfTime(BaseException):
    """Not an Exception, or SymPy would catch it and carry on."""


def attempt(search: Callable[[], T], seconds: float = limits.SYMPY_SECONDS) -> T | None:
    """The search's result, or None if it fails or runs out of time.

    The clock is the processor's, so that a busy machine finds the same closed forms as an idle one. A
    watching thread is used, not an alarm signal, because callers may be off the main thread.
    """
    searcher = ctypes.c_ulong(threading.get_ident())
    deadline = time.process_time() + seconds
    done, turn = threading.Event(), threading.Lock()

    def watch() -> None:
        while not done.wait(_POLL_SECONDS):
            with turn:
                if not done.is_set() and time.process_time() > deadline:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(searcher, ctypes.py_object(_OutOfTime))

    def unless_ours(unraisable: Any) -> None:
        # The interruption may land in a finaliser, where Python would print it. The watcher then sends another.
        if unraisable.exc_type is not _OutOfTime:
            usual_hook(unraisable)

    usual_hook, sys.unraisablehook = sys.unraisablehook, unless_ours
    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return search()
        finally:
            with turn:
                done.set()
    except (_OutOfTime, Exception):
        return None
    finally:
        done.set()
        sys.unraisablehook = usual_hook
