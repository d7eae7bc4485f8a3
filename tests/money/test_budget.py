"""Budgets, the PM that they carry on, and the ratio of costs at which a plan turns."""

import dataclasses
import math

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.decisions.budgets.turning_ratio import turning_ratio
from jaxrepair.decisions.stops.logged_policy import logged_policy
from jaxrepair.inference.nonparametric.stop_kinds import PM


def test_fixed_costs_give_the_totals_of_the_simulator(truth):
    policy = jrp.policies.Periodic(140.0)
    data = jrp.simulate(truth, systems=20_000, until=300.0, policy=policy, seed=2)
    totals = np.bincount(data.system // 4, np.where(data.failed, 7.0, data.action >= 0))
    found = jrp.budget(truth, horizon=300.0, policy=policy, cost_pm=1, cost_failure=7, systems=4)
    assert found.mean == pytest.approx(totals.mean(), abs=4 * totals.std() * math.sqrt(2 / 4096))
    assert [found.lower, found.upper] == pytest.approx(np.quantile(totals, [0.025, 0.975]), abs=7)
    assert found.to_frame()["orders"][1] == 8


def test_a_budget_from_a_log_has_its_planned_orders_and_its_mean_costs(log, fitted):
    found = jrp.budget(fitted, horizon=500.0)
    repairs, pms = found.to_dict()["kinds"]
    counts = jrp.forecast(fitted, horizon=500.0, policy=jrp.policies.Periodic(140.0), draws=4096)
    error = counts.fleet_draws.std() * math.sqrt(2 / 1024)
    assert repairs["orders"] == pytest.approx(counts.fleet["mean"], abs=4 * error)
    assert pms["orders"] == pytest.approx(4 * 3.5, abs=2)  # A fourth is due at the very horizon.
    assert repairs["cost_each"] == pytest.approx(log.cost[log.failed].mean())
    assert found.mean == pytest.approx(repairs["mean"] + pms["mean"])
    fixed = jrp.budget(
        fitted, horizon=500.0, cost_failure=repairs["cost_each"], cost_pm=pms["cost_each"]
    )
    assert found.lower < fixed.lower < found.mean < fixed.upper < found.upper
    assert "lost production" in found.assumptions


def test_a_cost_that_nothing_gives_is_asked_for(truth):
    with pytest.raises(jrp.ModelError, match="--cost-failure"):
        jrp.budget(truth, horizon=10.0)
    with pytest.raises(jrp.ModelError, match="zero or more"):
        jrp.budget(truth, horizon=10.0, cost_failure=-1)


@pytest.mark.parametrize(
    "policy",
    [
        jrp.policies.Periodic(140.0),
        pytest.param(jrp.policies.AfterLastEvent(60.0), marks=pytest.mark.slow),
        pytest.param(jrp.policies.RandomCensoring(90.0), marks=pytest.mark.slow),
    ],
    ids=lambda policy: type(policy).__name__,
)
def test_the_policy_of_a_log_brings_as_many_stops_as_the_true_one(truth, policy):
    data = jrp.simulate(truth, systems=400, until=1000.0, policy=policy, seed=3)
    again = jrp.simulate(truth, systems=400, until=1000.0, policy=logged_policy(data, PM).policy)
    assert PM.rows(again).sum() == pytest.approx(PM.rows(data).sum(), rel=0.05)
    assert again.num_failures == pytest.approx(data.num_failures, rel=0.06)


@pytest.mark.parametrize(
    ("rule", "cost_failure"), [(jrp.Minimal(), 5.0), (jrp.Perfect(), 5.0), (jrp.Perfect(), 0.1)]
)
def test_at_the_turning_ratio_the_advice_costs_five_percent_more(rule, cost_failure):
    def replan(**options):
        return jrp.optimal_period(
            jrp.VirtualAge(jrp.Weibull(100.0, 2.5), rule), cost_pm=1.0, **options
        )

    plan = replan(cost_failure=cost_failure)
    there = replan(cost_failure=turning_ratio(plan, replan), current=plan.period)
    advised = there.current_rate or there.run_to_failure_rate
    assert advised / there.cost_rate == pytest.approx(1.05, abs=0.001)


def test_a_short_log_on_a_schedule_keeps_its_period(truth):
    data = jrp.simulate(truth, systems=2, until=300.0, policy=jrp.policies.Periodic(140.0), seed=1)
    assert logged_policy(data, PM).words == "PM every 140"


@pytest.mark.parametrize("call", [jrp.budget, jrp.availability, jrp.spares])
def test_a_retired_system_has_no_stops_ahead(truth, log, call):
    policy, terms = (
        jrp.policies.Periodic(140.0),
        {
            jrp.budget: {"cost_pm": 1.0, "cost_failure": 7.0},
            jrp.availability: {"pm_time": 1.0, "repair_time": 7.0},
        },
    )
    asked = {"horizon": 300.0, "policy": policy, "draws": 512, **terms.get(call, {})}
    found = call(truth, dataclasses.replace(log, retired=log.systems[3:]), **asked)
    others = call(truth, log.select([0, 1, 2]), **asked)
    assert found.mean == others.mean != call(truth, log, **asked).mean
    assert any("retired" in warning for warning in found.warnings)


def test_each_result_says_what_it_does_with_the_logs_pm(truth, log):
    asked = {"horizon": 100.0, "draws": 256}
    for call in (jrp.budget, jrp.availability, jrp.spares):
        assert (
            "PM as in the log: PM every 140" in call(truth, log, **asked).to_dict()["assumptions"]
        )
    found = jrp.forecast(truth, log, **asked).to_dict()["assumptions"]
    assert "no planned maintenance. The PM in the log is not continued" in found
