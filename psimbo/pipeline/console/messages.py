"""Filter what Snakemake prints to the console. Snakemake's log file still gets every message."""

import logging
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from psimbo.pipeline.console.progress import Progress
from psimbo.pipeline.jobs.job import REFUSAL, Job

# `psimbo reproduce` sets this environment variable. If it is set, a progress display replaces
# Snakemake's messages.
BRIEF = "PSIMBO_BRIEF"
LOG_LINES = 12  # how many of the last lines of a failed job's log are shown
# Matches a list of three or more paths in Snakemake's reason for running a job.
PATH_LIST = re.compile(r": ([^,;]+)((?:, [^,;]+){2,})")
# Phrases that mark Snakemake's follow-up messages. These messages repeat a failure that has already
# been shown.
FOLLOW_UP_ERRORS = (
    "CalledProcessError",
    "Exiting because a job",
    "At least one job did not complete",
)


class Console(logging.Filter):
    """A logging filter that shortens Snakemake's messages or, if `brief`, shows progress instead.

    `planned` maps one of Snakemake's jobs to psimbo's planned job, and `closing_message` returns
    the text to print after a successful run.
    """

    def __init__(
        self,
        workflow: Any,
        brief: bool,
        planned: Callable[[Any], Job | None],
        closing_message: Callable[[], str],
    ) -> None:
        super().__init__()
        self._workflow, self._planned, self._closing_message = workflow, planned, closing_message
        self._brief, self._quiet = brief, False
        self._jobs: dict[int, Job] = {}  # by Snakemake's job id
        self._progress: Progress | None = None
        self._announced = self._failed = self._input_refused = self._interrupted = False

    def filter(self, record: logging.LogRecord) -> bool:
        """Return whether Snakemake should print this record, and update the progress from it."""
        event, text = str(getattr(record, "event", "")), str(record.msg)
        if self._brief and text.startswith("Assuming unrestricted shared filesystem"):
            return False
        if event == "workflow_started":
            self._quiet = self._brief
        elif text.startswith("Terminating processes"):
            self._interrupted = True
        elif self._brief and text.startswith("Will exit after"):
            # Snakemake prints this on SIGTERM. The message is untrue here, because
            # `psimbo reproduce` received the signal too, and ends the jobs at once.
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
                any(words in text for words in FOLLOW_UP_ERRORS)
                and not self._workflow.output_settings.verbose
            ):
                return False
            if self._progress:
                self._progress.say(text)
            return self._progress is None
        if self._quiet:
            self._track_progress(event, text, vars(record))
        return not self._quiet

    def finish(self, succeeded: bool) -> None:
        """Stop the progress display, and print the closing message or what to do next."""
        time_taken = self._progress.close() if self._progress else None
        self._progress = None
        if succeeded:
            self._say(self._closing_message() + (f"\nDone in {time_taken}." if time_taken else ""))
        else:
            advice = "Fix the cause and run again" if self._failed else "Run again to continue"
            self._say(f"The run did not finish. {advice}: finished jobs are kept.")
            if self._input_refused:
                raise SystemExit(2)  # the exit code for bad input, also used during planning

    def _track_progress(self, event: str, text: str, fields: dict[str, Any]) -> None:
        """Update the progress from a Snakemake message that is hidden from the user."""
        if event == "run_info" and not self._announced:  # a dry run sends this event twice
            self._announce()
        elif text.startswith("Nothing to be done"):
            self._say(f"Nothing to be done: the results are current.\n{self._closing_message()}")
        elif text.startswith(("Terminating processes", "Trying to restart")):
            self._say(text)
        elif self._progress and event == "job_info" and fields["jobid"] in self._jobs:
            self._progress.start(self._jobs[fields["jobid"]].name)
        elif self._progress and event == "job_finished" and fields["job_id"] in self._jobs:
            self._progress.finish(self._jobs[fields["job_id"]].name)

    def _announce(self) -> None:
        """Start the progress display, or print the number of jobs in a dry run."""
        self._announced, dag = True, self._workflow.dag
        planned = {dag.jobid(job): self._planned(job) for job in dag.needrun_jobs()}
        self._jobs = {number: job for number, job in planned.items() if job}
        if self._workflow.dryrun:
            jobs = f"{len(self._jobs)} job{'s' * (len(self._jobs) != 1)}"
            self._say(f"Dry run: {jobs} would run. Add --printshellcmds for a list.")
        else:
            self._progress = Progress(list(self._jobs.values()))

    def _show_failure(self, record: logging.LogRecord) -> None:
        """Print a failed job's title, the cause of the failure, and the path of the log."""
        self._failed = True
        fields, dag = vars(record), self._workflow.dag
        failed = next((job for job in dag.jobs if dag.jobid(job) == fields["jobid"]), None)
        job = failed and self._planned(failed)
        if job and self._progress:
            self._progress.abandon(job.name)
        lines = [f"Failed: {job.title if job else fields['rule_name']}"]
        cause = _explain_failure(fields["log"], fields["rule_msg"])
        self._input_refused |= any(line.startswith(REFUSAL) for line in cause)
        lines += [f"  {line}" for line in cause]
        lines += [f"  Log: {log}" for log in fields["log"] if Path(log).exists()]
        self._say("\n".join(lines))

    def _say(self, text: str) -> None:
        if self._progress:
            self._progress.say(text)
        else:
            print(text, file=sys.stderr, flush=True)


def _short_reason(reason: str) -> str:
    """Shorten Snakemake's reason for running a job, so that each list names only one path."""
    reason = reason.replace("Forced execution", "Out of date, or forced")
    return PATH_LIST.sub(lambda match: f": {match[1]} and {match[2].count(',')} more", reason)


def _explain_failure(logs: list[str], executor_message: str | None) -> list[str]:
    """Return the last lines of a job's log and the executor's message, or else a likely cause."""
    texts = (Path(log).read_text(errors="replace") for log in logs if Path(log).is_file())
    lines = [line[:500] for line in next(filter(None, texts), "").splitlines()[-LOG_LINES:]]
    if executor_message:
        lines.append(executor_message.strip())
    if lines:
        return lines
    log_folder = Path(logs[0]).parent if logs and Path(logs[0]).exists() else "."
    if shutil.disk_usage(log_folder).free == 0:
        return ["No space left on the disk, even for the job's log. Free some and run again."]
    return ["The job left no message. Perhaps it was killed, as happens when memory runs out."]
