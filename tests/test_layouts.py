"""Every layout gives the series that was written, or a refusal whose advice leads to it."""

import datetime as dt
import gzip
import io
import re

import exports
import numpy as np
import pandas as pd
import pytest
from exports import as_csv, as_xlsx, as_zip, pick, rows_of
from helpers import instance

from psimbo.config import configuration
from psimbo.config.cases import Cases
from psimbo.errors import InputError
from psimbo.io.measurements import cells, series
from psimbo.problems.generation import generate

TIMES = pd.date_range("2024-05-13", periods=48, freq="h")
STAMPS = list(TIMES.strftime("%Y-%m-%d %H:%M"))
A, B = np.round(5 + 3 * np.sin([np.arange(48), 2.0 * np.arange(48)]), 2)


def check(found, times=TIMES, **columns):
    assert list(found.values.columns) == list(columns)
    assert list(found.values.index) == list(times)
    np.testing.assert_allclose(found.values.to_numpy().T, list(columns.values()))


@pytest.mark.parametrize("layout", exports.LAYOUTS, ids=lambda layout: layout.__name__)
def test_any_combination_gives_the_series_or_a_refusal(read, layout):
    refusals = []
    for seed in range(40):
        rng = np.random.default_rng([seed, exports.LAYOUTS.index(layout)])
        data, how = exports.held(layout, exports.known(rng)), exports.Spelling(rng)
        titles = pick(rng, exports.TITLES)
        try:
            found = read(exports.saved(titles + layout(data, how, rng), rng), series.read_filled)
        except InputError as error:
            refusals.append(f"{seed}: {error}")
            continue
        check(found, data.index, **data)
    assert all("ambiguous" in refusal for refusal in refusals) and len(refusals) <= 2, refusals


@pytest.mark.parametrize(
    "spelling",
    [
        "{0:%Y-%m-%dT%H:%M}/{1:%H:%M}",
        "{0:%Y-%m-%dT%H:%M}--{1:%Y-%m-%dT%H:%M}",
        "PT1H/{1:%Y-%m-%dT%H:%M}",
        "[{0:%Y-%m-%d %H:%M}, {1:%Y-%m-%d %H:%M})",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",  # 07:00-08:00 is no offset
        "{0:%Y-%m-%d %H}-{1:%H}",
        "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S} (CET/CEST)",
        "{0:%d.%m.%Y %H:%M} Uhr bis {1:%H:%M} Uhr",
        "{0:%b %d, %Y %I %p} – {1:%I %p}",
        "from {0:%m/%d/%Y %I:%M}\u202f{0:%p}\xa0to\xa0{1:%I:%M %p}",
        "{0:%Y%m%d%H}",
        "{0:%Y-%m-%dT%H}",
        "{0:%d.%m.%Y - %H:%M}",
    ],
)
def test_spellings_of_a_time(read, spelling):
    stamps = [spelling.format(time, time + pd.Timedelta("1h")) for time in TIMES]
    check(read(as_csv(rows_of(["when", "a"], stamps, A))), a=A)


@pytest.mark.parametrize(
    ("spelling", "hours"),
    [("{0:%Y-%m-%dT%H:%M}Z/{1:%Y-%m-%dT%H:%M}Z", 0), ("{0:%Y-%m-%d %H:%M}-08:00", -8),
     ("{0:%Y-%m-%dT%H:%M}+02:00/{1:%Y-%m-%dT%H:%M}+02:00", 2),
     ("{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} (UTC)", 0)],
)  # fmt: skip
def test_an_interval_keeps_its_offset(read, spelling, hours):
    stamps = [spelling.format(time, time + pd.Timedelta("1h")) for time in TIMES]
    utc = (TIMES - pd.Timedelta(hours=hours)).tz_localize("UTC")
    check(read(as_csv(rows_of(["when", "a"], stamps, A))), utc, a=A)


def test_tables_side_by_side_keep_their_own_times(read):
    slow = rows_of(["time", "b"], STAMPS[2::3], B[:16]) + [[]] * 32
    content = as_csv([a + b for a, b in zip(rows_of(["time", "a"], STAMPS, A), slow, strict=True)])
    spread = np.full(48, np.nan)
    spread[2::3] = B[:16]
    check(read(content), a=A, b=spread)
    check(read(content, time_column="time"), a=A, b=spread)
    check(read(content, columns=["b"]), TIMES[2::3], b=B[:16])
    between = np.interp(range(2, 48), range(2, 48, 3), B[:16])
    check(read(content, series.read_filled), TIMES[2:], a=A[2:], b=between)


