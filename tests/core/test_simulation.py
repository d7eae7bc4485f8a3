"""Simulated histories, against the laws that they should have."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp

MODEL = jrp.VirtualAge(jrp.Weibull(100, 2.5), jrp.KijimaII(0.4))


def test_rescaled_gaps_are_unit_exponential():
    data = jrp.simulate(MODEL, systems=300, events=40, seed=1)
    gaps, age, rescaled = data.gap.reshape(300, 40).T, 0.0, []
    for gap in gaps:
        rescaled.append(((age + gap) / 100) ** 2.5 - (age / 100) ** 2.5)
        age = 0.4 * (age + gap)
    assert stats.kstest(np.ravel(rescaled), "expon").pvalue > 0.01


def test_counts_by_time_are_poisson_under_minimal_repair():
    model = jrp.VirtualAge(jrp.Weibull(10, 2), jrp.Minimal())
    frame = jrp.simulate(model, systems=5000, until=70, seed=2).to_frame()
    counts = (frame["event"] == "failure").groupby(frame["system"]).sum()
    assert counts.mean() == pytest.approx(49, abs=4 * 7 / 5000**0.5)
    assert counts.var() == pytest.approx(49, rel=4 * (2 / 5000) ** 0.5)
    assert list(frame.columns) == ["system", "time", "event", "action"]
    assert (frame.groupby("system").last()[["time", "event"]] == [70, "end"]).all(axis=None)


def test_gaps_stay_exact_where_the_age_dwarfs_them():
    model = jrp.VirtualAge(jrp.Weibull(1, 2), jrp.KijimaII(1.5))
    data = jrp.simulate(model, systems=300, events=120, seed=3)
    age, gap = model.effective_ages(data)[118::120], data.gap[119::120]
    assert np.median(age / gap) > 1e30
    assert stats.kstest(2 * age * gap, "expon").pvalue > 0.01


def test_a_decision_dependent_process_gives_its_parameters_back():
    model = jrp.DecisionDependent(jrp.Weibull(10, 3), jrp.Weibull(14, 2))
    data = jrp.simulate(model, events=2000, actions={"cm": 3, "pm": 1}, seed=4)
    assert np.mean(data.to_frame()["action"] == "pm") == pytest.approx(0.25, abs=0.04)
    fit = jrp.fit("decision", data)
    assert all(abs(fit.params[name] - x) < 4 * fit.se[name] for name, x in model.params.items())


def test_a_seed_repeats_exactly():
    first, again, other = (jrp.simulate(MODEL, systems=5000, events=3, seed=s) for s in (5, 5, 6))
    assert np.array_equal(first.time, again.time)
    assert np.unique(np.concatenate([first.time, other.time])).size == 30_000


def test_simulation_by_count_is_traceable(x64):
    def last_time(scale, key):
        return jrp.simulate(MODEL.with_params({"scale": scale}), events=5, seed=key).time[-1]

    keys = jax.random.split(jax.random.key(0), 3)
    times, slopes = jax.vmap(jax.value_and_grad(last_time), in_axes=(None, 0))(100.0, keys)
    np.testing.assert_allclose(slopes, times / 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say when to stop"),
        ({"events": 0}, "at least 1"),
        ({"until": -1}, "above zero"),
        ({"until": [1, 2]}, "one for each"),
        ({"events": 1, "seed": -1}, "seed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.simulate(MODEL, **options)


def test_many_systems_by_count_have_the_same_law():
    model = jrp.VirtualAge(
        jrp.Weibull(100, 2.5), jrp.MixedKijima(0.4, {"a": 0.1, "b": 0.9}), effects={"load": 0.5}
    )
    load = np.linspace(-1, 1, 2100)
    data = jrp.simulate(
        model, systems=2100, events=100, actions={"a": 3, "b": 1}, covariates={"load": load}
    )
    assert stats.kstest(model.exposures(data), "expon").pvalue > 0.01
    assert np.mean(data.action) == pytest.approx(0.25, abs=4 * (3 / 16 / data.num_rows) ** 0.5)
    with pytest.raises(jrp.ModelError, match="improves without limit"):
        jrp.simulate(jrp.VirtualAge(jrp.LogLinear(1, -0.5), jrp.Minimal()), systems=2100, events=99)
