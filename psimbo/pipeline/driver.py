"""Connect Snakemake's rules to the plan, which is the list of all jobs of a run.

Only this module and the console depend on Snakemake's internals.
"""

import os
import re
import sys
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake.io import ancient
from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger
from snakemake.settings.types import DeploymentMethod

from psimbo.errors import InputError
from psimbo.home import HOME, PACKAGE
from psimbo.pipeline.console import closing, messages
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.planning.resources import count_cores
from psimbo.pipeline.store import layout
from psimbo.runner import stopping

if TYPE_CHECKING:
    from psimbo.pipeline.planning.plan import Plan

# Snakemake's default for --max-jobs-per-timespan, as (jobs, seconds).
SNAKEMAKE_RATE = (100, 1)
JOB_SCRIPT = str(HOME / "workflow" / "scripts" / "job.py")
# Matches the paths that Snakemake takes literally. Other characters can have a special meaning to
# Snakemake, as in {wildcard} and <pathvar>.
PLAIN_PATH = re.compile(r"[\w./-]+")


class Driver:
    """The object `PLAN` of the Snakefile, which tells each rule what its jobs read and need.

    The plan is made when a rule first asks for it, so --unlock and --lint work even with a broken
    configuration. Only the main process makes the plan. A process on a cluster's node reads its one
    job from a JSON file, which is called the job's spec.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._conda = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
        self._due: set[str] = set()  # the names of the jobs to run
        self._due_outputs: set[str] = set()  # the files that those jobs will write

        brief = bool(os.environ.pop(messages.BRIEF, "")) and not _wants_detail(workflow)
        self.console = messages.Console(workflow, brief, self._planned_job, self._closing_message)
        for handler in logger.handlers if workflow.is_main_process else ():
            if handler.name == "DefaultStreamHandler":
                handler.filters.insert(0, self.console)
        if workflow.is_main_process:
            signals = (*stopping.SIGNALS, stopping.STOP_WORKFLOW)
            stopping.interrupt_on(signals, first=partial(stopping.end_jobs, JOB_SCRIPT))

    def inputs(self, rule: str) -> Callable[..., dict[str, Any]]:
        """Return the Snakemake input function of a rule.

        The function lists all that a job reads: its `spec`, the `results` of other jobs, and the
        `user_files`, which are the user's solvers and data.
        """

        def files(wildcards: Any) -> dict[str, Any]:
            job = self._job(rule, wildcards)
            spec, results = layout.spec(job.name), job.inputs
            # A path that Snakemake would misread is left out. That is safe, because the job checks
            # all of the user's files itself.
            user_files = [path for path in job.sources.own if PLAIN_PATH.fullmatch(path)]
            if not self._workflow.is_main_process or job.name in self._due:
                return {"spec": spec, "results": results, "user_files": user_files}
            # The job is up to date, so a newer time stamp or a rewritten input must not rerun it.
            unchanged = [path for path in results if path not in self._due_outputs]
            return {
                "spec": ancient(spec),
                "results": ancient(unchanged),
                "user_files": ancient(user_files),
            }

        return files

    def seconds(self, rule: str) -> Callable[..., int]:
        """Return a function that estimates a job's duration (s), for use as the job's priority."""
        return lambda wildcards: round(self._job(rule, wildcards).needs.seconds)

    def title(self, wildcards: Any, input: Any) -> str:
        """Return the line that announces a job."""
        return self._job_of_spec(input.spec).title

    def megabytes(self, wildcards: Any, input: Any, attempt: int) -> int:
        """Return the memory in MB that a job requests. The request doubles with each retry."""
        return self._job_of_spec(input.spec).needs.megabytes << (attempt - 1)

    def minutes(self, wildcards: Any, input: Any, attempt: int) -> int:
        """Return the minutes of runtime that a job requests. Each retry doubles the request."""
        return self._job_of_spec(input.spec).needs.minutes << (attempt - 1)

    def paper_if_covered(self, wildcards: Any) -> list[str]:
        """List the paper's figures, or none if the paper's scenario or algorithms are missing."""
        covered = self._plan.jobs["summary"].settings["claims"]
        return layout.paper_figures(layout.DIAGRAMS + layout.PLOTS) if covered else []

    def kept_if_shipped(self, wildcards: Any) -> list[str]:
        """List the folder for the saved copy of the results, or none for a user's configuration."""
        name = self._plan.benchmark
        return [str(layout.kept(layout.ROOT, name))] if name else []

    def spec(self, wildcards: Any) -> Job:
        """Return the planned job whose spec is to be written."""
        return self._plan.jobs[wildcards.job]

    @property
    def command(self) -> list[str]:
        """The command that runs a job with this copy of psimbo. The spec's path is appended."""
        python = "python" if self._conda else sys.executable
        return [python, JOB_SCRIPT, str(PACKAGE)]

    def _job(self, rule: str, wildcards: Any) -> Job:
        return self._job_of_spec(layout.spec("/".join([rule, *wildcards])))

    def _job_of_spec(self, spec: str) -> Job:
        if self._workflow.is_main_process:
            return self._plan.jobs[layout.job_of_spec(spec)]
        return Job.read(spec)

    def _planned_job(self, job: Any) -> Job | None:
        """Return the planned job that corresponds to a Snakemake job.

        Return None if the Snakemake job is only a target, or only writes a spec.
        """
        return self._plan.jobs.get("/".join([job.rule.name, *job.wildcards]))

    @cached_property
    def _on_cluster(self) -> bool:
        """Whether the jobs are meant for a cluster.

        Snakemake reveals its executor only after the executor has started, so the answer is
        inferred from the settings.
        """
        workflow = self._workflow
        if workflow.resource_settings.nodes is None:  # a cluster needs --jobs
            return False
        if workflow.execution_settings is None:  # true with --report, which uses no executor
            return workflow.resource_settings.cores is None
        if workflow.dryrun or workflow.touch:
            # A dry run and --touch replace the executor. This setting is the only remaining sign
            # that the executor was a remote one.
            return bool(workflow.execution_settings.use_threads)
        return bool(workflow.non_local_exec)

    @cached_property
    def _plan(self) -> "Plan":
        """The plan of this run. An invalid configuration ends the process with exit code 2."""
        from psimbo.config import configuration, yaml_files
        from psimbo.config.cases import Cases
        from psimbo.pipeline.planning.plan import Plan

        files = [Path(path) for path in self._workflow.overwrite_configfiles]
        command_line = self._workflow.config_settings.config
        try:
            # Read the files again, since Snakemake parses 010 as 8 and accepts a repeated key.
            layers = [yaml_files.read(path) for path in files]
            settings = configuration.load(*layers, configuration.from_command_line(command_line))
            cases = Cases(settings, [path.parent for path in files])
            plan = Plan(
                settings,
                {"suite": cases.suite, "paper": cases.paper},
                layout.ROOT,
                claims=cases.covers_paper,
                keep=True,
                cluster=self._on_cluster,
                conda=self._conda,
            )
            self._force_due_jobs(plan)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
            raise SystemExit(2) from None  # Snakemake answers any Exception with a traceback
        self._reduce_overhead()
        return plan

    def _force_due_jobs(self, plan: "Plan") -> None:
        """Make Snakemake run exactly the jobs that the plan finds due.

        Snakemake's metadata is not used, because results/ may have been copied without .snakemake/.
        """
        settings, dag = self._workflow.dag_settings, self._workflow.dag

        def forced(job: Job) -> bool:
            by_rule = any(rule.name == job.stage for rule in dag.forcerules)
            return by_rule or not dag.forcefiles.isdisjoint(job.outputs)

        due = plan.due(forced)
        self._due = {job.name for job in due}
        self._due_outputs = {path for job in due for path in job.outputs}
        stale = [*self._due_outputs, *map(layout.spec, self._due)]
        dag.forcefiles.update(path for path in stale if Path(path).exists())
        if set(settings.rerun_triggers) == set(RerunTrigger.all()):
            settings.rerun_triggers = frozenset({RerunTrigger.MTIME})
        # Writes are atomic, so any file left by a killed job is complete, and the plan counts it.
        dag.ignore_incomplete = not settings.force_incomplete

    def _reduce_overhead(self) -> None:
        """Change those of Snakemake's settings that would only slow the run down."""
        execution = self._workflow.execution_settings
        scheduling = self._workflow.scheduling_settings
        if execution is None:  # nothing will be run
            return
        # Jobs slow each other down if they outnumber the processors. On a cluster, the scheduler
        # already prevents this.
        if not self._on_cluster and "processors" not in self._workflow.global_resources:
            self._workflow.register_resource("processors", count_cores())
        # Without threads, Snakemake starts a new process to write each spec, and each such process
        # would make the plan again.
        execution.use_threads = True
        # The default rate limit never delays a local job, but it wakes the scheduler once a second
        # for every job that has finished.
        rate = scheduling.max_jobs_per_timespan
        if rate and (rate.max_jobs, rate.timespan) == SNAKEMAKE_RATE and not self._on_cluster:
            scheduling.max_jobs_per_timespan = None

    def _closing_message(self) -> str:
        return closing.compose_message(
            self._plan.jobs, {job.rule.name for job in self._workflow.dag.jobs}
        )


def _wants_detail(workflow: Any) -> bool:
    """Return whether the user chose Snakemake's output with --verbose, --quiet or -p."""
    settings = workflow.output_settings
    return bool(settings.verbose or settings.printshellcmds or settings.quiet)
