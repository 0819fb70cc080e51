"""Invented rows in the layouts that agencies use, read with nothing but keys of [measured]."""

import datetime
import gzip
import io
import pickle
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_detectors import CLEAN, FLOW, SPEED, UNITS, X, table

from mpi_traffic import InputError, limits, load_case
from mpi_traffic.analysis import measured_plots
from mpi_traffic.analysis.scores import data_lines
from mpi_traffic.loading.measured import measurements_of
from mpi_traffic.measurements.columns import read_column
from mpi_traffic.measurements.stated import written_factor

pytestmark = pytest.mark.filterwarnings("error")
MILE = 1.609344


def case(text=None, **keys):
    if text is not None:
        Path("d.csv").write_text(text)
    keys = {key.rstrip("_"): value for key, value in keys.items()}
    return {
        "units": UNITS,
        "measured": {"file": "d.csv", "direction": "rising"} | keys,
        "model": {"top_speed": 130, "speed": "100*(1 - rho/300)"},
        "macro": [{"model": "lwr"}],
    }


def read(text=None, **keys):
    return measurements_of(case(text, **keys), Path.cwd())


def workbook(name, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)


def archive(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as file:
        for member, content in members.items():
            file.writestr(member, content)


def at_times(times):
    """The speed at each time is 80 and its number."""
    speed = np.repeat(80.0 + np.arange(len(times)), 3).reshape(-1, 3)
    return table("x,t,k,speed (km/h)", t=times, first=np.full(speed.shape, 20), second=speed)


def test_the_fingerprint_and_identity_are_those_of_the_last_release():
    identity = load_case(case(CLEAN)).identity
    assert {key: value for key, value in identity.items() if key.startswith("measured.")} == {
        "measured.file": "data with checksum 1c39f98d8cf4",
        "measured.skip": [],
        "measured.direction": "rising",
    }


def test_every_kind_of_file_gives_the_same_numbers():
    frame, (header, *rows) = pd.read_csv(io.StringIO(CLEAN)), CLEAN.splitlines(keepends=True)
    frame["t"] = pd.Timestamp("2024-03-01", tz="Europe/Rome") + pd.to_timedelta(frame["t"], "s")
    Path("d.gz").write_bytes(gzip.compress(CLEAN.encode("utf-16")))
    archive("d.zip", {"a.csv": "".join([header, *rows[:4]]), "b.csv": "".join([header, *rows[4:]])})
    frame.set_index(["t", "x"]).to_parquet("d.parquet")
    cells = [[x, t.time(), k, v] for x, t, k, v in frame.itertuples(index=False)]
    workbook("d.xlsx", Data=[["A title"], [], list(frame), *cells])
    archive("book.zip", {"d.xlsx": Path("d.xlsx").read_bytes()})
    for file in ("d.gz", "d.zip", "d.parquet", "d.xlsx", "book.zip", frame, frame.set_index("t")):
        assert read(file=file).fingerprint == read(CLEAN).fingerprint
    from_python = load_case(case(file=frame))
    assert load_case(from_python, {"time.end": 120}).identity == load_case(case(CLEAN)).identity
    with pytest.raises(InputError, match="stands for data from Python"):
        load_case(tomllib.loads(from_python.to_toml()))


def test_parquet_may_have_nested_columns_and_text_as_bytes():
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame["x"], frame["flags"] = [str(x).encode() for x in frame["x"]], [{"a": [1]}] * len(frame)
    frame.to_parquet("d.parquet")
    assert read(file="d.parquet").fingerprint == read(CLEAN).fingerprint


def test_missing_values_of_a_dataframe_are_gaps():
    frame = pd.read_csv(io.StringIO(CLEAN.replace(",78", ",")))
    for kind in ("float64", "Float64", "string", object):
        found = read(file=frame.astype({"speed": kind}))
        assert_array_equal(found.speed, np.where(SPEED == 78, np.nan, SPEED))


def test_a_workbook_for_each_quantity_and_day_with_the_date_in_its_name():
    for day, date in enumerate(("0228", "0229", "0301")):
        for name, value in (("Flow", 300 + day), ("Speed", 60)):
            rows = [["Time", "Postmile (Abs)", "Postmile (CA)", f"Agg{name}", "% Observed"]]
            for time in ("10:00", "10:05"):
                seen = {4: 0, 3: 100, 2: 40 if (day, time) == (1, "10:05") else 50, 1: 100}
                rows += [[time, x, f"R{x}", value, share] for x, share in seen.items()]
            workbook(f"{name}_{date}.xlsx", Data=rows, About=[["Made", "today"]])
    given = case(
        file=["Flow_{date}.xlsx", "Speed_{date}.xlsx"],
        date_format="%m%d",
        columns={"x": "Postmile (Abs)", "flow": "AggFlow", "speed": "aggspeed"}
        | {"observed": "% Observed"},
        units={"flow": "veh/5 min", "speed": "mph"},
        daily=True,
    )
    loaded = load_case(given)
    found = pickle.loads(pickle.dumps(loaded.measurements))
    assert_allclose(found.x, np.array([1000, 2000, 3000]) * MILE)
    assert_allclose(found.flow[:, 1], [3600, 3600, 3612, np.nan, 3624, 3624])
    assert_allclose(found.speed[:, 0], 60 * MILE)
    assert [day.date for day in found.days] == ["02-28", "02-29", "03-01"]
    assert found.time_of("2020-03-01 10:05") == found.t[-1] == 2 * 86400 + 300
    sheets, left_out = found.notices
    assert "'About'" in sheets and "not observed at 4" in left_out
    assert load_case(tomllib.loads(loaded.to_toml())).identity == loaded.identity
    workbook("Flow_0229.xlsx", Data=[["Time", "Postmile (Abs)", "AggFlow"], ["10:00", 1, -5]])
    with pytest.raises(InputError, match=r"line 2 of .*Flow_0229.xlsx, sheet 'Data': flow -5"):
        load_case(given)


LOOPS = {1: (1, 100, 1), 2: (1, 100, 2), 3: (1, 600, 1), 4: (1, 900, 1), 5: (2, 600, 1)}


def by_lane(**keys):
    listing = "".join(f"{k},{way},{x},{lane}\n" for k, (way, x, lane) in LOOPS.items())
    Path("loops.csv").write_text("Loop,way,position,lanenumber\n" + listing)
    rows = [f"{k},{t},{1000 * k},{120 - 20 * k}\n" for t in (0, 20) for k in (*LOOPS, 6)]
    text = "Loop,t,flow (veh/h),speed (km/h)\n" + "".join(rows).replace("1,20,1000,100", "1,20,0,")
    return read(
        text, stations="loops.csv", columns={"station": "Loop", "lane": "lanenumber"}, **keys
    )


def test_lanes_are_summed_at_the_positions_of_a_second_file():
    found = by_lane(keep={"way": 1})
    assert found.x.tolist() == [100, 600, 900] and found.names == ("1 2", "3", "4")
    assert_allclose(found.flow, [[3000, 3000, 4000], [2000, 3000, 4000]])
    assert_allclose(found.density[:, 0], [10 + 25, 25])
    assert_allclose(found.speed[:, 0], [3000 / 35, 80])
    assert "lacks, which are left out: '6'" in found.notices[0]
    assert by_lane(drop={"station": 5}).fingerprint == found.fingerprint
    assert_allclose(by_lane(keep={"way": 1, "lane": 1}).flow[0], [1000, 3000, 4000])
    with pytest.raises(InputError, match="would multiply a sum of lanes"):
        by_lane(keep={"way": 1}, lanes=2)


def test_a_table_of_stations_without_rows_is_refused():
    Path("places.csv").write_text("station,x,way\n")
    with pytest.raises(InputError, match=r"places.csv, line 1: no rows follow"):
        read("station,t,k,v\nA,0,20,80\n", stations="places.csv", keep={"way": 1})


def test_a_proposed_line_keeps_the_column_of_another_file():
    Path("a.csv").write_text("x,t,Count\n0,0,900\n")
    with pytest.raises(InputError, match=r'columns = { flow = "Count", speed = "Agg Speed" }'):
        read("x,t,Agg Speed\n0,0,80\n", file=["a.csv", "d.csv"], columns={"flow": "Count"})


def test_a_file_for_each_station_with_the_positions_in_the_case():
    for k in range(3):
        rows = "".join(f"{60 * i},{FLOW[i, k]},{SPEED[i, k]}\n" for i in range(3))
        Path(f"[a] Su\u0308d {k}.csv").write_text("t,flow,speed\n" + rows)
    found = read(file="*] {station}.csv", stations={f"Süd  {k}": x for k, x in enumerate(X)})
    assert found.fingerprint == read(table("x,t,q,v", first=FLOW)).fingerprint


def followed(text, **keys):
    """The refusal, and what is read once the line that it ends with is added."""
    with pytest.raises(InputError) as refusal:
        read(text, **keys)
    return str(refusal.value), read(
        text, **keys, **tomllib.loads(str(refusal.value).split("\n")[-1])
    )


@pytest.mark.parametrize(
    "header",
    [
        "x (m),Date/Time (UTC-06:00) Central Time (US & Canada),RadarVehiclesCount,Radar (KPH)",
        "Distance along,starttime,AggFlow,AggSpeed",
        "x (furlongs north),t,q,v",
    ],
)
def test_a_refused_header_is_listed_with_a_line_that_mends_it(header):
    message, found = followed("A survey\n" + table(header, t=["6:00", "6:01", "6:02"], first=FLOW))
    assert all(repr(cell) in message for cell in header.split(","))
    assert_allclose([found.flow, found.speed], [FLOW, SPEED])


def test_one_of_two_columns_or_stations_can_be_chosen():
    two = table("Postmile (Abs),Postmile (CA),t,k,v", x=["1,11", "2,12", "3,13"])
    assert followed(two)[1].positions.tolist() == [1, 2, 3]
    named = table("station_id,x,t,k,v", x=["A,100", "B,600", "C,1600"])
    message, found = followed(named + "D,600,0,50,50\n")
    assert "'B' and 'D' are both at 600" in message
    assert found.fingerprint == read(CLEAN).fingerprint


@pytest.mark.parametrize("unit", ["veh/h/lane", "vphpl", "pcu/h/ln"])
def test_values_per_lane_are_multiplied_or_get_a_notice(unit):
    text = table(f"x,t,flow ({unit}),v", first=FLOW)
    assert_allclose(read(text, lanes=4).flow, 4 * FLOW)
    assert not read(text, lanes=4).notices and "one lane is modelled" in read(text).notices[0]


def test_counts_and_miles_per_hour_without_units_are_called_unlikely():
    text = table("x,t,flow,speed", first=np.full((3, 3), 400), second=np.full((3, 3), 62))
    (notice,) = read(text).notices
    assert "400 veh/h" in notice and "62 km/h" in notice and "unlikely" in notice
    settings = {"measured.units.flow": "veh/5 min", "measured.units.speed": "mph"}
    loaded = load_case(case(text), settings)
    assert not loaded.notices and loaded.measurements.flow[0, 0] == pytest.approx(4800)


def test_rows_that_are_not_observed_get_a_notice_until_the_case_names_their_column():
    text = table("% Observed,x,t,k,v", x=["100,100", "100,600", "0,1600"])
    assert "not observed but are read as measured, at 1600" in read(text).notices[0]
    with pytest.raises(InputError, match=r"fewer than three.*not observed at 1600"):
        read(text, columns={"observed": "% Observed"})


@pytest.mark.parametrize(
    ("station", "field", "change", "words"),
    [
        (0, 0, lambda q: q / 2, "upstream end, the station at 0, counts under two thirds"),
        (4, 0, lambda q: q * 2, "downstream end, the station at 400, counts over 1.5 times"),
        (2, 1, lambda v: v * 0.6, "the station at 200 is far slower"),
        (2, 1, lambda v: np.where(np.arange(40) < 25, np.nan, v), "at 200 has gaps at over half"),
        (3, slice(None), lambda both: both[:, :1], "the station at 300 repeats one flow and speed"),
        (slice(2, None), 0, lambda q: q * 2, None),  # A ramp.
    ],
)
def test_a_station_that_looks_wrong_gets_a_notice(station, field, change, words):
    fields = np.random.default_rng(1).uniform(0.95, 1, (2, 40, 5)) * [[[4000]], [[100]]]
    fields[field, :, station] = change(fields[field, :, station])
    notices = load_case(case(table("x,t,q,v", range(0, 500, 100), range(40), *fields))).notices
    assert [words in notice for notice in notices] == [True] * bool(words)


TWO_DAYS = [f"2019-04-0{day} {hour}:00" for day in (1, 2) for hour in (1, 2, 3, 22, 23)]


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ({"from_": datetime.date(2019, 4, 2)}, [5, 6, 7, 8, 9]),
        ({"to": "2019-04-01"}, [0, 1, 2, 3, 4]),
        ({"from_": "2019-04-01 23:00", "to": datetime.datetime(2019, 4, 2, 2)}, [4, 5, 6]),
        ({"hours": ["2:00", datetime.time(3)]}, [1, 2, 6, 7]),
        ({"hours": ["23:00", "01:00"]}, [0, 4, 5, 9]),
    ],
)
def test_times_are_chosen_and_t_counts_from_the_first_of_them(keys, rows):
    found = read(at_times(TWO_DAYS), **keys)
    assert (found.speed[:, 0] - 80).tolist() == rows
    assert found.t[0] == 0 and found.start == TWO_DAYS[rows[0]]


