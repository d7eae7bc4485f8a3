"""Costs from a log: by kind of order, as a curve, and as the default of a plan."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.decisions.budgets.order_costs import cost_table, has_plan_costs, plan_costs
from jaxrepair.inference.nonparametric.amounts import Amounts


def log_with(costs, events, systems=None, times=None, **fields):
    size = len(events)
    frame = pd.DataFrame(
        {"system": systems or [1] * size, "time": times or range(1, size + 1), "event": events}
    )
    return dataclasses.replace(jrp.read(frame), cost=np.array(costs, float), **fields)


def test_credits_zeros_and_blanks_are_kept_and_counted():
    data = log_with([10, 0, -4, np.nan, 30, 50, np.nan], ["failure"] * 4 + ["pm"] * 2 + ["end"])
    repairs, pms = cost_table(data, 0.95).records()
    counts = [repairs[key] for key in ("orders", "unknown", "zero", "credits", "total", "mean")]
    assert counts == [4, 1, 1, 1, 6, 2]
    assert (pms["kind"], pms["mean"]) == ("PM", 40)
    curve = jrp.mcf(data).cost
    np.testing.assert_allclose(curve(np.arange(1, 8)), [10, 10, 6, 8, 38, 88, 88])
    assert "missing for 1 of the stops" in " ".join(curve.warnings)
    assert np.all((curve.lower < curve.mcf) & (curve.mcf < curve.upper))


def test_the_cost_curve_matches_a_slow_version():
    stream = np.random.default_rng(1)
    rows = []
    for system, end in enumerate(stream.uniform(5, 20, 12)):
        for time in np.sort(stream.uniform(0, end, stream.integers(0, 7))):
            rows.append((stream.normal(50, 60), stream.choice(["failure", "pm"]), system, time))
        rows.append((np.nan, "end", system, end))
    data = log_with(*map(list, zip(*rows, strict=True)))
    curve = jrp.mcf(data).cost
    at_risk = data.end[:, None] >= curve.time
    spent = np.zeros(at_risk.shape)
    orders = np.isfinite(data.cost)
    spent[data.system[orders], np.searchsorted(curve.time, data.time[orders])] = data.cost[orders]
    steps = spent.sum(axis=0) / at_risk.sum(axis=0)
    residuals = np.cumsum(at_risk * (spent - steps) / at_risk.sum(axis=0), axis=1)
    np.testing.assert_allclose(curve.mcf, np.cumsum(steps))
    np.testing.assert_allclose(curve.se, np.sqrt(np.sum(residuals**2, axis=0)))
    assert "Mean cumulative cost" in jrp.mcf(data).summary()
    assert jrp.mcf(data).to_dict()["cost"]["mcf"] == curve.mcf.tolist()


def test_a_plan_takes_the_mean_costs_of_the_log_by_part():
    events, mode = ["failure"] * 7 + ["pm"] * 3, np.array([0, 0, 0, 1, 1, 1, 2, 0, 0, 0])
    data = log_with([9, 10, 11, 1, 2, 3, 6, 4, 5, 6], events, mode=mode, modes=("a", "b", "c"))
    assert plan_costs(data)[:2] == (5, 6)
    assert plan_costs(data, part="a")[:2] == (5, 10)
    assert plan_costs(data, part="c")[:2] == (5, 6)  # One order is too few to stand alone.
    assert "lost production" in plan_costs(data).warnings[0]
    mixed = plan_costs(data, cost_failure=100.0)
    assert mixed[:2] == (5, 100) and "lost production" not in mixed.warnings[0]


@pytest.mark.parametrize(
    ("cost_failure", "phrase"), [(15, "not booked"), (2.2, None), (0.2, "too little PM")]
)
def test_typed_costs_that_contradict_the_log_are_warned_of(cost_failure, phrase):
    data = log_with([*range(15, 26), *range(5, 16)], ["failure"] * 11 + ["pm"] * 11)
    costs = plan_costs(data, 1.0, cost_failure)
    assert costs[:2] == (1.0, cost_failure) and not costs.logged
    assert [phrase in text for text in costs.warnings] == ([True] if phrase else [])


@pytest.mark.parametrize(("last", "why"), [(np.nan, "no cost of any PM"), (-3, "is -3")])
def test_a_cost_that_the_log_cannot_give_is_asked_for(last, why):
    data = log_with([5, 6, last], ["failure", "failure", "pm"])
    assert not has_plan_costs(data)
    with pytest.raises(jrp.ModelError, match=f"--cost-pm.*{why}"):
        plan_costs(data)


def test_the_band_of_a_heavy_tailed_total_holds_it():
    stream, runs = np.random.default_rng(0), 300
    held = 0
    for _ in range(runs):
        past, coming = stream.lognormal(0, 1.5, (2, 80))
        totals = Amounts.drawn(past, 200, stream).totals(np.full(200, 80.0), stream)
        lower, upper = np.quantile(totals, [0.025, 0.975])
        held += lower <= coming.sum() <= upper
    assert held / runs == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))
