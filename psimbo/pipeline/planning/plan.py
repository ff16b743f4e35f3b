"""The plan of one run: every job, and which of them are due. It is made once."""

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
from psimbo.problems.notes import on_signals


class Plan:
    """The jobs of the studies "suite" and, if given, "paper", by name and each after its inputs.

    With `claims` the report includes the paper's. `notes` are sentences for its overview. With
    `keep`, a shipped configuration's results are kept beside the others', and a page links them.
    `reword` adapts the advice in a note on a file to the command that shows it.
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
        every = [case for cases in studies.values() for case in cases]
        self._solvers = solver_checks.check(every, config.time_limit, conda)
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
        # The shipped configuration that this is, if its results are to be kept.
        self.benchmark = shipped.name_of(config, self._fingerprints["suite"]) if keep else None
        if "paper" in studies:
            self._plan_paper()
        self._plan_suite(claims, list(notes), keep)

    def due(self, forced: Callable[[Job], bool] = lambda job: False) -> list[Job]:
        """The jobs to run, by what lies in results/ alone. A damaged file is an error."""
        integrity.check(path for job in self.jobs.values() for path in _files(job))
        due, changing = set(), set[str]()
        for job in self.jobs.values():
            if forced(job) or not changing.isdisjoint(job.inputs) or self._is_stale(job):
                due.add(job.name)
                changing.update(job.outputs)
        # Missing instances, optima and tunings are made only when needed. They come out the same
        # every time, so nothing else that was made from them has to be made again.
        missing = set[str]()
        for job in reversed(self.jobs.values()):
            if job.name in due or not missing.isdisjoint(job.outputs):
                due.add(job.name)
                missing.update(path for path in job.inputs if not Path(path).exists())
        return [job for job in self.jobs.values() if job.name in due]

    def _is_stale(self, job: Job) -> bool:
        return not receipts.holds(job) if job.receipt else job.name in self._simulations.unfinished

    def _plan_paper(self) -> None:
        paper = self._describe("paper")
        tables = [
            str(self._root / "plans/paper.json"),
            *layout.summaries(self._root, layout.CLAIMS),
        ]
        main = [case for case in paper["cases"] if case["study"] == "main"]
        shown = [case for case in main if case["algorithm"] in PAPER_ALGORITHMS]
        first_seed = [shown[0]["instances"], *_folders(case["files"][0] for case in shown)]
        diagrams, plots = map(layout.paper_figures, (layout.DIAGRAMS, layout.PLOTS))

        self._add("claims", "Judging the paper's claims", "paper", _runs(paper), tables, paper)
        self._add("diagrams", "Drawing the diagrams", "paper", [], diagrams)
        self._add("paper_plots", "Drawing the paper's plots", "paper", tables + first_seed, plots)

    def _plan_suite(self, claims: bool, notes: list[str], keep: bool) -> None:
        root, suite = self._root, self._describe("suite") | {"claims": claims}
        summaries = layout.summaries(root, layout.SUITE)
        tables, figures = [str(root / "plans/suite.json"), *summaries], [str(root / "figures")]
        on_feeders = [c for c in self._studies["suite"] if c.study == "main" and c.scenario.grid]
        feeders = {c.scenario_name: self._simulations.instances(c)[0] for c in on_feeders}
        noted = [file for entry in suite["notes"] for file in entry["files"]]
        described = sorted({*feeders.values(), *noted})
        self._add(
            "summary", "Aggregating the suite", "suite", _runs(suite) + described, tables, suite
        )
        self._add("figures", "Drawing the suite's figures", "suite", tables, figures)

        judged = layout.summaries(root, layout.CLAIMS) if claims else []
        shown = tables + figures + described + judged + layout.paper_figures(layout.PLOTS) * claims
        pages = [str(root / "report.html"), *[str(root / "index.html")] * keep]
        settings = {"notes": notes, "feeders": feeders, "kept": self._kept() if keep else None}
        self._add("html_report", "Writing the report", "suite", shown, pages, settings)
        if name := self.benchmark:
            files, folder = [pages[0], *summaries, *judged], [str(layout.kept(root, name))]
            self._add(f"keep/{name}", f"Keeping the results of {name}", "suite", files, folder)

    def _kept(self) -> dict[str, str]:
        """The benchmarks that will be there after this run."""
        return {
            name: about
            for name, about in shipped.BENCHMARKS.items()
            if name == self.benchmark or (layout.kept(self._root, name) / "report.html").exists()
        }

    def _add(
        self,
        name: str,
        title: str,
        study: str,
        inputs: list[str],
        outputs: list[str],
        settings: dict[str, Any] | None = None,
    ) -> None:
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

    def _describe(self, study: str) -> dict[str, Any]:
        """What the stages after the runs need to know. It is stored under plans/."""
        cases = self._studies[study]
        return {
            "fingerprint": self._fingerprints[study],
            "cases": [self._describe_case(case) for case in cases],
            "config": self._config.model_dump(),
            "notes": self._describe_notes(cases),
        }

    def _describe_notes(self, cases: list[Case]) -> list[dict[str, Any]]:
        """Say where the notes on each scenario are, in the form that `store.notes.gather` takes."""
        entries: dict[tuple[str, str], dict[str, Any]] = {}
        for case in cases:
            name, scenario, point = case.scenario_name, case.scenario, ""
            if case.parameter.startswith("scenario"):
                point = f"{case.study.removeprefix('sweep:')} = {case.value}"
            if (name, point) not in entries:
                may_add = scenario.grid or scenario.availability  # in generating its instances
                entries[name, point] = {
                    "scenario": name,
                    "point": point,
                    "known": list(map(self._reword, on_signals(scenario))),
                    "files": self._simulations.instances(case) if may_add else [],
                }
        return [entry for entry in entries.values() if entry["known"] or entry["files"]]

    def _describe_case(self, case: Case) -> dict[str, Any]:
        return case.described() | {
            "knows": self._solvers[case.solver].knows,
            "tuning": self._simulations.tuning(case),
            "files": self._simulations.runs(case),
            "instances": self._simulations.instances(case)[0],
        }


def _runs(study: dict[str, Any]) -> list[str]:
    tunings = sorted({case["tuning"] for case in study["cases"] if case["tuning"]})
    return _folders(file for case in study["cases"] for file in case["files"]) + tunings


def _folders(runs: Iterable[str]) -> list[str]:
    """The outputs of the jobs that wrote these files of runs."""
    return sorted({str(Path(file).parent.parent) for file in runs})


def _files(job: Job) -> list[Path]:
    """Those that it wrote, less its receipt: if that is damaged, the job is simply due."""
    outputs = [Path(path) for path in job.outputs if path != job.receipt]
    return [file for path in outputs for file in (path, *path.rglob("[!.]*.*"))]
