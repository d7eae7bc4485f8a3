"""The law of the count, and expected counts under timed PM."""

import jax
import numpy as np
import pytest
from decisions.slow_versions import failure_counts
from scipy import integrate, stats

import jaxrepair as jrp
from jaxrepair.models.simulation.policies import AtTimes, Periodic

PATHS = 40_000


def model_with(rule, shape=2.5, **options):
    return jrp.VirtualAge(jrp.Weibull(1.0, shape), rule, **options)


def assert_like(found, counts):
    """A law against simulated counts, within 4.5 standard errors in each entry."""
    seen = np.bincount(counts.astype(int), minlength=found.size) / counts.size
    found = np.pad(found, (0, seen.size - found.size))
    assert np.all(np.abs(found - seen) <= 4.5 * np.sqrt((found + 1 / counts.size) / counts.size))


def test_minimal_repair_gives_poissons_law_and_with_a_frailty_the_negative_binomial():
    times = np.array([[0.0, 3.0], [0.5, 1.0]])
    found = jrp.count_distribution(model_with(jrp.Minimal()), times)
    counts = np.arange(found.shape[-1])
    np.testing.assert_allclose(found, stats.poisson.pmf(counts, times[..., None] ** 2.5), 1e-10)
    np.testing.assert_allclose(found.sum(axis=-1), 1, atol=1e-9)
    # After 3 failures where 2^2.5 were expected, the factor is gamma with these parameters.
    frail = model_with(jrp.Minimal(), frailty=jrp.GammaFrailty(0.5))
    found = jrp.count_distribution(frail, 1.0, jrp.Histories.from_times([0.5, 1.0, 1.5], end=2.0))
    law = stats.nbinom(2 + 3, (2 + 2**2.5) / (2 + 3**2.5))
    np.testing.assert_allclose(found, law.pmf(np.arange(found.size)), 1e-9)
    assert found.sum() == pytest.approx(1, abs=1e-9)


def test_renewals_of_a_gamma_life_have_their_closed_form():
    model, times = (
        jrp.VirtualAge(jrp.Gamma(1.0, 3.0), jrp.Perfect()),
        np.array([9.0, 0.0, 0.4, 20.0]),
    )
    found = jrp.count_distribution(model, times, most=8)
    tails = stats.gamma.cdf(times[:, None], 3 * np.arange(1, 9))
    np.testing.assert_allclose(1 - np.cumsum(found, axis=1)[:, :-1], tails, atol=1e-6)
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_any_kijima_mix_agrees_with_counted_failures_and_with_the_mean(seed):
    shape, q, theta, time = np.random.default_rng(seed).uniform([0.5, 0, 0, 1], [3.5, 1, 1, 3])
    model, older = model_with(jrp.MixedKijima(q, theta), shape), theta + (1 - theta) * q
    found = jrp.count_distribution(model, time)
    counts = failure_counts(shape, lambda v, x: older * v + q * x, [time], PATHS, seed=seed)
    assert_like(found, counts[:, 0])
    assert found @ np.arange(found.size) == pytest.approx(jrp.mean_function(model, time), rel=1e-4)


def test_the_grid_and_the_simulator_agree_from_a_present_state():
    data = jrp.Histories.from_times([0.7, 1.2], end=1.9)
    model, never = model_with(jrp.KijimaI(0.3)), AtTimes([100.0])
    found = jrp.count_distribution(model, [1.0, 0.3], data)
    assert found[1, 0] == pytest.approx(np.exp((0.36 + 0.7) ** 2.5 - (0.36 + 1.0) ** 2.5))
    simulated = jrp.count_distribution(model, [1.0, 0.3], data, policy=never, draws=20_000)
    for exact, seen in zip(found, simulated, strict=True):
        assert_like(exact, np.repeat(np.arange(seen.size), np.round(seen * 20_000).astype(int)))


