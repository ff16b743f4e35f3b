"""Draw the paper's plots."""

from psimbo.paper import plots
from psimbo.pipeline.jobs import figure_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.problems.instance import Instance
from psimbo.reporting import style


def run(job: Job) -> None:
    """Write the plots of the first seed's runs, and the plots that summarise all seeds."""
    cases = storage.read_json(job.input("paper.json"))["cases"]
    looks = style.line_styles(cases)
    main = {case["algorithm"]: case for case in cases if case["study"] == "main"}

    seed = main["pogd"]["seeds"][0]
    (arrays,) = storage.read_records(main["pogd"]["instances"], [seed])
    files = {name: main[name]["files"][0] for name in plots.PAPER_ALGORITHMS}
    runs = {name: next(storage.read_records(file, [seed])) for name, file in files.items()}
    figures = plots.draw_single_seed(Instance.from_arrays(arrays), runs, seed, looks)

    figures |= plots.draw_all_seeds(
        storage.read_table(job.input("paper_summary.csv")),
        storage.read_all(job.input("paper_curves.npz")),
        storage.read_table(job.input("paper_omega0.csv")),
        looks,
    )
    figure_files.write_for_print(job, figures)
