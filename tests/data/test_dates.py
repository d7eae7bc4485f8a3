import datetime

import pandas as pd
import pytest

import jaxrepair as jrp

MOMENTS = [datetime.datetime(2024, 1, 2, 18), datetime.datetime(2024, 3, 15, 6)]


@pytest.mark.parametrize(
    "day",
    [
        "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y",
        "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日",
    ],
)  # fmt: skip
def test_spellings(day):
    for hour, times in [("", [1, 74]), (" %H:%M", [1.75, 74.25]), (" %I:%M:%S %p", [1.75, 74.25])]:
        dates = [moment.strftime(day + hour) for moment in MOMENTS]
        data = jrp.read({"date": dates}, start="2024-01-01")
        assert (data.time.tolist(), data.unit, data.start_dates) == (times, "days", ("2024-01-01",))


@pytest.mark.parametrize(
    "columns",
    [
        {"date": MOMENTS},
        {"time": MOMENTS},
        {"date": pd.DatetimeIndex(MOMENTS).tz_localize("Asia/Tokyo")},
        {"date": [45293.75, 45366.25]},
        {"date": ["2024-01-02T18:00:00+01:00", "2024-03-15T05:00:00.000Z"]},
        {"date": ["2024-01-02", "2024-03-15"], "time": ["18:00", "6:00"]},
    ],
)
def test_timestamps_in_hours(columns):
    assert jrp.read(columns, start="2024-01-01", unit="h").time.tolist() == [42, 1782]


def test_day_or_month_first_needs_evidence():
    log = {"date": ["01/02/2024", "03/02/2024"]}
    with pytest.raises(jrp.DataError, match=r"Row 1.*--date-order dmy.*--date-order mdy"):
        jrp.read(log, start="2024-01-01")
    assert jrp.read(log, start="2024-01-01", date_order="dmy").time.tolist() == [31, 33]
    assert jrp.read(log, start="01/01/2024", date_order="mdy").time.tolist() == [1, 61]
    with pytest.raises(jrp.DataError, match=r"Row 2.*one way"):
        jrp.read({"date": ["13/02/2024", "02/14/2024"]})


@pytest.mark.parametrize("cell", ["2024-02-30", "9999-12-31", "soon", "12", "2024-01-05 25:00", ""])
def test_not_a_date(cell):
    with pytest.raises(jrp.DataError, match="Row 2"):
        jrp.read({"date": ["2024-01-01", cell], "event": ["pm", "pm"]})


def test_without_a_start_the_first_event_is_time_zero(read_file, rows):
    data = read_file("asset,date\na,2024-01-01\na,2024-01-11\nb,2024-01-05\n", end="last")
    assert rows(data) == [("a", 10, "failure"), ("a", 10, "end"), ("b", 6, "end")]
    assert any("not counted: rows 2, 4" in note for note in data.notes)


def test_commissioning_before_the_log_is_a_late_entry(read_file, rows):
    text = "asset,installed,date\na,2023-12-01,2024-01-11\nb,2024-01-05,2024-01-31 12:00\n"
    assert rows(read_file(text, start="2024-01-01", end="2024-01-31")) == [
        ("a", 31, "start"), ("a", 41, "failure"), ("a", 61, "end"),
        ("b", 26.5, "failure"), ("b", 26.5, "end"),
    ]  # fmt: skip


def test_dated_spans(read_file, rows):
    text = "start,stop,event\n01/02/2024,03/02/2024,cm\n03/02/2024,13/02/2024,end\n"
    assert rows(read_file(text)) == [(1, 2, "failure"), (1, 12, "end")]
    assert read_file(text, start="2024-01-01").time.tolist() == [31, 33, 43]


def test_durations():
    assert jrp.read({"gap": pd.to_timedelta(["36h", "12h"])}).time.tolist() == [1.5, 2]
