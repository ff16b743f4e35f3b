"""Show how far a run has come: a bar on a terminal, a few lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from psimbo.pipeline.jobs.job import Job

PRIOR_SECONDS = 10.0  # the estimates count as this much evidence of the machine's speed
LOG_SHARE = 0.2  # a log gets a line when this much more is done,
LOG_SECONDS = (15.0, 900.0)  # but no sooner than the first, and no later than the second
REFRESH_SECONDS = 0.5


class TimeEstimate:
    """The time left, from the jobs' estimated seconds and how the finished ones compared."""

    def __init__(self, jobs: Iterable[Job], clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._began = clock, clock()
        self._open = {job.name: job.needs.seconds for job in jobs}
        self.total = len(self._open)
        self.running: dict[str, float] = {}  # since when
        self._expected = self._taken = PRIOR_SECONDS
        self._lanes = 1  # the most jobs that ran at once

    @property
    def done(self) -> int:
        return self.total - len(self._open)

    def start(self, name: str) -> None:
        self.running[name] = self._clock()
        self._lanes = max(self._lanes, len(self.running))

    def finish(self, name: str) -> None:
        self._taken += self._clock() - self.running.pop(name)
        self._expected += self._open.pop(name)

    def elapsed(self) -> float:
        return self._clock() - self._began

    def left(self) -> float:
        slowness, now = self._taken / self._expected, self._clock()
        work = [
            max(slowness * seconds - (now - self.running.get(name, now)), 1.0)
            for name, seconds in self._open.items()
        ]
        return max([sum(work) / self._lanes, *work])


class Progress:
    """Told when jobs start and end, from any thread. It writes to standard error."""

    def __init__(self, jobs: list[Job], soonest: float = LOG_SECONDS[0]) -> None:
        self._soonest = soonest
        self._titles = {job.name: job.title for job in jobs}
        self._estimate = TimeEstimate(jobs)
        self._share = 0.0
        self._logged = (0.0, 0.0)  # the share and the time of the last line
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._bar: Any = None
        print(f"Running {len(jobs)} job{'s' * (len(jobs) != 1)}.", file=sys.stderr, flush=True)
        if sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            layout = "{percentage:3.0f}% |{bar:20}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, dynamic_ncols=True)
        threading.Thread(target=self._keep_showing, daemon=True).start()

    def start(self, name: str) -> None:
        with self._lock:
            self._estimate.start(name)

    def finish(self, name: str) -> None:
        with self._lock:
            self._estimate.finish(name)

    def abandon(self, name: str) -> None:
        """The job failed, and may be started again."""
        with self._lock:
            self._estimate.running.pop(name, None)

    def say(self, text: str) -> None:
        """Print above the bar."""
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            print(text, file=sys.stderr, flush=True)

    def close(self) -> str:
        """Stop showing, and return the time taken."""
        with self._lock:
            self._closed.set()
            if self._bar is not None:
                self._bar.close()
            return duration(self._estimate.elapsed())

    def _keep_showing(self) -> None:
        while not self._closed.wait(REFRESH_SECONDS):
            with self._lock:
                if not self._closed.is_set():
                    self._show()

    def _show(self) -> None:
        estimate = self._estimate
        elapsed, left = estimate.elapsed(), estimate.left()
        self._share = max(self._share, elapsed / (elapsed + left))
        text = f"{estimate.done} of {estimate.total} jobs, about {duration(left)} left"
        if self._bar is not None:
            newest = [self._titles[name] for name in estimate.running][-1:]
            self._bar.n = self._share
            self._bar.set_description_str(". ".join([text, *newest]))
            return
        share, since = self._share - self._logged[0], elapsed - self._logged[1]
        if (share >= LOG_SHARE and since >= self._soonest) or since >= LOG_SECONDS[1]:
            self._logged = (self._share, elapsed)
            self.say(f"{self._share:4.0%}  {text}")


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
