"""The package's exceptions, and functions that recognise a failure of the computer itself."""

import difflib
import dis
import errno
import signal
import traceback
from collections.abc import Iterable
from typing import Any

LONGEST_MESSAGE = 300  # the length, in characters, to which an exception's text is cut
# Errors that depend on the environment, such as a missing library, and not only on the code.
ENVIRONMENT_ERRORS = (ImportError, MemoryError, OSError)
# The error numbers for a full disk or quota, exhausted system resources, and a stale handle of a
# file on a network drive.
MACHINE_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.ENFILE, errno.ESTALE)


class InputError(ValueError):
    """The user's input is invalid.

    The message says where the mistake is and how to correct it. Commands show no traceback for it.
    """


class NoUnitsError(InputError):
    """A network has no controllable unit. `description` records how its elements were read."""

    def __init__(self, message: str, description: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.description = description or {}


def suggest_name(word: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name closest to `word`, or lists all names."""
    names = {name.lower(): name for name in sorted(known)}
    closest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if closest:
        return f"Did you mean {names[closest[0]]!r}?"
    return f"Choose from: {', '.join(names.values())}." if names else "None is defined."


class PowerFlowError(RuntimeError):
    """An AC power flow did not converge."""


class MachineFault(RuntimeError):
    """The computer failed, for example because its disk is full.

    The algorithm is not to blame, so no result is stored, and the next run tries again.
    """


class Interrupted(KeyboardInterrupt):
    """A signal such as SIGINT or SIGTERM asked this process to stop."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.exit_code = 128 + signal_number  # the shell's convention for a signal


def error_text(error: BaseException) -> str:
    """Return the type and message of any exception as one short line of printable text."""
    try:
        text = f"{type(error).__name__}: {error}"
    except BaseException:  # a user's __str__ may raise anything
        text = f"{type(error).__name__}: (its message cannot be shown)"
    line = " ".join(text[: 2 * LONGEST_MESSAGE].split()).removesuffix(":")
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)[:LONGEST_MESSAGE]


def is_interruption(error: BaseException) -> bool:
    """Tell whether `error` comes from a signal such as Ctrl-C, and not from a plain `raise`."""
    if not isinstance(error, KeyboardInterrupt):
        return False
    innermost = error.__traceback__
    if innermost is None or isinstance(error, Interrupted):
        return True
    while innermost.tb_next is not None:
        innermost = innermost.tb_next
    code, handler = innermost.tb_frame.f_code, signal.getsignal(signal.SIGINT)
    from_raise_statement = dis.opname[code.co_code[innermost.tb_lasti]] == "RAISE_VARARGS"
    return not from_raise_statement or code is getattr(handler, "__code__", None)


def machine_fault(error: BaseException, users_code: bool = False) -> MachineFault | None:
    """Return the failure of the computer that caused `error`, or None if there was none.

    psimbo's own code raises one of the ENVIRONMENT_ERRORS only if the computer fails. A user's code
    may raise them for other reasons. If `users_code` is true, only an OSError with one of the
    MACHINE_ERRNOS therefore counts. A damaged numba cache always counts as a failure of the
    computer.
    """
    for cause in _causes(error):
        if passed_through(cause, "numba.core.caching") and passed_through(cause, "psimbo.jit"):
            return MachineFault(
                f"numba's cache cannot be used ({error_text(cause)}). Delete its .nbi and .nbc "
                "files, or point NUMBA_CACHE_DIR at an empty folder"
            )
        has_machine_errno = isinstance(cause, OSError) and cause.errno in MACHINE_ERRNOS
        if has_machine_errno or (isinstance(cause, ENVIRONMENT_ERRORS) and not users_code):
            return MachineFault(error_text(cause))
    return None


def may_be_temporary(error: BaseException) -> bool:
    """Tell whether the failed code might succeed later, for example once a missing file exists."""
    return any(
        cause.errno is not None if isinstance(cause, OSError) else True
        for cause in _causes(error)
        if isinstance(cause, ENVIRONMENT_ERRORS)
    )


def passed_through(error: BaseException, module: str) -> bool:
    """Tell whether a function of the named module is in the error's traceback."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == module for frame, _ in frames)


def _causes(error: BaseException) -> list[BaseException]:
    """Return the error, followed by the chain of exceptions that led to it."""
    chain: dict[int, BaseException] = {}
    link: BaseException | None = error
    while link is not None and id(link) not in chain:
        chain[id(link)] = link
        link = link.__cause__ if link.__cause__ is not None else link.__context__
    return list(chain.values())
