import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxrepair as jrp

EVENTS, SHAPE, DRAWS = 40, 1.4, 3000
POWER_LAW = jrp.VirtualAge(jrp.Weibull(10.0, SHAPE), jrp.Minimal())
CONSTANT = jrp.VirtualAge(jrp.Exponential(), jrp.Minimal())
# On a power-law process observed to its n-th failure, this is the law of estimate/shape.
RATIO = stats.invgamma(EVENTS - 1, scale=EVENTS)
Z = stats.norm.ppf(0.975)


def kept_by_the_test():
    """The ratios of estimate to shape at which the likelihood-ratio test keeps that shape."""

    def excess(ratio):
        return 2 * EVENTS * (np.log(ratio) - 1 + 1 / ratio) - Z**2

    return np.array([optimize.brentq(excess, 0.1, 1), optimize.brentq(excess, 1, 9)])


def within_error(found, error, exact):
    return abs(found - exact) < 3.5 * error


@pytest.fixture(scope="module")
def study():
    quantities = {"log shape": lambda model: jnp.log(model.baseline.shape)}
    return jrp.simulation_study(
        POWER_LAW, events=EVENTS, fit="nhpp", null="hpp", quantities=quantities, draws=DRAWS
    )


def test_bias_error_and_coverage_match_the_exact_law(study):
    row = study.to_frame().loc["shape"]
    bias = SHAPE * (RATIO.mean() - 1)
    assert within_error(row["bias"], row["bias_mcse"], bias)
    assert within_error(row["rmse"], row["rmse_mcse"], np.hypot(bias, SHAPE * RATIO.std()))
    covered = np.diff(RATIO.cdf(np.exp(np.array([-Z, Z]) / np.sqrt(EVENTS)))).item()
    assert within_error(row["coverage"], row["coverage_mcse"], covered)
    assert row["bias_mcse"] == pytest.approx(SHAPE * RATIO.std() / np.sqrt(DRAWS), rel=0.06)
    assert study.to_frame().loc["log shape", "coverage"] == row["coverage"]


def test_size_and_power_match_the_exact_law(study):
    assert study.law == "χ² on 1 df" and study.critical_value == pytest.approx(Z**2)
    for rate, shape in ((study.size, 1.0), (study.power, SHAPE)):
        assert within_error(*rate, 1 - np.diff(RATIO.cdf(kept_by_the_test() / shape)).item())


def test_replicates_are_exposed(study):
    each = study.estimates
    assert len(each) == DRAWS and set(each["status"]) == {"converged"}
    assert np.allclose(each["shape_se"], each["shape"] / np.sqrt(EVENTS), rtol=1e-4)
    assert np.allclose(each["log shape_se"], EVENTS**-0.5, rtol=1e-4)
    exact = 2 * EVENTS * (np.log(each["shape"]) - 1 + 1 / each["shape"])
    assert np.allclose(each["statistic"], exact, atol=1e-3)
    document = json.loads(json.dumps(study.to_dict(), allow_nan=False))
    assert document["power"]["estimate"] == study.power.estimate
    assert "size" in study.summary() and "log shape" in study.summary()


def test_profile_coverage_is_the_tests_verdict_on_the_truth():
    study = jrp.simulation_study(POWER_LAW, events=EVENTS, method="profile", draws=500)
    inside = (study.estimates["shape"] / SHAPE).between(*kept_by_the_test())
    assert study.to_frame().loc["shape", "coverage"] == inside.mean()
    assert study.power is None


def test_a_design_of_policies_and_unequal_ends_is_followed():
    """With a constant rate, the estimate of 1/scale is a Poisson count over the total time."""
    design = {"systems": 3, "until": [4.0, 6.0, 20.0], "policy": jrp.policies.Periodic(7.0)}
    counts = 30 / jrp.simulation_study(CONSTANT, **design, draws=500).estimates["scale"]
    assert np.allclose(counts, counts.round(), atol=1e-3)
    assert within_error(counts.mean(), np.sqrt(30 / 500), 30)


def test_a_fit_is_studied_on_the_design_of_its_data(power_law_fleet):
    fit = jrp.fit("nhpp", power_law_fleet(0, 1.5, 10.0, failures=EVENTS))
    for design in ({}, {"events": EVENTS}):
        each = jrp.simulation_study(fit, draws=500, **design).estimates
        assert stats.kstest(each["shape"] / fit.params["shape"], RATIO.cdf).pvalue > 0.01


def test_a_null_on_a_bound_takes_the_mixed_law():
    truth = jrp.VirtualAge(jrp.Weibull(10.0, 3.0), jrp.KijimaII(0.4))
    study = jrp.simulation_study(truth, events=EVENTS, null="renewal", draws=256)
    assert study.critical_value == pytest.approx(stats.chi2(1).ppf(0.9))
    assert "boundary" in study.statuses and study.power.estimate > 0.5 > study.size.estimate
    assert not np.isnan(study._covered).any()
    harmful = truth.with_params({"q": 1.05})
    assert "outside the range" in jrp.simulation_study(harmful, events=EVENTS, draws=9).warnings[-1]


def test_a_null_with_no_chi_square_law_is_simulated():
    """Under a constant rate q has no effect."""
    truth = jrp.VirtualAge(jrp.Weibull(10.0, 3.0), jrp.KijimaII(0.4))
    study = jrp.simulation_study(truth, events=EVENTS, null="hpp", draws=199)
    assert study.law == "simulation of 199 draws" and study.size.estimate == 9 / 199
    assert study.critical_value > Z**2 and "by construction" in study.warnings[-1]


def test_bad_requests_are_explained():
    for options, message in [
        ({}, "when to stop"),
        ({"events": 9, "null": "renewal"}, "fewer parameters"),
        ({"events": 9, "method": "exact"}, "wald or profile"),
        ({"events": 9, "quantities": {"shape": abs}}, "parameter's name"),
        ({"events": 9, "quantities": {"both": lambda model: [1, 2]}}, "is an array"),
    ]:
        with pytest.raises(jrp.ModelError, match=message):
            jrp.simulation_study(POWER_LAW, **options)


def test_actions_keep_their_meaning_in_whatever_order_they_are_given():
    coin = {"pm": 1, "cm": 1}
    study = jrp.simulation_study(POWER_LAW, events=EVENTS, actions=coin, draws=256)
    assert study.to_frame()["coverage"].min() > 0.88
