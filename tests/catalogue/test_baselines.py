"""Each baseline against its definition in 60-digit arithmetic."""

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxrepair as jrp
from jaxrepair.models.numerics import solve_increasing


def weibull(t, scale, shape):
    return (t / scale) ** shape


def gamma(t, scale, shape):
    if t / scale < shape:
        return -mp.log1p(-mp.gammainc(shape, 0, t / scale, regularized=True))
    return -mp.log(mp.gammainc(shape, t / scale, mp.inf, regularized=True))


def lognormal(t, scale, sigma):
    z = mp.log(t / scale) / sigma
    return -mp.log1p(-mp.ncdf(z)) if z < 0 else -mp.log(mp.ncdf(-z))


def mixture(t, scale1, shape1, scale2, shape2, weight):
    first, second = weibull(t, scale1, shape1), weibull(t, scale2, shape2)
    return -mp.log(weight * mp.exp(-first) + (1 - weight) * mp.exp(-second))


def shifted(t, scale, shape, shift):
    return weibull(t + shift, scale, shape) - weibull(shift, scale, shape)


# H(t, *parameters), then members of the family. Derivatives are checked for the first of them.
FAMILIES = {
    "exponential": (lambda t, scale: t / scale, [jrp.Exponential(3.0)]),
    "gamma": (gamma, [jrp.Gamma(2.0, a) for a in (2.7, 0.01, 0.4, 1.0, 30.0, 900.0)]),
    "lognormal": (lognormal, [jrp.LogNormal(2.0, sigma) for sigma in (0.4, 0.05, 3.0)]),
    "loglogistic": (
        lambda t, scale, shape: mp.log1p(weibull(t, scale, shape)),
        [jrp.LogLogistic(2.0, shape) for shape in (2.5, 0.5, 12.0)],
    ),
    "loglinear": (
        lambda t, scale, growth: mp.expm1(growth * t) / (growth * scale),
        [jrp.LogLinear(2.0, growth) for growth in (1e-3, -1e-4, 1e-14)],
    ),
    "shifted": (shifted, [jrp.ShiftedWeibull(2.0, 2.5, 0.7), jrp.ShiftedWeibull(2.0, 0.5, 1e4)]),
    "sum": (
        lambda t, *values: weibull(t, *values[:2]) + weibull(t, *values[2:]),
        [jrp.HazardSum(jrp.Weibull(3.0, 0.5), jrp.Weibull(4.0, 3.0))],
    ),
    "mixture": (mixture, [jrp.Mixture(jrp.Weibull(0.5, 2.0), jrp.Weibull(4.0, 1.5), 0.3)]),
}
each_family = pytest.mark.parametrize(("definition", "members"), FAMILIES.values(), ids=FAMILIES)


@pytest.fixture(autouse=True)
def many_digits(x64):
    with mp.workdps(60):
        yield


def exact_increment(definition, values, age, span):
    age, values = mp.mpf(age), [mp.mpf(value) for value in values]
    return definition(age + span, *values) - (definition(age, *values) if age else 0)


def exact_log_hazard(definition, values, age):
    step = mp.mpf(age) * mp.mpf("1e-18")
    return mp.log(exact_increment(definition, values, age - step, 2 * step) / (2 * step))


@eqx.filter_jit
def evaluate(baseline, age, span):
    increment = baseline.hazard_increment(age, span)
    return increment, baseline.log_hazard(age + span), baseline.residual_life(age, increment)


@each_family
def test_values_are_exact_from_new_to_huge_ages(definition, members):
    ages = [0.0, 1e-3, 0.3, 2.0, 7.3, 7.5, 61.0, 108.0, 110.0, 1700.0, 1805.0, 3e4, 1e15]
    age, span = (x.ravel() for x in np.meshgrid(ages, [1e-7, 1e-3, 0.9, 40.0]))
    for baseline in members:
        values = jax.tree.leaves(baseline)
        increment, log_hazard, life = np.array(evaluate(baseline, age, span))
        compared = 0
        for i in range(age.size):
            exact = exact_increment(definition, values, age[i], span[i])
            if not 1e-30 < exact < 1e200:
                continue
            assert increment[i] == pytest.approx(float(exact), rel=2e-10, abs=0)
            exact = exact_log_hazard(definition, values, mp.mpf(age[i]) + span[i])
            assert log_hazard[i] == pytest.approx(float(exact), abs=1e-11)
            assert life[i] == pytest.approx(span[i], rel=1e-9, abs=0)
            compared += 1
        assert compared >= 16


