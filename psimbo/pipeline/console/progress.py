"""Show a run's progress, as a bar on a terminal or as occasional lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from psimbo.pipeline.jobs.job import Job

# The machine's slowness is estimated as (actual time + PRIOR_SECONDS) / (predicted time +
# PRIOR_SECONDS). The added seconds keep the first short job from swinging this ratio.
PRIOR_SECONDS = 10.0
LOG_SHARE = 0.2  # the fraction of the run that is completed between two lines of a log
LOG_SECONDS = (15.0, 900.0)  # the shortest and the longest time between two lines of a log
REFRESH_SECONDS = 0.5  # the time between two updates of the bar


class TimeEstimate:
    """An estimate of the time that a run still needs.

    Each job's predicted duration is multiplied by (actual time / predicted time), where both times
    are summed over the jobs that have finished.
    """

    def __init__(self, jobs: Iterable[Job], clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._began = clock, clock()
        self._unfinished = {job.name: job.needs.seconds for job in jobs}
        self.total = len(self._unfinished)
        self.running: dict[str, float] = {}  # each running job's start time
        self._estimated_seconds = self._actual_seconds = PRIOR_SECONDS
        self._parallelism = 1  # the most jobs that ran at once

    @property
    def done(self) -> int:
        """The number of finished jobs."""
        return self.total - len(self._unfinished)

    def start(self, name: str) -> None:
        """Record that a job has started."""
        self.running[name] = self._clock()
        self._parallelism = max(self._parallelism, len(self.running))

    def finish(self, name: str) -> None:
        """Record that a job has finished, and how long it took."""
        self._actual_seconds += self._clock() - self.running.pop(name)
        self._estimated_seconds += self._unfinished.pop(name)

    def elapsed(self) -> float:
        """Return the seconds since the run began."""
        return self._clock() - self._began

    def left(self) -> float:
        """Return the estimated seconds until the last job finishes."""
        slowness, now = self._actual_seconds / self._estimated_seconds, self._clock()
        work = [
            max(slowness * seconds - (now - self.running.get(name, now)), 1.0)
            for name, seconds in self._unfinished.items()
        ]
        return max([sum(work) / self._parallelism, *work])


class Progress:
    """A progress display on standard error, whose methods may be called from any thread.

    `soonest` is the shortest time in seconds between two lines, when the output is not a terminal.
    """

    def __init__(self, jobs: list[Job], soonest: float = LOG_SECONDS[0]) -> None:
        self._soonest = soonest
        self._titles = {job.name: job.title for job in jobs}
        self._estimate = TimeEstimate(jobs)
        self._share = 0.0
        self._logged = (0.0, 0.0)  # the fraction done and the time, at the last log line
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._bar: Any = None
        print(f"Running {len(jobs)} job{'s' * (len(jobs) != 1)}.", file=sys.stderr, flush=True)
        if sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            layout = "{percentage:3.0f}% |{bar:20}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, dynamic_ncols=True)
        threading.Thread(target=self._refresh_until_closed, daemon=True).start()

    def start(self, name: str) -> None:
        """Record that a job has started."""
        with self._lock:
            self._estimate.start(name)

    def finish(self, name: str) -> None:
        """Record that a job has finished."""
        with self._lock:
            self._estimate.finish(name)

    def abandon(self, name: str) -> None:
        """Record that a job has failed. The job may be started again."""
        with self._lock:
            self._estimate.running.pop(name, None)

    def say(self, text: str) -> None:
        """Print a message above the progress bar."""
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            print(text, file=sys.stderr, flush=True)

    def close(self) -> str:
        """Stop the display, and return the elapsed time as text."""
        with self._lock:
            self._closed.set()
            if self._bar is not None:
                self._bar.close()
            return format_duration(self._estimate.elapsed())

    def _refresh_until_closed(self) -> None:
        while not self._closed.wait(REFRESH_SECONDS):
            with self._lock:
                if not self._closed.is_set():
                    self._show()

    def _show(self) -> None:
        """Redraw the bar, or write a line to the log if one is due."""
        estimate = self._estimate
        elapsed, left = estimate.elapsed(), estimate.left()
        self._share = max(self._share, elapsed / (elapsed + left))
        text = f"{estimate.done} of {estimate.total} jobs, about {format_duration(left)} left"
        if self._bar is not None:
            newest = [self._titles[name] for name in estimate.running][-1:]
            self._bar.n = self._share
            self._bar.set_description_str(". ".join([text, *newest]))
            return
        share, since = self._share - self._logged[0], elapsed - self._logged[1]
        if (share >= LOG_SHARE and since >= self._soonest) or since >= LOG_SECONDS[1]:
            self._logged = (self._share, elapsed)
            self.say(f"{self._share:4.0%}  {text}")


def format_duration(seconds: float) -> str:
    """Return a duration as text, such as "2 min 5 s"."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
