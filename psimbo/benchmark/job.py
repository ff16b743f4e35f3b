"""The entry point of a workflow job: run one stage on its files."""

import argparse
import json
import sys
from importlib import import_module

from psimbo.errors import InputError

STAGES = {
    "instances": "psimbo.benchmark.stages.instances",
    "optima": "psimbo.benchmark.stages.optima",
    "runs": "psimbo.benchmark.stages.runs",
    "summary": "psimbo.benchmark.stages.summary",
    "claims": "psimbo.benchmark.stages.claims",
    "diagrams": "psimbo.reporting.diagrams",
    "paper_plots": "psimbo.reporting.paper_plots",
    "figures": "psimbo.reporting.suite_plots",
    "html_report": "psimbo.reporting.report",
}


def execute(stage: str, spec: str, inputs: list[str], outputs: list[str], threads: int = 1) -> None:
    """Run a stage with BLAS held to `threads`."""
    from threadpoolctl import threadpool_limits

    module = import_module(STAGES[stage])  # first, so that its BLAS is loaded and can be limited
    with threadpool_limits(threads):
        module.run(json.loads(spec), inputs, outputs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("--spec", default="{}")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--input", nargs="*", default=[])
    parser.add_argument("--output", nargs="+", required=True)
    args = parser.parse_args()
    try:
        execute(args.stage, args.spec, args.input, args.output, args.threads)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0
