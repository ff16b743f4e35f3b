"""Compile inner numerics with numba, through a cache that concurrent jobs can share.

A kernel may call only kernels of its own file: numba invalidates its cache file by file, so a
call across files would keep running the old code after an edit.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use. With NUMBA_DISABLE_JIT=1 the same source runs as Python."""
    if numba.config.DISABLE_JIT:
        return function
    try:
        dispatcher: Any = numba.njit(cache=True)(function)
    except RuntimeError:  # no writable place for a cache: compile in every process
        return cast(F, numba.njit(function))

    # numba rewrites a function's cache index without a lock. Two nodes with different CPUs could
    # claim the same slot and then load each other's machine code.
    lock = FileLock(Path(dispatcher.stats.cache_path) / "numba.lock", is_singleton=True)
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        with lock:
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return cast(F, dispatcher)