@pytest.mark.parametrize("order", ["tatb", "atbt", "dcadcb", "teateb"])
def test_a_later_table_is_not_moved_to_the_first_one_s_times(read, order):
    columns, shift = [], 0
    for letter in order:
        times = TIMES + pd.Timedelta(hours=shift)
        made = {"t": times, "e": times + pd.Timedelta("1h"), "d": times.date, "c": times.time}
        name = {"t": "start", "e": "end", "d": "date", "c": "time"}.get(letter, letter)
        columns.append([name, *(made | {"a": A, "b": B})[letter]])
        shift += 24 * (len(columns) == len(order) // 2)
    gap = [np.nan] * 24
    every = pd.date_range(TIMES[0], periods=72, freq="h")
    check(read(as_csv(zip(*columns, strict=True))), every, a=[*A, *gap], b=[*gap, *B])


@pytest.mark.parametrize("name", ["end", "updated_at", "P_TMx", "constant"])
def test_a_further_time_is_no_second_table(read, name):
    other = ["2025-01-01 10:00"] * 48 if name == "constant" else TIMES + pd.Timedelta("17min")
    check(read(as_csv(rows_of(["time", "a", name, "b"], STAMPS, A, other, B))), a=A, b=B)


@pytest.mark.parametrize(
    ("slots", "late"),
    [
        ([f"{(hour + 1) % 24}:00" for hour in range(24)], 1),
        ([f"{hour + 1:02}:00" for hour in range(24)], 1),
        ([f"{(hour + 6) % 24:02}:00" for hour in range(24)], 6),
        ([f"{hour:02}-{hour + 1:02}" for hour in range(24)], 0),
        ([f"{hour:02}00" for hour in range(24)], 0),
        ([f"HE{hour + 1}" for hour in range(24)], 0),
        ([f"hh_{hour}" for hour in range(24)], 0),
        (list(range(1, 25)), 0),
        (None, 0),
    ],
)
@pytest.mark.parametrize("save", [as_csv, as_xlsx])
def test_a_day_per_row(read, slots, late, save):
    rows = [["02/05/2024", *A[24:]], ["01/05/2024", *A[:24]]]
    times = pd.date_range(f"2024-05-01 {late}:00", periods=48, freq="h")
    check(read(save([["Day", *slots], *rows] if slots else rows)), times, value=A)


def test_a_day_per_column_and_a_series_per_row(read):
    clocks = TIMES[:24].strftime("%H:%M")
    check(read(as_csv(rows_of(["", "2024-05-13", "2024-05-14"], clocks, A[:24], A[24:]))), value=A)
    check(read(as_csv([["name", *STAMPS], ["a", *A], ["b", *B]])), a=A, b=B)


def test_numbered_columns_of_an_unknown_kind_are_ambiguous(read):
    rows = [["date", *(f"plant {i + 1}" for i in range(24))]]
    content = as_csv([*rows, ["2024-05-13", *A[:24]], ["2024-05-14", *A[24:]]])
    with pytest.raises(InputError, match=r"`interval: 3600s`.*`interval: 1d`"):
        read(content)
    check(read(content, interval="3600s"), plant=A)
    assert read(content, interval="1d").values.shape == (2, 24)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("wide", [True, False])
def test_periods_count_on_when_the_clocks_change(read, start, wide):
    local = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta("3d"), freq="h", tz="CET")[:-1]
    values = pd.Series(np.round(np.sin(np.arange(len(local))), 3), local)
    days = values.groupby(local.date)
    rows = [["date", "hour", "value"]]
    rows += [[day, i + 1, value] for day, own in days for i, value in enumerate(own)]
    if wide:
        rows = [["date", *(f"H{i + 1}" for i in range(25))], *([day, *own] for day, own in days)]
    check(read(as_csv(rows), timezone="CET"), local, value=values)
    assert list(read(as_csv(rows)).values["value"]) == list(values)


