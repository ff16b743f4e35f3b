"""The errors that a user can cure, and whose fault an error is."""

import difflib
import dis
import errno
import signal
import traceback
from collections.abc import Iterable
from typing import Any

LONGEST_MESSAGE = 300  # characters of an exception's text that are kept
# Errors that depend on the surroundings, such as a missing library, and not on the code alone.
ENVIRONMENT_ERRORS = (ImportError, MemoryError, OSError)
# A full disk or quota, exhausted system resources, or a shared file system that went away.
MACHINE_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.ENFILE, errno.ESTALE)


class InputError(ValueError):
    """Bad input. The message names the place and the cure, and is shown without a traceback."""


class NoUnits(InputError):
    """A network that has nothing to control, but was understood as in `description`."""

    def __init__(self, message: str, description: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.description = description or {}


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    names = {name.lower(): name for name in sorted(known)}
    near = difflib.get_close_matches(str(word).lower(), names, n=1)
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    return f"Choose from: {', '.join(names.values())}." if names else "None is defined."


class PowerFlowError(RuntimeError):
    """An AC power flow did not converge."""


class MachineFault(RuntimeError):
    """The machine failed, not the solver. So this is no result, and the next run tries again."""


class Interrupted(KeyboardInterrupt):
    """A signal such as SIGINT or SIGTERM asked this process to stop."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.exit_code = 128 + signal_number  # as a shell reports it


def error_text(error: BaseException) -> str:
    """Return the type and message of any exception as one short line of printable text."""
    try:
        text = f"{type(error).__name__}: {error}"
    except BaseException:  # a user's __str__ may raise anything
        text = f"{type(error).__name__}: (its message cannot be shown)"
    line = " ".join(text[: 2 * LONGEST_MESSAGE].split()).removesuffix(":")
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)[:LONGEST_MESSAGE]


def is_interruption(error: BaseException) -> bool:
    """Tell Ctrl-C, or another signal, from an exception that the running code raised itself."""
    if not isinstance(error, KeyboardInterrupt):
        return False
    origin = error.__traceback__
    if origin is None or isinstance(error, Interrupted):
        return True
    while origin.tb_next is not None:
        origin = origin.tb_next
    code, handler = origin.tb_frame.f_code, signal.getsignal(signal.SIGINT)
    from_raise_statement = dis.opname[code.co_code[origin.tb_lasti]] == "RAISE_VARARGS"
    return not from_raise_statement or code is getattr(handler, "__code__", None)


def machine_fault(error: BaseException, users_code: bool = False) -> MachineFault | None:
    """Return the fault of the machine that led to `error`, if one did.

    psimbo's own code meets ENVIRONMENT_ERRORS only on a faulty machine. A user's code may raise
    them for reasons of its own, so with `users_code` the operating system must name the machine.
    """
    for cause in _causes(error):
        if passed_through(cause, "numba.core.caching") and passed_through(cause, "psimbo.jit"):
            return MachineFault(
                f"numba's cache cannot be used ({error_text(cause)}). Delete its .nbi and .nbc "
                "files, or point NUMBA_CACHE_DIR at an empty folder"
            )
        names_machine = isinstance(cause, OSError) and cause.errno in MACHINE_ERRNOS
        if names_machine or (isinstance(cause, ENVIRONMENT_ERRORS) and not users_code):
            return MachineFault(error_text(cause))
    return None


def may_be_temporary(error: BaseException) -> bool:
    """Tell whether the same code might succeed later, as once a missing file has been supplied."""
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
    """Return the error, followed by those that led to it."""
    chain: dict[int, BaseException] = {}
    link: BaseException | None = error
    while link is not None and id(link) not in chain:
        chain[id(link)] = link
        link = link.__cause__ if link.__cause__ is not None else link.__context__
    return list(chain.values())
