"""The sizes past which a circuit is refused. A file that is included twice counts twice."""

from collections import Counter

from psimbo.errors import InputError

# Room for the IEEE 8500-node feeder. Line codes and curves count too.
MAX_ELEMENTS = 20_000
# These leave room for that many elements, and keep the reading of any input to seconds.
MAX_BYTES = 50_000_000
MAX_LINES = 500_000
MAX_WORDS = 1_000_000
MAX_COMMANDS = 200_000
MAX_FILES = 2_000
# Only the load shapes that are in kW are read. They have totals of their own.
MAX_SHAPE_BYTES = 200_000_000
MAX_SHAPE_FILES = 2 * MAX_ELEMENTS
MAX_SHAPE_EDITS = 100
MAX_DEPTH = 20
MAX_NAME = 200
# Each is a power flow that every simulated run repeats.
MAX_SOLVES = 100
# Larger settings are lowered to these. A power flow that needs more does not converge.
MAX_ITERATIONS = {"MaxIterations": 1_000, "MaxControlIter": 1_000, "MinIterations": 10}

# The engine allocates by these counts, by the square for conductors and windings.
MAX_CONDUCTORS = 32
MAX_WINDINGS = 6
MAX_POINTS = 1_000
# The engine can crash on a load or transformer with more.
MAX_PHASES = 3
# The engine copies a terminal's nodes into a buffer of fixed size.
MAX_NODES = MAX_CONDUCTORS + 1

# The most steps that BatchEdit's patterns could take in all: seconds, if they ever do.
MAX_STEPS = 1_000_000_000

_TOTALS = {
    "elements": MAX_ELEMENTS,
    "bytes": MAX_BYTES,
    "bytes of commands": MAX_BYTES,
    "lines": MAX_LINES,
    "words": MAX_WORDS,
    "commands": MAX_COMMANDS,
    "included files": MAX_FILES,
    "bytes of load shapes": MAX_SHAPE_BYTES,
    "files of load shapes": MAX_SHAPE_FILES,
    "power flows": MAX_SOLVES,
    "steps": MAX_STEPS,
}


class Budget:
    """What one reading has used of the totals."""

    def __init__(self) -> None:
        self._used: Counter[str] = Counter()

    def spend(self, what: str, amount: int = 1) -> None:
        self._used[what] += amount
        if self._used[what] > _TOTALS[what]:
            raise InputError(
                "the pattern could take too long to match. Use fewer of * + ? |, or fewer patterns."
                if what == "steps"
                else f"the circuit is past the limit of {_TOTALS[what]:,} {what}. Give a smaller "
                "one, and include each file once."
            )
