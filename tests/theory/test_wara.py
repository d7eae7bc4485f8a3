"""WARA's exact theory against mpmath, closed forms, the simulator and the paper's theorems."""

import json
import math
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxrepair as jrp
from jaxrepair import wara

CASES = json.loads((Path(__file__).parent / "wara_reference.json").read_text())["wara"]
ORDERS = np.arange(1, 5)
TIMES = np.array([0.0, 1e-9, 0.3, 1.0, 2.5, 6.0])


def model(shape=2.0, q=0.5, scale=1.0, **options):
    return jrp.VirtualAge(jrp.Weibull(scale, shape), jrp.KijimaII(q), **options)


def absolutely(actual, expected, tolerance=1e-12):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['beta']}-{c['rho']}-{c['n']}")
def test_reference_values(case):
    known = {key: np.array(value, float) for key, value in case.items()}
    weibull = jrp.Weibull.from_rate(known["alpha"], known["beta"])
    process = jrp.VirtualAge(weibull, jrp.KijimaII(1 - known["rho"]))
    after, c, t = None if case["n"] == "inf" else case["n"], known["c"], known["t"]
    assert_allclose(wara.age_moment(process, ORDERS, after), known["E_A_m1to4"], rtol=1e-11)
    assert_allclose(wara.interval_moment(process, ORDERS, after), known["E_X_m1to4"], rtol=1e-11)
    absolutely(wara.age_survival(process, known["tA"], after), known["S_A_at_tA"])
    absolutely(wara.interval_survival(process, known["tX"], after), known["S_X_at_tX"])
    absolutely(wara.correlation(process, [1, 2, 3], after), known["corr_lag1to3"])
    absolutely(wara.joint_survival(process, c, t, after), known["joint"])
    given_long = wara.conditional_survival(process, t, after, longer_than=c)
    given_short = wara.conditional_survival(process, t, after, shorter_than=c)
    absolutely([given_long, given_short], [known["S_next_given_ge_c"], known["S_next_given_le_c"]])

    means = [wara.interval_moment(process, 1, after and after + lag) for lag in range(4)]
    products = wara.covariance(process, [1, 2, 3], after) + means[0] * np.array(means[1:])
    assert_allclose(products, known["E_XX_lag1to3"], rtol=1e-11)
    for statistics, key in (
        (wara.age_statistics, "E_A_m1to4"),
        (wara.interval_statistics, "E_X_m1to4"),
    ):
        with mpmath.workdps(40):
            m1, m2, m3, m4 = map(mpmath.mpf, case[key])
            variance = m2 - m1**2
            third = m3 - 3 * m1 * m2 + 2 * m1**3
            fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
            exact = [m1, variance, variance**0.5 / m1, third / variance**1.5, fourth / variance**2]
        # The reference's 17 digits cancel to about nine in the fourth central moment.
        assert_allclose(statistics(process, after), np.array(exact, float), rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "q", "after"),
    [(1.05, 0.99, 1), (1.05, 0.99, 2), (1.05, 0.01, 3), (10, 0.99, 40), (2.1, 0.99, 140)],
)
def test_age_law_against_the_alternating_series(shape, q, after):
    process = model(shape, q)
    ages = wara.age_moment(process, 1, after) * np.array([1e-12, 1e-4, 0.9, 1.0, 1.1])
    with mpmath.workdps(100):
        ratio = mpmath.mpf(q) ** shape
        products = np.cumprod([mpmath.mpf(1), *(1 - ratio**j for j in range(1, after))])
        terms = [
            (
                (-1) ** k * ratio ** (k * (k + 1) // 2) / products[k] / products[-1 - k],
                ratio ** -(k + 1),
            )
            for k in range(after)
        ]
        for age in ages:
            hazard = mpmath.mpf(age) ** shape
            survival = sum(c * mpmath.exp(-hazard * rate) for c, rate in terms)
            slope = sum(c * rate * mpmath.exp(-hazard * rate) for c, rate in terms)
            absolutely(wara.age_survival(process, age, after), float(survival))
            density = float(slope * shape * hazard / age)
            assert_allclose(wara.age_density(process, age, after), density, 1e-11, 1e-12)


@pytest.mark.parametrize(
    ("shape", "q", "after"),
    [(1.05, 0.99, 300), (1.5, 0.999, 2000), (2, 0.9999, 9), (1.3, 0.99, 131)],
)
def test_long_memories_against_the_plain_product(shape, q, after):
    def age_moment(order, repairs):
        ratio, power = mpmath.mpf(q) ** shape, mpmath.mpf(order) / shape
        factors = ((1 - ratio ** (j + power)) / (1 - ratio**j) for j in range(1, repairs))
        return mpmath.mpf(q) ** order * mpmath.gamma(1 + power) * mpmath.fprod(factors)

    with mpmath.workdps(30):
        mean, square = age_moment(1, after), age_moment(2, after)
        interval = age_moment(1, after + 1) / q - mean
        variance = square - mean**2
    process = model(shape, q)
    assert_allclose(wara.age_moment(process, 2, after), float(square), rtol=1e-12)
    assert_allclose(wara.age_statistics(process, after).variance, float(variance), rtol=1e-11)
    assert_allclose(wara.interval_moment(process, 1, after), float(interval), rtol=1e-12)


@pytest.mark.parametrize(("shape", "q", "after"), [(1.05, 0.99, None), (10, 0.3, 2), (2, 1, 4)])
def test_densities_integrate_to_the_survivals(shape, q, after):
    process = model(shape, q, scale=7.0)
    for moment, density, survival in (
        (wara.age_moment, wara.age_density, wara.age_survival),
        (wara.interval_moment, wara.interval_density, wara.interval_survival),
    ):
        span = moment(process, 1, after) * np.array([0.5, 1.2])
        area = integrate.fixed_quad(lambda t, f=density: f(process, t, after), *span, n=100)[0]
        absolutely(area, -np.diff(survival(process, span, after))[0])


@pytest.mark.parametrize("shape", [0.7, 1.0, 1.05, 10.0])
@pytest.mark.parametrize(("q", "after"), [(0.6, 0), (1.0, 0), (0.0, 3), (0.0, None)])
def test_an_interval_from_age_zero_is_weibull(shape, q, after):
    process, law = model(shape, q, scale=2.0), stats.weibull_min(shape, scale=2.0)
    moments = 2.0**ORDERS * special.gamma(1 + ORDERS / shape)
    assert_allclose(wara.interval_moment(process, ORDERS, after), moments, rtol=1e-13)
    absolutely(wara.interval_survival(process, TIMES, after), law.sf(TIMES))
    with np.errstate(divide="ignore"):
        assert_allclose(wara.interval_density(process, TIMES, after), law.pdf(TIMES), rtol=1e-12)
    assert wara.age_moment(process, [0, 1, 2.5], after).tolist() == [1, 0, 0]
    assert wara.age_survival(process, [-1, 0, 1e-300, 1], after).tolist() == [1, 0, 0, 0]
    with pytest.raises(jrp.ModelError, match="no density"):
        wara.age_density(process, 1.0, after)
    with pytest.warns(jrp.JaxrepairWarning, match="zero for certain"):
        assert wara.age_statistics(process, after)[:2] == (0, 0)


def test_perfect_repair_makes_intervals_independent():
    process = jrp.VirtualAge(jrp.Weibull(1.0, 2.5), jrp.Perfect())
    assert wara.correlation(process, [0, 1, 7]).tolist() == [1, 0, 0]
    absolutely(wara.conditional_survival(process, TIMES, shorter_than=0.4), np.exp(-(TIMES**2.5)))


@pytest.mark.parametrize("after", [0, 1, 5, 300, 9000])
def test_minimal_repair_is_the_poisson_process(after):
    process, power = jrp.VirtualAge(jrp.Weibull(1.0, 2.5), jrp.Minimal()), 1 / mpmath.mpf(2.5)

    def product(early, late):
        """E[T_early·T_late]: the ratio of their cumulative hazards is an independent beta."""
        if early == 0:
            return 0
        return mpmath.rf(early, power) / mpmath.rf(late, power) * mpmath.rf(late, 2 * power)

    def mean(n):
        return mpmath.rf(n + 1, power) - (mpmath.rf(n, power) if n else 0)

    def covariance(n, m):
        pairs = [(n + 1, m + 1, 1), (n + 1, m, -1), (n, m + 1, -1), (n, m, 1)]
        return sum(sign * product(*sorted(ij)) for *ij, sign in pairs) - mean(n) * mean(m)

    with mpmath.workdps(50):
        assert_allclose(wara.interval_moment(process, 1, after), float(mean(after)), rtol=1e-12)
        for later in (after + 1, after + 500):
            spread = mpmath.sqrt(covariance(after, after) * covariance(later, later))
            exact = float(covariance(after, later) / spread)
            absolutely(wara.correlation(process, later - after, after), exact, 1e-9)
    if after:
        hazards = stats.gamma(after).ppf([0.01, 0.5, 0.99])
        absolutely(wara.age_survival(process, hazards**0.4, after), [0.99, 0.5, 0.01])


def test_a_constant_rate_is_stationary_under_any_repair():
    for q in (0.4, 1.0):
        absolutely(wara.interval_statistics(model(1.0, q, scale=3.0)), [3, 9, 1, 2, 9], 1e-11)
        absolutely(wara.correlation(model(1.0, q), 1), 0)
    assert_allclose(wara.age_density(model(1.0, 0.4), [0.0, 0.4], 1), [2.5, 2.5 / math.e])


def test_agreement_with_the_simulator():
    process, systems = model(2.5, 0.7, scale=10.0), 40_000
    data = jrp.simulate(process, systems=systems, events=6, seed=3)
    gaps = data.gap.reshape(systems, 6)
    ages = gaps[:, :3] @ 0.7 ** np.arange(3, 0, -1)

    def agree(sample, exact):
        assert abs(sample.mean() - exact) < 4 * sample.std() / math.sqrt(sample.size)

    agree(ages**2, wara.age_moment(process, 2, 3))
    agree(ages > 8, wara.age_survival(process, 8.0, 3))
    agree(gaps[:, 3] ** 1.5, wara.interval_moment(process, 1.5, 3))
    agree(gaps[:, 3] > 4, wara.interval_survival(process, 4.0, 3))
    centred = gaps - gaps.mean(axis=0)
    for after, lag in ((0, 1), (0, 3), (3, 2)):
        agree(centred[:, after] * centred[:, after + lag], wara.covariance(process, lag, after))
    for after in (0, 3):
        between = (gaps[:, after] > 2) & (gaps[:, after] <= 5)
        exact = wara.conditional_survival(process, 3.0, after, longer_than=2, shorter_than=5)
        agree(gaps[between, after + 1] > 3, exact)


@pytest.mark.parametrize("seed", range(30))
def test_theorems_of_negative_dependence_and_low_variability(seed):
    random = np.random.default_rng(seed)
    shape, q = np.exp(random.uniform(np.log(1.05), np.log(10))), random.uniform(0.01, 0.99)
    process, after = model(shape, q, 10 ** random.uniform(-3, 6)), [None, 0, 1, 4, 60][seed % 5]
    statistics = wara.interval_statistics(process, after)
    assert 0 < statistics.cv < 1
    assert wara.correlation(process, 1, after) < 0
    # Negative dependence in the stronger, quadrant sense.
    first, second = statistics.mean * random.uniform(0.5, 1.1, 2)
    following = wara.interval_survival(process, second, None if after is None else after + 1)
    apart = wara.interval_survival(process, first, after) * following
    assert wara.joint_survival(process, first, second, after) < apart + 1e-14


def test_long_lags_keep_their_relative_accuracy():
    correlations = wara.correlation(model(1.05, 0.99), [3000, 3001, 10**6])
    assert correlations[0] < 0
    assert_allclose(correlations[1] / correlations[0], 0.99**1.05, rtol=1e-8)
    assert correlations[2] == 0


def test_a_very_short_previous_interval_loses_no_digits():
    # From new, a first interval of nearly zero leaves the system nearly new.
    given = wara.conditional_survival(model(3.0, 0.5), TIMES, 0, shorter_than=1e-14)
    absolutely(given, np.exp(-(TIMES**3)))


def test_a_rare_long_previous_interval_is_flagged():
    with pytest.warns(jrp.JaxrepairWarning, match="probability of only"):
        wara.conditional_survival(model(), 1.0, longer_than=4.2)
    with pytest.raises(jrp.ModelError, match="too small to condition on"):
        wara.conditional_survival(model(), 1.0, longer_than=40.0)


def test_shapes_of_results_and_times_beyond_the_support():
    process = model()
    assert isinstance(wara.interval_survival(process, 1), np.float64)
    assert isinstance(wara.correlation(process, 1), np.float64)
    assert wara.interval_survival(process, np.ones((3, 50))).shape == (3, 50)
    assert wara.interval_density(process, []).shape == (0,)
    assert wara.joint_survival(process, [[0.1], [0.2]], [1, 2, 3]).shape == (2, 3)
    beyond = [-math.inf, -1.0, 1e9, math.inf]
    for survival in (wara.interval_survival, wara.age_survival):
        absolutely(survival(process, beyond), [1, 1, 0, 0], 1e-15)
    for density in (wara.interval_density, wara.age_density):
        assert density(process, beyond).tolist() == [0, 0, 0, 0]
    absolutely(wara.joint_survival(process, beyond, 0.0), [1, 1, 0, 0])
    absolutely(wara.conditional_survival(process, beyond, shorter_than=1), [1, 1, 0, 0])


def test_equivalent_models_are_accepted():
    weibull = jrp.Weibull(1.0, 2.0)
    for equal in (
        SimpleNamespace(model=model()),
        model(pm=jrp.KijimaI()),
        jrp.VirtualAge(weibull, {"repair": jrp.KijimaII(0.5)}),
        jrp.VirtualAge(weibull, jrp.MixedKijima(0.5, {"a": 0.0, "b": 0.0})),
        jrp.VirtualAge(weibull, jrp.ARA(rho=0.5, memory=math.inf)),
    ):
        assert wara.interval_moment(equal, 1) == wara.interval_moment(model(), 1)
    assert_allclose(wara.interval_moment(jrp.VirtualAge(jrp.Exponential(), jrp.Minimal()), 2), 2)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: jrp.fit("nhpp", jrp.Histories.from_times([5.0])), "unbounded"),
        (lambda: jrp.Weibull(), "give a model, a fit or a posterior"),
        (lambda: jrp.VirtualAge(jrp.Weibull(), jrp.KijimaI(0.5)), "not Kijima II"),
        (lambda: jrp.VirtualAge(jrp.Weibull(), jrp.ARA(memory=2)), "not Kijima II"),
        (lambda: jrp.VirtualAge(jrp.LogLinear(), jrp.KijimaII()), "not Weibull"),
        (lambda: jrp.VirtualAge(jrp.Weibull(), {"a": jrp.Perfect(), "b": jrp.Minimal()}), "one"),
        (lambda: jrp.DecisionDependent(jrp.Weibull(), rule=jrp.KijimaII()), "second baseline"),
        (lambda: model(initial_age=1.0), "initial age"),
        (lambda: model(effects={"load": 0.1}), "covariates"),
        (lambda: model(frailty=jrp.GammaFrailty()), "frailty"),
        (lambda: model(q=1.2), "from 0 to 1"),
        (lambda: model(q=1.0), "no stationary regime"),
        (lambda: model(q=[0.1, 0.2]), "vmap"),
    ],
)
def test_other_models_are_refused(build, reason):
    with pytest.raises(jrp.ModelError, match=reason):
        wara.interval_moment(build(), 1)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda m: wara.interval_moment(m, -1), "order"),
        (lambda m: wara.age_moment(m, 1, after=1.5), "after"),
        (lambda m: wara.age_moment(m, 1, after=[1, 2]), "after"),
        (lambda m: wara.correlation(m, -1), "lag"),
        (lambda m: wara.interval_survival(m, [1, math.nan]), "t is"),
        (lambda m: wara.interval_survival(m, "soon"), "t is"),
        (lambda m: wara.conditional_survival(m, 1), "shorter_than"),
        (lambda m: wara.conditional_survival(m, 1, shorter_than=1, longer_than=2), "No interval"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises(jrp.ModelError, match=name):
        call(model())


@pytest.mark.parametrize(
    "call",
    [
        lambda: wara.interval_moment(model(shape=0.2), 1),
        lambda: wara.interval_moment(model(shape=80), 1),
        lambda: wara.correlation(model(q=1 - 1e-7), 1),
        lambda: wara.interval_moment(model(shape=30, q=0.99), 12, after=2),
        lambda: wara.interval_density(model(shape=0.6), 0.0, after=1),
    ],
)
def test_unverified_ranges_warn(call):
    with pytest.warns(jrp.JaxrepairWarning):
        call()
