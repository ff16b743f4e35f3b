"""How many kW a site can offer with each controller, by a sweep of its capacity."""

import pandas as pd

CAPACITY = "scenario.dispatch.capacity"


def largest(sweep: pd.DataFrame) -> pd.Series:
    """By algorithm, the largest of the sweep's capacities that is `offered`, and 0 if none is."""
    capacities = pd.to_numeric(sweep["value"]).where(sweep["offered"].astype(bool), 0.0)
    return capacities.groupby(sweep["algorithm"]).max()
