"""Run jobs in a pool of processes, for `psimbo compare`.

Snakemake is not used here, because it takes longer to start a job than a short job takes to run.
"""

import multiprocessing
import signal
from concurrent.futures import (
    FIRST_COMPLETED,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool

import psutil
from threadpoolctl import threadpool_limits

from psimbo.config.cases import Case
from psimbo.errors import MachineFault
from psimbo.pipeline.console.progress import Progress
from psimbo.pipeline.jobs.entry import execute, stage_of
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.planning import resources
from psimbo.runner import stopping

JOBS_PER_CORE = 8  # several small jobs let the cores finish at about the same time
MIN_JOB_SECONDS = 1.0  # the least work that is worth a separate job


def job_seconds(cases: list[Case]) -> float:
    """Return how many seconds of work to pack into one job, so that all cores stay busy."""
    total = sum(len(c.seeds) * resources.run_seconds(c.solver, c.scenario) for c in cases)
    return max(total / (JOBS_PER_CORE * resources.count_cores()), MIN_JOB_SECONDS)


def run(jobs: list[Job]) -> None:
    """Run each job as soon as its inputs exist. The first error stops all jobs and is raised.

    Simulations run in parallel, on as many workers as the cores and the free memory allow. The jobs
    that make tables and figures then run one after another in this process.
    """
    if not jobs:
        return
    simulations = [job for job in jobs if not job.receipt]
    megabytes = max(job.needs.megabytes for job in jobs) - resources.SNAKEMAKE_MB
    fit_in_memory = psutil.virtual_memory().available // (megabytes * 10**6)
    workers = max(min(resources.count_cores(), len(simulations), fit_in_memory), 1)
    other_children = set(multiprocessing.active_children())
    with ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _initialize_worker
    ) as pool:
        # Fork every worker now, before the progress display starts its thread.
        pool.submit(int).result()
        progress = Progress(jobs, soonest=3.0)
        try:
            # Import the libraries for tables and figures while the workers simulate.
            with ThreadPoolExecutor(1) as loader:
                loader.map(stage_of, (job for job in jobs if job.receipt))
                _schedule(pool, workers, simulations, progress)
            for job in (job for job in jobs if job.receipt):
                progress.start(job.name)
                _execute(job)
                progress.finish(job.name)
        except BrokenProcessPool:
            raise MachineFault(
                "a process was killed, as happens when memory runs out. Run again on fewer cores "
                "with `taskset`: finished work is kept."
            ) from None
        finally:
            progress.close()
            for worker in set(multiprocessing.active_children()) - other_children:
                stopping.kill_descendants(worker.pid)
                worker.kill()


def _schedule(pool: ProcessPoolExecutor, workers: int, jobs: list[Job], progress: Progress) -> None:
    """Run the jobs on the pool.

    Jobs that compute instances, optima or tunings start before the runs, which need their outputs.
    Within each of these two groups, the longest job starts first.
    """
    waiting = sorted(jobs, key=lambda job: (job.stage == "runs", -job.needs.seconds))
    pending_outputs = {path for job in jobs for path in job.outputs}
    running: dict[Future[None], Job] = {}
    while waiting or running:
        ready = [job for job in waiting if pending_outputs.isdisjoint(job.inputs)]
        for job in ready[: workers - len(running)]:
            waiting.remove(job)
            progress.start(job.name)
            running[pool.submit(_execute, job)] = job
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            future.result()
            job = running.pop(future)
            pending_outputs.difference_update(job.outputs)
            progress.finish(job.name)


def _initialize_worker() -> None:
    """Make a worker exit when its parent does, and ignore the signals from the terminal."""
    stopping.end_with_parent()
    stopping.restore_default_signals()
    # The parent receives these signals too, and then kills its workers.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def _execute(job: Job) -> None:
    with threadpool_limits(1):
        execute(job)
