"""A site's batteries: their configuration keys, and their parameters in a problem instance.

A problem instance is the problem that a scenario produces for one random seed.
"""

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
        "capacity is the network's `max_e_mwh`, and a battery without that value is refused.",
    )
    charge_efficiency: Efficiency | None = Field(
        default=None,
        description="The fraction of the charging energy that is stored. With null, it is the "
        "network's `efficiency_percent`, or 0.95 if the network gives none. An "
        "`efficiency_percent` of 1 or less is read as a fraction and not as a percentage, because "
        "the SimBench networks write 95% as 0.95.",
    )
    discharge_efficiency: Efficiency | None = Field(
        default=None,
        description="The energy that reaches the grid divided by the energy that leaves the store. "
        "With null, it is the network's `efficiency_percent`, or 0.95 if the network gives none.",
    )
    low: Fraction | None = Field(
        default=None,
        description="The lowest allowed state of charge, as a fraction of the energy capacity. "
        "With null, it is computed from the network's `min_e_mwh`, or is 0 if the network gives "
        "none.",
    )
    high: Fraction | None = Field(
        default=None,
        description="The highest allowed state of charge, as a fraction of the energy capacity. "
        "With null, it is 1.",
    )
    start: Fraction | None = Field(
        default=None,
        description="The initial state of charge, as a fraction of the energy capacity. With null, "
        "it is the network's `soc_percent`, or midway between `low` and `high` if the network "
        "gives none.",
    )
    both_ways: bool = Field(
        default=False,
        description="Whether each battery can charge and discharge at its full rating, whatever "
        "power limits the network gives it. SimBench's storage units cannot charge unless this is "
        "true, since their `max_p_mw` is 0.",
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
    charging: Array  # the charging efficiency, from 0 to 1
    discharging: Array  # the discharging efficiency, from 0 to 1
    # The lowest, the highest and the initial state of charge, as fractions of the energy capacity.
    low: Array
    high: Array
    start: Array
