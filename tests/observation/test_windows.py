"""Logs that do not say when observation began and ended."""

import dataclasses
import io
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from experiments.observation import draw_log
from jaxrepair.data.observation import in_service, safer_reading

CASES = Path(__file__).parent / "cases"


def case(name, **options):
    return jrp.read(CASES / f"{name}.csv", **options)


def doubts(data):
    return {caution.code: caution.systems for caution in data.cautions}


def shape_interval(data):
    return jrp.fit("nhpp", data).confint()["shape"]


def last_dates(data):
    return set((pd.to_datetime(list(data.start_dates)) + pd.to_timedelta(data.end, "D")).round("s"))


def test_with_no_ends_the_safer_reading_takes_each_last_failure_as_one():
    data, rows = case("no_ends"), pd.read_csv(CASES / "no_ends.csv")
    assert doubts(data) == {"no-ends": tuple(rows.system.unique())}
    assert any("--end" in note for note in data.notes)
    assert jrp.fit("nhpp", data).params["shape"] == pytest.approx(1.58, abs=0.005)
    safer, ends = safer_reading(data), rows.groupby("system").time.max()
    rows.loc[rows.groupby("system").time.idxmax(), "event"] = "end"
    assert jrp.fit("nhpp", safer).params == pytest.approx(jrp.fit("nhpp", jrp.read(rows)).params)
    assert jrp.fit("hpp", safer).params["scale"] == pytest.approx(
        ends.sum() / (len(rows) - len(ends))
    )
    assert "not counted" in safer.cautions[-1].text
    assert safer_reading(safer) is None


def test_a_log_that_begins_late_is_read_from_its_first_events():
    data = case("log_begins_late")
    assert set(doubts(data)["silent-start"]) == {f"INV{x}" for x in range(1, 6)}
    assert "--start 2021-01-16" in data.cautions[-1].text
    assert shape_interval(data)[0] > 3
    safer = safer_reading(data)
    lower, upper = shape_interval(safer)
    assert lower < 1 < upper
    dates = pd.read_csv(CASES / "log_begins_late.csv", parse_dates=["Failure date"])
    firsts = dates.groupby("Asset")["Failure date"].min()
    days = (dates["Failure date"].max() - firsts).dt.days.sum()
    assert jrp.fit("hpp", safer).params["scale"] == pytest.approx(days / (len(dates) - 5))


def test_silent_systems_are_not_forecast_and_the_others_start_at_the_end_of_the_log():
    data = case("retired")
    assert doubts(data)["silent-end"] == ("OLD1", "OLD2")
    for reading in (data, safer_reading(data)):
        current, warnings = in_service(reading)
        assert list(current.systems) == ["NEW1", "NEW2"]
        assert last_dates(current) == {pd.Timestamp("2023-12-08")}
        assert np.all(current.observed)
        assert "OLD1, OLD2" in warnings[0]
        assert in_service(current)[0] is current
    assert safer_reading(data).end[:2].tolist() == data.end[:2].tolist()


def test_failures_that_stop_before_a_stated_end_are_a_finding():
    data = case("failures_stop")
    assert data.cautions == ()
    assert safer_reading(data) is None
    assert in_service(data)[0] is data
    rows = pd.read_csv(CASES / "failures_stop.csv").query("event == 'failure'")
    assert jrp.read(rows, end=1825).cautions == ()


@pytest.mark.parametrize(
    ("name", "options", "left"),
    [
        ("no_ends", {"end": "last"}, set()),
        ("no_ends", {"end": "own"}, set()),
        ("log_begins_late", {"start": "2021-01-01"}, {"no-ends"}),
        ("log_begins_late", {"start": "2012-03-01", "end": "last"}, set()),
        ("retired", {"end": "own"}, set()),
        ("retired", {"end": "last"}, {"quiet-end"}),
    ],
)
def test_an_option_wins(name, options, left):
    data = case(name, **options)
    assert set(doubts(data)) == left
    if "no-ends" not in left:
        assert safer_reading(data) is None
        assert in_service(data)[0].num_systems == data.num_systems


def test_dates_of_retirement_settle_a_silence():
    names, dates = ["OLD1", "OLD2", "NEW1", "NEW2"], ["2015-12-01", "2016-02-01", None, None]
    data = case("retired", assets={"Asset": names, "retired": dates}, end="last")
    assert data.cautions == ()
    assert list(in_service(data)[0].systems) == ["NEW1", "NEW2"]


def test_a_record_that_ended_early_is_carried_on_unobserved():
    data = case("retired", end="own")
    current, (warning,) = in_service(data)
    assert last_dates(current) == {pd.Timestamp("2023-12-08")}
    assert np.sum(current.gap * current.observed) == pytest.approx(data.end.sum())
    assert "OLD1, OLD2, NEW2" in warning
    model = jrp.VirtualAge(jrp.Weibull(60.0, 1.0), jrp.Minimal())
    soonest = jrp.forecast(model, current, draws=200).to_frame()["lower_date"].min()
    assert soonest >= "2023-12-08"


