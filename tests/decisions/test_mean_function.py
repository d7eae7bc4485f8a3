import jax
import numpy as np
import pytest
from decisions.slow_versions import failure_counts, kijima1_mean

import jaxrepair as jrp


def model_with(rule, shape=2.5, **options):
    return jrp.VirtualAge(jrp.Weibull(1.0, shape), rule, **options)


def test_minimal_repair_gives_the_cumulative_hazard_in_any_order_and_shape():
    times = np.array([[3.0, 0.0], [0.5, 2.0]])
    model = model_with(jrp.Minimal(), initial_age=1.0, effects={"z": 0.5})
    found = jrp.mean_function(model, times, covariates={"z": 2.0})
    np.testing.assert_allclose(found, np.e * ((1 + times) ** 2.5 - 1), rtol=1e-12)


@pytest.mark.parametrize(("shape", "q"), [(1.5, 0.0), (2.5, 0.1), (3.5, 0.3), (2.0, 0.9)])
def test_kijima1_agrees_with_a_plain_solution_of_the_integral_equation(shape, q):
    times, expected = (column[99::100] for column in kijima1_mean(shape, q, 4.0))
    found = jrp.mean_function(model_with(jrp.KijimaI(q), shape), times)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_equation_holds_where_a_cell_spans_many_failures():
    times = np.array([1e-3, 0.1, 2.0, 30.0, 300.0])
    found = jrp.mean_function(model_with(jrp.KijimaI(1 - 1e-12)), times)
    np.testing.assert_allclose(found, times**2.5, rtol=2e-4)


def test_the_grid_agrees_with_the_equation_and_with_counted_failures():
    times = np.array([0.3, 1.0, 2.0, 6.0, 12.0])
    nearly = jrp.mean_function(model_with(jrp.MixedKijima(0.1, 1 - 1e-9)), times)
    np.testing.assert_allclose(nearly, jrp.mean_function(model_with(jrp.KijimaI(0.1)), times), 1e-4)
    counts = failure_counts(2.5, lambda age, gap: 0.6 * (age + gap), times, 40_000)
    found = jrp.mean_function(model_with(jrp.KijimaII(0.6)), times)
    assert np.all(np.abs(found - counts.mean(axis=0)) < 4 * counts.std(axis=0) / 200)


def test_a_decision_dependent_process_has_its_closed_form():
    model = jrp.DecisionDependent(jrp.Weibull(1.0, 1.0), jrp.Weibull(0.2, 1.0))
    times = np.array([0.1, 1.0, 5.0])
    # One failure at the rate 1, and from then on a Poisson process at the rate 5.
    expected = -np.expm1(-times) + 5 * (times + np.expm1(-times))
    np.testing.assert_allclose(jrp.mean_function(model, times), expected, rtol=1e-4)


def test_a_frailty_is_averaged_over():
    # With a constant hazard the repairs do not matter, and the frailty has the mean 1.
    model = model_with(jrp.KijimaI(0.5), shape=1.0, frailty=jrp.GammaFrailty(0.5))
    np.testing.assert_allclose(jrp.mean_function(model, [0.5, 3.0]), [0.5, 3.0], rtol=5e-3)


def test_a_policy_starts_the_count_afresh():
    found = jrp.mean_function(
        model_with(jrp.Minimal()), [0.5, 2.5], policy=jrp.policies.Periodic(1.0), draws=64
    )
    np.testing.assert_allclose(found, [0.5**2.5, 2 + 0.5**2.5], rtol=1e-12)


@pytest.mark.parametrize(
    "frailty", [pytest.param(None, marks=pytest.mark.slow), jrp.GammaFrailty(0.1)]
)
def test_reverse_mode_passes_through_the_grid_and_the_simulation(x64, frailty):
    def mean(q, time):
        return jrp.mean_function(model_with(jrp.KijimaII(q), frailty=frailty), time)

    in_q, in_time = jax.grad(mean, (0, 1))(0.6, 2.0)
    assert in_q == pytest.approx((mean(0.6001, 2.0) - mean(0.5999, 2.0)) / 2e-4, rel=1e-3)
    assert in_time == pytest.approx((mean(0.6, 2.0001) - mean(0.6, 1.9999)) / 2e-4, rel=1e-3)


def test_bad_times_are_refused():
    with pytest.raises(jrp.ModelError, match="negative"):
        jrp.mean_function(model_with(jrp.Minimal()), [-1.0])
