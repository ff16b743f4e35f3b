"""Define the top-level keys of a configuration, and load and validate one."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, JsonValue, ValidationError

from psimbo.config import yaml_files
from psimbo.errors import InputError, suggest_name
from psimbo.home import HOME
from psimbo.problems.loop import FORMS
from psimbo.problems.scenario import MAX_STEPS, Scenario
from psimbo.problems.signals import KINDS
from psimbo.schema import Section, listed
from psimbo.tasks.scenario import TaskScenario

MAX_SEEDS = 10_000
Model = TypeVar("Model", bound=BaseModel)


def _check_name(name: str) -> str:
    """Return the name of a definition if it can be part of a path, or else raise ValueError."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(
            f"the name {name!r} is not safe in a path. Use up to 64 letters, digits, _ and -, "
            "starting with a letter or digit."
        )
    return name


Name = Annotated[str, AfterValidator(_check_name)]
# A list of names without repeats. A single name is read as a list of one name, and null is read as
# an empty list.
Names = Annotated[
    list[Name],
    BeforeValidator(lambda value: [] if value is None else listed(value)),
    AfterValidator(lambda names: list(dict.fromkeys(names))),
]
Seeds = Annotated[int, Field(ge=1, le=MAX_SEEDS)]


class Algorithm(Section):
    """An entry of ``algorithm_definitions``, which names a solver or controller and its options."""

    solver: str | None = Field(
        default=None,
        description="The solver or controller that runs: a built-in name, `file.py:Class` or "
        "`package.module:Class`. With null, the algorithm's name selects a built-in solver or "
        "controller.",
    )
    options: dict[str, JsonValue] = Field(
        default_factory=dict,
        description="The keyword arguments of the solver, and options such as `beta`, which change "
        "how the problem is posed to the solver.",
    )
    grid: dict[str, Annotated[list[JsonValue], Field(min_length=1)]] = Field(
        default_factory=dict,
        description="The options to tune, each with a list of values. On each scenario, every "
        "combination runs on the tuning seeds, and the best one that passes the robustness checks "
        "is reported. The untuned algorithm is always a candidate too. The baseline `pogd` cannot "
        "be tuned.",
    )
    label: str | None = Field(
        default=None,
        description="The algorithm's name in figures and in the report. With null, it is the name "
        "of the definition.",
    )


class Tuning(Section):
    """The tuning budget that each algorithm with a ``grid`` of options gets on each scenario."""

    seeds: Seeds = Field(
        description="The number of seeds on which each candidate set of options runs. These seeds "
        "start at 1000. If they would overlap the reported seeds, they start just after the last "
        "reported seed."
    )
    candidates: int = Field(
        ge=1,
        le=1000,
        description="The largest number of combinations that an algorithm's `grid` may have. A "
        "larger grid is refused, so that all algorithms are tuned with the same effort.",
    )


class Sweep(Section):
    """An entry of ``sweep_definitions``, which repeats runs for several values of one parameter."""

    scenario: Name = Field(description="The name of the scenario on which the sweep runs.")
    algorithms: Names = Field(
        description="The names of the algorithms to compare. Only those that the top-level "
        "`algorithms` also selects are run, and the baseline `pogd` is always added."
    )
    parameter: str = Field(
        description="The parameter that is varied: `algorithm.OPTION` or `scenario.KEY`. Dots lead "
        "to nested keys, and a number indexes a list, as in `scenario.load.0.frequency`. With "
        "`scenario` alone, each entry of `values` can replace several keys."
    )
    values: list[JsonValue] | dict[str, dict[str, JsonValue]] = Field(
        min_length=1,
        max_length=200,
        description="The list of the parameter's values, of which there may be up to 200. With "
        "`parameter: scenario`, it is a mapping from a name to new values for the scenario's keys. "
        "Each new value replaces the old one whole, as in "
        "`{skewed: {noise: 0, loop: {delay: 2, skew: 1}}}`.",
    )
    seeds: Seeds = Field(
        default=10,
        description="The number of seeds for each value. The top-level `seeds` and the scenario's "
        "`max_seeds` apply if they are smaller.",
    )
    retune: bool = Field(
        default=True,
        description="Whether a tuned algorithm is tuned again for each value. With false, it keeps "
        "the options that were picked on the unchanged scenario. An option that the sweep varies "
        "is never tuned.",
    )


