"""Run a user's code in a child process, which may hang or die without taking its parent along."""

import contextlib
import ctypes
import io
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import psutil
from numba.core import event

from psimbo import jit
from psimbo.arrays import Array
from psimbo.errors import InputError, MachineFault, machine_fault

TICK = 0.1  # seconds between two looks at the child
LOADING = 30.0  # seconds for imports, added to the limit before a record's first sign of life
# A process gets these from outside, as when the machine runs out of memory.
FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGXCPU)
PASSED_ON = {error.__name__: error for error in (InputError, MachineFault)}
PR_SET_PDEATHSIG = 1  # Linux's prctl option that ends a process with its parent

# Takes a function to call as a sign of life, and yields records of arrays.
Work = Callable[[Callable[[], None]], Iterator[Mapping[str, Any]]]


class Stopped(Exception):
    """The child hung or died. `status` is what a run's row says of it."""

    def __init__(self, status: str, detail: str, from_outside: bool = False) -> None:
        super().__init__(detail)
        self.status, self.from_outside = status, from_outside


def supervised(work: Work, seconds: float) -> Iterator[dict[str, Array]]:
    """Yield what `work` yields. Raise Stopped if it dies, or gives no sign for `seconds`."""
    context = multiprocessing.get_context("fork")  # the child inherits all that is loaded
    pulse = _Pulse(context)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, pulse, sender))
    child.start()
    sender.close()
    try:
        while message := _receive(receiver, child, pulse, seconds):
            for name in message.keys() & PASSED_ON.keys():
                raise PASSED_ON[name](str(message[name]))
            yield message
    finally:
        _kill(child)
        receiver.close()


class _Pulse(event.Listener):
    """The child's signs of life, in shared memory. Time that our kernels take is not its own."""

    def __init__(self, context: Any) -> None:
        self.beats = context.RawValue("q", 0)  # since the last record
        self.compiling = context.RawValue("i", 0)

    def beat(self) -> None:
        self.beats.value += 1

    def on_start(self, event: Any) -> None:
        self.compiling.value += 1

    def on_end(self, event: Any) -> None:
        self.compiling.value -= 1


def _receive(receiver: Connection, child: Any, pulse: _Pulse, seconds: float) -> dict[str, Array]:
    """The next message. Ticks are counted, so a suspended machine runs out of no time."""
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


def _kill(child: Any) -> None:
    with contextlib.suppress(psutil.Error):
        for process in psutil.Process(child.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()
    child.kill()
    child.join()


def end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def _serve(work: Work, pulse: _Pulse, sender: Connection) -> None:
    end_with_parent()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # Python takes a cached module for current when the source's size and second are the same.
    sys.dont_write_bytecode = True
    event.register(jit.COMPILING, pulse)

    def send(record: Mapping[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **record)
        sys.stdout.flush()
        sender.send_bytes(buffer.getvalue())

    try:
        for record in work(pulse.beat):
            pulse.beats.value = 0
            send(record)
    except (InputError, MachineFault) as error:
        send({"InputError" if isinstance(error, InputError) else "MachineFault": str(error)})
    except Exception as error:
        if not (fault := machine_fault(error)):
            raise
        send({"MachineFault": str(fault)})
    send({})
