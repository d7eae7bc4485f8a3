"""The optimal policy, and the threshold that stands in for it."""

import json
import math
import pickle

import numpy as np
import pytest
from policies.cases import POLICIES, case
from scipy import optimize

import jaxrepair as jrp

WEIBULL = jrp.Weibull(1000.0, 2.5)
COSTS = {"cost_pm": 1.0, "cost_failure": 2.0}


def simulated_rate(model, best, terms, *, systems=2000, cycles=40):
    """From the product's simulator, with its standard error."""
    discount = terms.get("discount", 0.0)
    end = cycles * best.period * (best.periods_per_renewal or 1)
    # Ends that are spread out meet the cycles in every phase, and the start is left out likewise.
    ends = end * np.linspace(1, 1.25, systems)
    data = jrp.simulate(model, systems=systems, until=ends, policy=best.policy)
    prices = {
        "failure": terms["cost_failure"],
        "pm": terms["cost_pm"],
        "as new": terms.get("cost_renewal"),
        "as new at failure": terms.get("cost_renewal_at_failure"),
    }
    cost = np.array([prices[label] for label in data.actions] + [0.0])[data.action]
    if discount:
        each = np.bincount(data.system, discount * cost * np.exp(-discount * data.time))
        return each.mean(), each.std() / math.sqrt(systems)
    counted = data.time > ends[data.system] - 0.75 * end
    down = np.where(data.failed, terms.get("repair_time", 0), terms.get("pm_time", 0) * (cost > 0))
    cost, time = (np.bincount(data.system, x * counted) for x in (cost, down))
    time += 0.75 * end
    rate = cost.sum() / time.sum()
    if best.availability is not None:
        assert np.mean(0.75 * end) / time.mean() == pytest.approx(best.availability, abs=5e-4)
    return rate, np.std(cost - rate * time) / time.mean() / math.sqrt(systems)


@pytest.mark.parametrize("name", POLICIES)
def test_reference_policies(name):
    model, terms, expect = case(name)
    best = jrp.optimal_policy(model, **terms)
    assert (best.optimal, best.warnings) == (True, ())
    assert best.cost_rate == pytest.approx(expect["cost_rate"], rel=1e-4)
    assert best.saving == pytest.approx(expect["saving"], abs=1e-3)
    ages, times = expect["wait"]["ages"], expect["wait"]["times"]
    if name == "D12":
        # The wait jumps between two valleys at this very age, and the reference lies in the jump.
        assert best.wait(ages[2] - 10) < times[2] < best.wait(ages[2] + 10)
        ages, times = ages[:2], times[:2]
        assert best.to_frame()["action"][0] == expect["first_action"]
        assert best.renewal_age == pytest.approx(
            expect["renew_when_age_after_action_exceeds"], rel=0.02
        )
        assert best.periods_per_renewal == 5
    else:
        assert best.period == pytest.approx(expect["period"], rel=0.01)
        assert best.periodic_rate == pytest.approx(expect["periodic_cost_rate"], rel=1e-4)
    assert best.wait(ages) == pytest.approx(times, rel=0.01)
    if "threshold" in expect:
        assert best.threshold == pytest.approx(expect["threshold"], rel=0.01)
    limit = expect.get("renew_at_failure_when_age_after_repair_exceeds")
    assert best.failure_renewal_age == (limit and pytest.approx(limit, rel=0.02))
    rate, error = simulated_rate(model, best, terms)
    assert abs(rate - best.cost_rate) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["D9", "D11", "D12"])
def test_policy_cost_agrees(name):
    model, terms, _ = case(name)
    terms["discount"] = 0.3 / model.params["scale"]
    best = jrp.optimal_policy(model, **terms)
    found = jrp.policy_cost(model, best.policy, horizon=12 / terms["discount"], **terms)
    assert found.cost == pytest.approx(best.present_value, rel=3e-3)
    if renewal := next((x for x in terms if "renewal" in x), None):
        with pytest.raises(jrp.ModelError, match=f"Give {renewal}="):
            jrp.policy_cost(model, best.policy, horizon=1.0, **COSTS)


def series_rate(age, shape, q, cost_failure):
    """Under Kijima II with a scale of 1, of renewing at a virtual age."""
    length, failures = [age], [age**shape]
    for k in range(400):
        length.append(
            length[-1] * shape * age**shape * (1 - q ** (k * shape + 1)) / ((k + 1) * shape + 1)
        )
        failures.append(failures[-1] * age**shape * (1 - q ** ((k + 1) * shape)) / (k + 2))
    return (1 + cost_failure * sum(failures)) / sum(length)


@pytest.mark.parametrize("seed", range(4))
def test_kijima_ii_against_its_series(seed):
    shape, q, cost = np.random.default_rng(seed).uniform([1.8, 0.2, 1.5], [5.0, 0.95, 20.0])
    exact = optimize.minimize_scalar(series_rate, bounds=(0.05, 2), args=(shape, q, cost))
    model = jrp.VirtualAge(jrp.Weibull(1.0, shape), jrp.KijimaII(q))
    best = jrp.optimal_policy(model, cost_pm=1.0, cost_failure=cost)
    assert (best.cost_rate, best.threshold) == pytest.approx((exact.fun, exact.x), rel=2e-4)


def test_a_policy_may_pay_where_no_period_does():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 2.5), jrp.KijimaII(0.1))
    best = jrp.optimal_policy(model, cost_pm=1.0, cost_failure=1.25)
    assert best.period is None
    assert best.periodic_rate == pytest.approx(series_rate(4.0, 2.5, 0.1, 1.25), rel=1e-4)
    assert "1.6% over running to failure" in best.summary()


