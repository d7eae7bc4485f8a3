"""What `analyze` says of a log that names its parts."""

import dataclasses
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxrepair as jrp
from jaxrepair.inference.checks.mode_labels import CLEAR_GAIN, gain_from_modes
from jaxrepair.report.pricing import Prices, stated
from jaxrepair.report.text.advice import assurance
from jaxrepair.report.text.parts import next_part
from jaxrepair.report.text.spares import spares_advice

LOG = Path(__file__).parents[1] / "data" / "cases" / "components.csv"


@pytest.fixture(scope="module")
def analysis():
    data = jrp.read(LOG)
    names = tuple("<b>$belt$" if name == "belt" else name for name in data.modes)
    return jrp.analyze(dataclasses.replace(data, modes=names), cost_pm=1, cost_failure=15)


def test_each_part_goes_near_39_days(analysis):
    assert analysis.skipped == {}
    assert list(analysis.conclusions)[:2] == ["Plan", "Parts"]
    assert "Wear" not in analysis.conclusions
    document = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert [each["failures"] for each in document["modes"].values()] == [16, 13, 12, 11]
    for each in document["modes"].values():
        assert each["wear"]["verdict"] == "rising"
        assert each["plan"]["period"] == pytest.approx(39.3, rel=0.1)
    lower, upper = document["group_plan"]["saving_interval"]
    assert lower < 0.75 < upper
    assert sum(x["forecast"]["probability"] for x in document["modes"].values()) == pytest.approx(1)
    assert not any("--modes own" in text for text in analysis.warnings)


def test_the_report_draws_every_plot_and_keeps_names_as_text(analysis, tmp_path):
    analysis.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "could not be drawn" not in page
    assert "<b>$belt" not in page
    assert "&lt;b&gt;$belt$" in page
    assert "When each part is renewed." in page


def test_each_part_is_due_one_period_after_its_own_last_pm(analysis):
    log, due = pd.read_csv(LOG), analysis.due.to_frame().set_index(["system", "mode"])["due"]
    last = log[log["event"] == "pm"].groupby(["machine", "component"])["days"].max()
    assert len(due) == 12
    for machine in ("M0", "M1", "M2"):
        assert due[machine, "seal"] == last[machine, "seal"] + analysis.group_plan.periods["seal"]


def test_the_pareto_chart_has_every_failure(analysis):
    ax = jrp.plots.pareto(analysis.data, most=3, ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == [16, 13, 23]


def test_parts_that_are_named_at_random_are_not_split():
    truth = jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.Perfect())
    data = jrp.simulate(truth, systems=3, events=40)
    mode = np.random.default_rng(0).integers(4, size=data.num_rows, dtype=np.int32)
    data = dataclasses.replace(data, mode=mode, modes=tuple("abcd"))
    assert gain_from_modes(jrp.average("auto", data, modes="own")) < CLEAR_GAIN


def test_costs_by_part_come_from_the_settings_file(tmp_path):
    settings = tmp_path / "plant.toml"
    settings.write_text("cost_pm = 1\ncost_failure = 10\ncost_setup = 3\nparts.Belt.cost_pm = 2\n")
    prices = Prices(jrp.read(LOG), stated(settings, None, {"seal": 62.0}, None))
    assert prices.by_part(["belt", "seal"]) == {
        "cost_pm": {"belt": 2, "seal": 1},
        "cost_failure": {"belt": 10, "seal": 62},
        "cost_setup": 3,
    }
    assert prices.whole == pytest.approx((3 + 5, 10 + 52 * 11 / 52))
    with pytest.raises(jrp.ModelError, match=r"cost_failure \(--cost-failure\) is missing"):
        stated(None, {"belt": 1.0}, None, None)


def test_an_average_renews_only_parts_that_more_likely_than_not_wear():
    steady = jrp.VirtualAge(jrp.Weibull(100.0, 1.0), jrp.Minimal())
    wearing = jrp.VirtualAge(jrp.Weibull(100.0, 4.0), jrp.Perfect())
    machine = jrp.Modes({"a": steady, "b": steady, "c": steady, "worn": wearing})
    for seed in range(4, 8):
        data = jrp.simulate(machine, systems=3, until=1000.0, seed=seed)
        average = jrp.average("auto", data, modes="own")
        plan = jrp.group_plan(average, cost_pm=1.0, cost_failure=15.0)
        renewed = [mode for mode, multiple in plan.multiples.items() if multiple]
        assert "worn" in renewed
        assert all(average.modes[mode].wear_probability > 0.5 for mode in renewed)


def test_parts_with_no_stated_cost_count_towards_the_whole_at_the_logs_means():
    data = jrp.datasets.load("simulated_pumps")
    orders = data.to_frame()
    failed, planned = orders[data.failed], orders[~data.failed]
    pm = planned.groupby("mode")["cost"].mean().to_dict() | {"bearing": 1100.0}
    failure = failed["cost"].where(failed["mode"] != "bearing", 30_000.0).mean()
    prices = Prices(data, stated(None, {"bearing": 1100.0}, {"bearing": 30_000.0}, 500.0))
    assert prices.whole == pytest.approx((500 + sum(pm.values()), failure))
    assert prices.booked.warnings == ()


def test_rare_parts_are_not_spoken_of_as_one_part(analysis):
    table = pd.DataFrame({"mode": ["seal", "other"], "probability": [0.4, 0.6]})
    found = SimpleNamespace(data=analysis.data, forecast=SimpleNamespace(fleet_modes=table))
    assert next_part(found) == ["The single part likeliest to fail next in a system is seal (40%)."]
    first, second, *_ = analysis.spares.modes.values()
    spares = dataclasses.replace(analysis.spares, modes={"other": first, "seal": second})
    assert spares_advice(spares, analysis.data)[0].endswith(
        f": seal {second.stock}; and {first.stock} for all rare or unnamed parts together."
    )


@pytest.mark.parametrize(
    ("lower", "ends"), [(-0.004, "0% to 9%"), (-0.02, "from a loss of 2% to a saving of 9%")]
)
def test_a_loss_that_rounds_to_nothing_is_not_called_one(analysis, lower, ends):
    plan = dataclasses.replace(analysis.group_plan, saving_interval=(lower, 0.09))
    assert f"(95% interval {ends})" in assurance(plan, 0.02)[0]
