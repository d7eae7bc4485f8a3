"""The search off Weibull's shortcut, and on data long enough to begin with a sample."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from dense_search import profile
from scipy.special import expit
from wider_search import KINDS, MAXIMA, best_loglik, cases

import jaxrepair as jrp
from jaxrepair.inference.mle import batches
from jaxrepair.inference.mle.search import programs
from jaxrepair.models.processes import rows_for

KNOWN = json.loads(MAXIMA.read_text())


def histories(gaps):
    system = np.repeat(np.arange(len(gaps)), gaps.shape[1])
    return jrp.read(pd.DataFrame({"system": system, "gap": gaps.ravel()}))


@pytest.mark.parametrize("kind", KINDS)
def test_best_maximum_of_hard_histories(kind):
    rule, options = KINDS[kind]
    every = list(cases(kind))
    assert best_loglik(kind, every[0]) == pytest.approx(KNOWN[kind][0], abs=1e-5)
    found = [jrp.fit(rule, histories(gaps), **options).loglik for gaps in every]
    np.testing.assert_allclose(found, KNOWN[kind], atol=1e-3, rtol=0)


def best_of_one_history(gaps):
    logits = np.arange(-14, 14, 0.5)
    for width in (0.5, 0.05, 0.005):
        heights = profile(gaps, np.zeros(gaps.size, int), expit(logits), [0.0])
        logits = logits[heights.argmax()] + np.linspace(-width, width, 21)
    return heights.max()


def simulated(q, events, scale=100.0, seed=0):
    model = jrp.VirtualAge(jrp.Weibull(scale, 2.5), jrp.KijimaII(q))
    return np.asarray(jrp.simulate(model, events=events, seed=seed).gap)


def test_a_sample_that_the_rest_confirms_gives_the_maximum_of_all_rows():
    data = jrp.Histories.from_gaps(simulated(0.4, 17_000))
    fit = jrp.fit("kijima2", data)
    whole = jrp.maximize("kijima2", data)  # It takes no sample.
    assert fit.loglik == pytest.approx(whole.loglik, abs=1e-7)
    assert fit.params == pytest.approx(whole.params, rel=1e-7)
    assert fit.se == pytest.approx(whole.se, rel=1e-3)


def test_a_sample_that_misleads_is_overruled():
    # The beginning speaks for a small q. The whole has a maximum there, and a far higher one.
    late = simulated(0.0, 12_000, seed=1) * np.geomspace(1, 0.1, 12_000)
    gaps = np.append(simulated(0.05, 5000), late)
    fit = jrp.fit("kijima2", jrp.Histories.from_gaps(gaps))
    assert fit.params["q"] > 0.9
    assert fit.loglik > best_of_one_history(gaps) - 1e-3


@pytest.mark.parametrize("lengths", [[20_000], [7] * 3000, [5, 30_000, 9], [900] * 20, [100] * 200])
def test_a_sample_holds_the_beginnings_of_systems(lengths):
    system = np.repeat(np.arange(len(lengths)), lengths)
    data = jrp.read({"system": system, "gap": np.arange(1.0, system.size + 1)})
    rows = rows_for(jrp.VirtualAge(jrp.Weibull(), jrp.Minimal()), data)
    sample = programs.sample_of(rows)
    source = np.round(sample.gap).astype(int) - 1
    assert sample.observed.all()
    assert np.unique(source).size == source.size
    np.testing.assert_array_equal(sample.first, rows.first[source])
    assert np.all(sample.first[1:] | (np.diff(source) == 1)) and sample.first[0]


def test_fits_abreast_equal_fits_in_turn(monkeypatch):
    """The path that an accelerator takes."""
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.4))
    fleet = jrp.simulate(model, systems=13, until=np.geomspace(5, 2500, 13))
    in_turn = jrp.fit_each("kijima2", fleet)
    monkeypatch.setattr(batches, "runs_abreast", lambda: True)
    monkeypatch.setattr(programs, "_in_turn", None)
    abreast = jrp.fit_each("kijima2", fleet)
    assert len(set(in_turn["status"])) > 2
    assert list(abreast["status"]) == list(in_turn["status"])
    regular = in_turn["status"].isin(["converged", "boundary"])
    pd.testing.assert_frame_equal(abreast[regular], in_turn[regular], rtol=1e-6)


def test_a_search_that_the_compiler_refuses_as_one_kernel_runs_as_many(monkeypatch):
    def refuse(*_):
        raise jax.errors.JaxRuntimeError("unsupported")

    data = jrp.datasets.load("transformers")
    usual = jrp.fit("kijima2", data)
    monkeypatch.setattr(programs, "_search_as_one", refuse)
    monkeypatch.setattr(programs, "_refused", set())
    assert jrp.fit("kijima2", data).params == pytest.approx(usual.params, rel=1e-10)
