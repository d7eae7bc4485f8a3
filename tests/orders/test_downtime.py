"""The roles downtime and restored, and the operating time that they lead to."""

import datetime
import io
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.data.observation import in_service
from jaxrepair.data.stops import calendar_age, on_operating_time, paused_at_end, pooled

OUTAGES = Path(__file__).with_name("outage_spans.csv")
YEAR = {"start": "2024-01-01", "end": "2024-12-31"}


def hours(cells, header="Stopped", **options):
    log = {"date": pd.date_range("2024-02-01", periods=len(cells), freq="20D"), header: cells}
    return 24 * jrp.read(log, columns={"downtime": header}, **YEAR, **options).downtime[:-1]


def spans(*rows, **options):
    log = pd.DataFrame(rows, columns=["time", "back", "event"])
    return jrp.read(log, columns={"restored": "back"}, **options)


@pytest.mark.parametrize(
    ("cells", "header", "expected"),
    [
        (["3:00", "40:00:00", "0:45", ""], "Stopped", [3, 40, 0.75, np.nan]),
        (["90 min", "2,5 h", "1d 4h", "1h30m", "PT1H30M", "0"], "x", [1.5, 2.5, 28, 1.5, 1.5, 0]),
        (["1 day, 3:00:00", "1.02:00:00", "P1DT2H"], "Stopped", [27, 26, 26]),
        ([pd.Timedelta(hours=5), pd.NaT], "Stopped", [5, np.nan]),
        ([datetime.time(1, 30), datetime.timedelta(days=2)], "Stopped", [1.5, 48]),
        ([30, 90], "DownMinutes", [0.5, 1.5]),
        (["2", "30 min"], "Hours down", [2, 0.5]),
        (["30:00"], "Stopped (mm:ss)", [0.5]),
    ],
)
def test_spellings_of_a_duration(cells, header, expected):
    np.testing.assert_allclose(hours(cells, header), expected)


def test_a_duration_with_no_unit_is_doubted():
    log = {"date": ["2024-02-01"], "downtime": [6]}
    assert jrp.read(log, **YEAR).downtime is None
    named = jrp.read(log, columns={"downtime": "downtime"}, **YEAR)
    assert (named.downtime[0], [each.code for each in named.cautions]) == (6, ["downtime-unit"])
    given = jrp.read(log, downtime_unit="h", **YEAR)
    assert (given.time.tolist(), given.cautions) == ([31, 364.75], ())


@pytest.mark.parametrize(
    ("cell", "problem"),
    [("-2 h", "negative"), ("-1:00", "negative"), ("soon", "not a length"), ("3", "no unit")],
)
def test_a_bad_duration_names_its_row(cell, problem):
    with pytest.raises(jrp.DataError, match=f"Row 2, column 'Stopped'.*{problem}"):
        hours(["1 h", cell])


def test_a_return_before_its_failure_names_its_row():
    with pytest.raises(jrp.DataError, match=r"Row 2, column 'back'.*before the stop began"):
        spans((1, 2, "cm"), (5, 4, "cm"))


@pytest.mark.parametrize(
    "log",
    [
        "Date,Start time,End time\n2024-02-01,08:00,10:30\n2024-03-01,22:00,01:00\n",
        "Start date,Start time,End date,End time\n2024-02-01,08:00,2024-02-01,10:30\n"
        "2024-03-01,22:00,2024-03-02,01:00\n",
        "Failed at,Restored at\n2024-02-01 08:00,2024-02-01 10:30\n"
        "2024-03-01 22:00,2024-03-02 01:00\n",
    ],
)
def test_ways_to_write_a_return(log):
    columns = {"date": "Start date"} if "Start date" in log else None
    data = jrp.read(io.StringIO(log), columns=columns, **YEAR)
    np.testing.assert_allclose(24 * data.downtime[:2], [2.5, 3])


