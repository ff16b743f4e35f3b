"""The tables of results, from the recorded runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from generators.markdown import block, code, table
from generators.recorded import rank, read, select
from psimbo.analysis import ranking


@dataclass(frozen=True)
class Column:
    """How one column of a recorded table is shown."""

    heading: str
    key: str
    decimals: int = 2
    scale: float = 1.0

    def format(self, row: pd.Series) -> str:
        """Return the cell for this row, which is empty if the row has no value."""
        value = row.get(self.key)
        if pd.isna(value):
            return ""
        if pd.api.types.is_bool(value):
            return "yes" if value else "no"
        return f"{self.scale * value:z,.{self.decimals}f}".replace("-", "−")


RANK, SAFE = Column("Rank", "rank", 0), Column("Safe", "safe")
PEAK = Column("Peak (p.u.)", "peak", 4)
CURTAILED = Column("Curtailed (%)", "curtailed_share", 2, 100)
OVERVOLTAGE = Column("Overvoltage (10⁻⁶ p.u.)", "mean_overvoltage", 0, 1e6)
VIOLATION = Column("Median violation (10⁻⁶ p.u.)", "harm", 1, 1e6)
REACTIVE = Column("Reactive energy (kvarh)", "reactive_energy", 0)
MISS = Column("Mean miss (kW)", "mean_miss", 1)
DISTANCE = Column("Median (kW)", "harm")
RATIO = Column("Ratio to POGD", "ratio")
SOLVERS = ("pogd_tuned", "pcbw", "psimbo", "psimbo_aw", "forecast", "resolve", "resolve_ahead")


def _listing(rows: pd.DataFrame, *columns: Column, label: str = "Controller") -> str:
    """Return a table with a line for each of the rows, which its index names."""
    cells = ([code(name), *(c.format(row) for c in columns)] for name, row in rows.iterrows())
    return table([label, *(column.heading for column in columns)], cells)


def _by_scenario(name: str, columns: Sequence[Column], algorithms: dict[str, Sequence[str]]) -> str:
    """Return a table with a line for each of the `algorithms` that are listed by scenario."""
    cells = []
    for scenario, names in algorithms.items():
        rows = select(name, scenario=scenario)
        for place, algorithm in enumerate(names):
            figures = (column.format(rows.loc[algorithm]) for column in columns)
            cells.append(["" if place else code(scenario), code(algorithm), *figures])
    return table(["Scenario", "Controller", *(column.heading for column in columns)], cells)


def _matrix(values: pd.DataFrame, label: str, decimals: int = 2, scale: float = 1.0) -> str:
    """Return a table of one quantity, whose rows and columns are both names."""
    columns = (Column(code(key), key, decimals, scale) for key in values.columns)
    return _listing(values, *columns, label=label)


def _pivot(name: str, key: str, algorithms: Iterable[str]) -> pd.DataFrame:
    return read(name).pivot(index="scenario", columns="algorithm", values=key)[list(algorithms)]


def _ranked(benchmark: str, task: str, scenario: str, name: str) -> pd.DataFrame:
    order = rank(benchmark, task, scenario)[["rank", "safe"]]
    return order.join(select(name, scenario=scenario))


@block
def claims() -> str:
    """List the paper's claims with their measurements and verdicts."""
    rows = []
    for row in read("default/claims").itertuples():
        measured, low, high = (f"{value:.3g}" for value in (row.measured, row.low, row.high))
        verdict = row.verdict if row.verdict == "reproduced" else f"**{row.verdict}**"
        threshold = row.threshold.replace("<=", "≤").replace(">=", "≥")
        rows.append([code(row.id), row.claim, measured, f"{low} to {high}", threshold, verdict])
    return table(["Name", "Claim", "Measured", "95% interval", "Holds at", "Verdict"], rows)


