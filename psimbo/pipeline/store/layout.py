"""Where things lie under results/. docs/results.md describes the files."""

from pathlib import Path

from psimbo.tasks.names import TASK_NAMES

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
# The tracking task's files are those above. Each other task, and the drawn loops, have these.
OTHER_TABLES = (*TASK_NAMES[1:], "stress")
ENDINGS = (".csv", "_runs.csv", "_sweeps.csv", "_manifest.json")
SUITE = (  # all that the suite's summary writes
    *SUMMARY,
    *(f"{name}{ending}" for name in OTHER_TABLES for ending in ENDINGS),
    *(f"{name}_traces.npz" for name in TASK_NAMES[1:]),
)


def summaries(root: Path, names: tuple[str, ...]) -> list[str]:
    return [str(root / "summary" / name) for name in names]


def paper_figures(names: tuple[str, ...]) -> list[str]:
    return [f"paper_figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]


def kept(root: Path, benchmark: str = "") -> Path:
    """Where a shipped configuration's tables and report stay, whatever is run after it."""
    return root / "benchmarks" / benchmark


def spec(job: str) -> str:
    return str(ROOT / "jobs" / f"{job}.json")


def job_of_spec(path: str) -> str:
    """Return the name of the job whose spec has this path."""
    return Path(path).relative_to(ROOT / "jobs").with_suffix("").as_posix()


def receipt(root: Path, job: str) -> str:
    return str(root / "jobs" / f"{job}{RECEIPT}")
