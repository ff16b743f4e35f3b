"""Plan the jobs that simulate: instances, optima, tuning and runs.

Each result is stored in a folder whose name ends in a hash of everything that decides the result,
with one file for each batch of seeds. So a file that exists is up to date, and only the missing
files are computed.

An instance is the problem that a scenario and a seed produce. A case is one algorithm on one
scenario over some seeds. A series is the runs of one algorithm with one set of options. Cases that
ask for identical runs share one series. A piece is the part of a series that covers one batch of
seeds.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from psimbo.config import identity
from psimbo.config.cases import Case
from psimbo.hashing import cached_file_digest, digest
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import package_code, resources
from psimbo.pipeline.planning.pieces import (
    Piece,
    Policy,
    Problem,
    RunSeries,
    find_stored_runs,
    needs_retry,
    pack_into_jobs,
)
from psimbo.pipeline.store import batches, integrity, storage
from psimbo.problems.loop import Loop
from psimbo.problems.scenario import Scenario
from psimbo.solvers.names import BUILT_IN

# The usual number of extra runs per seed with which tuning checks that the chosen options are safe.
# The best candidate options and the default options are each run under three conditions.
SAFETY_CHECK_RUNS = 6


class Simulations:
    """The simulation jobs that the given studies need, including those that have already finished.

    Attributes:
        jobs: The jobs. Each job comes after the jobs that write its inputs.
        unfinished: The names of the jobs whose runs are missing, or whose tuning must be retried.
    """

    def __init__(
        self,
        studies: Mapping[str, list[Case]],
        solvers: Mapping[str, Sources],
        policy: Policy,
        root: Path,
    ) -> None:
        self._solvers, self._policy, self._root = solvers, policy, root
        self._problems: dict[str, Problem] = {}
        self._by_scenario: dict[str, Problem] = {}
        self._by_case: dict[int, tuple[Case, RunSeries]] = {}
        self.jobs: list[Job] = []
        self.unfinished: set[str] = set()

        asked = [(study, case) for study, cases in studies.items() for case in cases]
        for study, case in sorted(asked, key=lambda pair: _precedence(pair[1])):
            wanted = self._series(case).wanted
            wanted[study] = batches.span([case.seeds, wanted.get(study, case.seeds)])
        on_disk = find_stored_runs(root)
        for problem in self._problems.values():
            self._plan_problem(problem, on_disk)
        integrity.require_checksums(sorted(self._all_outputs()))

    def runs(self, case: Case) -> list[str]:
        """Return the files that hold the runs of `case`, in the order of their seeds."""
        return batches.files_with_seeds(self._series(case).files, case.seeds)

    def tuning(self, case: Case) -> str:
        """Return the file with the tuned options of `case`, or "" if the case is not tuned."""
        return self._series(case).tuning

    def instances(self, case: Case) -> list[str]:
        """Return the files that hold the instances of `case`, in the order of their seeds."""
        return self._series(case).problem.files_with_seeds("instances", case.seeds)

    def _all_outputs(self) -> set[str]:
        """Return every file that the jobs write, whether or not it exists yet."""
        files = {path for job in self.jobs if job.stage != "runs" for path in job.outputs}
        for problem in self._problems.values():
            for series in problem.series.values():
                files.update(series.files, map(storage.timing_file, series.files))
        return files

    def _problem(self, case: Case) -> Problem:
        """Return the `Problem` of a case. Scenarios with equal hashes share one `Problem`."""
        scenario = case.scenario.without_loop()
        key = scenario.model_dump_json()
        if key not in self._by_scenario:
            instances_hash = digest(
                identity.scenario_content(scenario), self._code("instances", scenario).identity()
            )
            optima_hash = digest(instances_hash, self._code("optima", scenario).identity())
            problem = Problem(
                case.scenario_name, scenario, {"instances": instances_hash, "optima": optima_hash}
            )
            self._by_scenario[key] = self._problems.setdefault(optima_hash, problem)
        return self._by_scenario[key]

    def _series(self, case: Case) -> RunSeries:
        """Return the series that holds the runs of a case."""
        if id(case) not in self._by_case:  # a case holds dicts, so it is not hashable
            self._by_case[id(case)] = case, self._new_series(case)
        return self._by_case[id(case)][1]

    def _new_series(self, case: Case) -> RunSeries:
        """Compute the hash of a case's runs, and return the series with this hash, new or not."""
        # Register the series that supplies the tuned options first, so that its tuning is planned
        # before the runs that use it.
        tuned_by = None
        if case.tuned_on:
            tuned_by = self._series(replace(case, scenario=case.tuned_on, tuned_on=None))
        problem, scenario = self._problem(case), case.scenario
        settings = case.settings(self._policy.time_limit)
        code = self._code("runs", scenario) | self._solvers[case.solver]
        if case.candidates:
            code |= self._code("tune", scenario)
        # Leave out the folder of a user's solver, so that moving the file reruns nothing. The
        # file's name and content are part of `code`.
        target = BUILT_IN.get(case.solver) or Path(case.solver).name
        key = digest(
            settings | {"solver": target},
            code.identity(),
            problem.hashes,
            tuned_by and tuned_by.hash,
        )
        series = RunSeries(case, problem, settings, code, key, tuned_by=tuned_by)
        return problem.series.setdefault(key, series)

    def _code(self, stage: str, scenario: Scenario) -> Sources:
        return package_code.of_stage(stage, self._policy.conda, scenario)

    def _plan_problem(self, problem: Problem, on_disk: Mapping[str, dict[range, Path]]) -> None:
        """Add all jobs of one problem. Runs that are not yet stored are grouped into new jobs."""
        folders: dict[Path, list[Piece]] = defaultdict(list)
        missing: list[Piece] = []
        for series in problem.series.values():
            if series.tuned_by:
                series.tuning = series.tuned_by.tuning
            elif series.case.candidates:
                self._plan_tuning(series)
            if not series.wanted:  # the series only supplies tuned options to another
                continue
            known = on_disk.get(series.hash, {})
            size = self._policy.batch_size(series.seconds_per_seed)
            for seeds in batches.cover(batches.span(series.wanted.values()), list(known), size):
                if file := known.get(seeds):
                    name = f"{file.parent.name}/{file.name}"
                    folders[file.parent.parent].append(Piece(series, seeds, name))
                else:
                    missing.append(Piece.new(series, seeds))
        for pieces in pack_into_jobs(missing, self._policy):
            name = f"runs/{pieces[0].series.case.scenario_name}/{digest([p.name for p in pieces])}"
            folders[self._root / name] = pieces
            self.unfinished.add(name)

        self._plan_batches(
            problem, batches.span(p.seeds for pieces in folders.values() for p in pieces)
        )
        for folder, pieces in sorted(folders.items()):
            self.jobs.append(self._runs_job(problem, folder, pieces))
            for piece in pieces:
                piece.series.files.append(str(folder / piece.name))
        for series in problem.series.values():
            series.files.sort(key=lambda file: batches.seeds_of(file).start)

    def _plan_tuning(self, series: RunSeries) -> None:
        """Add the job that tunes a series. A stored tuning file with the same hash is reused."""
        case, folder = series.case, self._root / "tune"
        new = folder / case.scenario_name / f"{case.algorithm}-{series.hash}.json"
        path = min(folder.glob(f"*/*-{series.hash}.json"), default=new)
        series.tuning, scenario = str(path), series.problem.scenario
        runs = len(case.tuning_seeds) * (len(case.candidates) + SAFETY_CHECK_RUNS)
        job = Job(
            name=self._job_name(path.with_suffix("")),
            title=f"Tuning {case.algorithm} on {case.scenario_name}",
            inputs=[],
            outputs=[series.tuning],
            sources=series.sources | _data_sources(scenario),
            needs=resources.tune(
                scenario,
                seeds=len(case.tuning_seeds),
                seconds=runs * series.seconds_per_seed,
                time_limit=series.settings["time_limit"],
            ),
            settings={"scenario": scenario.model_dump(), "series": series.settings},
        )
        self.jobs.append(job)
        if path.exists() and needs_retry(path):
            self.unfinished.add(job.name)

    def _plan_batches(self, problem: Problem, seeds: range) -> None:
        """Add the jobs for a problem's instances and optima. Both use the same batches of seeds."""
        folders = {stage: self._folder(problem, stage) for stage in problem.hashes}
        known = [batches.seeds_of(file) for path in folders.values() for file in path.glob("*")]
        size = self._policy.batch_size(resources.optima_seconds(problem.scenario))
        seed_batches = list(batches.cover(seeds, known, size))
        for stage, folder in folders.items():
            problem.files[stage] = [
                str(folder / batches.file_name(batch)) for batch in seed_batches
            ]

        scenario = problem.scenario
        for batch, instances, optima in zip(seed_batches, *problem.files.values(), strict=True):
            about = f"{problem.name}, seeds {batch[0]}-{batch[-1]}"
            self.jobs += [
                Job(
                    name=self._job_name(Path(instances).with_suffix("")),
                    title=f"Generating {about}",
                    inputs=[],
                    outputs=[instances],
                    sources=self._code("instances", scenario) | _data_sources(scenario),
                    needs=resources.instances(scenario, len(batch)),
                    settings={"scenario": scenario.model_dump()},
                ),
                Job(
                    name=self._job_name(Path(optima).with_suffix("")),
                    title=f"Solving {about}",
                    inputs=[instances],
                    outputs=[optima],
                    sources=self._code("optima", scenario),
                    needs=resources.optima(scenario, len(batch)),
                ),
            ]

    def _folder(self, problem: Problem, stage: str) -> Path:
        """Return the folder for a problem's instances or optima.

        An existing folder with the right hash is reused, even if it is named after another
        scenario.
        """
        ending = f"-{problem.hashes[stage]}"
        new = self._root / stage / f"{problem.name}{ending}"
        return min((self._root / stage).glob(f"*{ending}"), default=new)

    def _runs_job(self, problem: Problem, folder: Path, pieces: list[Piece]) -> Job:
        """Return the job that runs these pieces and writes them into `folder`."""
        pieces = sorted(pieces, key=lambda piece: piece.name)
        seeds = batches.span(piece.seeds for piece in pieces)
        files = {stage: problem.files_with_seeds(stage, seeds) for stage in problem.files}
        code = Sources()
        for piece in pieces:
            code |= piece.series.sources
        first = pieces[0].series
        tunings = {piece.series.tuning for piece in pieces} - {""}
        piece_settings = {p.name: p.series.settings | {"tuning": p.series.tuning} for p in pieces}
        algorithms = ", ".join(sorted({piece.series.case.algorithm for piece in pieces}))
        return Job(
            name=self._job_name(folder),
            title=f"Running {algorithms} on {folder.parent.name}, seeds {seeds[0]}-{seeds[-1]}",
            inputs=[*files["instances"], *files["optima"], *sorted(tunings)],
            outputs=[str(folder)],
            sources=code,
            needs=resources.runs(
                problem.scenario,
                seconds=sum(piece.seconds for piece in pieces),
                seeds=len(seeds),
                time_limit=first.settings["time_limit"],
            ),
            settings=files | {"pieces": piece_settings},
        )

    def _job_name(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()


def _data_sources(scenario: Scenario) -> Sources:
    """Return the checksums of the user's data files that a scenario reads."""
    return Sources(own={path: cached_file_digest(path) for path in scenario.paths()})


def _precedence(case: Case) -> tuple[Any, ...]:
    """Return a sort key that puts the simplest cases first.

    When several cases share a job or a folder, it is named after the first of those cases. Sorting
    makes those names independent of the order in the configuration.
    """
    ideal = not case.scenario.noise and case.scenario.loop == Loop()
    return (not ideal, case.study != "main", case.scenario_name, case.algorithm)
