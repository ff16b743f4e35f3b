"""Size limits beyond which a circuit is refused.

A file that is included twice counts twice towards each limit.
"""

from collections import Counter

from psimbo.errors import InputError

# The most elements that a circuit may have, counting line codes and curves. The limit is high
# enough for the IEEE 8500-node feeder.
MAX_ELEMENTS = 20_000
# The next five limits apply to all of a circuit's files together. They are high enough for
# MAX_ELEMENTS elements, and low enough that any input is read within seconds.
MAX_BYTES = 50_000_000
MAX_LINES = 500_000
MAX_WORDS = 1_000_000
MAX_COMMANDS = 200_000
MAX_FILES = 2_000
# The data of load shapes have separate limits. Only shapes in kW (UseActual=yes) are read, so only
# those shapes count.
MAX_SHAPE_BYTES = 200_000_000
MAX_SHAPE_FILES = 2 * MAX_ELEMENTS
MAX_SHAPE_EDITS = 100  # the most commands that a shape keeps when it copies another with `Like`
MAX_DEPTH = 20  # levels of nested includes or nested variables
MAX_NAME = 200  # characters in an element's name
# The most Solve commands in a script. The number is limited because every simulated run repeats the
# power flow of each such command.
MAX_SOLVES = 100
# The largest value of each iteration option. A larger value in a script is lowered to this limit,
# because a power flow that needs more iterations is not converging.
MAX_ITERATIONS = {"MaxIterations": 1_000, "MaxControlIter": 1_000, "MinIterations": 10}

# The next three limits bound the engine's memory. That memory grows with the square of the number
# of conductors or windings, and in proportion to the number of points on a curve.
MAX_CONDUCTORS = 32
MAX_WINDINGS = 6
MAX_POINTS = 1_000
# The engine can crash on a load or a transformer with more phases than this.
MAX_PHASES = 3
# The most nodes that one terminal may name, because the engine copies the node numbers into a
# buffer of fixed size.
MAX_NODES = MAX_CONDUCTORS + 1

# The most steps that the regular expressions of all BatchEdit commands together may need in the
# worst case. Matching for this many steps takes only seconds.
MAX_STEPS = 1_000_000_000

_LIMIT_BY_RESOURCE = {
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
    """A running count of the resources used to read one circuit, checked against the limits."""

    def __init__(self) -> None:
        self._used: Counter[str] = Counter()

    def spend(self, resource: str, amount: int = 1) -> None:
        """Add `amount` to the count of a resource, and raise InputError if it exceeds its limit."""
        self._used[resource] += amount
        limit = _LIMIT_BY_RESOURCE[resource]
        if self._used[resource] > limit:
            raise InputError(
                "the pattern could take too long to match. Use fewer of * + ? |, or fewer patterns."
                if resource == "steps"
                else f"the circuit is past the limit of {limit:,} {resource}. Give a smaller "
                "one, and include each file once."
            )