def test_parts_of_a_time(read):
    fields = [TIMES.year, TIMES.month, TIMES.day, TIMES.hour]
    check(read(as_csv(rows_of(["YEAR", "MO", "DY", "HR", "a"], *fields, A))), a=A)
    check(read(as_xlsx(rows_of(["Jahr", "Monat", "Tag", "Stunde", "a"], *fields, A))), a=A)
    named = [TIMES.year, TIMES.strftime("%B"), *fields[2:]]
    check(read(as_csv(rows_of(["Year (UTC)", "Month", "Day", "Hour (UTC)", "a"], *named, A))), a=A)
    check(read(as_csv(zip(*fields, A, strict=True))), column_5=A)
    counted = rows_of(["Year", "DOY", "MST", "a"], TIMES.year, TIMES.dayofyear, 100 * TIMES.hour, A)
    check(read(as_csv(counted)), a=A)
    check(
        read(as_csv(rows_of(["time", "year", "month", "day", "hour", "a"], STAMPS, *fields, A))),
        a=A,
    )


@pytest.mark.parametrize(
    "midnight", [dt.timedelta(1), dt.datetime(1900, 1, 1), "24:00", 1, dt.time(0)]
)
def test_midnight_closes_a_day_in_a_workbook(read, midnight):
    clocks = [*(dt.time(hour) for hour in range(1, 24)), midnight] * 2
    rows = rows_of(["Date", "Time", "a"], TIMES.normalize().to_pydatetime(), clocks, A)
    check(read(as_xlsx(rows)), TIMES + pd.Timedelta("1h"), a=A)


def test_entities(read):
    def long(header, *entities):
        rows = [
            row for columns in entities for row in zip(*np.broadcast_arrays(*columns), strict=True)
        ]
        return as_csv([header, *rows])

    obis = long(["time", "code", "kWh"], (STAMPS, "1.29.0", A), (STAMPS, "2.29.0", B))
    check(read(obis), **{"1.29.0": A, "2.29.0": B})
    check(read(obis, columns=["2.29.0"]), **{"2.29.0": B})
    numbered = long(
        ["n", "rated", "time", "P", "Q"], ("17", "4.5", STAMPS, A, B), ("18", "6", STAMPS, B, A)
    )
    check(read(numbered), **{"17 P": A, "17 Q": B, "18 P": B, "18 Q": A})
    check(read(numbered, columns=["Q"]), **{"17 Q": B, "18 Q": A})
    two = long(["time", "site", "kind", "v"], *((STAMPS, s, k, A) for s in "xy" for k in "pq"))
    assert list(read(two).values) == ["x p", "x q", "y p", "y q"]

    late = (TIMES + pd.Timedelta("2s")).astype(str).tolist()
    logged = [("sensor.a", A, STAMPS), ("sensor.b", B, late), ("switch.c", "on", STAMPS)]
    check(
        read(long(["entity_id", "state", "last_changed"], *logged)),
        **{"sensor.a": A, "sensor.b": B},
    )
    for name in ("tariff", "meter id", "sensor status"):  # these change within one series
        kinds = ["x"] * 20 + ["y"] * 28 if name == "meter id" else ["x", "y", "y"] * 16
        check(read(long(["time", name, "a"], (STAMPS, kinds, A))), a=A)


def test_rows_that_nothing_tells_apart_get_no_advice_on_zones(read):
    with pytest.raises(InputError, match="names the series") as refusal:
        read(as_csv(rows_of(["time", "a"], STAMPS * 2, [*A, *B])))
    assert "`timezone`" not in str(refusal.value)


