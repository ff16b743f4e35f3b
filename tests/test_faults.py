"""After a fault, a rerun gives the tables of an undisturbed run. test_cluster.py cancels a job."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import RUNS, TINY, command, run, stamps, summarise, tables
from slurm import wait_for

from psimbo.errors import InputError


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("undisturbed")
    run(command(directory, TINY, RUNS, "--cores", "1"))
    return directory


def test_cores_and_batches_do_not_change_a_byte(undisturbed, tmp_path):
    run(command(tmp_path, TINY | {"batch_size": 1}, RUNS, "--cores", "8"))
    assert len(stamps(tmp_path)) == 2 * len(stamps(undisturbed))
    assert tables(tmp_path) == tables(undisturbed)


def test_killed_in_the_middle_of_a_write(undisturbed, tmp_path):
    arguments = command(tmp_path, TINY, RUNS, "--cores", "1")
    workflow = subprocess.Popen(arguments, start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        wait_for(
            lambda: list(tmp_path.glob("results/runs/*/*/pogd-*/.*.partial")), "a write", 120, 0.01
        )
    finally:
        os.killpg(workflow.pid, signal.SIGKILL)
        workflow.wait()
    finished = stamps(tmp_path)
    assert 3 <= len(finished) <= 4  # the instances, the optima, and PCBW's runs in the same job

    assert "--unlock" in run(arguments, succeeds=False)
    run([*arguments, "--unlock"])
    run(arguments)
    assert tables(tmp_path) == tables(undisturbed)
    assert finished.items() <= stamps(tmp_path).items()


def test_a_full_disk(undisturbed, tmp_path):
    """The runs go to a real file system of one page, which a private mount namespace provides."""
    script = 'mkdir -p "$0" && mount -t tmpfs -o size=4k tmpfs "$0" && exec "$@"'
    small = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path / "results/runs"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*small, "true"], capture_output=True).returncode
    ):
        pytest.skip("this system allows no private mounts")
    arguments = command(tmp_path, TINY, RUNS)
    output = run([*small, *arguments], succeeds=False)
    assert "cannot write results/runs/paper/" in output and "No space left" in output
    assert "Log: results/logs/runs/paper/" in output and len(output.splitlines()) < 15
    finished = stamps(tmp_path)
    assert len(finished) == 2
    run(arguments)
    assert tables(tmp_path) == tables(undisturbed)
    assert finished.items() <= stamps(tmp_path).items()


def test_a_truncated_run_is_named_with_its_cure(undisturbed, tmp_path):
    directory = shutil.copytree(undisturbed, tmp_path / "copy")
    (path,) = directory.glob("results/runs/paper/*/pcbw-*/*.npz")
    os.truncate(path, path.stat().st_size // 2)
    before, aggregated = stamps(directory), (directory / RUNS).stat().st_mtime_ns
    output = run(command(directory, TINY, RUNS), succeeds=False)
    assert f"{path.relative_to(directory)} is damaged" in output and "Delete it" in output
    path.unlink()
    run(command(directory, TINY, RUNS))
    assert (directory / RUNS).stat().st_mtime_ns > aggregated
    assert tables(directory) == tables(undisturbed)
    assert len(stamps(directory).items() - before.items()) == 1


def test_a_truncated_table_is_named_with_its_cure(here):
    summarise(TINY)
    whole, path = tables(here), here / RUNS
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match=f"{RUNS} is damaged.*Delete it"):
        summarise(TINY)
    path.unlink()
    assert summarise(TINY)[0] == ["Aggregating the suite"] and tables(here) == whole


@pytest.mark.workflow
def test_concurrent_jobs_share_a_cold_numba_cache(tmp_path):
    script = "import psimbo; print(psimbo.make_solver('pogd', [0.0], (1, 1)).step([2.0]))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    jobs = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE)
        for _ in range(4)
    ]
    assert [job.communicate()[0] for job in jobs] == [b"[-2.]\n"] * 4
    # The lock let one job compile; the others and any later one load its work.
    output = run([sys.executable, "-c", script], env=environment | {"NUMBA_DEBUG_CACHE": "1"})
    assert "data loaded" in output and "data saved" not in output


def test_a_damaged_numba_cache_is_no_result(undisturbed, here, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    script = "import psimbo; psimbo.make_solver('pogd', [0.0], (1, 1)).step([2.0])"
    run([sys.executable, "-c", script], env=environment)
    for index in tmp_path.rglob("*.nbi"):
        os.truncate(index, 40)
    output = run(command(tmp_path, TINY, RUNS), succeeds=False, env=environment)
    assert "numba's cache cannot be used" in output
    summarise(TINY)
    assert tables(tmp_path) == tables(undisturbed)