def test_numbers_choose_times_and_stations_as_the_file_has_them():
    found = read(
        at_times([10, 20, 30, 40]) + "5000,20,fast,1\n", from_=20, to=30, between=[1600, 0]
    )
    assert (found.t.tolist(), found.origin, found.x.tolist()) == ([0, 10], 20, X)
    assert read(at_times(["23:50", "23:55", "0:00", "0:05"]), from_="00:00").speed[0, 0] == 82


def test_each_day_can_be_had_alone_and_earlier_rows_without_the_file():
    found = read(at_times(TWO_DAYS), daily=True)
    Path("d.csv").unlink()
    assert found.days == (("2019-04-01", slice(0, 5)), ("2019-04-02", slice(5, 10)))
    second = found.day(1)
    assert (second.t / 3600).tolist() == [0, 1, 2, 21, 22] and second.start == "2019-04-02 01:00"
    assert_array_equal(second.speed, found.speed[5:])
    assert found.before(found.time_of("2019-04-02")).fingerprint == found.day(0).fingerprint
    nights = read(at_times(TWO_DAYS), daily=True, hours=["22:00", "3:00"])
    assert [day.rows for day in nights.days] == [slice(0, 3), slice(3, 8), slice(8, 10)]


def test_later_rows_have_no_say_in_what_is_a_gap_before_them():
    marked = CLEAN.replace("30,80", "255,80")
    jammed = read(marked.replace("34,76", "200,9"))
    assert jammed.before(100).fingerprint == read(marked).before(100).fingerprint


