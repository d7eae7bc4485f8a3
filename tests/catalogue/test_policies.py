import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair import policies
from jaxrepair.models.catalogue import named_policy
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.processes import bind, rows_for
from jaxrepair.models.simulation.policy import Situation

MODEL = jrp.VirtualAge(jrp.Weibull(10.0, 2.5), jrp.KijimaI(0.3), pm=jrp.KijimaII(0.2))
FASTER = jrp.VirtualAge(jrp.Weibull(10.0, 2.5), jrp.GeometricARA(0.5, 2, 1.1))


def stops(data):
    return ~data.failed & (data.action >= 0)


@pytest.mark.parametrize("period", [0.1, 1 / 3, 7.0])
def test_periodic_stops_at_every_multiple_and_only_once(period):
    data = jrp.simulate(MODEL, until=500.5 * period, policy=policies.Periodic(period))
    np.testing.assert_array_equal(data.time[stops(data)], period * np.arange(1, 501))
    assert data.num_failures > 0 or period < 1


def test_the_earliest_wins_and_of_two_at_once_the_first():
    both = [policies.Periodic(6.0, action="overhaul"), policies.Periodic(2.0, action="oil")]
    frame = jrp.simulate(MODEL, until=13.0, policy=both).to_frame().query("event == 'pm'")
    assert list(frame.time) == [2, 4, 6, 8, 10, 12]
    assert list(frame.action) == ["oil", "oil", "overhaul"] * 2


def test_given_times_restart_the_count_since_the_last_stop():
    both = [policies.AtTimes([9.0, 3.0, 3.0, 99.0]), policies.AfterLastStop(4.0)]
    data = jrp.simulate(MODEL, until=20.0, policy=both)
    assert list(data.time[stops(data)]) == [3, 7, 9, 13, 17]


@pytest.mark.parametrize(
    ("policy", "measure", "threshold"),
    [
        (policies.AtAge(9.0), lambda data: FASTER.virtual_age(data, data.time), 9.0),
        (policies.AtIntensity(0.2), lambda data: FASTER.intensity(data, data.time), 0.2),
        (policies.AtFailureProbability(0.4), FASTER.exposures, -math.log(0.6)),
    ],
    ids=["age", "intensity", "probability"],
)
def test_stops_are_at_the_threshold_and_failures_below_it(policy, measure, threshold):
    data = jrp.simulate(FASTER, events=120, policy=policy)
    values = measure(data)
    assert min(stops(data).sum(), data.failed.sum()) > 20
    np.testing.assert_allclose(values[stops(data)], threshold, rtol=1e-9)
    assert np.all(values[data.failed] < threshold)


def test_a_failure_probability_counts_from_the_last_action_not_from_now(x64):
    model = jrp.VirtualAge(jrp.Weibull(10.0, 2.0), jrp.Minimal(), frailty=jrp.GammaFrailty(0.5))
    data = jrp.Histories.from_times([10.0], end=11.0)
    dynamics = bind(model, data.actions, data.preventive)
    state, _ = evaluation.present(dynamics, rows_for(model, data).padded())
    now = Situation(dynamics, state, {}, 11.0, 0.0, 0.5)
    stop = jax.jit(policies.AtFailureProbability(0.6).next_stop)(now)
    # After one failure in an exposure of 1 the frailty is gamma with shape 3 and rate 3.
    assert (1 + ((stop / 10) ** 2 - 1) / 3) ** -3 == pytest.approx(0.4)


def test_an_intensity_policy_waits_out_the_burn_in():
    bathtub = jrp.HazardSum(jrp.Weibull(30.0, 0.5), jrp.Weibull(10.0, 4.0))
    data = jrp.simulate(
        jrp.VirtualAge(bathtub, jrp.Perfect()), events=50, policy=policies.AtIntensity(0.2)
    )
    assert data.gap[stops(data)].min() > 5
    np.testing.assert_allclose(bathtub.hazard(data.gap[stops(data)]), 0.2, rtol=1e-9)


def test_random_censoring_with_a_fair_coin_at_stops_and_at_failures():
    coin = {"pm": 1, "cm": 1}
    model = jrp.VirtualAge(jrp.Exponential(2.0), jrp.Minimal())
    data = jrp.simulate(
        model, events=8000, policy=policies.RandomCensoring(6.0, action=coin), actions=coin
    )
    assert stats.kstest(data.gap, stats.expon(scale=1.5).cdf).pvalue > 0.001
    planned = np.array(data.preventive)[data.action]
    table = np.bincount(2 * data.failed + planned)
    assert stats.chisquare(table, 8000 * np.array([1, 1, 3, 3]) / 8).pvalue > 0.001


@pytest.mark.parametrize(
    ("policy", "value", "slope"),
    [(policies.Periodic, 0.5, 3.0), (policies.AtIntensity, 0.01, 150.0)],
)
def test_stop_times_can_be_differentiated_in_the_policy(policy, value, slope, x64):
    # h = t/50, so the third stop is at 3·period or at 150·intensity.
    model = jrp.VirtualAge(jrp.Weibull(10.0, 2.0), jrp.Minimal())

    def third_stop(value):
        return jrp.simulate(model, events=3, policy=policy(value)).time[-1]

    assert jax.jit(jax.grad(third_stop))(value) == pytest.approx(slope)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jrp.VirtualAge(jrp.LogLinear(1.0, -0.5), jrp.Minimal()), {"events": 99}, "improves"),
        (jrp.VirtualAge(jrp.Weibull(1, 2), jrp.Geometric(1.5)), {"until": 99.0}, "ever faster"),
        (jrp.VirtualAge(jrp.Weibull(1, 2), jrp.Geometric(0.5)), {"events": 2000}, "improves"),
        (jrp.VirtualAge(jrp.Weibull(1, 2), jrp.Geometric(2.0)), {"events": 2000}, "float64"),
        (
            jrp.VirtualAge(jrp.Weibull(10.0, 2.0), jrp.Minimal(), pm=jrp.KijimaI(0.5)),
            {"until": 99.0, "policy": policies.AtAge(3.0)},
            "clears the condition",
        ),
    ],
    ids=["bounded hazard", "explosion", "ever slower", "overflow", "endless PM"],
)
def test_a_simulation_that_cannot_end_stops_with_a_message(model, options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.simulate(model, **options)


def test_policies_by_name():
    assert named_policy("Periodic:5e+2") == policies.Periodic(500.0)
    times, censoring = named_policy("times:1,2.5@overhaul + random:9")
    assert (list(times.times), times.action) == ([1, 2.5], (("overhaul", 1.0),))
    assert censoring == policies.RandomCensoring(jrp.Exponential(9.0))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("weekly", "Choose from periodic"),
        ("periodic", "needs a number"),
        ("periodic:0", "period is 0"),
        ("times:3,nan", "must be finite"),
        ("probability:1", "below 1"),
    ],
)
def test_bad_policies_are_refused(name, message):
    with pytest.raises(jrp.ModelError, match=message):
        named_policy(name)
