"""Downtime and costs in the commands, the plots and the report."""

import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import budgets, harness

ORDERS = "system,hours,event,downtime,cost\n" + "".join(
    f"<b>$x_$,{hours},{event},{down},{cost}\n"
    for hours, event, down, cost in [
        (100, "failure", 4, 900),
        (304, "failure", 6, 0),
        (510, "failure", 10, -100),
        (1020, "end", "", ""),
    ]
)


@pytest.fixture
def orders(tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS, "utf-8")
    return tmp_path / "orders.csv"


def test_the_command_gives_what_was_observed(command, orders):
    code, printed, _ = command("availability", orders, "--observed", "--json")
    document = json.loads(printed)
    assert code == 0 and document["observed"]["downtime"] == 20
    assert document["observed"]["availability"] == 1 - 20 / (20 + document["observed"]["uptime"])
    assert document["mean_repair_time"] == pytest.approx(20 / 3)


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["availability", "transformers"], "--downtime-column"),
        (["availability", "transformers", "--repair-time", "gamma:5"], "scale and shape"),
        (["availability", "transformers", "--repair-time", "long"], "such as gamma:5,2"),
        (["budget", "transformers", "--horizon", "0"], "horizon is 0"),
    ],
)
def test_a_command_says_what_is_missing(command, words, phrase):
    code, _, errors = command(*words)
    assert code == 2 and phrase in errors


def test_the_plots_show_the_figures(log, fitted):
    def lines(plot, *given, **options):
        figure = Figure()
        found = plot(*given, **options, ax=figure.subplots()).lines
        figure.draw_without_rendering()
        return found

    log = dataclasses.replace(log, systems=("<b>", r"$\frac{$", "_c", "d"), unit="$h_$")
    seen = jrp.availability(log)
    observed = lines(jrp.plots.availability, seen)[0].get_xdata()
    np.testing.assert_allclose(observed, np.sort(seen.systems["availability"]))
    repairs = lines(jrp.plots.durations, log)[0].get_xdata()[1:]
    np.testing.assert_allclose(repairs, np.sort(log.downtime[log.failed]))
    spent = lines(jrp.plots.cumulative_cost, log)[0].get_ydata()[-1]
    assert spent == pytest.approx(np.nansum(log.cost) / 4)
    budget = jrp.budget(fitted, log, horizon=100.0, draws=512)
    assert lines(jrp.plots.budget, budget)[0].get_xdata()[0] == budget.mean
    ahead = jrp.availability(fitted, log, horizon=100.0, draws=512)
    assert lines(jrp.plots.availability, ahead, over_time=True)[1].get_ydata()[-1] == ahead.mean


@pytest.mark.slow
def test_a_report_plans_at_the_costs_of_its_log(log, tmp_path):
    found = jrp.analyze(log, draws=19)
    planned = ~log.failed & (log.action >= 0)
    costs = log.cost[planned].mean(), log.cost[log.failed].mean()
    assert (found.plan.cost_pm, found.plan.cost_failure) == pytest.approx(costs)
    assert found.costs.turning_ratio > costs[1] / costs[0]
    assert "lost production" in found.conclusions["Costs"]
    running = log.end.sum() / (log.end.sum() + np.nansum(log.downtime))
    assert f"ran {running:.1%}" in found.conclusions["Availability"]
    document = found.to_dict()
    assert document["availability"]["mean"] == found.availability.mean
    assert document["budget"]["lower"] < document["budget"]["mean"] < document["budget"]["upper"]
    found.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<h2>Availability" in page and "<h2>Costs" in page and "not be drawn" not in page


@pytest.mark.slow
def test_a_quick_run_finds_that_the_bands_mostly_hold(tmp_path):
    import pandas as pd

    assert harness.main("budgets", budgets.run, ["--quick", "--output", str(tmp_path)]) == 0
    held = pd.read_csv(tmp_path / "coverage.csv", index_col="band")["held"]
    # Of ten bands at 95%, fewer than eight hold about one time in a hundred.
    assert held["budget"] >= 0.8 and held["availability"] >= 0.8