def test_nem12_marks_what_was_not_measured(read):
    rows = [
        ["200", "M1", "E1", "1", "E1", "N1", "7", "kWh", "60"],
        ["300", "20240513", *A[:24], "V"],
        ["400", "1", "2", "A"], ["400", "3", "4", "N"], ["400", "5", "24", "A"],
        ["300", "20240514", *A[24:], "A"],
        ["300", "20240515", *[0] * 24, "N"],
    ]  # fmt: skip
    check(read(as_csv(rows)), E1=[*A[:2], np.nan, np.nan, *A[4:]])
    with pytest.raises(InputError, match="row 2: a NEM12 300 record"):
        read(as_csv([rows[0], ["300", "20240513", *A[:23], "A", ""]]))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("TOA5,site,CR1000\nTIMESTAMP,a,b\nTS,W,degC\n,Avg,Smp", ["a", "b"]),
        (",Inv A,Inv B\n,P,P\n,Analog,Analog\ntime,[W],[W]", ["Inv A", "Inv B"]),
        ("Time,a,b\n,Messwert,Messwert\n,kW,kW", ["a", "b"]),
        ("region,DE,DE\nvariable,a,b\nattribute,actual,actual\nutc_timestamp,,", ["a", "b"]),
        (",Inv A,Inv B\ntime,P,P", ["Inv A P", "Inv B P"]),
        ("Name,a,b\nId,1001,1002\nUnit,kW,kW", ["a", "b"]),
        ("Site,demo,north\ntime,kW,kvar", ["kW", "kvar"]),
        (",a,b\n\n,Analog,Analog\n,,\ntime,[W],[Wh]", ["a", "b"]),
        ("time,1001,1002", ["1001", "1002"]),
        ("Start,End,Rows\n2024-05-13,2024-05-14,48\ntime,a,b", ["a", "b"]),
        ("2024-05-13,report,3\n2024-05-14,printed,4\n\ntime,a,b", ["a", "b"]),
        ("a,b", ["a", "b"]),  # R, with the times as row names
    ],
)
def test_header_blocks_keep_the_names(read, header, names):
    content = f"{header}\n".encode() + as_csv(zip(STAMPS, A, B, strict=True))
    check(read(content), **dict(zip(names, (A, B), strict=True)))


def test_r_s_row_names(read):
    rows = [[3 * k + 2, stamp, a] for k, (stamp, a) in enumerate(zip(STAMPS, A, strict=True))]
    check(read(as_csv([["", "time", "a"], *rows])), a=A)
    check(read(as_csv([["when", "a"], *rows], " ", quoting=2)), a=A)


def test_a_stray_row_near_the_top_drops_no_data(read):
    rows = rows_of(["time", "a"], STAMPS, A)
    with pytest.raises(InputError, match="row 4: 'restart'"):
        read(as_csv([*rows[:3], ["restart", "offline"], *rows[3:]]))


def test_empty_rows_invent_nothing(read):
    rows = rows_of(
        ["time", "a", "b"], STAMPS, ["-"] * 3 + [*A[3:40]] + ["-"] * 8, [*B[:38]] + [""] * 10
    )
    rows.insert(9, ["2024-05-13 07:13:27", "Null", ""])
    found = read(as_csv(rows), series.read_filled, max_gap=100)
    check(found, TIMES[3:38], a=A[3:38], b=B[3:38])
    assert "left out 8 empty row(s) after the last measurement" in found.notes


def test_no_line_is_offered_through_a_gap_longer_than_the_data(read):
    with pytest.raises(InputError, match="gap of 40") as refusal:
        read(as_csv(rows_of(["time", "a"], STAMPS[:4] + STAMPS[44:], A[:8])), series.read_filled)
    assert "`max_gap:" not in str(refusal.value)


def test_signals_of_one_scenario_stay_aligned_when_one_starts_late(here):
    (here / "a.csv").write_bytes(as_csv(rows_of(["time", "a", "b"], STAMPS, A, ["", "", *B[2:]])))
    load, reference = ({"kind": "file", "path": "a.csv", "columns": name} for name in "ab")
    mine = {"extends": "paper", "steps": None, "load": load, "reference": reference}
    settings = configuration.load({"scenarios": "mine", "scenario_definitions": {"mine": mine}})
    drawn = generate(Cases(settings).suite[0].scenario, 0)
    assert list(drawn.load[:, 0]) == list(A[2:]) and list(drawn.pcc.reference[:, 0]) == list(B[2:])
    assert list(instance(steps=48, load=load).load[:, 0]) == list(A)


def test_the_hour_that_spring_skips_may_have_an_empty_row(read):
    times = pd.date_range("2021-03-27 20:00", periods=24, freq="h")
    content = as_csv(rows_of(["time", "a"], times, [*A[:6], "", *A[6:23]]))
    check(read(content), times[:23], a=A[:23])
    assert list(read(content, timezone="Europe/Berlin").values["a"]) == list(A[:23])
    assert read(content, timezone="UTC").values["a"].isna().sum() == 1


