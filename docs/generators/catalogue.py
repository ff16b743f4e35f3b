"""The reference of what ships with psimbo: scenarios, algorithms, commands and the Python API."""

import argparse
import inspect
from collections.abc import Iterator
from typing import Any

import psimbo
from generators.markdown import block, code, first_paragraph, paragraphs, table
from psimbo import cli
from psimbo.config import configuration, shipped
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN
from psimbo.tasks.registry import task_of_scenario


@block
def benchmarks() -> str:
    """List the shipped configurations."""
    rows = []
    for name, description in shipped.BENCHMARKS.items():
        file, seeds = shipped.path(name).name, configuration.load(shipped.read(name)).seeds
        rows.append([f"[`{name}`](../../config/{file})", str(seeds), description])
    return table(["Configuration", "Seeds", "Description"], rows)


@block
def scenarios() -> str:
    """List the shipped scenarios, in a table for each task."""
    config = configuration.load()
    rows_by_task: dict[str, list[list[str]]] = {}
    for name, definition in config.scenario_definitions.items():
        scenario, _ = config.scenario(name, "")
        parent = code(definition["extends"]) if "extends" in definition else ""
        row = [code(name), parent, f"{scenario.steps:,}", scenario.description]
        rows_by_task.setdefault(task_of_scenario(scenario).name, []).append(row)
    headings = ["Scenario", "Extends", "Steps", "Description"]
    return paragraphs(
        *(f"## {task.title()}\n\n{table(headings, rows)}" for task, rows in rows_by_task.items())
    )


def _options(options: dict[str, Any]) -> str:
    required = inspect.Parameter.empty
    return code(*(k if v is required else f"{k}={v!r}" for k, v in options.items()))


def _autodoc(kind: str, name: str, *options: str) -> str:
    lines = [f".. auto{kind}:: {name}", *(f"   :{option}:" for option in options)]
    return "\n".join(["```{eval-rst}", *lines, "```"])


@block
def algorithms() -> str:
    """List the built-in algorithms with the defaults of their options."""
    rows = []
    for name in BUILT_IN:
        found = registry.load(name)
        options = _options(registry.defaults(found) or {})
        summary = first_paragraph(found.__doc__)
        rows.append([f"[`{name}`](#{name})", registry.knowledge(found), summary, options])
    return table(["Name", "Knows", "Summary", "Options and defaults"], rows)


@block
def algorithm_variants() -> str:
    """List the names that the shipped configurations give to an algorithm with other options."""
    defaults, rows = configuration.load().algorithm_definitions, []
    for benchmark in shipped.BENCHMARKS:
        definitions = configuration.load(shipped.read(benchmark)).algorithm_definitions
        for name, own in definitions.items():
            is_new = benchmark == "default" or own != defaults.get(name)
            if is_new and (own.options or own.grid) and not benchmark.endswith("quick"):
                options = (_options(own.options), _options(own.grid))
                rows.append([code(name), code(benchmark), code(own.solver or name), *options])
    return table(["Name", "Configuration", "Algorithm", "Options", "Tuned over"], rows)


@block
def algorithm_docstrings() -> str:
    """Give each built-in algorithm a section that shows its class's docstring."""
    parts = []
    for name in BUILT_IN:
        found = registry.load(name)
        source = f"{found.__module__.replace('.', '/')}.py"
        directive = _autodoc("class", f"{found.__module__}.{found.__name__}")
        parts += [f"## `{name}`", f"Source: [{source}](../../{source})", directive]
    return paragraphs(*parts)


@block
def api() -> str:
    """Give each name that `psimbo` exports a section that shows its docstring."""
    parts = []
    for name in sorted(psimbo.__all__, key=lambda name: name[0].isupper()):
        found = getattr(psimbo, name)
        source = f"{found.__module__.replace('.', '/')}.py"
        kind, *options = ("class", "members") if inspect.isclass(found) else ("function",)
        directive = _autodoc(kind, f"psimbo.{name}", *options)
        parts += [f"## `{name}`", f"Source: [{source}](../../{source})", directive]
    return paragraphs(*parts)


def _arguments(parser: argparse.ArgumentParser) -> Iterator[list[str]]:
    for action in parser._actions:
        if action.dest == "help":
            continue
        choices = "{" + ",".join(action.choices) + "}" if action.choices else ""
        value = "" if action.nargs == 0 else str(action.metavar or choices or action.dest.upper())
        usage = f"{', '.join(action.option_strings)} {value}{' ...' * (action.nargs == '+')}"
        yield [
            code(usage.strip()),
            (action.help or "") % vars(action) + " (required)" * action.required,
        ]


@block
def commands() -> str:
    """Give each subcommand a section with its arguments."""
    (subcommands,) = (
        a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    parts = []
    for name, parser in subcommands.choices.items():
        arguments = table(["Argument", "Meaning"], _arguments(parser))
        parts += [f"## `psimbo {name}`", first_paragraph(parser.description), arguments]
    return paragraphs(*parts)
