"""Counts on rows, windows, copies, retirement, keys, filters, several files and settings."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp


def exposure(data):
    return data.gap[data.observed].sum()


def test_several_failures_on_one_row(case, rows):
    data = jrp.read(case("count_on_failure.csv"))
    assert data.count is None
    assert data.time[data.failed].tolist() == [300, 300, 640, 410, 410, 410, 520, 700, 700]
    assert jrp.read(case("count_on_failure.csv"), ties="merge").num_failures == 5
    ones = {"gap": [2, 3, 4], "count": [2, 1, 1], "event": ["cm", "pm", "end"]}
    assert jrp.read(ones).gap.tolist() == [2, 0, 3, 4]
    surpyval = jrp.read({"x": [2, 5], "c": [0, 1], "n": [2, 1]}, convention="surpyval")
    assert [row[1:] for row in rows(surpyval)] == [(2, "failure"), (2, "failure"), (5, "end")]


def test_repeated_windows(case, rows):
    data = jrp.read(case("windows.csv"))
    assert (data.num_failures, exposure(data)) == (3, 1500)
    spans = {
        "vehicle": ["T1"] * 4 + ["T2"] * 2,
        "start": [200, 450, 2000, 2300, 100, 350],
        "stop": [450, 700, 2300, 2600, 350, 500],
        "event": ["failure", "end"] * 3,
    }
    assert rows(data) == rows(jrp.read(spans))


def test_windows_that_touch_or_stay_open():
    events = ["failure", "end", "start", "end", "start", "failure"]
    data = jrp.read({"time": [1, 2, 2, 3, 7, 8], "event": events}, end=10)
    assert (data.num_failures, exposure(data), data.end.tolist()) == (2, 6, [10])
    dates = ["2024-01-01", "2024-01-11", "2024-01-21", "2024-01-23", "2024-01-31"]
    data = jrp.read({"date": dates, "event": ["start", "end", "start", "failure", "end"]})
    assert (data.time[data.failed].tolist(), exposure(data)) == ([22], 20)


def test_a_row_may_stand_for_identical_systems(rows):
    log = {"system": ["a", "a", "b"], "time": [5, 9, 8], "event": ["cm", "end", "retired"]}
    data = jrp.read(log | {"count": [1, 1, 2]})
    assert rows(data)[2:] == [("b (1)", 8, "retired"), ("b (2)", 8, "retired")]
    data = jrp.read(
        log | {"n": [3, None, 2], "x": [1, 1, 2]}, columns={"copies": "n"}, covariates="x"
    )
    assert (data.num_failures, exposure(data), data.covariates["x"].sum()) == (3, 43, 10)
    with pytest.raises(jrp.DataError, match=r"Row 2.*differs"):
        jrp.read(log | {"n": [1, 3, 2]}, columns={"copies": "n"})
    lives = jrp.read({"time": [5, 9], "event": ["cm", "end"], "Number in state": [2, 30]})
    assert (lives.num_systems, lives.num_failures, exposure(lives)) == (32, 2, 280)


def test_the_size_of_a_fleet():
    log = {"system": ["a", "b", "a"], "time": [5, 6, 7]}
    data = jrp.read(log, fleet_size=10, assets=["c"], end=20)
    assert (data.num_systems, data.num_failures, exposure(data)) == (10, 3, 200)
    assert jrp.read(log | {"system": [4, 2, 4]}, fleet_size=3, end="last").systems == (4, 2, 5)
    with pytest.raises(jrp.DataError, match=r"no end.*--end"):
        jrp.read(log, fleet_size=3)
    with pytest.raises(jrp.DataError, match="1 short"):
        jrp.read(log, fleet_size=1, end=20)
    with pytest.raises(jrp.DataError, match="--fleet-size"):
        jrp.read(log, assets=10)


def test_the_event_of_retirement_is_read_and_written(rows):
    log = {"system": list("aabc"), "time": [5, 5, 6, 7], "event": ["cm", "Retired", "cm", "sold"]}
    data = jrp.read(log, retired="sold", end=20)
    assert (data.retired, data.end.tolist()) == (("a", "c"), [5, 20, 7])
    data.to_csv(stream := io.StringIO())
    again = jrp.read(io.StringIO(stream.getvalue()))
    assert (rows(again), again.retired) == (rows(data), data.retired)


def test_retirement_in_the_list_of_assets():
    log = {"asset": list("abc"), "date": ["2024-01-03", "2024-01-05", "2024-01-07"]}
    window = {"start": "2024-01-01", "end": "2024-01-31"}
    assets = {"asset": list("abc"), "Date retired": ["2024-01-11", None, "2030-01-01"]}
    data = jrp.read(log, assets=assets, **window)
    assert (data.retired, data.end.tolist()) == (("a",), [10, 30, 30])
    data = jrp.read(log, assets={"asset": list("abc"), "Retired": ["no", "yes", "no"]}, **window)
    assert (data.retired, data.end.tolist()) == (("b",), [30, 4, 30])
    ages = jrp.read({"asset": list("ab"), "hours": [3, 4]}, assets=pd.DataFrame(assets)[:2], end=9)
    assert (ages.retired, ages.end.tolist()) == (("a",), [3, 9])
    for retired in (["2019-01-01", None], ["yes", "no"]):
        data = jrp.read(log, assets={"asset": ["old", "d"], "Retired": retired}, **window)
        assert data.systems == tuple("abcd") and any("'old'" in note for note in data.notes)
    with pytest.raises(jrp.DataError, match=r"Row 1.*after the end"):
        jrp.read(log, assets={"asset": ["a"], "retired": ["2024-01-02"]}, **window)


OUTAGES = """Site,Unit,hours,Category,event
N,1,10,Forced,failure
N,1,20,Economic,standby
N,1,30,Forced,failure
N,1,50,,end
N,2,15,Economic,standby
S,1,12,Forced,failure
S,1,60,,end
"""
KEY = {"columns": {"system": ["Site", "Unit"]}}


def test_a_key_of_several_columns(read_file):
    assets = {"unit": [1, 1, 7], "site": ["S", "n", "S"], "load": [2, 1, 3]}
    data = read_file(OUTAGES, **KEY, ignore="standby", assets=assets, end=40)
    assert dict(zip(data.systems, data.end, strict=True)) == {
        "N / 1": 50, "S / 1": 60, "N / 2": 40, "S / 7": 40,
    }  # fmt: skip
    with pytest.raises(jrp.DataError, match=r"Row 7.*'Site \+ Unit'.*names no system"):
        read_file(OUTAGES.replace("S,1,12", "S,,12"), **KEY, ignore="standby")
    with pytest.raises(jrp.DataError, match="same name"):
        jrp.read({"Site": ["a / b", "a"], "Unit": ["c", "b / c"], "time": [1, 2]}, **KEY)


def test_a_filter_on_events_keeps_every_system_at_risk(read_file):
    data = read_file(OUTAGES, **KEY, where={"category": ["forced"]}, end=40)
    assert (data.systems, data.num_failures) == (("N / 1", "S / 1", "N / 2"), 3)
    assert data.end.tolist() == [50, 60, 40]
    gaps = jrp.read({"gap": [1, 2, 4], "part": ["a", "b", "a"]}, where={"part": "a"})
    assert (gaps.gap.tolist(), gaps.cautions) == ([1, 6], ())
    single = {"system": list("abc"), "time": [1, 2, 3], "Cause": ["wear", "storm", "wear"]}
    assert jrp.read(single, where={"Cause": "wear"}, end=5).num_systems == 3


def test_a_filter_on_systems_leaves_the_others_out():
    log = {"system": list("aabc"), "time": [1, 2, 3, 4], "Site": [1, 1, 2, 1]}
    assets = {"system": list("abcde"), "Site": [1, 2, 1, 1, 2], "Make": list("XXYXY")}
    for options, systems in [
        ({"where": {"Site": 1}}, "ac"),
        ({"where": {"Site": 1.0}, "assets": list("abc")}, "ac"),
        ({"where": {"Site": 1}, "assets": assets}, "acd"),
        ({"where": {"Make": "X"}, "assets": assets}, "abd"),
        ({"where": {"Make": "X", "Site": 1}, "assets": assets}, "ad"),
        ({"where": {"system": ["b", "e"]}, "assets": list("abcde")}, "be"),
    ]:
        assert jrp.read(log, end=9, **options).systems == tuple(systems)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faults.csv").write_text(
        "Asset,Failure date,Cause\nP1,2024-01-11,a\nP2,2024-01-05,b\n"
    )
    (tmp_path / "services.csv").write_text(
        "Services\nDate;Equipment\n21.01.2024;p1\n03.01.2024;P1\n"
    )


def test_failures_in_one_file_and_services_in_another(files, rows):
    sources = [("faults.csv", "failure"), ("services.csv", "pm")]
    data = jrp.read(sources, start="2024-01-01")
    expected = [("P1", 2, "pm"), ("P1", 10, "failure"), ("P1", 20, "pm"), ("P2", 4, "failure")]
    assert (rows(data), data.source_row.tolist()) == (expected, [4, 2, 3, 3])
    assert rows(jrp.read(sources, start="2024-01-01", where={"Cause": "a"})) == expected[:3]
    with pytest.raises(jrp.DataError, match=r"Row 3 of services\.csv.*after the end"):
        jrp.read(sources, end="2024-01-15")
    with pytest.raises(jrp.DataError, match=r"services\.csv=pm"):
        jrp.read(["faults.csv", "services.csv"])


def test_one_file_may_show_what_names_the_systems_of_another():
    long, short = {"time": [1, 2, 3], "node_id": list("aba")}, {"time": [4], "Node ID": ["b"]}
    assert jrp.read([long, short]).end.tolist() == [3, 4]


def test_files_that_do_not_make_one_log():
    log = {"system": ["a", "a"], "hours": [1, 3]}
    for other, message in [
        ({"system": ["a"], "days": [2]}, "table 1 is in hours and table 2 is in days"),
        ({"system": ["a"], "date": ["2024-01-01"]}, "same kind of clock"),
        ({"hours": [2]}, "table 2 has none"),
        ({"system": ["a"], "hours": [2], "event": ["pm"]}, "rows of 'table 1'"),
        ({"system": ["a"], "when": [2]}, "In table 2: No column"),
    ]:
        with pytest.raises(jrp.DataError, match=message):
            jrp.read([log, other])
    with pytest.raises(jrp.DataError, match="each may be a system"):
        jrp.read([{"time": [1, 3]}, {"time": [2, 4]}])
    with pytest.raises(jrp.DataError, match="Gaps do not say"):
        jrp.read([({"gap": [1]}, "cm"), ({"gap": [1]}, "pm")])


@pytest.mark.parametrize("seed", range(3))
def test_a_log_is_the_same_however_it_is_split_and_saved(seed, rows):
    draw = np.random.default_rng(seed)
    log = pd.DataFrame(
        {
            "system": draw.integers(1, 5, 60),
            "time": draw.uniform(1, 999, 60).round(3),
            "event": draw.choice(["failure", "pm"], 60),
        }
    )
    parts = [part for _, part in log.groupby(draw.integers(4, size=60))]
    flagged = parts[3].assign(Planned=parts[3]["event"] == "pm").drop(columns="event")
    sources = [
        parts[0],
        io.StringIO(parts[1].rename(columns={"system": "Asset"}).to_csv(index=False)),
        io.StringIO(parts[2].to_json(orient="records")),
        io.BytesIO(flagged.iloc[:, ::-1].to_parquet()),
    ]
    expected = sorted((str(system), *rest) for system, *rest in log.itertuples(index=False))
    assert sorted(rows(jrp.read(sources))) == expected


def test_settings(tmp_path, read_file):
    folder = tmp_path / "plant"
    folder.mkdir()
    (folder / "assets.csv").write_text("Pump\nP1\nP2\n")
    (folder / "s.toml").write_text(
        'failures = ["A"]\nplanned = ["B"]\nstart = 2024-01-01\nend = "2024-01-31"\n'
        'assets = "assets.csv"\n[columns]\nsystem = "Pump"\ndate = "On"\naction = "none"\n',
        encoding="utf-8-sig",
    )
    log = "Pump,On,Hours,Type,Action\nP1,2024-01-03,7,A,x\nP1,2024-01-05,8,B,y\n"
    data = read_file(log, settings=folder / "s.toml")
    assert (data.time.tolist(), data.actions) == ([2, 4, 30, 30], ("A", "B"))
    ages = {"columns": {"time": "Hours"}, "start": 0, "end": 9, "ignore": "B"}
    assert read_file(log, settings=folder / "s.toml", **ages).time.tolist() == [7, 9, 9]
    (folder / "t.toml").write_text('failures = ["cm"]')
    assert jrp.datasets.load("offshore", settings=folder / "t.toml").num_failures == 30


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("failure = []", "'failure' is not a setting. Is it failures?"),
        ("failures = [PM01]", r"not valid TOML.*line 1"),
        ('[columns]\ntime = "t"\nend = 5', "Move it above"),
        ('ties = "drop"', r"s\.toml: ties="),
        ('settings = "s.toml"', "not a setting"),
        ("columns = 5", "a dict"),
    ],
)
def test_bad_settings(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(jrp.DataError, match=message):
        jrp.read({"time": [1]}, settings=tmp_path / "s.toml")
