"""The plan, as Snakemake's rules ask for it. Only this and the console know Snakemake."""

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
from psimbo.pipeline.store import layout
from psimbo.runner import stopping

if TYPE_CHECKING:
    from psimbo.pipeline.planning.plan import Plan

SNAKEMAKE_RATE = (100, 1)  # its default for --max-jobs-per-timespan, as jobs and seconds
JOB_SCRIPT = str(HOME / "workflow" / "scripts" / "job.py")
# Snakemake gives a meaning to other characters in a path, as in {wildcard} and <pathvar>.
PLAIN_PATH = re.compile(r"[\w./-]+")


class Driver:
    """Plans when a rule first asks, so --unlock and --lint work whatever the configuration.

    Only the main process plans. On a cluster's node, a job's Snakemake reads the job's spec.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._conda = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
        self._due: set[str] = set()  # the names of the jobs to run
        self._changing: set[str] = set()  # their outputs

        brief = bool(os.environ.pop(messages.BRIEF, "")) and not _wants_detail(workflow)
        self.console = messages.Console(workflow, brief, self._planned, self._closing_words)
        for handler in logger.handlers if workflow.is_main_process else ():
            if handler.name == "DefaultStreamHandler":
                handler.filters.insert(0, self.console)
        if workflow.is_main_process:
            signals = (*stopping.SIGNALS, stopping.STOP_WORKFLOW)
            stopping.interrupt_on(signals, first=partial(stopping.end_jobs, JOB_SCRIPT))

    def inputs(self, rule: str) -> Callable[..., dict[str, Any]]:
        """All that a job reads: its `spec`, the `results` of other jobs, the user's `own` files."""

        def files(wildcards: Any) -> dict[str, Any]:
            job = self._job(rule, wildcards)
            spec, results = layout.spec(job.name), job.inputs
            # The job checks all of the user's files itself, so one may be left out here.
            own = [path for path in job.sources.own if PLAIN_PATH.fullmatch(path)]
            if not self._workflow.is_main_process or job.name in self._due:
                return {"spec": spec, "results": results, "own": own}
            # It is current, so neither a time stamp nor an input that is made again may count.
            kept = [path for path in results if path not in self._changing]
            return {"spec": ancient(spec), "results": ancient(kept), "own": ancient(own)}

        return files

    def seconds(self, rule: str) -> Callable[..., int]:
        return lambda wildcards: round(self._job(rule, wildcards).needs.seconds)

    def title(self, wildcards: Any, input: Any) -> str:
        """Return the line that announces a job."""
        return self._job_of_spec(input.spec).title

    def megabytes(self, wildcards: Any, input: Any, attempt: int) -> int:
        """Return the memory that a job asks for, which doubles with each retry."""
        return self._job_of_spec(input.spec).needs.megabytes << (attempt - 1)

    def minutes(self, wildcards: Any, input: Any, attempt: int) -> int:
        """Return the time that a job asks for, which doubles with each retry."""
        return self._job_of_spec(input.spec).needs.minutes << (attempt - 1)

    def paper_if_covered(self, wildcards: Any) -> list[str]:
        """The paper's figures, if the configuration selects its scenario and algorithms."""
        covered = self._plan.jobs["summary"].settings["claims"]
        return layout.paper_figures(layout.DIAGRAMS + layout.PLOTS) if covered else []

    def kept_if_shipped(self, wildcards: Any) -> list[str]:
        """Where the results stay, if the configuration is a shipped one."""
        name = self._plan.benchmark
        return [str(layout.kept(layout.ROOT, name))] if name else []

    def spec(self, wildcards: Any) -> Job:
        return self._plan.jobs[wildcards.job]

    @property
    def command(self) -> list[str]:
        """What runs a job, given its spec: this very source, in the job's Python."""
        python = "python" if self._conda else sys.executable
        return [python, JOB_SCRIPT, str(PACKAGE)]

    def _job(self, rule: str, wildcards: Any) -> Job:
        return self._job_of_spec(layout.spec("/".join([rule, *wildcards])))

    def _job_of_spec(self, spec: str) -> Job:
        if self._workflow.is_main_process:
            return self._plan.jobs[layout.job_of_spec(spec)]
        return Job.read(spec)

    def _planned(self, job: Any) -> Job | None:
        """Ours for one of Snakemake's; None for a target, and for writing a spec."""
        return self._plan.jobs.get("/".join([job.rule.name, *job.wildcards]))

    @cached_property
    def _cluster(self) -> bool:
        """Whether the jobs are meant for a cluster. Snakemake says so only once it has started."""
        workflow = self._workflow
        if workflow.resource_settings.nodes is None:  # a cluster needs --jobs
            return False
        if workflow.execution_settings is None:  # as for --report, which looks at no executor
            return workflow.resource_settings.cores is None
        if workflow.dryrun or workflow.touch:
            # These stand in for the executor. All that is left of a remote one is this setting.
            return bool(workflow.execution_settings.use_threads)
        return bool(workflow.non_local_exec)

    @cached_property
    def _plan(self) -> "Plan":
        from psimbo.config import configuration, yaml_files
        from psimbo.config.cases import Cases
        from psimbo.pipeline.planning.plan import Plan

        files = [Path(path) for path in self._workflow.overwrite_configfiles]
        command_line = self._workflow.config_settings.config
        try:
            # Snakemake's own reading of the files takes 010 for 8, and lets a repeated key pass.
            layers = [yaml_files.read(path) for path in files]
            settings = configuration.load(*layers, configuration.from_command_line(command_line))
            cases = Cases(settings, [path.parent for path in files])
            plan = Plan(
                settings,
                {"suite": cases.suite, "paper": cases.paper},
                layout.ROOT,
                claims=cases.covers_paper,
                keep=True,
                cluster=self._cluster,
                conda=self._conda,
            )
            self._rerun(plan)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
            raise SystemExit(2) from None  # Snakemake answers any Exception with a traceback
        self._run_lightly()
        return plan

    def _rerun(self, plan: "Plan") -> None:
        """Let results/ alone decide what runs: it may have been copied without .snakemake/."""
        settings, dag = self._workflow.dag_settings, self._workflow.dag

        def forced(job: Job) -> bool:
            by_rule = any(rule.name == job.stage for rule in dag.forcerules)
            return by_rule or not dag.forcefiles.isdisjoint(job.outputs)

        due = plan.due(forced)
        self._due = {job.name for job in due}
        self._changing = {path for job in due for path in job.outputs}
        stale = [*self._changing, *map(layout.spec, self._due)]
        dag.forcefiles.update(path for path in stale if Path(path).exists())
        if set(settings.rerun_triggers) == set(RerunTrigger.all()):
            settings.rerun_triggers = frozenset({RerunTrigger.MTIME})
        # Writes are atomic, so what a killed job left is whole, and the plan has counted it.
        dag.ignore_incomplete = not settings.force_incomplete

    def _run_lightly(self) -> None:
        execution = self._workflow.execution_settings
        scheduling = self._workflow.scheduling_settings
        if execution is None:  # nothing will be run
            return
        # More jobs than processors only slow each other down. A cluster has limits of its own.
        if not self._cluster and "processors" not in self._workflow.global_resources:
            self._workflow.register_resource("processors", _processors())
        # Otherwise Snakemake starts itself anew to write each spec, and that would plan again.
        execution.use_threads = True
        # The default rate holds back nothing here, but wakes the scheduler once a second for
        # every job that has ever finished.
        rate = scheduling.max_jobs_per_timespan
        if rate and (rate.max_jobs, rate.timespan) == SNAKEMAKE_RATE and not self._cluster:
            scheduling.max_jobs_per_timespan = None

    def _closing_words(self) -> str:
        return closing.words(self._plan.jobs, {job.rule.name for job in self._workflow.dag.jobs})


def _wants_detail(workflow: Any) -> bool:
    settings = workflow.output_settings
    return bool(settings.verbose or settings.printshellcmds or settings.quiet)


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
