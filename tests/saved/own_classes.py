"""A user's own classes, as the frozen samples hold them. Their names and fields must not change."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxrepair as jrp


class Capped(jrp.AgeRule):
    cap: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 50.0)
    # Policies reach a file only inside a class of one's own.
    policies: tuple = ()
    note: str = eqx.field(static=True, default="kept")

    def age_after(self, age, gap):
        return self.cap * (age + gap) / (self.cap + age + gap)


class LinearHazard(jrp.Baseline):
    scale: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 100.0)
    wear: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 100.0)

    def cumulative_hazard(self, age):
        return age / self.scale + (age / self.wear) ** 2


class Workshop(jrp.VirtualAge):
    pass


class Tiring(jrp.Rule):
    fatigue: float = jrp.parameter(jrp.Constraint.positive(), 0.1)
    policies: tuple = ()

    def initial_state(self):
        return 0.0

    def after_action(self, age, gap, state, covariates):
        return -jnp.expm1(-self.fatigue * (state + 1)) * (age + gap), state + 1


class Alternating(jrp.Dynamics):
    """One rate after an even number of failures, and another after an odd number."""

    rates: jax.Array = jrp.parameter(jrp.Constraint.positive(time_power=-1))

    def init(self):
        return 0.0

    def log_intensity(self, state, span, covariates):
        return jnp.log(jnp.where(state % 2, self.rates[1], self.rates[0]))

    def exposure(self, state, span, covariates):
        return span * jnp.where(state % 2, self.rates[1], self.rates[0])

    def advance(self, state, span, failures, covariates):
        return state + failures

    def act(self, state, action, covariates):
        return state


CLASSES = [Capped, LinearHazard, Workshop, Tiring, Alternating]
