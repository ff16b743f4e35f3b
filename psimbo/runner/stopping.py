"""Stop a run on a signal, with every process that it has started."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import psutil

from psimbo.errors import Interrupted

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# With this, `psimbo reproduce` tells Snakemake to stop. To Snakemake, SIGTERM means "finish the
# running jobs first", and SIGINT is ignored in a shell's background.
STOP_WORKFLOW = signal.SIGUSR1
GRACE_SECONDS = 5.0  # for a process to clean up, before it is killed or interrupted again
POLL_SECONDS = 0.2
PR_SET_PDEATHSIG = 1  # Linux's prctl option that signals a process when its parent ends


def interrupt_on(
    signals: Iterable[signal.Signals], first: Callable[[], None] = lambda: None
) -> dict[signal.Signals, Any]:
    """Make each signal call `first` and raise Interrupted. Return the handlers that were replaced.

    A signal may arrive twice, once for the process group and once from the parent, so a repeat
    within the grace period is dropped. A signal that is ignored, as under `nohup`, stays so.
    """
    last = -GRACE_SECONDS

    def handle(number: int, frame: Any) -> None:
        nonlocal last
        if time.monotonic() - last >= GRACE_SECONDS:
            last = time.monotonic()
            first()
            raise Interrupted(number)

    if threading.current_thread() is not threading.main_thread():
        return {}
    heeded = (number for number in signals if signal.getsignal(number) is not signal.SIG_IGN)
    return {number: signal.signal(number, handle) for number in heeded}


def restore_default_signals() -> None:
    """Let the signals end a forked process at once, without the handlers of its parent."""
    for number in (*SIGNALS, STOP_WORKFLOW):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)


def end_with_parent(number: signal.Signals = signal.SIGKILL) -> None:
    """Have Linux send this process a signal when its parent ends, even if that is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, number)


def kill_descendants(pid: int | None) -> None:
    """Kill every process that the one with this id has started, however indirectly."""
    with contextlib.suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()


def end_jobs(script: str) -> None:
    """From now on, end every descendant of this process that runs `script`.

    Snakemake only waits for its local jobs, and may still start those that it has queued. Its
    other children, such as Slurm's `scancel`, must be left to finish.
    """

    def keep_ending() -> None:
        deadlines: dict[psutil.Process, float] = {}  # of the jobs that were asked to end
        while True:
            time.sleep(POLL_SECONDS)
            for process in psutil.Process(os.getpid()).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    # A job ends its own forks, which have the same command line.
                    if script not in process.cmdline() or _is_fork(process):
                        continue
                    if process not in deadlines:
                        deadlines[process] = time.monotonic() + GRACE_SECONDS
                        process.terminate()
                    elif time.monotonic() > deadlines[process]:
                        kill_descendants(process.pid)
                        process.kill()

    threading.Thread(target=keep_ending, daemon=True).start()


def _is_fork(process: psutil.Process) -> bool:
    parent = process.parent()
    return parent is not None and parent.cmdline() == process.cmdline()
