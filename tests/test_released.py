"""Results that earlier releases stored still open, pack, and are left as they are.

data/release1.tar.gz is what commit c285fbc wrote for the configuration own.yaml inside it, and
data/release2.tar.gz what ff149af did, less its figures. It has a scenario with voltage limits.
"""

import tarfile

import pandas as pd
import pytest
import yaml
from helpers import ROOT, RUNS, command, run

from psimbo.analysis import tables
from psimbo.cli import main
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.store import integrity, storage
from psimbo.problems.instance import Instance
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks import metrics, preparation, results
from psimbo.tasks.voltage.tables import KIND as VOLTAGE


@pytest.fixture
def old(here, request):
    with tarfile.open(
        ROOT / f"tests/data/{getattr(request, 'param', 'release1')}.tar.gz"
    ) as archive:
        archive.extractall(filter="data")
    return {path: path.read_bytes() for path in here.glob("results/**/*") if path.is_file()}


BOTH = pytest.mark.parametrize("old", ["release1", "release2"], indirect=True)


@BOTH
def test_every_file_opens_and_the_runs_give_the_stored_table(old):
    integrity.check(old)
    cases = storage.read_json("results/plans/suite.json")["cases"]
    found = tables.main_study(
        tables.gather(cases, study_files.records, results.list_table_kinds())[0]
    )
    stored = storage.read_table(RUNS)
    assert list(found["cumulative_error"]) == pytest.approx(list(stored["cumulative_error"]))
    for path in (path for path in old if path.suffix == ".npz"):
        assert storage.read_all(path)
    assert Instance.from_arrays(storage.read_all(cases[0]["instances"])["1"]).steps == 40


@pytest.mark.parametrize("old", ["release2"], indirect=True)
def test_stored_voltage_runs_give_the_stored_tables_and_their_instances_run(old):
    cases = storage.read_json("results/plans/suite.json")["cases"]
    runs = tables.gather(cases, study_files.records, results.list_table_kinds())[0]
    for name, build in (("voltage_runs", tables.select_runs), ("voltage", tables.summarise)):
        storage.write_table("new.csv", tables.main_study(build(runs, cases, VOLTAGE)))
        new, stored = (
            pd.read_csv(p, dtype=str) for p in ("new.csv", f"results/summary/{name}.csv")
        )
        pd.testing.assert_frame_equal(new.iloc[:, : stored.shape[1]], stored)
    for case in (case for case in cases if case["algorithm"] == "pogd"):
        grid = Instance.from_arrays(storage.read_all(case["instances"])["1"])
        assert (grid.pcc is None) == (grid.outputs is not None) == case["voltage"]
        rest = preparation.reference(grid)
        outcome = simulate(Setup("pogd", start="optimum"), grid, rest, 1)
        stored = storage.read_all(case["files"][0])["1"]["error"]
        assert metrics.record(outcome, grid, rest)["error"] == pytest.approx(stored, abs=1e-4)


@BOTH
def test_they_pack(old):
    assert main(["pack", "--out", "all.tar.gz"]) == 0
    with tarfile.open("all.tar.gz") as archive:
        packed = archive.extractfile(f"psimbo-artifact/{RUNS}").read()
    assert packed == next(content for path, content in old.items() if path.name == "runs.csv")
    assert all(path.read_bytes() == content for path, content in old.items())


def test_a_new_run_beside_them_gives_the_same_numbers_and_leaves_the_arrays(old, here):
    stored = pd.read_csv(RUNS)
    run(command(here, yaml.safe_load((here / "own.yaml").read_text())))
    pd.testing.assert_frame_equal(pd.read_csv(RUNS)[stored.columns], stored, atol=1e-9)
    kept = [path for path in old if path.name.startswith("seeds-") and "logs" not in path.parts]
    assert len(kept) == 6 and all(path.read_bytes() == old[path] for path in kept)
