"""Unequal intervals fixed in advance."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from policies.cases import SCHEDULES
from scipy import optimize

import jaxrepair as jrp


class Waning(jrp.Rule):
    """The k-th PM leaves k/(k + 1) of the age."""

    def initial_state(self):
        return 0.0

    def after_action(self, age, gap, state, covariates):
        return (age + gap) * (state + 1) / (state + 2), state + 1


class Hybrid(jrp.Dynamics):
    """The k-th PM leaves k/(2k + 1) of the age, and multiplies the hazard by (6k + 1)/(5k + 1)."""

    baseline: jrp.Baseline

    def init(self):
        return 0.0, 1.0, 1.0

    def log_intensity(self, state, span, covariates):
        return jnp.log(state[1]) + self.baseline.log_hazard(state[0] + span)

    def exposure(self, state, span, covariates):
        return state[1] * self.baseline.hazard_increment(state[0], span)

    def advance(self, state, span, failures, covariates):
        return state[0] + span, *state[1:]

    def act(self, state, action, covariates):
        age, factor, k = state
        serviced = age * k / (2 * k + 1), factor * (6 * k + 1) / (5 * k + 1), k + 1
        return tuple(jnp.where(action == self.PM, *x) for x in zip(serviced, state, strict=True))


MODELS = {"S1": lambda x: jrp.VirtualAge(x, jrp.Minimal(), pm=Waning()), "S2": Hybrid}
HALVED = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.Minimal(), pm=jrp.KijimaII(0.5))
WORN = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.KijimaI(0.8), pm=jrp.KijimaI(0.1))


@pytest.mark.parametrize("name", SCHEDULES)
def test_reference_schedules(name):
    given, expect = dict(SCHEDULES[name]["input"]), SCHEDULES[name]["expect"]
    model = MODELS[name](jrp.Weibull(given.pop("scale"), given.pop("shape")))
    found = jrp.optimal_schedule(model, **given)
    assert found.periods == pytest.approx(expect["intervals"], rel=1e-5)
    assert found.cost_rate == pytest.approx(expect["cost_rate"], rel=1e-8)
    assert found.periods_per_renewal == expect["equal_periods"]
    assert found.period == pytest.approx(expect["equal_period"], rel=1e-5)
    assert found.periodic_rate == pytest.approx(expect["equal_cost_rate"], rel=1e-8)
    assert found.saving == pytest.approx(expect["saving"], abs=1e-8)
    assert found.cost == pytest.approx(found.cost_rate * found.renewal_time)
    assert json.loads(json.dumps(found.to_dict()))["times"] == list(found.times)


@pytest.mark.slow
def test_a_discounted_horizon_against_a_plain_search():
    nodes, weights = np.polynomial.legendre.leggauss(12)

    def cost(times):
        edges, age, total = [0.0, *times, 3.0], 0.0, np.exp(-0.3 * np.asarray(times)).sum()
        for start, length in zip(edges, np.diff(edges), strict=False):
            u = length * (nodes + 1) / 2
            total += 2 * length / 2 * weights @ (3 * (age + u) ** 2 * np.exp(-0.3 * (start + u)))
            age = (age + length) / 2
        return total

    searches = (optimize.minimize(cost, np.linspace(0, 3, n + 1)[1:-1]) for n in range(2, 12))
    best = min(searches, key=lambda each: each.fun)
    found = jrp.optimal_schedule(HALVED, horizon=3.0, cost_pm=1.0, cost_failure=2.0, discount=0.3)
    assert found.times == pytest.approx(best.x, rel=1e-4)
    assert (found.cost, found.present_value) == pytest.approx((best.fun, best.fun), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("end", [{"horizon": 3.0}, {"cost_renewal": 6.0}])
def test_under_imperfect_repair_it_costs_what_it_says(end):
    found = jrp.optimal_schedule(WORN, cost_pm=1.0, cost_failure=3.0, **end)
    span = found.horizon or 4 * found.renewal_time + 1e-6
    data = jrp.simulate(WORN, systems=20_000, until=span, policy=found.policy)
    price = np.array([{"failure": 3.0, "pm": 1.0, "as new": 6.0}[x] for x in data.actions] + [0.0])
    rates = np.bincount(data.system, price[data.action]) / span
    assert abs(rates.mean() - found.cost_rate) < 4 * rates.std() / np.sqrt(rates.size)
    assert found.saving > 0

    def failures(times):
        return jrp.mean_function(WORN, found.periods.sum(), policy=jrp.policies.AtTimes(times))

    moves = 0.02 * np.vstack([np.eye(found.times.size), -np.eye(found.times.size)])
    assert min(failures(found.times + move) for move in moves) > failures(found.times)


def test_cheap_failures_need_no_stop():
    found = jrp.optimal_schedule(HALVED, horizon=1.0, cost_pm=1.0, cost_failure=0.1)
    assert (found.times.size, found.policy, found.period) == (0, None, None)
    assert found.cost == pytest.approx(0.1)
    assert "Do no PM." in found.summary()


@pytest.mark.parametrize(
    ("model", "end", "words"),
    [
        (HALVED, {}, "either horizon"),
        (HALVED, {"horizon": 1.0, "cost_renewal": 2.0}, "either horizon"),
        (HALVED, {"horizon": -1.0}, "horizon is -1"),
        (HALVED, {"cost_renewal": 0.0}, "cost_renewal is 0"),
        (HALVED, {"horizon": 1e4}, "over 255 stops"),
        pytest.param(
            HALVED.with_params({"shape": 0.7}),
            {"cost_renewal": 2.0},
            "No renewal pays",
            marks=pytest.mark.slow,
        ),
        (jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.Geometric(1.1)), {"horizon": 3.0}, "smooth"),
    ],
)
def test_refusals(model, end, words):
    with pytest.raises(jrp.ModelError, match=words):
        jrp.optimal_schedule(model, cost_pm=1.0, cost_failure=2.0, **end)
