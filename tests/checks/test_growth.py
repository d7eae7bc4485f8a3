import json

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp

SHAPE = 0.6


def test_nist_example(public_data):
    growth = jrp.reliability_growth(public_data("nist_growth"))
    assert [growth.shape, growth.corrected_shape] == pytest.approx([0.537229, 0.483506], abs=1e-6)
    assert [growth.mtbf, growth.corrected_mtbf] == pytest.approx([150 / 0.537229, 150 / 0.483506])
    assert json.loads(json.dumps(growth.to_dict()))["growth_rate"] == 1 - growth.shape
    assert list(growth.to_frame().index) == ["shape", "mtbf"]
    assert "set time" in " ".join(growth.summary().split())


@pytest.mark.parametrize("end", [None, 12 ** (1 / SHAPE)], ids=["to a failure", "to a time"])
def test_the_shape_is_unbiased_and_the_bounds_cover(end):
    random, shapes, shape_misses, misses = np.random.default_rng(0), [], [], []
    for _ in range(800):
        times = np.cumsum(random.exponential(size=60)) ** (1 / SHAPE)
        times = times[times < end] if end else times[:8]
        growth = jrp.reliability_growth(jrp.Histories.from_times(times, end=end), level=0.8)
        mtbf = growth.time ** (1 - SHAPE) / SHAPE
        shapes.append(growth.corrected_shape)
        shape_misses.append([growth.shape_lower > SHAPE, growth.shape_upper < SHAPE])
        misses.append([mtbf < growth.lower, mtbf > growth.upper])
    assert abs(np.mean(shapes) - SHAPE) < 3 * stats.sem(shapes)
    error = 3 * np.sqrt(0.1 * 0.9 / 800)
    np.testing.assert_allclose(np.mean(shape_misses, axis=0), 0.1, atol=error)
    if end is None:
        np.testing.assert_allclose(np.mean(misses, axis=0), 0.1, atol=error)
    else:  # The count is discrete, so these bounds err on the safe side.
        assert np.all((np.mean(misses, axis=0) > 0.03) & (np.mean(misses, axis=0) < 0.1))


@pytest.mark.parametrize("count", [3, 25])
def test_bounds_against_bessel_functions(count):
    times = np.arange(1.0, count + 1) ** 2
    to_failure = jrp.reliability_growth(jrp.Histories.from_times(times))
    to_time = jrp.reliability_growth(jrp.Histories.from_times(times, end=1e3))

    def at_most(growth, failures, mtbf):
        x = count**2 * growth.mtbf / mtbf
        terms = (x**k / mp.factorial(k) / mp.factorial(k - 1) for k in range(1, failures + 1))
        return float(sum(terms) / mp.sqrt(x) / mp.besseli(1, 2 * mp.sqrt(x)))

    def product_above(mtbf):
        x = count**2 * to_failure.mtbf / mtbf
        terms = (
            x ** ((count + k) / 2) * mp.besselk(count - k, 2 * mp.sqrt(x)) / mp.factorial(k)
            for k in range(count - 1)
        )
        return float(2 * sum(terms) / mp.gamma(count))

    assert at_most(to_time, count, to_time.lower) == pytest.approx(0.025)
    assert at_most(to_time, count - 1, to_time.upper) == pytest.approx(0.975)
    assert product_above(to_failure.lower) == pytest.approx(0.025)
    assert product_above(to_failure.upper) == pytest.approx(0.975)


def test_fleets_agree_with_the_fitted_power_law():
    model = jrp.VirtualAge(jrp.Weibull(2.0, SHAPE), jrp.Minimal())
    for until, words in ((200.0, "exact"), ([90.0, 200.0, 150.0], "approximate")):
        data = jrp.simulate(model, systems=3, until=until)
        growth, fit = jrp.reliability_growth(data), jrp.fit("nhpp", data)
        assert {"scale": growth.scale, "shape": growth.shape} == pytest.approx(fit.params)
        assert growth.mtbf == pytest.approx(1 / fit.model.baseline.hazard(200.0))
        assert words in growth.method
    log_mtbf = jrp.delta_method(fit, lambda model: -model.baseline.log_hazard(200.0))
    assert [growth.lower, growth.upper] == pytest.approx(np.exp([log_mtbf.lower, log_mtbf.upper]))


def test_a_late_entry_has_no_correction_and_says_so():
    events = ["start", *["failure"] * 5, "end"]
    growth = jrp.reliability_growth(jrp.read({"time": [5, 9, 18, 33, 45, 70, 99], "event": events}))
    assert growth.to_dict()["corrected_shape"] is None
    assert "no bias correction" in growth.warnings[0]
    assert growth.lower < growth.mtbf < growth.upper
    # Failures that thin out faster than 1/t drive the shape to zero.
    steep = jrp.reliability_growth(jrp.read({"time": [5, 6, 8, 13, 25, 60, 99], "event": events}))
    assert "do not determine the shape" in steep.summary()
    assert len(steep.warnings) > 1


@pytest.mark.parametrize(
    ("times", "message"),
    [([3.0, 5.0], "two or more"), ([0.0, 1.0, 5.0], "time zero"), ([5.0] * 4, "very end")],
)
def test_what_has_no_power_law_is_refused(times, message):
    with pytest.raises(jrp.DataError, match=message):
        jrp.reliability_growth(jrp.Histories.from_times(times))
