"""When a signal arrives, stop the run and every process that the run has started."""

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
# The signal with which `psimbo reproduce` stops Snakemake. The usual signals will not do: Snakemake
# takes SIGTERM to mean "finish the running jobs first", and a shell's background process ignores
# SIGINT.
STOP_WORKFLOW = signal.SIGUSR1
GRACE_SECONDS = 5.0  # the time that a process gets to clean up before it is killed or interrupted
POLL_SECONDS = 0.2  # the interval between searches for jobs that are still running
PR_SET_PDEATHSIG = 1  # Linux's prctl option that signals a process when its parent ends


def interrupt_on(
    signals: Iterable[signal.Signals], first: Callable[[], None] = lambda: None
) -> dict[signal.Signals, Any]:
    """Install a handler for each signal, which calls `first` and then raises Interrupted.

    Return the handlers that were replaced.

    A signal may arrive twice, once for the process group and once from the parent, so a repeat
    within GRACE_SECONDS is dropped. A signal that is being ignored, as under `nohup`, stays
    ignored. Outside the main thread, no handler is installed.
    """
    last_handled = -GRACE_SECONDS

    def handle(number: int, frame: Any) -> None:
        nonlocal last_handled
        if time.monotonic() - last_handled >= GRACE_SECONDS:
            last_handled = time.monotonic()
            first()
            raise Interrupted(number)

    if threading.current_thread() is not threading.main_thread():
        return {}
    not_ignored = (number for number in signals if signal.getsignal(number) is not signal.SIG_IGN)
    return {number: signal.signal(number, handle) for number in not_ignored}


def restore_default_signals() -> None:
    """Remove the signal handlers that a fork inherited, so that a signal ends the fork at once."""
    for number in (*SIGNALS, STOP_WORKFLOW):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)


def end_with_parent(number: signal.Signals = signal.SIGKILL) -> None:
    """Ask Linux to signal this process when its parent ends, even if the parent is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, number)


def kill_descendants(pid: int | None) -> None:
    """Kill the children of the process `pid`, and all their descendants."""
    with contextlib.suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()


def end_jobs(script: str) -> None:
    """Start a thread that ends all descendant processes that run `script`, now or later.

    This is needed because Snakemake, when stopped, waits for its local jobs instead of ending them,
    and may still start queued jobs. Snakemake's other children, such as Slurm's `scancel`, must be
    left to finish.
    """

    def keep_ending() -> None:
        deadlines: dict[psutil.Process, float] = {}  # when each terminated job will be killed
        while True:
            time.sleep(POLL_SECONDS)
            for process in psutil.Process(os.getpid()).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    # A process forked by a job has the same command line as the job. It is skipped,
                    # because the job ends its own forks.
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
