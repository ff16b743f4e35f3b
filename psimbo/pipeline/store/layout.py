"""Where things lie under results/. docs/results.md describes the files."""

from pathlib import Path

ROOT = Path("results")
RECEIPT = ".receipt.json"

DIAGRAMS = ("fig1_block_diagram", "fig2_flowchart")
PLOTS = (
    "fig3_pcc_signals",
    "fig4_tracking_error",
    "fig5_cumulative_error",
    "fig6_spread_over_seeds",
    "fig7_omega0_sweep",
)
SUMMARY = (
    "runs.csv",
    "summary.csv",
    "sweeps.csv",
    "ablation.csv",
    "timings.csv",
    "summary.tex",
    "curves.npz",
    "manifest.json",
)
CLAIMS = (
    "claims.csv",
    "paper_summary.csv",
    "paper_omega0.csv",
    "paper_curves.npz",
    "paper_manifest.json",
)
VOLTAGE = (
    "voltage.csv",
    "voltage_runs.csv",
    "voltage_sweeps.csv",
    "voltage_traces.npz",
    "voltage_manifest.json",
)
STRESS = ("stress.csv", "stress_runs.csv", "stress_sweeps.csv", "stress_manifest.json")
DISPATCH = (
    "dispatch.csv",
    "dispatch_runs.csv",
    "dispatch_sweeps.csv",
    "dispatch_traces.npz",
    "dispatch_manifest.json",
)
SUITE = SUMMARY + VOLTAGE + STRESS + DISPATCH  # all that the suite's summary writes


def summaries(root: Path, names: tuple[str, ...]) -> list[str]:
    return [str(root / "summary" / name) for name in names]


def paper_figures(names: tuple[str, ...]) -> list[str]:
    return [f"paper_figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]


def kept(root: Path, benchmark: str = "") -> Path:
    """Where a shipped configuration's tables and report stay, whatever is run after it."""
    return root / "benchmarks" / benchmark


def spec(job: str) -> str:
    return str(ROOT / "jobs" / f"{job}.json")


def receipt(root: Path, job: str) -> str:
    return str(root / "jobs" / f"{job}{RECEIPT}")
