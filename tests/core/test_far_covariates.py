"""A covariate whose zero is far from its values, such as a year, changes only the scale."""

import dataclasses

import numpy as np
import pytest

import jaxrepair as jrp

TRUTH = jrp.VirtualAge(jrp.Weibull(100, 2.5), jrp.Minimal(), effects={"year": 0.15})


@pytest.fixture(scope="module")
def centred_and_far():
    data = jrp.simulate(TRUTH, systems=20, until=180, covariates={"year": np.linspace(-3, 3, 20)})
    return data, dataclasses.replace(data, covariates={"year": data.covariates["year"] + 2015})


def test_a_tiny_exposure_is_judged_against_the_hazard_already_spent():
    wait = jrp.Weibull(100 * np.exp(100), 2.5).residual_life(200.0, np.exp(-250))
    assert wait == pytest.approx(100 * (2**2.5 + 1) ** 0.4 - 200, rel=1e-11)


def test_forecasts_agree(centred_and_far):
    centred, far = (jrp.forecast(jrp.fit("nhpp", data), next=2) for data in centred_and_far)
    columns = ["lower", "median", "upper"]
    # The draws differ, and the limits of a band carry a Monte Carlo error of up to 0.3%.
    np.testing.assert_allclose(far.next[columns], centred.next[columns], rtol=0.012)


def test_posteriors_agree(centred_and_far):
    centred, far = (
        jrp.sample_posterior("nhpp", data).samples["effect[year]"] for data in centred_and_far
    )
    # Four standard errors of a difference of means, from over 1,000 effective draws each.
    assert far.mean() == pytest.approx(centred.mean(), abs=4 * centred.std() * (2 / 1000) ** 0.5)
