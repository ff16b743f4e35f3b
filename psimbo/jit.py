"""Compile inner numerics with numba, through a cache that concurrent jobs can share."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event

from psimbo.home import PACKAGE

COMPILING = "psimbo:kernel"  # a numba event that lasts while a kernel is loaded or compiled
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use. With NUMBA_DISABLE_JIT=1 the same source runs as Python.

    A kernel makes no arrays: it writes into those that it is given. That lets numba leave out its
    reference counting, which at six DERs costs more than the arithmetic.
    """
    return _compiled(function)


def summing_kernel(function: F) -> F:
    """A kernel that may add up in any order, which makes a long sum several times as quick."""
    return _compiled(function, fastmath={"reassoc", "nsz"})


def _compiled(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    # numba names a cache file after the function, and judges it by the time stamp of that
    # function's file alone. It would keep the old code of a kernel that is called from another.
    function.__qualname__ += f"_{_edition()}"
    try:
        dispatcher: Any = numba.njit(cache=True, _nrt=False, **options)(function)
    except RuntimeError:  # no writable place for a cache: compile in every process
        return cast(F, numba.njit(_nrt=False, **options)(function))

    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        with event.trigger_event(COMPILING), _lock(dispatcher.stats.cache_path, os.getpid()):
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return cast(F, dispatcher)


@cache
def _lock(folder: str, process: int) -> Any:
    """numba rewrites a cache's index without a lock. Two nodes with different CPUs could claim
    the same slot and then load each other's machine code. A forked process needs its own."""
    return FileLock(Path(folder) / "numba.lock")


@cache
def _edition() -> str:
    """A short hash of every file that holds a kernel."""
    sources = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"\n@kernel\n" in s)).hexdigest()[:8]
