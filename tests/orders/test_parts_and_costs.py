"""The roles mode, group and cost."""

import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.data.observation import in_service
from jaxrepair.data.reading.settings import load_costs
from jaxrepair.data.stops import pooled
from jaxrepair.inference.documents import decode_histories, encode_histories

COMPONENTS = Path(__file__).parents[1] / "data" / "cases" / "components.csv"


def parts(data):
    return [data.modes[index] if index >= 0 else None for index in data.mode]


def costs(cells, **options):
    log = {"time": range(1, len(cells) + 1), "Paid": cells}
    return jrp.read(log, columns={"cost": "Paid"}, **options)


def test_a_plain_header_is_the_mode_and_raises_no_caution():
    data, log = jrp.read(COMPONENTS), pd.read_csv(COMPONENTS)
    assert (sorted(data.modes), data.cautions) == (["bearing", "belt", "seal", "valve"], ())
    named = log["component"].to_numpy(object, na_value=None)[data.source_row - 2]
    assert parts(data) == list(np.where(data.action >= 0, named, None))
    assert jrp.read(COMPONENTS, columns={"mode": None}).mode is None


def test_labels_fold_and_blanks_have_no_mode():
    log = {
        "time": [1, 2, 3, 4, 5, 6],
        "event": ["cm", "cm", "pm", "cm", "x", "end"],
        "Teil": ["Belt", " belt ", "", "N/A", "fan", "seal"],
    }
    data = jrp.read(log, columns={"mode": "Teil"}, ignore="x")
    assert (data.modes, data.mode.tolist()) == (("Belt",), [0, 0, -1, -1, -1])


def test_a_part_that_describes_the_system_is_no_mode():
    log = {"system": list("aabb"), "time": [1, 2, 3, 4], "Component": ["x", "x", "y", "y"]}
    assert jrp.read(log).mode is None


def test_merging_keeps_named_parts_apart_and_adds_costs():
    log = {
        "time": [5.0, 5.1, 5.2, 5.3, 5.4, 9.0, 9.1],
        "event": ["pm", "cm", "cm", "cm", "pm", "pm", "pm"],
        "part": ["seal", None, "belt", "fan", "belt", "seal", None],
        "cost": [1, 2, 4, None, 16, 32, 64],
    }
    data = jrp.read(log, merge=0.5, columns={"mode": "part"})
    assert list(zip(data.time, data.failed, parts(data), data.same_stop, strict=True)) == [
        (5.1, True, "belt", False), (5.1, True, "fan", True), (5.1, False, "seal", True),
        (9.0, False, "seal", False), (9.0, False, None, True),
    ]  # fmt: skip
    np.testing.assert_array_equal(data.cost, [22, np.nan, 1, 32, 64])
    assert pooled(data).cost.tolist() == [23, 96]


@pytest.mark.parametrize("options", [{"merge": 0}, {"merge": 2}, {"ties": "merge"}])
def test_the_pooled_view_is_the_reading_without_parts(options):
    draw = np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "system": draw.integers(4, size=200),
            "time": draw.integers(1, 60, 200),
            "event": draw.choice(["cm", "pm"], 200),
            "part": draw.choice(["a", "b", "c", ""], 200),
            "cost": draw.integers(-5, 100, 200),
        }
    )
    bare = jrp.read(log.iloc[:, :3], end=70, **options)
    offered = jrp.read(log, end=70, **options)
    named = jrp.read(log, end=70, columns={"mode": "part"}, **options)
    assert named.num_failures > bare.num_failures
    for data in (offered, pooled(named)):
        for name in ("time", "failed", "action", "system"):
            np.testing.assert_array_equal(getattr(data, name), getattr(bare, name))
    np.testing.assert_array_equal(pooled(named).cost, offered.cost)
    assert np.nansum(named.cost) == np.nansum(offered.cost) == log["cost"].sum()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,200", "$35", "-$5", "$ -"], [1200, 35, -5, 0]),
        (["1.200,50 €", "EUR 3", "12,00-", ""], [1200.5, 3, -12, np.nan]),
        (["£1,234.50", "(£120.00)", "£(3)", "n/a"], [1234.5, -120, -3, np.nan]),
        (["CHF 1'200.50", "1 000", "7 chf"], [1200.5, 1000, 7]),
        (["R$ 1.500", "R$ 12.000"], [1500, 12000]),
    ],
)
def test_spellings_of_money(cells, expected):
    np.testing.assert_array_equal(costs(cells).cost, expected)


@pytest.mark.parametrize(
    ("cell", "problem"),
    [("tbd", "not a number"), ("$", "not a number"), ("€5", "one currency"), ("5 h", "no cost")],
)
def test_a_cost_that_is_none_names_its_row(cell, problem):
    with pytest.raises(jrp.DataError, match=f"Row 2, column 'Paid'.*{problem}"):
        costs(["$4", cell])


def test_a_column_on_offer_never_stops_the_reading():
    data = jrp.read({"time": [1, 2], "cost": ["4", "tbd"], "downtime": [1, -1]})
    assert (data.cost, data.downtime, data.num_failures) == (None, None, 2)
    assert sum("not used as the" in note and "Row 2" in note for note in data.notes) == 2


def test_credits_and_zeros_are_kept_and_counted():
    data = costs([5, 0, 0, -3])
    assert data.cost.tolist() == [5, 0, 0, -3]
    assert "2 of zero; 1 below zero, as credits. The credits are in row 4." in data.notes[-1]


def test_a_row_of_several_failures_shares_its_cost():
    log = {"time": [1, 2], "event": ["cm", "cm"], "count": [3, 1], "cost": [30, 5]}
    assert jrp.read(log).cost.tolist() == [10, 10, 10, 5]


