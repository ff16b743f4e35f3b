"""A site that follows a dispatch signal with its batteries: the keys, and an instance's parts."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from psimbo.arrays import Array
from psimbo.problems.signals import Fraction, Regulation, Signal
from psimbo.schema import Section

Efficiency = Annotated[float, Field(gt=0.0, le=1.0)]
LEAST_ASKED = 0.01  # of the site's rating: a miss is judged against no less than this


class BatteryKeys(Section):
    """Each that is set holds for all batteries, in place of the network's own column."""

    hours: float | None = Field(default=None, gt=0.0)  # the energy, over the rating
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    low: Fraction | None = None  # the range of charge, as shares of the energy
    high: Fraction | None = None
    start: Fraction | None = None
    both_ways: bool = False  # each takes and gives up to its rating, whatever its limits
    cost: float = Field(default=0.2, gt=0.0)  # the weight of its P, beside 1 for a generator's


class Event(Section):
    """A time in which the site is to import no more than this."""

    import_cap: float  # kW
    at: tuple[Fraction, Fraction]  # its start and its end, as fractions of the horizon

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.at[0] >= self.at[1]:
            raise ValueError("`at` needs the start before the end")
        return self


class DispatchKeys(Section):
    """The site is to import  schedule - capacity · signal.  docs/dispatch.md explains each key."""

    capacity: float = Field(0.0, ge=0.0)  # kW
    signal: Signal = Regulation(kind="regulation")
    schedule: Signal | None = None  # kW; by default, what the last quarter of an hour brought
    event: Event | None = None
    batteries: BatteryKeys = BatteryKeys()


@dataclass(frozen=True)
class Dispatch:
    """What the PCC's reference is made of, in kW of import at each step."""

    schedule: Array
    ceiling: Array  # infinite outside an event
    rating: Array  # scalar: the active power of all units together

    def scale(self, reference: Array) -> float:
        """What a mean miss is a share of: the mean change from the schedule that is asked for."""
        return max(
            float(np.abs(reference - self.schedule).mean()), LEAST_ASKED * float(self.rating)
        )


@dataclass(frozen=True)
class Batteries:
    """Each field has an entry for each battery. A charge is a share of its energy."""

    units: Array  # the entries of x that are their active powers; these are neighbours
    energy: Array  # kWh
    charging: Array  # the share of what it takes that is stored
    discharging: Array  # the share of what leaves the store that it gives
    low: Array
    high: Array
    start: Array
