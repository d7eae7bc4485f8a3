"""A column that matters is used if that is unambiguous, and otherwise raises a caution."""

import pytest

import jaxrepair as jrp


def doubts(data):
    return [caution.text for caution in data.cautions if caution.code == "unused-column"]


def test_a_yes_no_column_is_the_event_column(case):
    data = jrp.read(case("preventive_flag.csv"))
    assert data.summary().startswith("4 systems, 10 failures, 40 PMs")
    assert (data.actions, data.preventive, doubts(data)) == (("failure", "pm"), (False, True), [])


@pytest.mark.parametrize(
    ("name", "planned", "unplanned"),
    [
        ("Planned", "Yes", "no"),
        ("is_preventive", 1, 0),
        ("IsPM", True, False),
        ("Scheduled (Y/N)", "Y", "N"),
        ("Planned maintenance?", 1.0, 0.0),
        ("PM flag", "X", None),
        ("Unscheduled", "false", "true"),
        ("Corrective", 0, 1),
    ],
)
def test_spellings_of_a_flag(name, planned, unplanned):
    log = {"time": [1, 2, 3], name: [planned, unplanned, planned], "Status": ["closed"] * 3}
    assert jrp.read(log).failed.tolist() == [False, True, False]
    assert jrp.read(log, columns={"event": name}).failed.tolist() == [False, True, False]


def test_what_the_user_says_of_a_flag_wins():
    log = {"time": [1, 2], "Planned": ["yes", "no"]}
    assert jrp.read(log, ends="no").action.tolist() == [0, -1]
    for options in ({"failures": "all"}, {"columns": {"event": None}}, {"covariates": "Planned"}):
        data = jrp.read(log, **options)
        assert (data.num_failures, doubts(data)) == (2, [])


def test_an_id_of_assets_is_the_system(case):
    data = jrp.read(case("node_id.csv"))
    assert (data.num_systems, data.num_failures, doubts(data)) == (8, 25, [])
    assert data.end.sum() / data.num_failures == pytest.approx(62.8, abs=0.05)
    assert jrp.read(case("node_id.csv"), columns={"system": None}).num_systems == 1


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("TruckNo", [7, 9]),
        ("Turbine #", [1, 2]),
        ("hostname", ["web-1", "db2"]),
        ("Pump", ["P1", "P2"]),
    ],
)
def test_spellings_of_an_id(name, labels):
    assert jrp.read({"time": [1, 2, 3, 4], name: labels * 2}).systems == tuple(labels)


def test_units_and_totals_do_not_hide_a_role(read_file):
    data = read_file("time,node_id,PM\n[h],,\n1,a,X\n2,b,\n3,a,\nTotal,,\n")
    assert (data.systems, data.failed.tolist()) == (("a", "b"), [False, True, True])


FLEET = {"system": ["a"] * 4}
FAILURES = FLEET | {"event": ["failure"] * 4}


@pytest.mark.parametrize(
    ("columns", "remedy"),
    [
        ({"Pump": ["north", "south"] * 2}, "--system-column Pump"),
        ({"Objekt": ["KX-11", "KX-12"] * 2}, "--system-column Objekt"),
        ({"Widget no": [1, 2] * 2}, '--system-column "Widget no"'),
        (FLEET | {"Planned": ["Planned", "Unplanned"] * 2}, "--event-column Planned"),
        ({"node_id": ["a", "b", "c", "d"]}, '--system-column "node_id"'),
        ({"node_id": ["a", "b"] * 2, "pump_id": [1, 1, 2, 2]}, "same goes for 'pump_id'"),
        (FLEET | {"Site": ["N", "S"] * 2}, "--system-column Site,system"),
        (FLEET | {"PMType": ["PM01", "PM02"] * 2}, "--event-column PMType"),
        (FLEET | {"Reason": ["Trip", "Planned outage"] * 2}, "--event-column Reason"),
        (FLEET | {"Breakdown": ["X", "", "X", "no"]}, "--event-column Breakdown"),
        (FAILURES | {"Planned": ["yes", "no"] * 2}, "--event-column Planned"),
        (FAILURES | {"Fault code": ["leak", "jam"] * 2}, '--mode-column "Fault code"'),
        (FAILURES | {"where": ["seal", "main bearing"] * 2}, "all parts together"),
        ({"system": list("abcd"), "event": ["cm", "cm", "end", "end"], "Qty": [1, 1, 9, 5]},
         "--copies-column Qty"),
    ],
)  # fmt: skip
def test_a_doubtful_column_raises_a_caution(columns, remedy):
    (text,) = doubts(jrp.read({"time": [1, 2, 3, 4]} | columns))
    assert remedy in text


@pytest.mark.parametrize(
    "columns",
    [
        {"Technician ID": ["T1", "T2"] * 2, "Cost": [10.5, 3, 3, 8], "Priority": [1, 2] * 2},
        {"Remarks": ["leak at the main pump seal", "ok"] * 2, "Work order": [1, 2, 3, 4]},
        {"Pump": [1.5, 2.25] * 2, "Parts cost": [1, 2] * 2, "node_id": ["a"] * 4},
        {"system": list("aabb"), "Site": list("NNSS"), "Category": ["pump", "pump", "fan", "fan"]},
        {"system": list("aabb"), "Asset status": ["active", "active", "retired", "retired"]},
        FAILURES | {"Planned": ["no"] * 4, "Category": ["A", "B"] * 2, "Qty": [1, 2] * 2},
    ],
)
def test_a_harmless_column_raises_none(columns):
    data = jrp.read({"time": [1, 2, 3, 4]} | columns)
    assert (doubts(data), data.num_failures) == ([], 4)


def test_hours_that_do_not_rise_with_the_dates_are_doubted():
    days = ["2024-01-05", "2024-02-05", "2024-03-05", "2024-04-05"]
    assert "--date-column Raised" in doubts(jrp.read({"Raised": days, "hours": [5, 2, 8, 1]}))[0]
    assert doubts(jrp.read({"Raised": days, "hours": [1, 2, 5, 8]})) == []
    assert jrp.read({"Raised": days}, start="2024-01-01").time.tolist() == [4, 35, 64, 95]


def test_the_chillers(public_file):
    data = jrp.read(public_file("logs/chillers"), start="2010-01-01", end="last")
    assert data.summary().startswith("11 systems, 720 failures, 3,529 PMs")
    assert "'collection'" in doubts(data)[0]