@pytest.mark.parametrize(
    ("times", "keys", "minutes"),
    [
        (["01/03/2024 1:00", "02/03/2024 1:00"], {"date_format": "%d/%m/%Y"}, [0, 1440]),
        (["01/03/2024 1:00", "02/03/2024 1:00"], {"date_format": "%m/%d/%Y"}, [0, 44640]),
        (["01/03/2024 1:00", "02/03/2024 1:00"], {"date_format": "%d/%m/%Y %H:%M"}, [0, 1440]),
        (["01032024-2355", "02032024-0000"], {"date_format": "%d%m%Y-%H%M"}, [0, 5]),
        (["1155", "1200"], {"time_format": "%H%M"}, [0, 5]),
        (["202403012355", "202403020000"], {"time_format": "%Y%m%d%H%M"}, [0, 5]),
        (["2024-03-10 1:30", "2024-03-10 3:00"], {"timezone": "America/Chicago"}, [0, 30]),
        (
            [f"2024-10-27 {time}" for time in ("1:30", "2:00", "2:30", "2:00", "2:30", "3:00")],
            {"timezone": "Europe/Berlin"},
            [0, 30, 60, 90, 120, 150],
        ),
        (
            [1711846800 + 1800 * k for k in range(-2, 3)],  # The clocks go from 2:00 to 3:00.
            {"time_format": "%s", "timezone": "Europe/Berlin", "hours": ["1:30", "3:00"]},
            [0, 30],
        ),
    ],
)
def test_formats_and_zones(times, keys, minutes):
    found = read(at_times(times), **keys)
    assert (found.t / 60).tolist() == minutes and (np.diff(found.speed[:, 0]) == 1).all()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CLEAN, {"file": "e*.csv"}, "no file matches"),
        (CLEAN, {"columns": {"sped": "v"}}, "did you mean speed?"),
        (CLEAN, {"columns": {"lane": "Spur"}}, "measured.columns.lane = 'Spur' is for a column"),
        (CLEAN, {"units": {"flow": "veh/h"}}, "measured.units.flow = 'veh/h' is for a column"),
        (CLEAN, {"keep": {"way": 3}}, "measured.keep = 'way' names no column. Line 1 has"),
        (CLEAN, {"keep": {"x": 3}}, "measured.keep.x = '3' is in no row; choose among '100'"),
        (CLEAN, {"file": pd.DataFrame({"x": [[1]], "t": 0, "k": 1, "v": 1})}, "x '[1]' is not"),
        (CLEAN, {"between": [1, 2]}, "no rows are left"),
        (CLEAN, {"from_": 100}, "leave fewer than two times; choose among those from 0 to 120"),
        (CLEAN, {"to": "14:00"}, "measured.to = '14:00' is not of the kind"),
        (CLEAN, {"daily": True}, "measured.daily = True needs clock times"),
        (CLEAN, {"ramps": "yes"}, "use one of counts"),
        (CLEAN, {"warm_up": -1}, "measured.warm_up = -1"),
        (CLEAN, {"timezone": "Mars"}, "is not a known zone"),
        (CLEAN, {"time_format": "%H:%M"}, "line 2: time '0' is not written as"),
        (CLEAN, {"time_format": "%Q"}, "is no format"),
        (at_times(TWO_DAYS), {"from_": "14:00"}, "is on several days"),
        (at_times(["1/3/2024 1:00", "1/3/2024 2:00"]), {"to": "2024-03-01"}, "date_format"),
        (at_times(["2024-03-31 1:00", "2024-03-31 2:30"]), {"timezone": "CET"}, "clocks skipped"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_key_that_cannot_be_met_is_refused(text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **keys)


def test_what_would_unpack_or_match_past_a_limit_is_refused(monkeypatch):
    for name, most in (
        ("DETECTOR_FILE_BYTES", 10**6),
        ("WORKBOOK_CELLS", 999),
        ("DETECTOR_FILES", 20),
    ):
        monkeypatch.setattr(limits, name, most)
    large = CLEAN + "\n" * 600_000
    Path("d.gz").write_bytes(gzip.compress(2 * large.encode()))
    archive("d.zip", {"a.csv": large, "b.csv": large})
    archive("e.zip", {f"{k}.gz": gzip.compress(large.encode()) for k in range(2)})
    workbook("d.xlsx", Data=[[None] * 1000 + [1]])
    for k in range(21):
        Path(f"{k}.csv").touch()
    for file, message in {
        "d.gz": "past 1 MB",
        "d.zip": "past 1 MB",
        "e.zip": "past 1 MB",
        "d.xlsx": "999 cells",
        "*.csv": "matches over 20 files",
    }.items():
        with pytest.raises(InputError, match=message):
            read(file=file)


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"])
def test_a_damaged_file_is_refused(start):
    Path("d.csv").write_bytes(start + CLEAN.encode())
    with pytest.raises(InputError, match="; save it"):
        read()


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("d.xlsx", "openpyxl.load_workbook"),
        ("d.parquet", "pyarrow.parquet.ParquetFile.read"),
        ("d.parquet", "pyarrow.parquet.ParquetFile.__init__"),
        ("d.zip", "zipfile.ZipExtFile.read"),
        ("d.csv.gz", "gzip.GzipFile.read"),
    ],
)
@pytest.mark.parametrize("fault", [ValueError, ImportError])
def test_a_broken_library_does_not_make_a_file_damaged(name, part, fault, monkeypatch):
    frame = pd.read_csv(io.StringIO(CLEAN))
    {"d.xlsx": frame.to_excel, "d.parquet": frame.to_parquet}.get(name, frame.to_csv)(
        name, index=False
    )
    assert read(file=name)
    monkeypatch.setattr(part, mock.Mock(side_effect=fault("a fault of the library")))
    with pytest.raises(fault, match=r"^a fault of the library") as caught:
        read(file=name)
    assert not isinstance(caught.value, InputError)


