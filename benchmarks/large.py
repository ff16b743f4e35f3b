"""The time of a closed loop's step on a large feeder, with limits that can and cannot be met.

The feeder has 20 low-voltage streets with a rooftop array on every house. Its source is at 1.056
p.u., so the units can keep the voltages below 1.07 p.u., but not below 1.05 p.u.
`make bench-large ARGS=25` sets the number of houses in a street. Each figure is the mean CPU time
of a step, controller and plant together.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

import psimbo
from psimbo.pipeline.jobs.provenance import cpu

STREETS, HOUSES = 20, 16
STEPS, WARM_UP = 24, 4  # the first steps may compile, and are not timed
CONTROLLERS = ("pogd", "filtered", "resolve_ahead", "forecast", "adaptive")
LIMITS = {
    "within reach": {"high": 1.07},
    "too high": {"high": 1.05},
    "far too high": {"high": 1.0},
    "narrow band": {"low": 1.02, "high": 1.04},
}
MEDIUM_VOLTAGE = "R1=0.25 X1=0.38 R0=0.6 X0=1.2 Length=0.35 Units=km NormAmps=320"
LOW_VOLTAGE = "R1=0.21 X1=0.07 R0=0.84 X0=0.28 Length=0.025 Units=km NormAmps=250"


def write_circuit(master: Path, houses: int) -> None:
    lines = ["New Circuit.town BasekV=11 pu=1.056 Bus1=m0 MVAsc3=250 MVAsc1=220"]
    for street in range(1, STREETS + 1):
        lines.append(f"New Line.m{street} Bus1=m{street - 1} Bus2=m{street} {MEDIUM_VOLTAGE}")
        lines.append(
            f"New Transformer.t{street} Buses=[m{street} h{street}_0] Conns=[delta wye] "
            "kVs=[11 0.4] kVAs=[250 250] XHL=4.5"
        )
        for house in range(1, houses + 1):
            bus, before = f"h{street}_{house}", f"h{street}_{house - 1}"
            place = f"Phases=1 Bus1={bus}.{house % 3 + 1} kV=0.23"
            lines.append(f"New Line.{bus} Bus1={before} Bus2={bus} {LOW_VOLTAGE}")
            kilowatts = 1 + (street + house) % 4 / 2
            lines.append(f"New Load.{bus} {place} kW={kilowatts} PF=0.95 VmaxPU=1.2")
            lines.append(f"New PVSystem.{bus} {place} Pmpp=4 kVA=4.6")
    master.write_text("\n".join([*lines, "Set VoltageBases=[11 0.4]", "CalcVoltageBases"]))


def milliseconds(master: Path, limits: dict[str, float]) -> dict[str, float]:
    """Return the time of a step of each controller under these voltage limits."""
    grid = {"network": str(master), "added_solar": []}
    keys: dict[str, Any] = {"steps": STEPS, "start": "zero", "load": 1.0, "availability": 1.0}
    plant, found = psimbo.make_plant("case33_solar", grid=grid, voltage=limits, **keys), {}
    for name in CONTROLLERS:
        controller, measurement = psimbo.make_controller(name, plant.model, plant.x0), plant.reset()
        times = []
        while not plant.done:
            start = time.process_time()
            measurement = plant.step(controller.act(measurement))
            times.append(time.process_time() - start)
        found[name] = 1e3 * sum(times[WARM_UP:]) / len(times[WARM_UP:])
    return found


def main() -> None:
    houses = int(sys.argv[1]) if sys.argv[1:] else HOUSES
    with tempfile.TemporaryDirectory() as directory, threadpool_limits(1):
        write_circuit(master := Path(directory) / "town.dss", houses)
        table = pd.DataFrame({name: milliseconds(master, ends) for name, ends in LIMITS.items()})
    ratios = table.iloc[:, 1:].div(table.iloc[:, 0], axis=0)
    print(f"{cpu()}, {STREETS * houses} units: milliseconds a step\n\n{table.round(1)}")
    print(f"\nAs a multiple of the time with the limits within reach\n\n{ratios.round(1)}")


if __name__ == "__main__":
    main()
