"""Models of one's own that the tests of this folder share."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxrepair as jrp


class Steps(jrp.Baseline):
    """A constant hazard from each edge to the next."""

    log_rates: jax.Array = jrp.parameter(jrp.Constraint())
    edges: np.ndarray

    def cumulative_hazard(self, age):
        widths = jnp.diff(self.edges, append=jnp.inf)
        return jnp.clip(age[..., None] - self.edges, 0, widths) @ jnp.exp(self.log_rates)

    def log_hazard(self, age):
        return jnp.asarray(self.log_rates)[jnp.searchsorted(self.edges[1:], age)]


class SmoothSteps(Steps):
    def penalty(self):
        return 3.0 * jnp.sum(jnp.diff(self.log_rates) ** 2)


class Net(jrp.Baseline):
    """H(t) is t times a function of ln t that changes slowly enough to keep H rising."""

    net: eqx.nn.MLP = jrp.parameter(jrp.Constraint())

    def cumulative_hazard(self, age):
        level, power = jnp.exp(self.net(jnp.ones(1)))
        return (level * age) ** power

    def penalty(self):
        weights = jax.tree.leaves(eqx.filter(self.net, eqx.is_inexact_array))
        return 0.05 * sum(jnp.sum(each**2) for each in weights)


def small_net():
    return eqx.nn.MLP(1, 2, 3, 1, jnp.tanh, key=jax.random.key(0))


def counts_and_times(data, edges):
    """Under minimal repair, the failures and the time at risk within each step."""
    ends = np.append(edges, np.inf)
    at_risk = np.clip(data.end[:, None] - edges, 0, np.diff(ends)).sum(axis=0)
    return np.histogram(data.time[data.failed], ends)[0], at_risk
