"""The default prior, as posteriors and a fit's parameter draws share it."""

import subprocess
import sys

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.inference.bayes import default_prior, priors
from jaxrepair.inference.resampling.parameter_draws import likelihood_draws


@pytest.mark.parametrize(
    "constraint",
    [
        jrp.Constraint(),
        jrp.Constraint(lower=-2.0, upper=9.0),
        jrp.Constraint.positive(),
        jrp.Constraint.positive(time_power=1),
        jrp.Constraint.nonnegative(time_power=1),
        jrp.Constraint(lower=-3.0),
        jrp.Constraint(upper=10.0),
    ],
)
def test_numpy_and_numpyro_give_one_density(constraint, x64):
    law, values = default_prior._default(constraint, 1.7, 2.5), np.array([0.01, 0.6, 3.0, 8.0])
    distribution = priors._default(law, constraint, (constraint.lower, constraint.upper))[0]
    expected = np.diff(distribution.log_prob(values))
    np.testing.assert_allclose(np.diff(law.log_density(values)), expected, atol=1e-12)


def test_a_fits_draws_are_those_of_its_posterior(kijima2):
    draws = likelihood_draws(jrp.fit("kijima2", kijima2.data), 8192, np.random.default_rng(0))
    shares = np.array([0.05, 0.5, 0.95])
    quantiles = np.quantile(kijima2.parameter_draws(), shares, axis=0)
    below = (draws.values[:, None] < quantiles).mean(axis=0)
    # Four errors of a share, among draws that are worth over 1,500 independent ones.
    assert np.all(np.abs(below.T - shares) < 4 * np.sqrt(shares * (1 - shares) / 1500))


def test_a_rounding_error_leaves_a_seeded_forecast_alone(transformers):
    def bands(factor):
        data = jrp.Histories.from_times(transformers.time * factor)
        return jrp.forecast(jrp.fit("kijima2", data), next=2).next[["lower", "median", "upper"]]

    for factor in (1 + 1e-15, 1 - 1e-15, 1 + 3e-15):
        np.testing.assert_allclose(bands(factor), bands(1.0), rtol=1e-7)


def test_neither_numpyro_nor_arviz_is_loaded_before_it_is_needed():
    program = (
        "import sys, jaxrepair as jrp; jrp.forecast, jrp.load, jrp.Posterior; "
        "assert not {'numpyro', 'arviz_stats'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
