"""Run a job again, and see what it reads and loads."""

import json
import sys
from pathlib import Path

from helpers import run

from psimbo.home import PACKAGE
from psimbo.pipeline.jobs.job import Job

WATCHED = """
import json, sys
opened = set()
sys.addaudithook(lambda event, args: event == "open" and opened.add(str(args[0])))
from psimbo.pipeline.jobs.entry import main
assert main() == 0
print(json.dumps([sorted(opened), [m.__file__ for n, m in sys.modules.items() if "psimbo" in n]]))
"""
# They carry a job to its stage, or only list names, and so decide nothing of its result.
CARRIERS = [
    *("__init__", "home", "entry", "job", "layout", "receipts", "sources", "code_digests"),
    *("packages", "hashing", "names", "stopping"),
]
# Validating a scenario loads the keys of every task, of which only its own task's are used.
OTHER_TASKS = ("keys", "batteries")


def assert_a_job_keeps_to_what_it_declares(directory, stage, about=""):
    specs = [
        path for path in directory.glob("results/jobs/**/*.json") if "receipt" not in path.name
    ]
    jobs = {spec: job for spec in sorted(specs) if (job := Job.read(spec)).stage == stage}
    jobs = {spec: job for spec, job in jobs.items() if about in spec.read_text("utf-8")}
    spec = max(jobs, key=lambda spec: len(jobs[spec].sources.package))
    job = jobs[spec]
    output = run([sys.executable, "-c", WATCHED, spec], cwd=directory)
    opened, modules = json.loads(output.splitlines()[-1])

    declared = [*job.inputs, *job.outputs]
    read = [p for p in opened if p.startswith(("results", "paper_")) and ".partial" not in p]
    assert [p for p in read if not any(Path(p).is_relative_to(d) for d in declared)] == []
    assert read or not job.inputs
    loaded = [Path(file).relative_to(PACKAGE) for file in modules]
    hashed = job.sources.package
    exempt = [*CARRIERS, *OTHER_TASKS * (stage in ("instances", "tune"))]
    assert [m for m in loaded if m.as_posix() not in hashed and m.stem not in exempt] == []
