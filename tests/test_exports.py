"""Exports of weather services, markets, utilities and databases, each with its known pitfall."""

import bz2
import datetime as dt
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from exports import as_csv, as_xlsx, rows_of
from test_layouts import STAMPS, TIMES, A, B, check

from psimbo.errors import InputError
from psimbo.io.measurements import series


def wave(count):
    return np.round(5 + 3 * np.sin(np.arange(count)), 2)


def noted(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize(
    "units",
    [
        "local,V,W,",
        "local,,W,-",
        ",V,,",
        "UTC,Volts,Watts,",
        "hh:mm,V,W",
        "s,volt,kilo,,",
        "local,level,flow,",
        "\nlocal,V,W,",
    ],
)
@pytest.mark.parametrize("first", ["Time", "Logged"])
def test_blank_units_move_no_name(read, first, units):
    content = f"{first},U,P,PF\n{units}\n".encode() + as_csv(zip(STAMPS, A, B, A / 8, strict=True))
    check(read(content), U=A, P=B, PF=A / 8)


@pytest.mark.parametrize(
    ("service", "years"),
    [("PVGIS", (2005, 2012, 2007, 2019)), ("NSRDB", (2008, 2009, 2016, 2009)),
     ("TMY3", (1991, 1988, 1988, 1990)), ("TMY3", (2008, 2009, 2016, 2009)),
     ("days", (2011, 2012))],
)  # fmt: skip
def test_a_typical_year_keeps_its_order(read, service, years):
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    year, values = np.resize(years, 12)[hours.month - 1], wave(8760)
    parts = list(zip(year, hours.month, hours.day, hours.hour, values, strict=True))
    late = {"NSRDB": "30min", "TMY3": "1h"}.get(service, "0h")
    if service == "PVGIS":
        rows = [["Latitude (decimal degrees): 45.0"], ["month", "year"]]
        rows += [*enumerate(np.resize(years, 12), 1), ["time(UTC)", "G"]]
        rows += [[f"{y}{m:02}{d:02}:{h:02}00", value] for y, m, d, h, value in parts]
        rows += [[], ["G: irradiance (W/m2)"], ["PVGIS (c) European Union, 2001-2024"]]
    elif service == "NSRDB":
        rows = [["Source", "Location ID", "City", "Latitude", "Time Zone", "Elevation", "G Units"]]
        rows += [["NSRDB", 1234, "-", 39.7, -7, 1820, "w/m2"]]
        rows += [["Year", "Month", "Day", "Hour", "Minute", "G", ""]]
        rows += [[*time, 30, value, ""] for *time, value in parts]
    elif service == "TMY3":
        rows = [[700001, "HILL", "CO", -7.0, 39.7, -105.1, 1820]]
        rows += [["Date (MM/DD/YYYY)", "Time (HH:MM)", "G", "Lprecip depth (mm)"]]
        rows += [[f"{m:02}/{d:02}/{y}", f"{h + 1:02}:00", v, -9900] for y, m, d, h, v in parts]
    else:
        rows = [["Date", *(f"G {hour}:00" for hour in range(24))]]
        days = zip(parts[::24], values.reshape(-1, 24), strict=True)
        rows += [[f"{y}-{m}-{d}", *own] for (y, m, d, *_), own in days]
    found = read(as_csv(rows))
    start = pd.Timestamp(years[0] - (years[0] % 4 == 0), 1, 1) + pd.Timedelta(late)
    check(found, pd.date_range(start, periods=8760, freq="h"), G=values)
    assert noted(found, "typical year")


def test_a_typical_year_may_have_a_leap_day_and_true_years_stay(read):
    days = pd.date_range("2012-01-01", "2012-12-31 18:00", freq="6h")
    mixed = [day.replace(year={1: 2015, 2: 2008}.get(day.month, 2013)) for day in days]
    check(read(as_csv(rows_of(["time", "a"], mixed, wave(len(days))))), days, a=wave(len(days)))
    two = [*STAMPS[:24], *(stamp.replace("2024", "2025") for stamp in STAMPS[24:])]
    assert read(as_csv(rows_of(["time", "a"], two, A))).values.index[-1].year == 2025


@pytest.mark.parametrize(
    ("day", "minutes"), [("2023-03-12", 15), ("2023-06-14", 5), ("2023-11-05", 15)]
)
@pytest.mark.parametrize("style", ["flag", "25 between", "count on", "minutes", "clock"])
def test_a_market_s_hour_and_interval(read, minutes, day, style):
    zone = "America/Chicago"
    local = pd.date_range(day, f"{day} 23:59", freq=f"{minutes}min", tz=zone)
    again, hours = local.tz_localize(None).duplicated(), local.hour + 1
    hours = {
        "clock": [f"{hour:02}:00" for hour in hours],
        "25 between": np.where(again, 25, hours),
        "count on": np.arange(len(local)) * minutes // 60 + 1,
    }.get(style, hours)
    counts = local.minute + minutes if style == "minutes" else local.minute // minutes + 1
    x, y = wave(len(local)), -wave(len(local))
    rows = [["DeliveryDate", "DeliveryHour", "DeliveryInterval", "Point", "Price", "DSTFlag"]]
    for k, flag in enumerate(np.where(again, "Y", "N")):
        rows += [[day, hours[k], counts[k], *own, flag] for own in (("x", x[k]), ("y", y[k]))]
    check(read(as_csv(rows), timezone=zone), local, x=x, y=y)
    if style != "count on" or len(local) * minutes >= 1440:  # else nothing shows the short day
        assert list(read(as_csv(rows)).values["x"]) == list(x)


def test_periods_of_the_day_beside_their_hour(read):
    times = pd.date_range("2024-05-13", periods=96, freq="15min")
    rows = rows_of(["Date", "Hour", "Period", "a"], times.date, times.hour, range(1, 97), wave(96))
    check(read(as_csv(rows)), times, a=wave(96))


def test_the_minutes_of_an_hour_ending(read):
    times = pd.date_range("2024-05-13", periods=96, freq="15min")
    fields = times.date, times.hour + 1, times.minute + 15, wave(96)
    found = read(as_csv(rows_of(["Date", "Delivery Hour", "Minute", "a"], *fields)))
    check(found, times + times.freq, a=wave(96))


def test_a_tariff_s_period_is_no_part_of_an_hour(read):
    rows = rows_of(["Fecha", "Hora", "Periodo", "a"], TIMES.date, TIMES.hour + 1, 1 + (A > 5), A)
    check(read(as_csv(rows)), a=A)


@pytest.mark.parametrize(("name", "prefix"), [("Teil", ""), ("Quarter", "Q"), ("Half", "")])
def test_intervals_that_are_not_understood_are_no_series(read, name, prefix):
    n = 2 if name == "Half" else 4
    rows = [["2024-05-13", k // n, f"{prefix}{k % n + 1}", a] for k, a in enumerate(A)]
    with pytest.raises(InputError, match="seems to number hours or intervals"):
        read(as_csv([["Date", "Hour", name, "a"], *rows]))


def test_hours_under_an_unknown_name_are_no_series(read):
    def content(name):
        return as_csv(rows_of(["Datum", name, "a"], TIMES.date, TIMES.hour + 1, A))

    with pytest.raises(InputError, match=r"'Uur' seems to number hours.*name it ID"):
        read(content("Uur"))
    assert read(content("ID")).values.shape == (2, 24)


@pytest.mark.parametrize("mark", [":00 DST", "*", ":00*", "X", ":00 B"])
@pytest.mark.parametrize("between", [" ", ","])
def test_a_marked_repeated_hour(read, mark, between):
    clocks = [f"{hour:02}{':00' * (':' in mark)}" for hour in range(1, 25)]
    clocks.insert(2, f"02{mark}")
    lines = [f"2022-11-06{between}{clock},{a}" for clock, a in zip(clocks, A, strict=False)]
    found = read("\n".join([f"Date{between}Hour Ending,a", *lines]))
    assert list(found.values["a"]) == list(A[:25]) and found.seconds == 3600
    assert noted(found, "North America") and not noted(found, "America/")


def test_hours_2a_and_2b(read):
    clocks = ["00:00", "01:00", "2A:00", "2B:00", "03:00", "04:00"]
    found = read(as_csv(rows_of(["Datum", "Zeit", "a"], ["29.10.2023"] * 6, clocks, A[:6])))
    check(found, pd.date_range("2023-10-29", periods=6, freq="h"), a=A[:6])


def test_the_note_on_daylight_saving_names_no_zone(read):
    local = pd.date_range("2023-03-25", "2023-03-27 23:30", freq="30min", tz="Europe/London")
    counts = pd.Series(local.date).groupby(local.date).cumcount() + 1
    content = as_csv(rows_of(["DATE", "SETTLEMENT_PERIOD", "a"], local.date, counts, wave(142)))
    assert noted(read(content), "in Europe.")
    check(read(content, timezone="Europe/London"), local, a=wave(142))


@pytest.mark.parametrize("mark", [-9999, -7999, -6999, -999, -99.9, 999.9, 6999, 7999, 9999])
def test_marks_for_no_value(read, mark):
    holes = np.arange(48) % 9 == 4
    rows = rows_of(["time", "a", "dead"], STAMPS, np.where(holes, mark, A - 4), [mark] * 48)
    check(read(as_csv(rows)), a=np.where(holes, np.nan, A - 4))
    near = np.where(holes, mark, np.round(mark * A / 8, 1))
    found = read(as_csv(rows_of(["time", "a"], STAMPS, near)))
    check(found, a=near)
    assert noted(found, "is read as a value")


def test_a_device_may_draw_what_looks_like_a_mark(read):
    switched = 999 * (A > 5)
    check(read(as_csv(rows_of(["time", "a"], STAMPS, switched))), a=switched)


@pytest.mark.parametrize("closing", [[], [["00:00:00", 9, 9]]])
def test_a_day_of_seconds_in_each_column(read, closing):
    times, values = pd.date_range("2024-05-13", periods=28_800, freq="6s"), wave(28_800)
    header = ["", "5/13/2024", "5/14/2024"]
    rows = rows_of(header, times[:14_400].time, *values.reshape(2, -1)) + closing
    found = read(as_csv(rows)).values["value"]
    assert list(found) == [*values, *[9] * len(closing)] and found.index[28_799] == times[-1]


def test_one_day_in_a_column(read):
    check(
        read(as_csv(rows_of(["", "2024-05-13"], TIMES[:24].time, A[:24]))), TIMES[:24], value=A[:24]
    )


@pytest.mark.parametrize(
    ("name", "cells"),
    [("Meter Number", ["77"] * 30 + ["78"] * 18), ("ACCOUNT_NO", ["5"] * 48),
     ("Interval Length (min)", ["60"] * 48), ("Zählernummer", ["1234"] * 48),
     ("Supply", ["6120045517"] * 48), ("Latitude", ["48.1"] * 48),
     ("Service Point", ["771"] * 48), ("Energy Meter ID", ["47110023"] * 48),
     ("index", [k for k in range(60) if k % 5 != 3]),
     ("index", [*range(9), *range(10, 49)]), ("Reading ID", range(700, 748))],
)  # fmt: skip
def test_a_label_is_no_series(read, name, cells):
    content = as_csv(rows_of([name, "time", "a"], cells, STAMPS, A))
    check(read(content), a=A)
    assert noted(read(content), f"left out the column {name!r}")
    check(read(content, columns=[name]), **{name: list(map(float, cells))})


@pytest.mark.parametrize(
    ("name", "values"),
    [("Meter 2", [15] * 48), ("Site (kW)", [15] * 48), ("base", [250000] * 48), ("Meter", B)],
)
def test_a_constant_series_stays(read, name, values):
    found = read(as_csv(rows_of(["time", "a", name], STAMPS, A, values)))
    check(found, a=A, **{name: values})
    assert noted(found, "is always") == (values is not B)


@pytest.mark.parametrize("late", ["-20min", "40s", "5h17min", "47h10min"])
def test_an_extra_row_is_left_out(read, late):
    rows = [*zip(TIMES, A, strict=True), (TIMES[0] + pd.Timedelta(late), 1.0)]
    found = read(as_csv([["time", "a"], *sorted(rows)]))
    check(found, a=A)
    assert noted(found, "1 extra row") and not found.skipped


def test_a_faster_stretch_is_not_thinned(read):
    times = TIMES.union(pd.date_range(TIMES[9], TIMES[11], freq="15min"))
    with pytest.raises(InputError, match="off the file's rhythm"):
        read(as_csv(rows_of(["time", "a"], times, wave(len(times)))))


@pytest.mark.parametrize(
    ("kind", "clock"),
    [(pa.decimal128(9, 3), pa.time32("s")), (pa.float32(), pa.duration("ms")),
     (pa.float64(), pa.string()), (pa.binary(), pa.time32("s"))],
)  # fmt: skip
def test_parquet_s_types(read, kind, clock):
    texts = [f"{value + 0.001:.3f}" for value in A]
    values = pa.array(map(Decimal, texts)).cast(pa.string()).cast(kind)
    clocks = TIMES - TIMES.normalize() if clock == pa.duration("ms") else pa.array(TIMES.time)
    columns = {"date": TIMES.date, "time": pa.array(clocks).cast(clock), "a": values}
    columns |= {"n": pa.array(range(0, 480, 10), pa.uint16()).take(np.argsort(B)), "ok": A > 5}
    columns["text"] = ["0.95" if kind == pa.binary() else "0,95"] * 48
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    check(read(file.getvalue(), columns=["a", "n"], decimal="."), a=A + 0.001, n=10 * np.argsort(B))
    assert list(read(file.getvalue()).values["a"]) == list(map(float, texts))


@pytest.mark.parametrize(
    "index",
    [pd.Index(np.arange(48) * 2), pd.Index(np.arange(48) % 24), pd.Index(B, name="row"),
     pd.Index([f"r{k}" for k in range(48)]), pd.MultiIndex.from_arrays([[3] * 48, range(48)])],
)  # fmt: skip
def test_a_stored_index_is_no_series(read, index):
    check(read(pd.DataFrame({"time": TIMES, "a": A}, index).to_parquet()), a=A)


@pytest.mark.parametrize("names", [["meter", "time"], None])
def test_a_stored_index_may_name_the_series(read, names):
    index = pd.MultiIndex.from_product([[17, 18], TIMES], names=names)
    check(read(pd.DataFrame({"a": [*A, *B]}, index).to_parquet()), **{"17": A, "18": B})


@pytest.mark.parametrize("level", range(1, 10))
def test_bz2_at_any_level(read, level):
    check(read(bz2.compress(as_csv(rows_of(["time", "a"], STAMPS, A)), level)), a=A)


def test_influx_tables_with_different_tags(read):
    def table(number, values, field, **tags):
        head = ["", "result", "table", "_start", "_time", "_value", "_field", *tags]
        pairs = zip(STAMPS, values, strict=True)
        rows = [["", "", number, STAMPS[0], *pair, field, *tags.values()] for pair in pairs]
        return [["#datatype", "string", "long"], head, *rows, []]

    rows = table(0, A, "p", host="h", phase=1) + table(1, B, "p", host="h", phase=2)
    rows += table(2, B, "soc", host="h") + table(3, ["on"] * 48, "state", host="h")
    check(read(as_csv(rows)), **{"p 1": A, "p 2": B, "soc": B})
    check(read(as_csv(rows), columns=["p"]), **{"p 1": A, "p 2": B})


@pytest.mark.parametrize(
    ("content", "name"),
    [('[{"t": "2024-05-13 10:00", "p": 1}]', "JSON"), ('{"p": 1}\n{"p": 2}\n', "JSON"),
     ('<?xml version="1.0"?>\n<feed>1</feed>', "XML"),
     ("LOCATION,A,-,B\r\nDESIGN CONDITIONS,0\r\n1999,1,1,1,60,?,3.1", "EPW")],
)  # fmt: skip
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_records_around_data_with_no_names(read):
    rows = [["FREQ", f"{time:%Y%m%d%H%M%S}", a] for time, a in zip(TIMES, A, strict=True)]
    check(read(as_csv([["HDR", "FREQUENCY"], *rows, ["FTR", 48]])), column_3=A)
    with pytest.raises(InputError, match="names every column directly above the data"):
        read(as_csv([["Report", "frequency"], *rows]))
    check(read(as_csv([["Report", "frequency"], ["kind", "time", "f"], *rows])), f=A)


def test_a_date_that_is_only_in_the_title(read):
    content = as_csv([["05/13/24", "", "Output"], *rows_of(["Hour", "a"], range(1, 25), A[:24])])
    with pytest.raises(InputError, match=r"a date stands only in row 1.*`interval`"):
        read(content)
    check(read(content, interval="1h"), pd.date_range("1970", periods=24, freq="h"), a=A[:24])


@pytest.mark.parametrize("slots", [[dt.time(hour) for hour in range(24)], range(1, 25)])
@pytest.mark.parametrize("save", [as_csv, as_xlsx])
def test_series_along_rows_are_never_transposed(read, slots, save):
    rows = [["MW", *slots], ["a", *A[:24]], ["b", *B[:24]]]
    for options in ({}, {"interval": "1h"}):
        with pytest.raises(InputError, match=r"along its rows.*each row's date") as refusal:
            read(save(rows), **options)
        assert "`interval`" not in str(refusal.value)
    dated = [[date, *row] for date, row in zip(["date", *["2024-05-13"] * 2], rows, strict=True)]
    check(read(save(dated)), TIMES[:24], a=A[:24], b=B[:24])


@pytest.mark.parametrize("columns", [[], ["night"]])
@pytest.mark.parametrize("wide", [True, False])
def test_a_tariff_s_registers_are_never_filled(read, columns, wide):
    day = (TIMES.hour >= 10) & (TIMES.hour < 16)  # short enough for the default to fill

    def long(registers):
        names, values = [*registers, *["out"] * 48], [*A, *B]
        return rows_of(["time", "register", "kWh"], STAMPS * 2, names, values)

    rows = long(np.where(day, "day", "night"))
    if wide:
        rows = rows_of(
            ["time", "day", "night"], STAMPS, np.where(day, A, None), np.where(day, None, A)
        )
    with pytest.raises(InputError, match=r"invent load.*same name") as refusal:
        read(as_csv(rows), series.read_filled, columns=columns)
    assert "`max_gap:" not in str(refusal.value)
    check(read(as_csv(long(["used"] * 48)), series.read_filled), used=A, out=B)


def test_series_that_interleave_are_no_registers(read):
    rows = rows_of(["time", "a", "time", "b"], TIMES, A, TIMES + pd.Timedelta("30min"), B)
    assert list(read(as_csv(rows), series.read_filled).values["b"][::2]) == list(B[:-1])


@pytest.mark.parametrize("title", ["Plant,North site,export,v2", "Date,2024-05-13,North,all"])
@pytest.mark.parametrize("names", [["a"], ["a", "b"], ["time", "a", "b"]])
def test_a_full_title_above_r_s_short_header(read, title, names):
    columns = {"time": STAMPS, "a": A, "b": B}
    row_names = range(1, 49) if "time" in names else STAMPS
    rows = zip(row_names, *(columns[name] for name in names), strict=True)
    found = read(as_csv([title.split(",")[: len(names) + 1], names, *rows]))
    check(found, **{name: columns[name] for name in names if name != "time"})


@pytest.mark.parametrize("order", ["zta", "taz", "zdca", "dzca"])
@pytest.mark.parametrize(("name", "zone"), [("Zone", "CEST"), ("utc_offset", "+02:00")])
def test_a_zone_s_column_may_stand_anywhere(read, order, name, zone):
    columns = {"z": (name, [zone] * 48), "t": ("time", STAMPS), "a": ("a", A)}
    columns |= {"d": ("date", TIMES.date), "c": ("time", TIMES.time)}
    header, fields = zip(*map(columns.get, order), strict=True)
    check(read(as_csv(rows_of(list(header), *fields))), TIMES.tz_localize("Europe/Berlin"), a=A)


@pytest.mark.parametrize(("time", "zone"), [("time", "Europe/Berlin"), ("time_utc", "CEST")])
def test_a_zone_that_is_not_applied_is_noted(read, time, zone):
    content = as_csv(rows_of(["timezone", time, "a"], [zone] * 48, STAMPS, A))
    check(read(content), a=A)
    assert noted(read(content), "is not applied; give `timezone`")
    assert not noted(read(content, timezone="UTC"), "is not applied")


@pytest.mark.parametrize("header", [["2024-05-13", *TIMES[:24].time], ["Site", *STAMPS[:24]]])
def test_a_row_of_totals_is_no_series(read, header):
    a, b = A[:24], B[:24]

    def content(name):
        return as_csv([header, ["a", *a], ["b", *b], [name, *(a + b)]])

    for name in ("Total", "Summe (kW)"):
        check(read(content(name)), TIMES[:24], a=a, b=b)
        assert noted(read(content(name)), "sums up the others")
    check(read(content("Total"), columns=["Total"]), TIMES[:24], Total=a + b)
    assert noted(read(content("Campus")), "'Campus' is the sum of the other series")


@pytest.mark.parametrize(
    ("name", "count", "when"),
    [("Bus", 4, "hours"), ("String", 24, "days"), ("Filiale", 60, "days"), ("Slot", 4, "stamps")],
)
def test_numbered_series_are_no_times(read, name, count, when):
    times = {
        "hours": [["2024-05-13", hour] for hour in range(3)],
        "days": [[f"2024-05-{day}"] for day in (13, 14, 15)],
        "stamps": [[f"2024-05-13 10:{minute}"] for minute in (10, 20, 30)],
    }[when]
    values = wave(3 * count).reshape(3, count)
    rows = [[*times[t], k + 1, value] for (t, k), value in np.ndenumerate(values)]
    found = read(as_csv([["Date", *["Hour"] * (when == "hours"), name, "kW"], *rows]))
    np.testing.assert_array_equal(found.values, values)


def test_advice_on_intervals_beside_an_unknown_hour(read):
    times = pd.date_range("2024-05-13", periods=96, freq="15min")

    def content(hour, counter="Interval"):
        fields = times.date, times.hour + 1, times.minute // 15 + 1, wave(96)
        return as_csv(rows_of(["Date", hour, counter, "a"], *fields))

    with pytest.raises(InputError, match="name the column of hours Hour"):
        read(content("Uur"))
    with pytest.raises(InputError, match="'Uur' seems to number hours"):
        read(content("Uur"), interval="15min")
    check(read(content("Hour")), times, a=wave(96))
    check(read(content("Ora", "Quarto")), times, a=wave(96))


def test_one_day_s_periods_with_no_names(read):
    rows = [["INDO", "20240513", period, a] for period, a in enumerate(A, 1)]
    with pytest.raises(InputError, match="name it Hour or Period"):
        read(as_csv([["HDR", "DEMAND"], *rows, ["FTR", 48]]))
    found = read(as_csv([["kind", "date", "Period", "a"], *rows]))
    check(found, pd.date_range("2024-05-13", periods=48, freq="30min"), a=A)


def test_dates_among_the_words_of_titles(read):
    def day(number):
        table = rows_of(["Hour", "a", "b"], range(1, 25), A[:24], B[:24])
        return f"Report for May {number}, 2024\n".encode() + as_csv(table)

    with pytest.raises(InputError, match="a date stands only in row 1"):
        read(day(13))
    assert list(read(day(13), interval="1h").values["a"]) == list(A[:24])
    with pytest.raises(InputError, match="row 1 and row 27 hold dates"):
        read(day(13) + day(14), interval="1h", text_as_gap=True)
