"""The rankings as LaTeX tables, for summary.tex."""

import re
from collections.abc import Iterator
from typing import Any

from psimbo.analysis import formatting, knowledge
from psimbo.analysis.ranking import Ranking, Tables, compare_by_seed
from psimbo.analysis.table_kinds import CaseInfo

COLUMNS = 7
# The characters that LaTeX would not print as they are. A second hyphen would make a dash.
SPECIAL = re.compile(r"[\\{}$&#%_^~<>|]|-(?=-)")
SPELLED = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "-": "-{}",
}
NOT_SOUND = r"$^\dagger$"


def write_tables(rankings: list[Ranking], cases: list[CaseInfo], tables: Tables) -> str:
    """Return a booktabs table for each rule of ranking, with that rule as its caption."""
    alike: dict[tuple[str, str], list[Ranking]] = {}
    for ranking in rankings:
        alike.setdefault((ranking.rule, ranking.baseline_name), []).append(ranking)
    return "\n".join("\n".join([*_table(own, cases, tables), ""]) for own in alike.values())


def escape(text: str) -> str:
    """Make LaTeX print this text as it is."""
    return SPECIAL.sub(lambda match: SPELLED.get(match[0], "\\" + match[0]), text)


def _table(rankings: list[Ranking], cases: list[CaseInfo], tables: Tables) -> Iterator[str]:
    first = rankings[0]
    baseline = first.baseline_name
    caption = f"{first.rule} Wins are the seeds on which an algorithm beats {baseline}."
    if any(ranking.twins for ranking in rankings):
        caption += " Algorithms that find the delay by themselves are held against pogd_auto."
    legend = rf" A controller marked {NOT_SOUND} is not sound." if first.condition else ""
    fourth = r"95\% interval" if first.measure.task == "tracking" else "Score"

    yield r"\begingroup\footnotesize\setlength{\LTcapwidth}{\linewidth}"
    yield r"\begin{longtable}{llrrrrr}"
    yield rf"\caption{{{escape(caption)}{legend}}} \\"
    yield r"\toprule"
    yield rf"Scenario & Algorithm & Ratio to {baseline} & {fourth} & Wins & Failures & Rank \\"
    for ranking in rankings:
        yield r"\midrule"
        yield from _rows(ranking, cases, tables)
    yield r"\bottomrule"
    yield r"\end{longtable}"
    yield r"\endgroup"


def _rows(ranking: Ranking, cases: list[CaseInfo], tables: Tables) -> Iterator[str]:
    runs = tables[ranking.measure.runs_table]
    runs = runs[runs["scenario"] == ranking.scenario]
    wins = compare_by_seed(runs, ranking.measure, ranking.baseline)["wins"]
    main = (c for c in cases if (c["study"], c["scenario"]) == ("main", ranking.scenario))
    names = {case["algorithm"]: _name(case) for case in main}
    sampling = ranking.case["sampling"]
    title = ranking.scenario + f" ({sampling})" * sampling.startswith("interpolated")

    groups = knowledge.grouped(ranking.rows) if ranking.by_knowledge else [("", ranking.rows)]
    for heading, rows in groups:
        if heading:
            yield rf"\multicolumn{{{COLUMNS}}}{{l}}{{\emph{{{heading}}}}} \\"
        for name, row in rows.iterrows():
            cells = [
                escape(title),
                escape(names[name]) + NOT_SOUND * bool(ranking.condition and not row["sound"]),
                _number(row["ratio"]),
                _interval(row) if ranking.measure.task == "tracking" else _number(row["value"]),
                f"{wins[name]}/{row['runs']}",
                str(row["failures"]),
                str(row["rank"]),
            ]
            yield " & ".join(cells) + r" \\"


def _name(case: CaseInfo) -> str:
    notes = " (extension)" * ("(extension)" in case["label"])
    return str(case["algorithm"]) + notes + " (tuned)" * bool(case.get("picked"))


def _interval(row: Any) -> str:
    low, high = _number(row["ratio_low"]), _number(row["ratio_high"])
    return low if low == "--" else f"[{low}, {high}]"


def _number(value: float) -> str:
    text = formatting.number(value).replace(",", "")
    return text.replace(formatting.MISSING, "--").replace("∞", r"$\infty$")
