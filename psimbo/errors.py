"""The errors that a user can cure, and whose fault an error is."""

import difflib
import traceback
from collections.abc import Iterable
from typing import Any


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


def machine_fault(error: BaseException) -> MachineFault | None:
    """The fault of the machine that led to `error`, if one did."""
    chain: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and link not in chain:
        chain.append(link)
        link = link.__cause__ or link.__context__
    for cause in chain:
        text = f"{type(cause).__name__}: {cause}".removesuffix(": ")
        frames = traceback.walk_tb(cause.__traceback__)
        if any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames):
            return MachineFault(
                f"numba's cache cannot be used ({text}). Delete its .nbi and .nbc files, or "
                "point NUMBA_CACHE_DIR at an empty folder"
            )
        if isinstance(cause, ImportError | MemoryError | OSError):
            return MachineFault(text)
    return None
