"""Forecasts through very many planned stops, against the sums of their exposures."""

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.decisions.forecasts import forecasting
from jaxrepair.models.simulation.policies import (
    AfterLastStop,
    AtAge,
    AtTimes,
    Periodic,
    RandomCensoring,
)

SCALE, SHAPE, DRAWS = 1000.0, 2.5, 1024
TAILS = np.array([0.025, 0.5, 0.975])


def model_with(pm=None, **options):
    return jrp.VirtualAge(jrp.Weibull(SCALE, SHAPE), jrp.KijimaI(0.5), pm=pm, **options)


def exposures(ages, gaps):
    return ((ages + gaps) / SCALE) ** SHAPE - (ages / SCALE) ** SHAPE


def assert_first_failure(found, gaps, cumulative):
    """The draws are stratified, so each quantile is within one stratum of its probability."""
    row = found.next.iloc[0]
    reached = np.interp([row.lower, row["median"], row.upper], np.cumsum(gaps), cumulative)
    np.testing.assert_allclose(-np.expm1(-reached), TAILS, atol=1.5 / DRAWS)
    assert not found.warnings


@pytest.mark.parametrize("period", [10.0, 1e-5])
@pytest.mark.parametrize("kind", [Periodic, AfterLastStop])
def test_perfect_pm_gives_a_geometric_number_of_cycles(kind, period):
    # The shorter period means 1e20 cycles, which no clock in float64 could count.
    found = jrp.forecast(model_with(), policy=kind(period), next=2, draws=DRAWS)
    cycles = found.time_draws[0, 0] / period
    failed = -np.expm1(-np.sort(cycles) * exposures(0.0, period))
    np.testing.assert_allclose(failed, (np.arange(DRAWS) + 0.5) / DRAWS, atol=0.51 / DRAWS)
    mean = period / exposures(0.0, period)
    assert found.next["mean"][1] == pytest.approx(2 * mean, rel=0.01)


def test_failures_fall_within_their_cycle_as_the_hazard_says_and_are_counted():
    horizon = 3 * 10 / exposures(0.0, 10.0)
    found = jrp.forecast(model_with(), policy=Periodic(10.0), next=1, horizon=horizon, draws=4096)
    shares = found.time_draws[0, 0] % 10 / 10
    assert np.mean(shares**SHAPE) == pytest.approx(0.5, abs=4 * 0.29 / 64)
    assert found.fleet["mean"] == pytest.approx(3, abs=4 * np.sqrt(3) / 64)


@pytest.mark.parametrize(("q", "theta"), [(0.5, 0), (0.99, 0), (0.001, 1), (0.3, 1)])
@pytest.mark.parametrize("variance", [0.0, 0.3])
def test_imperfect_pm_and_a_frailty(q, theta, variance):
    period, stops = 0.4 if q == 0.99 else 8.0, np.arange(1_000_000)
    ages = q * period * (stops if theta else (1 - q**stops) / (1 - q))
    cumulative = np.cumsum(exposures(ages, period))
    if variance:
        cumulative = np.log1p(variance * cumulative) / variance
    frailty = jrp.GammaFrailty(variance) if variance else None
    model = model_with(jrp.MixedKijima(q, theta), frailty=frailty)
    found = jrp.forecast(model, policy=Periodic(period), draws=DRAWS)
    assert_first_failure(found, np.full(stops.size, period), cumulative)


def test_two_calendars_and_a_few_fixed_times():
    times = np.union1d(np.union1d(np.arange(0, 1e7, 10), np.arange(0, 1e7, 36.5)), [5.0, 502.0])
    policy = [Periodic(10.0), Periodic(36.5), AtTimes([5.0, 502.0])]
    found = jrp.forecast(model_with(), policy=policy, draws=DRAWS)
    assert_first_failure(found, np.diff(times), np.cumsum(exposures(0.0, np.diff(times))))


class EveryFifthRenews(jrp.Rule):
    def initial_state(self):
        return 0

    def after_action(self, age, gap, state, covariates):
        fifth = state == 4
        return (age + gap) * ~fifth, (state + 1) * ~fifth


def test_a_rule_of_ones_own_is_skipped_by_whole_cycles_and_never_extrapolated():
    found = jrp.forecast(model_with(EveryFifthRenews()), policy=Periodic(2.0), draws=DRAWS)
    stops = np.arange(3_000_000)
    assert_first_failure(found, np.full(stops.size, 2.0), np.cumsum(exposures(stops % 5 * 2, 2)))


def test_random_stops_are_walked_on_fewer_futures(monkeypatch):
    monkeypatch.setattr(forecasting, "_USUAL_WORK", 1e6)
    found = jrp.forecast(model_with(), policy=RandomCensoring(40.0))
    # A cycle's exposure has the mean Γ(3.5)·(40/SCALE)^SHAPE, and there are about 940 cycles.
    mean, draws = 40 / (3.32335 * exposures(0.0, 40.0)), found.time_draws.shape[-1]
    assert draws * 940 < 1e6
    assert f"only {draws:,} times" in " ".join(found.summary().split())
    assert found.next["median"][0] == pytest.approx(mean * np.log(2), rel=0.03)


def test_a_wait_that_was_not_followed_is_blank_and_one_that_never_ends_is_infinite():
    stuck = jrp.forecast(model_with(jrp.KijimaI(0.5)), policy=AtAge(1.0), draws=64)
    assert np.isnan(stuck.next["median"][0])
    assert any("left blank" in text for text in stuck.warnings)
    # Each PM slows the ageing, so the exposure of all cycles together is finite.
    slowing = jrp.forecast(model_with(jrp.Geometric(0.99)), policy=Periodic(150.0), draws=DRAWS)
    never = np.exp(-exposures(0.0, 150.0) / (1 - 0.99**SHAPE))
    assert np.isinf(slowing.time_draws).mean() == pytest.approx(never, abs=1.5 / DRAWS)
    assert slowing.next["median"][0] == np.inf


def test_the_offroad_engines_under_pm_every_100_hours(public_data):
    fit = jrp.fit("kijima1", public_data("offroad_engines"))
    found = jrp.forecast(fit, policy=Periodic(100.0), plug_in=True, draws=DRAWS)
    median = 100 * np.log(2) / (100 / fit.params["scale"]) ** fit.params["shape"]
    # An old engine may fail before its first PM, which takes up to 4% off its median.
    np.testing.assert_allclose(found.next["median"] - found.next.now, 0.98 * median, rtol=0.025)


def test_a_long_list_of_times_is_walked_to_its_end():
    times = 5.0 * np.arange(1, 1501)
    found = jrp.forecast(model_with(), policy=AtTimes(times), draws=DRAWS)
    gaps = np.append(np.full(times.size, 5.0), np.full(3000, 1.0))
    ages = np.append(np.zeros(times.size), np.arange(3000.0))
    assert_first_failure(found, gaps, np.cumsum(exposures(ages, gaps)))
