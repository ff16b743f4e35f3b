"""Run the commands of a `script.Script` in a new, separate OpenDSS engine."""

import functools
from collections.abc import Sequence
from typing import Any

from psimbo.errors import InputError
from psimbo.io.circuits import context, limits, rules, vocabulary
from psimbo.io.circuits.syntax import excerpt, split_pairs, unquote

# The engine raises this error number if controls, such as voltage regulators, have not settled
# within the iteration limit. The voltages that the engine has computed are still valid.
CONTROLS_UNSETTLED_ERROR = 485
# After an error the engine stays in an aborted state until it gets another command. This command
# ends that state, and changes nothing else.
RESUME_COMMAND = "Get MaxIterations"
# These commands are allowed with any arguments.
_UNCHECKED_COMMANDS = ("open", "close", "enable", "disable", "setkvbase")


def start(commands: Sequence[str], places: Sequence[str] | None = None) -> Any:
    """Return a new dss-python context in which the commands have run.

    `places` gives the file and line of each command, for error messages. The context is freed once
    nothing refers to it or to any of its interfaces.
    """
    engine = context.new()
    from dss import DSSException

    def located_error(index: int, message: str) -> InputError:
        return InputError(f"{places[index] if places else f'command {index + 1}'}: {message}")

    if refused := _first_refused(tuple(commands)):
        raise located_error(*refused)
    text = engine.Text
    for index, command in enumerate(commands):
        try:
            text.Command = command
        except DSSException as error:
            if error.args[0] == CONTROLS_UNSETTLED_ERROR:
                text.Command = RESUME_COMMAND
                continue
            engine_message = " ".join(str(error.args[-1]).split())[:400].rstrip(".")
            raise located_error(
                index, f"OpenDSS says: {engine_message}. Correct the circuit there."
            ) from None
    return engine


@functools.lru_cache(maxsize=4)
def _first_refused(commands: tuple[str, ...]) -> tuple[int, str] | None:
    """Return (index, reason) for the first command that breaks the rules, or None if all pass.

    Stored commands may have been edited since the circuit was read, so they are checked again.
    """
    for index, command in enumerate(commands):
        try:
            _check_command(command)
        except InputError as error:
            return index, str(error)
    return None


def _check_command(command: str) -> None:
    """Raise InputError unless a command is of a form that `script.read` may produce."""
    words = vocabulary.load()
    (name, verb), *arguments = list(split_pairs(command)) or [("", "")]
    verb = "" if name else verb.lower()
    if verb in ("new", "edit") and arguments and not arguments[0][0]:
        kind, dot, _ = unquote(arguments[0][1]).partition(".")
        kind = words.classes.full(kind).replace("Circuit", "Vsource")
        if dot and kind not in rules.UNNEEDED_CLASSES:
            for name, value in words.properties[kind].spell(arguments[1:]):
                rules.check_property(kind, name, value)
            return
    elif verb == "set" and all(name.lower() in rules.OPTIONS for name, _ in arguments):
        for name, value in arguments:
            rules.check_value(name, value)
            maximum = limits.MAX_ITERATIONS.get(rules.OPTIONS[name.lower()])
            if maximum and rules.parse_number(name, value) > maximum:
                raise InputError(f"{name} is {value}. Give at most {maximum:,}.")
        return
    elif verb in _UNCHECKED_COMMANDS or (
        not arguments and verb in ("clear", "solve", *rules.PLAIN_COMMANDS)
    ):
        return
    raise InputError(
        f"{excerpt(command)} does not define a circuit. Read the circuit's file again."
    )
