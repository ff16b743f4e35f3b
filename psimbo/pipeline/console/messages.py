"""What a run prints, as a filter on Snakemake's console. Its log file keeps everything."""

import logging
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from psimbo.pipeline.console.progress import Progress
from psimbo.pipeline.jobs.job import REFUSAL, Job

BRIEF = "PSIMBO_BRIEF"  # set by `psimbo reproduce`: show progress in place of Snakemake's messages
LOG_LINES = 12  # of a failed job's log
PATHS = re.compile(r": ([^,;]+)((?:, [^,;]+){2,})")  # a list of three or more, in a job's reason
# Snakemake's words after a failure that has been shown already.
AFTERMATH = ("CalledProcessError", "Exiting because a job", "At least one job did not complete")


class Console(logging.Filter):
    """Shortens Snakemake's messages or, if `brief`, replaces them with progress."""

    def __init__(
        self,
        workflow: Any,
        brief: bool,
        planned: Callable[[Any], Job | None],
        closing_words: Callable[[], str],
    ) -> None:
        super().__init__()
        self._workflow, self._planned, self._closing_words = workflow, planned, closing_words
        self._brief, self._quiet = brief, False
        self._jobs: dict[int, Job] = {}  # by Snakemake's number
        self._progress: Progress | None = None
        self._announced = self._failed = self._refused = self._interrupted = False

    def filter(self, record: logging.LogRecord) -> bool:
        event, text = str(getattr(record, "event", "")), str(record.msg)
        if self._brief and text.startswith("Assuming unrestricted shared filesystem"):
            return False
        if event == "workflow_started":
            self._quiet = self._brief
        elif text.startswith("Terminating processes"):
            self._interrupted = True
        elif self._brief and text.startswith("Will exit after"):
            # Snakemake's answer to SIGTERM. `psimbo reproduce` got that too, and ends the jobs.
            self._interrupted = True
            return False
        elif event == "job_error":
            if not self._interrupted:
                self._show_failure(record)
            return False
        elif event == "job_info":
            vars(record)["reason"] = _short_reason(vars(record)["reason"])
        if record.levelno >= logging.WARNING:
            if (
                any(words in text for words in AFTERMATH)
                and not self._workflow.output_settings.verbose
            ):
                return False
            if self._progress:
                self._progress.say(text)
            return self._progress is None
        if self._quiet:
            self._follow(event, text, vars(record))
        return not self._quiet

    def finish(self, succeeded: bool) -> None:
        """The last words of a run."""
        taken = self._progress.close() if self._progress else None
        self._progress = None
        if succeeded:
            self._say(self._closing_words() + (f"\nDone in {taken}." if taken else ""))
        else:
            cure = "Mend the cause and run again" if self._failed else "Run again to go on"
            self._say(f"The run did not finish. {cure}: finished jobs are kept.")
            if self._refused:
                raise SystemExit(2)  # as for bad input that is found before any job starts

    def _follow(self, event: str, text: str, fields: dict[str, Any]) -> None:
        if event == "run_info" and not self._announced:  # a dry run repeats it at its end
            self._announce()
        elif text.startswith("Nothing to be done"):
            self._say(f"Nothing to be done: the results are current.\n{self._closing_words()}")
        elif text.startswith(("Terminating processes", "Trying to restart")):
            self._say(text)
        elif self._progress and event == "job_info" and fields["jobid"] in self._jobs:
            self._progress.start(self._jobs[fields["jobid"]].name)
        elif self._progress and event == "job_finished" and fields["job_id"] in self._jobs:
            self._progress.finish(self._jobs[fields["job_id"]].name)

    def _announce(self) -> None:
        self._announced, dag = True, self._workflow.dag
        planned = {dag.jobid(job): self._planned(job) for job in dag.needrun_jobs()}
        self._jobs = {number: job for number, job in planned.items() if job}
        if self._workflow.dryrun:
            jobs = f"{len(self._jobs)} job{'s' * (len(self._jobs) != 1)}"
            self._say(f"Dry run: {jobs} would run. Add --printshellcmds for a list.")
        else:
            self._progress = Progress(list(self._jobs.values()))

    def _show_failure(self, record: logging.LogRecord) -> None:
        self._failed = True
        fields, dag = vars(record), self._workflow.dag
        failed = next((job for job in dag.jobs if dag.jobid(job) == fields["jobid"]), None)
        job = failed and self._planned(failed)
        if job and self._progress:
            self._progress.abandon(job.name)
        lines = [f"Failed: {job.title if job else fields['rule_name']}"]
        cause = _cause(fields["log"], fields["rule_msg"])
        self._refused |= any(line.startswith(REFUSAL) for line in cause)
        lines += [f"  {line}" for line in cause]
        lines += [f"  Log: {log}" for log in fields["log"] if Path(log).exists()]
        self._say("\n".join(lines))

    def _say(self, text: str) -> None:
        if self._progress:
            self._progress.say(text)
        else:
            print(text, file=sys.stderr, flush=True)


def _short_reason(reason: str) -> str:
    reason = reason.replace("Forced execution", "Out of date, or forced")
    return PATHS.sub(lambda found: f": {found[1]} and {found[2].count(',')} more", reason)


def _cause(logs: list[str], remark: str | None) -> list[str]:
    """The end of the job's own log, and what the executor has to say."""
    texts = (Path(log).read_text(errors="replace") for log in logs if Path(log).is_file())
    lines = [line[:500] for line in next(filter(None, texts), "").splitlines()[-LOG_LINES:]]
    if remark:
        lines.append(remark.strip())
    if lines:
        return lines
    if (
        shutil.disk_usage(Path(logs[0]).parent if logs and Path(logs[0]).exists() else ".").free
        == 0
    ):
        return ["No space left on the disk, even for its log. Free some and run again."]
    return ["It left no message. Perhaps it was killed, as when the machine runs out of memory."]
