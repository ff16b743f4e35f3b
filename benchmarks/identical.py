"""Show that a change moves no result: run every shipped configuration briefly, and compare bytes.

Run `make bench-identical ARGS=before.json` before the change, which writes a checksum of every
table and array. Run the same command after it, which compares with that file and exits with 1 if
a result differs. Both runs must be on the same machine. Timings are left out. Figures, captions
and notes are compared too, but one that differs is only listed.
"""

import argparse
import contextlib
import hashlib
import json
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from psimbo.config import configuration, shipped
from psimbo.config.cases import Cases
from psimbo.pipeline.jobs.entry import execute
from psimbo.pipeline.planning.plan import Plan

FIRST_SEED = 5  # this seed starts in sunshine, so the limits bind within a short run
STEPS = {"default": 400}  # enough for P-SIMBO to reach its second phase
USUAL_STEPS = 64  # enough for `adaptive` to learn from three blocks of samples
# Outputs that are not numerical results: figures, LaTeX tables, and the notes on a network.
WORDS_OR_PICTURES = re.compile(r"\.png$|\.tex$|:feeder/")
CODE_HASH = re.compile(r"[0-9a-f]{12}")


def shortened(name: str) -> list[dict[str, Any]]:
    """Return the layers of a shipped configuration, with one seed and few steps."""
    layer = shipped.read(name)
    sweeps = {sweep: {"seeds": 1} for sweep in configuration.load(layer).sweeps}
    short = {"seeds": 1, "first_seed": FIRST_SEED, "steps": STEPS.get(name, USUAL_STEPS)}
    return [layer, short | {"tuning": {"seeds": 1}, "sweep_definitions": sweeps}]


def run(name: str) -> None:
    """Run all jobs of one shortened configuration in this process and directory."""
    settings = configuration.load(*shortened(name))
    cases = Cases(settings)
    studies = {"suite": cases.suite} | ({"paper": cases.paper} if cases.covers_paper else {})
    for job in Plan(settings, studies, Path("results"), claims=cases.covers_paper).due():
        execute(job)


def checksums() -> Iterator[tuple[str, str]]:
    """Yield each result's name, without the hashes of the code, and its checksum."""
    for path in sorted(Path().rglob("*.*")):
        name = CODE_HASH.sub("", str(path))
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                for key, array in arrays.items():
                    content = f"{array.dtype}{array.shape}".encode() + array.tobytes()
                    yield f"{name}:{key}", hashlib.sha256(content).hexdigest()[:16]
        elif path.suffix in (".csv", ".tex", ".png") and path.name != "timings.csv":
            yield name, hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def main() -> int:
    """Write or compare the checksums, and return 1 if a result differs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the checksums: written if new, else compared")
    parser.add_argument("names", nargs="*", help="the configurations (default: all long ones)")
    arguments = parser.parse_args()
    names = arguments.names or [name for name in shipped.BENCHMARKS if "quick" not in name]
    current: dict[str, list[str]] = defaultdict(list)
    for name in names:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            with threadpool_limits(1):
                run(name)
            for key, checksum in checksums():
                current[f"{name}/{key}"].append(checksum)
    if not arguments.file.exists():
        arguments.file.write_text(json.dumps(current))
        print(f"Wrote the checksums of {sum(map(len, current.values())):,} tables and arrays.")
        return 0

    stored = json.loads(arguments.file.read_text())
    keys = sorted(key for key in {*stored, *current} if key.partition("/")[0] in names)
    differing = [key for key in keys if sorted(stored.get(key, [])) != sorted(current.get(key, []))]
    results = [key for key in differing if not WORDS_OR_PICTURES.search(key)]
    print(*(f"differs: {key}" for key in differing), sep="\n")
    print(f"{len(results):,} of {len(keys):,} results differ.")
    return int(bool(results))


if __name__ == "__main__":
    sys.exit(main())