@pytest.mark.slow
def test_the_law_has_the_derivatives_of_its_differences(x64):
    def law(point):
        shape, q, time = point
        return jrp.count_distribution(model_with(jrp.KijimaII(q), shape), time, most=6)

    point = np.array([2.5, 0.5, 2.0])
    differences = [(law(point + step) - law(point - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(jax.jacfwd(law)(point).T, differences, atol=2e-5)


def test_the_law_refuses_what_it_cannot_give(x64):
    def law(q, **options):
        return jrp.count_distribution(model_with(jrp.KijimaII(q)), 1.0, **options)[0]

    with pytest.raises(jrp.ModelError, match="give most="):
        jax.grad(law)(0.5)
    with pytest.raises(jrp.ModelError, match="no derivative along a path"):
        jax.grad(law)(0.5, most=3, policy=Periodic(0.5))
    with pytest.raises(jrp.ModelError, match="Give system="):
        law(0.5, data=jrp.Histories.from_times([1.0]), system="pump")


def test_case_g1_has_the_mean_and_the_derivative_that_paths_miss(x64):
    def mean(point):
        stop, q, kept, end = point
        model = model_with(jrp.KijimaI(q), 3.0, pm=jrp.KijimaI(kept))
        # A stop at the end is padding.
        return jrp.mean_function(model, end, policy=AtTimes(jax.numpy.stack([2.5, stop])))

    point = np.array([1.0, 0.8, 0.1, 2.0])
    value, slopes = jax.value_and_grad(mean)(point)
    assert mean(point) == pytest.approx(3.71089266051164, rel=1e-6)
    assert value == pytest.approx(3.71089266051164, rel=1e-6)
    assert slopes[0] == pytest.approx(3.0016219547894796, rel=1e-4)
    differences = [(mean(point + step) - mean(point - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(slopes, differences, rtol=1e-4)


@pytest.mark.slow
def test_a_traced_period_needs_no_known_count_and_perfect_pm_has_a_derivative(x64):
    def mean(point):
        period, kept, discount = point
        model = model_with(jrp.KijimaII(0.4), pm=jrp.KijimaII(kept))
        return jrp.mean_function(model, 7.3, policy=Periodic(period), discount=discount)

    point = np.array([0.6, 0.0, 0.1])
    forward = [
        (4 * mean(point + step) - mean(point + 2 * step) - 3 * mean(point)) / 2e-4
        for step in 1e-4 * np.eye(3)
    ]
    np.testing.assert_allclose(jax.jit(jax.grad(mean))(point), forward, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_timed_pm_of_any_kijima_mix_agrees_with_counted_failures(seed):
    stream = np.random.default_rng(seed)
    shape, q, theta, kept, mix = stream.uniform([0.6, 0, 0, 0, 0], [3.5, 1, 1, 1, 1])
    stops = np.arange(1, 12) * 0.35 if seed % 2 else np.sort(stream.uniform(0, 4, 4))
    model = model_with(jrp.MixedKijima(q, theta), shape, pm=jrp.MixedKijima(kept, mix))
    times, policy = np.array([4.0, 0.2, 1.4]), Periodic(0.35) if seed % 2 else AtTimes(stops[::-1])
    counts = failure_counts(
        shape,
        lambda v, x: (theta + (1 - theta) * q) * v + q * x,
        times,
        PATHS,
        stops=stops,
        service=lambda v, x: (mix + (1 - mix) * kept) * v + kept * x,
    )
    found = jrp.mean_function(model, times, policy=policy)
    assert np.all(np.abs(found - counts.mean(axis=0)) < 4 * counts.std(axis=0) / PATHS**0.5)


@pytest.mark.parametrize(
    "frailty", [None, pytest.param(jrp.GammaFrailty(1e-12), marks=pytest.mark.slow)]
)
def test_discounted_counts_are_the_discounted_intensity(frailty):
    model = model_with(jrp.Minimal(), frailty=frailty)
    expected = integrate.quad(
        lambda t: np.exp(-0.4 * t) * 2.5 * (t % 1) ** 1.5, 0, 2.5, points=[1, 2]
    )
    found = jrp.mean_function(model, 2.5, policy=Periodic(1.0), discount=0.4, draws=128)
    assert found == pytest.approx(expected[0], rel=1e-5)


@pytest.mark.slow
def test_under_jit_a_model_that_no_grid_holds_is_simulated_or_gives_nan(x64):
    def mean(time, policy=None):
        rule = jax.tree.map(lambda q: 1.2 + 0 * q, jrp.KijimaII(0.5))
        return jrp.mean_function(model_with(rule, 1.1), time, policy=policy, draws=256)

    slope = (mean(1.001) - mean(0.999)) / 2e-3
    assert jax.jit(jax.grad(mean))(1.0) == pytest.approx(slope, rel=1e-2)
    assert np.isnan(jax.jit(lambda time: mean(time, Periodic(0.4)))(1.0))
    with pytest.raises(jrp.ModelError, match="q is outside 0 to 1"):
        jax.grad(mean)(1.0, Periodic(0.4))


def test_a_derivative_is_refused_where_no_grid_applies(x64):
    def mean(q, policy, **options):
        return jrp.mean_function(model_with(jrp.KijimaII(q), **options), 2.0, policy=policy)

    with pytest.raises(jrp.ModelError, match="along paths would miss"):
        jax.grad(mean)(0.5, jrp.policies.AtAge(1.0))
    with pytest.raises(jrp.ModelError, match="along paths would miss"):
        jax.grad(mean)(0.5, Periodic(1.0), frailty=jrp.GammaFrailty(0.5))
    with pytest.raises(jrp.ModelError, match="discount is -1"):
        jrp.mean_function(model_with(jrp.Minimal()), 1.0, discount=-1)
