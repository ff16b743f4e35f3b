"""Run one job of the workflow, given the path of the JSON file that describes it."""

import argparse
import gc
import sys
from importlib import import_module
from types import ModuleType

from psimbo.errors import InputError, Interrupted, MachineFault
from psimbo.pipeline.jobs import receipts
from psimbo.pipeline.jobs.job import REFUSAL, Job
from psimbo.runner import stopping


def stage_of(job: Job) -> ModuleType:
    """Import and return the module of the job's stage."""
    return import_module(f"psimbo.pipeline.jobs.stages.{job.stage}")


def execute(job: Job) -> None:
    """Run the job's stage, unless its code or data have changed since the job was planned."""
    job.sources.check()
    stage_of(job).run(job)
    if job.receipt:
        job.sources.check()
        receipts.write(job)


def main() -> int:
    """Run the job that the command line names, and return the exit code.

    The code is 0 for success, 2 for bad input, 1 for a failure of the computer, and 128 + n if the
    signal with the number n stopped the job.
    """
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec", help="the job's JSON file")
    # Imports create a million objects that never become garbage, so collect less often.
    gc.set_threshold(100_000)
    stopping.interrupt_on(stopping.SIGNALS)
    try:
        execute(Job.read(parser.parse_args().spec))
    except InputError as error:
        print(f"{REFUSAL}{error}", file=sys.stderr)
        return 2
    except MachineFault as error:
        print(f"failure: {error}", file=sys.stderr)
        return 1
    except Interrupted as stop:
        print("The job was stopped by a signal.", file=sys.stderr)
        return stop.exit_code
    finally:
        gc.freeze()  # otherwise the final garbage collection delays the exit by a second
    return 0
