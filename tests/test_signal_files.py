"""Files and arrays as a scenario's signals: what they are for, their times, and the advice."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import yaml

import psimbo
from psimbo import api
from psimbo.cli import main
from psimbo.errors import InputError
from psimbo.io.measurements import advice
from psimbo.tasks import preparation

RISING = np.round(0.02 + 0.95 * np.sin(np.linspace(0.0, 1.5, 30)), 4)
PLAIN = {"ders": 1, "pccs": 1, "lower": 0, "upper": 100, "load": 0, "reference": 0}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(name, values, start="2024-06-03 10:00", every="15min", heading="x", zone=None, **keys):
    times = pd.date_range(start, periods=len(values), freq=every, tz=zone)
    pd.Series(values, times, name=heading).to_csv(name, index_label="time")
    return {"kind": "file", "path": name, **keys}


def generated(scenario="paper", **keys):
    """Return the first seed's instance, and the notes as one text."""
    keys = {"steps": None} | (PLAIN if scenario == "paper" else {}) | keys
    source = preparation.source(api._build_case(scenario, "no_control", None, keys).scenario)
    return source.generate(0), "\n".join(source.notes())


def pair(load, reference):
    instance, notes = generated(load=load, reference=reference)
    return instance.load[:, 0], instance.pcc.reference[:, 0], notes


def advised(text):
    """Return the keys with values that a message names."""
    return yaml.safe_load("\n".join(re.findall(r"`(\w+: [^`]+)`", str(text))))


def dispatched(**dispatch):
    keys = {"load": 0.3, "availability": 0.2, "dispatch": {"schedule": 0, "signal": 0} | dispatch}
    return generated("dispatch_mv", **keys)


@pytest.mark.parametrize("heading", ["sun", "yield", "energy kWh"])
def test_only_a_load_is_taken_for_a_total_unasked(heading):
    rising = file("a.csv", RISING, heading=heading)
    instance, notes = generated(availability=rising, reference=rising)
    assert instance.upper[:, 0] == pytest.approx(100.0 * RISING)
    assert instance.pcc.reference[:, 0] == pytest.approx(RISING)
    assert bool(notes) == (heading != "sun")
    if notes:
        instance, _ = generated(reference=rising | advised(notes))
        assert instance.pcc.reference[:, 0] == pytest.approx(np.diff(RISING))
    instance, notes = generated(load=rising)
    assert instance.load[:, 0] == pytest.approx(RISING if heading == "sun" else np.diff(RISING))
    assert heading in notes


def test_a_rising_request_and_a_schedule_with_gaps():
    plan = np.round(100.0 + 50.0 * RISING)
    marked = np.where(np.isin(np.arange(30), [4, 5]), -999.0, plan)
    instance, notes = dispatched(
        capacity=10,
        signal=file("ramp.csv", RISING),
        schedule=file("plan.csv", [np.nan, *marked[1:]]),
    )
    plan[4:6] = plan[3]
    assert instance.pcc.reference[:, 0] == pytest.approx((plan - 10.0 * RISING)[1:])
    assert "plan.csv: -999" in notes and "with the value before" in notes
    assert "ramp.csv: its first 900 s are left out" in notes


@pytest.mark.parametrize(("nominal", "keys"), [(50.0, {}), (60.0, {"peak": 1})])
def test_the_advice_on_a_frequency_leads_to_droop(nominal, keys):
    signal = file("f.csv", nominal + np.tile([-0.08, 0.0, 0.08], 4), every="1s")
    with pytest.raises(InputError, match="looks like a frequency") as refusal:
        dispatched(capacity=500, signal=signal | keys)
    instance, _ = dispatched(capacity=500, signal=signal | advised(refusal.value))
    assert instance.pcc.reference[:3, 0] == pytest.approx([-200.0, 0.0, 200.0])


def test_an_availability_in_another_unit_is_refused_and_a_small_excess_is_noted():
    with pytest.raises(InputError, match=r"sun\.csv.*0\.001 for an irradiance"):
        generated(availability=file("sun.csv", 900.0 * RISING))
    instance, notes = generated(availability=file("sun.csv", [0.5, 1.08] * 4))
    assert instance.upper.max() == 100.0 and "from 0.5 to 1.08, and is clipped" in notes


K = np.arange(24.0) % 23  # each sample's number, but for the last, so that it does not only rise


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({}, {"start": "2024-06-03 11:00"}, ([4, 5], [0, 1])),
        ({"skip": 2}, {}, ([2, 3], [2, 3])),
        ({}, {"start": "2024-06-03 10:05"}, ([1 / 3, 4 / 3], [0, 1])),
        ({"hold": True}, {"start": "2024-06-03 10:20"}, ([1, 2], [0, 1])),
        ({}, {"start": "2024-06-03 10:15", "every": "5min"}, ([1, 4 / 3], [0, 1])),
        ({"zone": "Europe/Berlin"}, {"zone": "Europe/London"}, ([4, 5], [0, 1])),
        ({"timezone": "Europe/Berlin"}, {"zone": "UTC"}, ([8, 9], [0, 1])),
        ({"zone": "Europe/Berlin"}, {"start": "2024-06-03 10:30"}, ([2, 3], [0, 1])),
        ({}, {"start": "2019-01-07 09:00"}, ([0, 1], [4, 5])),
        ({"every": "1D"}, {"start": "2019-06-01 10:00", "every": "1D"}, ([0, 1], [2, 3])),
    ],
)
def test_files_are_aligned_by_their_times(first, second, expected):
    load, reference, notes = pair(file("a.csv", K, **first), file("b.csv", K, **second))
    assert load[:2] == pytest.approx(expected[0], abs=1e-5)
    assert reference[:2] == pytest.approx(expected[1])
    assert "aligned by their times" in notes


