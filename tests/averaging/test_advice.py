"""Plans and forecasts under an average whose draws are known, against slow and exact versions."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxrepair as jrp
from experiments.advice import TrueCosts
from jaxrepair.decisions.plans.payoffs import payoff
from jaxrepair.inference.posing import make_space

COSTS = {"cost_pm": 1.0, "cost_failure": 10.0}
KIJIMA = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
DATA = jrp.simulate(KIJIMA, events=30, seed=0)


@pytest.fixture(scope="module")
def average():
    return jrp.average("auto", DATA)


def believing(average, beliefs):
    """An average that is sure of the parameters. `beliefs` are (weight, values) by model."""
    members = {each.fit.name: each for each in average.members}
    return dataclasses.replace(
        average,
        members=tuple(
            dataclasses.replace(members[name], weight=weight, draws=np.array([values], float))
            for name, (weight, values) in beliefs.items()
        ),
    )


@functools.cache
def true_costs(shape, q, kept):
    return TrueCosts({"shape": shape, "q": q, "kept": kept}, 100.0, (1.0, 10.0), (8000, 24))


@pytest.mark.parametrize("timing", ["periodic", "age"])
@pytest.mark.parametrize(
    ("name", "values", "truth"),
    [
        ("kijima2", [100, 2.5, 0.5], (2.5, 0.5, 0.5)),
        ("kijima1", [100, 2.5, 0.3], (2.5, 0.3, 1.0)),
        ("renewal", [100, 2.0], (2.0, 0.0, 0.0)),
    ],
)
def test_a_known_model_costs_what_plain_simulation_says(average, name, values, truth, timing):
    true = true_costs(*truth)
    plan = jrp.optimal_period(believing(average, {name: (1.0, values)}), timing=timing, **COSTS)
    assert plan.timing == timing
    assert plan.period == pytest.approx(true.best[timing], rel=0.03)
    assert plan.cost_rate == pytest.approx(true.rate(plan.period, timing), rel=0.005)


def test_the_period_has_the_least_expected_cost_and_pays_only_under_wear(average):
    mixed = believing(average, {"hpp": (0.75, [100]), "nhpp": (0.25, [100, 3])})
    plan = jrp.optimal_period(mixed, current=500.0, **COSTS)

    def expected(period):
        return (1 + 10 * (0.75 * period / 100 + 0.25 * (period / 100) ** 3)) / period

    best = minimize_scalar(expected, bounds=(1, 500))
    assert (plan.period, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-3)
    assert plan.current_rate == pytest.approx(expected(500.0))
    assert (plan.lower, plan.upper) == pytest.approx((100 * 0.05 ** (1 / 3), math.inf), rel=1e-3)
    assert plan.probability_pays == 0.25
    constant = 1 - (1 / plan.period + 0.1) / (1 / 500 + 0.1)
    steep = 1 - (1 + 10 * (plan.period / 100) ** 3) / plan.period / ((1 + 10 * 5**3) / 500)
    assert plan.saving_interval == pytest.approx((constant, steep))
    assert plan.saving == pytest.approx(constant)


def test_the_saving_is_over_a_stated_span_without_pm(average):
    plan = jrp.optimal_period(believing(average, {"nhpp": (1.0, [100, 2])}), **COSTS)
    assert plan.saving_span == pytest.approx(DATA.end[0])
    assert plan.saving == pytest.approx(1 - plan.cost_rate / (10 * plan.saving_span / 100**2))


def test_the_timing_is_the_cheaper_one_unless_failures_could_outrun_it(average):
    renewing = {"renewal": (0.9, [100, 2.0])}
    plan = jrp.optimal_period(believing(average, renewing), **COSTS)
    assert (plan.timing, type(plan.policy)) == ("age", jrp.policies.AfterLastEvent)
    exact = jrp.optimal_period(jrp.VirtualAge(jrp.Weibull(100.0, 2.0), jrp.Perfect()), **COSTS)
    assert plan.cost_rate == pytest.approx(exact.cost_rate, rel=0.003)
    doubtful = believing(average, renewing | {"nhpp": (0.1, [100, 2.0])})
    assert jrp.optimal_period(doubtful, **COSTS).timing == "periodic"


@pytest.mark.parametrize("belief", [{"hpp": (1.0, [100])}, {"renewal": (1.0, [100, 0.6])}])
def test_no_period_pays_without_wear(average, belief):
    plan = jrp.optimal_period(believing(average, belief), **COSTS)
    assert (plan.period, plan.policy, plan.status) == (None, None, "unbounded")
    assert plan.upper == math.inf


@pytest.mark.parametrize("timing", ["periodic", "age"])
def test_over_a_horizon_the_policy_costs_what_it_says_under_every_model(average, timing):
    beliefs = {"kijima2": (0.5, [100, 2.5, 0.5]), "nhpp": (0.5, [150, 2])}
    mixed = believing(average, beliefs)
    plan = jrp.optimal_period(mixed, horizon=400.0, timing=timing, **COSTS)
    models = KIJIMA, jrp.VirtualAge(jrp.Weibull(150.0, 2.0), jrp.Minimal())

    def rates(policy):
        each = (jrp.policy_cost(model, policy, horizon=400.0, **COSTS) for model in models)
        return np.array([found.cost_rate for found in each])

    assert plan.cost_rate == pytest.approx(rates(plan.policy).mean(), rel=0.015)
    saved = 1 - rates(plan.policy) / rates(None)
    assert plan.saving_interval[0] < saved.min() < saved.max() < plan.saving_interval[1]
    assert plan.saving_interval == pytest.approx(sorted(saved), abs=0.1)
    whole = jrp.policy_cost(mixed, plan.policy, horizon=400.0, **COSTS)
    assert whole.cost_rate == pytest.approx(rates(plan.policy).mean(), rel=0.01)


def test_pm_after_the_last_event_counts_from_failures_too():
    data = jrp.simulate(KIJIMA, events=200, policy=jrp.policies.AfterLastEvent(60.0))
    assert 20 < data.num_failures < 180
    np.testing.assert_allclose(data.gap[~data.failed], 60.0)
    assert data.gap[data.failed].max() < 60


def test_a_forecast_is_the_mixture_of_the_models(average):
    """These two have no compiled program in common."""
    mixed = believing(average, {"hpp": (0.7, [20]), "nhpp": (0.3, [100, 2])})
    other = make_space("nhpp", DATA, baseline="loglogistic")
    members = mixed.members[0], dataclasses.replace(mixed.members[1], form=other)
    found = jrp.forecast(dataclasses.replace(mixed, members=members), horizon=100.0)
    later = np.diff(np.log1p((DATA.end[0] / 100 + np.array([0, 1])) ** 2))[0]
    error = found.fleet_draws.std() / math.sqrt(found.fleet_draws.size)
    assert found.fleet["mean"] == pytest.approx(0.7 * 5 + 0.3 * later, abs=4 * error)


def test_a_posterior_says_how_sure_its_plan_is_to_pay():
    data = jrp.simulate(jrp.VirtualAge(jrp.Weibull(100.0, 0.8), jrp.Minimal()), events=15, seed=1)
    posterior = jrp.sample_posterior("nhpp", data, prior="jeffreys", draws=5000)
    plan = jrp.optimal_period(posterior, **COSTS)
    scale, shape = (posterior.samples[name].ravel() for name in ("scale", "shape"))
    period, span = plan.least_cost_period, plan.saving_span
    saved = 1 - (0.1 + (period / scale) ** shape) / period / ((span / scale) ** shape / span)
    assert 0.3 < plan.probability_pays < 0.99
    assert plan.probability_pays == pytest.approx(np.mean(saved > 0), abs=0.005)
    assert plan.saving_interval == pytest.approx(np.quantile(saved, [0.025, 0.975]), abs=0.005)
    assert plan.policy.period == period


def test_the_interval_of_a_saving_holds_that_of_each_likely_model():
    saved = np.concatenate([np.zeros(800), np.linspace(0.3, 0.7, 161), np.full(10, -5.0)])
    models = np.repeat(["hpp", "kijima1", "rare"], [800, 161, 10])
    assert payoff(1 - saved, np.ones(971), 0.95, None, models).saving_interval == pytest.approx(
        (0, 0.69)
    )
    assert payoff(1 - saved, np.ones(971), 0.95, None).saving_interval[1] < 0.65


def test_the_power_transformers_get_a_period_near_the_published_one(public_data):
    """Gilardoni and Colosimo give 6,300 hours, for a perfect PM, which the data leave open."""
    found = jrp.average("auto", public_data("power_transformers"))
    plan = jrp.optimal_period(found, cost_pm=1, cost_failure=15)
    assert found.wear_verdict == "rising"
    assert plan.period == pytest.approx(6300, rel=0.2)
    assert plan.near_best[0] < 6300 < plan.near_best[1]


@pytest.mark.parametrize("options", [{"method": "bayes"}, {"interval": "delta"}, {"timing": "x"}])
def test_options_that_do_not_suit_an_average_are_refused(average, options):
    with pytest.raises(jrp.ModelError, match=next(iter(options))):
        jrp.optimal_period(average, **COSTS, **options)
