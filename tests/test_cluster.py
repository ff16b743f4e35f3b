"""The workflow on a real Slurm."""

import subprocess
import sys

import pytest
import slurm
from helpers import run, tables

REPRODUCE = [sys.executable, "-m", "psimbo", "reproduce", "--quick"]


def test_a_foreign_configuration_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_CONF", raising=False)
    conf = tmp_path / "slurm.conf"
    conf.write_text("ClusterName=production\n")
    assert "of its own" in slurm.refusal(conf)
    conf.write_text(slurm.MARK)
    assert "of its own" not in (slurm.refusal(conf) or "")


@pytest.mark.cluster
def test_slurm_gives_the_local_tables_despite_a_cancelled_job(tmp_path):
    options = ["--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-no-account"]
    options += [
        "--slurm-init-seconds-before-status-checks",
        "2",
        "--seconds-between-status-checks",
        "2",
    ]
    log, peaks = tmp_path / "snakemake.log", {}
    with slurm.cluster() as record, log.open("w") as output:
        arguments = [*REPRODUCE, "--directory", tmp_path / "cluster", *options]
        workflow = subprocess.Popen(arguments, stdout=output, stderr=output)
        try:

            def running():
                assert workflow.poll() is None, log.read_text()
                jobs = slurm.query("squeue", "--noheader", "--states=R", "--format=%i %m %k")
                return [job.split() for job in jobs.splitlines() if "rule_optima" in job]

            def ended():
                for job, megabytes in slurm.memory_in_use().items():
                    peaks[job] = max(peaks.get(job, 0), megabytes)
                return workflow.poll() is not None

            victim, memory, comment = slurm.wait_for(running, "a running job", 180)[0]
            slurm.query("scancel", victim)
            slurm.wait_for(ended, "the workflow", 600, pause=0.05)
            assert workflow.returncode == 0, log.read_text()[-6000:]
        finally:
            workflow.kill()
        finished = record.read_text().splitlines()
        jobs = slurm.query("squeue", "--noheader", "--states=all", "--format=%i %m %k").splitlines()

    assert [line.split()[0] for line in finished if "=CANCELLED" in line] == [f"JobId={victim}"]
    assert sum("JobState=COMPLETED" in line for line in finished) == 19
    asked = {job.split()[0]: int(job.split()[1].removesuffix("M")) for job in jobs}
    assert len(peaks) >= 10 and all(peaks[job] < asked[job] for job in peaks), (peaks, asked)
    retry = [
        job.split()[1] for job in jobs if job.split()[2] == comment and job.split()[0] != victim
    ]
    assert retry == [f"{2 * int(memory[:-1])}M"]

    run([*REPRODUCE, "--directory", tmp_path / "local"])
    assert tables(tmp_path / "cluster") == tables(tmp_path / "local")
    assert not slurm.CONF.exists()
