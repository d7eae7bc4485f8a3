"""Derivatives of policies and of plans at set times, against differences of their own costs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from policies.cases import case

import jaxrepair as jrp

COSTS = {"cost_pm": 1.0, "cost_failure": 2.0}
SERVICED = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.KijimaI(0.8), pm=jrp.KijimaI(0.1))


def check_by_differences(found, model, figure, quantity="cost_rate", step=1e-4, within=1e-4):
    """`figure` takes a model and the terms."""
    for name, at in found.inputs.items():

        def moved(factor, name=name, at=at):
            inputs = found.inputs | {name: at * factor}
            terms = {x: y for x, y in inputs.items() if x not in model.params}
            return np.log(
                figure(
                    model.with_params({x: y for x, y in inputs.items() if x not in terms}), terms
                )
            )

        slope = (moved(np.exp(step)) - moved(np.exp(-step))) / (2 * step)
        assert found.elasticity[quantity][name] == pytest.approx(slope, abs=within), name


def test_the_reference_gradient_under_jit_and_vmap(x64):
    model, terms, expect = case("D1")

    def rate(shape, q):
        return jrp.optimal_policy(model.with_params({"shape": shape, "q": q}), **terms).cost_rate

    both = jax.jit(jax.vmap(jax.value_and_grad(rate, (0, 1))))
    rates, slopes = both(jnp.array([2.5, 4.0]), jnp.array([0.5, 0.2]))
    assert rates == pytest.approx([expect["cost_rate"], rate(4.0, 0.2)], rel=1e-5)
    assert [x[0] for x in slopes] == pytest.approx(
        list(expect["cost_rate_gradient"].values()), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["D9", "D10", "D11", "D12"])
def test_a_policy_against_differences(name):
    model, terms, _ = case(name)
    if name == "D12":
        # At 0.2 every fifth wait leaves an age on a node, where the grid's cost has a kink.
        model = model.with_params({"q[pm]": 0.2137})
    found = jrp.elasticities(model, jrp.optimal_policy, **terms)
    assert set(found.inputs) >= {x for x, y in terms.items() if y}
    check_by_differences(found, model, lambda x, y: jrp.optimal_policy(x, **y).cost_rate)
    if name != "D12":
        check_by_differences(
            found, model, lambda x, y: jrp.optimal_policy(x, **y).wait(0.0), "wait", within=5e-3
        )


@pytest.mark.slow
def test_from_the_recorded_times_through_the_fit_to_a_policys_cost(x64):
    data = jrp.datasets.load("transformers")

    def rate(model):
        return jrp.optimal_policy(model, cost_pm=1.0, cost_failure=5.0).cost_rate

    slopes = jax.grad(lambda x: rate(jrp.maximize("kijima2", data.with_times(x)).model))(data.time)
    slopes = np.asarray(slopes)
    move = np.random.default_rng(0).normal(size=data.time.size) * 1e-3
    high, low = (
        rate(jrp.fit("kijima2", data.with_times(data.time + x)).model) for x in (move, -move)
    )
    assert slopes @ move == pytest.approx((high - low) / 2, rel=1e-3)
    assert slopes @ data.time == pytest.approx(-rate(jrp.fit("kijima2", data).model), rel=1e-6)
    pull = jrp.influence(
        jrp.fit("kijima2", data),
        jrp.optimal_policy,
        cost_pm=1.0,
        cost_failure=5.0,
        quantity="cost_rate",
    )
    assert pull.by_time == pytest.approx(slopes, rel=1e-4, abs=1e-10)


@pytest.mark.slow
def test_a_second_derivative_is_refused(x64):
    model, _, _ = case("D1")
    with pytest.raises(jrp.ModelError, match="first derivatives only"):
        jax.make_jaxpr(
            jax.hessian(lambda x: jrp.optimal_policy(model, cost_pm=x, cost_failure=2.0).cost_rate)
        )(1.0)


@pytest.mark.slow
def test_a_plan_over_a_horizon_against_differences():
    found = jrp.elasticities(SERVICED, horizon=3.0, discount=0.1, **COSTS)
    assert list(found.values) == ["cost_rate"]
    check_by_differences(
        found, SERVICED, lambda x, y: jrp.optimal_period(x, horizon=3.0, **y).cost_rate
    )


@pytest.mark.slow
def test_a_cost_has_the_derivative_in_a_pm_time_that_paths_would_miss(x64):
    def cost(time, price):
        policy = jrp.policies.AtTimes(time[None])
        return jrp.policy_cost(SERVICED, policy, horizon=2.0, cost_pm=1.0, cost_failure=price).cost

    assert jax.grad(cost, (0, 1))(jnp.array(1.0), 2.0) == pytest.approx(
        (2 * 3.00162, 3.71089), rel=1e-4
    )


@pytest.mark.slow
def test_a_schedule_against_differences():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.Minimal(), pm=jrp.KijimaII(0.5))
    found = jrp.elasticities(model, jrp.optimal_schedule, cost_renewal=2.5, **COSTS)
    check_by_differences(found, model, lambda x, y: jrp.optimal_schedule(x, **y).cost_rate)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {**COSTS, "discount": 0.04, "repair_time": 1.0, "cost_downtime": 0.5},
        {"pm_time": 1.0, "repair_time": 3.0},
    ],
)
def test_a_period_with_every_term_against_differences(terms):
    model = jrp.VirtualAge(jrp.Weibull(40.0, 3.0), jrp.Minimal())
    found = jrp.elasticities(model, **terms)
    assert set(found.inputs) == {"scale", "shape", *terms}
    check_by_differences(found, model, lambda x, y: jrp.optimal_period(x, **y).period, "period")


@pytest.mark.slow
def test_a_grouped_plan_against_differences_and_a_refit():
    parts = {"gear": (400.0, 2.5), "belt": (900.0, 3.0)}
    model = jrp.Modes({x: jrp.VirtualAge(jrp.Weibull(*y), jrp.Minimal()) for x, y in parts.items()})
    costs = {"cost_pm": {"gear": 1.0, "belt": 2.0}, "cost_failure": 12.0, "cost_setup": 3.0}

    def period(model, terms):
        own = {part: terms.pop(f"cost_pm[{part}]") for part in parts}
        return jrp.group_plan(model, cost_pm=own, **terms).period

    found = jrp.elasticities(model, **costs)
    check_by_differences(found, model, period, "period", step=1e-3, within=1e-3)
    data = jrp.simulate(model, systems=60, until=900.0)
    pull = jrp.influence(jrp.fit("nhpp", data, modes="own"), jrp.group_plan, **costs)
    worst = np.argmax(np.abs(pull.by_system))
    rest = jrp.fit("nhpp", data.select(np.delete(np.arange(60), worst)), modes="own")
    change = jrp.group_plan(rest.model, **costs).period - pull.value
    assert pull.by_system[worst] == pytest.approx(change, rel=0.2)


def test_refusals():
    with pytest.raises(jrp.ModelError, match="no option cost_renewal"):
        jrp.elasticities(SERVICED, cost_renewal=3.0, **COSTS)
    with pytest.raises(jrp.ModelError, match="No planned stop pays"):
        jrp.elasticities(case("D1")[0].with_params({"shape": 1.0}), jrp.optimal_policy, **COSTS)
