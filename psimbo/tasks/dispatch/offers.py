"""Find how many kW a site can offer with each controller, from a sweep of the offered capacity."""

import pandas as pd

CAPACITY_PARAMETER = "scenario.dispatch.capacity"


def largest_offers(sweep: pd.DataFrame) -> pd.Series:
    """Return each algorithm's largest capacity in kW with `offered` true, or 0 if it has none."""
    capacities = pd.to_numeric(sweep["value"]).where(sweep["offered"].astype(bool), 0.0)
    return capacities.groupby(sweep["algorithm"]).max()
