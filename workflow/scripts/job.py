"""Run one job: `python job.py PACKAGE SPEC`.

psimbo is imported from the folder PACKAGE, so that the job runs the source that the workflow
hashed, even in a Python environment with another psimbo or none.
"""

import importlib.util
import os
import sys

package = sys.argv.pop(1)
spec = importlib.util.spec_from_file_location("psimbo", os.path.join(package, "__init__.py"))
assert spec and spec.loader
sys.modules["psimbo"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["psimbo"])
sys.path.append(os.getcwd())  # for a user's solver named by import path

sys.exit(importlib.import_module("psimbo.pipeline.jobs.entry").main())
