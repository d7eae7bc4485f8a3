"""Covariates, frailty, late entry, counts and mixed rules, against slow and obvious versions."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jaxrepair as jrp
from jaxrepair.models.catalogue import build_model

SCALE, SHAPE = 6.0, 2.3
WEIBULL = jrp.Weibull(SCALE, SHAPE)


def cumulative(age):
    return (age / SCALE) ** SHAPE


def hazard(age):
    return SHAPE / SCALE * (age / SCALE) ** (SHAPE - 1)


@pytest.fixture(scope="module")
def frame():
    """Four systems with failures, PMs, an end, and a load that changes at every row."""
    random = np.random.default_rng(1)
    systems = [
        {
            "system": system,
            "time": np.cumsum(random.uniform(0.5, 4, size)),
            "event": [*random.choice(["failure", "failure", "pm"], size - 1), "end"],
            "load": random.normal(size=size),
        }
        for system, size in enumerate([9, 1, 14, 5])
    ]
    return pd.concat(map(pd.DataFrame, systems), ignore_index=True)


@pytest.fixture(scope="module")
def data(frame):
    return jrp.read(frame, covariates=["load"])


def walk(frame, act, effect=0.0, initial_age=0.0):
    """Per system: the failures, the sum of ln λ at them, and the integral of λ.

    `act(pieces, row)` changes the list of ages gained, and may return a factor on the speed.
    """
    for _, rows in frame.groupby("system"):
        pieces, speed, clock, failures, logs, exposure = [], 1.0, 0.0, 0, 0.0, 0.0
        for row in rows.itertuples():
            age, factor = initial_age + sum(pieces), math.exp(effect * row.load)
            pieces.append(speed * (row.time - clock))
            clock = row.time
            if row.event == "start":
                continue
            exposure += factor * (cumulative(age + pieces[-1]) - cumulative(age))
            if row.event == "failure":
                failures, logs = (
                    failures + 1,
                    logs + np.log(factor * speed * hazard(age + pieces[-1])),
                )
            speed *= act(pieces, row) or 1.0
        yield failures, logs, exposure


def total(systems):
    return sum(logs - exposure for _, logs, exposure in systems)


def reduce(pieces, rho, memory):
    pieces[-memory:] = [(1 - rho) * piece for piece in pieces[-memory:]]


def ara_3_and_geometric_pm(pieces, row):
    if row.event == "pm":
        pieces.clear()
        return 1.2
    return reduce(pieces, 0.4, 3)


def test_covariates_that_change_over_time(frame, data):
    model = jrp.VirtualAge(WEIBULL, jrp.ARA(0.4, 3), pm=jrp.Geometric(1.2), effects={"load": 0.7})
    assert model.log_prob(data) == pytest.approx(total(walk(frame, ara_3_and_geometric_pm, 0.7)))


@pytest.mark.parametrize("variance", [0.004, 0.6, 3.0])
def test_frailty_against_quadrature(frame, data, variance):
    model = jrp.VirtualAge(
        WEIBULL,
        jrp.ARA(0.4, 3),
        pm=jrp.Geometric(1.2),
        effects={"load": 0.7},
        frailty=jrp.GammaFrailty(variance),
    )
    law, loglik, means = stats.gamma(1 / variance, scale=variance), 0.0, []
    factor = np.exp(np.arange(-120, 6, 0.01))
    for failures, logs, exposure in walk(frame, ara_3_and_geometric_pm, 0.7):
        weights = 0.01 * law.pdf(factor) * factor ** (failures + 1) * np.exp(-factor * exposure)
        loglik += logs + np.log(weights.sum())
        means.append(np.average(factor, weights=weights))
    assert model.log_prob(data) == pytest.approx(loglik, abs=1e-9)
    np.testing.assert_allclose(model.frailties(data), means, rtol=1e-9)
    none = model.with_params({"frailty_variance": 0.0})
    assert none.log_prob(data) == pytest.approx(total(walk(frame, ara_3_and_geometric_pm, 0.7)))


def test_simulated_frailty_gives_negative_binomial_counts():
    model = jrp.VirtualAge(
        WEIBULL, jrp.Minimal(), frailty=jrp.GammaFrailty(0.8), effects={"z": 0.5}
    )
    fleet = jrp.simulate(model, systems=20_000, until=9.0, covariates={"z": 1.0})
    counts, mean = np.bincount(fleet.system, fleet.failed), cumulative(9.0) * math.exp(0.5)
    expected = stats.nbinom(1 / 0.8, 1 / (1 + 0.8 * mean)).pmf(np.arange(15))
    seen = np.bincount(np.minimum(counts, 15).astype(int))
    assert stats.chisquare(seen, 20_000 * np.append(expected, 1 - expected.sum())).pvalue > 0.001


@pytest.mark.parametrize(("rule", "memory"), [(jrp.ARA(0.3, 2), 2), (jrp.KijimaII(0.7), 99)])
def test_covariates_on_the_repair(frame, data, rule, memory):
    def act(pieces, row):
        rho = 1.0 if row.event == "pm" else special.expit(special.logit(0.3) + 0.9 * row.load)
        reduce(pieces, rho, 99 if row.event == "pm" else memory)

    model = jrp.VirtualAge(WEIBULL, jrp.RepairEffects(rule, {"load": 0.9}))
    assert model.log_prob(data) == pytest.approx(total(walk(frame, act)))


def test_repair_covariates_by_name(data):
    model = build_model("kijima1", data, repair_covariates=["LOAD"])
    assert list(model.params) == ["scale", "shape", "q", "repair_effect[load]"]
    both = build_model("mixed", data, covariates=["load"], repair_covariates=["load"], pm="same")
    assert {"effect[load]", "repair_effect[load]", "theta[pm]"} <= set(both.params)
    with pytest.raises(jrp.ModelError, match="no efficiency"):
        build_model("nhpp", data, repair_covariates=["load"])


def test_late_entry_supposes_no_action_before_it(frame):
    late = frame.copy()
    late.loc[[0, 10], "event"] = "start"
    data = jrp.read(late)

    def act(pieces, row):
        reduce(pieces, *((1.0, 99) if row.event == "pm" else (0.4, 99)))

    model = jrp.VirtualAge(WEIBULL, jrp.KijimaII(0.6))
    assert model.log_prob(data) == pytest.approx(total(walk(late, act)))
    frail = jrp.VirtualAge(WEIBULL, jrp.KijimaII(0.6), frailty=jrp.GammaFrailty(0.5))
    means = [(2 + failures) / (2 + exposure) for failures, _, exposure in walk(late, act)]
    np.testing.assert_allclose(frail.frailties(data), means)


def test_finite_memory_never_reaches_the_initial_age(frame, data):
    model = jrp.VirtualAge(WEIBULL, jrp.ARA(0.4, 3), pm="same", initial_age=2.5)
    systems = walk(frame, lambda pieces, row: reduce(pieces, 0.4, 3), initial_age=2.5)
    assert model.log_prob(data) == pytest.approx(total(systems))


@pytest.mark.parametrize("variance", [None, 1e-3, 0.7])
def test_counts_per_interval(variance):
    edges, counts = np.array([2.0, 5.0, 5.5, 14.0]), np.array([0, 2, 1, 7])
    data = dataclasses.replace(
        jrp.Histories.from_times(edges),
        failed=np.zeros(4, bool),
        action=np.full(4, -1, np.int32),
        count=counts,
    )
    means = np.diff(cumulative(edges), prepend=0.0)
    if variance is None:
        expected = stats.poisson(means).logpmf(counts).sum()
    else:
        whole = stats.nbinom(1 / variance, 1 / (1 + variance * means.sum())).logpmf(10)
        expected = whole + stats.multinomial(10, means / means.sum()).logpmf(counts)
    model = jrp.VirtualAge(WEIBULL, jrp.Minimal(), frailty=variance and jrp.GammaFrailty(variance))
    assert model.log_prob(data) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(jrp.ModelError, match="Use a Poisson model"):
        jrp.VirtualAge(WEIBULL, jrp.ARA()).log_prob(data)


@pytest.mark.parametrize("memory", [1, 3, math.inf])
def test_reduction_of_intensity_against_its_formula(frame, data, memory):
    loglik = 0.0
    for _, rows in frame.groupby("system"):
        origin, clock, past = 0.0, 0.0, []
        for row in rows.itertuples():
            relief = sum(0.6 * 0.4**j * hazard(t) for j, t in enumerate(past[::-1]) if j < memory)
            start, clock = clock - origin, row.time
            loglik -= integrate.quad(lambda t, r=relief: hazard(t) - r, start, clock - origin)[0]
            if row.event == "failure":
                loglik += math.log(hazard(clock - origin) - relief)
                past.append(clock - origin)
            else:
                origin, past = clock, []
    assert jrp.VirtualAge(WEIBULL, jrp.ARI(0.6, memory)).log_prob(data) == pytest.approx(loglik)


def test_the_ends_of_the_range_of_ari(data):
    nothing = jrp.VirtualAge(WEIBULL, jrp.Minimal()).log_prob(data)
    assert jrp.VirtualAge(WEIBULL, jrp.ARI(0.0, 3)).log_prob(data) == pytest.approx(nothing)
    whole, nearly = (jrp.VirtualAge(WEIBULL, jrp.ARI(rho, 3)) for rho in (1.0, 1 - 1e-10))
    assert whole.log_prob(data) == pytest.approx(nearly.log_prob(data))


def test_reductions_of_intensity_with_different_memories_combine():
    data = jrp.read(pd.DataFrame({"time": [2.0, 5, 6, 9], "event": ["cm", "cm", "pm", "cm"]}))
    model = jrp.VirtualAge(WEIBULL, jrp.ARI(0.5, 2), pm=jrp.ARI(0.2, math.inf))
    rises = np.diff(hazard(np.array([0.0, 2, 5, 6, 9, 10])))
    kept = [0.5 * 0.5 * 0.8, 0.5 * 0.8, 0.8 * 0.5, 0.5, 1.0]
    assert model.intensity(data, 10.0) == pytest.approx(rises @ kept)


def test_a_negative_intensity_is_refused_with_the_row_and_the_reason():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 0.4), jrp.ARI(0.9))
    with pytest.raises(jrp.ModelError, match="Row 2: the intensity would be negative"):
        model.log_prob(jrp.Histories.from_times([1.0, 9.0, 10.0]))
    with pytest.raises(jrp.ModelError, match="intensity would be negative"):
        jrp.simulate(model, events=20)
    with pytest.raises(jrp.ModelError, match="intensity would be negative"):
        jrp.simulate(model, until=1e4)
