"""Find how much regulation capacity a site can offer with each controller, from a sweep."""

import pandas as pd

CAPACITY_PARAMETER = "scenario.dispatch.capacity"


def largest_offers(sweep: pd.DataFrame) -> pd.Series:
    """Return the largest capacity (kW) that each algorithm can offer, or 0 if it can offer none.

    The sweep's column `offered` is true if every seed's run followed the dispatch signal precisely
    enough, and kept the network's limits.
    """
    capacities = pd.to_numeric(sweep["value"]).where(sweep["offered"].astype(bool), 0.0)
    return capacities.groupby(sweep["algorithm"]).max()
