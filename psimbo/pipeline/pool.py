"""Run jobs on all cores without Snakemake, whose start for each job outlasts a short one."""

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

JOBS_A_CORE = 8  # so that the cores finish at about the same time
SHORTEST = 1.0  # seconds of work in a job


def cores() -> int:
    """Those that this process may use, which `taskset` limits."""
    affinity = getattr(psutil.Process(), "cpu_affinity", None)
    return len(affinity()) if affinity else psutil.cpu_count() or 1


def job_seconds(cases: list[Case]) -> float:
    """The work to put in one job."""
    total = sum(len(c.seeds) * resources.run_seconds(c.solver, c.scenario) for c in cases)
    return max(total / (JOBS_A_CORE * cores()), SHORTEST)


def run(jobs: list[Job]) -> None:
    """Each starts when its inputs are made. The first error stops them all, and is raised."""
    if not jobs:
        return
    simulations = [job for job in jobs if not job.receipt]
    megabytes = max(job.needs.megabytes for job in jobs) - resources.SNAKEMAKE
    room = psutil.virtual_memory().available // (megabytes * 10**6)
    workers = max(min(cores(), len(simulations), room), 1)
    before = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _prepare) as pool:
        pool.submit(int).result()  # forks every worker now, before the progress has its thread
        progress = Progress(jobs, soonest=3.0)
        try:
            # Tables and figures follow one another. Their libraries load while the others work.
            with ThreadPoolExecutor(1) as loader:
                loader.map(stage_of, (job for job in jobs if job.receipt))
                _schedule(pool, workers, simulations, progress)
            for job in (job for job in jobs if job.receipt):
                progress.start(job.name)
                _execute(job)
                progress.finish(job.name)
        except BrokenProcessPool:
            raise MachineFault(
                "a process was killed, as happens when memory runs out. Run again, on fewer cores "
                "with `taskset`: finished work is kept."
            ) from None
        finally:
            progress.close()
            for worker in set(multiprocessing.active_children()) - before:
                stopping.kill_descendants(worker.pid)
                worker.kill()


def _schedule(pool: ProcessPoolExecutor, workers: int, jobs: list[Job], progress: Progress) -> None:
    waiting = sorted(jobs, key=lambda job: (job.stage == "runs", -job.needs.seconds))
    unmade = {path for job in jobs for path in job.outputs}
    running: dict[Future[None], Job] = {}
    while waiting or running:
        ready = [job for job in waiting if unmade.isdisjoint(job.inputs)]
        for job in ready[: workers - len(running)]:
            waiting.remove(job)
            progress.start(job.name)
            running[pool.submit(_execute, job)] = job
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            future.result()
            job = running.pop(future)
            unmade.difference_update(job.outputs)
            progress.finish(job.name)


def _prepare() -> None:
    stopping.end_with_parent()
    stopping.restore_default_signals()
    for number in (signal.SIGINT, signal.SIGHUP):  # the parent gets these too, and ends this
        signal.signal(number, signal.SIG_IGN)


def _execute(job: Job) -> None:
    with threadpool_limits(1):
        execute(job)