@block
def deployment() -> str:
    """List the headline figure of each recommended controller beside POGD's."""
    peak, error = "peak over the limit (p.u.)", "distance from the optimum (kW)"
    stress, drawn = "stress/stress", "unbalanced/stress"
    advice = [
        ("Hold voltages despite faults", "adaptive", stress, "stress_mv", peak, PEAK),
        ("… with no communication", "droop_shifted", stress, "stress_mv", peak, PEAK),
        ("… with no network model", "adaptive", stress, "stress_blind", peak, PEAK),
        ("… with single-phase solar", "adaptive", drawn, "unbalanced_drawn", peak, PEAK),
        ("Follow a dispatch signal", "adaptive", "dispatch/dispatch", "dispatch_mv",
         "mean miss (kW)", MISS),
        ("Track an optimum with a wrong model", "adaptive", stress, "field", error, DISTANCE),
        ("Track an optimum from gradients alone", "forecast", "default/summary", "paper",
         "cumulative error, relative to POGD's", RATIO),
    ]  # fmt: skip
    cells = []
    for goal, algorithm, name, scenario, measure, column in advice:
        rows = select(name, scenario=scenario)
        figures = (c.format(rows.loc[a]) for c in (column, CURTAILED) for a in (algorithm, "pogd"))
        cells.append([goal, code(algorithm), measure, *figures])
    headings = ["Goal", "Deploy", "Measure", "Its result", "POGD's result"]
    headings += ["Its curtailment (%)", "POGD's curtailment (%)"]
    return table(headings, cells)


def _installations(column: Column, cases: dict[str, str]) -> str:
    """Return one measure of `make bench-installations`, with a column for each of the cases."""
    rows = read("data/installations").dropna(subset=column.key)
    values = rows.pivot(index="algorithm", columns="case", values=column.key)
    columns = (Column(heading, case, column.decimals) for case, heading in cases.items())
    return _listing(values.loc[rows["algorithm"].unique()], *columns)


@block
def averaging_meters() -> str:
    """Compare the peak violation with instant meters and with meters that average."""
    cases = {
        "instant meters": "Peak, instant meters (p.u.)",
        "averaging meters": "Peak, 10-second means (p.u.)",
    }
    return _installations(PEAK, cases)


@block
def own_links() -> str:
    """Compare the miss of a dispatch with one shared link and with a link for each unit."""
    cases = {"one link": "Mean miss, one link (kW)", "own links": "Mean miss, own links (kW)"}
    return _installations(MISS, cases)


@block
def tracking() -> str:
    """List the solvers' ratios to POGD on each synthetic scenario, by its ranking's measure."""
    ratios = {}
    for scenario, runs in read("default/runs").groupby("scenario"):
        compared = ranking.compare_by_seed(runs, ranking.tracking_measure(runs), "pogd")
        ratios[scenario] = compared["ratio"]
    values = pd.DataFrame(ratios).T[[*SOLVERS, "prediction_correction"]]
    return _matrix(values.sort_index(key=lambda names: names != "paper", kind="stable"), "Scenario")


@block
def tracking_worth() -> str:
    """Set the tracking error beside the cost and the error at the PCCs."""
    columns = (
        Column("Tracking error (W)", "settled_error", 1, 1000),
        Column("Cost above the optimum's (%)", "relative_regret", 5, 100),
        Column("PCC error (kW)", "settled_pcc_error", 1),
    )
    algorithms: dict[str, Sequence[str]] = {
        "paper": ("pogd", "forecast"),
        "delayed_unknown": ("pogd", "pogd_tuned", "pogd_auto", "forecast_auto"),
    }
    return _by_scenario("default/summary", columns, algorithms)


@block
def feeder_tracking() -> str:
    """List the solvers' ratios to POGD on the feeders with SimBench's profiles."""
    return _matrix(_pivot("data/grid", "ratio", SOLVERS), "Scenario")


@block
def voltage_scores() -> str:
    """List each controller's score on each scenario of `make voltage`."""
    scores = read("voltage/voltage").pivot(index="algorithm", columns="scenario", values="score")
    order = ["case33_solar", "case33_field", "simbench_lv_solar", "simbench_lv_transformer"]
    return _matrix(scores[order].sort_values(order[0], kind="stable"), "Controller", 3, 100)


