import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.decisions.forecasts import forecasting
from jaxrepair.inference.resampling.parameter_draws import likelihood_draws

POWER_LAW = jrp.VirtualAge(jrp.Weibull(100.0, 2.0), jrp.Minimal())


def fleet(ends, **columns):
    rows = [(name, t, "failure") for name, end in ends.items() for t in (0.3 * end, 0.8 * end)]
    rows += [(name, end, "end") for name, end in ends.items()]
    frame = pd.DataFrame(rows, columns=["system", "time", "event"])
    frame = frame.assign(**{name: frame.system.map(values) for name, values in columns.items()})
    return jrp.read(frame.sort_values(["system", "time"]), covariates=list(columns))


def test_the_plug_in_forecast_of_the_transformers(command):
    code, output, _ = command(
        "forecast", "transformers", "--model", "mixed", "--next", 4, "--plug-in", "--json"
    )
    rows = json.loads(output)["next"]
    assert code == 0
    assert [row["k"] for row in rows] == [1, 2, 3, 4]
    # By quadrature of the next gap's law from age 48.87 at time 9903.
    found = [rows[0][key] for key in ("mean", "lower", "upper")]
    assert found == pytest.approx([10107.47, 9930.74, 10329.14], abs=0.2)


def test_times_and_counts_of_a_poisson_fleet_follow_their_exact_laws():
    ends = np.array([50.0, 120.0, 300.0])
    found = jrp.forecast(POWER_LAW, fleet(dict(zip("abc", ends, strict=True))), next=3, horizon=80)
    spent = (np.repeat(ends, 3) / 100) ** 2
    for key, probability in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        reached = stats.gamma.cdf((found.next[key] / 100) ** 2 - spent, found.next.k)
        error = np.sqrt(probability * (1 - probability) / 2**14)
        np.testing.assert_allclose(reached, probability, atol=4 * error)
    expected = ((ends + 80) / 100) ** 2 - (ends / 100) ** 2
    np.testing.assert_allclose(found.counts["mean"], expected, rtol=0.015)
    np.testing.assert_allclose(found.counts.probability, -np.expm1(-expected), atol=1e-3)
    # The systems are independent, so the total is Poisson too.
    assert found.fleet_draws.var() == pytest.approx(expected.sum(), rel=0.05)
    assert found.time_draws.shape == (3, 3, 2**14)


def test_each_system_starts_from_its_own_age_frailty_and_covariates(monkeypatch):
    monkeypatch.setattr(forecasting, "_PATHS_AT_ONCE", 2**15)
    data = fleet({"a": 50.0, "b": 400.0, "c": 130.0}, load={"a": 0.0, "b": 1.0, "c": -1.0})
    model = jrp.VirtualAge(
        jrp.Weibull(100.0, 2.0), jrp.KijimaI(0.3), effects={"load": 0.7}, frailty=jrp.GammaFrailty()
    )
    for row in jrp.forecast(model, data).next.itertuples():
        law = model.next_gap(data, system=row.system)
        waits = np.array([row.lower, row.median, row.upper]) - row.now
        np.testing.assert_allclose(law.survival(waits), [0.975, 0.5, 0.025], atol=1e-4)


def test_parameter_uncertainty_gives_the_predictive_law_of_the_power_law():
    times = np.array([31.0, 95.0, 160.0, 182.0, 251.0, 277.0, 301.0, 360.0])
    fit = jrp.fit("nhpp", jrp.Histories.from_times(times))
    row, n = jrp.forecast(fit).next.iloc[0], times.size
    # By quadrature over ln(shape) and ln(the expected count), under the default prior.
    log_shape, log_count = np.meshgrid(np.linspace(-2, 2.5, 400), np.linspace(-1, 4, 400))
    shape, count = np.exp(log_shape), np.exp(log_count)
    prior = (
        stats.norm.pdf(log_shape) * stats.t.pdf((np.log(n) - log_count / shape) / 2.5, 4) / shape
    )
    weights = prior * (count * shape) ** n * np.prod(times / 360) ** shape * np.exp(-count)
    below = [
        np.average(-np.expm1(count * (1 - (time / 360) ** shape)), weights=weights)
        for time in (row["median"], row.upper)
    ]
    assert below[0] == pytest.approx(0.5, abs=0.02)
    assert below[1] == pytest.approx(0.975, abs=0.007)
    assert row.upper > jrp.forecast(fit, plug_in=True).next.upper[0]


