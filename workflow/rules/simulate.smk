# These rules simulate the scenarios. Each output's name holds a hash of everything that decides
# its content, so an output that exists is up to date.


wildcard_constraints:
    name=r"[\w-]+/[\w-]+",


# Generate the instances of a batch of seeds, from the scenario and any data files of the user.
use rule job as instances with:
    input:
        unpack(PLAN.inputs("instances")),
    output:
        "results/instances/{name}.npz",
    log:
        "results/logs/instances/{name}.log",
    priority: 2000  # first, since the optima and the runs wait for the instances


# Compute and certify the instances' optima, against which the runs are measured.
use rule job as optima with:
    input:
        unpack(PLAN.inputs("optima")),
    output:
        "results/optima/{name}.npz",
    log:
        "results/logs/optima/{name}.log",
    priority: 1000


# Pick the best of an algorithm's candidate options, on separate seeds that start at 1000.
use rule job as tune with:
    input:
        unpack(PLAN.inputs("tune")),
    output:
        "results/tune/{name}.json",
    log:
        "results/logs/tune/{name}.log",
    priority: 1000


# Run algorithms in the closed loop, from the instances, the optima and any tuned options. Each
# algorithm's batch of seeds goes into a separate file.
use rule job as runs with:
    input:
        unpack(PLAN.inputs("runs")),
    output:
        directory("results/runs/{name}"),
    log:
        "results/logs/runs/{name}.log",
    priority: PLAN.seconds("runs")  # long jobs first, so that all cores finish together
