"""Find how many kW a site can offer with each controller, from a sweep of the offered capacity."""

import pandas as pd

CAPACITY_PARAMETER = "scenario.dispatch.capacity"


def largest_offers(sweep: pd.DataFrame) -> pd.Series:
    """Return, by algorithm, the largest capacity in kW whose row is `offered`, or 0 if none is."""
    capacities = pd.to_numeric(sweep["value"]).where(sweep["offered"].astype(bool), 0.0)
    return capacities.groupby(sweep["algorithm"]).max()
