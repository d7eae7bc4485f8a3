"""Availability and budgets of a machine with modes of failure."""

import dataclasses
import math

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.decisions.budgets.turning_ratio import turning_factor

MACHINE = jrp.Modes(
    {
        "gear": jrp.VirtualAge(jrp.Weibull(80.0, 2.2), jrp.KijimaII(0.0)),
        "belt": jrp.VirtualAge(jrp.Weibull(60.0, 3.5), jrp.KijimaII(0.0)),
    }
)
REPAIRS = {"gear": 20.0, "belt": 3.0}


def with_times(data):
    repairs = np.array([REPAIRS[mode] for mode in data.modes])[data.mode]
    downtime = np.where(data.failed, repairs, np.where(data.action >= 0, 1.0, np.nan))
    return dataclasses.replace(data, downtime=downtime, cost=10 * downtime)


def test_modes_add_their_downtimes():
    lost = 20 / (80 * math.gamma(1 + 1 / 2.2)) + 3 / (60 * math.gamma(1 + 1 / 3.5))
    assert jrp.availability(MACHINE, repair_time=REPAIRS).long_run == pytest.approx(1 / (1 + lost))


def test_modes_agree_with_the_simulator_under_the_pm_of_one_part(outcomes):
    policy = jrp.policies.Periodic(45.0, mode="belt")
    data = with_times(jrp.simulate(MACHINE, systems=10_000, until=300.0, policy=policy, seed=4))
    times = {"repair_time": REPAIRS, "pm_time": {"belt": 1.0}}
    found = jrp.availability(MACHINE, horizon=300.0, policy=policy, draws=50_000, **times)
    for value, sample in zip((found.mean, found.point), outcomes(data, 300.0), strict=True):
        assert value == pytest.approx(sample.mean(), abs=4 * sample.std() / 100)
    assert found.kinds["kind"].tolist() == ["repair of gear", "repair of belt", "PM of belt"]
    belts = (1 + 3 * jrp.mean_function(MACHINE.parts["belt"], 45.0)) / 45
    lost = belts + 20 / (80 * math.gamma(1 + 1 / 2.2))
    assert found.long_run == pytest.approx(1 / (1 + lost), abs=5e-4)


@pytest.mark.slow
def test_a_log_gives_each_part_its_pm_its_durations_and_its_costs():
    policy = jrp.policies.Periodic(45.0, mode="belt")
    data = with_times(jrp.simulate(MACHINE, systems=200, until=400.0, policy=policy, seed=5))
    # Every other PM is of a part that the model does not have, and so does nothing.
    stray = np.flatnonzero(~data.failed & (data.action >= 0))[::2]
    data.mode[stray] = 2
    data = dataclasses.replace(data, modes=(*data.modes, "filter"))
    found = jrp.budget(MACHINE, data, horizon=400.0, systems=200).to_frame().set_index("kind")
    assert found["cost_each"].tolist() == pytest.approx([200, 30, 10, 10])
    assert found["orders"]["PM of other parts"] == pytest.approx(stray.size, rel=0.02)
    assert found["orders"]["PM of belt"] == pytest.approx(stray.size, rel=0.05)
    gears = 200 * jrp.mean_function(MACHINE.parts["gear"], 400.0)
    assert found["orders"]["repair of gear"] == pytest.approx(gears, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cost_failure", [4.0, 0.2])
def test_at_the_turning_factor_a_calendar_costs_five_percent_more(cost_failure):
    def replan(**costs):
        return jrp.group_plan(MACHINE, cost_pm=1.0, cost_setup=0.5, **costs)

    plan = replan(cost_failure=cost_failure)
    dearer = cost_failure * turning_factor(plan, replan)
    advised = 0.5 / plan.period if plan.period else 0.0
    for name, period in plan.periods.items():
        part = MACHINE.parts[name]
        if period is None:
            advised += dearer / part.baseline.residual_moment(0.0, 1.0)
        else:
            advised += (1 + dearer * jrp.mean_function(part, period)) / period
    assert advised / replan(cost_failure=dearer).cost_rate == pytest.approx(1.05, abs=0.005)


def test_a_planned_stop_of_one_part_takes_its_spare_and_its_price():
    asked = {"horizon": 200.0, "systems": 3, "draws": 2048}
    asked["policy"] = jrp.policies.Periodic(45.0, mode="belt")
    failures = {
        "gear": jrp.mean_function(MACHINE.parts["gear"], 200.0),
        "belt": jrp.mean_function(MACHINE.parts["belt"], [45.0, 20.0]) @ np.array([4, 1]),
    }
    stocks = jrp.spares(MACHINE, **asked).modes
    assert (stocks["gear"].planned, stocks["belt"].planned) == (0, 3 * 4)
    prices = {"gear": 50.0, "belt": 7.0}
    found = jrp.budget(MACHINE, cost_failure=prices, cost_pm={"belt": 2.0}, **asked)
    kinds = found.kinds.set_index("kind")
    assert kinds.loc["PM of belt", ["orders", "mean"]].tolist() == [12, 24]
    for name, stock in stocks.items():
        error = math.sqrt(stock.variance / 2048)
        assert stock.mean - stock.planned == pytest.approx(3 * failures[name], abs=4 * error)
        spent = kinds["mean"][f"repair of {name}"] / prices[name]
        assert spent == pytest.approx(3 * failures[name], abs=4 * error)


def test_a_pm_that_shared_its_stops_needs_its_own_duration_under_a_new_policy():
    log = jrp.read(
        {
            "time": [50, 50, 100, 100, 150, 150, 200],
            "event": ["service"] * 6 + ["end"],
            "component": ["gear", "belt"] * 3 + [None],
            "downtime": [2.0, 1.0] * 3 + [None],
        },
        columns={"mode": "component", "downtime": "downtime"},
        merge=0,
    )
    asked = {"repair_time": REPAIRS, "policy": jrp.policies.Periodic(45.0, mode="belt")}

    def warns(**more):
        found = jrp.availability(MACHINE, log, draws=512, **asked, **more)
        return any("PM of belt shared stops" in warning for warning in found.warnings)

    assert warns()
    assert not warns(pm_time=1.0)
