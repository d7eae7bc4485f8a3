"""The log-density and what follows from it, against slow obvious versions."""

import equinox as eqx
import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate

import jaxrepair as jrp

LOG = {
    "system": ["a"] * 6 + ["b"] * 4,
    "time": [3.0, 4.5, 7, 7.5, 11, 12, 2, 6, 6.5, 9],
    "event": ["failure", "failure", "pm", "failure", "failure", "end", "pm"] + ["failure"] * 3,
    "action": ["weld", "swap", "pm", "weld", "pm", None, "pm", "swap", "weld", "weld"],
}


def slow_terms(data, weibull_after, age_after, initial_age=0):
    """Each gap's log-likelihood in 200 digits, straight from the definition."""
    terms = []
    with mpmath.workdps(200):
        for first, gap, failed, code in zip(
            data.first, data.gap, data.failed, data.action, strict=True
        ):
            if first:
                age, action = mpmath.mpf(initial_age), None
            scale, shape = map(mpmath.mpf, weibull_after(action))
            end = age + mpmath.mpf(gap)
            term = (age / scale) ** shape - (end / scale) ** shape
            if failed:
                term += mpmath.log(shape / scale * (end / scale) ** (shape - 1))
            terms.append(float(term))
            if code >= 0:
                action = data.actions[code]
                age = age_after(age, mpmath.mpf(gap), action)
    return np.array(terms)


def mix(q, theta):
    return lambda v, x: theta * (v + q * x) + (1 - mpmath.mpf(theta)) * q * (v + x)


RULES = {
    "perfect": (jrp.Perfect(), mix(0, 0), mix(0, 0)),
    "minimal": (jrp.Minimal(), mix(1, 0), mix(1, 0)),
    "kijima1": (jrp.KijimaI(0.3), mix(0.3, 1), mix(0.3, 1)),
    "kijima2": (jrp.KijimaII(1.2), mix(1.2, 0), mix(1.2, 0)),
    "mixed": (jrp.MixedKijima(0.4, {"WELD": 0.2, "swap": 0.9}), mix(0.4, 0.2), mix(0.4, 0.9)),
    "by action": ({"weld": jrp.Minimal(), "swap": jrp.KijimaI(0.1)}, mix(1, 0), mix(0.1, 1)),
}


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("initial_age", [0, 2.5])
@pytest.mark.parametrize("decides", [False, True])
def test_terms_follow_the_definition(name, initial_age, decides):
    data, (rule, weld, swap) = jrp.read(LOG), RULES[name]
    options = {"pm": jrp.KijimaII(0.15), "initial_age": initial_age}
    model = jrp.VirtualAge(jrp.Weibull(4, 1.7), rule, **options)
    if decides:
        model = jrp.DecisionDependent(jrp.Weibull(4, 1.7), jrp.Weibull(2, 0.8), rule, **options)
    expected = slow_terms(
        data,
        lambda action: (2, 0.8) if decides and action in ("weld", "swap") else (4, 1.7),
        lambda v, x, action: {"weld": weld, "swap": swap, "pm": mix(0.15, 0)}[action](v, x),
        initial_age,
    )
    np.testing.assert_allclose(model.log_prob_terms(data), expected, rtol=1e-12)
    assert model.log_prob(data) == pytest.approx(expected.sum(), rel=1e-12)


def test_pm_is_perfect_unless_it_shares_the_rule():
    data, rule = jrp.read(LOG), jrp.KijimaII(0.5)
    ages = [
        jrp.VirtualAge(jrp.Weibull(), rule, pm=pm).effective_ages(data)[6] for pm in (None, "same")
    ]
    assert ages == [0, 1]


@pytest.mark.parametrize("shape", [0.95, 1.04])
def test_no_cancellation_at_ages_of_1e15_gaps(shape):
    data = jrp.datasets.load("offshore")
    model = jrp.VirtualAge(jrp.Weibull(5.77, shape), jrp.KijimaII(1.5))
    assert model.effective_ages(data)[-1] > 1e15
    expected = slow_terms(data, lambda _: (5.77, shape), lambda v, x, _: 1.5 * (v + x))
    assert model.log_prob(data) == pytest.approx(expected.sum(), abs=1e-9)


def test_long_data_carry_the_state_across_blocks():
    model = jrp.VirtualAge(jrp.Weibull(3, 2), jrp.KijimaI(0.3))
    data = jrp.simulate(model, systems=3, events=1500)
    age = 0.3 * data.previous_time
    end = age + data.gap
    expected = np.sum(np.log(2 * end / 9) - data.gap * (age + end) / 9)
    assert model.log_prob(data) == pytest.approx(expected, rel=1e-11)


def test_an_age_that_overflows_is_an_error_with_its_row():
    model = jrp.VirtualAge(jrp.Weibull(1, 1.001), jrp.KijimaII(1.5))
    with pytest.raises(jrp.ModelError, match=r"Row 17\d\d: the virtual age grows past"):
        model.log_prob(jrp.Histories.from_gaps(np.ones(2000)))