@each_family
def test_gradient_and_hessian_of_a_gap(definition, members):
    values, rebuild = ravel_pytree(members[0])

    def term(point, span):
        baseline, age = rebuild(point[:-1]), point[-1]
        log_hazard = jnp.where(span > 0, baseline.log_hazard(age + span), 0.0)
        return log_hazard - baseline.hazard_increment(age, span)

    def gradient_twice(point, span):
        return (jax.grad(term)(point, span),) * 2

    derivatives = jax.jit(jax.jacfwd(gradient_twice, has_aux=True))
    direction = np.append(values, 0) * np.random.default_rng(0).uniform(0.5, 1, values.size + 1)
    for age, span in [(0.0, 2.0), (0.5, 1.0), (9.0, 3.0), (3e3, 0.01), (3e3, 5.0)]:
        point, direction[-1] = np.append(values, age), age / 3

        def along(step, point=point, span=span):
            *moved, age = (mp.mpf(x) + step * d for x, d in zip(point, direction, strict=True))
            exposure = exact_increment(definition, moved, age, span)
            return exact_log_hazard(definition, moved, age + span) - exposure

        step = mp.mpf("1e-8")
        below, at, above = along(-step), along(0), along(step)
        hessian, gradient = derivatives(point, span)
        assert gradient @ direction == pytest.approx(float((above - below) / (2 * step)), rel=1e-8)
        curvature = float((above - 2 * at + below) / step**2)
        assert direction @ hessian @ direction == pytest.approx(curvature, rel=1e-7)
    # An empty gap at age zero is what padding looks like.
    assert all(np.isfinite(x).all() for x in derivatives(np.append(values, 0.0), 0.0))


@pytest.mark.parametrize(
    ("baseline", "hazard"),
    [
        (jrp.Gamma(2.0, 0.5), np.inf),
        (jrp.Gamma(2.0, 1.0), 0.5),
        (jrp.Gamma(2.0, 3.0), 0.0),
        (jrp.LogNormal(), 0.0),
        (jrp.LogLogistic(4.0, 1.0), 0.25),
        (jrp.HazardSum(jrp.Exponential(2.0), jrp.Weibull(1.0, 3.0)), 0.5),
        (jrp.HazardSum(jrp.Weibull(1.0, 0.5), jrp.Weibull(1.0, 3.0)), np.inf),
        (jrp.Mixture(jrp.Weibull(1.0, 2.0), jrp.Weibull(1.0, 3.0)), 0.0),
    ],
    ids=repr,
)
def test_hazard_of_a_new_system(baseline, hazard):
    assert eqx.filter_jit(type(baseline).hazard)(baseline, np.zeros(())) == pytest.approx(hazard)


@pytest.mark.parametrize(
    ("baseline", "mean"),
    [
        (jrp.Exponential(3.0), 3.0),
        (jrp.Gamma(2.0, 2.7), 5.4),
        (jrp.LogNormal(2.0, 0.6), 2 * np.exp(0.18)),
        (jrp.LogLogistic(2.0, 2.0), np.pi),
        (jrp.LogLogistic(2.0, 0.9), np.inf),
        (jrp.LogLinear(2.0, -0.1), np.inf),
    ],
    ids=repr,
)
def test_mean_life(baseline, mean):
    moment = eqx.filter_jit(type(baseline).residual_moment)(baseline, 0.0, 1.0)
    assert moment == pytest.approx(mean, rel=1e-10)


@each_family
def test_starting_point_is_free_of_the_unit(definition, members):
    like = eqx.filter_jit(lambda weibull: members[0].like(weibull).survival(weibull.scale))
    in_hours = like(jrp.Weibull(5.0, 2.0))
    assert 0.2 < in_hours < 0.55
    if "shift" not in members[0].params:
        assert like(jrp.Weibull(5.0 * 3600, 2.0)) == pytest.approx(in_hours)
    assert "risk of failure" in members[0].reading()


@each_family
def test_nothing_survives_for_ever_unless_the_hazard_dies_away(definition, members):
    assert evaluate(members[0], np.full(52, 1.0), np.full(52, np.inf))[0][0] == np.inf


def test_a_falling_log_linear_hazard_leaves_survivors():
    assert jrp.LogLinear(2.0, -0.25).survival(np.inf) == pytest.approx(np.exp(-2))


def test_root_search_and_its_derivatives():
    def root(power, target):
        return solve_increasing(lambda x: x**power, lambda x: power * x ** (power - 1), target)

    targets = np.array([0.0, 1e-200, 0.3, 1e200])
    np.testing.assert_allclose(root(3.0, targets), np.cbrt(targets), rtol=1e-13)
    exact = float(mp.diff(lambda power: 7 ** (1 / power), 3, 2))
    assert jax.jit(jax.hessian(root))(3.0, 7.0) == pytest.approx(exact, rel=1e-12)
    bounded = solve_increasing(jnp.tanh, lambda x: jnp.cosh(x) ** -2, jnp.array([0.999, 1.5]))
    np.testing.assert_allclose(bounded, [np.arctanh(0.999), np.inf], rtol=1e-12)


def test_parts_are_labelled_and_checked():
    pair = jrp.Mixture(jrp.Weibull(), jrp.LogNormal())
    assert list(pair.params) == ["scale[1]", "shape[1]", "scale[2]", "sigma[2]", "weight"]
    with pytest.raises(jrp.ModelError, match="is not a baseline"):
        jrp.HazardSum(jrp.Weibull(), "weibull")
    with pytest.raises(jrp.ModelError, match="weight is 1"):
        jrp.Mixture(jrp.Weibull(), jrp.Weibull(), 1.0)
