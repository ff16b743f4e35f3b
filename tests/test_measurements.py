"""Files as people save them give the clean file's series, or an error that says what to do."""

import io
import multiprocessing
import os
import re
import signal

import numpy as np
import pandas as pd
import pytest

from psimbo.cli import main
from psimbo.errors import InputError
from psimbo.io.measurements import cells, series
from psimbo.io.measurements.options import ReadOptions
from psimbo.pipeline import pool

TIMES = pd.date_range("2024-02-01 22:00", periods=40, freq="15min")
VALUES = np.round(1500 * np.sin(np.arange(40)), 2)


def text(stamps=None, values=VALUES, mark=",", header=("time", "Süd")):
    stamps = TIMES.strftime("%Y-%m-%d %H:%M") if stamps is None else stamps
    return "".join(f"{a}{mark}{b}\n" for a, b in [header, *zip(stamps, values, strict=False)])


def workbook(**options):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="cover")
        pd.DataFrame({"Süd": VALUES}, TIMES).to_excel(book, sheet_name="data", **options)
    return file.getvalue()


LINES = text().splitlines(keepends=True)
GERMAN = [f"{value:,.2f}".translate(str.maketrans(",.", ".,")) for value in VALUES]
SAME = {
    **{
        name: text().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "tabs": text(mark="\t"),
    "german": text(TIMES.strftime("%d.%m.%Y %H:%M"), GERMAN, ";"),
    "thousands": text(values=[f'"{value:,.2f}"' for value in VALUES]),
    "us": text(TIMES.strftime("%m/%d/%Y %I:%M:%S %p")),
    "european": text(TIMES.strftime("%d/%m/%y %H:%M")),
    "month name": text(TIMES.strftime("%d-%b-%Y %H:%M")),
    "midnight as 24:00": text().replace("02-02 00:00", "02-01 24:00"),
    "two columns": text(TIMES.strftime("%Y-%m-%d,%H:%M"), header=("Date,Time", "Süd")),
    "titles": "Export, site 4\nCreated,2024-03-01 10:00\n\n" + text(),
    "units": "".join([LINES[0], ",kW\n", *LINES[1:]]),
    "no units": "".join([LINES[0], "-,-\n", *LINES[1:]]),
    "serial dates": text([f"{45323 + (88 + k) / 96:.8f}" for k in range(40)]),
    "trailing minus": text(values=[f"{abs(value)}{'-' * int(value < 0)}" for value in VALUES]),
    "blank rows": text().replace("\n", "\n,\n\n"),
    "unnamed time": text(header=("", "Süd")),
    "footer": text() + "Total,12\n",
    "newest first": "".join([LINES[0], *LINES[:0:-1]]),
    "joined files": "".join([*LINES[:20], LINES[0], *LINES[18:]]),
    "row counter": pd.DataFrame({"when": TIMES, "Süd": VALUES}).to_csv(),
    "xlsx": workbook(),
    "xlsx with margins": workbook(startrow=3, startcol=2),
}


@pytest.mark.parametrize("form", SAME)
def test_it_reads_as_the_clean_file(read, form):
    values = read(SAME[form]).values
    assert list(values.columns) == ["Süd"]
    assert list(values.index) == list(TIMES)
    assert list(values["Süd"]) == list(VALUES)


def test_names_match_in_any_case_and_code_page(read):
    assert list(read(text(), columns=[" SÜD"]).values) == ["Süd"]
    name = "Активная мощность солнечной станции"
    assert list(read(text(header=("Дата и время", name)).encode("cp1251")).values) == [name]


@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Berlin", "2024-03-30 22:00"), ("Europe/Berlin", "2024-10-26 22:00"),
     ("America/Denver", "2024-03-10 05:00"), ("America/Denver", "2024-11-03 05:00")],
)  # fmt: skip
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("interval", ["15min", "h"])
def test_daylight_saving(read, zone, start, order, interval):
    instants = pd.date_range(start, periods=40, freq=interval, tz="UTC")
    local = instants.tz_convert(zone)[::order]
    naive = text(local.strftime("%Y-%m-%d %H:%M"), VALUES[::order])
    for found in (read(text(local.astype(str), VALUES[::order])), read(naive, timezone=zone)):
        assert list(found.values.index) == list(instants)
        assert list(found.values["Süd"]) == list(VALUES)
    guessed = read(naive)
    assert list(guessed.values["Süd"]) == list(VALUES)
    assert any("daylight saving" in note for note in guessed.notes)


