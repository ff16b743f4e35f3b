"""The quick workflow end to end, and `psimbo verify` and `psimbo pack` on its results."""

import hashlib
import pkgutil
import re
import shutil
import sys
import tarfile

import pandas as pd
import pytest
from helpers import run, tables
from watching import assert_a_job_keeps_to_what_it_declares

from psimbo.cli import main
from psimbo.config import configuration
from psimbo.pipeline.jobs import stages
from psimbo.pipeline.store import layout

pytestmark = pytest.mark.workflow
QUICK = [sys.executable, "-m", "psimbo", "reproduce", "--quick", "--directory"]


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    directory = tmp_path_factory.mktemp("quick") / "a 'b' $c"
    output = run([*QUICK, directory])
    assert "8 inconclusive" in output and f"{directory}/results/report.html" in output
    assert len(output.splitlines()) < 30, output
    return directory


@pytest.fixture
def copy(quick, tmp_path):
    shutil.copytree(quick / "results/summary", tmp_path / "results/summary")
    return tmp_path / "results/summary"


def verify(summary):
    return main(["verify", "--directory", str(summary.parent.parent)])


def test_the_quick_run_verifies_and_a_second_does_nothing(quick):
    assert verify(quick / "results/summary") == 0
    again = run([*QUICK, quick])
    assert "Nothing to be done" in again and "8 inconclusive" in again
    runs = pd.read_csv(quick / "results/summary/runs.csv")
    assert set(runs["status"]) == {"ok"}
    assert (runs["max_violation"] == 0).all()


@pytest.mark.parametrize("stage", [module.name for module in pkgutil.iter_modules(stages.__path__)])
def test_a_job_reads_only_what_it_declares_and_runs_only_what_is_hashed(quick, tmp_path, stage):
    assert_a_job_keeps_to_what_it_declares(shutil.copytree(quick, tmp_path / "copy"), stage)


