"""What to show of a scenario with limits on outputs."""

import pandas as pd

# Of a run, for the figures. Only one on an unbalanced feeder has the last two.
TRACES = ("highest_voltage", "highest_loading", "bus_peaks", "sunniest_voltages", "sunniest_share")


def binding(rows: pd.DataFrame) -> str:
    """The metric of the limit that matters on a scenario: overload, where POGD leaves any."""
    pogd = rows[rows["algorithm"] == "pogd"]
    return "mean_overload" if (pogd["mean_overload"] > 0.0).any() else "mean_overvoltage"


def shown_seed(runs: pd.DataFrame) -> int:
    """Of one scenario's runs, the seed on which POGD's violation is the median one."""
    pogd = runs[runs["algorithm"] == "pogd"].sort_values(
        ["mean_overload", "mean_overvoltage", "seed"]
    )
    finished = pogd[pogd["status"] == "ok"]
    return int((finished if len(finished) else pogd)["seed"].iloc[len(finished) // 2])