@pytest.mark.parametrize("name", ["Import kWh", "1.8.0", "value"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_running_total_gives_its_differences(read, name, sign):
    total = sign * np.round(8000 + np.cumsum(A), 2)
    content = as_csv(rows_of(["time", name, "b"], STAMPS, total, B))
    shown = read(content)
    check(shown, **{name: total, "b": B})
    assert f"{name!r} is a running total" in shown.notes[0]
    check(read(content, series.read_filled), TIMES[:-1], **{name: sign * A[1:], "b": B[:-1]})
    check(read(content, series.read_filled, totals=[]), **{name: total, "b": B})
    check(
        read(content, series.read_filled, totals="b"),
        TIMES[:-1],
        **{name: total[:-1], "b": np.diff(B)},
    )


@pytest.mark.parametrize("used", [np.full(48, 0.25), 0.1 * (np.arange(48) % 3 == 0)])
def test_a_total_at_constant_load_or_of_coarse_steps(read, used):
    content = as_csv(rows_of(["time", "kWh"], STAMPS, np.round(8000 + np.cumsum(used), 2)))
    assert list(read(content, series.read_filled).values["kWh"]) == pytest.approx(used[1:])


@pytest.mark.parametrize("fault", ["reset", "dropout"])
def test_a_total_that_falls_makes_no_spike(read, fault):
    total = np.cumsum(A)
    total[24 : 48 if fault == "reset" else 26] -= total[24] if fault == "reset" else total[24:26]
    found = read(as_csv(rows_of(["time", "E today [kWh]"], STAMPS, total)), series.read_filled)
    power = found.values.to_numpy().ravel()
    assert A.min() - 1e-9 <= power.min() and power.max() <= A.max() + 1e-9
    assert power[26:] == pytest.approx(A[27:])


@pytest.mark.parametrize(
    ("name", "values"),
    [("PV [kW]", np.cumsum(A)), ("load", np.arange(48.0)), ("kWh", A), ("kWh", np.arange(48) % 7),
     ("energy", np.clip(np.sin(np.arange(48) / 3.82), 0, 1).round(2))],
)  # fmt: skip
def test_power_is_not_taken_for_a_total(read, name, values):
    check(
        read(as_csv(rows_of(["time", name], STAMPS, values)), series.read_filled), **{name: values}
    )


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("indexed", [True, False])
def test_parquet(read, zone, indexed):
    table = pd.DataFrame(
        {"a": A.astype("float32"), "b": np.arange(48) % 5}, TIMES.tz_localize(zone)
    )
    file = io.BytesIO()
    (table if indexed else table.reset_index(names="when")).to_parquet(file)
    check(read(file.getvalue()), table.index, a=A, b=table["b"])
    with pytest.raises(InputError, match="not a readable Parquet"):
        read(file.getvalue()[:-20])


def test_archives(read):
    a, b = (as_csv(rows_of(["time", "a"], STAMPS, values)) for values in (A, B))
    check(read(as_zip({"__MACOSX/._a.csv": "x", "a.csv.gz": gzip.compress(a)})), a=A)
    check(read(as_zip({"a.xlsx": as_xlsx(rows_of(["time", "a"], STAMPS, A))})), a=A)
    both = as_zip({"x/a.csv": a, "x/b.csv": b})
    with pytest.raises(InputError, match=r"x/a\.csv, x/b\.csv\. Choose one with `member`"):
        read(both)
    check(read(both, member="b.csv"), a=B)
    with pytest.raises(InputError, match="not a readable compressed file"):
        read(gzip.compress(a)[:-30])


@pytest.mark.parametrize("kind", ["gz", "zip", "parquet"])
def test_the_limit_is_on_what_is_unpacked(read, monkeypatch, kind):
    content = as_csv([["time", "a"], *[[STAMPS[0], "1" * 200 + str(k)] for k in range(500)]])
    packed = {"gz": gzip.compress(content), "zip": as_zip({"a.csv": content})}
    packed["parquet"] = pd.read_csv(io.BytesIO(content), dtype=str).to_parquet()
    monkeypatch.setattr(cells, "MAX_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(packed[kind])


def test_bare_columns(read):
    seconds = pd.date_range("1970-01-01", periods=48, freq="s")
    bare = as_csv([a] for a in A)
    with pytest.raises(InputError, match="`interval`"):
        read(bare)
    check(read(bare, interval=1), seconds, column_1=A)
    check(read(as_csv(rows_of("ab", A, B), ";"), interval="1s"), seconds, a=A, b=B)
    check(read(as_csv(rows_of("tb", range(48), B)), interval="1s"), seconds, b=B)
    check(read(bare.replace(b"\n", b"\n\n"), interval=1), seconds, column_1=A)
    holed = as_csv([a] if k != 5 else [] for k, a in enumerate(A))
    check(read(holed, interval=1), seconds, column_1=np.where(np.arange(48) == 5, np.nan, A))

    commas = bare.replace(b".", b",")
    with pytest.raises(InputError, match="`decimal:"):
        read(commas, interval=1)
    check(read(commas, interval=1, decimal=","), seconds, column_1=A)


@pytest.mark.parametrize("first", [np.cumsum(A), [f"2024.133.{k}" for k in range(48)]])
def test_an_interval_is_not_offered_for_times_that_are_not_understood(read, first):
    for options in ({}, {"interval": 1}):
        with pytest.raises(InputError, match="no column holds dates") as refusal:
            read(as_csv(rows_of(["time", "a"], first, A)), **options)
        assert "`interval`" not in str(refusal.value)
    with pytest.raises(InputError, match=re.escape("own times are 3600 s apart")):
        read(as_csv(rows_of(["time", "a"], STAMPS, A)), interval="15min")


def test_a_damaged_file_never_crashes_the_reader(read):
    for seed in range(300):
        rng = np.random.default_rng(seed)
        data = exports.known(rng).iloc[:48]
        rows = pick(rng, exports.LAYOUTS)(data, exports.Spelling(rng), rng)[: rng.integers(1, 40)]
        for _ in range(rng.integers(1, 5)):
            row, other = pick(rng, rows), pick(rng, rows)
            at = int(rng.integers(len(row) + 1))
            row[at : at + rng.integers(3)] = [pick(rng, ["", "x", "1e999", "-", "24:00", *other])][
                : rng.integers(2)
            ]
        try:
            found = read(as_csv(rows), series.read_filled, interval=pick(rng, [None, None, "1h"]))
        except InputError:
            continue
        assert np.isfinite(found.values).all(axis=None) and found.seconds > 0


def test_entities_with_rhythms_of_their_own(read):
    rows = [[time + pd.Timedelta(minutes=m), name, a] for time, a in zip(TIMES, A, strict=True)
            for name, m in (("x", 0), ("y", 30))]  # fmt: skip
    check(read(as_csv([["time", "what", "v"], *rows]), columns=["x"]), x=A)


def test_two_rates_before_their_values_are_refused(read):
    with pytest.raises(InputError, match="different rates"):
        read(as_csv(rows_of(["t1", "t2", "a", "b"], STAMPS[:24], STAMPS[::2], A[:24], B[:24])))


def test_a_weather_service_s_mark_for_a_gap(read):
    check(
        read(as_csv(rows_of(["time", "a"], STAMPS, [*A[:40], *[-999] * 8]))), TIMES[:40], a=A[:40]
    )
    check(
        read(as_csv(rows_of(["time", "a"], STAMPS, [-999, *-200 * A[1:]]))), a=[-999, *-200 * A[1:]]
    )


@pytest.mark.parametrize("name", ["Interval end", "time (15 min)"])
def test_a_rate_of_its_own_makes_a_second_table_under_any_name(read, name):
    content = as_csv(rows_of(["time", "a", name, "b"], STAMPS[:24], A[:24], STAMPS[::2], B[:24]))
    check(read(content, columns=["b"]), TIMES[::2], b=B[:24])


@pytest.mark.parametrize("name", ["Tag", "day name", "zone", "phase"])
@pytest.mark.parametrize("step", ["6h", "1D"])
def test_a_label_of_the_times_is_no_entity(read, name, step):
    times = pd.date_range("2024-05-13", periods=48, freq=step)
    check(read(as_csv(rows_of(["time", name, "a"], times, times.day_name(), A))), times, a=A)


def test_days_with_no_header_and_a_value_too_many_are_ambiguous(read):
    check(read(as_csv([[7, "2024-05-13", *A[:24]], [7, "2024-05-14", *A[24:]]])), value=A)
    with pytest.raises(InputError, match="each date has 49 values with no names"):
        read(as_csv([["2024-05-13", *A, 9], ["2024-05-14", *A, 9]]))
