"""Errors name the row, the cause and the remedy."""

import pandas as pd
import pytest

import jaxrepair as jrp

CASES = [
    ("", "empty"),
    ("time,event\n", "empty"),
    ("time\n1\n-2\n", r"Row 3.*negative"),
    ("gap\n1\n-2\n", r"Row 3.*negative"),
    ("time,event\n1,pm\n,pm\n", r"Row 3.*missing"),
    ("time\n1\nNaN\n", r"Row 3.*missing"),
    ('gap\n1\n""\n2\n', r"Row 3.*missing"),
    ("time\n1\ninf\n", r"Row 3.*finite"),
    ("gap\n1e308\n1e308\n", r"Row 3.*too large"),
    ("time\n1\nabout 5\n", r"Row 3.*'about 5' is not a number"),
    ("time;event\n1.5;pm\n2.5;pm\n3,5;pm\n", r"Row 4.*decimal point"),
    ("time\n1 h\n2 days\n", r"Row 3.*one unit"),
    ("time,event\n1,end\n2,failure\n", r"Row 3.*after the end.*row 2"),
    ("time,event\n1,end\n1,end\n", r"Row 3.*two ends"),
    ("time,event\n5,start\n2,failure\n", r"Row 3.*before the start"),
    ("time,event\n1,PM01\n2,pm\n", r"Row 2.*'PM01', 'pm'.*--failures.*failures=\"all\""),
    ("time,event\n1,1\n2,0\n", r"Row 2.*numeric code.*--convention"),
    ("time,censored\n1,0\n2,1\n", r"numeric code"),
    ("time,event\n1,pm\n2,\n", r"Row 3.*--ignore"),
    ("system,time\nA,1\n,2\n", r"Row 3.*no system"),
    ("system,time\nA,1\n#REF!,2\n", r"Row 3.*spreadsheet error"),
    ("system,time\nA,1\nB\n", r"Row 3.*missing"),
    ("when,what\n1,failure\n", r"'when', 'what'.*--time-column"),
    ("time,time\n1,2\n", "More than one column"),
    ("asset,equipment,time\na,b,1\n", "--system-column asset"),
    ("date,hours\n2024-01-01,2\n", r"--time-column hours.*--date-column date"),
    ("pump,time\na,1\na,5\nb,2\nb,3\n", "--system-column pump"),
    ("id,time\n1,1\n2,5\n", "--system-column none"),
    ("time,what\n1,failure\n2,lube\n", "--event-column what"),
    ("time,event\n1,5,pm\n", r"Row 2 has 3 fields"),
    ('time,remark\n1,"leak\n2,x\n3,y\n', r"Row 2.*quote"),
    ('time,remark\n1,x\n2,"cut sho', r"Row 3.*quote"),
    ("start,stop\n0,5\n4,8\n", r"Row 3.*overlap"),
    ("start,stop\n5,4\n", r"Row 2.*before"),
    ("start,stop\n100,102\n300,301\n", "repair jobs"),
    ("time,count\n5,1.5\n", r"Row 2.*whole number"),
    ("time,count\n0,2\n5,1\n", r"Row 2.*no observed time"),
    ("time,count\n5,1\n6,2\n8,3\n9,4\n", "--count-column none"),
    ("time,count,event\n5,3,failure\n9,0,failure\n", r"Row 3.*--event-column none"),
    ("time,count,event\n5,3,failure\n9,4,end\n", r"Row 3.*--copies-column count"),
    ("time,failures,event\n1,1,cm\n2,2,cm\n3,3,cm\n5,4,cm\n", "--count-column none"),
    ("time,count,event\n5,900000000,failure\n", "limit"),
    ("time,event\n1,start\n2,end\n3,failure\n4,start\n", r"Row 4.*after the end"),
    ("time,event\n1,start\n2,failure\n3,start\n", "before the start"),
    ("time,event\n2,retired\n3,start\n4,failure\n", r"Row 3.*after the end"),
    ("start,stop,event\n0,2,retired\n2,4,failure\n", r"Row 2.*retirement"),
    ("time,Planned\n1,yes\n2,\n3,no\n", r"Row 3.*does not say"),
    ('[{"time": 1},\n{"time": }]', "Line 2 is not valid JSON"),
    ('{"time": 1}\n\n{"time": -1}\n', r"Row 3.*negative"),
    ("[1, 2.5]", "Row 1 of the JSON is not a record"),
    ('{"time": [1, 2], "event": ["pm"]}', "differ in length"),
    ("[" * 5000, "not valid JSON"),
    ("[]", "empty"),
]


@pytest.mark.parametrize(("text", "message"), CASES, ids=lambda text: text[:60])
def test_bad_file(text, message, read_file):
    with pytest.raises(jrp.DataError, match=message):
        read_file(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ties": "drop"}, "'keep', 'merge', 'censor'"),
        ({"failures": ["x"], "planned": ["X"]}, "one meaning"),
        ({"ignore": ["pm"]}, "Every row"),
        ({"columns": {"system": "pump"}}, "no column 'pump'"),
        ({"columns": {"pump": "system"}}, "a dict from"),
        ({"covariates": ["load"]}, "no column 'load'"),
        ({"end": 0.5}, "Row 2.*after the end"),
        ({"end": "2024-01-01"}, "a number"),
        ({"merge": "day"}, "needs dates"),
        ({"merge": -1}, "zero or more"),
        ({"resolution": 0}, "above zero"),
        ({"where": {"site": "A"}}, "no column 'site'"),
        ({"where": {"event": "cm"}}, "No row has 'cm'.*holds 'pm'"),
        ({"where": {"event": []}}, "values to keep"),
        ({"columns": {"time": ["time", "event"]}}, "one name"),
        ({"columns": {"system": ["time", "site"]}}, "no column 'site'"),
        ({"fleet_size": 2.5}, "whole number"),
        ({"fleet_size": 3}, "needs a system column"),
        ({"settings": "no.toml"}, "Cannot read the settings"),
        ({"sheet": 1}, "not an xlsx"),
        ({"encoding": "klingon"}, "not a known encoding"),
    ],
)
def test_bad_option(options, message, read_file):
    with pytest.raises(jrp.DataError, match=message):
        read_file("time,event\n1,pm\n", **options)


@pytest.mark.parametrize(
    "source", [[1.0, 2.0], None, {"time": [1], "event": []}, {}, "/no/such.csv"]
)
def test_bad_source(source):
    with pytest.raises(jrp.DataError):
        jrp.read(source)


@pytest.mark.parametrize("cell", [float("nan"), None, 10**400], ids=["nan", "none", "enormous"])
def test_a_bad_value_in_a_lone_column_is_not_a_blank_row(cell):
    for gaps, row in ([1, cell, 2], 2), ([cell, 1], 1), ([1, 2, cell], 3):
        with pytest.raises(jrp.DataError, match=f"Row {row}"):
            jrp.read({"gap": pd.Series(gaps, dtype=object)})


def test_a_blank_line_in_a_lone_column_is_reported(read_file):
    assert read_file("gap\n1\n\n2\n\n\n").notes == ("Left out as empty: row 3.",)
