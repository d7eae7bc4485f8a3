"""The size, power and bookkeeping of the two checks that come before a WARA fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrepair as jrp
from jaxrepair import superposition


def fleet(gaps):
    systems, size = gaps.shape
    return jrp.read(pd.DataFrame({"system": np.repeat(range(systems), size), "gap": gaps.ravel()}))


def test_anderson_darling_has_uniform_p_values_and_rejects_a_lognormal():
    random = np.random.default_rng(0)
    weibull = superposition.anderson_darling(fleet(1e6 * random.weibull(0.6, (400, 12))))
    assert stats.kstest(weibull.p_value, "uniform").pvalue > 0.01
    assert "at most 1" in weibull.conclusion
    other = superposition.anderson_darling(fleet(random.lognormal(size=(3, 700))), draws=200)
    assert np.all(other.p_value == 1 / 201) and "rejected for 0, 1, 2" in other.conclusion


def test_anderson_darling_fits_awkward_samples():
    samples = np.array([[1e-9, 1, 1.1, 1.2], [1, 1.0001, 1.0002, 1.0004], [1, 1, 1, 1e7]])
    result = superposition.anderson_darling(fleet(samples), draws=10)
    for sample, scale, shape in zip(samples, result.scale, result.shape, strict=True):
        hazard, logs = (sample / scale) ** shape, np.log(sample / scale)
        assert_allclose([hazard.mean(), shape * np.mean((hazard - 1) * logs)], 1, rtol=1e-6)


def test_anderson_darling_says_what_it_left_out():
    rows = [("a", t, "failure") for t in (1, 3, 3, 7, 12)] + [("a", 20, "end"), ("b", 2, "failure")]
    data = jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]))
    result = superposition.anderson_darling(data, draws=50)
    assert result.intervals.tolist() == [4, 1]
    assert result.to_dict()["systems"][1]["p_value"] is None
    for warning, words in zip(result.warnings, (": b", "start to failure", "zero"), strict=True):
        assert words in warning
    with pytest.raises(jrp.DataError, match="No system has 3"):
        superposition.anderson_darling(data.select([1]))


def test_the_failure_rate_check_has_its_size_and_its_direction():
    random = np.random.default_rng(1)

    def check(shape, size):
        times = np.cumsum(random.weibull(shape, size + 1))
        return superposition.increasing_failure_rate(
            jrp.Histories.from_times(times[:-1], end=times[-2:].mean())
        )

    assert stats.kstest([check(1.0, 30).p_value for _ in range(200)], "uniform").pvalue > 0.01
    rising, falling = check(2.0, 300), check(0.6, 300)
    assert rising.p_value < 1e-6 and "rises" in rising.conclusion
    assert falling.p_value > 1 - 1e-6 and "falls" in falling.conclusion
    # Weibull(1, 2) meets the exponential of the same mean at 1/Γ(1.5).
    assert rising.main_crossing == pytest.approx(1.128, abs=0.15)
    with pytest.raises(jrp.DataError, match="needs 3"):
        superposition.increasing_failure_rate(jrp.Histories.from_gaps([1.0, 2.0]))
