"""Derivatives of a plan over a horizon, at its best number of periods."""

import jax
import numpy as np
import pytest

import jaxrepair as jrp

POINT = np.array([2.5, 0.6, 0.3, 3.0, 0.2])


def plan(point, **options):
    shape, q, kept, cost, discount = point
    model = jrp.VirtualAge(
        jrp.Weibull(1.0, shape), jrp.KijimaI(q), pm=jrp.KijimaII(kept), **options
    )
    return jrp.optimal_period(model, horizon=4.0, cost_pm=1.0, cost_failure=cost, discount=discount)


def test_the_cost_has_the_derivatives_of_its_differences(x64):
    steps = 1e-4 * np.eye(POINT.size)
    differences = [(plan(POINT + x).cost_rate - plan(POINT - x).cost_rate) / 2e-4 for x in steps]
    np.testing.assert_allclose(jax.grad(lambda x: plan(x).cost_rate)(POINT), differences, rtol=1e-4)


@pytest.mark.slow
def test_under_jit_the_same_count_is_found(x64):
    best = jax.jit(lambda x: ((found := plan(x)).period, found.cost_rate))
    for cost in (3.0, 400.0):
        point = np.where(POINT == 3.0, cost, POINT)
        assert best(point) == pytest.approx((plan(point).period, plan(point).cost_rate), rel=1e-6)
    assert best(np.where(POINT == 3.0, 0.01, POINT))[0] == np.inf


def test_a_simulated_plan_refuses_derivatives_in_its_parameters(x64):
    with pytest.raises(jrp.ModelError, match="Kijima rules and no frailty"):
        jax.jit(lambda x: plan(x, frailty=jrp.GammaFrailty(0.2)).cost_rate)(POINT)