def test_a_night_without_rows_is_counted_and_left_grey():
    times = [f"2019-04-0{day} 10:0{minute}" for day in (1, 2) for minute in (0, 5)]
    loaded = load_case(case(at_times(times)))
    assert data_lines(loaded)[-1].endswith("286 times in a pause")
    mesh = measured_plots.as_read(loaded).axes[0].collections[0]
    assert mesh.get_coordinates()[0, :, 0].tolist() == [0, 150, 450, 86250, 86550, 86700]
    assert mesh.get_array()[0].tolist() == [80, 81, None, 82, 83]
    assert data_lines(load_case(case(daily=True)))[-1] == "gaps: none"


@pytest.mark.long
def test_check_shows_the_columns_and_the_stations(command, monkeypatch):
    monkeypatch.setattr("mpi_traffic.simulation.forecast.Forecast.lines", lambda *_: [])  # Slow.
    flow, speed = np.tile([200, 400, 400], (3, 1)), np.full((3, 3), 50)
    text = table("Postmile,t,Volume (veh/5 min),v (mph)", [1, 2, 3], first=flow, second=speed)
    Path("c.toml").write_text(load_case(case(text)).to_toml())
    printed = command("check", "c.toml", "--output", "c.h5")
    rows = [re.split("  +", line.strip()) for line in printed.splitlines()]
    assert ["flow", "Volume (veh/5 min)", "veh/5 min"] in rows
    assert ["1", "1609.34", "2,400", "80.47", "0.0", "0.50"] in [row[:6] for row in rows]
    assert "note: the upstream end" in printed and Path("c.data.png").exists()


