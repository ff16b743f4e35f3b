"""The tables of size limits, with the values that the source enforces."""

from typing import Any

from pydantic import BaseModel

from generators.markdown import block, paragraphs, table
from psimbo import sizes
from psimbo.config import configuration, yaml_files
from psimbo.grid.importers import catalogue
from psimbo.grid.importers.pandapower import networks
from psimbo.io.circuits import files
from psimbo.io.circuits import limits as circuits
from psimbo.io.measurements import cells, layouts, timeline
from psimbo.io.measurements.layouts import blocks, entities
from psimbo.io.measurements.options import ReadOptions
from psimbo.problems import loop, scenario, signals

MB = 1e6


def _bound(model: type[BaseModel], key: str, keyword: str = "maximum") -> Any:
    """Return a bound that a key's schema states, in whichever of its forms has one."""
    schema = model.model_json_schema()["properties"][key]
    return next(form[keyword] for form in (schema, *schema.get("anyOf", ())) if keyword in form)


def _limits_by_subject() -> dict[str, dict[str, float]]:
    return {
        "A configuration": {
            "Seeds": configuration.MAX_SEEDS,
            "`first_seed`": _bound(configuration.Config, "first_seed"),
            "Values in a sweep": _bound(configuration.Sweep, "values", "maxLength"),
            "`tuning.candidates`": _bound(configuration.Tuning, "candidates"),
            "Size of a YAML file (MB)": yaml_files.MAX_BYTES / MB,
            "Values in the YAML, not counting arrays from Python": yaml_files.MAX_NODES,
            "Levels of nesting": yaml_files.MAX_DEPTH,
        },
        "A scenario": {
            "Steps": scenario.MAX_STEPS,
            "Units (DERs), including those of a network": scenario.MAX_DERS,
            "Steps × units": scenario.MAX_VALUES,
            "`preference_periods`": _bound(scenario.Scenario, "preference_periods"),
            "`upsample` (steps a sample)": _bound(signals.File, "upsample"),
            "`offset` of `clouds` (steps)": _bound(signals.Clouds, "offset"),
            "`delay`, `told_delay`, `told_error`, `jitter` or `skew` (steps)": sizes.MAX_DELAY,
            "`period` (steps)": loop.MAX_PERIOD,
        },
        "Any feeder": {
            "Steps × twice the number of loads": scenario.MAX_VALUES,
            "Steps × the number of voltages and rated loadings": scenario.MAX_VALUES,
            "Samples of SimBench's profiles, which cover one year": catalogue.SAMPLES_PER_YEAR,
        },
        "A pandapower network": {
            "Buses": networks.MAX_BUSES,
            "Size of the file (MB)": catalogue.MAX_BYTES / MB,
        },
        "An OpenDSS circuit": {
            "Elements, including line codes and curves": circuits.MAX_ELEMENTS,
            "Size of all files together (MB)": circuits.MAX_BYTES / MB,
            "Lines in all files": circuits.MAX_LINES,
            "Words in all files": circuits.MAX_WORDS,
            "Commands in all files": circuits.MAX_COMMANDS,
            "Included files": circuits.MAX_FILES,
            "Levels of nested includes": circuits.MAX_DEPTH,
            "Parts of a path": files.MAX_PARTS,
            "Size of the load shapes with `UseActual` (MB)": circuits.MAX_SHAPE_BYTES / MB,
            "Files of those load shapes": circuits.MAX_SHAPE_FILES,
            "`Solve` commands": circuits.MAX_SOLVES,
            "Characters in an element's name": circuits.MAX_NAME,
            "Conductors of an element": circuits.MAX_CONDUCTORS,
            "Windings of a transformer": circuits.MAX_WINDINGS,
            "Phases of a load or a transformer": circuits.MAX_PHASES,
            "Points in a curve": circuits.MAX_POINTS,
        },
        "A measurement file": {
            "Size, packed or unpacked (MB); an xlsx may unpack to five times this": (
                cells.MAX_BYTES / MB
            ),
            "Rows": cells.MAX_ROWS,
            "Columns": layouts.MAX_COLUMNS,
            "Cells": cells.MAX_CELLS,
            "Samples of a series that is mostly gaps": timeline.MAX_SPARSE_STEPS,
            "Series in a table with a column of names": entities.MAX_SERIES,
            "Tables below one another": blocks.MAX_BLOCKS,
            "Interval between samples (days)": _bound(ReadOptions, "interval", "le") / 86_400,
        },
    }


@block
def limits() -> str:
    """List the largest size of each kind of input."""
    parts = []
    for subject, own in _limits_by_subject().items():
        rows = ([what, f"{value:,.12g}"] for what, value in own.items())
        parts += [f"## {subject}", table(["Quantity", "At most"], rows)]
    return paragraphs(*parts)
