"""Run a job."""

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
    return import_module(f"psimbo.pipeline.jobs.stages.{job.stage}")


def execute(job: Job) -> None:
    """Run the job's stage, provided that its code and data are those that were planned."""
    job.sources.check()
    stage_of(job).run(job)
    if job.receipt:
        job.sources.check()
        receipts.write(job)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec", help="the job's JSON file")
    # Importing makes a million objects that are here to stay, and need no collecting.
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
        gc.freeze()  # or the process takes a second to end
    return 0
