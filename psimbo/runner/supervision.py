"""Run a user's code in a child process, which may hang or die without taking its parent along."""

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

TICK = 0.1  # seconds between two looks at the child
LOADING = 30.0  # seconds for imports, added to the limit before the first sign of life
# A process gets these from outside, as when the machine runs out of memory.
FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGXCPU)
PASSED_ON = {error.__name__: error for error in (InputError, MachineFault)}

# Takes a function to call as a sign of life, and returns a record of arrays.
Work = Callable[[Callable[[], None]], Mapping[str, Any]]


class Stopped(Exception):
    """The child hung or died. `status` is what a run's row says of it."""

    def __init__(self, status: str, detail: str, from_outside: bool = False) -> None:
        super().__init__(detail)
        self.status, self.from_outside = status, from_outside


def supervised(work: Work, seconds: float) -> dict[str, Array]:
    """Return what `work` returns. Raise Stopped if it dies, or gives no sign for `seconds`."""
    context = multiprocessing.get_context("fork")  # the child inherits all that is loaded
    pulse = _Pulse(context)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, pulse, sender))
    child.start()
    sender.close()
    try:
        message = _receive(receiver, child, pulse, seconds)
    finally:
        stopping.kill_descendants(child.pid)
        child.kill()
        child.join()
        receiver.close()
    for name in message.keys() & PASSED_ON.keys():
        raise PASSED_ON[name](str(message[name]))
    return message


class _Pulse(event.Listener):
    """The child's signs of life, in shared memory. Time that our kernels take is not its own."""

    def __init__(self, context: Any) -> None:
        self.beats = context.RawValue("q", 0)
        self.compiling = context.RawValue("i", 0)

    def beat(self) -> None:
        self.beats.value += 1

    def on_start(self, event: Any) -> None:
        self.compiling.value += 1

    def on_end(self, event: Any) -> None:
        self.compiling.value -= 1


def _receive(receiver: Connection, child: Any, pulse: _Pulse, seconds: float) -> dict[str, Array]:
    """Wait for the child's answer. Ticks are counted, so suspending the machine costs no time."""
    last, silent = pulse.beats.value, 0.0
    while True:
        ended = not child.is_alive()
        try:
            if receiver.poll(TICK):
                return dict(np.load(io.BytesIO(receiver.recv_bytes()), allow_pickle=False))
        except (EOFError, OSError):  # its end of the pipe is closed
            child.join(TICK)
        if ended:
            raise _died(child.exitcode)
        alive = pulse.beats.value != last or pulse.compiling.value
        last, silent = pulse.beats.value, 0.0 if alive else silent + TICK
        if silent > seconds + (0.0 if last else LOADING):
            raise Stopped("timeout", f"no answer within the time_limit of {seconds:g} s")


def _died(code: int) -> Stopped:
    if code >= 0:
        return Stopped("crashed", f"its process ended with the exit code {code}")
    detail = f"its process was ended by signal {-code} ({signal.strsignal(-code)})"
    return Stopped("crashed", detail, from_outside=-code in FROM_OUTSIDE)


def _serve(work: Work, pulse: _Pulse, sender: Connection) -> None:
    stopping.end_with_parent()
    stopping.restore_default_signals()
    event.register(jit.COMPILING, pulse)
    pid = os.getpid()
    try:
        record = work(pulse.beat)
    except (InputError, MachineFault) as error:
        record = {"InputError" if isinstance(error, InputError) else "MachineFault": str(error)}
    except Exception as error:
        if not (fault := machine_fault(error)):
            raise
        record = {"MachineFault": str(fault)}
    if os.getpid() != pid:  # the user's code has forked, and only the original may answer
        return
    with contextlib.suppress(Exception):  # the user's code may have closed or replaced it
        sys.stdout.flush()
    buffer = io.BytesIO()
    np.savez(buffer, **record)
    sender.send_bytes(buffer.getvalue())
    # Wait to be killed: while this process lives, those that it started can be found and ended.
    time.sleep(stopping.GRACE_SECONDS)
