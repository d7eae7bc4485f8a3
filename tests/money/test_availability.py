"""Availability, against reference values and against histories from the simulator."""

import dataclasses
import json
import math

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.decisions.availability.simulated import interval_of

WEAR = jrp.Weibull(100.0, 2.5)


def agrees(value, sample):
    """The product's own paths are several times as many as those of the sample."""
    return abs(value - sample.mean()) < 4 * sample.std() / math.sqrt(sample.size)


# From the law of the count and sums of gamma durations, checked on 2,000,000 simulated histories.
@pytest.mark.parametrize(
    ("rule", "shape", "horizon", "point", "mean"),
    [
        (jrp.KijimaI(0.0), 1, 300.0, 0.8989367715726247, 0.9127278870885626),
        (jrp.KijimaI(1.0), 2, 200.0, 0.6547357192727402, 0.8318702737726662),
        (jrp.KijimaI(0.5), 2, 300.0, 0.714628694439716, 0.8373608530383067),
        (jrp.KijimaII(0.5), 2, 300.0, 0.833627730704082, 0.87060323406959),
    ],
    ids=["A1", "A2", "A3", "A4"],
)
def test_the_reference_cases(rule, shape, horizon, point, mean):
    model, repair = jrp.VirtualAge(WEAR, rule), jrp.Gamma(10.0 / shape, float(shape))
    found = jrp.availability(model, horizon=horizon, repair_time=repair, draws=4096)
    assert (found.point, found.mean, found.se) == pytest.approx((point, mean, 0), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("repair", [30.0, 0.001])
def test_exponential_lives_and_repairs_follow_the_formula(repair):
    model, rate = jrp.VirtualAge(jrp.Weibull(100.0, 1.0), jrp.KijimaII(1.0)), 1 / 100 + 1 / repair
    law = jrp.Gamma(repair, 1.0)
    found, settled = (
        jrp.availability(model, horizon=150.0, repair_time=law, draws=4096),
        1 / (rate * repair),
    )
    mean = settled + (1 - settled) * -math.expm1(-150 * rate) / (150 * rate)
    assert 1 - found.mean == pytest.approx(1 - mean, rel=1e-4)
    assert (found.long_run, found.mtbf) == pytest.approx((settled, 100), rel=1e-5)


def test_it_agrees_with_the_simulator_under_pm(truth, booked, outcomes):
    policy = jrp.policies.Periodic(140.0)
    data = booked(jrp.simulate(truth, systems=20_000, until=300.0, policy=policy, seed=2))
    times = {"repair_time": jrp.Gamma(5.0, 2.0), "pm_time": jrp.Gamma(1.0, 2.0)}
    found = jrp.availability(truth, horizon=300.0, policy=policy, draws=60_000, **times)
    shares, running = outcomes(data, 300.0)
    assert agrees(found.mean, shares) and agrees(found.point, running)
    assert [found.lower, found.upper] == pytest.approx(
        np.quantile(shares, [0.025, 0.975]), abs=0.005
    )
    assert found.kinds["downtime"].sum() == pytest.approx(300 * (1 - found.mean))
    cycle = jrp.mean_function(truth, 140.0)
    assert found.long_run == pytest.approx(140 / (140 + 2 + 10 * cycle))
    # The same policy in a form for which there is no formula.
    walked = jrp.availability(truth, policy=jrp.policies.AfterLastStop(140.0), **times)
    assert 1 - walked.long_run == pytest.approx(1 - found.long_run, rel=0.005)
    assert walked.long_run_mtbf == pytest.approx(140 / cycle, rel=0.005)


def test_the_long_run_of_renewals_and_of_wear_that_stays():
    life = 100 * math.gamma(1.4)
    renewed = jrp.availability(jrp.VirtualAge(WEAR, jrp.KijimaII(0.0)), repair_time=10.0)
    figures = renewed.long_run, renewed.long_run_mtbf, renewed.mean_repair_time
    assert figures == pytest.approx((life / (life + 10), life, 10))
    worn = jrp.availability(jrp.VirtualAge(WEAR, jrp.KijimaII(1.0)), repair_time=10.0)
    assert worn.long_run == 0 and "horizon" in worn.long_run_reason
    mended = jrp.VirtualAge(jrp.Weibull(100.0, 0.7), jrp.KijimaII(1.0))
    assert jrp.availability(mended, repair_time=10.0).long_run == 1


def test_the_observed_figures_count_every_kind_of_stop():
    data = jrp.Histories.from_times([10.0, 30.0, 50.0, 90.0], end=90.0)
    data = dataclasses.replace(
        data, downtime=np.array([2, np.nan, 0, 4, np.nan]), still_down=np.arange(5) == 3
    )
    found = jrp.availability(data)
    assert found.observed["availability"] == pytest.approx(90 / 98)
    assert found.observed["mtbf"] == 22.5
    assert found.observed_kinds.loc[0, ["stops", "unknown", "zero", "unfinished"]].tolist() == [
        4,
        1,
        1,
        1,
    ]
    assert "missing for 1" in found.warnings[0] and found.mean is None


def test_durations_that_are_mostly_one_value_are_doubted():
    data = jrp.Histories.from_gaps(np.full(30, 50.0))
    lengths = np.where(np.arange(30) < 27, 0.125, np.arange(30.0))
    found = jrp.availability(dataclasses.replace(data, downtime=lengths, unit="days"))
    assert "90% are exactly 3 hours" in found.warnings[0]


def test_a_system_that_is_down_now_stays_so_for_the_rest_of_its_repair(truth):
    data = jrp.Histories.from_times([1.0], end=1.0)
    down = np.array([4.0, np.nan]), np.array([True, False])
    data = dataclasses.replace(data, downtime=down[0], still_down=down[1])
    found = jrp.availability(truth, data, horizon=10.0, repair_time=10.0, draws=2000)
    assert found.mean == pytest.approx(0.4, abs=1e-3)
    assert found.to_frame()["point"][28:31:2].tolist() == pytest.approx([0, 1], abs=1e-3)


def test_a_fit_has_an_interval_and_carries_on_the_pm_of_its_log(truth, log, fitted):
    found = jrp.availability(fitted, horizon=500.0, draws=8192)
    assert "PM every 140" in found.assumptions
    times = {"repair_time": jrp.Gamma(5.0, 2.0), "pm_time": 2.0, "draws": 8192}
    true = jrp.availability(truth, log, horizon=500.0, **times)
    assert found.lower < found.mean_interval[0] < true.mean < found.mean_interval[1] < found.upper
    assert found.long_run_interval[0] < true.long_run < found.long_run_interval[1]
    assert true.mean_interval is None and found.systems["mean"].mean() == pytest.approx(found.mean)
    assert jrp.availability(fitted, horizon=500.0, policy=[], draws=2048).mean < found.mean - 0.01
    document = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (document["mean"], document["model"]) == (found.mean, "kijima2")


def test_the_noise_of_few_futures_is_taken_out_of_an_interval():
    stream = np.random.default_rng(0)
    expected = stream.gamma(50, 0.1 / 50, 20_000)
    shares = stream.gamma(2 * stream.poisson(200 * expected, (4, expected.size)), 1 / 400)
    ends = 1 - np.quantile(expected, [0.975, 0.025])
    assert interval_of(shares, 0.95) == pytest.approx(ends, abs=0.001)
    assert np.ptp(np.quantile(shares.mean(axis=0), [0.025, 0.975])) > 1.3 * np.ptp(ends)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({}, "how long a repair takes"),
        ({"repair_time": {"belt": 1.0}}, "none is for a repair"),
        ({"repair_time": 1.0, "horizon": -1.0}, "horizon is -1"),
        ({"repair_time": 1.0, "systems": 0}, "systems is 0"),
        ({"repair_time": 1.0, "horizon": 1e9}, "shorter horizon"),
    ],
)
def test_what_cannot_be_answered_is_refused(truth, options, phrase):
    with pytest.raises(jrp.ModelError, match=phrase):
        jrp.availability(truth, **options)
