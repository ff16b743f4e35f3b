"""The tolerances of `psimbo verify`, with the values that it applies."""

from generators.markdown import block, code, table
from psimbo.commands import tolerances as source
from psimbo.tasks.registry import all_tasks

HEADINGS = ["Relative (%)", "Absolute"]


def _cells(tolerance: tuple[float, float]) -> list[str]:
    relative, absolute = tolerance
    return [f"{100 * relative:g}", f"{absolute:g}"]


@block
def tolerances() -> str:
    """List the basic tolerances, in the order in which they take precedence."""
    rows = [[f"Text, and the columns {code(*source.EXACT)}", *_cells((0, 0))]]
    for task in all_tasks():
        for column, tolerance in task.tables.tolerances.items():
            rows.append([f"{code(column)} of the {task.name} task", *_cells(tolerance)])
    for column, tolerance in source.SENSITIVE_COLUMNS.items():
        rows.append([f"{code(column)} in a sensitive row", *_cells(tolerance)])
    rows.append(["Any other column of a sensitive row", *_cells(source.SENSITIVE)])
    rows.append(["Everything else", *_cells(source.STEADY)])
    sensitive = (
        "The sensitive rows are the claims, the unsteady rows below, and the rows of "
        f"{code(*source.SENSITIVE_SOLVERS)}."
    )
    return f"{table(['Values', *HEADINGS], rows)}\n\n{sensitive}"


@block
def further_tolerances() -> str:
    """List what is added to the basic tolerance in certain rows."""
    transients = f"Medians of {code(*source.TRANSIENT_COLUMNS)} in an unsteady row"
    rows = [
        [f"{transients}. Single runs are not compared.", *_cells(source.TRANSIENT)],
        ["Any other column of an unsteady row", *_cells(source.UNSTEADY)],
        [f"Rows whose keys end in one of {code(*source.ERRATIC_ROWS)}", *_cells(source.ERRATIC)],
    ]
    patterns = [
        f"- Unsteady for `forecast`: {code(source.ROUGH_FOR_FORECAST)}",
        f"- Unsteady for any algorithm: {code(source.CHAOTIC)}",
        f"- Checked only for `status`, {code(*source.EXACT)}: {code(source.UNREPEATABLE)}",
    ]
    how = "These regular expressions select rows by their keys, which are joined by slashes:"
    return "\n\n".join([table(["Values", *HEADINGS], rows), how, "\n".join(patterns)])
