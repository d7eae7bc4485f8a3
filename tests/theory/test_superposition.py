"""Cox's law against mpmath, closed forms and simulation; simulating and pooling."""

import json
import math
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxrepair as jrp
from jaxrepair import superposition

REFERENCE = json.loads((Path(__file__).parent / "wara_reference.json").read_text())
ORDERS = np.arange(1, 5)
UNLIKE = [jrp.Weibull(1.0, 3.0), jrp.Weibull(1.0, 3.0), jrp.Weibull(2.5, 0.7), jrp.Weibull(900, 8)]


@pytest.mark.parametrize("case", REFERENCE["srp"], ids=lambda c: f"{c['ns']}-{c['shape']}")
def test_reference_values(case):
    parts = [jrp.Weibull(case["scale"], case["shape"])] * case["ns"]
    moments = np.array(case["E_X_m1to4"], float)
    assert_allclose(superposition.interval_moment(parts, ORDERS), moments, rtol=1e-12)
    survival = superposition.interval_survival(parts, float(case["t"]))
    assert_allclose(survival, float(case["S_at_t"]), rtol=1e-12)
    assert superposition.correlation(parts) == pytest.approx(float(case["corr_lag1"]), abs=1e-10)


@pytest.mark.parametrize("shape", [0.4, 1.05, 30.0])
def test_one_part_is_a_renewal_process(shape):
    parts, law = [jrp.Weibull(5.0, shape)], stats.weibull_min(shape, scale=5.0)
    levels, orders = np.array([1e-4, 0.25, 0.999]), np.array([0, 0.1, 1, 4])
    times = law.ppf(levels)
    moments = 5.0**orders * special.gamma(1 + orders / shape)
    assert_allclose(superposition.interval_moment(parts, orders), moments, rtol=1e-9)
    assert_allclose(superposition.interval_density(parts, times), law.pdf(times), rtol=1e-11)
    assert_allclose(superposition.interval_quantile(parts, levels), times, rtol=1e-9)
    assert superposition.correlation(parts) == pytest.approx(0, abs=1e-9)


def test_a_part_that_outlives_all_others_changes_nothing():
    parts = [jrp.Weibull(1.0, 20.0), jrp.Weibull(1e14, 2.0)]
    assert superposition.correlation(parts) == pytest.approx(0, abs=1e-9)
    assert_allclose(superposition.joint_survival(parts, 1.0, 1.0), math.exp(-2), rtol=1e-12)


def test_exponential_parts_make_a_poisson_process():
    parts = [jrp.Weibull(1e6, 1.0)] * 1000 + [jrp.Weibull(1e3, 1.0)]
    assert_allclose(superposition.interval_statistics(parts), [500, 500**2, 1, 2, 9], rtol=1e-10)
    assert_allclose(superposition.joint_survival(parts, 200, 300), 1 / math.e, rtol=1e-11)
    assert superposition.covariance(parts) == pytest.approx(0, abs=1e-5)


def test_unlike_parts_against_incomplete_gamma_functions():
    scale, shape = np.array([(part.scale, part.shape) for part in UNLIKE]).T
    rates = 1 / (scale * special.gamma(1 + 1 / shape))

    def joint(s, t):
        own = np.exp(-((s / scale) ** shape) - (t / scale) ** shape)
        steady = special.gammaincc(1 / shape, ((s + t) / scale) ** shape)
        return sum(rates[i] * own[i] * np.delete(steady, i).prod() for i in range(4)) / rates.sum()

    for s, t in ((0, 0), (0, 0.4), (0.3, 1e-6), (0.9, 0.7)):
        assert_allclose(superposition.joint_survival(UNLIKE, s, t), joint(s, t), rtol=1e-12)
    third = integrate.quad(lambda t: 3 * t**2 * joint(0, t), 0, 6, epsabs=1e-13)[0]
    assert_allclose(superposition.interval_moment(UNLIKE, 3), third, rtol=1e-10)
    area = integrate.fixed_quad(lambda t: superposition.interval_density(UNLIKE, t), 0.2, 1, n=40)
    assert_allclose(area[0], joint(0, 0.2) - joint(0, 1), rtol=1e-12)
    beyond = [-math.inf, -1, 1e9, math.inf]
    assert_allclose(superposition.interval_survival(UNLIKE, beyond), [1, 1, 0, 0], atol=1e-14)
    assert superposition.interval_density(UNLIKE, beyond).tolist() == [0, 0, 0, 0]
    assert superposition.interval_quantile(UNLIKE, [0, 1]).tolist() == [0, math.inf]


def test_the_simulator_agrees_with_the_exact_law():
    parts = [jrp.Weibull(1.0, 3.0), jrp.Weibull(1.0, 3.0), jrp.Exponential()]
    data = superposition.simulate(parts, systems=100, events=2100, seed=1)
    gaps = data.gap.reshape(100, -1)[:, 100:]
    previous, following = gaps[:, :-1], gaps[:, 1:]

    def agree(by_system, exact):
        assert abs(by_system.mean() - exact) < 4 * by_system.std() / math.sqrt(by_system.size)

    mean, square = superposition.interval_moment(parts, [1, 2])
    agree(gaps.mean(axis=1), mean)
    agree((gaps**2).mean(axis=1), square)
    agree((previous * following).mean(axis=1), superposition.covariance(parts) + mean**2)
    agree((gaps <= superposition.interval_quantile(parts, 0.25)).mean(axis=1), 0.25)
    for limit, chosen in (("shorter_than", previous <= 0.3), ("longer_than", previous > 0.3)):
        exact = superposition.conditional_survival(parts, 0.4, **{limit: 0.3})
        agree(np.mean(following > 0.4, axis=1, where=chosen), exact)


