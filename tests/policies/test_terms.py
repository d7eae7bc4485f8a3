"""Discounting, durations and the price of downtime in the plans of a period."""

import math

import numpy as np
import pytest
from policies.cases import case
from scipy import integrate, optimize

import jaxrepair as jrp

POWER = jrp.VirtualAge(jrp.Weibull(40.0, 3.0), jrp.Minimal())
COSTS = {"cost_pm": 1.0, "cost_failure": 2.0}
TIMES = {"pm_time": 0.5, "repair_time": 4.0}


@pytest.fixture(scope="module")
def data():
    found = jrp.simulate(POWER, systems=400, until=60.0)
    return jrp.read(found.to_frame()[["system", "time", "event"]], unit="months")


def least(rate):
    found = optimize.minimize_scalar(rate, bounds=(1, 80), options={"xatol": 1e-9})
    return found.x, found.fun


@pytest.mark.parametrize("name", ["D7", "D8", "D9", "D10"])
def test_reference_periods(name):
    model, terms, expect = case(name)
    plan = jrp.optimal_period(model, timing="periodic", **terms)
    assert plan.period == pytest.approx(expect["period"], rel=0.01)
    assert plan.cost_rate == pytest.approx(expect["periodic_cost_rate"], rel=1e-4)


def test_discounted_age_replacement():
    _, terms, expect = case("D7")
    plan = jrp.optimal_period(jrp.VirtualAge(jrp.Weibull(40.0, 3.0), jrp.Perfect()), **terms)
    assert plan.period == pytest.approx(expect["wait"]["times"][0], rel=1e-5)
    assert plan.present_value == pytest.approx(expect["cost_rate"] / 0.04, rel=1e-7)
    lives = integrate.quad(lambda u: math.exp(-0.04 * u - (u / 40) ** 3), 0, np.inf)[0]
    assert plan.run_to_failure_rate == pytest.approx(5 * (1 - 0.04 * lives) / lives, rel=1e-6)


def test_a_discount_bounds_the_cost_of_running_to_failure():
    plan = jrp.optimal_period(POWER, discount=0.04, **COSTS)
    assert plan.run_to_failure_rate == pytest.approx(0.04 * 2 * 6 / (0.04 * 40) ** 3, rel=1e-6)
    assert jrp.optimal_period(POWER, discount=1.0, **COSTS).period is None


@pytest.mark.slow
def test_a_price_of_downtime_and_laws_of_durations():
    laws = {"pm_time": jrp.Exponential(0.5), "repair_time": jrp.Gamma(2.0, 2.0)}
    plan = jrp.optimal_period(POWER, cost_downtime=3.0, **COSTS, **laws)
    period, rate = least(lambda t: (2.5 + 14 * (t / 40) ** 3) / (t + 0.5 + 4 * (t / 40) ** 3))
    assert (plan.period, plan.cost_rate) == pytest.approx((period, rate), rel=1e-6)
    assert plan.availability == pytest.approx(period / (period + 0.5 + 4 * (period / 40) ** 3))


def test_the_greatest_availability_is_the_plan_with_durations_for_costs():
    plan = jrp.optimal_period(POWER, **TIMES)
    plain = jrp.optimal_period(POWER, cost_pm=0.5, cost_failure=4.0)
    assert plan.period == pytest.approx(plain.period, rel=1e-7)
    assert plan.availability == pytest.approx(1 / (1 + plain.cost_rate))
    assert "The aim is availability" in plan.summary()


def test_free_downtime_is_named():
    for long in ({"repair_time": 100.0}, {"pm_time": 1000.0}):
        assert "cost_downtime" in jrp.optimal_period(POWER, **long, **COSTS).warnings[0]


@pytest.mark.parametrize("method", ["mle", "bayes", "nonparametric", "average"])
@pytest.mark.parametrize("terms", [{"discount": 0.04}, {**TIMES, "cost_downtime": 3.0}])
@pytest.mark.slow
def test_every_method_comes_near_the_truth(data, method, terms):
    truth, plain = (jrp.optimal_period(POWER, **COSTS, **x) for x in (terms, {}))
    if method == "average":
        plan = jrp.optimal_period(jrp.average(["nhpp"], data), timing="periodic", **COSTS, **terms)
    else:
        plan = jrp.optimal_period(data, method=method, draws=200, **COSTS, **terms)
    assert abs(plain.cost_rate / truth.cost_rate - 1) > 0.3
    assert plan.cost_rate == pytest.approx(truth.cost_rate, rel=0.05)
    assert plan.lower < truth.period < plan.upper
    assert plan.annual_cost == pytest.approx(12 * plan.cost_rate)
    assert plan.availability == pytest.approx(truth.availability, abs=0.005)


@pytest.mark.slow
def test_an_average_discounts_pm_at_an_age():
    model, terms, _ = case("D7")
    data = jrp.simulate(model, systems=40, until=1500.0)
    plan = jrp.optimal_period(jrp.average(["renewal"], data), timing="age", **terms)
    exact = jrp.optimal_period(jrp.fit("renewal", data), **terms)
    assert (plan.period, plan.cost_rate) == pytest.approx((exact.period, exact.cost_rate), rel=0.02)


def test_the_nonparametric_period_is_the_lowest_point_of_its_curve(data):
    terms = {"discount": 0.03, "cost_downtime": 1.0, **TIMES, **COSTS}
    plan = jrp.optimal_period(data, method="nonparametric", draws=2, **terms)
    assert plan.period == plan.curve.periods[np.argmin(plan.curve.values)]


@pytest.mark.slow
def test_the_cost_of_any_policy_takes_every_term():
    terms = {"discount": 0.04, "cost_downtime": 3.0, **TIMES, **COSTS}
    found = jrp.policy_cost(POWER, jrp.policies.AtAge(30.0), horizon=60.0, **terms)
    first = integrate.quad(lambda u: math.exp(-0.04 * u) * 3 * u**2 / 40**3, 0, 30)[0]
    assert found.cost == pytest.approx(
        14 * first * (1 + math.exp(-1.2)) + 2.5 * math.exp(-1.2), rel=2e-3
    )
    assert (found.failures, found.stops["pm"]) == pytest.approx((2 * 0.75**3, 1))
    assert found.availability == pytest.approx(60 / (60.5 + 8 * 0.75**3))
    assert found.cost_rate == pytest.approx(0.04 * found.cost / -math.expm1(-2.4))


@pytest.mark.slow
def test_a_yearly_discount_for_a_monthly_one_is_doubted(data):
    assert "5% a year" in " ".join(jrp.optimal_period(data, discount=0.08, **COSTS).warnings)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({}, "Give cost_pm and cost_failure"),
        ({"cost_pm": 1.0}, "cost_failure is None"),
        ({**COSTS, "discount": -0.1}, "discount is -0.1"),
        ({**COSTS, "pm_time": math.nan}, "pm_time is nan"),
        ({**COSTS, "repair_time": "long"}, "repair_time is 'long'"),
        ({**COSTS, "cost_downtime": 2.0}, "no stop takes any time"),
        ({**TIMES, "discount": 0.1}, "greatest availability"),
        ({**TIMES, "cost_pm": -1.0, "cost_failure": 1.0, "cost_downtime": 9.0}, "cost_pm is -1"),
    ],
)
def test_bad_terms(terms, words):
    with pytest.raises(jrp.ModelError, match=words):
        jrp.optimal_period(POWER, **terms)
