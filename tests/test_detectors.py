"""Tables of detectors: every form gives the same fields, and what is ambiguous is refused."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from test_parsers import EXTREMES, damaged, read_or_refused

from mpi_traffic import InputError, limits
from mpi_traffic.measurements.detectors import read_measurements
from mpi_traffic.measurements.request import Request

pytestmark = pytest.mark.filterwarnings("error")

UNITS = {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"}
X, T = [100, 600, 1600], [0, 60, 120]
DENSITY = np.array([[20.5, 30, 40], [22, 32, 42], [24, 34, 44]])
SPEED = np.array([[90, 80, 70], [88, 78, 68], [86, 76, 66.0]])
FLOW = DENSITY * SPEED


def table(header="x,t,density,speed", x=X, t=T, first=DENSITY, second=SPEED, order=list):
    cells = order(itertools.product(range(len(t)), range(len(x))))
    rows = [f"{x[j]},{t[i]},{first[i, j]:.15g},{second[i, j]:.15g}\n" for i, j in cells]
    return f"{header}\n{''.join(rows)}"


def shuffled(cells):
    cells = list(cells)
    return random.Random(1).sample(cells, len(cells))


def read(content, units=UNITS, skip=(), direction="rising", **keys):
    Path("d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measurements(Request(["d.csv"], units, skip=skip, direction=direction, **keys))


CLEAN = table()
MIDNIGHT = ["23:59", "00:00", "00:01"]
TIMES = [
    [1709272200, 1709272260, 1709272320],
    ["05:59", "6:00", "06:01:00"],
    MIDNIGHT,
    ["23:59", "24:00", "24:01"],
    ["11:59 AM", "12:00 PM", "12:01 p.m."],
    ["11:59:30.5 pm", "12:00:30.5 am", "12:01:30.5 am"],
    ["05:59-06:00", "06:00-06:01", "06:01-06:02"],
    ["2024-03-01 23:59 – 00:00", "2024-03-02 00:00 – 00:01", "2024-03-02 00:01 – 00:02"],
    ["2024-11-03T01:59-04:00", "2024-11-03T01:00-05:00", "2024-11-03T01:01-05:00"],
    ["24-03-01 23:59", "24-03-02 00:00", "24-03-02 00:01"],
    ["12.03.01 23:59", "12.03.02 00:00", "12.03.02 00:01"],
    ["31.12.99 23:59", "01.01.00 00:00", "01.01.00 00:01"],
    ["20240301T235900", "20240302T0000", "20240302T000100"],
    ["2024-10-27 02:59 CEST", "2024-10-27 02:00 CET", "2024-10-27 02:01 UTC+01:00"],
    ["Fri 1 Mar 2024 23:59", "Saturday 2 March 2024 00:00", "Sat 02-Mar-24 00:01"],
    ["99:59:00", "100:00:00", "100:01:00"],
    ["2024-02-29 23:59", "2024-03-01", "2024-03-01T00:01:00"],
    ["2024-10-27T02:59+02:00", "2024-10-27T02:00+01:00", "2024-10-27T01:01Z"],
    ["2024-01-01 00:00-03:30", "2024-01-01 03:31 UTC", "2024-01-01 00:32-03"],
    ["01.03.2024 23:59", "02.03.2024 00:00", "02.03.2024 00:01"],
    ["12/03/2024 23:59", "13/03/2024 00:00", "13/03/2024 00:01"],
    ["3/12/24 23:59", "3/13/24 0:00", "3/13/24 0:01"],
    ["01/03/2024 05:59", "01/03/2024 06:00", "01/03/2024 06:01"],
    ["31-Dec-23 23:59", "1 January 2024 00:00", '"Jan 1, 2024 00:01"'],
]
FORMS = {
    "UTF-16 and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "title in a code page": ("Трасса\n# 2024\n\n" + CLEAN).encode("cp1251"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": table("x (m),t (s),density (veh / km),speed [km/h]").replace(",", "  "),
    "repeated rows": CLEAN + CLEAN.partition("\n")[2],
    "other names": table("Distance,Time stamp,K,Mean speed"),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.split()),
    "flow for density": table("x,t,q,v", first=FLOW),
    "flow for speed": table("x,t,rho,Flow rate", second=FLOW),
    "kilometres and minutes": table("x_km,Time in minutes,rho,v", [0.1, 0.6, 1.6], [5, 6, 7]),
    "miles": table(
        "x,t,Density (Vehicles per mile),SPEED_MPH",
        first=DENSITY * 1.609344,
        second=SPEED / 1.609344,
    ),
    "mileposts": table("Milepost,t,k,v", x=np.array(X) / 1609.344),
    "a row of units": table("x,t,k,v\nm,s,1/m,m s-1", first=DENSITY / 1000, second=SPEED / 3.6),
    "units in a comment": table("# x,t,k,v\n# m,s,veh/km,m/s", second=SPEED / 3.6),
    "counts": table("x,t,Flow (veh/5 min),speed_km_h", first=FLOW / 12),
    "wide digits and brackets": table("x （km）,t,k,v", x=["０．１", "0.6", "1.6"]),
    "spaces between thousands": table(x=[100, 600, "1\u202f600"]),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "passenger cars": table("x,t,density (pcu/km),flow (pcu/h)", second=FLOW),
    "which postmile": table("Postmile (Abs),t,k,v", x=np.array(X) / 1609.344),
    "a date beside a whole time": table(
        "x,date,timestamp,k,v", t=[f"2026-04-02,2026-04-02T10:0{k}:00Z" for k in range(3)]
    ),
    "days": table("x,time (day),k,v", t=[0, 1 / 1440, 2 / 1440]),
    "minutes and seconds": table("x,time (mm:ss),k,v", t=["59:30", "60:30", "61:30"]),
    "a column of dates": table(
        "x,Date,Time,k,v", t=["20240301,23:59", "20240302,00:00", "20240302,00:01"]
    ),
    **{f"{times}": table(t=times) for times in TIMES},
    **{f"{times}, shuffled": table(t=times, order=shuffled) for times in TIMES},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fields(form):
    found = read(FORMS[form])
    expected = {"x": X, "t": T, "density": DENSITY, "speed": SPEED, "flow": FLOW}
    for name, values in expected.items():
        assert_allclose(getattr(found, name), values, rtol=1e-12, err_msg=name)
    assert found.notices == ()


def test_labels_keep_what_the_file_says():
    found = read(table("x (km),t,q,v", [0.1, 0.6, 1.6], MIDNIGHT, FLOW, order=shuffled))
    assert (found.positions.tolist(), found.position_unit) == ([0.1, 0.6, 1.6], "km")
    assert (found.start, found.derived) == ("23:59", "density")
    found = read(table(t=[30, 90, 150]))
    assert (found.start, found.origin, found.derived) == (None, 30, "flow")


@pytest.mark.parametrize("first_hour", [0, 6, 23])
def test_a_whole_day_of_clock_times_begins_where_its_rows_do(first_hour):
    times = [f"{(first_hour + hour) % 24}:00" for hour in range(24)]
    speed = np.arange(1.0, 73).reshape(24, 3)
    found = read(table(t=times, first=np.full((24, 3), 20), second=speed))
    assert_array_equal(found.t, 3600 * np.arange(24))
    assert_array_equal(found.speed, speed)


def test_the_fingerprint_follows_the_numbers_and_not_their_form():
    assert read(CLEAN).fingerprint == read(table(t=MIDNIGHT, order=shuffled)).fingerprint
    assert read(CLEAN).fingerprint != read(CLEAN.replace("78", "79")).fingerprint


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "#DIV/0!", "-1", "-999.0", "255", "9999"])
def test_a_dead_detector_leaves_a_gap(mark):
    found = read(CLEAN.replace(",78", f",{mark}"))
    assert np.isnan(found.speed[1, 1]) and found.density[1, 1] == 32
    gaps = {name: counts.tolist() for name, counts in found.gaps.items()}
    assert gaps == {"density": [0, 0, 0], "speed": [0, 1, 0], "flow": [0, 1, 0]}
    assert len(found.notices) == (mark in ("255", "9999"))


def test_a_flow_that_could_be_a_mark_is_kept_among_its_like():
    assert read(table("x,t,q,v", first=FLOW).replace("2496", "999")).flow[1, 1] == 999


def test_a_value_that_could_be_real_is_a_mark_beside_a_sure_one():
    jammed = CLEAN.replace("34,76", "200,9").replace("44,66", "255,6")
    found = read(jammed.replace("32,78", "255,255"))
    assert_array_equal(found.density[1:], [[22, np.nan, 42], [24, 200, 255]])


def test_vehicles_that_pass_at_no_speed_have_none_measured():
    found = read(table("x,t,q,v", first=FLOW).replace(",78", ",0"))
    assert np.isnan(found.speed[1, 1]) and found.flow[1, 1] == FLOW[1, 1]


def test_a_volume_without_a_unit_may_be_a_count_and_gets_a_notice():
    (notice,) = read(table("x,t,Volume,v", first=FLOW)).notices
    assert "read as veh/h; state the interval" in notice
    assert not read(table("x,t,Volume (veh/h),v", first=FLOW)).notices


def test_a_stated_unit_is_believed_where_the_cases_would_be_doubted():
    found = read(table("x (m),t (s),k,v", x=[0, 1, 2], t=[1150, 1155, 1200]))
    assert (found.x.tolist(), found.t.tolist()) == ([0, 1, 2], [0, 5, 50])


@pytest.mark.parametrize("day", ["", "2024-03-01 "])
def test_two_intervals_are_not_taken_for_zones(day):
    assert read(table(t=[f"{day}06:00-06:15", f"{day}06:15-06:30"])).t.tolist() == [0, 900]


def test_a_missing_row_is_a_gap_and_an_empty_road_has_no_speed():
    found = read(CLEAN.replace("600,60,32,78\n", "").replace("34,76", "0,0"))
    assert_array_equal(found.density[:, 1], [30, np.nan, 0])
    assert_array_equal(found.speed[:, 1], [80, np.nan, np.nan])
    assert_array_equal(found.flow[:, 1], [2400, np.nan, 0])
    (notice,) = found.notices
    assert "only zeros on line 8" in notice


def test_times_that_no_station_has_get_a_notice():
    (notice,) = read(table(t=[0, 60, 360])).notices
    assert "5 times the usual one, before line 10" in notice


def test_a_station_of_zeros_is_dead_and_a_skipped_one_is_not_judged():
    zeros = "".join(f"900,{t},0,0\n" for t in T)
    found = read(CLEAN + zeros)
    assert found.gaps["density"].tolist() == [0, 0, 3, 0]
    assert found.notices == ("d.csv has only gaps or zeros at 900",)
    assert read(CLEAN + zeros + "900,0,-5,1\n", skip=[900]).fingerprint == read(CLEAN).fingerprint


def test_falling_positions_are_mirrored_only_when_the_case_says_so():
    text = table(x=[1600, 1100, 100])
    found = read(text, direction="falling")
    assert found.fingerprint == read(CLEAN).fingerprint
    assert found.positions.tolist() == [1600, 1100, 100]
    assert_array_equal(read(text, direction="rising").speed, SPEED[:, ::-1])
    with pytest.raises(InputError, match=r"line 2: .* falling positions; set measured.direction"):
        read(text, direction=None)
    (notice,) = read(CLEAN, direction=None).notices
    assert "towards rising positions" in notice


def test_a_case_without_units():
    found = read(CLEAN, None)
    assert (found.flow == FLOW).all() and found.notices == ()
    found = read(table("x (m),t (s),k (veh/km),v (km/h)"), None)
    assert_allclose(found.flow, FLOW / 3600)
    assert "in m and s" in found.notices[0]
    for text in (table(t=MIDNIGHT), table("x (km),t,k,v")):
        with pytest.raises(InputError, match=r"add \[units\]"):
            read(text, None)


THREE = table("x,t,k,v,q").replace("\n", ",40\n").replace("q,40", "q")
REFUSALS = [
    (table("x,t,density,note"), "line 1: no header names the columns x, t and two of"),
    ("x,t,k,v\n", "line 1: no rows follow"),
    (table(x=X[:2]), "fewer than three stations are left (100, 600)"),
    (table(t=[0]), "all rows have the same time"),
    (CLEAN + "600,60.0,32,79\n", "line 11: repeats the position and time of line 6"),
    (CLEAN + "600,60,32,\n", "line 11: repeats the position and time of line 6"),
    (CLEAN.replace("600,60", "#N/A,60"), "line 6: x '#N/A' is not a plain number"),
    (CLEAN.replace("600,60", "600,"), "line 6: time is missing"),
    (table(t=MIDNIGHT).replace("600,00:00", "600,"), "line 6: time is missing"),
    (table("x,t,note,k,v", t=["0,", '60,"wet\nroad"', "120,"]), "line 5: a quote is not closed"),
    (CLEAN.replace("78", '"1,078"'), "line 6: speed '1,078' has ',' where line 2: density '20.5'"),
    (CLEAN.replace("78", "fast"), "line 6: speed 'fast' is not a plain number"),
    (CLEAN.replace("78", "-3"), "line 6: speed -3 is negative"),
    (table("x,t,k (veh/m),v"), "line 10: a density of 4.4e+04 veh/km is far too high"),
    (table(first=DENSITY / 1000), "line 10: a density of 0.044 veh/km is far too low"),
    (THREE, "line 6: flow is 0.016 times density × speed"),
    (table("x,t,k (%),v"), "line 1: '%', the unit of density, is not a known unit"),
    (table("x (s),t,k,v"), "line 1: 's', the unit of x, is a unit of another kind"),
    (table("x,t,k (veh/km/lane),q (veh/h)"), "line 1: only one of density and flow is per lane"),
    (table("x,t,q,v", first=FLOW // 1000).replace(",2,", ',"2,400",'), "line 3: flow '2,400' may"),
    (table(t=["0559", "0600", "0601"]), "line 2: time '0559' may be a number or a clock time"),
    (table(t=[45352.25, 45352.250694]), "times such as 45352.250694 look like"),
    (table(t=[0.25, 0.250694444]), "times such as 0.250694444 look like a spreadsheet's"),
    (table(t=[1150, 1155, 1200]), "times step from 1155 to 1200 as a clock does"),
    (table(t=["6.50", "6.55", "7.00"]), "times step from 6.55 to 7 as a clock does"),
    (table(t=[0, 60_000]), "time states no unit, so the times step by"),
    (table(x=[0, 1, 2.5]), "x states no unit, so the stations span 2.5 m"),
    (table("x,t,Volume (veh),v"), "line 1: 'veh' is no unit of flow; state the interval"),
    (table(second=SPEED * np.nan), "line 1: speed has no values below"),
    (table(t=["05:59", "05:60", "06:01"]), "line 5: time '05:60' cannot be read"),
    (table(t=["05:59", "2024-03-01 06:00"]), "line 5: time '2024-03-01 06:00' is not written like"),
    (table(t=["2023-02-28 1:00", "2023-02-29 1:00"]), "line 5: '2023-02-29' is not a date"),
    (table(t=["01/03/2024 1:00", "02/03/2024 1:00"]), "line 5: the date '02/03/2024' may have"),
    (table(t=["6:00", "9:00", "22:00"], order=shuffled), "the clock times may or may not run past"),
    (table(first=DENSITY * [np.nan, 1, 1]), "the station at 100 is an end of the road"),
    (table(first=DENSITY * [1, 0, 1], second=SPEED * [1, 0, 1]), "no station between the ends"),
    ("x,t,k,v\n" + "".join(f"{k},{k},1,1\n" for k in range(200)), "200 rows are too few for"),
]


@pytest.mark.parametrize(("text", "message"), REFUSALS, ids=[text for _, text in REFUSALS])
def test_what_is_ambiguous_is_refused_with_file_line_and_cause(text, message):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert f"d.csv, {message}" in str(refusal.value)


def test_options_are_checked():
    with pytest.raises(InputError, match=r"no station is at 601, .* 100, 600, 1600"):
        read(CLEAN, skip=[601])
    with pytest.raises(InputError, match="skip fewer"):
        read(CLEAN, skip=[600])


def test_a_file_above_a_limit_is_refused_before_its_rows_are_read():
    with Path("d.csv").open("wb") as sparse:
        sparse.truncate(limits.DETECTOR_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than 500 MB"):
        read_measurements(Request(["d.csv"]))
    with pytest.raises(InputError, match="over 10,000,000 lines"):
        read(CLEAN + "?\n" * (limits.DETECTOR_LINES + 1000))


def test_a_table_of_many_blocks_keeps_its_numbers_and_its_lines():
    density, speed = np.random.default_rng(1).integers(1, 9999, (2, 2000, 10)) / 128
    text = table(x=range(0, 1000, 100), t=range(2000), first=density, second=speed, order=shuffled)
    found = read(text)
    assert_array_equal([found.density, found.speed], [density, speed])
    with pytest.raises(InputError, match="line 20004: speed 'x'"):
        read(text + "\n# the end\n0,0,1,x")


NOISE = [*',;\n"#():/.- T', "#N/A", "pm", "km", "12", "2024-03-01 ", *EXTREMES]


@pytest.mark.long
@settings(max_examples=100)
@given(damaged(CLEAN, NOISE) | damaged(table("x (m),t,k,v (mph)", t=TIMES[7]), NOISE))
def test_any_damage_gives_usable_fields_or_a_refusal(data):
    with read_or_refused():
        found = read(data)
        assert found.t[0] == 0 and np.diff(found.t).min() > 0 and np.diff(found.x).min() > 0
        for field in (found.density, found.speed, found.flow):
            assert field.shape == (len(found.t), len(found.x))
            assert not (np.isinf(field) | (field < 0)).any()
