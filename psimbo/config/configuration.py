"""The configuration's schema, and errors that name the key."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, JsonValue, ValidationError

from psimbo.config import yaml_files
from psimbo.errors import InputError, suggest
from psimbo.home import HOME
from psimbo.problems.loop import FORMS
from psimbo.problems.scenario import MAX_STEPS, Scenario
from psimbo.problems.signals import KINDS
from psimbo.schema import Section, listed
from psimbo.tasks.scenario import TaskScenario

MAX_SEEDS = 10_000
Model = TypeVar("Model", bound=BaseModel)


def _safe(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(
            f"the name {name!r} is not safe in a path. Use up to 64 letters, digits, _ and -, "
            "starting with a letter or digit."
        )
    return name


Name = Annotated[str, AfterValidator(_safe)]
Names = Annotated[
    list[Name],
    BeforeValidator(lambda value: [] if value is None else listed(value)),
    AfterValidator(lambda names: list(dict.fromkeys(names))),
]
Seeds = Annotated[int, Field(ge=1, le=MAX_SEEDS)]


class Algorithm(Section):
    solver: str | None = None  # by default the algorithm's own name
    options: dict[str, JsonValue] = Field(default_factory=dict)
    grid: dict[str, Annotated[list[JsonValue], Field(min_length=1)]] = Field(default_factory=dict)
    label: str | None = None


class Tuning(Section):
    """The budget that every algorithm with a grid gets on each scenario."""

    seeds: Seeds
    candidates: int = Field(ge=1, le=1000)


class Sweep(Section):
    scenario: Name
    algorithms: Names
    parameter: str  # algorithm.OPTION or scenario.KEY, with dots for what is nested
    # With the parameter `scenario`, a mapping from a name to the keys that it replaces.
    values: list[JsonValue] | dict[str, dict[str, JsonValue]] = Field(min_length=1, max_length=200)
    seeds: Seeds = 10
    retune: bool = True  # false keeps the options that were picked on the scenario as it is


class Ablation(Section):
    algorithm: Name
    scenarios: Names
    variants: Names
    seeds: Seeds


class Usage(Section):
    """The keys of a scenario that say how it is run, not what it is."""

    max_seeds: Seeds = MAX_SEEDS
    also_auto: bool = False  # run every algorithm a second time, with `delay: auto`
    leave_out: Names = []  # algorithms that do not run on it


class Config(Section):
    """docs/configuration.md explains each key."""

    seeds: Seeds
    first_seed: int = Field(ge=0, le=10**9)
    steps: int | None = Field(None, ge=8, le=MAX_STEPS)
    batch_size: int | None = Field(None, ge=1)
    batch_seconds: float | None = Field(None, gt=0.0)  # by default, by where the jobs run
    time_limit: float = Field(60.0, gt=0.0, le=1e6)  # seconds for one step of a user's solver
    scenarios: Names = Field(min_length=1)
    algorithms: Names = Field(min_length=1)
    sweeps: Names
    ablation: Ablation
    tuning: Tuning
    scenario_definitions: dict[Name, dict[str, Any]]
    algorithm_definitions: dict[Name, Algorithm]
    sweep_definitions: dict[Name, Sweep]
    variant_definitions: dict[Name, dict[str, JsonValue]]

    def scenario(self, name: str, where: str) -> tuple[Scenario, Usage]:
        """The scenario with its inheritance resolved, and how it is run."""
        data = self._inherited(name, where, ())
        place = f"scenario_definitions.{name}"
        usage = {key: data.pop(key) for key in Usage.model_fields if key in data}
        if self.steps:
            data["steps"] = self.steps
        return validated(TaskScenario, data, place), validated(Usage, usage, place)

    def _inherited(self, name: Any, where: str, children: tuple[str, ...]) -> dict[str, Any]:
        definitions = self.scenario_definitions
        data = dict(lookup(definitions, name, where, "scenario"))
        if name in children:
            raise InputError(f"{where}: {' extends '.join((*children, name))} is a cycle.")
        for key in data.keys() - (
            known := {*TaskScenario.model_fields, *Usage.model_fields, "extends"}
        ):
            raise InputError(
                f"scenario_definitions.{name}: unknown key {key!r}. {suggest(key, known)}"
            )
        parent = data.pop("extends", None)
        if parent is None:
            return data
        base = self._inherited(parent, f"scenario_definitions.{name}.extends", (*children, name))
        return dict(yaml_files.merge(base | {"description": ""}, data))


def load(*overrides: Mapping[str, Any], unused_too: bool = True) -> Config:
    """The shipped defaults with `overrides` merged over them, validated. Without `unused_too`, a
    scenario is validated only when it is asked for."""
    data: dict[str, Any] = {}
    for layer in (*_defaults(), *overrides):
        data = yaml_files.merge(data, yaml_files.plain(layer))
    config = validated(Config, data, "")
    for name in config.scenario_definitions if unused_too else ():
        try:
            config.scenario(name, "scenario_definitions")
        except InputError:
            # The top-level `steps` need suit only the scenarios that run, which are checked later.
            config.model_copy(update={"steps": None}).scenario(name, "scenario_definitions")
    return config


@cache
def _defaults() -> list[dict[str, Any]]:
    return [yaml_files.read(HOME / "config" / name) for name in ("scenarios.yaml", "config.yaml")]


def from_command_line(given: Mapping[str, Any]) -> Any:
    """Read Snakemake's --config, in which every nested value arrives as text.

    The schema reads text as a number where it expects one. It expects nothing of a solver's
    options and a sweep's values, so those are read here, and so are `null` and `1e3`.
    """
    return _typed(yaml_files.plain(given), ())


def _typed(node: Any, keys: tuple[str, ...]) -> Any:
    if isinstance(node, Mapping):
        return {key: _typed(item, (*keys, key)) for key, item in node.items()}
    if isinstance(node, list):
        return [_typed(item, keys) for item in node]
    if not isinstance(node, str):
        return node
    if node in ("null", "~"):
        return None
    if yaml_files.EXPONENT.fullmatch(node):
        return float(node)
    if not yaml_files.is_untyped(keys):
        return node
    if node.lower() in yaml_files.BOOLEANS:
        return yaml_files.BOOLEANS[node.lower()]
    if not re.fullmatch(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", node):
        return node
    return int(node) if node.lstrip("-+").isdigit() else float(node)


def lookup(table: Mapping[str, Any], name: Any, where: str, what: str) -> Any:
    """`table[name]`, or an error that offers the near miss."""
    if not isinstance(name, str) or name not in table:
        raise InputError(f"{where}: unknown {what} {name!r}. {suggest(name, table)}")
    return table[name]


def validated(model: type[Model], data: Any, where: str) -> Model:
    """Validate `data`, which stands at the key `where`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = []
        for problem in error.errors()[:5]:
            keys = [str(key) for key in problem["loc"] if key != "[key]"]
            # Leave out the levels that the shorthand for signals adds.
            hidden = (*KINDS, "terms", *FORMS) if model is TaskScenario else ()
            path = ".".join(
                filter(None, [where, *keys[:1], *(k for k in keys[1:] if k not in hidden)])
            )
            message = problem["msg"].removeprefix("Value error, ")
            if problem["type"] not in ("value_error", "missing"):
                message += f"; got {str(problem['input'])[:60]}"
            lines.append(f"{path}: {message}" if path else message)
        raise InputError("\n".join(lines)) from None