def test_draws_leave_a_bound_as_the_likelihood_allows():
    data = jrp.datasets.load("windshield")
    fit = jrp.fit("kijima2", data, fixed={"scale": 0.11986, "shape": 1.4653})
    grid = 1 - np.linspace(0, 0.3, 601)
    density = np.exp([fit.model.with_params({"q": q}).log_prob(data) - fit.loglik for q in grid])
    draws = likelihood_draws(fit, 4096, np.random.default_rng(0)).values[:, 0]
    assert fit.status == "boundary"
    mean = np.trapezoid(density * (1 - grid)) / np.trapezoid(density)
    assert np.mean(1 - draws) == pytest.approx(mean, rel=0.08)


def test_large_data_get_normal_draws_with_the_fitted_covariance():
    fit = jrp.fit("nhpp", jrp.simulate(POWER_LAW, systems=30, until=700.0))
    draws = likelihood_draws(fit, 20_000, np.random.default_rng(0)).values
    np.testing.assert_allclose(np.cov(draws.T), fit.covariance, rtol=0.05)
    np.testing.assert_allclose(np.median(draws, axis=0), list(fit.params.values()), rtol=1e-4)


def test_a_posterior_gives_the_negative_binomial_count():
    data = jrp.Histories.from_times([10.0, 30.0, 45.0, 70.0, 90.0], end=100.0)
    found = jrp.forecast(jrp.sample_posterior("hpp", data, prior="jeffreys"), horizon=100)
    assert found.fleet["mean"] == pytest.approx(5, rel=0.03)
    assert found.fleet_draws.var() == pytest.approx(10, rel=0.1)


def test_each_system_gets_its_own_draws_and_a_stranger_those_of_the_population():
    data = fleet({"a": 100.0, "b": 100.0})
    pooled = jrp.sample_posterior("hpp", data, prior="jeffreys")
    ones = np.ones(pooled.diverging.shape)
    posterior = dataclasses.replace(
        pooled,
        system_samples={"scale": ones[..., None] * [10.0, 50.0]},
        new_system_samples={"scale": 25.0 * ones},
    )
    later = fleet({"b": 300.0, "c": 20.0})
    for given, expected in ((None, [10, 2]), (later, [2, 4])):
        found = jrp.forecast(posterior, given, horizon=100)
        np.testing.assert_allclose(found.counts["mean"], expected, rtol=0.02)


def test_a_policy_services_the_system_from_now_on():
    data = fleet({"a": 250.0})
    found = jrp.forecast(POWER_LAW, data, horizon=150, policy=jrp.policies.Periodic(100.0))
    assert found.fleet["mean"] == pytest.approx(3**2 - 2.5**2 + 1, rel=0.01)
    assert "under the given policy" in found.summary()


def test_dated_data_get_dates():
    frame = pd.DataFrame({"date": ["2024-01-11", "2024-02-10"], "event": ["failure", "end"]})
    model = jrp.VirtualAge(jrp.Weibull(10 / np.log(2), 1.0), jrp.Minimal())
    found = jrp.forecast(model, jrp.read(frame, start="2024-01-01"))
    apart = pd.Timestamp(found.next.median_date[0]) - pd.Timestamp("2024-02-20")
    assert abs(apart) < pd.Timedelta(minutes=5)


def test_a_mean_that_heavy_tails_void_is_flagged():
    found = jrp.forecast(POWER_LAW.with_params({"shape": 0.1}))
    assert not found.next.mean_reliable[0]
    assert "Use the median" in found.warnings[0]
    assert found.next["median"][0] == pytest.approx(100 * np.log(2) ** 10, rel=5e-3)
    assert not jrp.forecast(POWER_LAW).warnings


def test_a_horizon_with_countless_failures_is_reported_and_not_waited_for():
    found = jrp.forecast(POWER_LAW, horizon=1e9, draws=64)
    assert found.to_dict()["counts"][0]["mean"] is None
    assert any("shorter horizon" in text for text in found.warnings)


def test_a_large_fleet_has_a_short_summary_and_repeats_exactly():
    data = jrp.simulate(POWER_LAW, systems=300, until=150.0)
    first, again, other = (jrp.forecast(POWER_LAW, data, draws=256, seed=s) for s in (1, 1, 2))
    assert len(first.summary().splitlines()) < 25
    assert len(first.next) == 300
    assert first.to_dict() == again.to_dict() != other.to_dict()


@pytest.mark.parametrize(
    "options", [{"next": 0}, {"next": 1.5}, {"horizon": -1}, {"level": 95}, {"draws": 1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(jrp.ModelError, match=next(iter(options))):
        jrp.forecast(POWER_LAW, **options)
