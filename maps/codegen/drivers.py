"""Compiling with numba into our own cache, whose entries are checked and written whole.

numba's own is an index that several processes can race for, and a damaged entry is an error there.
"""

from __future__ import annotations

import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from maps.codegen.jit import cache_entry, read_entry, write_entry


class _Entries(NullCache):  # type: ignore[misc]
    def __init__(self, identity: str) -> None:
        self._identity = identity

    def load_overload(self, signature: Any, context: Any) -> Any:
        stored = read_entry(cache_entry(f"{self._identity}\n{signature}"))
        if stored is None:
            return None
        # Finished code needs only this of numba's start, and not the half second of its library.
        rtsys.initialize(context)
        # Only what `save_overload` wrote, in the user's own folder, and whole by its digest.
        return CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            write_entry(cache_entry(f"{self._identity}\n{signature}"), dumps(result._reduce()))


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """A part of a driver. It has no reference counts or calls, which would cost more than its work."""
    # Entries from Python would only add to the time of compiling.
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(function, error_model="numpy", forceinline=True, **bare, **options)


def cached(function: Callable[..., Any], *modules: Any, **options: Any) -> Any:
    """`function`, compiled once for this processor, its own file and those of `modules`."""
    compiled = numba.njit(
        function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    files = (Path(inspect.getfile(source)).read_text("utf-8") for source in (function, *modules))
    identity = [numba.__version__, sys.version, function.__qualname__, repr(options), *files]
    compiled._cache = _Entries("\n".join(identity))
    return compiled