def test_local_times_stay_aligned_after_the_clocks_change():
    times = pd.date_range("2024-03-30 12:00", periods=48, freq="h", tz="Europe/Berlin")
    hours = pd.Series(times.hour, times.tz_localize(None), name="load")
    hours.to_csv("a.csv", index_label="time")
    hours[30:].to_csv("b.csv", index_label="time")
    load, reference, _ = pair(*({"kind": "file", "path": name} for name in ("a.csv", "b.csv")))
    assert list(load) == list(reference) == list(times.hour[30:])


def test_files_that_share_no_time_are_refused_with_a_cure():
    load, reference = file("a.csv", K), file("b.csv", K, start="2024-06-03 17:00")
    with pytest.raises(InputError, match="share no time") as refusal:
        pair(load, reference)
    load, reference, notes = pair(load, reference | advised(refusal.value) | {"skip": 3})
    assert (load[0], reference[0], notes) == (0.0, 3.0, "")


def test_the_advice_on_rates_that_do_not_fit_works():
    load, reference = file("a.csv", K), file("b.csv", K, every="10min")
    with pytest.raises(InputError, match=r"Give b\.csv") as refusal:
        pair(load, reference)
    load, reference, _ = pair(load, reference | advised(refusal.value))
    assert (load[6], reference[6]) == (2.0, 3.0)


@pytest.mark.parametrize("form", [np.array, list, tuple, pd.Series, pd.DataFrame])
def test_an_array_is_a_time_series(form):
    given = form(RISING.tolist())
    product = {"kind": "product", "factors": [given, 2.0]}
    instance, notes = generated(load=given, reference=[product, 1.0], availability=given)
    assert instance.load[:, 0] == pytest.approx(RISING) and not notes
    assert instance.pcc.reference[:, 0] == pytest.approx(2.0 * RISING + 1.0)
    assert instance.upper[:, 0] == pytest.approx(100.0 * RISING)


def test_arrays_in_a_dispatch_and_in_yaml(tmp_path):
    instance, _ = dispatched(capacity=10, signal=RISING, schedule=list(range(30)))
    assert instance.pcc.reference[:, 0] == pytest.approx(np.arange(30) - 10.0 * RISING)
    rows = np.column_stack([RISING, -RISING]).tolist()
    mine = {"mine": {"extends": "paper", "steps": None, "load": rows}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"scenario_definitions": mine}))
    assert psimbo.make_plant("mine", config="mine.yaml")._instance.load.tolist() == rows


def test_a_series_with_times_is_aligned_with_a_file():
    given = pd.Series(K, pd.date_range("2024-06-03 10:30", periods=24, freq="15min"))
    load, reference, _ = pair(given, file("b.csv", K))
    assert (load[0], reference[0], len(load)) == (0.0, 2.0, 22)


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (np.array([30.0, 38.0]), "covers 2 steps"),
        (RISING, "covers 30 steps, but the scenario has 40"),
        (np.append(RISING, np.nan), "index 30 is not a finite"),
        (np.ma.masked_less(RISING, 0.05), "index 0 is not a finite"),
        (np.zeros((40, 2, 2)), "a real number for each sample"),
        (pd.Series([1, 2, 3], pd.to_datetime([0, 1, 5], unit="s")), "equal steps"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(load, cause):
    with pytest.raises(InputError, match=cause):
        generated(steps=40, load=load)


def test_a_short_list_is_a_sum_with_a_note():
    instance, notes = generated(steps=8, reference=[30, 38])
    assert instance.pcc.reference[0, 0] == 68.0 and "added up" in notes
    instance, notes = generated(load=[RISING, RISING])
    assert instance.load[:, 0] == pytest.approx(2.0 * RISING) and "added up" in notes


@pytest.mark.parametrize(
    ("cell", "dates"), [("`columns` --column", "2024-06-03 10:0{}"), ("3", "0{}/02/2024")]
)
def test_advice_names_keys_in_python_and_flags_on_the_command_line(tmp_path, capsys, cell, dates):
    rows = [f"{dates.format(k + 1)},{cell if k == 4 else k % 3}" for k in range(9)]
    (tmp_path / "a.csv").write_text("\n".join(["time,x", *rows]))
    load = {"kind": "file", "path": "a.csv"}
    with pytest.raises(InputError) as refusal:
        generated(load=load)
    assert generated(load=load | advised(refusal.value))[0].steps >= 9

    assert main(["compare", "a.csv", "--out", "out"]) == main(["profiles", "a.csv"]) == 2
    by_compare, by_profiles = capsys.readouterr().err.splitlines()
    assert by_compare == by_profiles and (cell in by_profiles or cell == "3")
    flag = re.search(r"[Gg]ive (--\S+( dmy)?)", by_profiles)[1]
    assert main(["profiles", "a.csv", *shlex.split(flag)]) == 0


def test_flags_are_safe_to_paste_into_a_shell():
    text = """`totals: ["a; b"]`, `totals: []`, `decimal: ','`, `max_gap: 12` and `skip`"""
    assert advice.with_flags(text) == (
        "--total 'a; b', --no-totals, --decimal ,, --max-gap 12 and `skip`"
    )


def test_a_series_keeps_its_times_as_a_dispatch_signal():
    signal = pd.Series(np.linspace(0, 1, 24), pd.date_range("2024-06-03", periods=24, freq="2s"))
    instance, _ = dispatched(signal=signal, capacity=100)
    assert instance.seconds == 2.0
    assert instance.pcc.reference[:, 0] == pytest.approx(-100 * signal.to_numpy())
