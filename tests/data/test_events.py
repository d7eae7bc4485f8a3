"""Labels, other packages' codes, gaps, spans, counts and covariates."""

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp


@pytest.mark.parametrize(
    ("name", "systems", "failures", "preventive"),
    [
        ("offshore", 1, 83, {"PM": False, "CM": False}),
        ("windshield", 1, 80, {"Failure": False, "Service": False}),
        ("transformers", 1, 61, {"three-phase": False, "monophase": False}),
        ("boeing_7908", 16, 38, {"cm": False, "pm": True}),
        ("boeing_three", 3, 51, {"failure": False}),
    ],
)
def test_bundled(name, systems, failures, preventive):
    data = jrp.datasets.load(name)
    assert (data.num_systems, data.num_failures) == (systems, failures)
    assert dict(zip(data.actions, data.preventive, strict=True)) == preventive
    assert name in jrp.datasets.names()
    assert "as printed by" in jrp.datasets.citation(name)
    assert jrp.read(data) is data


def test_bundled_default_can_be_overruled():
    assert jrp.datasets.load("offshore", failures=[]).preventive == (True, False)
    with pytest.raises(jrp.DataError, match="offshore"):
        jrp.datasets.load("onshore")
    with pytest.raises(jrp.DataError, match="already read"):
        jrp.read(jrp.datasets.load("offshore"), ties="merge")


def test_public_data(public_data):
    engines, seats = public_data("offroad_engines"), public_data("valve_seats")
    assert engines.summary().startswith("141 systems, 208 failures, 52 PMs")
    assert (seats.num_systems, seats.num_failures, np.sum(seats.failed & (seats.gap == 0))) == (
        41,
        48,
        2,
    )
    assert public_data("two_pm_kinds", planned=["pm2"]).preventive == (True, False, True)


def test_kinds_of_action(read_file):
    data = read_file(
        "time,event,action\n1,failure,Overhaul\n2,pm,cm\n3,pm,lube\n4,failure,weld\n5,PM,\n6,off,x\n",
        ends=["off"],
    )
    assert data.actions == ("Overhaul", "cm", "lube", "weld", "pm")
    assert data.preventive == (True, False, True, False, True)
    assert (data.failed.tolist(), data.action[-1]) == ([True, False, False, True, False, False], -1)


def test_no_failures_is_valid(read_file, rows):
    data = read_file("time,event\n5,end\n")
    assert (rows(data), data.actions, data.notes) == ([(1, 5, "end")], (), ())


def test_gaps_stay_exact_and_in_order():
    gaps = [1e17, 1e-3, 0.1, 2e-3]
    data = jrp.read({"system": list("aaba"), "gap": gaps, "event": ["cm", "pm", "cm", "cm"]})
    assert data.gap.tolist() == [1e17, 1e-3, 2e-3, 0.1]
    assert data.failed.tolist() == [True, False, True, True]


def test_an_ignored_row_keeps_its_gap():
    assert jrp.read({"gap": [1, 2, 4], "event": ["cm", "x", "cm"]}, ignore="x").gap.tolist() == [
        1,
        6,
    ]


@pytest.mark.parametrize(
    ("text", "convention"),
    [
        ("System,Time,Type\n1,2,-1\n1,5,-1\n1,9,0\n", "vam"),
        ("x,i,c,n\n2,1,0,1\n5,1,0.0,1\n9,1,1,1\n", "surpyval"),
        ('"","id","tstart","tstop","status"\n"1",1,0,2,1\n"2",1,2,5,1\n"3",1,5,9,0\n', "survival"),
        ("id,time,status\n1,2,2\n1,5,2\n1,9,1\n", "survival"),
        ("id,time,event\n1,2,TRUE\n1,5,TRUE\n1,9,FALSE\n", "survival"),
    ],
)
def test_conventions(text, convention, read_file, rows):
    data = read_file(text, convention=convention)
    assert rows(data) == [("1", 2, "failure"), ("1", 5, "failure"), ("1", 9, "end")]
    assert (data.actions, data.count) == (("failure",), None)


def test_vam_kinds_of_pm_and_surpyval_counts(rows):
    assert jrp.read({"Time": [1, 2], "Type": [1, 2]}, convention="vam").actions == ("pm", "pm2")
    late = jrp.read({"x": [5], "c": [0], "tl": [2]}, convention="surpyval")
    assert rows(late) == [(1, 2, "start"), (1, 5, "failure")]
    spans = {"xl": [0, 5, 8], "xr": [4, 5, 9], "c": [2, 0, 2], "n": [3, 1, 2]}
    data = jrp.read(spans, convention="surpyval")
    assert (data.time.tolist(), data.failures.tolist()) == ([4, 5, 8, 9], [3, 1, 0, 2])
    assert data.observed.tolist() == [True, True, False, True]


def test_spans_with_late_entry_a_hole_and_a_changing_covariate(read_file):
    text = "start,stop,status,load\n9,12,0,3\n2,4,0,1\n4,7,1,2\n"
    data = read_file(text, convention="survival", covariates=["load"])
    assert data.time.tolist() == [2, 4, 7, 9, 12]
    assert data.observed.tolist() == [False, True, True, False, True]
    assert data.action.tolist() == [-1, -1, 0, -1, -1]
    assert data.covariates["load"].tolist() == [1, 1, 2, 3, 3]
    assert data.source_row.tolist() == [3, 3, 4, 2, 2]


def test_counts(read_file):
    data = read_file("time,count\n10,2\n20,0\n30,5\n")
    assert (data.count.tolist(), data.num_failures, data.failed.any()) == ([2, 0, 5], 7, False)


def test_covariates(read_file):
    text = "system;time;Site;load\na;1;B;1,5\na;2;;\nb;1;A;2\nc;1;C;3\n"
    data = read_file(text, covariates=["site", "load"])
    assert {name: values.tolist() for name, values in data.covariates.items()} == {
        "site=B": [1, 1, 0, 0],
        "site=C": [0, 0, 0, 1],
        "load": [1.5, 1.5, 2, 3],
    }
    with pytest.raises(jrp.DataError, match=r"Row 5.*missing"):
        read_file(text.replace("C;3", "C;n/a"), covariates=["load"])
    with pytest.raises(jrp.DataError, match=r"Row 5.*not a number"):
        read_file(text.replace("C;3", "C;high"), covariates=["load"])
    frame = pd.DataFrame({"time": [1, 2], "duty": pd.Categorical(["high", "low"], ["low", "high"])})
    assert list(jrp.read(frame, covariates="duty").covariates) == ["duty=high"]


def test_a_repeated_count_can_be_dropped_whatever_other_columns_hold():
    log = {"time": [5, 5, 9], "count": [2, 2, 1], "parts": [["seal"], ["seal"], []]}
    assert jrp.read(log, duplicates="drop").count.tolist() == [2, 1]
