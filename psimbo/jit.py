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

# The name of a numba event that is active while a compiled function is being loaded or compiled.
COMPILING = "psimbo:kernel"
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Mark `function` as a kernel: an inner loop that numba compiles on first use.

    A kernel must not allocate arrays; it writes into the arrays that it is given. numba can then
    omit reference counting, which costs more than the arithmetic on a problem with six units. With
    NUMBA_DISABLE_JIT=1, the same source runs as plain Python.
    """
    return _compile_lazily(function)


def summing_kernel(function: F) -> F:
    """Mark a kernel in which numba may reorder sums. Long sums become several times faster."""
    return _compile_lazily(function, fastmath={"reassoc", "nsz"})


def _compile_lazily(function: F, **options: Any) -> F:
    """Return `function` wrapped by numba, with a disk cache that is guarded by a file lock."""
    if numba.config.DISABLE_JIT:
        return function
    # numba checks a cached function only against the time stamp of the function's own source file.
    # It would therefore miss an edit to a kernel that the function calls from another file. numba
    # names the cache file after the function, so adding a hash of all kernels' sources to the
    # function's name forces a recompilation after any such edit.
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

    numba rewrites a cache's index without a lock. Two computers with different CPUs that share the
    cache could therefore claim the same entry, and then load each other's machine code. `process`
    is the process id. It is an argument only so that a forked process gets a separate lock object.
    """
    return FileLock(Path(folder) / "numba.lock")


@cache
def _kernel_sources_hash() -> str:
    """Return a short hash of all source files that define a kernel."""
    sources = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"\n@kernel\n" in s)).hexdigest()[:8]
