# This file defines what all rules share. PLAN turns the configuration into jobs, once in each run,
# and tells the rules which files a job reads and which resources the job needs.
import os
import sys
from pathlib import Path

if Path(workflow.basedir, "psimbo").is_dir():  # prefer a checkout's source to an installed psimbo
    sys.path.insert(0, str(workflow.basedir))
sys.path.append(os.getcwd())  # for a user's solver named by import path

from psimbo.home import HOME
from psimbo.pipeline.store import layout
from psimbo.config import packages
from psimbo.pipeline.driver import Driver

PLAN = Driver(workflow)
ENVIRONMENT = str(packages.CONDA_FILE)

SUMMARY = layout.summaries(layout.ROOT, layout.SUITE)
CLAIMS = layout.summaries(layout.ROOT, layout.CLAIMS)
DIAGRAMS = layout.paper_figures(layout.DIAGRAMS)
PLOTS = layout.paper_figures(layout.PLOTS)


def caption(name):
    """Return the path of a caption for `snakemake --report`."""
    return str(HOME.joinpath("workflow", "report", f"{name}.rst"))


def captioned(files, category):
    """Return the files, with each captioned picture or table marked for `snakemake --report`."""
    marked = []
    for file in files:
        text = caption(Path(file).stem)
        shown = file.endswith((".png", ".csv")) and Path(text).exists()
        marked.append(report(file, caption=text, category=category) if shown else file)
    return marked
