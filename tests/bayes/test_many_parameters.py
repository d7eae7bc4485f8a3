"""Priors, draws and intervals where a parameter is an array, and where the model has a penalty."""

import numpy as np
import numpyro.distributions as dist
import pytest
from open.open_models import SmoothSteps, Steps, counts_and_times
from scipy import optimize, stats

import jaxrepair as jrp
from jaxrepair.inference.resampling.parameter_draws import likelihood_draws

EDGES = np.array([0.0, 3.0])
DATA = jrp.Histories.from_times([0.8, 2.1, 3.2, 3.5, 3.9, 4.4, 4.6, 5.1, 5.3, 5.8], end=6.0)
SMOOTH = jrp.VirtualAge(SmoothSteps(np.zeros(2), EDGES), jrp.Minimal())


def penalised(first, second):
    counts, times = counts_and_times(DATA, EDGES)
    parts = (n * x - t * np.exp(x) for x, n, t in zip((first, second), counts, times, strict=True))
    return sum(parts) - 3 * (first - second) ** 2


def first_marginal(width):
    grid = np.linspace(-4, 3, 701)
    prior = stats.norm.pdf(grid, 0, width)
    return grid, prior * (np.exp(penalised(grid[:, None], grid)) @ prior)


def test_one_prior_covers_an_array_and_the_penalty_counts(assert_follows):
    posterior = jrp.sample_posterior(SMOOTH, DATA, prior={"log_rates": dist.Normal(0, 0.5)})
    assert_follows(posterior.samples["log_rates[0]"], *first_marginal(0.5))
    assert list(posterior.priors) == ["log_rates", "penalty"]


def test_a_fits_draws_count_the_penalty_too(assert_follows):
    draws = likelihood_draws(jrp.fit(SMOOTH, DATA), 2048, np.random.default_rng(0)).values
    assert_follows(draws[:, 0].reshape(4, -1), *first_marginal(2.5))


def test_a_profile_is_of_the_penalised_likelihood():
    fit = jrp.fit(SMOOTH, DATA)
    peak = penalised(*fit.params.values())
    for end in fit.confint("profile")["log_rates[0]"]:
        best = optimize.minimize_scalar(lambda x, end=end: -penalised(end, x))
        assert 2 * (peak + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert 1 < fit.effective_parameters < 2
    assert fit.aic == pytest.approx(2 * fit.effective_parameters - 2 * fit.loglik)


def test_a_large_fit_says_what_it_lacks(tmp_path):
    data = jrp.Histories.from_times(np.arange(1, 161) / 4)
    fit = jrp.fit(jrp.VirtualAge(Steps(np.zeros(40), np.arange(40.0)), jrp.Minimal()), data)
    assert "and 40 weights" in fit.summary()
    assert fit.to_dict()["intervals"] == {}
    for refused in (
        fit.confint,
        lambda: fit.confint("profile"),
        lambda: jrp.delta_method(fit, lambda model: model.baseline.log_rates[0]),
    ):
        with pytest.raises(jrp.ModelError, match="bootstrap or sample_posterior"):
            refused()
    values, (warning,) = likelihood_draws(fit, 3, np.random.default_rng(0))
    assert values.tolist() == [list(fit.params.values())] * 3
    assert "leave out their uncertainty" in warning
    fit.save(tmp_path / "fit.json")
    assert repr(jrp.load(tmp_path / "fit.json", classes=[Steps])) == repr(fit)
