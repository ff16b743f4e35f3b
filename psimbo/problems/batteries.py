"""The keys that describe a site's batteries, and the data that an instance stores for them."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from psimbo.arrays import Array
from psimbo.schema import Section

Fraction = Annotated[float, Field(ge=0.0, le=1.0)]
Efficiency = Annotated[float, Field(gt=0.0, le=1.0)]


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


@dataclass(frozen=True)
class BatteryData:
    """Each field has an entry for each battery. A charge is a share of its energy."""

    units: Array  # the entries of x that are their active powers; these are neighbours
    energy: Array  # kWh
    charging: Array  # the share of what it takes that is stored
    discharging: Array  # the share of what leaves the store that it gives
    low: Array
    high: Array
    start: Array