def test_a_return_with_no_time_of_day_is_refused_beside_a_start_that_has_one():
    log = {"date": ["2024-02-01 08:00"], "back": ["2024-02-03"]}
    with pytest.raises(jrp.DataError, match=r"Row 1.*no time of day"):
        jrp.read(log, columns={"restored": "back"}, **YEAR)


def test_a_row_of_units_gives_that_of_the_downtime():
    log = io.StringIO("date,event,cost,stood\n,,$,min\n2024-02-01,cm,5,90\n2024-03-01,cm,5,open\n")
    data = jrp.read(log, columns={"cost": "cost", "downtime": "stood"}, **YEAR)
    assert (24 * data.downtime[0], data.downtime[1], data.still_down[1]) == (1.5, 305, True)


def test_durations_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Downtime"])
    book.active.append([datetime.datetime(2024, 2, 1), datetime.time(0, 20)])
    book.active.append([datetime.datetime(2024, 3, 1), datetime.timedelta(hours=40, minutes=20)])
    book.save(tmp_path / "log.xlsx")
    data = jrp.read(tmp_path / "log.xlsx", **YEAR)
    np.testing.assert_allclose(24 * 60 * data.downtime[:2], [20, 2420])


def test_an_hour_meter_is_operating_time_already():
    log = {"Engine hours": [100, 101, 300], "Downtime (min)": [600, 30, 60]}
    data = jrp.read(log, columns={"downtime": "Downtime (min)"})
    assert (data.time.tolist(), data.downtime.tolist()) == ([100, 101, 300], [10, 0.5, 1])
    with pytest.raises(jrp.DataError, match="cannot be compared"):
        jrp.read({"km": [5], "stood": ["2 h"]}, columns={"downtime": "stood"})


def test_overlapping_orders_are_one_stop_and_an_open_one_is_censored():
    data = spans(
        (10, 14, "pm"), (12, 20, "cm"), (13, 15, "cm"), (30, None, "pm"), (40, None, "cm"), end=50
    )
    assert data.time.tolist() == [10, 20, 30, 30]
    assert data.failed.tolist() == [True, False, True, False]
    np.testing.assert_array_equal(data.downtime, [10, np.nan, 10, np.nan])
    assert data.still_down.tolist() == [False, False, True, False]
    assert calendar_age(data).tolist() == [10, 30, 40, 50]
    assert "ends during a stop" in in_service(data)[1][0]


def test_a_stop_is_cut_off_by_a_given_end_but_not_by_the_last_event():
    cut, whole = (spans((10, 12, "cm"), (40, 70, "cm"), end=end) for end in (50, "last"))
    assert (cut.downtime[1], cut.still_down[1]) == (10, True)
    assert (whole.downtime[1], whole.still_down[1]) == (30, False)


