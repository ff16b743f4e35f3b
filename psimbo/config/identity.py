"""Identify scenarios and sets of runs by content, ignoring labels, order and file paths."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from psimbo.config.cases import Case
from psimbo.hashing import cached_file_digest, digest
from psimbo.problems.loop import Loop
from psimbo.problems.scenario import Grid, Scenario
from psimbo.problems.signals import Clouds, File
from psimbo.tasks.scenario import SECTIONS, TaskScenario

# The configuration keys that were added after the first release. A fingerprint is the hash of a
# configuration. A key listed here is left out of the hash while it has its default value, so that
# fingerprints stored before the key existed stay valid.
LATER_KEYS: dict[type[BaseModel], tuple[str, ...]] = {
    Loop: tuple(Loop.keys_counted_if_set()),
    TaskScenario: tuple(SECTIONS),
    Grid: ("switching", "added_storage", "source_voltage", "regulators"),
    File: ("hold", "subtract", "ignore_times"),
    Clouds: ("sky",),
}


def fingerprint(cases: Iterable[Case]) -> str:
    """Return a hash of the requested runs. It depends on neither the code nor the job sizes."""
    identities = []
    for case in cases:
        seeds = case.seeds
        row = (case.study, case.scenario_name, case.algorithm, case.value, seeds.start, seeds.stop)
        run = (case.solver, case.options, scenario_content(case.scenario), case.scenario.start)
        tuned_on = [scenario_content(case.tuned_on)] if case.tuned_on else []
        identities.append(digest(row, run, case.candidates, list(case.tuning_seeds), *tuned_on))
    return digest(sorted(identities))


def scenario_content(scenario: Scenario) -> Any:
    """Return a scenario's keys as plain data, with each path replaced by a hash of the file."""
    files = scenario.paths()
    included = (
        [cached_file_digest(path) for path in scenario.grid.paths()[1:]] if scenario.grid else []
    )

    def canonical(node: Any, key: str = "") -> Any:
        """Return `node` with the operands of sums and products sorted, and files hashed."""
        if isinstance(node, dict):
            return {name: canonical(item, name) for name, item in node.items()}
        if isinstance(node, list):
            items = [canonical(item) for item in node]
            return sorted(items, key=digest) if key in ("terms", "factors") else items
        return cached_file_digest(node) if key in ("path", "network") and node in files else node

    unused = set() if scenario.voltage else {"voltage"}
    settings = scenario.model_dump(exclude={"description", "start", *unused})
    _drop_later_keys(scenario, settings)
    return canonical(settings) | ({"included": included} if included else {})


def _drop_later_keys(node: Any, dump: Any) -> None:
    """Delete from `dump` each key in `LATER_KEYS` that has its default value.

    `dump` is a plain-data copy of `node`, and is changed in place at every depth.
    """
    if isinstance(node, list):
        for item, dumped in zip(node, dump, strict=True):
            _drop_later_keys(item, dumped)
    elif isinstance(node, BaseModel):
        for key in LATER_KEYS.get(type(node), ()):
            if dump[key] == type(node).model_fields[key].default:
                del dump[key]
        for key, dumped in dump.items():
            _drop_later_keys(getattr(node, key), dumped)