@pytest.mark.long
def test_a_case_without_tables_does_not_import_pandas():
    program = "import sys, mpi_traffic as m; m.load_case('figure3a'); exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(
    ("text", "variable", "places", "unit"),
    [
        ("t (min),ramp 3\n5,1.5\n10,2\n", "t", [300, 600], ""),
        ("Counts\nTime;Ramp 2;Ramp 3 (veh/h)\n23:55;9;1,5\n0:00;9;2\n", "t", [0, 300], "veh/h"),
        ("date,ramp 3\n2024-02-28,1.5\n2024-03-01,2\n", "t", [0, 172800], ""),
        ("ramp 3,x\nveh/km,km\n1.5,1\n2,2.5\n", "x", [1000, 2500], "veh/km"),
    ],
)
def test_one_column_along_time_or_the_road(text, variable, places, unit):
    Path("c.csv").write_text(text)
    found = read_column("c.csv", "ramp 3", UNITS)
    assert (found.variable, found.places.tolist(), found.unit) == (variable, places, unit)
    assert found.values.tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,ramp 2\n0,1\n", "has the columns 't', 'ramp 2'"),
        ("t,ramp 3\n0,1\n0,2\n", "line 3: time does not rise"),
        ("t,ramp 3\n0,1\n1,\n", "line 3: 'ramp 3' is missing"),
        ("t,x,ramp 3\n0,1,1\n", "both a t and an x"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(text, message):
    Path("c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_column("c.csv", "ramp 3", UNITS)


def test_a_columns_unit_may_be_a_count_per_interval_but_not_per_lane():
    assert written_factor("vehicles per 5 min", "veh/h") == pytest.approx(12)
    with pytest.raises(InputError):
        written_factor("veh/h/lane", "veh/h")