@pytest.mark.parametrize(
    ("shape", "rule", "rate"),
    [(0.5, jrp.Perfect(), 1e-3), (1.0, jrp.KijimaII(0.5), 2e-3), (0.8, jrp.KijimaI(0.5), None)],
)
def test_without_wear_no_stop_pays(shape, rule, rate):
    best = jrp.optimal_policy(jrp.VirtualAge(jrp.Weibull(1000.0, shape), rule), **COSTS)
    assert (best.policy, best.wait(0.0)) == (None, math.inf)
    assert best.cost_rate == (rate and pytest.approx(rate, rel=1e-4))
    assert "No planned stop pays" in best.summary()


@pytest.mark.slow
def test_a_renewal_that_never_pays_leaves_pm_alone():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.Minimal(), pm=jrp.KijimaII(0.5))
    best = jrp.optimal_policy(model, cost_renewal=8.0, **COSTS)
    # In the steady state the age runs from τ to 2τ.
    steady = optimize.minimize_scalar(lambda t: (1 + 2 * 7 * t**3) / t, bounds=(0.1, 1))
    assert (best.cost_rate, best.periodic_rate) == pytest.approx([steady.fun] * 2, rel=5e-4)
    assert best.periods_per_renewal is None


def test_a_cheap_renewal_at_a_failure_leaves_no_planned_one():
    model = jrp.VirtualAge(WEIBULL, jrp.KijimaI(0.5))
    best = jrp.optimal_policy(model, **COSTS, cost_renewal_at_failure=0.9)
    assert best.cost_rate == pytest.approx(0.9 / (1000 * math.gamma(1.4)), rel=1e-6)
    assert "Plan no stops. Renew at every failure." in best.summary()


def test_the_greatest_availability():
    model = jrp.VirtualAge(WEIBULL, jrp.KijimaI(0.5))
    best, plain = (
        jrp.optimal_policy(model, pm_time=1.0, repair_time=2.0),
        jrp.optimal_policy(model, **COSTS),
    )
    assert best.availability == pytest.approx(1 / (1 + plain.cost_rate), rel=1e-9)


def test_a_result_travels_and_prints():
    model, terms, _ = case("D11")
    best = pickle.loads(pickle.dumps(jrp.optimal_policy(model, **terms)))
    document = json.loads(json.dumps(best.to_dict(), allow_nan=False))
    assert document["waits"][0] == {"age": 0.0, "wait": best.wait(0.0), "action": "pm"}
    assert document["timing"] == "waits"
    assert "Renew at a failure if a repair would leave an age over 1109" in " ".join(
        best.summary().split()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jrp.VirtualAge(jrp.LogNormal(1000.0, 0.3), jrp.KijimaII(0.5)),
        jrp.VirtualAge(WEIBULL, jrp.MixedKijima(0.3, 0.5)),
        jrp.VirtualAge(
            jrp.HazardSum(jrp.Weibull(3000.0, 0.6), jrp.Weibull(1000.0, 4.0)), jrp.KijimaII(0.5)
        ),
    ],
    ids=["lognormal", "mixed", "bathtub"],
)
def test_other_baselines_and_mixes_cost_what_they_say(model):
    best = jrp.optimal_policy(model, **COSTS)
    rate, error = simulated_rate(model, best, COSTS)
    assert best.optimal
    assert abs(rate - best.cost_rate) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jrp.VirtualAge(WEIBULL, jrp.Geometric(1.2)),
        jrp.VirtualAge(WEIBULL, jrp.KijimaII(0.3), frailty=jrp.GammaFrailty(0.5)),
    ],
    ids=["geometric", "frailty"],
)
@pytest.mark.parametrize("more", [{}, {"discount": 5e-4}])
def test_a_tuned_threshold_costs_what_it_says_and_is_not_called_optimal(model, more):
    best = jrp.optimal_policy(model, **COSTS, **more)
    rate, error = simulated_rate(model, best, COSTS | more, systems=4000)
    assert abs(rate - best.cost_rate) < 4 * error
    assert best.saving > 0.02
    assert not best.optimal
    assert "optimal" not in best.summary().lower()


@pytest.mark.slow
def test_from_a_fit_a_posterior_and_an_average():
    model = jrp.VirtualAge(WEIBULL, jrp.Minimal())
    data = jrp.simulate(model, systems=100, until=1500.0)
    posterior = jrp.sample_posterior("nhpp", data, prior="jeffreys")
    for evidence in (jrp.fit("nhpp", data), posterior, jrp.average(["nhpp", "hpp"], data)):
        best = jrp.optimal_policy(evidence, **COSTS)
        assert best.threshold == pytest.approx(1000 / 3**0.4, rel=0.06)
        assert "estimates taken for the truth" in best.summary()
        assert bool(best.warnings) == (not isinstance(evidence, jrp.Fit))
    serviced, idle = (
        jrp.forecast(model, data, horizon=500.0, policy=x) for x in (best.policy, None)
    )
    assert serviced.fleet["mean"] == pytest.approx(100 * 0.5**2.5, rel=0.02)
    assert idle.fleet["mean"] > 10 * serviced.fleet["mean"]


@pytest.mark.parametrize(
    ("pm", "terms", "words"),
    [
        (jrp.KijimaI(0.2), {}, "Give cost_renewal"),
        (jrp.KijimaI(0.2), {"cost_renewal": -1.0}, "cost_renewal is -1"),
        (jrp.Perfect(), {"cost_renewal_at_failure": 0.0}, "cost_renewal_at_failure is 0"),
    ],
)
def test_refusals(pm, terms, words):
    with pytest.raises(jrp.ModelError, match=words):
        jrp.optimal_policy(jrp.VirtualAge(WEIBULL, jrp.KijimaI(0.5), pm=pm), **COSTS, **terms)
