"""Compile the inner loops with numba, using a cache that concurrent jobs can share."""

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

# The name of a numba event that lasts while a kernel is being loaded or compiled.
COMPILING = "psimbo:kernel"
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Mark `function` as a kernel, which numba compiles on first use.

    A kernel must not allocate arrays; it writes into the arrays that it is given. numba can then
    omit reference counting, which costs more than the arithmetic on a problem with six units. With
    NUMBA_DISABLE_JIT=1, the same source runs as plain Python.
    """
    return _compile_lazily(function)


def summing_kernel(function: F) -> F:
    """Mark a kernel whose sums may be reordered, which makes long sums several times faster."""
    return _compile_lazily(function, fastmath={"reassoc", "nsz"})


def _compile_lazily(function: F, **options: Any) -> F:
    """Return numba's dispatcher for `function`, with a cache on disk that a file lock guards."""
    if numba.config.DISABLE_JIT:
        return function
    # numba checks a cached function only against the time stamp of its own source file, so it would
    # miss an edit to a called kernel in another file. numba names the cache file after the
    # function. Adding a hash of all kernels to that name forces a compilation after any such edit.
    function.__qualname__ += f"_{_kernel_sources_hash()}"
    try:
        dispatcher: Any = numba.njit(cache=True, _nrt=False, **options)(function)
    except RuntimeError:  # no writable place for a cache: compile in every process
        return cast(F, numba.njit(_nrt=False, **options)(function))

    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        with event.trigger_event(COMPILING), _cache_lock(dispatcher.stats.cache_path, os.getpid()):
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return cast(F, dispatcher)


@cache
def _cache_lock(folder: str, process: int) -> Any:
    """Return the file lock for one cache folder.

    numba rewrites a cache's index without a lock. Two nodes with different CPUs could therefore
    claim the same slot, and then load each other's machine code. `process` is the process id, which
    gives a forked process a separate lock object.
    """
    return FileLock(Path(folder) / "numba.lock")


@cache
def _kernel_sources_hash() -> str:
    """Return a short hash of all source files that define a kernel."""
    sources = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"\n@kernel\n" in s)).hexdigest()[:8]
