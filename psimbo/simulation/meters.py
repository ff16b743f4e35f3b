"""The meters and the communication link, which add noise, delay and loss to the true values."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.problems.draws import draw_extra_delays, draw_lost_steps, measurement_noise
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Faults
from psimbo.simulation.devices.device import Device
from psimbo.solvers.interface.measurement import Measurement, layout_of, wrap_array

# The parts of a measurement differ in age. Each part is therefore assigned to a clock. At every
# step, a clock gives the number of the step whose values the controller receives. There are four
# clocks: for the units' reports, for the units' limits, for the meters' samples, and for the
# present step.
REPORTS, LIMITS, SAMPLES, NOW = range(4)
CLOCK_OF_PART = {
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
    """The meters of one run, which record the true values and form the controller's measurements.

    Attributes:
        layout: The position of each part in a measurement, and in a row of the recorded true
            values.
        clocks: The step that each clock shows, with a row for each step and a column for each
            clock.
        noise: The noise, with a row for each step. Its columns are the PCC powers, followed by the
            outputs, which are the voltages and loadings.
    """

    def __init__(
        self, instance: Instance, faults: Faults, seed: int, devices: list[Device]
    ) -> None:
        """Allocate the record of true values.

        `devices` are those with an internal state to report, such as a battery's state of charge.
        """
        pccs = len(instance.pcc.J) if instance.pcc else 0
        outputs = instance.outputs.low.size if instance.outputs else 0
        entries = [np.arange(instance.size)[device.units] for device in devices]
        charge_counts = [
            indices.size * ("charge" in device.reports)
            for device, indices in zip(devices, entries, strict=True)
        ]
        self.layout = layout = layout_of(instance.size, pccs, outputs, sum(charge_counts))
        self.clocks = clock_readings(faults, seed, instance.steps)
        self.noise = measurement_noise(seed, faults.noise, (instance.steps, pccs + outputs))
        if instance.pcc and instance.outputs:
            # A feeder's noise is given per unit. At the PCC, the base is the units' total rating.
            self.noise[:, :pccs] *= instance.outputs.ratings.sum()
        # Each entry is a range of columns and its clock. A later entry overrides an earlier one.
        parts = [
            (place.start, place.stop, CLOCK_OF_PART[name]) for name, place in layout.places.items()
        ]
        # A device's power limits may depend on its state, such as a battery's charge. Those limits
        # are delayed like the device's other reports, even without `late_limits`.
        self._device_columns: list[tuple[Device, Array]] = []
        for index, (device, units) in enumerate(zip(devices, entries, strict=True)):
            charge_places = sum(charge_counts[:index]) + np.arange(units.size)
            columns = [
                layout.places[name].start + (charge_places if name == "charge" else units)
                for name in device.reports
            ]
            self._device_columns.append((device, np.array(columns)))
            parts += [(row[0], row[-1] + 1, REPORTS) for row in columns]
        self._column_ranges = np.array(parts)

        self._record = np.empty((instance.steps, layout.width))
        self.true("lower")[:], self.true("upper")[:] = instance.limits()
        self.true("preferred")[:] = instance.preferred[instance.regime]
        if instance.pcc:
            self.true("reference")[:] = self.true("pcc_reference")[:] = instance.pcc.reference
        # A measurement carries the cost's weights only if the owners change them during the run.
        self._weights = None if (instance.U1[0] == instance.U1).all() else 2.0 * instance.U1
        self._regime = instance.regime[self.clocks[:, REPORTS]]

    def sample(self, k: int, applied: Array, flows: Array) -> Measurement:
        """Record the true values of step `k`, and return the measurement that the controller gets.

        `applied` holds the units' powers, and `flows` the PCC powers followed by the outputs. The
        measurement shares no memory with the record.
        """
        for device, columns in self._device_columns:
            self._record[k, columns] = device.state(k + 1)
        values, weights = np.empty(self.layout.width), self._weights
        _sample(
            k, applied, flows, self._record, self.noise, self.clocks, self._column_ranges, values
        )
        return wrap_array(
            values, self.layout, None if weights is None else weights[self._regime[k]].copy()
        )

    def true(self, name: str) -> Array:
        """Return a view of the true values of the part `name`, with a row for each step."""
        return self._record[:, self.layout.places[name]]

    def received(self, name: str) -> Array:
        """Return the part `name` as the controller received it, with a row for each step."""
        values, pccs = self.true(name), self.layout.pccs
        if name in ("pcc", "outputs"):
            values = values + (self.noise[:, :pccs] if name == "pcc" else self.noise[:, pccs:])
        return values[self.clocks[:, CLOCK_OF_PART[name]]]


def clock_readings(faults: Faults, seed: int, steps: int) -> Array:
    """Return the step that each clock shows, with a row for each step and a column for each clock.

    A clock that would show a time before the start of the run shows step 0.
    """
    now = np.arange(steps)
    # A negative skew makes the meters' samples newer than the reports. The reports are therefore
    # delayed by at least -skew steps, so that no sample comes from the future.
    delay = max(faults.delay, -faults.skew)
    # One message is sent at each step. It may be lost, or be overtaken by a newer message.
    arrival = now + draw_extra_delays(seed, faults.jitter, steps)
    arrives = ~draw_lost_steps(seed, faults.loss, steps) & (arrival < steps)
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
    """Write step `k` into `record`, and write the delayed and noisy measurement into `out`."""
    first_flow = 4 * applied.size  # after applied, lower, upper and preferred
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
