"""Plans over a horizon, with a discount and durations, on the grid and by simulation."""

import numpy as np
import pytest

import jaxrepair as jrp

TERMS = {"discount": 0.2, "pm_time": 0.01, "repair_time": 0.05, "cost_downtime": 20.0}


def model_with(q=0.6, **options):
    return jrp.VirtualAge(jrp.Weibull(1.0, 2.5), jrp.KijimaI(q), pm=jrp.KijimaII(0.3), **options)


# A frailty with no spread changes nothing but the route.
@pytest.mark.parametrize(
    ("frailty", "error"),
    [(None, 1e-6), pytest.param(jrp.GammaFrailty(1e-12), 3e-3, marks=pytest.mark.slow)],
)
def test_a_plan_has_the_least_present_value_among_all_counts(frailty, error):
    def failures(count, discount):
        policy = jrp.policies.Periodic(4 / count)
        return jrp.mean_function(model_with(), 4.0, policy=policy, discount=discount)

    def present_value(count):
        return 1.2 * np.exp(-0.8 * np.arange(1, count) / count).sum() + 4 * failures(count, 0.2)

    best = min(range(4, 11), key=present_value)
    assert 4 < best < 10
    model = model_with(frailty=frailty)
    plan = jrp.optimal_period(model, horizon=4.0, cost_pm=1.0, cost_failure=3.0, **TERMS)
    count = round(4 / plan.period)
    assert present_value(count) == pytest.approx(present_value(best), rel=error)
    assert plan.present_value == pytest.approx(present_value(count), rel=error)
    down = 0.01 * (count - 1) + 0.05 * failures(count, 0.0)
    assert 1 - plan.availability == pytest.approx(down / (4 + down), rel=error)


@pytest.mark.slow
def test_an_average_of_one_well_known_model_plans_as_its_fit_does():
    policy = jrp.policies.Periodic(0.9)
    data = jrp.simulate(model_with(), systems=150, until=4.0, policy=policy)
    fit = jrp.fit("kijima1", data, pm="kijima2")
    asked = {"horizon": 4.0, "cost_pm": 1.0, "cost_failure": 3.0, "timing": "periodic", **TERMS}
    expected = jrp.optimal_period(fit, draws=8, **asked)
    found = jrp.optimal_period(jrp.average([fit], data), **asked)
    assert found.present_value == pytest.approx(expected.present_value, rel=0.02)
    assert found.availability == pytest.approx(expected.availability, abs=0.002)