FLEET = {"system": list("aabc"), "time": [1, 2, 3, 4], "Make": ["X", "", "x", "Y"]}


def test_groups_come_from_the_log_or_the_list_of_assets():
    assert jrp.read(FLEET).groups == ("X", "X", "Y")
    assert jrp.read(FLEET, end=9, fleet_size=4).groups == ("X", "X", "Y", "(blank)")
    assets = {"system": list("dcba"), "Hall": [2, 1, 1, 2]}
    data = jrp.read(FLEET, end=9, assets=assets, columns={"group": "Hall"})
    assert dict(zip(data.systems, data.groups, strict=True)) == {
        "a": "2",
        "b": "1",
        "c": "1",
        "d": "2",
    }
    with pytest.raises(jrp.DataError, match="Neither the log nor the list of assets"):
        jrp.read(FLEET, end=9, assets=assets, columns={"group": "Shed"})


def test_a_system_in_two_groups_is_refused_only_if_the_column_was_named():
    log = FLEET | {"Make": ["X", "Y", "X", "Y"]}
    assert jrp.read(log).groups is None
    with pytest.raises(jrp.DataError, match="Row 2, column 'Make'"):
        jrp.read(log, columns={"group": "Make"})


@pytest.fixture(params=[{}, {"downtime": "Downtime (h)"}])
def full(request):
    log = {
        "system": list("aaab"),
        "date": ["2024-01-05", "2024-02-05", "2024-02-27", "2024-01-20"],
        "event": ["cm", "pm", "cm", "cm"],
        "part": ["=belt", None, "seal", "seal"],
        "group": ["N", "N", "N", "S"],
        "cost": [1.125, None, -3, 0],
        "Downtime (h)": [6, None, 300, 12],
    }
    assets = {"system": ["a"], "end": ["2024-03-01"]}
    return jrp.read(log, start="2024-01-01", assets=assets, columns=request.param)


def test_a_written_file_reads_back(full):
    full.to_csv(stream := io.StringIO())
    again = jrp.read(io.StringIO(stream.getvalue()))
    pd.testing.assert_frame_equal(again.to_frame(), full.to_frame())
    assert again.includes_downtime == full.includes_downtime and again.still_down.sum() == 1


def test_a_saved_document_reads_back(full):
    document = json.loads(json.dumps(encode_histories(full), allow_nan=False))
    again = decode_histories(document)
    pd.testing.assert_frame_equal(again.to_frame(), full.to_frame())
    np.testing.assert_array_equal(again.paused, full.paused)
    assert again.includes_downtime == full.includes_downtime
    with pytest.raises(ValueError, match="inconsistent"):
        decode_histories(document | {"modes": ["one"]})


def test_added_rows_are_no_orders(full):
    for longer in (full.stack(), in_service(full)[0]):
        assert np.size(longer.time) > full.num_rows
        assert np.nansum(longer.cost) == np.nansum(full.cost)
        assert np.nansum(longer.downtime) == np.nansum(full.downtime)
        assert np.sum(longer.mode >= 0) == 3
    assert full.select([1, 1, 0]).groups == ("S", "S", "N")


def test_costs_by_part_fall_back_on_the_overall_ones(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        "cost_pm = 2\ncost-setup = 0\nparts.BELT.cost_failure = 9"
    )
    stated = load_costs(path, cost_pm=3.0, cost_failure=None)
    assert stated.cost_setup == 0
    assert stated.by_part(["Belt", "seal"]) == ({"Belt": 3, "seal": 3}, {"Belt": 9})
    assert jrp.read({"time": [1]}, settings=path).num_failures == 1
    with pytest.raises(jrp.DataError, match="Is it 'belts'"):
        stated.by_part(["belts"])


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ('cost_pm = "$5"', "must be a number above zero"),
        ("cost_failure = nan", "must be a number above zero"),
        ("cost_setup = -1", "zero or more"),
        ("parts.belt.cost_pm = true", "of the part 'belt'"),
        ("parts.belt.cost_setup = 1", "takes only"),
        ("parts.belt = 3", "by name"),
        ("cost_pm.belt = 3", "parts.belt.cost_pm"),
        ("parts.a.cost_pm = 1\nparts.A.cost_pm = 2", "same part"),
        ("cost_failures = 3", "Is it cost_failure"),
    ],
)
def test_bad_costs_in_the_settings(line, problem, tmp_path):
    (path := tmp_path / "s.toml").write_text(line)
    with pytest.raises(jrp.DataError, match=problem):
        load_costs(path)


def test_the_draft_offers_costs_and_keeps_those_given(command, tmp_path):
    path = tmp_path / "s.toml"
    assert command("inspect", COMPONENTS, "--save", path)[0] == 0
    draft = path.read_text()
    assert tomllib.loads(draft)["columns"]["mode"] == "component" and not load_costs(path).parts
    path.write_text(draft.replace("# parts.belt", "parts.belt").replace("# cost_pm =", "cost_pm ="))
    before = load_costs(path)
    assert command("inspect", COMPONENTS, "--settings", path, "--save", path)[0] == 0
    assert load_costs(path) == before and before.parts == {
        "belt": {"cost_pm": 1, "cost_failure": 10}
    }


@pytest.mark.parametrize(("orders", "codes"), [(10, ["hidden-parts"]), (100, [])])
def test_parts_that_merging_hides_are_a_caution_unless_they_are_few(orders, codes):
    log = {"time": [1, *range(1, orders)], "component": ["seal", *["belt"] * (orders - 1)]}
    data = jrp.read(log, merge=0)
    assert [each.code for each in data.cautions] == codes
    assert any("hid the part of 1 order" in note for note in data.notes)
    assert jrp.read(log, merge=0, columns={"mode": "component"}).cautions == ()
