"""Decisions under array and module parameters, and under dynamics of one's own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrepair as jrp

COSTS = {"cost_pm": 1.0, "cost_failure": 15.0}
WORN = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.KijimaI(0.6), pm=jrp.KijimaII(0.3))
# It changes nothing, but that a model is simulated as those of one's own are.
NO_SPREAD = jrp.GammaFrailty(1e-12)


class Wide(jrp.Baseline):
    """A Weibull of shape 2, whose rate is spread over the 64 weights of a layer."""

    layer: eqx.nn.Linear = jrp.parameter(jrp.Constraint())

    def cumulative_hazard(self, age):
        return self.layer(jnp.ones(64))[0] * age**2


def wide(rule, **options):
    layer = eqx.nn.Linear(64, 1, use_bias=False, key=jax.random.key(0))
    layer = eqx.tree_at(lambda old: old.weight, layer, np.full((1, 64), 1 / 64))
    return jrp.VirtualAge(Wide(layer), rule, **options)


class Worn(jrp.Dynamics):
    """`WORN`, with a state of its own: the age after the last action, and the time since."""

    rate: float = jrp.parameter(jrp.Constraint.positive(), 1.0)

    def init(self):
        return {"age": 0.0, "since": 0.0}

    def log_intensity(self, state, span, covariates):
        return jnp.log(2 * self.rate * (state["age"] + state["since"] + span))

    def exposure(self, state, span, covariates):
        return self.rate * span * (span + 2 * (state["age"] + state["since"]))

    def advance(self, state, span, failures, covariates):
        return state | {"since": state["since"] + span}

    def act(self, state, action, covariates):
        serviced, repaired = (
            0.3 * (state["age"] + state["since"]),
            state["age"] + 0.6 * state["since"],
        )
        return {"age": jnp.where(action == self.PM, serviced, repaired), "since": 0.0}


@pytest.mark.parametrize("rule", [jrp.KijimaI(0.4), jrp.KijimaII(0.4)])
def test_reverse_mode_shares_the_elasticity_of_the_scale_among_the_weights(rule):
    found = jrp.elasticities(wide(rule), **COSTS)
    # Under Kijima II only a power law's plan is on a grid.
    same_route = NO_SPREAD if isinstance(rule, jrp.KijimaII) else None
    model = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), rule, frailty=same_route)
    plain = jrp.optimal_period(model, **COSTS)
    assert found.values["period"] == pytest.approx(plain.period, rel=1e-6)
    weights = [x for name, x in found.elasticity["period"].items() if name.startswith("layer")]
    np.testing.assert_allclose(weights, np.full(64, -0.5 / 64), rtol=1e-5)
    assert "the 20 largest" in found.summary()


def test_the_mean_function_has_a_gradient_in_many_weights(x64):
    def mean(model, time):
        return jrp.mean_function(model, time, draws=128)

    slopes, in_time = eqx.filter_grad(lambda both: mean(*both))(
        (wide(jrp.KijimaII(0.4)), np.array(2.0))
    )
    # Only the product of the rate and the squared time matters.
    np.testing.assert_allclose(slopes.baseline.layer.weight, in_time * 2.0 / 2, rtol=1e-6)
    plain = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.KijimaII(0.4))
    assert in_time == pytest.approx(
        (mean(plain, 2 + 1e-7) - mean(plain, 2 - 1e-7)) / 2e-7, rel=1e-5
    )


@pytest.mark.parametrize("build", [Worn, lambda: wide(WORN.rule, pm=jrp.KijimaII(0.3))])
def test_the_same_process_written_otherwise_gives_the_same_decisions(build):
    policy = jrp.policies.Periodic(0.001)

    def decisions(model, costed):
        return [
            *jrp.forecast(model, policy=policy, next=2, draws=256).next["median"],
            jrp.optimal_period(costed, horizon=2.0, **COSTS).cost_rate,
            jrp.policy_cost(costed, None, horizon=2.0, draws=128, **COSTS).cost,
        ]

    frailty = NO_SPREAD if build is Worn else None
    alike = jrp.VirtualAge(WORN.baseline, WORN.rule, pm=jrp.KijimaII(0.3), frailty=frailty)
    np.testing.assert_allclose(decisions(build(), build()), decisions(WORN, alike), rtol=1e-6)


def test_own_dynamics_have_a_mean_and_elasticities_but_no_cycle():
    assert jrp.mean_function(Worn(), 2.0) == pytest.approx(jrp.mean_function(WORN, 2.0), rel=2e-3)
    found = jrp.elasticities(Worn(), lambda model: model.next_gap().moment())
    assert found.elasticity["value"]["rate"] == pytest.approx(-0.5)
    for call in (jrp.optimal_period, jrp.elasticities):
        with pytest.raises(jrp.ModelError, match="not known to make a system new"):
            call(Worn(), **COSTS)
