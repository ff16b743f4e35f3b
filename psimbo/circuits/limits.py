"""The sizes past which a circuit is refused. A file that is included twice counts twice."""

from collections import Counter

from psimbo.errors import InputError

# About three times the IEEE 8500-node feeder. Line codes and curves count too.
MAX_ELEMENTS = 20_000
# These leave room for that many elements, and keep the reading of any input to seconds.
MAX_BYTES = 50_000_000
MAX_LINES = 500_000
MAX_WORDS = 1_000_000
MAX_COMMANDS = 200_000
MAX_FILES = 2_000
MAX_DEPTH = 20
MAX_NAME = 200
# Each is a power flow that every simulated run repeats.
MAX_SOLVES = 100
# Larger settings are lowered to these. A power flow that needs more does not converge.
MAX_ITERATIONS = {"MaxIterations": 1_000, "MaxControlIter": 1_000, "MinIterations": 10}

# The engine allocates by these counts, by the square for conductors and windings.
MAX_CONDUCTORS = 16
MAX_TRANSFORMER_PHASES = 6
MAX_WINDINGS = 6
MAX_POINTS = 1_000
# The engine copies a terminal's nodes into a buffer of fixed size.
MAX_NODES = 2 * MAX_CONDUCTORS

# Matching a BatchEdit pattern takes time that is exponential in these two.
MAX_REPEATS = 3
MAX_CHOICES = 6
MAX_MATCHES = 1_000_000

_TOTALS = {
    "elements": MAX_ELEMENTS,
    "bytes": MAX_BYTES,
    "bytes of commands": MAX_BYTES,
    "lines": MAX_LINES,
    "words": MAX_WORDS,
    "commands": MAX_COMMANDS,
    "included files": MAX_FILES,
    "power flows": MAX_SOLVES,
    "names for BatchEdit to match": MAX_MATCHES,
}


class Budget:
    """What one reading has used of the totals."""

    def __init__(self) -> None:
        self._used: Counter[str] = Counter()

    def spend(self, what: str, amount: int = 1) -> None:
        self._used[what] += amount
        if self._used[what] > _TOTALS[what]:
            raise InputError(
                f"the circuit is past the limit of {_TOTALS[what]:,} {what}. Give a smaller "
                "one, and include each file once."
            )
