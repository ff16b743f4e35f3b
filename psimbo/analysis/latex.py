"""Write the rankings as LaTeX tables, for summary.tex."""

import re
from collections.abc import Iterator
from typing import Any

from psimbo.analysis import formatting, knowledge
from psimbo.analysis.ranking import Ranking, Tables, compare_by_seed
from psimbo.analysis.table_kinds import CaseInfo

COLUMN_COUNT = 7  # the heading of a group spans all of a table's columns
# Matches the characters that LaTeX would not print as they are. They include a hyphen before
# another hyphen, because LaTeX would join the two into a dash.
SPECIAL_CHARACTERS = re.compile(r"[\\{}$&#%_^~<>|]|-(?=-)")
# The special characters for which a leading backslash is not enough.
REPLACEMENTS = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "-": "-{}",
}
UNSAFE_MARK = r"$^\dagger$"


def write_tables(rankings: list[Ranking], cases: list[CaseInfo], tables: Tables) -> str:
    """Return one booktabs table for each ranking rule, with the rule as its caption."""
    by_rule: dict[tuple[str, str], list[Ranking]] = {}
    for ranking in rankings:
        by_rule.setdefault((ranking.rule, ranking.baseline_name), []).append(ranking)
    return "\n".join(
        "\n".join([*_table_lines(group, cases, tables), ""]) for group in by_rule.values()
    )


def escape(text: str) -> str:
    """Return the LaTeX source that prints this text as it is."""
    return SPECIAL_CHARACTERS.sub(lambda match: REPLACEMENTS.get(match[0], "\\" + match[0]), text)


def _table_lines(rankings: list[Ranking], cases: list[CaseInfo], tables: Tables) -> Iterator[str]:
    """Yield the lines of one table, for rankings that share a rule and a baseline."""
    first = rankings[0]
    baseline = first.baseline_name
    caption = f"{first.rule} Wins count the seeds on which an algorithm beats {baseline}."
    if any(ranking.twins for ranking in rankings):
        caption += " Algorithms that estimate the delay are compared with pogd_auto."
    legend = rf" Unsafe controllers are marked {UNSAFE_MARK}." if first.condition else ""
    fourth = r"95\% interval" if first.measure.task == "tracking" else "Score"

    yield r"\begingroup\footnotesize\setlength{\LTcapwidth}{\linewidth}"
    yield r"\begin{longtable}{llrrrrr}"
    yield rf"\caption{{{escape(caption)}{legend}}} \\"
    yield r"\toprule"
    yield rf"Scenario & Algorithm & Ratio to {baseline} & {fourth} & Wins & Failures & Rank \\"
    for ranking in rankings:
        yield r"\midrule"
        yield from _ranking_lines(ranking, cases, tables)
    yield r"\bottomrule"
    yield r"\end{longtable}"
    yield r"\endgroup"


def _ranking_lines(ranking: Ranking, cases: list[CaseInfo], tables: Tables) -> Iterator[str]:
    """Yield a line for each algorithm of one ranking, below the heading of its group if any."""
    runs = tables[ranking.measure.runs_table]
    runs = runs[runs["scenario"] == ranking.scenario]
    wins = compare_by_seed(runs, ranking.measure, ranking.baseline)["wins"]
    main = (c for c in cases if (c["study"], c["scenario"]) == ("main", ranking.scenario))
    names = {case["algorithm"]: _annotated_name(case) for case in main}
    sampling = ranking.case["sampling"]
    title = ranking.scenario + f" ({sampling})" * sampling.startswith("interpolated")

    groups = (
        knowledge.group_by_knowledge(ranking.rows) if ranking.by_knowledge else [("", ranking.rows)]
    )
    for heading, rows in groups:
        if heading:
            yield rf"\multicolumn{{{COLUMN_COUNT}}}{{l}}{{\emph{{{heading}}}}} \\"
        for name, row in rows.iterrows():
            cells = [
                escape(title),
                escape(names[name]) + UNSAFE_MARK * bool(ranking.condition and not row["safe"]),
                _number(row["ratio"]),
                _interval(row) if ranking.measure.task == "tracking" else _number(row["value"]),
                f"{wins[name]}/{row['runs']}",
                str(row["failures"]),
                str(row["rank"]),
            ]
            yield " & ".join(cells) + r" \\"


def _annotated_name(case: CaseInfo) -> str:
    """Return the algorithm's name, with "(extension)" and "(tuned)" where they apply."""
    extension = " (extension)" * ("(extension)" in case["label"])
    return str(case["algorithm"]) + extension + " (tuned)" * bool(case.get("picked"))


def _interval(row: Any) -> str:
    """Format the confidence interval of a row's ratio, or a dash if the row has none."""
    low, high = _number(row["ratio_low"]), _number(row["ratio_high"])
    return low if low == "--" else f"[{low}, {high}]"


def _number(value: float) -> str:
    """Format a number in ASCII, without separators of thousands."""
    text = formatting.number(value).replace(",", "")
    return text.replace(formatting.MISSING, "--").replace("∞", r"$\infty$")
