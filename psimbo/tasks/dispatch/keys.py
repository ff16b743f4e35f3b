"""The keys in the section `dispatch` of a scenario."""

import re
from typing import Any, Self

from pydantic import Field, model_validator

from psimbo.errors import InputError
from psimbo.problems.batteries import BatteryKeys
from psimbo.problems.signals import File, Fraction, Regulation, Signal
from psimbo.problems.task_keys import TaskKeys
from psimbo.schema import Section

# This pattern finds a unit of power in a column's heading. The second group is the "h" of a unit of
# energy. A heading that is just "w" is the column's name, and not a unit.
POWER_UNIT = re.compile(r"(?!^w$)(?<![a-z])([kmg]?w)(h)?(?![a-z/])", re.IGNORECASE)
KILOWATTS_PER_UNIT = {"w": 0.001, "kw": 1.0, "mw": 1e3, "gw": 1e6}


class Event(Section):
    """A demand-response event, during which the site's import is capped.

    During the event, the reference for the import is at most ``import_cap``. The controller gets no
    advance notice. It must still follow the reference, so importing less than the reference is also
    an error.
    """

    import_cap: float = Field(
        description="The largest import that the reference asks for during the event, in kW."
    )
    at: tuple[Fraction, Fraction] = Field(
        description="The start and the end of the event, as fractions of the horizon. The event "
        "must last at least one step."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.at[0] >= self.at[1]:
            raise ValueError("`at` needs the start before the end")
        return self


class DispatchKeys(TaskKeys):
    """The power that a feeder with batteries is to import, summed over its grid connections::

        reference(k) = schedule(k) - capacity · signal(k)

    The feeder must also stay within its voltage and loading limits, so the scenario needs ``grid``
    and ``voltage``.
    """

    capacity: float = Field(
        default=0.0,
        ge=0.0,
        description="The regulation capacity that the site offers, in kW. A signal of ±1 moves the "
        "reference this far from the schedule.",
    )
    signal: Signal = Field(
        default=Regulation(kind="regulation"),
        description="The grid operator's request as a fraction of `capacity`, from -1 to 1. A "
        "positive value asks for less import. Measured values more than 0.001 outside that range "
        "are refused. A file must give one column, and each sample holds until the next.",
    )
    schedule: Signal | None = Field(
        default=None,
        description="The scheduled import in kW, as a number or a signal. An export is negative. "
        "With null, the schedule of each quarter of an hour is the mean uncontrolled import of the "
        "quarter before, and is reached by a one-minute ramp. The first quarter uses the "
        "uncontrolled import of the first step. A file must give one column. If its heading names "
        "W, MW, GW or a unit of energy, set the `scale` that converts the values to kW.",
    )
    event: Event | None = Field(
        default=None,
        description="A period in which the import is capped, as in "
        "`{import_cap: 2000, at: [0.3, 0.7]}`. With null, there is none.",
    )
    batteries: BatteryKeys = Field(
        default=BatteryKeys(),
        description="The properties of the batteries, where they differ from the network's data.",
    )

    def check_scenario(self, scenario: Any) -> None:
        if not scenario.voltage:
            raise ValueError(
                "`dispatch` needs a feeder and its limits: add `grid` and `voltage: {}`"
            )

    def check_files(self, where: str) -> None:
        """Refuse a series with several columns, or a schedule not in kW that has no `scale`."""
        schedules = self.schedule.measured() if self.schedule else []
        for signal in (*self.signal.measured(), *schedules):
            if len(headings := signal.headings()) > 1:
                is_file = isinstance(signal, File)
                remedy = "Name one of them with `columns`" if is_file else "Give one"
                raise InputError(
                    f"{where}: {signal.name} has the columns {', '.join(headings[:8])}. {remedy}."
                )
        for signal in schedules:
            heading = signal.headings()[0]
            if not (unit := POWER_UNIT.search(heading)) or (signal.factors() != 1.0).any():
                continue
            is_energy = bool(unit[2])
            samples_per_hour = 3600.0 / (signal.seconds() or 1.0)
            scale = KILOWATTS_PER_UNIT[unit[1].lower()] * (samples_per_hour if is_energy else 1)
            if scale != 1.0:
                raise InputError(
                    f"{where}.schedule is in kW, but {signal.name} has {heading!r}. Give it "
                    f"`scale: {scale:.10g}` for {unit[0]}{' in each sample' if is_energy else ''}."
                )