def test_an_hour_missing_on_an_ordinary_night_is_a_gap(read):
    assert read("".join(LINES[:17] + LINES[21:])).values["Süd"].isna().sum() == 4


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        (
            text(TIMES[:6].strftime("%d/%m/%Y %H:%M")),
            "`date_order: dmy` or `date_order: mdy`",
            {"date_order": "dmy"},
        ),
        (
            text(values=["1.234", "987"] * 20, mark=";"),
            "row 2: '1.234' is ambiguous",
            {"decimal": ","},
        ),
        (
            text(values=[*VALUES[:5], "offline", *VALUES[6:]]),
            "row 7: 'offline'",
            {"text_as_gap": True},
        ),
        (text(values=[*VALUES[:5], "inf", *VALUES[6:]]), "row 7: 'inf'", {"text_as_gap": True}),
        (
            "".join(LINES[:5] + LINES[25:]),
            "gap of 20 samples between row 5 and row 6",
            {"max_gap": 20},
        ),
        (text().replace("22:15", "22:15Z"), "`timezone`", {"timezone": "UTC"}),
        (text().replace("22:15", "22:00"), "row 2 and row 3 have the same time", None),
        (text().replace("22:15", "22:07"), "row 3", None),
        (text().replace("22:00", "2200x"), "row 2", None),
        (text().replace("2024-02-02 07:45", "2124-02-02 07:45"), "row 41", None),
        (text(values=GERMAN), "row 2 has more numbers", None),
        (text().replace("22:15,", '22:15,"'), "row 3 is not valid CSV", None),
        ("a,b\n1,2\n", "no column holds dates", None),
        ("", "no column holds dates", None),
        ("1," * 20_000, "limit of 10,000 columns", None),
        (b"PK\x03\x04 broken", "not a readable xlsx", None),
    ],
    ids=lambda value: str(value)[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_errors_name_the_place_and_an_option_settles_them(read, content, message, cure):
    with pytest.raises(InputError, match=rf"file\.csv: .*{re.escape(message)}"):
        read(content, series.read_filled)
    if cure:
        assert read(content, series.read_filled, **cure).values.notna().all(axis=None)


def test_short_gaps_are_filled_and_reported(read):
    found = read(text(values=[1, "", "NaN", 4, 5]), series.read_filled)
    assert list(found.values["Süd"]) == [1, 2, 3, 4, 5]
    assert "filled 2 missing" in found.notes[0]


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        read(text())


def test_profiles_shows_gaps_as_empty_cells(tmp_path, capfd):
    (tmp_path / "a.csv").write_text(text(TIMES[[0, 1, 2, 30]], [1, 2, 3, 4], header=("t", "=cmd")))
    assert main(["profiles", str(tmp_path / "a.csv")]) == 0
    lines = capfd.readouterr().out.splitlines()
    assert (lines[0], lines[1], lines[4], len(lines)) == (
        "time,'=cmd",
        "2024-02-01T22:00:00,1.0",
        "2024-02-01T22:45:00,",
        32,
    )
    assert main(["profiles", str(tmp_path / "a.csv"), "--column", "cmd"]) == 2
    assert "Did you mean '=cmd'" in capfd.readouterr().err


def test_compare_ranks_and_labels_interpolation(tmp_path, capsys):
    def compare(content, *options):
        (tmp_path / "a b.csv").write_bytes(content.encode())
        assert (
            main(
                [
                    "compare",
                    str(tmp_path / "a b.csv"),
                    "--out",
                    str(tmp_path / "out"),
                    "--seeds",
                    "2",
                    *options,
                ]
            )
            == 0
        )
        return pd.read_csv(tmp_path / "out/summary/runs.csv")

    clean = compare(text())
    assert re.search(
        r"times 0\.00666\d, adds to the power at PCC 1 and 2(?s:.*)\n +1  ", capsys.readouterr().out
    )
    assert set(clean["sampling"]) == {"native rate"} and len(clean) == 10
    assert compare(SAME["german"]).equals(clean)

    options = [
        "--upsample",
        "5",
        "--scale",
        "-0.001",
        "--lower",
        "-5",
        "-5",
        "--upper",
        "5",
        "--reference",
        "0",
    ]
    assert set(compare(text(), *options, "--algorithm", "pcbw")["sampling"]) == {"interpolated x5"}
    assert "2 DERs and 1 PCC" in capsys.readouterr().out
    assert "interpolated x5" in (tmp_path / "out/report.html").read_text("utf-8")
    assert (tmp_path / "out/figures/scenario_measured.png").exists()


@pytest.fixture
def compare(tmp_path):
    (tmp_path / "a.csv").write_text(text())

    def compare(name, *options):
        place = ["--out", str(tmp_path / name), "--seeds", "4"]
        return main(["compare", str(tmp_path / "a.csv"), *place, *options])

    return compare


def test_compare_gives_the_same_on_any_number_of_cores(compare, tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(
        "import os, psimbo\n"
        "class Own(psimbo.Solver):\n"
        "    def update(self, gradient, limits):\n"
        f"        open(f'{tmp_path}/worker{{os.getppid()}}', 'w').close()\n"
        "        return self.project(self.x - 0.1 * gradient, limits)\n"
    )
    monkeypatch.setattr(pool, "MIN_JOB_SECONDS", 1e-4)
    for count in (1, 3):
        monkeypatch.setattr(pool.resources, "count_cores", lambda count=count: count)
        assert compare(str(count), "--algorithm", f"{tmp_path}/own.py:Own") == 0
    first, second = ((tmp_path / name / "summary/runs.csv").read_bytes() for name in "13")
    assert first == second and len(list(tmp_path.glob("worker*"))) > 2


@pytest.mark.parametrize(
    ("fault", "code", "message"), [("error", 2, "no good"), ("kill", 1, "killed")]
)
def test_a_job_that_fails_stops_compare(compare, monkeypatch, capsys, fault, code, message):
    def execute(job):
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        raise InputError("no good")

    monkeypatch.setattr(pool, "execute", execute)
    assert compare("out") == code and message in capsys.readouterr().err
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("clock", ["%H:%M:%S", "%I:%M:%S %p"])
def test_times_of_day_with_seconds_give_the_interval(tmp_path, clock):
    stamps = pd.date_range("2024-01-01 11:59:50", periods=20, freq="2s").strftime(clock)
    pd.DataFrame({"Time": stamps, "RegD": np.arange(20) / 20}).to_csv(
        tmp_path / "a.csv", index=False
    )
    found = series.read(tmp_path / "a.csv", ReadOptions())
    assert found.seconds == 2.0 and found.values["RegD"].tolist() == list(np.arange(20) / 20)
