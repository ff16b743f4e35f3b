"""What several test files share."""

import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import psimbo
from psimbo.commands.expected import STUDIES
from psimbo.config import configuration
from psimbo.config.cases import Cases
from psimbo.pipeline.jobs.entry import execute
from psimbo.pipeline.planning.plan import Plan
from psimbo.problems.batteries import BatteryData
from psimbo.problems.generation import generate

ROOT = Path(__file__).parent.parent
ONE_GRADIENT = ["pogd", "pcbw", "pcbw_literal", "pcb", "psimbo", "psimbo_aw", "forecast"]
EVERY = [*ONE_GRADIENT, "resolve", "resolve_ahead"]  # that need no more than `step`
TABLES = [name for study in STUDIES.values() for name in study]
RUNS = "results/summary/runs.csv"
TINY = {
    "seeds": 2,
    "steps": 200,
    "scenarios": ["paper"],
    "algorithms": ["pogd", "pcbw"],
    "sweeps": [],
}


def scenario(name="paper", **changes):
    definitions = {"it": {"extends": name, **changes}}
    return configuration.load({"scenario_definitions": definitions}).scenario("it", "")[0]


def instance(name="paper", seed=0, **changes):
    return generate(scenario(name, **changes), seed)


def spd(rng, n, low, high):
    """A random symmetric matrix whose spectrum reaches both bounds."""
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    values = np.concatenate([[low, high], rng.uniform(low, high, n)])[:n]
    return axes * values @ axes.T


def follow(name, A, linear, limits=None, spectrum=(1.0, 6.0), x0=None, **options):
    """The set-points of a solver on the gradients A x + b_k, and the solver."""
    x0 = np.zeros(len(A)) if x0 is None else x0
    solver = psimbo.make_solver(name, x0=x0, spectrum=spectrum, **options)
    history = np.empty_like(linear)
    for k, b in enumerate(linear):
        history[k] = x = solver.x
        solver.step(A @ x + b, limits[k] if isinstance(limits, list) else limits)
    return history, solver


def build(name, A, x0=None, **options):
    """A solver for the Hessian A, which gets A itself if it needs a model."""
    values = np.linalg.eigvalsh(A)
    model = {"hessian": A} if name.startswith("resolve") else {}
    x0 = np.zeros(len(A)) if x0 is None else x0
    return psimbo.make_solver(name, x0, (values[0], values[-1]), **model | options)


def delayed(solver, A, linear, limits, delay, lag=0.0):
    """What devices with this lag apply, when the gradients A x + b_k arrive `delay` steps late."""
    x = np.empty_like(linear)
    for k in range(len(x)):
        x[k] = np.ravel(solver.x) * (1 - lag) + lag * x[k - 1] if k else np.ravel(solver.x)
        j = max(k - delay, 0)
        solver.step(A @ x[j] + linear[j], limits, **({"at": x[j]} if lag else {}))
    return x


def plan(*settings, **options):
    """The plan of the suite in the working directory."""
    loaded = configuration.load(*settings)
    return Plan(loaded, {"suite": Cases(loaded).suite}, Path("results"), **options)


def complete(*settings):
    """Run every job that is due in this process, including the figures and the report."""
    for job in plan(*settings).due():
        execute(job)


def summarise(*settings):
    """Run the jobs up to the suite's tables in this process. Return their titles and runs.csv."""
    jobs = [job for job in plan(*settings).due() if job.stage not in ("figures", "html_report")]
    for job in jobs:
        execute(job)
    return [job.title for job in jobs], pd.read_csv(RUNS)


def own(solver, **settings):
    """A tiny configuration that runs a user's solver as `mine`."""
    definitions = {"mine": {"solver": solver}}
    return TINY | {"algorithms": ["mine"], "algorithm_definitions": definitions} | settings


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(textwrap.dedent(text))


def checkout(destination):
    """A copy of the project to edit, with numba's cache so that it need not compile."""
    for name in ("psimbo", "workflow", "config", "envs", "examples"):
        shutil.copytree(ROOT / name, destination / name)
    shutil.copy(ROOT / "Snakefile", destination)
    return destination


def command(directory, settings, *options):
    """`psimbo reproduce` in `directory`, with `settings` as its configuration file.

    A test that calls this is marked as `workflow` by conftest.py.
    """
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "own.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    arguments = ["--directory", str(directory), "--configfile", str(directory / "own.yaml")]
    return [sys.executable, "-m", "psimbo", "reproduce", *options, *arguments]


def run(arguments, succeeds=True, status=None, **options):
    """The output of a command, which must succeed, or fail without a traceback."""
    succeeds = succeeds and not status
    done = subprocess.run(
        list(map(str, arguments)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )
    assert (done.returncode == 0) == succeeds, done.stdout[-6000:]
    assert status in (None, done.returncode), done.stdout[-6000:]
    assert succeeds or "Traceback" not in done.stdout, done.stdout[-6000:]
    return done.stdout


def tables(directory):
    """The bytes of the deterministic tables."""
    paths = [directory / "results" / "summary" / name for name in TABLES]
    found = {path.name: path.read_bytes() for path in paths if path.exists()}
    assert "runs.csv" in found
    return found


def stamps(directory):
    """When each simulation result was written."""
    results = directory / "results"
    return {str(p.relative_to(results)): p.stat().st_mtime_ns for p in results.rglob("seeds-*.npz")}


def by_name(grid, values):
    """An unbalanced feeder's voltages and signed loadings, from the values of its outputs."""
    values = np.asarray(values)
    own = np.append(values[: int(grid.outputs.buses)], grid.outputs.loadings(values[None]))
    return dict(zip(grid.outputs.names, own, strict=False))


def batteries_of(instance):
    return BatteryData(**instance.parts["batteries"])


def report_of(cases, tables, pictures):
    """The report's page, as its stage makes it."""
    from psimbo.reporting import report
    from psimbo.reporting.study import Study
    from psimbo.tasks import presentation, results

    study = Study(cases, tables, results.rank(cases, tables))
    return report.render_report(study, presentation.list_sections(study), pictures, {}, [], {}, {})
