"""Keeps machine code in the product's cache.

Numba's own cache goes by a function's file, and so cannot tell apart loops that differ only in the
expressions compiled into them; nor does it notice a damaged entry.
"""

import pickle
import sys
from contextlib import suppress
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from resilspec.runtime.storage import cached, digest, keep, runtime_digest


class _Store(caching.NullCache):
    def __init__(self, key: str) -> None:
        self._key = key

    def _name(self, signature: Any, codegen: Any) -> str:
        machine = repr((codegen.magic_tuple(), numba.__version__, sys.version))
        return f"kernels/{digest(self._key, runtime_digest(), str(signature), machine)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # These hooks are not Numba's public API: should they change, compiling afresh is still right.
        with suppress(Exception):
            context.refresh()
            if stored := cached(self._name(signature, context.codegen())):
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if not result.library.has_dynamic_globals:
                keep(self._name(signature, result.codegen), serialize.dumps(result._reduce()))


def use_store(dispatcher: Any, key: str) -> None:
    dispatcher._cache = _Store(key)
