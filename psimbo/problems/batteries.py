"""The keys that describe a site's batteries, and the data that a drawn problem has on them."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from psimbo.arrays import Array
from psimbo.schema import Section

Fraction = Annotated[float, Field(ge=0.0, le=1.0)]
Efficiency = Annotated[float, Field(gt=0.0, le=1.0)]


class BatteryKeys(Section):
    """The properties of a site's batteries. Every storage unit of the network is a battery.

    A key that is set applies to all batteries, and replaces the values in the network's storage
    table. Self-discharge and ageing are not modelled.
    """

    hours: float | None = Field(
        default=None,
        gt=0.0,
        description="The energy capacity divided by the power rating, in hours. With null, the "
        "capacity is the network's `max_e_mwh`, and a battery without one is refused.",
    )
    charge_efficiency: Efficiency | None = Field(
        default=None,
        description="The share of the charging energy that is stored. With null, it is the "
        "network's `efficiency_percent`, or else 0.95. An `efficiency_percent` of up to 1 is read "
        "as a share, since SimBench writes it that way.",
    )
    discharge_efficiency: Efficiency | None = Field(
        default=None,
        description="The energy that reaches the grid divided by the energy that leaves the store. "
        "With null, it is the network's `efficiency_percent`, or else 0.95.",
    )
    low: Fraction | None = Field(
        default=None,
        description="The lowest allowed state of charge, as a share of the energy capacity. With "
        "null, it follows from the network's `min_e_mwh`, or else is 0.",
    )
    high: Fraction | None = Field(
        default=None,
        description="The highest allowed state of charge, as a share of the energy capacity. With "
        "null, it is 1.",
    )
    start: Fraction | None = Field(
        default=None,
        description="The initial state of charge, as a share of the energy capacity. With null, it "
        "is the network's `soc_percent`, or else midway between `low` and `high`.",
    )
    both_ways: bool = Field(
        default=False,
        description="Whether each battery can charge and discharge at its full rating, whatever "
        "power limits the network gives it. SimBench's storage units need this to charge, since "
        "their `max_p_mw` is 0.",
    )
    cost: float = Field(
        default=0.2,
        gt=0.0,
        description="The weight w in the cost term (w/2)(P − preferred P)² of a battery. A "
        "generator's active power has the weight 1.",
    )


@dataclass(frozen=True)
class BatteryData:
    """The parameters of a problem's batteries. Each array has one entry for each battery."""

    units: Array  # the consecutive indices of the batteries' active powers in the set-point x
    energy: Array  # the energy capacity, in kWh
    charging: Array  # the charging efficiency, as a share
    discharging: Array  # the discharging efficiency, as a share
    # The lowest, the highest and the initial state of charge, as shares of the energy capacity.
    low: Array
    high: Array
    start: Array
