"""What every decision does with seeds, with evidence that is no model, and with huge requests."""

import jax
import numpy as np
import pytest

import jaxrepair as jrp

COSTS = {"cost_pm": 1.0, "cost_failure": 15.0}
MODEL = jrp.VirtualAge(jrp.Weibull(1.0, 2.5), jrp.KijimaI(0.6), pm=jrp.KijimaII(0.3))
# A policy on the clock would be solved on a grid, with no paths to seed or to hold.
POLICY = jrp.policies.AfterLastEvent(0.8)
DATA = jrp.Histories.from_times([20.0, 45.0, 60.0, 80.0, 95.0], end=100.0)


def test_a_key_is_a_seed():
    def cost(seed):
        simulated = jrp.policies.AfterLastEvent(0.8)
        return jrp.policy_cost(MODEL, simulated, horizon=4.0, draws=128, seed=seed, **COSTS).cost

    assert cost(jax.random.key(1)) == cost(jax.random.PRNGKey(1)) != cost(jax.random.key(2))


def test_the_mean_function_needs_a_maximum_and_says_what_it_takes_of_a_posterior():
    with pytest.raises(jrp.ModelError, match="unbounded"):
        jrp.mean_function(jrp.fit("nhpp", jrp.Histories.from_times([5.0])), 3.0)
    posterior = jrp.sample_posterior("nhpp", DATA, prior="jeffreys")
    with pytest.warns(jrp.JaxrepairWarning, match="medians"):
        found = jrp.mean_function(posterior, 50.0)
    scale, shape = np.median(posterior.parameter_draws(), axis=0)
    assert found == pytest.approx((50 / scale) ** shape)


@pytest.mark.parametrize(
    "call",
    [
        lambda n: jrp.forecast(MODEL, next=n),
        lambda n: jrp.forecast(MODEL, draws=n),
        lambda n: jrp.mean_function(MODEL, 1.0, policy=POLICY, draws=n),
        lambda n: jrp.policy_cost(MODEL, POLICY, horizon=4.0, draws=n, **COSTS),
        lambda n: jrp.optimal_period(DATA, method="nonparametric", draws=n, **COSTS),
        lambda n: jrp.optimal_period(DATA, interval="bootstrap", draws=n, **COSTS),
        lambda n: jrp.optimal_period(DATA, horizon=100.0, draws=n, **COSTS),
        lambda n: jrp.superposition.simulate([jrp.Weibull(1.0, 2.0)], systems=n, until=1e-30),
    ],
)
@pytest.mark.parametrize("size", [10**13, 10**400])
def test_a_request_too_large_for_memory_is_refused(call, size):
    with pytest.raises(jrp.ModelError, match="GB of memory"):
        call(size)


def test_the_command_says_so_without_a_traceback(command):
    code, output, errors = command("forecast", "transformers", "--model", "nhpp", "--next", 10**8)
    assert (code, output) == (2, "")
    assert "smaller next (--next)" in errors