@pytest.mark.parametrize("shape", [0.6, 1.0, 2.5])
def test_score_and_hessian_equal_finite_differences_at_age_zero(x64, shape):
    data = jrp.read({key: [*values, end] for (key, values), end in zip(
        LOG.items(), ["c", 0.0, "end", None], strict=True)})  # fmt: skip

    def loglik(values):
        rule = jrp.MixedKijima(values[2], values[3])
        return jrp.VirtualAge(jrp.Weibull(values[0], values[1]), rule).log_prob(data)

    point, steps = np.array([4.0, shape, 0.4, 0.3]), 1e-4 * np.eye(4)
    score = [(loglik(point + a) - loglik(point - a)) / 2e-4 for a in steps]
    hessian = [
        [
            sum(s * t * loglik(point + s * a + t * b) for s in (-1, 1) for t in (-1, 1))
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(jax.grad(loglik)(point), score, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(jax.hessian(loglik)(point), np.array(hessian) / 4e-8, 1e-4, 1e-5)
    assert np.isfinite(jax.hessian(loglik)(np.array([4.0, shape, 0.0, 0.3]))).all()


def test_gradient_in_the_times(x64):
    data, model = jrp.read(LOG), jrp.VirtualAge(jrp.Weibull(4, 1.7), jrp.KijimaII(0.4))
    expected = [
        (model.log_prob(data.with_times(data.time + step)) - model.log_prob(data)) / 1e-7
        for step in 1e-7 * np.eye(data.num_rows)
    ]
    np.testing.assert_allclose(eqx.filter_grad(model.log_prob)(data).time, expected, atol=1e-5)


def test_stacked_systems_map(x64):
    data, model = jrp.read(LOG), jrp.VirtualAge(jrp.Weibull(4, 0.7), jrp.KijimaII(0.4))
    each = [model.log_prob(data.select([index])) for index in range(2)]
    np.testing.assert_allclose(jax.vmap(model.log_prob)(data.stack()), each, rtol=1e-13)


def test_age_intensity_and_its_integral_over_time():
    data = jrp.Histories.from_times([2.0, 5.0], end=6.0)
    model = jrp.VirtualAge(jrp.Weibull(2, 3), jrp.KijimaII(0.5))
    times, ages = [0, 2, 3, 5, 5.5, 8], np.array([0, 2, 2, 4, 2.5, 5])
    np.testing.assert_allclose(model.virtual_age(data, times), ages)
    np.testing.assert_allclose(model.intensity(data, times), 3 * ages**2 / 8)
    integral = integrate.quad(lambda t: model.intensity(data, t), 0, 8, points=[2, 5])[0]
    assert model.cumulative_intensity(data, 8) == pytest.approx(integral, rel=1e-10)
    with pytest.raises(jrp.ModelError, match="several systems"):
        model.intensity(jrp.read(LOG), 1.0)


@pytest.mark.parametrize(
    ("scale", "shape", "age", "mean", "square"),
    [  # By mpmath, from the incomplete gamma function.
        (1, 2, 0, 0.886226925452758, 1),
        (1, 2, 1, 0.378936078070656, 0.242127843858688),
        (1, 2.5, 30, 2.43402627762452e-3, 1.18475265652781e-5),
        (1, 0.5, 1e4, 202, 82424),
        (5.77, 0.95, 1e15, 31.2891249231266, 1958.01867691004),
    ],
)
def test_moments_of_the_next_gap(scale, shape, age, mean, square):
    moments = jrp.Weibull(scale, shape).residual_moment(age, [1, 2])
    np.testing.assert_allclose(moments, [mean, square], rtol=1e-12)


def test_the_next_gap_starts_from_the_time_already_survived():
    model = jrp.VirtualAge(jrp.Weibull(1, 2), jrp.KijimaII(0.25))
    law = model.next_gap(jrp.Histories.from_times([2.0], end=2.5))
    assert law.age == 1
    assert law.survival(0.5) == pytest.approx(np.exp(1 - 1.5**2))
    assert law.quantile(1 - np.exp(1 - 1.5**2)) == pytest.approx(0.5)
    assert law.moment(2) == pytest.approx(0.242127843858688)
    assert model.next_gap().moment() == pytest.approx(0.886226925452758)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jrp.KijimaI(-0.1), "q is -0.1, but must be finite and at least 0"),
        (lambda: jrp.Weibull(0, 1), "scale is 0.0, but must be finite and above 0"),
        (lambda: jrp.Weibull(1, np.nan), "shape is nan"),
        (lambda: jrp.MixedKijima(0.5, {"a": 2}), "theta is 2"),
        (lambda: jrp.VirtualAge(jrp.Weibull(), jrp.Minimal(), initial_age=-1), "initial_age"),
        (lambda: jrp.VirtualAge(jrp.Weibull, jrp.Minimal()), "is not a baseline"),
        (
            lambda: jrp.VirtualAge(jrp.Weibull(), {"weld": jrp.Minimal()}).log_prob(jrp.read(LOG)),
            "no rule for the action 'swap'",
        ),
    ],
)
def test_invalid_models_are_refused(build, message):
    with pytest.raises(jrp.ModelError, match=message):
        build()


def test_parameters_carry_their_action():
    rules = {"failure": jrp.MixedKijima(0.5, {"CM": 0.1}), "pm": jrp.KijimaI()}
    model = jrp.DecisionDependent(jrp.Weibull(), rule=rules)
    names = ["scale", "shape", "scale[cm]", "shape[cm]", "q", "theta[CM]", "q[pm]"]
    assert list(model.params) == names
    assert model.with_params({"Q[PM]": 0.2}).rules["pm"].q == 0.2


class FixedCut(jrp.AgeRule):
    cut: float = jrp.parameter(jrp.Constraint.positive(time_power=1))

    def age_after(self, age, gap):
        return age + gap - self.cut


def test_negative_ages_are_refused():
    model = jrp.VirtualAge(jrp.Weibull(2, 2), FixedCut(3.0))
    with pytest.raises(jrp.ModelError, match="Row 3: a rule gives a negative"):
        model.log_prob(jrp.Histories.from_gaps([4.0, 1.0, 5.0]))
    with pytest.raises(jrp.ModelError, match="a rule gives a negative"):
        jrp.simulate(model, events=20)
    with pytest.raises(jrp.ModelError, match="age is negative"):
        model.baseline.residual_moment(-1.0, 1)
