"""The plan of one run: every job, and which of them are due. It is made once."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from psimbo.pipeline.jobs import receipts, sources
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.planning import resources, solver_checks
from psimbo.pipeline.planning.pieces import Policy
from psimbo.pipeline.planning.simulation_jobs import Simulations
from psimbo.pipeline.settings import identity
from psimbo.pipeline.settings.cases import PAPER_ALGORITHMS, Case
from psimbo.pipeline.settings.config import Config
from psimbo.pipeline.store import integrity, layout


class Plan:
    """The jobs of the studies "suite" and, if given, "paper", by name and each after its inputs.

    With `claims` the report includes the paper's. `notes` are sentences for its overview.
    """

    def __init__(
        self,
        config: Config,
        studies: Mapping[str, list[Case]],
        root: Path,
        *,
        claims: bool = False,
        notes: Iterable[str] = (),
        cluster: bool = False,
        conda: bool = False,
    ) -> None:
        self._config, self._studies, self._root, self._conda = config, studies, root, conda
        every = [case for cases in studies.values() for case in cases]
        self._solvers = solver_checks.check(every, config.time_limit, conda)
        seconds = resources.CLUSTER_JOB_SECONDS if cluster else resources.LOCAL_JOB_SECONDS
        policy = Policy(
            config.batch_seconds or seconds, config.batch_size, config.time_limit, conda
        )
        code = {solver: checked.sources for solver, checked in self._solvers.items()}
        plain = solver_checks.without_defaults
        asked = {study: [plain(case) for case in cases] for study, cases in studies.items()}
        self._simulations = Simulations(asked, code, policy, root)
        self.jobs = {job.name: job for job in self._simulations.jobs}
        if "paper" in studies:
            self._plan_paper()
        self._plan_suite(claims, list(notes))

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

    def _plan_suite(self, claims: bool, notes: list[str]) -> None:
        root, suite = self._root, self._describe("suite") | {"claims": claims}
        tables = [str(root / "plans/suite.json"), *layout.summaries(root, layout.SUMMARY)]
        figures, report = [str(root / "figures")], [str(root / "report.html")]
        self._add("summary", "Aggregating the suite", "suite", _runs(suite), tables, suite)
        tables = tables + self._plan_voltage(suite)
        shown = tables + figures
        if claims:
            shown += layout.summaries(root, layout.CLAIMS) + layout.paper_figures(layout.PLOTS)

        self._add("figures", "Drawing the suite's figures", "suite", tables, figures)
        on_feeders = [c for c in self._studies["suite"] if c.study == "main" and c.scenario.grid]
        feeders = {c.scenario_name: self._simulations.instances(c)[0] for c in on_feeders}
        shown += sorted(set(feeders.values()))
        settings = {"notes": notes, "feeders": feeders}
        self._add("html_report", "Writing the report", "suite", shown, report, settings)

    def _plan_voltage(self, suite: dict[str, Any]) -> list[str]:
        """Its tables, if any scenario limits voltages."""
        cases = [case for case in suite["cases"] if case["voltage"]]
        if not cases:
            return []
        study = {"fingerprint": suite["fingerprint"], "cases": cases}
        feeders = sorted({case["instances"] for case in cases if case["study"] == "main"})
        tables = layout.summaries(self._root, layout.VOLTAGE)
        title = "Aggregating violations and curtailment"
        self._add("voltage_summary", title, "suite", _runs(study) + feeders, tables, study)
        return tables

    def _add(
        self,
        stage: str,
        title: str,
        study: str,
        inputs: list[str],
        outputs: list[str],
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.jobs[stage] = Job(
            name=stage,
            title=title,
            inputs=inputs,
            outputs=[*outputs, layout.receipt(self._root, stage)],
            sources=sources.of_stage(stage, self._conda),
            needs=resources.aggregate(stage, self._studies[study]),
            settings=settings or {},
        )

    def _describe(self, study: str) -> dict[str, Any]:
        """What the stages after the runs need to know. It is stored under plans/."""
        cases = self._studies[study]
        return {
            "fingerprint": identity.fingerprint(cases),
            "cases": [self._describe_case(case) for case in cases],
            "config": self._config.model_dump(),
        }

    def _describe_case(self, case: Case) -> dict[str, Any]:
        planned = solver_checks.without_defaults(case)
        return {
            "study": case.study,
            "scenario": case.scenario_name,
            "description": case.scenario.description,
            "sampling": case.scenario.sampling(),
            "voltage": case.scenario.voltage is not None,
            "steps": case.scenario.steps,
            "algorithm": case.algorithm,
            "label": case.label,
            "knows": self._solvers[case.solver].knows,
            "twin_of": case.twin_of,
            "tuning": self._simulations.tuning(planned),
            "parameter": case.parameter,
            "value": case.value,
            "seeds": [case.seeds.start, case.seeds.stop],
            "files": self._simulations.runs(planned),
            "instances": self._simulations.instances(planned)[0],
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