def test_figures_are_vector_with_embedded_fonts(quick):
    for name in layout.DIAGRAMS + layout.PLOTS:
        pdf = (quick / f"paper_figures/{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
        assert (quick / f"paper_figures/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_stands_alone(quick):
    page = (quick / "results/report.html").read_text("utf-8")
    assert re.findall(r'<h2 id="(\w+)"', page) == [
        "claims",
        "overview",
        "scenarios",
        "paper",
        "sweeps",
        "ablation",
        "provenance",
    ]
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert links and all(link.startswith(("#", "data:")) for link in links)
    assert str(quick) not in page


def test_snakemake_s_report_has_captions(quick):
    run([*QUICK, quick, "--report", quick / "snakemake.html"])
    assert "fig4_tracking_error" in (quick / "snakemake.html").read_text("utf-8")


@pytest.mark.parametrize("algorithm", configuration.load().algorithms)
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_verify_catches_ten_percent(copy, algorithm, factor, capsys):
    runs = pd.read_csv(copy / "runs.csv")
    runs.loc[
        (runs["algorithm"] == algorithm) & (runs["scenario"] == "paper"), "cumulative_error"
    ] *= factor
    runs.to_csv(copy / "runs.csv", index=False)
    assert verify(copy) == 1
    assert f"changed paper/{algorithm}/0: cumulative_error" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("algorithm", "factor", "code"),
    [("forecast", 1.1, 0), ("forecast", 1.25, 1), ("pogd", 1.001, 1)],
)
def test_verify_is_lenient_only_where_rounding_decides(copy, algorithm, factor, code):
    runs = pd.read_csv(copy / "runs.csv")
    rows = (runs["algorithm"] == algorithm) & (runs["scenario"] == "field")
    runs.loc[rows, "cumulative_error"] *= factor
    runs.to_csv(copy / "runs.csv", index=False)
    assert verify(copy) == code


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("runs.csv", lambda text: text[: text.rindex("\n", 0, -1) + 1], "missing paper/"),
        ("runs.csv", lambda text: text + text.splitlines()[-1] + "\n", "extra paper/"),
        ("runs.csv", lambda text: text[: len(text) // 2], "missing"),
        ("runs.csv", lambda text: "", "damaged"),
        ("runs.csv", lambda text: text.replace(",ok,", ",error,", 1), "status is error"),
        ("claims.csv", lambda text: text.replace("inconclusive", "reproduced"), "verdict"),
        (
            "manifest.json",
            lambda text: text.replace('"fingerprint": "', '"fingerprint": "0'),
            "no expected",
        ),
        ("summary.csv", None, "summary.csv is missing"),
        ("manifest.json", None, "manifest.json is missing"),
    ],
)
def test_verify_catches_changed_missing_and_extra_results(copy, name, edit, message, capsys):
    path = copy / name
    path.write_text(edit(path.read_text())) if edit else path.unlink()
    assert verify(copy) == 1
    assert message in capsys.readouterr().out


def test_the_archive_is_whole_and_repeatable(quick, tmp_path):
    for name in ("a.tar.gz", "b.tar.gz"):
        assert main(["pack", "--directory", str(quick), "--out", str(tmp_path / name)]) == 0
    assert (tmp_path / "a.tar.gz").read_bytes() == (tmp_path / "b.tar.gz").read_bytes()
    with tarfile.open(tmp_path / "a.tar.gz") as archive:
        files = {m.name.partition("/")[2]: archive.extractfile(m).read() for m in archive}
    sums = dict(line.split("  ")[::-1] for line in files.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    assert {
        "psimbo/cli.py",
        "envs/requirements.txt",
        "config/config.yaml",
        "results/report.html",
        "results/summary/runs.csv",
        "paper_figures/fig1_block_diagram.pdf",
    } <= set(files)
    assert main(["pack", "--directory", str(tmp_path), "--out", str(tmp_path / "c.tar.gz")]) == 2


def test_a_short_dispatch_runs_and_is_verified(tmp_path, capsys):
    run([*QUICK[:-2], "--configfile", "dispatch_quick", "--directory", tmp_path])
    results = tmp_path / "results"
    page = (results / "report.html").read_text("utf-8")
    assert page.count("<img") == 2 and "The best in hindsight" in page and "Overview" not in page
    # The sweep borrows the gain that was picked on the scenario as it is.
    assert len(list(results.glob("tune/*/*.json"))) == 1
    assert pd.read_csv(results / "summary/dispatch_sweeps.csv")["picked"].count() == 2
    for stage in ("optima", "runs", "summary"):
        assert_a_job_keeps_to_what_it_declares(tmp_path, stage)

    assert verify(results / "summary") == 0 and "dispatch_quick" in capsys.readouterr().out
    table = pd.read_csv(path := results / "summary/dispatch_runs.csv")
    table["best_final_charge"] *= 1.02  # the best in hindsight is not unique
    table.to_csv(path, index=False)
    assert verify(results / "summary") == 0
    table.loc[table["algorithm"] == "integral", "mean_miss"] *= 1.02
    table.to_csv(path, index=False)
    assert verify(results / "summary") == 1 and "mean_miss is" in capsys.readouterr().out


def test_a_short_run_on_unbalanced_feeders_is_verified(tmp_path, capsys):
    run([*QUICK[:-2], "--configfile", "unbalanced_quick", "--directory", tmp_path])
    results = tmp_path / "results"
    assert "Tap<br>steps" in (results / "report.html").read_text("utf-8")
    assert (results / "figures/voltage_feeder_unbalanced_lv.png").exists()
    assert_a_job_keeps_to_what_it_declares(tmp_path, "runs", about="unbalanced_taps")

    assert verify(results / "summary") == 0 and "unbalanced_quick" in capsys.readouterr().out
    table = pd.read_csv(path := results / "summary/voltage_runs.csv")
    for scenario, column, factor, code in (
        ("unbalanced_taps", "reactive_energy", 5, 0),  # rounding decides when its taps move
        ("unbalanced_taps", "status", 2, 1),
        ("unbalanced_lv", "reactive_energy", 1.001, 1),
    ):
        changed = table.copy()
        rows = (table["scenario"] == scenario) & (table["algorithm"] == "pogd_balanced")
        changed.loc[rows, column] *= factor
        changed.to_csv(path, index=False)
        assert verify(results / "summary") == code


def test_benchmarks_stand_side_by_side(quick, tmp_path, capsys):
    directory = shutil.copytree(quick, tmp_path / "copy")
    results, before = directory / "results", tables(quick)
    run([*QUICK[:-2], "--configfile", "voltage_quick", "--directory", directory])
    assert "case33_solar" in (results / "summary/runs.csv").read_text()
    kept = results / "benchmarks/quick"
    assert {name: (kept / "summary" / name).read_bytes() for name in before} == before
    assert (kept / "report.html").read_bytes() == (quick / "results/report.html").read_bytes()
    links = re.findall(r'href="([^":]*)"', (results / "index.html").read_text("utf-8"))
    assert len(links) == 5 and all((results / link).is_file() for link in links)
    assert "Voltage and loading limits" in (results / "report.html").read_text("utf-8")

    assert verify(results / "summary") == 0
    assert re.findall(r"of the (\w+) config", capsys.readouterr().out) == ["quick", "voltage_quick"]
    for path, column in [
        (kept / "summary/runs.csv", "cumulative_error"),
        (results / "summary/voltage_runs.csv", "mean_overvoltage"),
        (results / "benchmarks/voltage_quick/summary/voltage_runs.csv", "mean_overvoltage"),
    ]:
        text, table = path.read_bytes(), pd.read_csv(path)
        table.loc[table["algorithm"] == "pogd", column] *= 1.02
        table.to_csv(path, index=False)
        assert verify(results / "summary") == 1
        printed = capsys.readouterr().out
        assert f"{column} is" in printed and f"FAIL: the results in {path.parent} are" in printed
        path.write_bytes(text)
    for stage in ("instances", "optima", "runs", "summary", "html_report"):
        assert_a_job_keeps_to_what_it_declares(directory, stage, "case33")
    assert_a_job_keeps_to_what_it_declares(directory, "figures")

    run([*QUICK, directory, "--config", "seeds=1", "scenarios=[noisy]", "algorithms=[pogd]"])
    assert {name: (kept / "summary" / name).read_bytes() for name in before} == before
    assert pd.read_csv(results / "summary/voltage.csv").empty
