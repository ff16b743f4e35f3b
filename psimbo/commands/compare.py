"""`psimbo compare` ranks the solvers on a user's measured time series.

The command runs the workflow's stages in a pool of processes, without Snakemake.
"""

import os
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

from psimbo.config import configuration, yaml_files
from psimbo.config.cases import Cases
from psimbo.config.completion import find_file
from psimbo.errors import InputError
from psimbo.io.measurements import advice
from psimbo.pipeline import pool
from psimbo.pipeline.console import closing, standings
from psimbo.pipeline.planning.plan import Plan
from psimbo.pipeline.store import storage
from psimbo.problems.scenario import Scenario

DEFAULT_ALGORITHMS = ["pogd", "pcbw", "psimbo", "psimbo_aw", "forecast"]
# The peak magnitude to which each column is scaled, in the scenario's unit of power. It is about
# half of the power range of a distributed energy resource (DER), so the DERs' limits matter but do
# not always bind.
DEFAULT_PEAK = 10.0
# In this scenario the optimum changes only because of the time series in the user's file. Every run
# starts at the optimum, so that no initial transient hides the differences between the solvers.
BASE_SCENARIO = {
    "extends": "paper",
    "steps": None,
    "coupling": "identity",
    "preference_periods": 1,
    "reference": {"kind": "constant", "value": [30.0, 38.0]},
    "start": "optimum",
}


def compare(
    file: str,
    signal: dict[str, Any],
    scenario_file: Path | None,
    overrides: dict[str, Any],
    solvers: list[str] | None,
    seeds: int,
    out: Path,
) -> None:
    """Print a ranked table, and write the tables, the plots and the report into `out`.

    Args:
        file: The path of the measurement file.
        signal: The keys of a file signal, which say how to read and scale the file.
        scenario_file: A YAML file with further keys of the scenario, or None.
        overrides: The scenario's keys from the command line, which take precedence.
        solvers: The solvers' names or FILE.py:Class entries, or None for the default ones.
        seeds: The number of random microgrids.
        out: The folder for the results.
    """
    sys.path.append(os.getcwd())  # for a solver named by import path
    if not Path(file).is_file():
        raise InputError(
            f"{file}: there is no such file. Give the path of a CSV, TSV or xlsx file."
        )
    scenario = _build_scenario(file, signal, scenario_file, overrides)
    names = {
        solver: re.sub(r"\W", "x", solver.rpartition(":")[2], flags=re.ASCII)
        for solver in solvers or DEFAULT_ALGORITHMS
    }
    if len(set(names.values())) < len(names):
        raise InputError("--algorithm: two solvers have the same class name. Rename one.")
    chosen = {
        "seeds": seeds,
        "scenarios": ["measured"],
        "algorithms": list(names.values()),
        "sweeps": [],
        "scenario_definitions": {"measured": scenario},
        "algorithm_definitions": {n: {"solver": s} for s, n in names.items() if n != s},
    }
    # An error about the measurement file on the command line must suggest this command's flags. Any
    # other file is named in the scenario's YAML, so an error about that file must suggest
    # configuration keys.
    reword = partial(advice.about_file, path=find_file(file, "FILE", ()))
    try:
        settings = configuration.load(chosen)
        cases = Cases(settings, [scenario_file.parent] if scenario_file else [])
    except InputError as error:
        raise InputError(reword(str(error))) from None
    notes = _describe_input(cases.suite[0].scenario)
    settings = settings.model_copy(update={"batch_seconds": pool.job_seconds(cases.suite)})
    plan = Plan(settings, {"suite": cases.suite}, out, notes=notes, reword=reword)
    print("\n".join(notes), flush=True)
    pool.run(plan.due())
    for remark in (
        *closing.list_input_notes(plan.jobs, {"summary"}),
        *closing.list_warnings(plan.jobs),
    ):
        print(remark)
    figures, report = (plan.jobs[name].outputs[0] for name in ("figures", "html_report"))

    from psimbo.reporting import style  # slow to import, but the jobs have loaded it by now

    labels = style.labels(plan.jobs["summary"].settings["cases"])
    summary = storage.read_table(out / "summary" / "summary.csv")
    for ranking in standings.read_rankings(plan.jobs["summary"]):
        print(f"\n{standings.tabulate(ranking, summary, labels)}\n")
    print(f"The report is {report}, and the plots are in {figures}.")


def _build_scenario(
    file: str, signal: dict[str, Any], scenario_file: Path | None, overrides: dict[str, Any]
) -> dict[str, Any]:
    """Return the scenario's keys. Flags override `scenario_file`, which overrides the defaults."""
    from_file = yaml_files.plain_copy(yaml_files.read(scenario_file)) if scenario_file else {}
    parent = configuration.load().scenario(
        from_file.get("extends") or "paper", f"{scenario_file}: extends"
    )[0]
    if from_file.get("voltage", parent.voltage) is not None:
        raise InputError(
            f"{scenario_file}: compare ranks by tracking error, and does not support voltage "
            "limits. Name the file in a scenario and run `psimbo reproduce`, as docs/own-data.md "
            "shows."
        )
    load = from_file.pop("load", {})
    if not isinstance(load, dict) or load.get("kind", "file") != "file":
        raise InputError(f"{scenario_file}: `load` may only hold the keys of a file signal.")
    load |= {key: value for key, value in signal.items() if value is not False}
    if "scale" not in load:
        load.setdefault("peak", DEFAULT_PEAK)
    scenario = BASE_SCENARIO | {"description": f"The series of {Path(file).name}."} | from_file
    scenario["load"] = load | {"kind": "file", "path": file}
    if "reference" in overrides:
        scenario["pccs"] = len(overrides["reference"])
        scenario["reference"] = {"kind": "constant", "value": overrides["reference"]}
        overrides = {key: value for key, value in overrides.items() if key != "reference"}
    limits = [len(overrides[key]) for key in ("lower", "upper") if key in overrides]
    if len(set(limits) - {1}) > 1:
        raise InputError("--lower and --upper need one value each, or one for every DER.")
    if max(limits, default=1) > 1:
        scenario["ders"] = max(limits)
    if scenario.get("ders") == 1:
        scenario.setdefault("pccs", 1)
    return dict(yaml_files.merge(scenario, overrides))


def _describe_input(scenario: Scenario) -> list[str]:
    """Return sentences that say what was read, and how each column enters the microgrid."""
    signal = next(signal for signal in scenario.files() if signal is scenario.load)
    series = signal.series()
    notes = [
        f"{Path(signal.path).name}: {len(series.values):,} samples, "
        f"one every {series.seconds:g} s; {scenario.steps:,} steps ({scenario.sampling()})."
    ]
    rows = zip(series.values, signal.factors(), signal.assignment(scenario.pccs), strict=True)
    for name, factor, row in rows:
        places = " and ".join(str(index + 1) for index in row.nonzero()[0])
        use = f"adds to the power at PCC {places}"
        if scenario.grid:
            use = "is a load relative to its nominal power, as the report's network table shows"
        notes.append(f"Column {name!r}, times {factor:.4g}, {use}.")
    if not scenario.grid:
        notes.append(
            f"The microgrid has {scenario.ders} DERs and {scenario.pccs} PCC(s); its sensitivities "
            "and preferences are drawn from each seed."
        )
    return notes
