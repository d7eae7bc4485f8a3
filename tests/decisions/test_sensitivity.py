import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrepair as jrp

COSTS = {"cost_pm": 1.0, "cost_failure": 15.0}
KIJIMA = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaI(0.4))


def period_of(model, **costs):
    return jrp.optimal_period(model, **COSTS | costs).period


@pytest.fixture(scope="module")
def fit():
    return jrp.fit("kijima1", jrp.simulate(KIJIMA, systems=25, until=220.0, seed=3))


def test_the_power_law_has_its_known_elasticities():
    found = jrp.elasticities(jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal()), **COSTS)
    in_shape = np.log(1.5 * 15) / 2.5 - 1 / 1.5
    expected = {"scale": 1, "shape": in_shape, "cost_pm": 0.4, "cost_failure": -0.4}
    assert found.elasticity["period"] == pytest.approx(expected)
    assert found.to_frame().loc["cost_pm", "cost_rate"] == pytest.approx(0.6)


@pytest.mark.parametrize("rule", [jrp.KijimaI(0.4), jrp.KijimaII(0.4)])
def test_grad_of_the_period_agrees_with_differences(x64, rule):
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), rule)
    slopes, in_cost = jax.grad(lambda m, c: period_of(m, cost_failure=c), (0, 1))(model, 3.0)
    for name, value in model.params.items():
        up, down = (model.with_params({name: value * (1 + step)}) for step in (1e-4, -1e-4))
        change = period_of(up, cost_failure=3.0) - period_of(down, cost_failure=3.0)
        assert slopes.params[name] == pytest.approx(change / (2e-4 * value), rel=5e-3)
    change = period_of(model, cost_failure=3.001) - period_of(model, cost_failure=2.999)
    assert in_cost == pytest.approx(change / 2e-3, rel=5e-3)


@pytest.mark.parametrize("rule", [jrp.Minimal(), jrp.Perfect()])
def test_vmap_gives_inf_and_a_zero_slope_where_no_period_pays(x64, rule):
    def period(shape):
        return period_of(jrp.VirtualAge(jrp.Weibull(100.0, shape), rule))

    periods, slopes = jax.jit(jax.vmap(jax.value_and_grad(period)))(jnp.array([0.7, 2.5]))
    np.testing.assert_allclose(periods, [np.inf, period(2.5)], rtol=1e-9)
    np.testing.assert_allclose(slopes, [0, (period(2.501) - period(2.499)) / 2e-3], rtol=1e-4)


def test_grad_through_the_fit_and_the_period_agrees_with_refits_and_with_influence(x64, fit):
    data = fit.data

    def period(times):
        return period_of(jrp.maximize("kijima1", data.with_times(times)).model)

    slopes = jax.grad(period)(jnp.asarray(data.time))
    for row in (0, 7, 30):
        step = 0.01 * (np.arange(data.num_rows) == row)
        up, down = (jrp.fit("kijima1", data.with_times(data.time + s)) for s in (step, -step))
        assert slopes[row] == pytest.approx((period_of(up) - period_of(down)) / 0.02, rel=1e-3)
    np.testing.assert_allclose(jrp.influence(fit, **COSTS).by_time, slopes, rtol=1e-4, atol=1e-8)


def test_system_influences_track_leaving_each_one_out(fit):
    found, everyone = jrp.influence(fit, **COSTS), np.arange(fit.data.num_systems)
    refits = [jrp.fit("kijima1", fit.data.select(np.delete(everyone, each))) for each in everyone]
    changes = np.array([period_of(each) for each in refits]) - found.value
    assert np.corrcoef(found.by_system, changes)[0, 1] > 0.98
    assert np.polyfit(found.by_system, changes, 1)[0] == pytest.approx(1, abs=0.2)
    sums = found.events.groupby("system").change.sum()
    np.testing.assert_allclose(sums, found.systems.change, atol=1e-12)


def test_any_function_of_the_model_serves(fit):
    found = jrp.elasticities(fit, lambda model: {"rate": model.baseline.rate})
    shape, scale = fit.params["shape"], fit.params["scale"]
    expected = {"scale": -shape, "shape": -shape * np.log(scale), "q": 0}
    assert found.elasticity["rate"] == pytest.approx(expected)
    priced = jrp.elasticities(fit, lambda _, cost_pm, cost_failure: cost_pm**2, **COSTS)
    assert priced.elasticity["value"]["cost_pm"] == pytest.approx(2)
    # At a maximum the scores, and so the influences, sum to zero.
    pulls = jrp.influence(fit, lambda model: model.baseline.shape).by_system
    assert abs(pulls.sum()) < 1e-5 * np.abs(pulls).sum()


def test_a_parameter_on_a_bound_is_held_and_said_to_be(fit):
    held = jrp.fit("kijima1", fit.data, bounds={"q": (0.0, 0.05)})
    found = jrp.influence(held, lambda model: model.rule.q)
    assert held.status == "boundary"
    assert not found.by_system.any()
    assert "q is on a bound" in found.warnings[0]
    assert "q is on a bound" in jrp.elasticities(held, **COSTS).warnings[0]


def test_what_has_no_derivative_is_refused(x64):
    with pytest.raises(jrp.ModelError, match="no finite best period"):
        jrp.elasticities(KIJIMA.with_params({"shape": 0.8}), **COSTS)
    with pytest.raises(jrp.ModelError, match="cost_pm and cost_failure"):
        jrp.elasticities(KIJIMA, cost_pm=1.0)
    simulated = jrp.VirtualAge(KIJIMA.baseline, jrp.Geometric(1.1))
    with pytest.raises(jrp.ModelError, match="simulation has no derivatives"):
        jax.grad(lambda model: jrp.optimal_policy(model, **COSTS).cost_rate)(simulated)
