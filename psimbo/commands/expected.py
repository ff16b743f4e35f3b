"""Find the expected results that are committed in results/expected/, and record new ones."""

from pathlib import Path

from psimbo.config import configuration, shipped
from psimbo.config.cases import Cases
from psimbo.config.identity import fingerprint
from psimbo.errors import InputError
from psimbo.home import HOME, PACKAGE
from psimbo.pipeline.store import integrity, layout, storage

EXPECTED = HOME / "results" / "expected"
# The result tables that are compared with the expected results. The workflow writes a JSON file,
# called a manifest, beside each group of tables. The manifest holds the tables' checksums and a
# fingerprint, which is a hash of the configuration that produced the tables.
# STUDIES[manifest's file name][table's file name] lists the columns that identify a row.
STUDIES = {
    "manifest.json": {
        "runs.csv": ["scenario", "algorithm", "seed"],
        "summary.csv": ["scenario", "algorithm"],
        "sweeps.csv": ["sweep", "value", "algorithm"],
        "ablation.csv": ["scenario", "variant"],
    },
    "paper_manifest.json": {
        "claims.csv": ["id"],
        "paper_summary.csv": ["algorithm"],
        "paper_omega0.csv": ["value", "algorithm"],
    },
} | {
    f"{name}_manifest.json": {
        f"{name}_runs.csv": ["scenario", "algorithm", "seed"],
        f"{name}.csv": ["scenario", "algorithm"],
        f"{name}_sweeps.csv": ["sweep", "value", "algorithm"],
    }
    for name in layout.OTHER_TABLES
}
SUITE, PAPER = list(STUDIES)[:2]  # the manifests for tracking and for the paper's claims


def recorded() -> list[str]:
    """Return the names of the shipped configurations that have expected results."""
    return [name for name in shipped.BENCHMARKS if (EXPECTED / name).is_dir()]


def fingerprint_of(folder: Path, manifest: str) -> str | None:
    """Return the configuration's hash (fingerprint) from a manifest, or None without the file."""
    path = folder / manifest
    return str(storage.read_json(path).get("fingerprint")) if path.exists() else None


def find(summary: Path, manifest: str) -> Path | None:
    """Return the folder of expected results for the configuration that produced `summary`.

    The configuration is identified by the fingerprint in the file `manifest`. The result is None if
    no folder has that fingerprint.
    """
    wanted = fingerprint_of(summary, manifest)
    folders = [path.parent for path in sorted(EXPECTED.glob(f"*/{manifest}"))]
    return next((folder for folder in folders if fingerprint_of(folder, manifest) == wanted), None)


def record(directory: Path) -> Path:
    """Copy a shipped configuration's tables into results/expected/, and return their folder.

    Raise InputError if `directory` holds no complete run of a shipped configuration.
    """
    if PACKAGE.parent != HOME:
        raise InputError(
            "expected results cannot be recorded from an installed package. "
            "Run this command in a Git checkout of psimbo."
        )
    summary = directory / "results" / "summary"
    for name in shipped.BENCHMARKS:
        try:
            cases = Cases(configuration.load(shipped.read(name)))
        except InputError:  # it lacks an optional dependency, so it cannot have been run
            continue
        wanted = {SUITE: fingerprint(cases.suite)}
        if cases.covers_paper:
            wanted[PAPER] = fingerprint(cases.paper)
        for kind in layout.OTHER_TABLES:
            if any(case.described()[kind] for case in cases.suite):
                wanted[f"{kind}_{SUITE}"] = wanted[SUITE]
        if all(fingerprint_of(summary, manifest) == value for manifest, value in wanted.items()):
            integrity.check(summary / manifest for manifest in wanted)
            tables = [table for manifest in wanted for table in STUDIES[manifest]]
            texts = {table: (summary / table).read_text("utf-8") for table in tables}
            for table, text in texts.items():
                storage.write_text(EXPECTED / name / table, text)
            for manifest, value in wanted.items():
                storage.write_json(EXPECTED / name / manifest, {"fingerprint": value})
            return EXPECTED / name
    raise InputError(
        f"{summary} holds no complete run of a shipped configuration: "
        f"{', '.join(shipped.BENCHMARKS)}. Run one first."
    )
