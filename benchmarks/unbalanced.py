"""The time of a closed loop's step on unbalanced feeders, and how it grows with their nodes.

`make bench-unbalanced ARGS="CONFIG SCENARIO"` also times that scenario, such as `ieee123` of
examples/ieee123.yaml. Each figure is the least of a few runs' means, controller and plant together.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
from threadpoolctl import threadpool_limits

import psimbo
from psimbo.pipeline.jobs.provenance import cpu

SEED, STEPS, REPEATS = 1000, 300, 3
CONTROLLERS = ("no_control", "pogd", "adaptive")
SECTIONS = (30, 90, 270, 810)
UNITS, WIRE = 9, "R1=0.3 X1=0.4 R0=0.6 X0=1.3"


def milliseconds(scenario: str, voltage: dict[str, Any], **keys: Any) -> dict[str, float]:
    keys |= {"config": sys.argv[1] if sys.argv[1:] else None, "steps": STEPS, "start": "zero"}
    plant = psimbo.make_plant(scenario, seed=SEED, voltage=voltage, **keys)
    found: dict[str, float] = {"outputs": len(plant.reset().outputs)}
    for name in CONTROLLERS * REPEATS:
        controller, measurement = psimbo.make_controller(name, plant.model, plant.x0), plant.reset()
        start = time.process_time()
        while not plant.done:
            measurement = plant.step(controller.act(measurement))
        found[name] = min(found.get(name, np.inf), 1e3 * (time.process_time() - start) / STEPS)
    return found


def chain(folder: Path, sections: int) -> dict[str, Any]:
    """The same line of 12 km with 1 MW along it, in this many sections with a load on each."""
    lines = ["New Circuit.chain BasekV=12.47 pu=1.02 Bus1=n0"]
    for i in range(1, sections + 1):
        lines.append(f"New Line.n{i} Bus1=n{i - 1} Bus2=n{i} {WIRE} Length={12 / sections}")
        lines.append(f"New Load.n{i} Phases=1 Bus1=n{i}.{i % 3 + 1} kV=7.2 kW={1000 / sections}")
    master = folder / f"chain{sections}.dss"
    master.write_text("\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases"]))
    units = [[f"n{sections * (i + 2) // (UNITS + 1)}.{i % 3 + 1}", 500] for i in range(UNITS)]
    return {"network": str(master), "added_solar": units}


def by_pandapower() -> float:
    """Milliseconds for one `runpp_3ph` on the European feeder."""
    net, times = pandapower.networks.ieee_european_lv_asymmetric(), []
    for _ in range(REPEATS):
        start = time.process_time()
        pandapower.runpp_3ph(net)
        times.append(time.process_time() - start)
    return 1e3 * min(times)


def main() -> None:
    scenarios = ["unbalanced_mv", "unbalanced_lv", *sys.argv[2:]]
    rows, peer = {}, by_pandapower()
    with tempfile.TemporaryDirectory() as directory, threadpool_limits(1):
        for name in scenarios:
            for label, loading in (("voltages", None), ("loadings too", 1.0)):
                rows[f"{name}, {label}"] = milliseconds(name, {"loading": loading})
        for sections in SECTIONS:
            grid = chain(Path(directory), sections)
            rows[f"{sections} sections"] = milliseconds("unbalanced_mv", {}, grid=grid)
    table = pd.DataFrame(rows).T
    print(f"{cpu()}: milliseconds a step\n\n{table.round(2)}")
    print(f"\npandapower's power flow alone on the European feeder: {peer:.0f}")


if __name__ == "__main__":
    main()
