"""Run a user's code in a child process, so that a hang or a crash cannot stop the parent."""

import contextlib
import io
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from numba.core import event

from psimbo import jit
from psimbo.arrays import Array
from psimbo.errors import InputError, MachineFault, machine_fault
from psimbo.runner import stopping

POLL_SECONDS = 0.1  # the interval at which the parent checks on the child
# The seconds allowed for imports. They are added to the time limit until the child sends its first
# heartbeat, which is a sign that it is making progress.
IMPORT_SECONDS = 30.0
# Signals that are sent from outside a process, for example when the machine runs out of memory.
EXTERNAL_SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGXCPU)
# The errors that the child sends to the parent by name, to be raised again there.
FORWARDED_ERRORS = {error.__name__: error for error in (InputError, MachineFault)}

# The function that the child runs. Its argument is a function to call for each heartbeat. It
# returns a mapping of named arrays.
Work = Callable[[Callable[[], None]], Mapping[str, Any]]


class ChildStopped(Exception):
    """The child process hung or died.

    `status` is the run's status, "timeout" or "crashed". `from_outside` is true if an external
    signal ended the child, so that another attempt may succeed.
    """

    def __init__(self, status: str, detail: str, from_outside: bool = False) -> None:
        super().__init__(detail)
        self.status, self.from_outside = status, from_outside


def run_supervised(work: Work, seconds: float) -> dict[str, Array]:
    """Call `work` in a child process, and return its result.

    Raise ChildStopped if the child dies, or if it gives no heartbeat for `seconds`.
    """
    context = multiprocessing.get_context("fork")  # the child inherits all that is loaded
    heartbeat = _Heartbeat(context)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_run_child, args=(work, heartbeat, sender))
    child.start()
    sender.close()
    try:
        message = _receive(receiver, child, heartbeat, seconds)
    finally:
        stopping.kill_descendants(child.pid)
        child.kill()
        child.join()
        receiver.close()
    for name in message.keys() & FORWARDED_ERRORS.keys():
        raise FORWARDED_ERRORS[name](str(message[name]))
    return message


class _Heartbeat(event.Listener):
    """The child's count of heartbeats, in memory that the parent shares.

    The class also records when numba is compiling psimbo's functions, because that time must not
    count towards the time limit of the user's code.
    """

    def __init__(self, context: Any) -> None:
        self.beats = context.RawValue("q", 0)
        self.compiling = context.RawValue("i", 0)

    def beat(self) -> None:
        self.beats.value += 1

    def on_start(self, event: Any) -> None:
        self.compiling.value += 1

    def on_end(self, event: Any) -> None:
        self.compiling.value -= 1


def _receive(
    receiver: Connection, child: Any, heartbeat: _Heartbeat, seconds: float
) -> dict[str, Array]:
    """Wait for the child's result. Raise ChildStopped if the child dies or exceeds its time limit.

    Time is measured by counting polls, so a suspended machine does not cause a timeout.
    """
    last_beats, silent_seconds = heartbeat.beats.value, 0.0
    while True:
        ended = not child.is_alive()
        try:
            if receiver.poll(POLL_SECONDS):
                return dict(np.load(io.BytesIO(receiver.recv_bytes()), allow_pickle=False))
        except (EOFError, OSError):  # the child has closed its end of the pipe
            child.join(POLL_SECONDS)
        if ended:
            raise _crash_error(child.exitcode)
        alive = heartbeat.beats.value != last_beats or heartbeat.compiling.value
        last_beats, silent_seconds = (
            heartbeat.beats.value,
            0.0 if alive else silent_seconds + POLL_SECONDS,
        )
        if silent_seconds > seconds + (0.0 if last_beats else IMPORT_SECONDS):
            raise ChildStopped("timeout", f"no answer within the time_limit of {seconds:g} s")


def _crash_error(code: int) -> ChildStopped:
    """Return the error for a child with this exit code. A negative code stands for a signal."""
    if code >= 0:
        return ChildStopped("crashed", f"its process ended with the exit code {code}")
    detail = f"its process was ended by signal {-code} ({signal.strsignal(-code)})"
    return ChildStopped("crashed", detail, from_outside=-code in EXTERNAL_SIGNALS)


def _run_child(work: Work, heartbeat: _Heartbeat, sender: Connection) -> None:
    """Call `work` in the child process, and send its result or its error to the parent."""
    stopping.end_with_parent()
    stopping.restore_default_signals()
    event.register(jit.COMPILING, heartbeat)
    pid = os.getpid()
    try:
        record = work(heartbeat.beat)
    except (InputError, MachineFault) as error:
        record = {"InputError" if isinstance(error, InputError) else "MachineFault": str(error)}
    except Exception as error:
        if not (fault := machine_fault(error)):
            raise
        record = {"MachineFault": str(fault)}
    if os.getpid() != pid:  # the user's code has forked, and only the original may answer
        return
    with contextlib.suppress(Exception):  # the user's code may have closed or replaced stdout
        sys.stdout.flush()
    buffer = io.BytesIO()
    np.savez(buffer, **record)
    sender.send_bytes(buffer.getvalue())
    # Wait to be killed. The parent can find and kill this process's descendants only while this
    # process is alive.
    time.sleep(stopping.GRACE_SECONDS)
