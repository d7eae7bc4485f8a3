"""A fit may run in the program of longer data or a wider model, and must find the same."""

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.inference.averaging.weighing import shared_form
from jaxrepair.inference.checks.goodness import check_fit
from jaxrepair.inference.checks.sequential import Stopping
from jaxrepair.inference.mle.fitting import fit_space
from jaxrepair.models.dynamics.rows import BLOCK

TRUTH = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))


@pytest.mark.parametrize("events", [20, 128, 150])
def test_a_padded_fit_is_the_same_fit(events):
    own = jrp.fit("kijima2", jrp.simulate(TRUTH, systems=2, events=events))
    padded = fit_space(own.space, own.data, BLOCK)
    assert padded.params == pytest.approx(own.params, rel=1e-5)
    np.testing.assert_allclose(padded.covariance, own.covariance, rtol=1e-3)


def test_a_padded_check_of_fit_is_the_same_check():
    fit = jrp.fit("kijima2", jrp.simulate(TRUTH, events=40))
    own, padded = jrp.goodness_of_fit(fit), check_fit(fit, Stopping.of(None), 0, as_long_as=BLOCK)
    assert (padded.draws, padded.p_value) == (own.draws, own.p_value)
    assert padded.statistic == pytest.approx(own.statistic, rel=1e-4)


@pytest.mark.slow
def test_a_fit_with_a_frailty_of_no_variance_is_the_same_fit():
    data = jrp.simulate(TRUTH, systems=4, events=20, policy=jrp.policies.Periodic(150.0))
    own = jrp.fit("decision", data)
    shared = fit_space(own.space, data, form=shared_form(own.space, frail=True))
    assert (shared.status, shared.loglik) == (own.status, pytest.approx(own.loglik, abs=1e-8))
    assert shared.params == pytest.approx(own.params, rel=1e-5)
    np.testing.assert_allclose(shared.covariance, own.covariance, rtol=1e-3)