def test_an_order_that_was_never_closed_is_doubted():
    data = spans((10, 11, "cm"), (20, None, "cm"), end=500)
    assert [each.code for each in data.cautions] == ["open-order"]
    never = spans(*[(time, None, "pm") for time in (1, 2, 3, 20)], (10, 11, "cm"), end=500)
    assert not never.still_down.any() and never.end[0] == 499


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", ["2024-01-01", None])
def test_against_counting_the_hours(seed, start):
    draw, size, horizon = np.random.default_rng(seed), 90, 720
    begins, lasts = draw.integers(1, horizon - 30, size), draw.integers(1, 15, size)
    zero = pd.Timestamp("2024-01-01")
    log = pd.DataFrame(
        {
            "system": draw.integers(3, size=size),
            "date": zero + pd.to_timedelta(begins, "h"),
            "restored": zero + pd.to_timedelta(begins + lasts, "h"),
            "event": draw.choice(["cm", "pm"], size),
            "part": draw.choice(["a", "b"], size),
            "cost": draw.integers(1, 9, size),
        }
    )
    window = {"start": start, "end": "2024-01-31"}
    data = jrp.read(log, columns={"restored": "restored"}, **window)
    for index, label in enumerate(data.systems):
        own, down = (log["system"] == label).to_numpy(), np.zeros(horizon + 1, bool)
        for begin, length in zip(begins[own], lasts[own], strict=True):
            down[begin : begin + length] = True
        edges = np.flatnonzero(np.diff(down, prepend=False)).reshape(-1, 2)
        new, edges = (0, edges) if start else (edges[0, 0], edges[1:])
        rows = (data.system == index) & (data.action >= 0)
        ran = [np.sum(~down[new:begin]) for begin in edges[:, 0]]
        broke = begins[own & (log["event"] == "cm")]
        np.testing.assert_allclose(24 * data.time[rows], ran)
        np.testing.assert_allclose(24 * data.downtime[rows], edges[:, 1] - edges[:, 0])
        np.testing.assert_allclose(24 * calendar_age(data)[rows], edges[:, 0] - new)
        assert data.failed[rows].tolist() == [any((a <= broke) & (broke < b)) for a, b in edges]
        assert 24 * data.end[index] == pytest.approx(np.sum(~down[new:horizon]))
        assert 24 * (data.end + paused_at_end(data))[index] == pytest.approx(horizon - new)
    assert not start or np.nansum(data.cost) == log["cost"].sum()

    offered, bare = jrp.read(log, **window), jrp.read(log[["system", "date", "event"]], **window)
    np.testing.assert_array_equal(offered.time, bare.time)
    by_part = on_operating_time(offered)
    assert by_part.same_stop.any() and on_operating_time(by_part) is by_part
    for name in ("time", "failed", "downtime", "cost", "paused"):
        np.testing.assert_allclose(getattr(pooled(by_part), name), getattr(data, name), atol=1e-12)


def test_merged_orders_count_shared_hours_once():
    data = spans((10, 12, "cm"), (11, 13, "cm"), (14, 15, "pm"), merge=5, end=30)
    assert (data.time.tolist(), data.downtime[0]) == ([10, 26], 4)


def test_the_refusal_of_an_outage_log_leads_to_a_working_command(command, tmp_path):
    code, _, errors = command("mcf", OUTAGES)
    flags = re.findall(r"\((--(?:date|restored)-column \w+)\)", " ".join(errors.split()))
    assert code == 2 and len(flags) == 2
    assert command("mcf", OUTAGES, *shlex.split(" ".join(flags)))[0] == 0
    assert command("inspect", OUTAGES, "--save", tmp_path / "s.toml")[0] == 0
    data = jrp.read(OUTAGES, settings=tmp_path / "s.toml", start="2022-01-01", end="2024-01-01")
    log = pd.read_csv(OUTAGES, parse_dates=["Start", "End"])
    down = (log["End"] - log["Start"]).sum() / pd.Timedelta(days=1)
    assert (np.nansum(data.downtime), data.end.sum()) == pytest.approx((down, 4 * 730 - down))


@pytest.mark.parametrize("stops", [[102, 301, None], [302, 301, 501]])
def test_open_or_overlapping_outages_get_the_same_advice(stops):
    with pytest.raises(jrp.DataError, match="--restored-column stop"):
        jrp.read({"start": [100, 300, 500], "stop": stops})


def test_a_duration_that_fills_the_log_is_not_taken_for_downtime():
    assert jrp.read({"time": [10, 30, 60], "duration": [10, 20, 30]}).downtime is None


def test_the_chillers(public_file):
    window = {"start": "2010-01-01", "end": "last"}
    columns = {"mode": "collection", "downtime": "duration"}
    data = jrp.read(public_file("logs/chillers"), columns=columns, **window)
    assert (len(data.modes), data.cautions, np.nanmedian(data.downtime)) == (12, (), 3 / 24)
    np.testing.assert_allclose(data.end + paused_at_end(data), 5032.6, atol=0.2)
