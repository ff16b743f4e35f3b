"""Choose the limit and the seed that the report shows for a voltage scenario."""

import pandas as pd

# The arrays of a run that the figures show. The last two exist only on an unbalanced feeder.
TRACES = ("highest_voltage", "highest_loading", "bus_peaks", "sunniest_voltages", "sunniest_share")


def binding_metric(rows: pd.DataFrame) -> str:
    """Return the column of the violation that matters most in one scenario's summary `rows`.

    The column is the mean overload if any branch is overloaded under POGD, and otherwise the mean
    overvoltage.
    """
    pogd = rows[rows["algorithm"] == "pogd"]
    return "mean_overload" if (pogd["mean_overload"] > 0.0).any() else "mean_overvoltage"


def median_seed(runs: pd.DataFrame) -> int:
    """Return the seed on which POGD has its median violation, given one scenario's runs."""
    pogd = runs[runs["algorithm"] == "pogd"].sort_values(
        ["mean_overload", "mean_overvoltage", "seed"]
    )
    finished = pogd[pogd["status"] == "ok"]
    return int((finished if len(finished) else pogd)["seed"].iloc[len(finished) // 2])
