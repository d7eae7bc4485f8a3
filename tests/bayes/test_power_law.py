"""Exact draws against quadrature of a likelihood written out here, and against NUTS."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.bayes.conjugate.envelope import ShapeDensity
from jaxrepair.inference.bayes.conjugate.exact_draws import NAMES
from jaxrepair.inference.bayes.draws.summaries import hpd, mode

F = "failure"
# Unequal ends, a perfect PM, a late entry, and a system that never fails.
FLEET = [
    *[("a", time, F) for time in (21, 55, 73, 90)],
    *[("a", 100, "pm"), ("a", 138, F), ("a", 161, F), ("a", 170, "end")],
    *[("b", 40, "start"), ("b", 62, F), ("b", 110, F), ("b", 118, F), ("b", 140, "end")],
    ("c", 25, "end"),
]
AGES = np.array([21, 55, 73, 90, 38, 61, 62, 110, 118])
STRETCHES = [(0, 100), (0, 70), (40, 140), (0, 25)]


def quadrature(prior, ages, stretches):
    """The posterior on a grid of shape and scale."""
    shape = (prior.floor + (np.arange(1500) + 0.5) * 0.006)[:, None]
    scale = np.geomspace(1e-4, 2e3, 2500)
    count = sum((end / scale) ** shape - (start / scale) ** shape for start, end in stretches)
    loglik = sum(np.log(shape / scale) + (shape - 1) * np.log(age / scale) for age in ages) - count
    of_shape = (prior.shape[0] - 1) * np.log(shape - prior.shifted) - prior.shape[1] * shape
    of_count = (prior.count[0] - 1) * np.log(count) - prior.count[1] * count
    log = loglik + of_shape + of_count + np.log(count * shape)  # d(count) / d(ln scale)
    weights = np.exp(log - log.max())
    return {"shape": (shape[:, 0], weights.sum(1)), "scale": (scale, weights.sum(0))}


INFORMED = jrp.PowerLawPrior(shape=(6, 3), count=(20, 4), shifted=True)


@pytest.mark.parametrize("prior", [*map(jrp.PowerLawPrior.named, NAMES), INFORMED])
def test_exact_draws_follow_quadrature(prior, log_of, assert_follows):
    posterior = jrp.sample_posterior("nhpp", log_of(FLEET), prior=prior, draws=25_000)
    assert posterior.method == "exact"
    for name, marginal in quadrature(prior, AGES, STRETCHES).items():
        assert_follows(posterior.samples[name], *marginal)


@pytest.mark.parametrize("prior", [jrp.PowerLawPrior(), jrp.PowerLawPrior(cut=True), INFORMED])
def test_nuts_follows_the_same_quadrature(prior, log_of, assert_follows):
    posterior = jrp.sample_posterior("nhpp", log_of(FLEET), prior=prior, method="nuts", draws=3000)
    assert posterior.method == "nuts"
    for name, marginal in quadrature(prior, AGES, STRETCHES).items():
        assert_follows(posterior.samples[name], *marginal)


def test_only_late_entries(log_of, assert_follows):
    data, prior = log_of(FLEET[8:13]), jrp.PowerLawPrior(shape=(2, 1), count=(1, 0.1))
    draws = jrp.sample_posterior("nhpp", data, prior=prior, draws=25_000).samples["shape"]
    shape = (np.arange(4000) + 0.5) * 0.005
    likelihood = (shape / (140**shape - 40**shape)) ** 3 * (62 * 110 * 118.0) ** shape
    assert_follows(draws, shape, likelihood * stats.gamma.pdf(shape, 2))


def test_a_shifted_prior_with_a_pole_at_one(log_of):
    prior = jrp.PowerLawPrior(shape=(0.05, 0.1), shifted=True)
    draws = jrp.sample_posterior("nhpp", log_of(FLEET), prior=prior, draws=25_000).samples["shape"]
    root = (np.arange(200_000) + 0.5) / 200_000 * 9**0.05  # The prior's power is flat in this.
    shape = 1 + root**20
    exposure = sum(end**shape - start**shape for start, end in STRETCHES)
    weights = np.exp(9 * np.log(shape / exposure) + shape * (np.log(AGES).sum() - 0.1))
    for edge in (1e-14, 1e-6, 0.01, 0.5):
        share = weights[shape - 1 < edge].sum() / weights.sum()
        error = np.sqrt(share * (1 - share) / draws.size)
        assert np.mean(draws - 1 < edge) == pytest.approx(share, abs=4 * error)


@pytest.mark.parametrize("seed", range(20))
def test_the_envelope_lies_above_the_density(seed, log_of):
    random = np.random.default_rng(seed)
    ages = jrp.sample_posterior("nhpp", log_of(FLEET), prior="gamma", draws=8)._ages.pooled()
    floor = float(random.integers(2))
    density = ShapeDensity(ages, random.uniform(-1, 3), random.random(), floor, floor * (seed % 2))
    edges = np.sort(np.exp(random.uniform(-8, 4, 12)))
    height, slope = density.bound(edges[:-1], edges[1:])
    offsets = np.linspace(-0.5, 0.5, 41)[:, None] * np.diff(edges)
    at = (edges[:-1] + edges[1:]) / 2 + offsets
    assert np.all(height + slope * offsets >= density.log(at) - 1e-9)


def test_one_system_has_the_closed_gamma_posterior():
    times = np.array([5.0, 40, 43, 175, 389, 712, 747, 795, 1299, 1478])
    data, prior = jrp.Histories.from_times(times, end=1500.0), jrp.PowerLawPrior(shape=(2, 1))
    posterior = jrp.sample_posterior("nhpp", data, prior=prior)
    shape, scale = (posterior.samples[name].ravel() for name in ("shape", "scale"))
    rate = 1 + np.log(1500 / times).sum()
    assert posterior.closed_forms["shape"] == f"Gamma(12, rate {rate:.6g})"
    assert posterior.expected_count == (10, 1)
    assert stats.kstest(shape, stats.gamma(12, scale=1 / rate).cdf).pvalue > 0.01
    assert stats.kstest((1500 / scale) ** shape, stats.gamma(10).cdf).pvalue > 0.01


def test_a_cut_far_in_the_tail():
    times = 1000 * (np.arange(1, 401) / 401) ** 4
    data = jrp.Histories.from_times(times, end=1000.0)
    draws = jrp.sample_posterior("nhpp", data, prior="jeffreys-cut").samples["shape"].ravel()
    law = stats.gamma(400, scale=1 / np.log(1000 / times).sum())
    assert stats.kstest(np.exp(law.logsf(draws) - law.logsf(1)), "uniform").pvalue > 0.01


def test_a_constant_rate_and_renewal_are_conjugate_too(log_of, assert_follows):
    scale = jrp.sample_posterior("hpp", log_of(FLEET), prior="jeffreys").samples["scale"]
    assert stats.kstest(295 / scale.ravel(), stats.gamma(9).cdf).pvalue > 0.01
    gaps = np.array([21, 34, 18, 17, 48, 23, 9.0])
    posterior = jrp.sample_posterior("renewal", jrp.Histories.from_gaps(gaps), prior="jeffreys")
    marginals = quadrature(jrp.PowerLawPrior(), gaps, [(0, gap) for gap in gaps])
    assert_follows(posterior.samples["shape"], *marginals["shape"])


def test_log_exposure_splits_histories_at_a_perfect_pm(log_of):
    posterior, shape = (
        jrp.sample_posterior("nhpp", log_of(FLEET), prior="gamma"),
        np.array([0.5, 3]),
    )
    expected = np.log(sum(end**shape - start**shape for start, end in STRETCHES))
    np.testing.assert_allclose(posterior.log_exposure(shape), expected, rtol=1e-13)
    kept = jrp.sample_posterior("nhpp", log_of(FLEET), prior="gamma", pm="same", initial_age=2.0)
    assert kept.log_exposure(2.0) == pytest.approx(np.log(172**2 + 142**2 - 42**2 + 27**2 - 8))


@pytest.mark.parametrize(
    ("prior", "peak", "interval"),
    [("jeffreys-cut", 6450, (4960, 8690)), ("shifted gamma", 6490, (5060, 8470))],
)
def test_the_transformers_period_by_quadrature(prior, peak, interval, public_data):
    data = public_data("power_transformers")
    draws = jrp.sample_posterior("nhpp", data, prior=prior, draws=100_000).samples
    period = draws["scale"] * (15 * (draws["shape"] - 1)) ** (-1 / draws["shape"])
    assert hpd(period) == pytest.approx(interval, abs=40)
    assert mode(period) == pytest.approx(peak, abs=60)


@pytest.mark.parametrize(
    ("rows", "prior", "reason"),
    [
        ([("a", 9, "end")], "jeffreys", "expected count of zero"),
        ([("a", 4, F), ("a", 9, "end")], "reference", "1 failure cannot offset.*shape of zero"),
        ([("a", 4, F)], "jeffreys-cut", "infinite shape"),
        (FLEET[8:13], "jeffreys", "every system entered late"),
        (FLEET, jrp.PowerLawPrior(shifted=True), "just above a shape of 1"),
        ([("a", 0, F), ("a", 3, F), ("a", 9, "end")], "gamma", "age zero"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "nuts"])
def test_an_improper_posterior_is_refused(rows, prior, reason, method, log_of):
    with pytest.raises(jrp.JaxrepairError, match=f"improper.*{reason}"):
        jrp.sample_posterior("nhpp", log_of(rows), prior=prior, method=method)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        ("kijima2", {}, "also has q"),
        ("kijima2", {"fixed": {"q": 0.5}}, "neither minimal nor perfect"),
        ("nhpp", {"baseline": "gamma"}, "not a Weibull"),
        ("nhpp", {"bounds": {"shape": (1, 3)}}, "has bounds"),
        ("nhpp", {"fixed": {"scale": 1}}, "scale is fixed"),
    ],
)
def test_a_named_prior_refuses_other_models(model, options, reason, log_of):
    with pytest.raises(jrp.ModelError, match=reason):
        jrp.sample_posterior(model, log_of(FLEET), prior="jeffreys", **options)


def test_no_failures_under_a_proper_prior(log_of):
    prior = jrp.PowerLawPrior(shape=(8, 4), count=(3, 1))
    posterior = jrp.sample_posterior(
        "nhpp", log_of([("a", 9, "end"), ("b", 4, "end")]), prior=prior
    )
    assert stats.kstest(posterior.samples["shape"].ravel(), "gamma", (8, 0, 0.25)).pvalue > 0.01
    assert posterior.expected_count == (3, 2)
    assert "rests mostly on the prior" in posterior.warnings[0]


def test_exact_draws_need_no_numpyro():
    code = (
        "import sys, jaxrepair as jrp;"
        "data = jrp.Histories.from_times([1.0, 2.0], end=3.0);"
        "jrp.sample_posterior('nhpp', data, prior='jeffreys').summary();"
        "sys.exit('numpyro' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
