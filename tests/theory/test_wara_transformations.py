"""WARA's theory under jit, vmap and grad, the edges included."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrepair as jrp
from jaxrepair import wara

pytestmark = pytest.mark.usefixtures("x64")


def model(point):
    scale, shape, q = point
    return jrp.VirtualAge(jrp.Weibull(scale, shape), jrp.KijimaII(q))


def quantities(point, after):
    process = model(point)
    return jnp.stack(
        [
            wara.interval_moment(process, 2, after),
            wara.age_moment(process, 1, after),
            wara.interval_survival(process, 0.3, after),
            wara.age_survival(process, 2.0, after),
            wara.interval_density(process, 0.3, after),
            wara.conditional_survival(process, 0.3, after, shorter_than=1.0),
            wara.covariance(process, 1, after),
        ]
    )


@jax.jit
def values_and_gradient(point, after, mix):
    return jax.grad(lambda x: (mix @ (y := quantities(x, after)), y), has_aux=True)(point)


@pytest.mark.parametrize(
    ("shape", "q", "after"),
    [(2, 0.5, 500), (1.05, 0.99, 3), (10, 0.01, 2), (3, 0.6, 0), (3, 0.0, 4), (3, 1.0, 4)],
)
def test_gradients_match_finite_differences(shape, q, after):
    point, step = np.array([1.5, shape, q], float), 1e-5
    values = quantities(point, after)
    slopes = []
    # One-sided and of second order, so that it serves at the edges.
    for move in np.diag([step, step, step if q < 0.5 else -step]):
        near, far = quantities(point + move, after), quantities(point + 2 * move, after)
        slopes.append((4 * near - far - 3 * values) / (2 * move.sum()))
    for mix in np.eye(values.size):
        gradient, traced = values_and_gradient(point, after, mix)
        assert_allclose(traced, values, rtol=1e-11, atol=1e-13)
        assert_allclose(gradient, np.array(slopes) @ mix, rtol=1e-6, atol=1e-7)


def test_vmap_marks_with_nan_what_a_plain_call_refuses():
    def mean(process):
        return wara.interval_moment(process, 1)

    def build(q, theta, age):
        return jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.MixedKijima(q, theta), initial_age=age)

    rows = [(0, 0, 0), (0.5, 0, 0), (1, 0, 0), (1.2, 0, 0), (0.5, 0.3, 0), (0.5, 0, 1)]
    means = jax.jit(jax.vmap(lambda row: mean(build(*row))))(np.array(rows))
    assert_allclose(means, [math.gamma(1.5), 0.53984487557865967, *[np.nan] * 4], rtol=1e-13)


def test_a_plain_model_works_inside_a_trace():
    process = model((1.0, 2.0, 0.5))
    scaled = jax.jit(lambda x: x * wara.age_moment(process, [2, 4]))(3.0)
    assert_allclose(scaled, [1, 8 / 15], rtol=1e-12)


def test_the_survival_falls_at_the_rate_of_the_density():
    process, times = model((2.0, 2.5, 0.6)), np.linspace(0.0, 3.0, 100)
    slopes = jax.grad(lambda t: wara.interval_survival(process, t).sum())(times)
    assert_allclose(-slopes, wara.interval_density(process, times), rtol=1e-11, atol=1e-14)
