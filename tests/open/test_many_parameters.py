"""Penalised fits and those without a Hessian, against closed forms and SciPy."""

import jax
import numpy as np
import pytest
from open.open_models import SmoothSteps, Steps, counts_and_times
from scipy import optimize

import jaxrepair as jrp

FEW, MANY = np.arange(3.0), np.arange(40) * 3 / 40


def model_of(kind, edges):
    return jrp.VirtualAge(kind(np.zeros(edges.size), edges), jrp.Minimal())


@pytest.fixture(scope="module")
def data():
    truth = jrp.VirtualAge(Steps([3.5, 4.0, 3.7], FEW), jrp.Minimal())
    return jrp.simulate(truth, systems=3, until=3.0)


def smooth_steps(counts, times):
    """The penalised maximum, and the information of the likelihood and of the whole there."""
    steps = np.diff(np.eye(counts.size), axis=0)
    stiffness = 6 * steps.T @ steps
    best = optimize.root(
        lambda x: counts - times * np.exp(x) - stiffness @ x, np.log(counts / times), tol=1e-13
    ).x
    information = np.diag(times * np.exp(best))
    return best, information, information + stiffness


def test_a_penalty_acts_on_estimates_errors_and_criteria(data):
    counts, times = counts_and_times(data, FEW)
    best, information, whole = smooth_steps(counts, times)
    fit = jrp.fit(model_of(SmoothSteps, FEW), data)
    assert fit.model.baseline.log_rates == pytest.approx(best, abs=1e-8)
    assert fit.covariance == pytest.approx(np.linalg.inv(whole), rel=1e-5)
    loglik, freedom = counts @ best - times @ np.exp(best), np.linalg.solve(whole, information)
    assert (fit.loglik, fit.aic) == pytest.approx((loglik, 2 * np.trace(freedom) - 2 * loglik))
    assert "The likelihood is penalised" in fit.warnings[0]


def test_many_step_rates_equal_their_closed_form(data, tmp_path):
    counts, times = counts_and_times(data, MANY)
    fit = jrp.fit(model_of(Steps, MANY), data)
    assert fit.status == "converged"
    assert np.exp(fit.model.baseline.log_rates) == pytest.approx(counts / times, rel=1e-6)
    assert fit.aic == pytest.approx(80 - 2 * np.sum(counts * np.log(counts / times) - counts))
    assert np.isnan(fit.se["log_rates[0]"])
    assert "no standard errors" in fit.warnings[0]
    with pytest.raises(jrp.ModelError, match="use bootstrap or sample_posterior"):
        fit.confint()
    fit.save(tmp_path / "fit.json")
    assert jrp.load(tmp_path / "fit.json", classes=[Steps]).to_dict() == fit.to_dict()


def test_a_large_fit_reports_bounds_and_what_the_data_cannot_tell(data):
    counts, times = counts_and_times(data, MANY)
    free = np.log(counts / times)
    capped = jrp.fit(model_of(Steps, MANY), data, bounds={"log_rates": (0.0, 4.0)})
    assert capped.status == "boundary"
    assert capped.model.baseline.log_rates == pytest.approx(np.minimum(free, 4.0), abs=1e-3)
    beyond = jrp.fit(model_of(Steps, np.append(MANY[:-1], 5.0)), data)
    assert beyond.status == "unidentified"
    assert "cannot determine log_rates[39]:" in beyond.warnings[0]


def test_a_large_penalised_fit_has_the_right_derivative(data, x64):
    model, (counts, times) = model_of(SmoothSteps, MANY), counts_and_times(data, MANY)

    def outcome(held):
        maximum = jrp.maximize(model, data, fixed={"log_rates[0]": held})
        return jax.numpy.stack([maximum.params["log_rates[1]"], maximum.loglik])

    best, _, whole = smooth_steps(counts, times)
    moves = np.append(1, -np.linalg.solve(whole[1:, 1:], whole[1:, 0]))
    values, slopes = jax.jvp(outcome, (best[0],), (1.0,))
    assert values[0] == pytest.approx(best[1], abs=1e-6)
    assert slopes == pytest.approx([moves[1], (counts - times * np.exp(best)) @ moves], abs=1e-5)
