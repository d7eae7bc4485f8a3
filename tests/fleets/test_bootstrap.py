import functools
import json
import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.resampling import replicates
from jaxrepair.inference.resampling.bootstrapping import likelihood_ratios

FAILURES = 40


@pytest.fixture(scope="module")
def fit(power_law_fleet):
    """Observed to a failure, so that 2·n·shape/estimate is exactly χ² on 2(n - 1) df."""
    return jrp.fit("nhpp", power_law_fleet(0, 1.5, 10.0, failures=FAILURES))


@pytest.fixture(scope="module")
def boot(fit):
    return jrp.bootstrap(fit, draws=1999)


def test_parametric_replicates_follow_the_exact_law(fit, boot):
    assert boot.values.shape == (1999, 2) and set(boot.statuses) == {"converged"}
    pivots = 2 * FAILURES * fit.params["shape"] / boot.values[:, 1]
    assert stats.kstest(pivots, stats.chi2(2 * FAILURES - 2).cdf).pvalue > 0.01
    assert len(np.unique(pivots)) == 1999
    assert boot.confint()["shape"] == tuple(np.sort(boot.values[:, 1])[[49, -50]])


def test_bias_correction_moves_the_interval_towards_the_exact_one(fit, boot):
    exact = fit.params["shape"] * stats.chi2(2 * FAILURES - 2).ppf([0.025, 0.975]) / (2 * FAILURES)
    plain, corrected = (boot.confint(bias_corrected=x)["shape"] for x in (False, True))
    assert np.all(np.abs(corrected - exact) < np.abs(plain - exact) / 2)


def test_results_depend_on_the_seed_alone(fit, boot):
    assert fit.confint("bootstrap", draws=1999, level=0.8) == boot.confint(level=0.8)
    assert np.array_equal(jrp.bootstrap(fit, draws=150).values, boot.values[:150])
    assert not np.isin(jrp.bootstrap(fit, draws=150, seed=1).values, boot.values).any()


def test_any_function_gets_an_interval(boot):
    found = boot.estimate(lambda model: [math.log(model.baseline.shape), model.baseline.scale])
    intervals = boot.confint()
    assert (found.lower[0], found.upper[0]) == pytest.approx(np.log(intervals["shape"]))
    assert (found.lower[1], found.upper[1]) == intervals["scale"]
    middle = np.median(boot.values[:, 1])
    assert boot.estimate(lambda m: math.inf if m.baseline.shape > middle else 1.0).upper == math.inf
    partial = boot.estimate(lambda m: math.nan if m.baseline.shape > middle else 1.0)
    assert "no value on 999 replicates" in partial.warnings[0]


def test_resampled_systems_match_a_slow_bootstrap(power_law_fleet):
    data = power_law_fleet(2, np.full(3, 1.5), 1.0, failures=14)
    logs = np.log(data.time).reshape(3, 14)
    with_three_copies = 14 / (logs[:, -1:] - logs).sum(axis=1)
    result = jrp.bootstrap(jrp.fit("nhpp", data), method="systems", draws=2700)
    shapes, counts = np.unique(result.values[:, 1].round(5), return_counts=True)
    # Three systems can be drawn in ten ways: three with the odds 1, six with 3, and one with 6.
    odds = np.array([1] * 3 + [3] * 6 + [6])
    assert stats.chisquare(np.sort(counts), odds * 100).pvalue > 0.01
    assert np.sort(shapes[np.argsort(counts)[:3]]) == pytest.approx(
        np.sort(with_three_copies), 1e-4
    )
    assert "only 3 systems" in result.warnings[0]


def test_replicates_without_a_maximum_are_counted_and_announced():
    fit = jrp.fit("nhpp", jrp.Histories.from_times([3.0, 6.0], end=10.0))
    result = jrp.bootstrap(fit, draws=1000)
    empty = np.sum(result.statuses == "failed")
    assert stats.binomtest(empty, 1000, math.exp(-2)).pvalue > 0.01
    assert np.isnan(result.values[result.statuses == "failed"]).all()
    assert f"{empty} failed" in result.summary()
    with pytest.warns(jrp.JaxrepairWarning) as caught:
        assert np.isfinite(result.confint()["shape"]).all()
    assert re.match(r"\d+ of 1,000 replicates had no maximum", str(caught[0].message))
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert sum(document["statuses"].values()) == 1000


def test_likelihood_ratios_follow_the_exact_law(fit):
    null = jrp.fit("nhpp", fit.data, fixed={"shape": 1.0})
    shapes = 2 * FAILURES / stats.chi2(2 * FAILURES - 2).rvs(100_000, random_state=0)
    exact = 2 * FAILURES * (np.log(shapes) - 1 + 1 / shapes)
    assert stats.ks_2samp(likelihood_ratios(null, fit, 999, 0, None, None), exact).pvalue > 0.01


def closed_form_errors(space, batch):
    shapes = batch.solve(space).values[:, 1]
    each = (batch[index] for index in range(len(batch)))
    return shapes - [data.num_rows / np.log(data.end / data.time).sum() for data in each]


def test_an_analysis_sees_each_replicate_with_its_own_refit(fit):
    analyse = functools.partial(closed_form_errors, fit.space)
    source = replicates.simulated_like(fit.model, fit.data)
    errors = replicates.replicate(source, analyse, 140, 0, None, None)
    assert errors.shape == (140,) and np.abs(errors).max() < 1e-5


def test_a_run_that_stops_early_gives_the_first_replicates_of_the_whole(fit):
    null = jrp.fit("nhpp", fit.data, fixed={"shape": 1.0})
    whole = likelihood_ratios(null, fit, 999, 0, None, None)
    with ThreadPoolExecutor(3) as threads:
        for executor in (None, threads):
            first = likelihood_ratios(
                null, fit, 999, 0, executor, None, enough=lambda found: found.size >= 150
            )
            np.testing.assert_allclose(first, whole[:160], atol=1e-9)


def test_bad_requests_are_explained(fit):
    for options, message in [
        ({"method": "cases"}, "parametric or systems"),
        ({"method": "systems"}, "one system"),
        ({"draws": 0}, "draws is 0"),
        ({"draws": 10**15}, "GB of memory"),
        ({"seed": -1}, "seed is -1"),
        ({"executor": 4}, "concurrent.futures"),
    ]:
        with pytest.raises(jrp.ModelError, match=message):
            jrp.bootstrap(fit, **options)
    with pytest.raises(jrp.ModelError, match="result of fit"):
        jrp.bootstrap(fit.data)
    with pytest.warns(jrp.JaxrepairWarning, match="Raise draws"):
        jrp.bootstrap(fit, draws=20).confint()
