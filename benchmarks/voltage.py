"""The controllers' speed beside grid-feedback-optimizer's, and their targets on other clouds.

`make bench-voltage`. With ARGS="FILE ...", also on bare columns of solar power at one second.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from peer import Peer
from threadpoolctl import threadpool_limits

import psimbo
from psimbo.arrays import Array
from psimbo.config import configuration
from psimbo.grid.power_flow.balanced import BalancedFlow
from psimbo.pipeline.jobs.provenance import cpu
from psimbo.problems import clouds
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Loop
from psimbo.problems.network import BalancedNetwork
from psimbo.problems.scenario import Scenario
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks import metrics
from psimbo.tasks.voltage import reference
from psimbo.tasks.voltage.problem import VoltageInstances

STEPS = 1200
SEEDS = range(6)


def scenario(**changes: Any) -> Scenario:
    definitions = {"it": {"extends": "case33_solar", **changes}}
    return configuration.load({"scenario_definitions": definitions}).scenario("it", "")[0]


def finer(folder: Path) -> str:
    """The 33-bus feeder with each line cut in ten, which leaves its physics as it was."""
    net = pandapower.networks.case33bw()
    lines, net.line = net.line[net.line["in_service"]], net.line[:0]
    for line in lines.itertuples():
        buses = [line.from_bus, *pp.create_buses(net, 9, 12.66), line.to_bus]
        ohms = (line.r_ohm_per_km, line.x_ohm_per_km)
        pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 0.1, *ohms, 0.0, line.max_i_ka)
    pp.to_json(net, str(folder / "finer.json"))
    return str(folder / "finer.json")


def speed(grid: Instance) -> dict[str, float]:
    """Microseconds a step, on the sets that POGD meets in 200 sunny steps. Ours includes making
    each set anew, as a user's loop does."""
    assert isinstance(grid.network, BalancedNetwork)
    outputs, network, (lower, upper) = grid.outputs, BalancedFlow(grid.network), grid.limits()
    assert outputs
    weights, spectrum = np.diag(grid.hessians[0]), tuple(grid.spectrum)
    first = int(np.argmax(np.convolve(upper.sum(axis=1), np.ones(200), "valid")))
    pogd, met = psimbo.make_solver("pogd", lower[0], spectrum), []
    for k in range(first, first + 200):
        x = np.minimum(pogd.x, upper[k])
        met.append((lower[k], upper[k], network.outputs(x, grid.demand[k]), x))
        pogd.step(weights * (x - outputs.wanted), outputs.limits(*met[-1]), at=x)

    def ours(name: str, **options: Any) -> Callable[[int], Array]:
        solver = psimbo.make_solver(name, met[0][3], spectrum, **options)
        return lambda k: solver.step(
            weights * (met[k][3] - outputs.wanted), outputs.limits(*met[k]), at=met[k][3]
        )

    def theirs(**steps: float) -> Callable[[int], Array]:
        ready = [outputs.limits(*each) for each in met]
        peer = Peer(ready[0], outputs.wanted, weights, **steps)
        return lambda k: peer.step(ready[k])

    controllers = {
        "pogd": ours("pogd"),
        "peer's projected gradient": theirs(alpha=pogd.step_size),
        "primal_dual": ours("primal_dual"),
        "peer's primal-dual": theirs(alpha=1.0, alpha_v=10.0),
        "resolve_ahead": ours("resolve_ahead", hessian=grid.hessians[0]),
    }
    times = np.empty((len(met), len(controllers)))
    for block in np.split(np.arange(len(met)), 10):  # in turn, since a machine's speed drifts
        for column, step in enumerate(controllers.values()):
            for k in block:
                start = time.perf_counter()
                step(k)
                times[k, column] = time.perf_counter() - start
    return dict(zip(controllers, 1e6 * np.median(times, axis=0), strict=True))


def closed_loop(grid: Instance) -> dict[str, float]:
    rest, found = reference.solve(grid), {}
    for name in ("pogd", "resolve_ahead") * 2:  # the first round compiles
        start = time.perf_counter()
        simulate(Setup(name, start="optimum"), grid, rest, 0)
        found[f"closed loop, {name}"] = 1e6 * (time.perf_counter() - start) / grid.steps
    return found


def other_suns(files: list[str], folder: Path) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """An `availability` for each seed: of other skies, and the roughest stretches of each file."""
    for sky in (name for name, sky in clouds.SKIES.items() if sky is not clouds.FITTED):
        yield sky, [{"kind": "clouds", "sky": sky} for _ in SEEDS]
    length = STEPS + 40
    for index, file in enumerate(files):
        power, suns = np.loadtxt(file), []
        stretches = (power / power.max())[: power.size // length * length].reshape(-1, length)
        roughest = np.argsort(-np.diff(stretches).std(axis=1))[: len(SEEDS)]
        for seed, sun in enumerate(stretches[roughest]):
            shifted = np.column_stack([sun[40 - 5 * unit :][:STEPS] for unit in range(8)])
            np.savetxt(path := folder / f"sun{index}_{seed}.csv", shifted, delimiter=",")
            suns.append({"kind": "file", "path": str(path), "interval": 1})
        yield Path(file).name, suns


def targets(suns: list[dict[str, Any]]) -> dict[str, float]:
    """Ratios of the mean overvoltage over all stretches."""
    setups = {name: Setup(name) for name in ("no_control", "pogd", "primal_dual", "resolve_ahead")}
    setups["delayed"], rows, powers = Setup("pogd", loop=Loop(delay=2)), [], []
    for seed, availability in enumerate(suns):
        grid = VoltageInstances(scenario(availability=availability)).generate(seed)
        powers.append(grid.upper[:, 0] / grid.ratings[0])
        rest = reference.solve(grid)
        for name, setup in setups.items():
            record = metrics.record(simulate(setup, grid, rest, seed), grid, rest, False)
            rows.append((name, record["mean_overvoltage"], record["curtailed_share"]))
    over, lost = pd.DataFrame(rows).groupby(0).mean().T.to_dict("records")
    steps = np.diff(powers)
    return {
        "increments' deviation": steps.std(),
        "their autocorrelation": np.corrcoef(steps[:, 1:].ravel(), steps[:, :-1].ravel())[0, 1],
        "POGD / none": over["pogd"] / over["no_control"],
        "primal_dual / none": over["primal_dual"] / over["no_control"],
        "resolve_ahead / POGD": over["resolve_ahead"] / over["pogd"],
        "points more curtailed": 100.0 * (lost["resolve_ahead"] - lost["pogd"]),
        "delayed POGD / POGD": over["delayed"] / over["pogd"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE")
    files = parser.parse_args().files
    with tempfile.TemporaryDirectory() as directory, threadpool_limits(1):
        folder, columns = Path(directory), {}
        for network in ("case33bw", finer(folder)):
            grid = VoltageInstances(scenario(grid={"network": network})).generate(0)
            assert grid.network
            found = speed(grid)
            found["peer over pogd"] = found["peer's projected gradient"] / found["pogd"]
            found["peer over primal_dual"] = found["peer's primal-dual"] / found["primal_dual"]
            columns[f"{len(grid.network.watched)} buses"] = found | closed_loop(grid)
        print(f"{cpu()}: microseconds a step\n\n{pd.DataFrame(columns).round(1)}\n", flush=True)
        table = pd.DataFrame({name: targets(suns) for name, suns in other_suns(files, folder)})
    table.round(3).to_string(sys.stdout)
    print()


if __name__ == "__main__":
    main()
