# From a scenario to its runs. Each output's name holds the hash of all that decides its content,
# so it is current if it exists.


wildcard_constraints:
    name=r"[\w-]+/[\w-]+",


# Draw the microgrids of a batch of seeds. Reads the user's data files.
use rule job as instances with:
    input:
        unpack(PLAN.inputs("instances")),
    output:
        "results/instances/{name}.npz",
    log:
        "results/logs/instances/{name}.log",
    priority: 2000  # first, since all else waits for them


# Solve every step with cvxpy, and certify it. Reads the instances.
use rule job as optima with:
    input:
        unpack(PLAN.inputs("optima")),
    output:
        "results/optima/{name}.npz",
    log:
        "results/logs/optima/{name}.log",
    priority: 1000


# Pick from an algorithm's grid of options, on seeds from 1000. Reads the user's files.
use rule job as tune with:
    input:
        unpack(PLAN.inputs("tune")),
    output:
        "results/tune/{name}.json",
    log:
        "results/logs/tune/{name}.log",
    priority: 1000


# Run algorithms in the loop, a file each. Reads what the rules above make.
use rule job as runs with:
    input:
        unpack(PLAN.inputs("runs")),
    output:
        directory("results/runs/{name}"),
    log:
        "results/logs/runs/{name}.log",
    priority: PLAN.seconds("runs")  # long jobs first, so that all cores finish together