@block
def stress_ranking() -> str:
    """Rank all controllers on the 33-bus feeder in drawn loops."""
    worst = Column("Worst seed (10⁻⁶ p.u.)", "harm_worst", 0, 1e6)
    rows = _ranked("stress", "voltage", "stress_mv", "stress/stress")
    return _listing(rows, RANK, SAFE, VIOLATION, worst, PEAK, CURTAILED, REACTIVE)


@block
def stress_scenarios() -> str:
    """List the winner of each other scenario with drawn loops, beside `adaptive` and POGD."""
    algorithms: dict[str, Sequence[str]] = {}
    for name in ("lv", "evening", "sky", "5s", "15s", "switch", "blind"):
        best = rank("stress", "voltage", f"stress_{name}").index[0]
        algorithms[f"stress_{name}"] = list(dict.fromkeys([best, "adaptive", "pogd"]))
    return _by_scenario("stress/stress", (VIOLATION, PEAK, CURTAILED), algorithms)


@block
def wrong_model() -> str:
    """List the distance from the true optimum on the microgrid with a wrong model."""
    columns = (
        DISTANCE,
        Column("Worst seed (kW)", "harm_worst"),
        Column("Seeds worse than POGD (%)", "worse_than_pogd", 0, 100),
    )
    algorithms = ("adaptive", "resolve_ahead", "forecast", "pogd")
    return _by_scenario(
        "stress/stress", columns, dict.fromkeys(("field", "stress_field"), algorithms)
    )


PRECISION = Column("Least precision", "least_precision", 3)
BEYOND_LIMIT = Column("Most time beyond a limit (%)", "most_violation_time", 1, 100)


@block
def dispatch_ranking() -> str:
    """Rank all controllers on the 33-bus site."""
    rows = _ranked("dispatch", "dispatch", "dispatch_mv", "dispatch/dispatch")
    return _listing(rows, RANK, MISS, PRECISION, BEYOND_LIMIT, CURTAILED, REACTIVE)


@block
def dispatch_sites() -> str:
    """Compare `adaptive` with integral control on the other sites."""
    sites = ("dispatch_drawn", "dispatch_lv", "dispatch_event", "dispatch_empty")
    columns = (MISS, PRECISION, BEYOND_LIMIT, Column("Offer holds", "offered"))
    algorithms = ("adaptive", "integral_lead", "integral")
    return _by_scenario("dispatch/dispatch", columns, dict.fromkeys(sites, algorithms))


@block
def offers() -> str:
    """Tell which capacities each controller can offer."""
    rows = select("dispatch/dispatch_sweeps", sweep="capacity")
    offered = rows.pivot(columns="value", values="offered")
    columns = (Column(f"{int(kw):,} kW", kw) for kw in sorted(offered.columns, key=int))
    return _listing(offered, *columns)


PHASE_MODELS = ("pogd", "pogd_balanced", "adaptive", "adaptive_balanced", "adaptive_blind")


def _unbalanced(key: str) -> pd.DataFrame:
    """Return one quantity for each controller on each unbalanced scenario, IEEE 123 included."""
    rows = pd.concat([read("unbalanced/voltage"), read("data/ieee123")])
    values = rows.pivot(index="algorithm", columns="scenario", values=key)
    scenarios = [f"unbalanced_{name}" for name in ("lv", "drawn", "mv", "taps")]
    algorithms = ["no_control", "droop", "droop_shifted", "primal_dual", *PHASE_MODELS]
    return values.loc[algorithms, [*scenarios, "ieee123", "ieee123_taps"]]


@block
def unbalanced_curtailment() -> str:
    """List the curtailed energy on the unbalanced feeders, in percent."""
    return _matrix(_unbalanced("curtailed_share"), "Controller", 2, 100)


@block
def unbalanced_overvoltage() -> str:
    """List the mean overvoltage on the unbalanced feeders, in millionths of a p.u."""
    return _matrix(_unbalanced("mean_overvoltage"), "Controller", 0, 1e6)


@block
def large_feeder() -> str:
    """List the time of a step on the feeder of `make bench-large`."""
    rows = select("data/large")
    return _listing(rows, *(Column(f"{limits} (ms)", limits, 0) for limits in rows.columns))
