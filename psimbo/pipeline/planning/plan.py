"""Plan every job of one run of the workflow, and decide which jobs are due to run.

A case is one algorithm on one scenario over some seeds. A receipt is a file that records what a
job's outputs were made from.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from psimbo.config import identity, shipped
from psimbo.config.cases import PAPER_ALGORITHMS, Case
from psimbo.config.configuration import Config
from psimbo.pipeline.jobs import receipts
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.planning import package_code, resources, solver_checks
from psimbo.pipeline.planning.pieces import Policy
from psimbo.pipeline.planning.simulation_jobs import Simulations
from psimbo.pipeline.store import integrity, layout
from psimbo.problems.notes import notes_on_signals


class Plan:
    """All jobs that a configuration calls for, whether or not their results exist already.

    Args:
        config: The validated configuration.
        studies: Maps "suite" to the benchmark's cases and, optionally, "paper" to the cases that
            reproduce the paper.
        root: The folder of the results.
        claims: Whether the report includes the paper's claims and plots.
        notes: Sentences for the report's overview.
        reword: A function that rewrites a note about a file, so that the note's advice suits the
            command that is running.
        keep: Whether to save a copy of the results under benchmarks/, with a link from index.html.
            This applies only to a configuration that ships with psimbo.
        cluster: Whether jobs are sized for a cluster.
        conda: Whether jobs run in the workflow's conda environment.

    Attributes:
        jobs: The jobs, keyed by name. Each job comes after the jobs that write its inputs.
        benchmark: The name under which a copy of the results is saved, or None if no copy is saved.
    """

    def __init__(
        self,
        config: Config,
        studies: Mapping[str, list[Case]],
        root: Path,
        *,
        claims: bool = False,
        notes: Iterable[str] = (),
        reword: Callable[[str], str] = str,
        keep: bool = False,
        cluster: bool = False,
        conda: bool = False,
    ) -> None:
        self._config, self._root, self._conda, self._reword = config, root, conda, reword
        all_cases = [case for cases in studies.values() for case in cases]
        self._solvers = solver_checks.check_solvers(all_cases, config.time_limit, conda)
        # A case with `twin_of` is a copy of another case, with the option `delay: auto` added. Drop
        # the copy if the solver cannot estimate the delay.
        studies = {
            study: [c for c in cases if not c.twin_of or self._solvers[c.solver].finds_delay]
            for study, cases in studies.items()
        }
        self._fingerprints = {name: identity.fingerprint(cases) for name, cases in studies.items()}
        self._studies = {
            name: list(map(solver_checks.without_defaults, cases))
            for name, cases in studies.items()
        }
        seconds = resources.CLUSTER_JOB_SECONDS if cluster else resources.LOCAL_JOB_SECONDS
        policy = Policy(
            config.batch_seconds or seconds, config.batch_size, config.time_limit, conda
        )
        code = {solver: checked.sources for solver, checked in self._solvers.items()}
        self._simulations = Simulations(self._studies, code, policy, root)
        self.jobs = {job.name: job for job in self._simulations.jobs}
        self.benchmark = shipped.name_of(config, self._fingerprints["suite"]) if keep else None
        if "paper" in studies:
            self._plan_paper()
        self._plan_suite(claims, list(notes), keep)

    def due(self, forced: Callable[[Job], bool] = lambda job: False) -> list[Job]:
        """Return the jobs that must run, in order, judging only by the files under `root`.

        A job is due if `forced` returns True for it, if its results are missing or out of date, or
        if one of its inputs will be rewritten. A damaged file raises InputError.
        """
        integrity.check(path for job in self.jobs.values() for path in _written_files(job))
        due, changing = set(), set[str]()
        for job in self.jobs.values():
            if forced(job) or not changing.isdisjoint(job.inputs) or self._is_stale(job):
                due.add(job.name)
                changing.update(job.outputs)
        # Missing instances, optima and tunings are computed only if a due job needs them. They are
        # deterministic, so earlier results that were made from them stay valid.
        missing = set[str]()
        for job in reversed(self.jobs.values()):
            if job.name in due or not missing.isdisjoint(job.outputs):
                due.add(job.name)
                missing.update(path for path in job.inputs if not Path(path).exists())
        return [job for job in self.jobs.values() if job.name in due]

    def _is_stale(self, job: Job) -> bool:
        """Return whether a job's receipt is out of date, or the job has unfinished runs."""
        return (
            not receipts.is_current(job)
            if job.receipt
            else job.name in self._simulations.unfinished
        )

    def _plan_paper(self) -> None:
        """Add the jobs that judge the paper's claims and draw its figures."""
        paper = self._describe_study("paper")
        tables = [
            str(self._root / "plans/paper.json"),
            *layout.summaries(self._root, layout.CLAIMS),
        ]
        main = [case for case in paper["cases"] if case["study"] == "main"]
        shown = [case for case in main if case["algorithm"] in PAPER_ALGORITHMS]
        first_seed = [shown[0]["instances"], *_job_folders(case["files"][0] for case in shown)]
        diagrams, plots = map(layout.paper_figures, (layout.DIAGRAMS, layout.PLOTS))

        self._add_job(
            "claims", "Judging the paper's claims", "paper", _inputs_from_runs(paper), tables, paper
        )
        self._add_job("diagrams", "Drawing the diagrams", "paper", [], diagrams)
        self._add_job(
            "paper_plots", "Drawing the paper's plots", "paper", tables + first_seed, plots
        )

    def _plan_suite(self, claims: bool, notes: list[str], keep: bool) -> None:
        """Add the jobs that write the suite's tables, figures and report, and keep a copy."""
        root, suite = self._root, self._describe_study("suite") | {"claims": claims}
        summaries = layout.summaries(root, layout.SUITE)
        tables, figures = [str(root / "plans/suite.json"), *summaries], [str(root / "figures")]
        on_feeders = [c for c in self._studies["suite"] if c.study == "main" and c.scenario.grid]
        feeders = {c.scenario_name: self._simulations.instances(c)[0] for c in on_feeders}
        with_notes = [file for entry in suite["notes"] for file in entry["files"]]
        instance_files = sorted({*feeders.values(), *with_notes})
        self._add_job(
            "summary",
            "Aggregating the suite",
            "suite",
            _inputs_from_runs(suite) + instance_files,
            tables,
            suite,
        )
        self._add_job("figures", "Drawing the suite's figures", "suite", tables, figures)

        claim_tables = layout.summaries(root, layout.CLAIMS) if claims else []
        report_inputs = (
            tables
            + figures
            + instance_files
            + claim_tables
            + layout.paper_figures(layout.PLOTS) * claims
        )
        pages = [str(root / "report.html"), *[str(root / "index.html")] * keep]
        settings = {
            "notes": notes,
            "feeders": feeders,
            "kept": self._kept_benchmarks() if keep else None,
        }
        self._add_job("html_report", "Writing the report", "suite", report_inputs, pages, settings)
        if name := self.benchmark:
            files, folder = [pages[0], *summaries, *claim_tables], [str(layout.kept(root, name))]
            self._add_job(f"keep/{name}", f"Keeping the results of {name}", "suite", files, folder)

    def _kept_benchmarks(self) -> dict[str, str]:
        """Return {name: description} for the benchmarks whose results are saved after this run."""
        return {
            name: about
            for name, about in shipped.BENCHMARKS.items()
            if name == self.benchmark or (layout.kept(self._root, name) / "report.html").exists()
        }

    def _add_job(
        self,
        name: str,
        title: str,
        study: str,
        inputs: list[str],
        outputs: list[str],
        settings: dict[str, Any] | None = None,
    ) -> None:
        """Add a job that makes tables, figures or pages, and that writes a receipt."""
        stage = name.partition("/")[0]
        self.jobs[name] = Job(
            name=name,
            title=title,
            inputs=inputs,
            outputs=[*outputs, layout.receipt(self._root, name)],
            sources=package_code.of_stage(stage, self._conda),
            needs=resources.aggregate(stage, self._studies[study]),
            settings=settings or {},
        )

    def _describe_study(self, study: str) -> dict[str, Any]:
        """Return the study's description, which later stages read and store under plans/."""
        cases = self._studies[study]
        return {
            "fingerprint": self._fingerprints[study],
            "cases": [self._describe_case(case) for case in cases],
            "config": self._config.model_dump(),
            "notes": self._describe_notes(cases),
        }

    def _describe_notes(self, cases: list[Case]) -> list[dict[str, Any]]:
        """Return each scenario's known notes, and the files that may hold further notes.

        The result is the argument that `store.notes.gather` expects.
        """
        entries: dict[tuple[str, str], dict[str, Any]] = {}
        for case in cases:
            name, scenario, point = case.scenario_name, case.scenario, ""
            if case.parameter.startswith("scenario"):
                point = f"{case.study.removeprefix('sweep:')} = {case.value}"
            if (name, point) not in entries:
                # A scenario with a grid or with `availability` can gain further notes when its
                # instances are generated.
                may_add_notes = scenario.grid or scenario.availability
                entries[name, point] = {
                    "scenario": name,
                    "point": point,
                    "known": list(map(self._reword, notes_on_signals(scenario))),
                    "files": self._simulations.instances(case) if may_add_notes else [],
                }
        return [entry for entry in entries.values() if entry["known"] or entry["files"]]

    def _describe_case(self, case: Case) -> dict[str, Any]:
        """Return a case's description, with the paths of its tuning, runs and first instances."""
        return case.described() | {
            "knows": self._solvers[case.solver].knows,
            "tuning": self._simulations.tuning(case),
            "files": self._simulations.runs(case),
            "instances": self._simulations.instances(case)[0],
        }


def _inputs_from_runs(study: dict[str, Any]) -> list[str]:
    """Return the folders of runs and the tuning files that a study's tables are made from."""
    tunings = sorted({case["tuning"] for case in study["cases"] if case["tuning"]})
    return _job_folders(file for case in study["cases"] for file in case["files"]) + tunings


def _job_folders(runs: Iterable[str]) -> list[str]:
    """Return the output folders of the jobs that write these files of runs."""
    return sorted({str(Path(file).parent.parent) for file in runs})


def _written_files(job: Job) -> list[Path]:
    """Return a job's output files, to be checked for damage.

    The receipt is left out, because a damaged receipt is no error: the job is simply run again.
    """
    outputs = [Path(path) for path in job.outputs if path != job.receipt]
    return [file for path in outputs for file in (path, *path.rglob("[!.]*.*"))]
