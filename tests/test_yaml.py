"""YAML means what it seems to mean, or is refused with its line; and names stay text."""

import re
from pathlib import Path

import pytest
from helpers import ROOT

from psimbo.cli import main
from psimbo.config import configuration, yaml_files
from psimbo.config.cases import Cases
from psimbo.errors import InputError

pytestmark = pytest.mark.usefixtures("here")


def load(text):
    return configuration.load(yaml_files.parse(text, "own.yaml"))


def bomb(repeat):
    """Nine levels, each of which repeats the one before nine times."""
    levels = (f"a{i}: &a{i} {repeat(', '.join([f'*a{i - 1}'] * 9))}" for i in range(1, 10))
    return "\n".join(["a0: &a0 {x: 1}", *levels, ""])


@pytest.mark.parametrize(
    ("written", "seeds"), [("010", 10), ("08", 8), ("1_000", 1000), ("1e3", 1000), ("0x10", 16)]
)
def test_a_number_is_what_it_seems(written, seeds):
    assert load(f"seeds: {written}").seeds == seeds
    options = load(f"variant_definitions: {{v: {{n: {written}}}}}").variant_definitions["v"]
    assert options == {"n": seeds}


@pytest.mark.parametrize("written", ["1:30", "0o10", "on", "2024-02-03", "1:30.5"])
def test_what_is_no_plain_number_is_refused_as_one(written):
    with pytest.raises(InputError, match=f"seeds: .*got {written}"):
        load(f"seeds: {written}")


@pytest.mark.parametrize("written", ["no", "ON", "010", "1:30", "2024-02-03", "'1e3'", "!!str 12"])
def test_text_stays_as_it_was_written(written):
    label = (
        load(f"algorithm_definitions:\n a:\n  label: {written}").algorithm_definitions["a"].label
    )
    assert label == written.removeprefix("!!str ").strip("'")


def test_on_and_off_are_booleans_where_one_can_stand():
    loaded = load(
        "algorithm_definitions: {a: {options: {probing: off, word: 'off'}}}\n"
        "scenario_definitions: {paper: {curvature_switches: yes, load: 010, upper: [030]}}\n"
        "sweep_definitions: {s: {scenario: paper, algorithms: [], parameter: scenario,"
        " values: {off: {}, 1.10: {}, 010: {}, null: {}}}}"
    )
    assert loaded.algorithm_definitions["a"].options == {"probing": False, "word": "off"}
    paper = loaded.scenario("paper", "")[0]
    assert (paper.curvature_switches, paper.load.value, paper.upper) == (True, [10], [30])
    assert list(loaded.sweep_definitions["s"].values) == ["off", "1.10", "010", "null"]
    given = {"variant_definitions": {"v": {"probing": "off"}}, "tuning": {"seeds": "010"}}
    loaded = configuration.load(configuration.from_command_line(given))
    assert (loaded.variant_definitions["v"], loaded.tuning.seeds) == ({"probing": False}, 10)


def test_anchors_and_merges_work_as_in_pyyaml():
    import yaml

    text = "a: &a {x: 1, y: [2.5, ~]}\nb: &b {x: 2, z: true}\nc: {y: 3, <<: [*a, *b]}\nd: *a"
    assert yaml_files.parse(text, "") == yaml.safe_load(text)
    text = (ROOT / "config/scenarios.yaml").read_text()
    assert yaml_files.parse(text, "").keys() == yaml.safe_load(text).keys()


REFUSED = {
    "deep": ("seeds: " + "[" * 600 + "]" * 600, "40 levels deep"),
    "deep blocks": ("".join(" " * i + "a:\n" for i in range(600)), "40 levels deep"),
    "endless": ("a: &a [*a]", "40 levels deep"),
    "aliases": (bomb("[{}]".format), "100,000 values"),
    "merges": (bomb("{{<<: [{}]}}".format), "100,000 values"),
    "long text": (f"a: &a {'x' * 10**5}\nb: [{'*a, ' * 200}]", "100,000 values"),
    "list as key": ("a: &a [1]\n*a : 1", "a key must be a name"),
    "date": ("\nseeds: 2024-02-30", "line 2: '2024-02-30' is no valid date"),
    "date as key": ("2024-13-01: 1", "no valid date"),
    "huge number": ("seeds: " + "9" * 5000, "no valid number"),
    "equals": ("seeds: =", "put it in quotes"),
    "wrong tag": ("seeds: !!bool 3", "no valid value"),
    "python": ("seeds: !!python/name:os.getcwd ''", "no valid value"),
    "set": ("seeds: !!set {a}", "not supported"),
    "surrogate": ('seeds: "\\ud800"', "no character"),
    "no character": ('seeds: "\\UFFFFFFFF"', "no character"),
    "repeated": ("tuning: {seeds: 1, 'seeds': 2}", "'seeds' is repeated"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_bad_yaml_is_refused_before_snakemake_reads_it(kind, capsys):
    text, message = REFUSED[kind]
    Path("own.yaml").write_text(text)
    assert main(["reproduce", "--configfile", "own.yaml"]) == 2
    assert re.search(
        f"^error: own.yaml.*{message}", capsys.readouterr().err.replace(f"{Path.cwd()}/", "")
    )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("tuning={seeds: 1, seeds: 2}", "--config tuning, line 1: 'seeds' is repeated"),
        ("seeds=" + "[" * 600, "40 levels deep"),
        ("seeds", "--config takes KEY=VALUE"),
    ],
    ids=["repeated", "deep", "no value"],
)
def test_so_is_bad_yaml_on_the_command_line(entry, message, capsys):
    assert main(["reproduce", "--config", entry, "--config", "steps=10"]) == 2
    assert message in capsys.readouterr().err


def test_only_what_is_selected_must_suit_the_top_level_keys():
    long = {"steps": 1_000_000, "scenarios": ["paper"]}
    assert {case.scenario.steps for case in Cases(configuration.load(long)).suite} == {1_000_000}
    with pytest.raises(InputError, match="large: steps × ders is limited"):
        Cases(configuration.load(long, {"scenarios": ["large"]}))
    small_budget = {"algorithms": ["pcbw"], "tuning": {"candidates": 2}}
    sweep = {"sweep_definitions": {"rho": {"algorithms": ["pcbw", "pogd_tuned"]}}}
    assert "sweep:rho" in {
        case.study for case in Cases(configuration.load(small_budget, sweep)).suite
    }
    with pytest.raises(InputError, match="unused: unknown key"):
        configuration.load(long, {"scenario_definitions": {"unused": {"nois": 1}}})


def test_a_sweep_reaches_the_power_of_an_added_unit():
    sweep = {"scenario": "case33_solar", "algorithms": [], "values": [100, 250]}
    sweep["parameter"] = "scenario.grid.added_solar.0.1"
    chosen = {"scenarios": ["case33_solar"], "sweeps": ["s"], "sweep_definitions": {"s": sweep}}
    cases = Cases(configuration.load(chosen)).suite
    (place, _), *others = cases[0].scenario.grid.added_solar
    swept = [case.scenario.grid.added_solar for case in cases if case.study == "sweep:s"]
    assert swept == [[(place, 100), *others], [(place, 250), *others]]
