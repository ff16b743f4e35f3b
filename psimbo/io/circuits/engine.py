"""Load the commands of a `script.Script` into an OpenDSS engine of their own."""

import functools
from collections.abc import Sequence
from typing import Any

from psimbo.errors import InputError
from psimbo.io.circuits import context, limits, rules, vocabulary
from psimbo.io.circuits.syntax import bare, pairs, shown

RESTLESS = 485  # the engine's error where controls do not come to rest. Its voltages still hold.
RESUME = "Get MaxIterations"  # any command lifts the abort that follows an error
_OTHER_COMMANDS = ("open", "close", "enable", "disable", "setkvbase")


def start(commands: Sequence[str], places: Sequence[str] | None = None) -> Any:
    """Return a new dss-python context in which the commands have run.

    The context is freed once nothing refers to it or to any of its interfaces.
    """
    engine = context.new()
    from dss import DSSException

    def fault(index: int, message: str) -> InputError:
        return InputError(f"{places[index] if places else f'command {index + 1}'}: {message}")

    if refused := _first_refused(tuple(commands)):
        raise fault(*refused)
    text = engine.Text
    for index, command in enumerate(commands):
        try:
            text.Command = command
        except DSSException as error:
            if error.args[0] == RESTLESS:
                text.Command = RESUME
                continue
            said = " ".join(str(error.args[-1]).split())[:400].rstrip(".")
            raise fault(index, f"OpenDSS says: {said}. Correct the circuit there.") from None
    return engine


@functools.lru_cache(maxsize=4)
def _first_refused(commands: tuple[str, ...]) -> tuple[int, str] | None:
    """Stored commands may have been edited, so hold them to the rules that made them."""
    for index, command in enumerate(commands):
        try:
            _check(command)
        except InputError as error:
            return index, str(error)
    return None


def _check(command: str) -> None:
    words = vocabulary.load()
    (name, verb), *given = list(pairs(command)) or [("", "")]
    verb = "" if name else verb.lower()
    if verb in ("new", "edit") and given and not given[0][0]:
        kind, dot, _ = bare(given[0][1]).partition(".")
        kind = words.classes.full(kind).replace("Circuit", "Vsource")
        if dot and kind not in rules.UNNEEDED_CLASSES:
            for name, value in words.properties[kind].spell(given[1:]):
                rules.check_property(kind, name, value)
            return
    elif verb == "set" and all(name.lower() in rules.OPTIONS for name, _ in given):
        for name, value in given:
            rules.check_value(name, value)
            most = limits.MAX_ITERATIONS.get(rules.OPTIONS[name.lower()])
            if most and rules.number(name, value) > most:
                raise InputError(f"{name} is {value}. Give at most {most:,}.")
        return
    elif verb in _OTHER_COMMANDS or (
        not given and verb in ("clear", "solve", *rules.PLAIN_COMMANDS)
    ):
        return
    raise InputError(f"{shown(command)} does not define a circuit. Read the circuit's file again.")
