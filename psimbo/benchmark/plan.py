"""Turn cases into jobs. A directory is named by the hash of all that decides its content."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psimbo.benchmark import hashing, resources
from psimbo.benchmark.cases import Case
from psimbo.benchmark.config import Config
from psimbo.problems.scenario import Scenario

GRID_PACKAGES = ("pandapower", "simbench", "power-grid-model")
OPTIONAL = ("psimbo.grid", "psimbo.measurements")  # hashed only for the scenarios that use them


@dataclass(frozen=True)
class Job:
    """One stage for one batch of seeds."""

    stage: str
    output: str
    inputs: list[str]
    spec: dict[str, Any]
    scenario: Scenario
    seeds: range

    @property
    def argument(self) -> str:
        """Its slice of the configuration, with the content hash."""
        seeds = [self.seeds.start, self.seeds.stop]
        return json.dumps(self.spec | {"seeds": seeds}, sort_keys=True)

    @property
    def megabytes(self) -> int:
        return resources.megabytes(self.stage, self.scenario)

    @property
    def minutes(self) -> int:
        return resources.minutes(self.stage, self.scenario, len(self.seeds))


@dataclass(frozen=True)
class _Directory:
    stage: str
    path: Path
    spec: dict[str, Any]
    scenario: Scenario
    parents: tuple["_Directory", ...] = ()

    def file(self, seeds: range) -> str:
        return str(self.path / f"seeds-{seeds[0]}-{seeds[-1]}.npz")

    def existing(self) -> list[range]:
        return sorted((_seeds(file) for file in self.path.glob("seeds-*-*.npz")), key=min)


class Plan:
    """The jobs behind some cases. Batches that are already on disk are reused as they are, so
    more seeds or another batch size compute only what is new."""

    def __init__(self, config: Config, cases: Iterable[Case], root: Path) -> None:
        self._root = root
        self._directories: dict[Path, _Directory] = {}
        self._batches: dict[Path, list[range]] = {}
        self._problems: dict[str, tuple[_Directory, _Directory]] = {}
        longest_first = sorted(cases, key=lambda case: -len(case.seeds))
        for case in longest_first:
            instances, optima = self._problem(case)
            if instances.path not in self._batches:
                size = config.batch_size or resources.batch_size(
                    case.scenario, config.batch_seconds
                )
                known = instances.existing() + optima.existing()
                self._batches[instances.path] = list(cover(case.seeds, known, size))
            self._runs(case)

    def jobs(self, cases: Iterable[Case]) -> list[Job]:
        """Every job that `cases` need, each after its inputs."""
        runs = [self.job(file) for case in cases for file in self.files(case)]
        outputs = dict.fromkeys(path for run in runs for path in (*run.inputs, run.output))
        return [self.job(output) for output in outputs]

    def job(self, output: str) -> Job:
        """The job that writes `output`."""
        directory, seeds = self._directories[Path(output).parent], _seeds(Path(output))
        batch = seeds
        if directory.stage == "runs":
            instances = directory.parents[0]
            batches = self._batches[instances.path] + instances.existing()
            batch = next(b for b in batches if seeds[0] in b and seeds[-1] in b)
        inputs = [parent.file(batch) for parent in directory.parents]
        return Job(directory.stage, output, inputs, directory.spec, directory.scenario, seeds)

    def files(self, case: Case) -> list[str]:
        """The run files that hold the seeds of `case`."""
        runs = self._runs(case)
        existing = runs.existing()
        files = []
        for batch in self._batches[runs.parents[0].path]:
            wanted = range(max(batch.start, case.seeds.start), min(batch.stop, case.seeds.stop))
            known = [seeds for seeds in existing if seeds[0] in batch and seeds[-1] in batch]
            files += [runs.file(seeds) for seeds in cover(wanted, known, len(batch))]
        return files

    def describe(self, cases: list[Case]) -> dict[str, Any]:
        """What the stages after the runs need to know."""
        described = []
        for case in cases:
            files = self.files(case)
            described.append(
                {
                    "study": case.study,
                    "scenario": case.scenario_name,
                    "description": case.scenario.description,
                    "sampling": case.scenario.sampling(),
                    "steps": case.scenario.steps,
                    "algorithm": case.algorithm,
                    "label": case.label,
                    "parameter": case.parameter,
                    "value": case.value,
                    "seeds": [case.seeds.start, case.seeds.stop],
                    "files": files,
                    "instances": self.job(files[0]).inputs[0],
                }
            )
        return {"fingerprint": fingerprint(cases), "cases": described}

    def _problem(self, case: Case) -> tuple[_Directory, _Directory]:
        key = case.scenario_name + case.scenario.model_dump_json()
        if key not in self._problems:
            scenario, name = case.scenario, case.scenario_name
            source = [hashing.code("psimbo.benchmark.stages.instances", skip=OPTIONAL)]
            if scenario.files():
                source.append(hashing.code("psimbo.measurements.series"))
            if scenario.grid:
                source.append(hashing.code("psimbo.grid.instances", "psimbo.grid.stationary"))
                source += hashing.versions(*GRID_PACKAGES).values()
            spec = {"scenario": scenario.model_dump(exclude={"description", "start"})}
            drawn = (_content(scenario), source, hashing.versions(*hashing.NUMERICAL_PACKAGES))
            instances = self._add("instances", name, drawn, spec, scenario, ())
            solved = hashing.code("psimbo.benchmark.stages.optima", skip=OPTIONAL)
            optima = self._add("optima", name, solved, {}, scenario, (instances,))
            self._problems[key] = (instances, optima)
        return self._problems[key]

    def _runs(self, case: Case) -> _Directory:
        parents = self._problem(case)
        spec = {
            "solver": case.solver,
            "options": case.options,
            "start": case.scenario.start,
            "floor": case.scenario.has_floor(),
        }
        content = (
            spec | {"solver": case.solver.rpartition(":")[2]},
            hashing.solver_code(case.solver),
            hashing.code("psimbo.benchmark.stages.runs", skip=(*OPTIONAL, "psimbo.solvers.names")),
        )
        name = f"{case.scenario_name}/{case.algorithm}"
        return self._add("runs", name, content, spec, case.scenario, parents)

    def _add(
        self,
        stage: str,
        name: str,
        content: Any,
        spec: dict[str, Any],
        scenario: Scenario,
        parents: tuple[_Directory, ...],
    ) -> _Directory:
        digest = hashing.digest(content, [parent.spec["hash"] for parent in parents])
        path = self._root / stage / f"{name}-{digest}"
        directory = _Directory(stage, path, spec | {"hash": digest}, scenario, parents)
        return self._directories.setdefault(path, directory)


def cover(wanted: range, known: list[range], size: int) -> Iterator[range]:
    """Batches that hold the `wanted` seeds: known ones where possible, else new up to `size`."""
    seed = wanted.start
    while seed < wanted.stop:
        stop = min(
            seed + size, wanted.stop, *(batch.start for batch in known if batch.start > seed)
        )
        holding = [batch for batch in known if seed in batch]
        batch = max(holding, key=lambda batch: (batch.stop, len(batch)), default=range(seed, stop))
        yield batch
        seed = batch.stop


def fingerprint(cases: Iterable[Case]) -> str:
    """Identifies what was asked for, whatever the code, the order, the labels and the batches."""
    identities = [
        hashing.digest(
            (c.study, c.scenario_name, c.algorithm, c.value, c.seeds.start, c.seeds.stop),
            (c.solver, c.options, _content(c.scenario), c.scenario.start),
        )
        for c in cases
    ]
    return hashing.digest(sorted(identities))


def _content(scenario: Scenario) -> Any:
    """A scenario's settings, with each file replaced by the hash of its bytes."""

    def canonical(node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {name: canonical(item, name) for name, item in node.items()}
        if isinstance(node, list):
            items = [canonical(item) for item in node]
            return sorted(items, key=hashing.digest) if key in ("terms", "factors") else items
        is_file = key == "path" or (key == "network" and node.lower().endswith(".json"))
        return hashing.file_digest(node) if is_file else node

    return canonical(scenario.model_dump(exclude={"description", "start"}))


def _seeds(file: Path) -> range:
    first, last = re.findall(r"\d+", file.name)[:2]
    return range(int(first), int(last) + 1)
