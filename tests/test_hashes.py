"""Which edits of the source change which stage's hash. No job is run."""

import shutil

import grimp
import pytest
from helpers import ROOT, scenario

from psimbo.errors import InputError
from psimbo.pipeline.jobs import sources
from psimbo.pipeline.jobs.code_digests import read_code
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import package_code, solver_code

CODE = '''"""A module."""
from pydantic import Field
size = Field(3, description="How large.")
def double(x):
    """Return twice x."""
    return 2 * x  # no more
'''
FILE = {"load": {"kind": "file", "path": "load.csv"}}
SIMULATING = ("instances", "optima", "tune", "runs")


def digest_of(tmp_path, text, name="module.py"):
    (tmp_path / name).write_text(text)
    return read_code(tmp_path / name).digest


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("A module.", "Another module.", False),
        ('    """Return twice x."""\n', "", False),
        ("# no more", "# and no less", False),
        ("How large.", "The size.", False),
        ("2 * x", "(\n        2 * x\n    )", False),
        ("2 * x", "3 * x", True),
        ("2 * x", "2.0 * x", True),
        ("2 * x", "x * 2", True),
        ("Field(3,", "Field(4,", True),
        ("Field(3,", "dict(", True),
        ("double(x)", "double(x=None)", True),
        ("    return 2 * x", "    pass\nx = 2", True),
    ],
)
def test_only_an_edit_of_the_code_counts(tmp_path, old, new, counts):
    assert (digest_of(tmp_path, CODE.replace(old, new)) != digest_of(tmp_path, CODE)) == counts


def test_a_comment_in_a_template_does_not_count(tmp_path):
    plain, commented, other = (
        digest_of(tmp_path, text, "page.j2") for text in ("<p>", "{# why #}\n<p>", "<b>")
    )
    assert plain == commented != other


def test_a_running_job_accepts_a_new_comment_and_refuses_new_code(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PACKAGE", tmp_path)
    shutil.copy(ROOT / "psimbo/sizes.py", file := tmp_path / "sizes.py")
    planned = Sources.of_files([file])
    file.write_text(file.read_text() + "# a remark\n")
    planned.check()
    assert Sources.of_files([file]).identity() == planned.identity()
    file.write_text(file.read_text() + "MORE = 1\n")
    assert Sources.of_files([file]).identity() != planned.identity()
    with pytest.raises(InputError, match="has changed since this run was planned"):
        planned.check()


@pytest.mark.parametrize(
    ("file", "name", "keys", "stages"),
    [
        ("io/measurements/layouts/nem12.py", "paper", {}, ""),
        ("io/measurements/layouts/nem12.py", "paper", FILE, "instances tune"),
        ("io/circuits/script.py", "paper", {}, ""),
        ("grid/importers/opendss/circuit.py", "case33_solar", {}, ""),
        ("grid/importers/opendss/rural.dss", "unbalanced_mv", {}, "instances tune"),
        ("grid/power_flow/balanced.py", "paper", {}, ""),
        ("grid/power_flow/balanced.py", "case33_solar", {}, "instances optima tune runs"),
        ("tasks/dispatch/metrics.py", "case33_solar", {}, ""),
        ("tasks/dispatch/metrics.py", "dispatch_mv", {}, "tune runs"),
        ("tasks/dispatch/tables.py", "dispatch_mv", {}, ""),
        ("tasks/tracking/optima.py", "paper", {}, "optima tune"),
        ("simulation/meters.py", "paper", {}, "tune runs"),
        ("reporting/style.py", "paper", {}, ""),
    ],
)
def test_a_file_counts_only_for_the_stages_that_use_it(file, name, keys, stages):
    assert (ROOT / "psimbo" / file).is_file()
    found = {s: package_code.of_stage(s, False, scenario(name, **keys)) for s in SIMULATING}
    assert [stage for stage in SIMULATING if file in found[stage].package] == stages.split()


def test_an_algorithm_s_hash_holds_what_it_imports_and_no_other_algorithm():
    pogd, psimbo_aw = (solver_code.built_in(name).package for name in ("pogd", "psimbo_aw"))
    assert {"solvers/paper/psimbo.py", "control/estimation/rls.py"} <= psimbo_aw.keys() - pogd
    assert "solvers/interface/solver.py" in pogd and "solvers/names.py" not in pogd


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("psimbo", cache_dir=None)
    remaining = {
        module: graph.find_modules_directly_imported_by(module) for module in graph.modules
    }
    while leaves := [m for m, imported in remaining.items() if imported.isdisjoint(remaining)]:
        remaining = {module: found for module, found in remaining.items() if module not in leaves}
    assert not remaining