def test_retired_systems_survive_a_file_and_are_not_forecast():
    rows = {"system": list("AABB"), "time": [3.0, 5, 4, 9], "event": ["failure", "end"] * 2}
    data = dataclasses.replace(jrp.read(rows), retired=("A",))
    assert data.to_frame().event.tolist() == ["failure", "retired", "failure", "end"]
    data.to_csv(stream := io.StringIO())
    assert jrp.read(io.StringIO(stream.getvalue())).retired == ("A",)
    assert list(in_service(data)[0].systems) == ["B"]
    assert in_service(data.select([0])) == (
        None,
        ("There is no forecast for the retired system A.",),
    )
    assert data.select([1]).retired == ()


def test_a_stray_late_order_does_not_make_the_other_systems_silent():
    days = np.arange(0, 900, 3)
    rows = [(name, day) for name in "AB" for day in days] + [("C", day) for day in days[:100]]
    frame = pd.DataFrame([*rows, ("A", 1300)], columns=["system", "date"])
    frame["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.date, "D")
    assert doubts(jrp.read(frame))["silent-end"] == ("C",)


def test_the_excavators_lose_two_machines(public_data):
    data = public_data(
        "logs/excavators",
        columns={"date": "BscStartDate", "event": "PMType"},
        failures=["PM01"],
        planned=["PM02"],
        ignore=["PM04", "PM05", "PM06", "PM13"],
    )
    assert doubts(data)["silent-end"] == ("A", "B")


def test_hour_meters_that_enter_the_log_in_mid_life_are_noticed():
    random = np.random.default_rng(0)
    hours = np.array([[20_000], [35_000], [50_000]]) + random.exponential(100, (3, 15)).cumsum(1)
    rows = {"system": np.repeat(list("ABC"), 15), "time": hours.ravel()}
    data = jrp.read(rows)
    assert doubts(data) == {"silent-start": ("A", "B", "C")}
    assert jrp.fit("hpp", safer_reading(data)).params["scale"] == pytest.approx(
        np.diff(hours).mean()
    )


@pytest.mark.parametrize(
    "rows",
    [
        {"time": [3.0, 8, 20]},
        {"system": list("AABB"), "time": [3.0, 8, 4, 9]},
        {"system": list("ABC"), "time": [3.0, 8, 9], "event": ["failure", "failure", "end"]},
    ],
    ids=["one system", "stopped by count", "lives"],
)
def test_records_that_are_whole_raise_no_doubt(rows):
    assert jrp.read(rows).cautions == ()


def test_known_windows_raise_no_doubt():
    for name in jrp.datasets.names():
        assert set(doubts(jrp.datasets.load(name))) <= {"data-set"}


@pytest.mark.parametrize(
    ("repair", "shape"), [("minimal", 1.0), ("minimal", 3.0), ("perfect", 3.0)]
)
def test_clean_fleets_are_seldom_doubted_and_late_ones_without_wear_always(repair, shape):
    def doubted(log):
        settings = {"log": log, "systems": 8, "failures": 8, "repair": repair, "shape": shape}
        return sum("silent-start" in doubts(draw_log(x, **settings)[0]) for x in range(20))

    assert doubted("clean dates") <= 2
    if shape == 1:
        assert doubted("late") == 20


@pytest.mark.parametrize("log", ["no ends", "dates, no ends", "late", "retired"])
def test_the_safer_reading_has_the_true_rate(log):
    failures = time = 0
    for seed in range(20):
        data = draw_log(seed, log=log, systems=30, failures=3, repair="minimal", shape=1.0)[0]
        safer = safer_reading(data)
        failures, time = failures + safer.num_failures, time + np.sum(safer.gap * safer.observed)
    assert abs(failures - time / 100) < 3 * np.sqrt(failures)


def test_the_safer_reading_keeps_the_last_repair():
    data, model = case("no_ends"), jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.Perfect())
    one, other = (jrp.forecast(model, x, draws=200).to_frame() for x in (data, safer_reading(data)))
    pd.testing.assert_frame_equal(one, other)


def test_cautions_narrow_with_the_systems_and_leave_a_stack():
    data = case("retired")
    part = data.select([1, 2])
    assert doubts(part) == {"no-ends": ("OLD2", "NEW1"), "silent-end": ("OLD2",)}
    assert not any("OLD1" in caution.text for caution in part.cautions)
    assert "silent-end" not in doubts(data.select([2]))
    plain = dataclasses.replace(data, cautions=())
    assert jax.tree.structure(data.stack()) == jax.tree.structure(plain.stack())
