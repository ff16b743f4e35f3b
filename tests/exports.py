"""Write known series as the exports that people bring, for the reader to find again."""

import bz2
import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd

DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y/%m/%d",
    "%d-%b-%Y",
    "%Y%m%d",
    "%d.%m.%y",
]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"]
NAMES = ["Süd", "Grid.Power", "PV (kW)", "load_2", "Import", "Wärme"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def known(rng):
    """Whole days of one to three series, which neither repeat nor only rise."""
    step, days = pick(rng, ["15min", "30min", "60min"]), rng.integers(2, 4)
    start = pd.Timestamp(2024, pick(rng, [1, 2, 5, 7, 12]), rng.integers(1, 29))
    times = pd.date_range(start, start + pd.Timedelta(days=days), freq=step, inclusive="left")
    names = rng.choice(NAMES, rng.integers(1, 4), replace=False).tolist()
    size, digits = pick(rng, [5, 3000]), rng.integers(0, 3)
    return pd.DataFrame(
        np.round(rng.normal(size / 2, size, (len(times), len(names))), digits), times, names
    )


class Spelling:
    """One way to write times and numbers."""

    def __init__(self, rng):
        self.date, self.clock = pick(rng, DATES), pick(rng, CLOCKS)
        self.through = pick(rng, [" - ", " to ", "/", "-", " – ", " bis "])
        self.kind = pick(
            rng, ["point", "point", "interval", "short interval", "duration", "compact"]
        )
        self.comma, self.thousands = rng.random() < 0.4, rng.random() < 0.2

    def stamps(self, times):
        whole, ends = f"{self.date} {self.clock}", times + (times[1] - times[0])
        if self.kind == "compact":
            return list(times.strftime("%Y%m%d:%H%M" if self.comma else "%Y%m%d%H%M"))
        if self.kind == "duration":
            return list(times.strftime(f"%Y-%m-%dT%H:%M/PT{(times[1] - times[0]).seconds // 60}M"))
        if self.kind == "point":
            return list(times.strftime(whole))
        end = ends.strftime(whole if self.kind == "interval" else self.clock)
        return list(times.strftime(whole) + self.through + end)

    def numbers(self, values):
        texts = [f"{value:,}" if self.thousands else f"{value}" for value in values]
        return (
            [text.translate(str.maketrans(",.", ".,")) for text in texts] if self.comma else texts
        )


def rows_of(header, *columns):
    return [list(header), *map(list, zip(*columns, strict=True))]


def plain(data, how, rng):
    stamps, values = how.stamps(data.index), [how.numbers(data[name]) for name in data]
    rows = rows_of([pick(rng, ["time", "Zeitstempel", "", "MTU"]), *data], stamps, *values)
    return rows[:1] + rows[:0:-1] if rng.random() < 0.2 else rows


def date_and_clock(data, how, rng):
    times = data.index
    if rng.random() < 0.5:
        dates, clocks = times.strftime(how.date), times.strftime(how.clock)
    else:  # midnight closes the day before
        dates = (times - pd.Timedelta(1, "s")).strftime(how.date)
        clocks = [clock.replace("00:00", "24:00") for clock in times.strftime("%H:%M")]
    values = [how.numbers(data[name]) for name in data]
    return rows_of(["Meter", "Date", "Time", *data], ["M1"] * len(data), dates, clocks, *values)


def calendar(data, how, rng):
    parts = pick(
        rng,
        [["Year", "Month", "Day", "Hour", "Minute"], ["day", "month", "year", "hour", "minute"]],
    )
    fields = [getattr(data.index, part.lower()).astype(str) for part in parts]
    return rows_of([*parts, *data], *fields, *(how.numbers(data[name]) for name in data))


def periods(data, how, rng):
    times = data.index
    counts = ((times - times.normalize()) // (times[1] - times[0]) + 1).astype(str)
    values = [how.numbers(data[name]) for name in data]
    return rows_of(["Date", "Settlement Period", *data], times.strftime(how.date), counts, *values)


def row_names(data, how, rng):
    _, *rows = plain(data, how, rng)
    return [["time", *data], *([str(number), *row] for number, row in enumerate(rows, 1))]


def header_block(data, how, rng):
    _, *rows = plain(data, how, rng)
    width = len(data.columns)
    above = [["", *["Inverter 1"] * width], ["", *data], ["", *["Analog"] * width]]
    return [*above, ["DD.MM.YYYY hh:mm", *["[W]"] * width], *rows]


def side_by_side(data, how, rng):
    spacer = [""] * int(rng.integers(2))
    sides = [plain(data[[name]], how, rng) for name in data]
    return [[cell for row in rows for cell in row + spacer] for rows in zip(*sides, strict=True)]


def stacked(data, how, rng):
    stamps = how.stamps(data.index)
    blocks = [rows_of(["time", name], stamps, how.numbers(data[name])) for name in data]
    return [row for block in blocks for row in [*block, []]]


def long(data, how, rng):
    if len(data.columns) == 1:
        return plain(data, how, rng)
    stamps = how.stamps(data.index)
    blocks = [
        rows_of([], stamps, ["kW"] * len(data), [name] * len(data), how.numbers(data[name]))[1:]
        for name in data
    ]
    groups = zip(*blocks, strict=True) if rng.random() < 0.5 else blocks
    return [
        ["time", "unit", pick(rng, ["sensor", "what"]), "value"],
        *(r for g in groups for r in g),
    ]


def day_rows(data, how, rng):
    day = data.index[data.index.normalize() == data.index[0]]
    ends = day + (day[1] - day[0])
    slots = pick(rng, [
        day.strftime(how.clock),
        day.strftime("%H:%M") + "-" + ends.strftime("%H:%M"),
        [f"Interval {number + 1}" for number in range(len(day))],
    ])  # fmt: skip
    rows = [
        [name, f"{date:{how.date}}", *how.numbers([*own[name], own[name].sum()])]
        for date, own in data.groupby(data.index.normalize())
        for name in data
    ]
    return [["Channel", "Date", *slots, "Total"], *rows]


def nem12(data, how, rng):
    rows = [["100", "NEM12", "202501010000", "FROM", "TO"]]
    minutes = str((data.index[1] - data.index[0]).seconds // 60)
    for name in data:
        rows.append(["200", "NMI0000001", "E1B1", "1", name, "N1", "77", "kWh", minutes, ""])
        for date, own in data.groupby(data.index.normalize()):
            rows.append(
                ["300", f"{date:%Y%m%d}", *map(str, own[name]), "A", "", "", "20250101000000"]
            )
    return [*rows, ["900"]]


def units_row(data, how, rng):
    _, *rows = plain(data, how, rng)
    units = [pick(rng, ["kW", "V", "Watts", "[%]", "", ""]) for _ in data]
    end = [""] * int(rng.integers(2))
    header = [[pick(rng, ["Time", "Local"]), *data], [pick(rng, ["local", "", "UTC", "-"]), *units]]
    return [row + end for row in header + rows]


def hour_and_interval(data, how, rng):
    times, first = data.index, rng.integers(2)
    names = pick(rng, [["Delivery Hour", "Delivery Interval"], ["OPR_HR", "OPR_INTERVAL"]])
    counts = (times - times.floor("h")) // (times[1] - times[0]) + first
    fields = [times.strftime(how.date), (times.hour + first).astype(str), counts.astype(str)]
    values = [how.numbers(data[name]) for name in data]
    return rows_of(["Date", *names, *data, "DSTFlag"], *fields, *values, ["0"] * len(data))


def labelled(data, how, rng):
    header, *rows = plain(data, how, rng)
    name, number = pick(rng, [("Meter Number", "4711"), ("AccountID", "12"), ("Point", "0080031")])
    return [[name, *header, "Duration"], *([number, *row, "900"] for row in rows)]


def extra_row(data, how, rng):
    rows = plain(data, how, rng)
    moment = pick(rng, data.index) + pd.Timedelta(minutes=pick(rng, [1, 7]))
    stamp = how.stamps(pd.date_range(moment, periods=2, freq=data.index.freq))[0]
    return [*rows[:9], [stamp, *rows[9][1:]], *rows[9:]]


def typical_year(data, how, rng):
    """The series must run from one month into the next."""
    years = np.where(data.index.month == data.index[0].month, 0, pick(rng, [-17, -1, 3]))
    times = [time.replace(year=time.year + n) for time, n in zip(data.index, years, strict=True)]
    values = [how.numbers(data[name]) for name in data]
    return rows_of(["time(UTC)", *data], [f"{time:%Y%m%d:%H%M}" for time in times], *values)


def day_columns(data, how, rng):
    """It has room for one series, and none for its name."""
    days = [own for _, own in data.iloc[:, 0].groupby(data.index.date)]
    header = [pick(rng, ["", "Time"]), *(f"{own.index[0]:{how.date}}" for own in days)]
    return rows_of(header, days[0].index.strftime(how.clock), *map(how.numbers, days))


def series_rows(data, how, rng):
    """It has room for one day."""
    header = [f"Demand {data.index[0]:%Y-%m-%d}", *data.index.strftime(how.clock)]
    return [header, *([name, *how.numbers(data[name])] for name in data)]


def alternating(data, how, rng):
    rows = []
    for date, own in data.groupby(data.index.date):
        for name in data:
            header = [f"{name} period", name]
            block = rows_of(header, own.index.strftime("%Y-%m-%d %H:%M"), how.numbers(own[name]))
            rows += [[f"Data for the period from {date}"], *block, []]
    return rows


def influx(data, how, rng):
    rows, stamps = [], data.index.strftime("%Y-%m-%dT%H:%M:%S")
    for number, name in enumerate(data):
        if not number or rng.random() < 0.5:
            rows += [[], ["#default", "_result"]]
            rows.append(["", "result", "table", "_time", "_value", "_field", "_measurement"])
        pairs = zip(stamps, data[name], strict=True)
        rows += [["", "", str(number), stamp, str(value), name, "site"] for stamp, value in pairs]
    return rows


def held(layout, data):
    """As much of `data` as the layout has room for, under the names that it gives."""
    if layout is typical_year:
        start = pd.Timestamp(2023, data.index[0].month, 1) - pd.Timedelta(days=1)
        return data.set_axis(data.index - data.index[0] + start)
    if layout is series_rows:
        return data[data.index.date == data.index[0].date()]
    if layout is day_columns or (layout is day_rows and len(data.columns) == 1):
        return data.iloc[:, :1].set_axis(["value"], axis=1)
    return data


LAYOUTS = [
    *(plain, date_and_clock, calendar, periods, row_names, header_block),
    *(side_by_side, stacked, long, day_rows, nem12),
    *(units_row, hour_and_interval, labelled, extra_row, typical_year),
    *(day_columns, series_rows, alternating, influx),
]
TITLES = [
    [],
    [["Export of site 4"], []],
    [["Site", "demo"], ["From", "2024-05-13"], ["To", "2024-05-14 10:00"], ["Step", "15 min"], []],
    [["2025-01-02 10:00", "made by the portal"], []],
    [["Latitude", "10.5"], ["Longitude", "20.1"], []],
]


def as_csv(rows, mark=",", encoding="utf-8", ending="\n", quoting=csv.QUOTE_MINIMAL):
    file = io.StringIO()
    csv.writer(file, delimiter=mark, lineterminator=ending, quoting=quoting).writerows(rows)
    return file.getvalue().encode(encoding)


def as_xlsx(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def as_zip(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(rows, rng):
    if rng.random() < 0.05:
        return as_xlsx(rows)
    if rng.random() < 0.3:  # as a spreadsheet pads them
        width = max(map(len, rows))
        rows = [row + [""] * (width - len(row)) for row in rows]
    content = as_csv(
        rows,
        pick(rng, ",;\t|"),
        pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        pick(rng, ["\n", "\r\n"]),
        pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )

    def zipped(content):
        return as_zip({"readme.txt": "about", "data/a.csv": content})

    return pick(rng, [bytes, bytes, bytes, gzip.compress, bz2.compress, zipped])(content)
