"""What exports from maintenance systems really contain."""

import pytest

import jaxrepair as jrp

EXPORT = """Work Order,Equipment,Date,Order Type
13,P1,2024-03-01 09:00,PM02
11,P1,2024-01-11 12:00,PM01
11,P1,2024-01-11 12:00,PM01
12,P1,2024-01-11 06:00,PM02
14,P2,,CANC
15,p1,2024-03-01 15:00,PM02
"""
CODES = {"failures": ["PM01"], "planned": ["PM02"], "ignore": ["CANC"]}


def test_export(read_file, rows):
    window = {"start": "2024-01-01", "end": "2024-04-01"}
    data = read_file(EXPORT, **CODES, **window, merge="day", assets=["P1", "P3"])
    assert rows(data) == [
        ("P1", 10.5, "failure"), ("P1", 60.375, "pm"), ("P1", 91, "end"),
        ("P2", 91, "end"), ("P3", 91, "end"),
    ]  # fmt: skip
    assert (data.actions, data.preventive) == (("PM01", "PM02"), (False, True))
    summary = " ".join(data.summary().split())
    assert summary.startswith("3 systems, 1 failure, 1 PM; observed to 91 days.")
    for told in [
        "ignored: row 6",
        "of a row: row 4",
        "same day: rows 5, 7",
        "no events: P3",
        "sorted",
    ]:
        assert told in summary


def test_a_system_with_only_ignored_rows_is_reported(read_file):
    data = read_file(EXPORT, **CODES, start="2024-01-01")
    assert data.systems == ("P1",)
    assert any("only ignored rows" in note and "'P2'" in note for note in data.notes)


def test_asset_register(read_file, rows, tmp_path):
    register = tmp_path / "assets.csv"
    register.write_text(
        "Asset,Installed,End,Load\n007,2024-01-01,,2\n008,2024-01-21,2024-01-26,3\n"
    )
    log = "asset,date\n007,2024-01-11\n"
    data = read_file(log, assets=register, end="2024-01-31", covariates=["load"])
    assert rows(data) == [("007", 10, "failure"), ("007", 30, "end"), ("008", 5, "end")]
    assert data.covariates["load"].tolist() == [2, 2, 3]
    with pytest.raises(jrp.DataError, match=r"no end.*'008'.*--end"):
        read_file(log, assets=["008"], start="2024-01-01")
    with pytest.raises(jrp.DataError, match=r"no start.*'008'.*--start"):
        read_file(log, assets=["008"], end="2024-02-01")


def test_ties_and_duplicates(read_file):
    text = "time,event\n1.5,pm\n1.5,failure\n4,failure\n4,failure\n"
    kept = read_file(text)
    assert (kept.failed.tolist(), kept.resolution) == ([True, False, True, True], None)
    assert any("Tied" in note and "row 5" in note for note in kept.notes)
    assert read_file(text, duplicates="drop").time.tolist() == [1.5, 1.5, 4]
    assert read_file(text, ties="merge").time.tolist() == [1.5, 1.5, 4]
    assert read_file(text, merge=0).source_row.tolist() == [3, 4]
    assert read_file(text, ties="censor").resolution == 0.1
    assert read_file(text, resolution=0.5).resolution == 0.5
    dated = read_file("date\n2024-01-02\n2024-01-02\n", start="2024-01-01", unit="h", ties="censor")
    assert dated.resolution == 24


def test_merging_does_not_chain():
    assert jrp.read({"time": [1, 2, 3, 4, 5, 9]}, merge=1).time.tolist() == [1, 3, 5, 9]
    assert jrp.read({"time": [0.7, 0.8]}, merge=0.1).time.tolist() == [0.7]


def test_a_long_list_of_rows_is_shortened_but_kept():
    data = jrp.read({"time": range(1, 2001), "event": ["cm", "x"] * 1000}, ignore="x")
    assert len(data.summary()) < 1000
    assert data.summary(full=True).endswith("2000.")