class Ablation(Section):
    """A study that reruns one algorithm with one feature changed at a time, to show its effect."""

    algorithm: Name = Field(
        description="The name of the algorithm that is studied. The study runs only if the "
        "top-level `algorithms` selects it."
    )
    scenarios: Names = Field(
        description="The names of the scenarios for the study. Only those that the top-level "
        "`scenarios` also selects are run."
    )
    variants: Names = Field(
        description="The names of the entries of `variant_definitions` that are compared with the "
        "unchanged algorithm. An empty list turns the study off."
    )
    seeds: Seeds = Field(
        description="The number of seeds for each variant. The top-level `seeds` and a scenario's "
        "`max_seeds` apply if they are smaller."
    )


class Usage(Section):
    """The keys of a scenario that choose which runs are made. They do not change the problem."""

    max_seeds: Seeds = Field(
        default=MAX_SEEDS,
        description="The largest number of seeds on which this scenario runs. Use it to give a "
        "slow scenario fewer seeds than the top-level `seeds`.",
    )
    also_auto: bool = Field(
        default=False,
        description="Whether each algorithm runs a second time, as `NAME_auto`, with the option "
        "`delay: auto`, which makes it estimate the loop's delay. An algorithm whose options "
        "already set `delay` runs only once.",
    )
    leave_out: Names = Field(
        default=[],
        description="The names of the algorithms that do not run on this scenario. The baseline "
        "`pogd` cannot be left out. Sweeps ignore this key, since they list their algorithms.",
    )


class Config(Section):
    """The top level of a configuration.

    A user's file is merged over the defaults in ``config/config.yaml`` and
    ``config/scenarios.yaml``. Mappings are merged key by key, and lists are replaced whole. A
    user's definitions are therefore added to the shipped definitions, whereas a user's list, such
    as ``scenarios``, replaces the default selection. The name of a definition has up to 64 letters,
    digits, underscores and hyphens.
    """

    seeds: Seeds = Field(
        description="The number of seeds on which each algorithm runs on each scenario. A seed "
        "fixes all random draws, so all algorithms meet the same problem, the same noise and the "
        "same faults of the loop."
    )
    first_seed: int = Field(
        ge=0,
        le=10**9,
        description="The first of the consecutive seeds. By convention, results are reported on "
        "seeds from 0, and options are tuned on seeds from 1000.",
    )
    steps: int | None = Field(
        default=None,
        ge=8,
        le=MAX_STEPS,
        description="One horizon for all selected scenarios, in steps. With null, each scenario "
        "keeps its `steps`.",
    )
    batch_size: int | None = Field(
        default=None,
        ge=1,
        description="The number of seeds in one job. With null, jobs are sized by `batch_seconds`. "
        "Results do not depend on this key.",
    )
    batch_seconds: float | None = Field(
        default=None,
        gt=0.0,
        description="The estimated computing time of one job, in seconds. With null, it is 20 s on "
        "one machine and 900 s on a cluster. Results do not depend on this key.",
    )
    time_limit: float = Field(
        default=60.0,
        gt=0.0,
        le=1e6,
        description="The longest time that one step of a user's solver may take, in seconds. The "
        "built-in solvers have no limit.",
    )
    scenarios: Names = Field(
        min_length=1, description="The names of the `scenario_definitions` that run."
    )
    algorithms: Names = Field(
        min_length=1,
        description="The names of the algorithms that run on each scenario. Each is built in, or "
        "defined in `algorithm_definitions`. The baseline `pogd` always runs. The paper's figures "
        "and claims are included when `pcbw` and `psimbo` run on the scenario `paper`.",
    )
    sweeps: Names = Field(
        description="The names of the sweeps that run. A sweep is skipped if `scenarios` does not "
        "select its scenario, or `algorithms` selects none of its algorithms."
    )
    ablation: Ablation = Field(
        description="The study that reruns one algorithm with single features changed. "
        "`{variants: []}` turns it off."
    )
    tuning: Tuning = Field(
        description="The numbers of seeds and of candidates that every tuned algorithm gets."
    )
    scenario_definitions: dict[Name, dict[str, Any]] = Field(
        description="The scenarios by name. With the key `extends: NAME`, a scenario inherits all "
        "keys of the scenario NAME except the description. Its own keys are merged over the "
        "inherited ones."
    )
    algorithm_definitions: dict[Name, Algorithm] = Field(
        description="The algorithms by name. A built-in solver can be selected without a "
        "definition, and then runs with its default options."
    )
    sweep_definitions: dict[Name, Sweep] = Field(
        description="The sweeps by name. Only those that `sweeps` lists are run."
    )
    variant_definitions: dict[Name, dict[str, JsonValue]] = Field(
        description="The variants of the ablation by name. Each is a mapping of options that "
        "replace those of the studied algorithm."
    )

    def scenario(self, name: str, where: str) -> tuple[Scenario, Usage]:
        """Return the named scenario with `extends` resolved, and the keys that choose its runs.

        `where` is the configuration key that refers to the scenario. It appears in the error
        message if the name is unknown.
        """
        data = self._resolve_extends(name, where, ())
        place = f"scenario_definitions.{name}"
        usage = {key: data.pop(key) for key in Usage.model_fields if key in data}
        if self.steps:
            data["steps"] = self.steps
        return validated(TaskScenario, data, place), validated(Usage, usage, place)

    def _resolve_extends(self, name: Any, where: str, children: tuple[str, ...]) -> dict[str, Any]:
        """Return a scenario's keys, merged over those of all the scenarios that it extends.

        `children` are the scenarios whose `extends` led here. They are used to detect a cycle.
        """
        data = dict(lookup(self.scenario_definitions, name, where, "scenario"))
        if name in children:
            raise InputError(f"{where}: {' extends '.join((*children, name))} is a cycle.")
        known = {*TaskScenario.model_fields, *Usage.model_fields, "extends"}
        for key in data.keys() - known:
            raise InputError(
                f"scenario_definitions.{name}: unknown key {key!r}. {suggest_name(key, known)}"
            )
        parent = data.pop("extends", None)
        if parent is None:
            return data
        place = f"scenario_definitions.{name}.extends"
        base = self._resolve_extends(parent, place, (*children, name))
        return dict(yaml_files.merge(base | {"description": ""}, data))