def test_simulation_stops_as_told_and_repeats():
    parts = [jrp.Weibull(1.0, 0.5)] * 3
    timed = superposition.simulate(parts, systems=50, until=2.0)
    assert np.all(timed.end == 2.0) and np.array_equal(timed.failed, ~timed.last)
    both = superposition.simulate(parts, systems=200, events=5, until=1.0)
    counts = np.bincount(both.system, both.failed)
    assert np.array_equal(counts == 5, both.end < 1.0) and 0 < np.mean(counts == 5) < 1
    assert np.all(both.gap >= 0)
    first, again, other = (superposition.simulate(parts, events=9, seed=s).time for s in (4, 4, 5))
    assert first.size == 9 and np.array_equal(first, again) and not np.array_equal(first, other)
    assert superposition.simulate([jrp.Weibull(1e9, 5)], until=1.0).num_failures == 0


def test_the_law_is_differentiable(x64):
    def survival(scale):
        return superposition.interval_survival([jrp.Weibull(scale, 2.0)] * 3, 0.5)

    # Stretching time by the scale turns this derivative into the density.
    density = superposition.interval_density([jrp.Weibull(1.0, 2.0)] * 3, 0.5)
    assert_allclose(jax.jit(jax.grad(survival))(1.0), 0.5 * density, rtol=1e-10)


def test_parts_may_be_renewal_models_and_nothing_else():
    life = jrp.Weibull(1.0, 2.0)
    renewing = jrp.VirtualAge(life, jrp.Perfect())
    assert superposition.correlation([renewing, life]) == superposition.correlation([life] * 2)
    for parts, reason in (
        (life, "list of parts"),
        ([], "list of parts"),
        ([life, jrp.VirtualAge(life, jrp.KijimaII())], "Part 2"),
    ):
        with pytest.raises(jrp.ModelError, match=reason):
            superposition.correlation(parts)
    with pytest.raises(jrp.ModelError, match="when to stop"):
        superposition.simulate([life])
    with pytest.raises(jrp.ModelError, match="too many"):
        superposition.simulate([life], until=1e12)
    with pytest.warns(jrp.JaxrepairWarning, match="too nearly constant"):
        superposition.interval_moment([jrp.Weibull(1.0, 500.0)] * 2, 2)


def log(*rows):
    return jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]))


def test_pooling_keeps_the_span_common_to_all():
    data = log(
        ("a", 1, "failure"), ("a", 4, "pm"), ("a", 5, "failure"), ("a", 9, "failure"),
        ("b", 2, "start"), ("b", 3, "failure"), ("b", 7, "end"),
    )  # fmt: skip
    pooled = superposition.pool(data)
    assert pooled.to_frame()[["time", "event"]].to_numpy().tolist() == [
        [2, "start"], [3, "failure"], [5, "failure"], [7, "end"],
    ]  # fmt: skip
    assert np.array_equal(pooled.source_row, data.source_row[[4, 5, 2, 6]])
    assert "2 failures" in pooled.summary() and "1 PM of" in pooled.summary()
    everything = superposition.pool(data, ends="ignore")
    assert everything.time.tolist() == [1, 3, 5, 9] and everything.failed.all()
    assert "failures are missing" in " ".join(everything.notes)


def test_pooling_refuses_what_it_cannot_do():
    apart = log(("a", 1, "failure"), ("b", 2, "start"), ("b", 3, "failure"))
    with pytest.raises(jrp.DataError, match="no span"):
        superposition.pool(apart)
    with pytest.raises(jrp.ModelError, match="ends is"):
        superposition.pool(apart, ends="all")


def test_the_approximation_matches_the_published_configuration():
    cell = REFERENCE["section4_fits"][0]
    result = superposition.approximate([jrp.Weibull(1.0, cell["b"])] * cell["ns"], events=20_000)
    errors, baseline = result.errors["wara"], result.model.baseline
    found = [baseline.rate, baseline.shape, 1 - result.fit.params["q"], errors["mean"]]
    found += [errors[f"moment_{order}"] for order in (2, 3, 4)]
    # The reference's standard errors are for four million intervals.
    assert np.all(
        np.abs(np.subtract(found, cell["mean"])) < 4 * math.sqrt(200) * np.array(cell["se"])
    )
    table = result.to_frame()
    assert table.loc["correlation", "target"] == pytest.approx(cell["corr_srp"], abs=1e-6)
    assert table.loc["correlation", "renewal"] == table.loc["moment_4", "renewal_error"] == 0
    for curve in ("survival_after_short", "survival_after_long"):
        assert table.loc[curve, "renewal_error"] == pytest.approx(0.074, abs=1e-3)
        assert table.loc[curve, "wara_error"] < table.loc[curve, "renewal_error"] / 2
    assert jrp.wara.correlation(result, 1) == table.loc["correlation", "wara"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["errors"] == result.errors
