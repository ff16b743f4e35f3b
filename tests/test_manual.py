"""The manual's examples run, its links lead somewhere, and its conclusions fit the results."""

import re
import tarfile
from pathlib import Path

import pytest
from helpers import ROOT
from markdown_it import MarkdownIt

import generate
from generators.recorded import rank, read, select
from psimbo.commands import pack
from psimbo.config import configuration, yaml_files
from psimbo.config.cases import Cases

PAGES = generate.list_pages()
OTHER_MARKDOWN = [ROOT / "paper_figures/README.md", *(ROOT / "psimbo").rglob("*.md")]
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")
DATA_FILE = re.compile(r"[\w/.-]+\.(?:csv|xlsx|json|dss)\b")


def for_each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """Return the anchors that a repository host and MyST give to the headings of a page."""
    found = tokens(page)
    titles = (found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    for token in tokens(page):
        for child in (token, *(token.children or ())):
            if child.type.startswith("html"):
                yield from re.findall(r'(?:src|href)="([^"]+)"', child.content)
            yield from filter(None, map(child.attrGet, ("href", "src")))


@for_each(PAGES)
def test_generated_blocks_are_current(page):
    text = page.read_text("utf-8")
    assert text.count("<!-- generated:") == len(generate.BLOCK.findall(text))
    assert generate.regenerate(text) == text, "run `python docs/generate.py`"


def test_the_check_reports_a_stale_page_and_leaves_it_alone(tmp_path, monkeypatch):
    page, stale = tmp_path / "README.md", "a\n<!-- generated: claims -->\nold\n<!-- end -->\nb\n"
    page.write_text(stale)
    monkeypatch.setattr(generate, "ROOT", tmp_path)
    assert generate.main(["--check"]) == 1
    assert page.read_text() == stale
    assert generate.main([]) == 0
    assert re.fullmatch(r"a\n.*`pcbw_best`.*\nb\n", page.read_text("utf-8"), re.S)
    assert generate.main(["--check"]) == 0


@for_each([*PAGES, *OTHER_MARKDOWN])
def test_relative_links_and_anchors_exist(page):
    broken = []
    for link in links(page):
        if re.match("[a-z]+:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_figure_is_shown():
    shown = {(page.parent / link).resolve() for page in PAGES for link in links(page)}
    assert set((ROOT / "docs/figures").resolve().iterdir()) <= shown


@for_each(PAGES)
def test_examples_run(page, here):
    """A page's blocks run in order. One that starts with a file's name is written to that file."""
    namespace, configurations = {"__name__": "__main__"}, []
    for block in (token for token in tokens(page) if token.type == "fence"):
        if named := FILE_NAME.match(block.content):
            Path(named[1]).write_text(block.content, "utf-8")
        elif block.info == "python":
            source = "\n" * (block.map[0] + 1) + block.content  # so that line numbers are right
            exec(compile(source, page, "exec"), namespace)
        if block.info == "yaml":
            configurations.append(block.content)
    for text in configurations:
        data = yaml_files.parse(text, page.name)
        if data.keys() & configuration.Config.model_fields:
            config = configuration.load(data)
            if all(Path(name).exists() for name in DATA_FILE.findall(text)):
                Cases(config)  # which also checks the names, and reads the files


def test_the_built_site_is_not_packed(here, monkeypatch):
    with tarfile.open(ROOT / "tests/data/release1.tar.gz") as archive:
        archive.extractall(filter="data")
    (here / "docs/_build").mkdir(parents=True)
    for name in ("docs/index.md", "docs/_build/index.html"):
        (here / name).touch()
    monkeypatch.setattr(pack, "HOME", here)
    pack.pack(here, here / "all.tar.gz")
    with tarfile.open("all.tar.gz") as archive:
        packed = [name for name in archive.getnames() if "/docs/" in name]
    assert packed == ["psimbo-artifact/docs/index.md"]


# Each test below asserts the conclusions of one section of results.md, claims.md or the README.


def pivot(name, column):
    return read(name).pivot(index="algorithm", columns="scenario", values=column)


def test_the_verdicts():
    verdicts = select("default/claims", "id")["verdict"]
    assert len(verdicts) == 9
    assert verdicts[verdicts != "reproduced"].to_dict() == {
        **dict.fromkeys(("first_quarter", "pcbw_best", "omega_10"), "not reproduced"),
        "anti_windup": "inconclusive",
    }
    assert "five reproduce, three do not, and one is" in (ROOT / "README.md").read_text("utf-8")


def test_averaging_meters_and_own_links_defeat_adaptive():
    peak = select("data/installations", case="averaging meters")["peak"]
    assert peak.adaptive > peak.no_control > peak.adaptive_fixed > 0.005 > peak.droop_shifted
    miss = select("data/installations", case="own links")["mean_miss"]
    assert miss.adaptive > 2 * miss.integral > 2 * miss.integral_lead


def test_conclusions_on_synthetic_microgrids():
    ratio = pivot("default/summary", "ratio")
    assert (ratio.loc[["pcbw", "psimbo"], "paper"] < 1).all()
    assert (ratio.loc["psimbo", ["noisy", "sun_1s"]] == 1).all()
    assert (ratio.loc["pcbw", ["noisy", "sun_1s"]] > 0.95).all()
    one_gradient = ["pogd_tuned", "pcbw", "psimbo", "psimbo_aw", "forecast"]
    best = ratio.loc[one_gradient].drop(columns="field").idxmin()
    others = {"moving_limits": "psimbo_aw", "delayed_unknown": "pogd_tuned"}
    assert best[best != "forecast"].to_dict() == others
    distance = pivot("default/summary", "optimum_error").loc[one_gradient, "field"]
    assert 1 < distance.min() < distance.max() < 1.01 * distance.min()

    error = pivot("default/summary", "settled_error")["delayed_unknown"]
    assert error.pogd > 1 > 0.05 > max(error.pogd_tuned, error.pogd_auto)
    paper = select("default/summary", scenario="paper").loc[["pogd", "forecast"]]
    assert (paper.settled_error < 0.01).all() and (paper.relative_regret < 1e-5).all()
    assert paper.relative_pcc_error.tolist() == pytest.approx([1, 1], abs=1e-3)


def test_conclusions_on_real_feeders():
    ratio = pivot("data/grid", "ratio")
    interpolated = ratio.pop("simbench_lv_interpolated")
    assert (ratio.loc["psimbo"] == 1).all() and (ratio.loc["pcbw"] > 1).all()
    assert list(ratio.loc["forecast"] > 1) == list(ratio.columns.str.startswith("cigre"))
    assert (ratio.loc["resolve_ahead"] >= ratio.loc["resolve"]).all()
    assert (interpolated < 0.7 * ratio.simbench_lv)[["pcbw", "forecast", "resolve_ahead"]].all()


def test_conclusions_on_voltage_limits():
    score = pivot("voltage/voltage", "score")
    assert (score[["case33_solar", "case33_field"]].idxmin() == "adaptive").all()
    overvoltage = pivot("voltage/voltage", "mean_overvoltage").loc["droop"]
    assert overvoltage.case33_solar > 0.005 and overvoltage.simbench_lv_solar == 0
    assert score.simbench_lv_solar.droop == score.simbench_lv_solar.min()

    transformer = select("voltage/voltage", scenario="simbench_lv_transformer")
    assert transformer.mean_overload.droop > transformer.mean_overload.no_control
    linked = transformer.drop(["no_control", "droop", "droop_tuned"])
    assert linked.score.idxmax() == linked.curtailed_share.idxmax() == "adaptive"
    assert linked.mean_overload.idxmin() == "adaptive"
    assert (score.loc[["pcbw", "psimbo"]] > 0.999 * score.loc["pogd"]).all(axis=None)
    assert (score.loc["pogd_trend"] / score.loc["forecast"]).between(0.98, 1.02).all()


def test_conclusions_on_the_33_bus_feeder_in_drawn_loops():
    rows, ranks = (
        select("stress/stress", scenario="stress_mv"),
        rank("stress", "voltage", "stress_mv"),
    )
    assert ranks.index[0] == "adaptive" and ranks.safe.adaptive
    assert rows.curtailed_share.adaptive_fixed > rows.curtailed_share.adaptive
    assert rows.peak.adaptive_fixed < rows.peak.adaptive
    assert 0.005 < rows.peak.droop_shifted < 0.0055
    assert rows.reactive_energy.idxmax() == "droop_shifted"
    assert rows.peak.pogd > rows.peak.no_control

    faults = select("stress/stress_sweeps", sweep="feeder_faults")
    peak = faults.pivot(columns="value", values="peak")
    is_worse = (peak > peak.loc["no_control"]).drop("no_control")
    assert set(peak.columns[is_worse.any()]) == {"meters a step older", "meters a step newer"}
    assert set(is_worse.index[~is_worse.any(axis=1)]) == {"adaptive", "filtered", "pogd_damped"}


def test_conclusions_on_the_other_drawn_loops():
    low_voltage = select("stress/stress", scenario="stress_lv").drop("no_control")
    assert rank("stress", "voltage", "stress_lv").index[0] == "droop"
    assert 0.008 < select("stress/stress", scenario="stress_lv").peak.no_control < 0.012
    assert low_voltage.harm_worst.droop == 0 and low_voltage.curtailed_share.idxmin() == "droop"
    assert select("stress/stress", scenario="stress_sky").peak.min() > 0.005
    dusk = select("stress/stress", scenario="stress_evening").harm
    assert min(dusk.droop_shifted, dusk.filtered) > dusk.pogd > 5 * dusk.adaptive
    assert not rank("stress", "voltage", "stress_evening").safe.any()
    assert select("stress/stress", scenario="stress_evening").peak.adaptive < 0.001
    blind = select("stress/stress", scenario="stress_blind").loc["adaptive"]
    assert rank("stress", "voltage", "stress_blind").safe.adaptive
    assert blind.start_peak > blind.peak

    for scenario in ("field", "stress_field"):
        rows = select("stress/stress", scenario=scenario)
        assert rows.harm.adaptive < 0.3 * rows.harm.pogd
        assert rows.harm.drop("adaptive").min() > 0.85 * rows.harm.pogd
        assert 0 < rows.worse_than_pogd.adaptive < 0.2


def test_conclusions_on_dispatch():
    rows, paper = select("dispatch/dispatch", scenario="dispatch_mv"), ["pogd", "pcbw", "psimbo"]
    assert rows.mean_miss.drop("adaptive_tuned").idxmin() == "adaptive" and rows.offered.adaptive
    assert rows.mean_miss.adaptive_tuned == pytest.approx(rows.mean_miss.adaptive, rel=0.01)
    assert rows.curtailed_share.integral_lead < rows.curtailed_share.adaptive
    assert rows.reactive_energy.integral_lead > 5 * rows.reactive_energy.adaptive
    assert rows.most_violation_time.integral > 0.01 > rows.most_violation_time.integral_lead
    for column in ("mean_miss", "curtailed_share"):
        assert (rows[column][paper] > rows[column].integral).all()

    drawn = select("dispatch/dispatch", scenario="dispatch_drawn")
    assert (drawn.mean_miss[paper] > 200).all() and not drawn.offered.any()
    assert drawn.least_precision.adaptive == drawn.least_precision.max()
    low_voltage = select("dispatch/dispatch", scenario="dispatch_lv")
    assert list(low_voltage.index[low_voltage.offered]) == ["adaptive"]
    lead = low_voltage.loc["integral_lead"]
    assert lead.least_precision >= 0.9 and lead.mean_overload > 0 == lead.worst_overvoltage
    empty = select("dispatch/dispatch", scenario="dispatch_empty").mean_miss
    assert empty.min() > 500 and empty.adaptive == pytest.approx(empty.integral, rel=0.02)


def test_conclusions_on_unbalanced_feeders():
    def both(column):
        return pivot("unbalanced/voltage", column).join(pivot("data/ieee123", column))

    curtailed, score, overvoltage = map(both, ("curtailed_share", "score", "mean_overvoltage"))
    factor = curtailed.loc["pogd_balanced"] / curtailed.loc["pogd"]
    assert 1.7 < factor.unbalanced_mv < 2.3 and (factor.drop("unbalanced_mv") > 4).all()
    learning = ["adaptive_balanced", "adaptive_blind"]
    more = curtailed.loc[learning] - curtailed.loc["adaptive"]
    assert (more[["unbalanced_lv", "unbalanced_mv", "unbalanced_taps"]] < 0.003).all(axis=None)
    peak = select("unbalanced/stress", scenario="unbalanced_drawn").peak
    assert peak.adaptive < 0.005 < peak.drop("adaptive").min()

    for scenario in ("unbalanced_lv", "ieee123"):
        assert score[scenario].idxmin() == "pogd"
        assert overvoltage[scenario].adaptive < overvoltage[scenario].pogd
        assert curtailed[scenario].adaptive > curtailed[scenario].pogd
    assert score.ieee123_taps.droop == pytest.approx(score.ieee123_taps.pogd, rel=0.15)
    worst = both("worst_overvoltage").ieee123_taps
    assert worst.droop > 2 * worst.pogd
    assert curtailed.ieee123_taps.adaptive > 3 * curtailed.ieee123_taps.pogd
    assert both("tap_steps").ieee123_taps.idxmin() == "adaptive"
    shifted = overvoltage.loc["droop_shifted"]
    assert shifted.unbalanced_mv == 0 and shifted.unbalanced_lv > 0.001
