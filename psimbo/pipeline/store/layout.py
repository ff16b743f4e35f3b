"""Define the paths under results/. docs/reference/files.md describes the files."""

from pathlib import Path

from psimbo.tasks.names import TASK_NAMES

ROOT = Path("results")
RECEIPT = ".receipt.json"  # the suffix of a receipt, the record of a job's inputs and outputs

# The paper's figures, without their suffixes. Only the plots need a simulation.
DIAGRAMS = ("fig1_block_diagram", "fig2_flowchart")
PLOTS = (
    "fig3_pcc_signals",
    "fig4_tracking_error",
    "fig5_cumulative_error",
    "fig6_spread_over_seeds",
    "fig7_omega0_sweep",
)
# The files of the tracking task, under results/summary/.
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
# The files on the paper's claims, under results/summary/.
CLAIMS = (
    "claims.csv",
    "paper_summary.csv",
    "paper_omega0.csv",
    "paper_curves.npz",
    "paper_manifest.json",
)
# The names of the tasks other than tracking, followed by the name of the stress tests (runs whose
# loop faults are drawn at random). Each name has one file for each of TABLE_SUFFIXES.
OTHER_TABLES = (*TASK_NAMES[1:], "stress")
TABLE_SUFFIXES = (".csv", "_runs.csv", "_sweeps.csv", "_manifest.json")
# Every file that the stage `summary` writes under results/summary/.
SUITE = (
    *SUMMARY,
    *(f"{name}{ending}" for name in OTHER_TABLES for ending in TABLE_SUFFIXES),
    *(f"{name}_traces.npz" for name in TASK_NAMES[1:]),
)


def summaries(root: Path, names: tuple[str, ...]) -> list[str]:
    """Return the paths of these files in the folder summary/ under `root`."""
    return [str(root / "summary" / name) for name in names]


def paper_figures(names: tuple[str, ...]) -> list[str]:
    """Return the paths of the PDF and PNG files of these figures of the paper."""
    return [f"paper_figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]


def kept(root: Path, benchmark: str = "") -> Path:
    """Return the folder that holds the saved copy of a built-in benchmark's results."""
    return root / "benchmarks" / benchmark


def spec(job: str) -> str:
    """Return the path of the named job's spec, the JSON file that describes the job."""
    return str(ROOT / "jobs" / f"{job}.json")


def job_of_spec(path: str) -> str:
    """Return the name of the job whose spec has this path."""
    return Path(path).relative_to(ROOT / "jobs").with_suffix("").as_posix()


def receipt(root: Path, job: str) -> str:
    """Return the path of the receipt of the job with this name."""
    return str(root / "jobs" / f"{job}{RECEIPT}")
