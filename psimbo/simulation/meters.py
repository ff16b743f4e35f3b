"""The meters and the link: from what is true at each step to what reaches the controller."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.problems.draws import jitters, losses, measurement_noise
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Faults
from psimbo.simulation.devices.device import Device
from psimbo.solvers.interface.measurement import Measurement, layout_of, wrap_array

# Each part of a measurement is read from the record at the step that its clock shows.
REPORTS, LIMITS, SAMPLES, NOW = range(4)
CLOCKS = {
    "applied": REPORTS,
    "preferred": REPORTS,
    "charge": REPORTS,
    "lower": LIMITS,
    "upper": LIMITS,
    "pcc": SAMPLES,
    "outputs": SAMPLES,
    "pcc_reference": SAMPLES,
    "reference": NOW,
}


class Meters:
    """They keep a record of the true values, a row for each step."""

    def __init__(
        self, instance: Instance, faults: Faults, seed: int, devices: list[Device]
    ) -> None:
        """`devices` are those that report from their own state."""
        pccs = len(instance.pcc.J) if instance.pcc else 0
        outputs = instance.outputs.low.size if instance.outputs else 0
        entries = [np.arange(instance.size)[device.units] for device in devices]
        charges = [
            own.size * ("charge" in d.reports) for d, own in zip(devices, entries, strict=True)
        ]
        self.layout = layout = layout_of(instance.size, pccs, outputs, sum(charges))
        self.clocks = clocks(faults, seed, instance.steps)
        self.noise = measurement_noise(seed, faults.noise, (instance.steps, pccs + outputs))
        if instance.pcc and instance.outputs:
            # A feeder's noise is per unit, so at the PCC it is a share of the units' total rating.
            self.noise[:, :pccs] *= instance.outputs.ratings.sum()
        parts = [(place.start, place.stop, CLOCKS[name]) for name, place in layout.places.items()]
        # What a device reports from its state is as late as that state, whatever `late_limits` is.
        self._device_columns: list[tuple[Device, Array]] = []
        for index, (device, units) in enumerate(zip(devices, entries, strict=True)):
            charge_places = sum(charges[:index]) + np.arange(units.size)
            columns = [
                layout.places[name].start + (charge_places if name == "charge" else units)
                for name in device.reports
            ]
            self._device_columns.append((device, np.array(columns)))
            parts += [(row[0], row[-1] + 1, REPORTS) for row in columns]
        self._parts = np.array(parts)

        self._record = np.empty((instance.steps, layout.width))
        self.true("lower")[:], self.true("upper")[:] = instance.limits()
        self.true("preferred")[:] = instance.preferred[instance.regime]
        if instance.pcc:
            self.true("reference")[:] = self.true("pcc_reference")[:] = instance.pcc.reference
        self._weights = None if (instance.U1[0] == instance.U1).all() else 2.0 * instance.U1
        self._regime = instance.regime[self.clocks[:, REPORTS]]

    def sample(self, k: int, applied: Array, flows: Array) -> Measurement:
        """Record step `k`, whose `flows` are the PCC powers and the outputs. Return what the
        controller has by then, which shares no memory with the record."""
        for device, columns in self._device_columns:
            self._record[k, columns] = device.state(k + 1)
        values, weights = np.empty(self.layout.width), self._weights
        _sample(k, applied, flows, self._record, self.noise, self.clocks, self._parts, values)
        return wrap_array(
            values, self.layout, None if weights is None else weights[self._regime[k]].copy()
        )

    def true(self, name: str) -> Array:
        """One part of the record."""
        return self._record[:, self.layout.places[name]]

    def received(self, name: str) -> Array:
        """That part as the controller had it at each step."""
        values, pccs = self.true(name), self.layout.pccs
        if name in ("pcc", "outputs"):
            values = values + (self.noise[:, :pccs] if name == "pcc" else self.noise[:, pccs:])
        return values[self.clocks[:, CLOCKS[name]]]


def clocks(faults: Faults, seed: int, steps: int) -> Array:
    """At each step, the step that each clock shows. What is older than the start is of step 0."""
    now = np.arange(steps)
    delay = max(faults.delay, -faults.skew)  # or the meters' samples would be of the future
    # A message is due at each step. It may be lost, or arrive later, behind a newer one.
    arrival = now + jitters(seed, faults.jitter, steps)
    arrives = ~losses(seed, faults.loss, steps) & (arrival < steps)
    newest = np.zeros(steps, int)
    np.maximum.at(newest, arrival[arrives], now[arrives])
    reported = np.maximum.accumulate(newest) - delay
    limits = reported if faults.late_limits else now + faults.foresight
    return np.clip(np.column_stack([reported, limits, reported - faults.skew, now]), 0, steps - 1)


@kernel
def _sample(
    k: int,
    applied: Array,
    flows: Array,
    record: Array,
    noise: Array,
    clocks: Array,
    parts: Array,
    out: Array,
) -> None:
    first_flow = 4 * applied.size
    for i in range(applied.size):
        record[k, i] = applied[i]
    for i in range(flows.size):
        record[k, first_flow + i] = flows[i]
    for part in range(len(parts)):
        step = clocks[k, parts[part, 2]]
        for i in range(parts[part, 0], parts[part, 1]):
            out[i] = record[step, i]
    for i in range(flows.size):
        out[first_flow + i] += noise[clocks[k, SAMPLES], i]
