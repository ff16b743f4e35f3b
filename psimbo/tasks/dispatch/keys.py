"""The key `dispatch` of a scenario."""

import re
from typing import Any, Self

from pydantic import Field, model_validator

from psimbo.errors import InputError
from psimbo.problems.batteries import BatteryKeys
from psimbo.problems.signals import File, Fraction, Regulation, Signal
from psimbo.problems.task_keys import TaskKeys
from psimbo.schema import Section

# In a column's heading: a unit of power, with an h for energy. A column called "w" has no unit.
POWER_UNIT = re.compile(r"(?!^w$)(?<![a-z])([kmg]?w)(h)?(?![a-z/])", re.IGNORECASE)
KILOWATTS = {"w": 0.001, "kw": 1.0, "mw": 1e3, "gw": 1e6}


class Event(Section):
    """A time in which the site is to import no more than this."""

    import_cap: float  # kW
    at: tuple[Fraction, Fraction]  # its start and its end, as fractions of the horizon

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.at[0] >= self.at[1]:
            raise ValueError("`at` needs the start before the end")
        return self


class DispatchKeys(TaskKeys):
    """The site is to import  schedule - capacity · signal.  docs/dispatch.md explains each key."""

    capacity: float = Field(0.0, ge=0.0)  # kW
    signal: Signal = Regulation(kind="regulation")
    schedule: Signal | None = None  # kW; by default, what the last quarter of an hour brought
    event: Event | None = None
    batteries: BatteryKeys = BatteryKeys()

    def check_scenario(self, scenario: Any) -> None:
        if not scenario.voltage:
            raise ValueError(
                "`dispatch` needs a feeder and its limits: add `grid` and `voltage: {}`"
            )

    def check_files(self, where: str) -> None:
        schedules = self.schedule.measured() if self.schedule else []
        for signal in (*self.signal.measured(), *schedules):
            if len(headings := signal.headings()) > 1:
                cure = "Name one of them with `columns`" if isinstance(signal, File) else "Give one"
                raise InputError(
                    f"{where}: {signal.name} has the columns {', '.join(headings[:8])}. {cure}."
                )
        for signal in schedules:
            heading = signal.headings()[0]
            if not (unit := POWER_UNIT.search(heading)) or (signal.factors() != 1.0).any():
                continue
            scale = KILOWATTS[unit[1].lower()] * (
                3600.0 / (signal.seconds() or 1.0) if unit[2] else 1
            )
            if scale != 1.0:
                raise InputError(
                    f"{where}.schedule is in kW, but {signal.name} has {heading!r}. Give it "
                    f"`scale: {scale:.10g}` for {unit[0]}{' in each sample' if unit[2] else ''}."
                )