def load(*overrides: Mapping[str, Any], unused_too: bool = True) -> Config:
    """Merge `overrides` in turn over the shipped defaults, and return the validated configuration.

    If `unused_too` is true, every defined scenario is validated now, even if it is not selected.
    Otherwise a scenario is validated only when it is requested.
    """
    data: dict[str, Any] = {}
    for layer in (*_defaults(), *overrides):
        data = yaml_files.merge(data, yaml_files.plain_copy(layer))
    config = validated(Config, data, "")
    for name in config.scenario_definitions if unused_too else ():
        try:
            config.scenario(name, "scenario_definitions")
        except InputError:
            # Try again without the top-level `steps`. That key only has to suit the selected
            # scenarios, and is checked against them later, when the list of runs is built.
            config.model_copy(update={"steps": None}).scenario(name, "scenario_definitions")
    return config


@cache
def _defaults() -> list[dict[str, Any]]:
    return [yaml_files.read(HOME / "config" / name) for name in ("scenarios.yaml", "config.yaml")]


def from_command_line(given: Mapping[str, Any]) -> Any:
    """Return the values of Snakemake's --config, with numbers, booleans and nulls restored.

    Snakemake passes every nested value as text. The schema converts text where it expects a
    number, but a solver's options and a sweep's values can have any type, so they are converted
    here. Under any key, `null` and numbers such as `1e3` are converted too.
    """
    return _restore_types(yaml_files.plain_copy(given), ())


def _restore_types(node: Any, keys: tuple[str, ...]) -> Any:
    """Return `node` with its strings converted to numbers, booleans or None where appropriate.

    `keys` is the path from the top level of the configuration to `node`.
    """
    if isinstance(node, Mapping):
        return {key: _restore_types(item, (*keys, key)) for key, item in node.items()}
    if isinstance(node, list):
        return [_restore_types(item, keys) for item in node]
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
    """Return `table[name]`, or raise an InputError that suggests the closest name.

    In the message, `where` is the key that holds the name, and `what` is a word such as "sweep".
    """
    if not isinstance(name, str) or name not in table:
        raise InputError(f"{where}: unknown {what} {name!r}. {suggest_name(name, table)}")
    return table[name]


def validated(model: type[Model], data: Any, where: str) -> Model:
    """Return `data` as an instance of `model`, or raise an InputError that names the invalid keys.

    `where` is the dotted key at which `data` stands in the configuration.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = []
        for problem in error.errors()[:5]:
            keys = [str(key) for key in problem["loc"] if key != "[key]"]
            # Remove from the key path the parts that the user did not write. These are the type
            # tags that pydantic inserts for signals and ranges, and the key `terms` of a sum that
            # was written as a list.
            hidden = (*KINDS, "terms", *FORMS) if model is TaskScenario else ()
            path = ".".join(
                filter(None, [where, *keys[:1], *(k for k in keys[1:] if k not in hidden)])
            )
            message = problem["msg"].removeprefix("Value error, ")
            if problem["type"] not in ("value_error", "missing"):
                message += f"; got {str(problem['input'])[:60]}"
            lines.append(f"{path}: {message}" if path else message)
        raise InputError("\n".join(lines)) from None
