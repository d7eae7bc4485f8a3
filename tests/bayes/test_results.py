"""Summaries, diagnostics, criteria, export and storage."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special, stats

import jaxrepair as jrp
from jaxrepair.inference.bayes.draws import criteria
from jaxrepair.inference.bayes.draws.diagnostics import mixing
from jaxrepair.inference.bayes.draws.summaries import hpd, mode

GAPS = np.random.default_rng(3).exponential(10, 25)


@pytest.fixture(scope="module")
def constant_rate():
    """The rate is Gamma(25, Σ gaps), so every criterion has a closed form."""
    return jrp.sample_posterior("hpp", jrp.Histories.from_gaps(GAPS), prior="jeffreys", draws=5000)


@pytest.mark.parametrize(
    ("law", "peak"), [(stats.gamma(4), 3), (stats.expon(), 0), (stats.invgamma(0.7), 1 / 1.7)]
)
def test_hpd_and_mode_of_known_laws(law, peak):
    draws = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    starts = np.linspace(0, 0.1, 2001)[:-1]
    best = starts[np.argmin(law.ppf(starts + 0.9) - law.ppf(starts))]
    assert hpd(draws, 0.9) == pytest.approx(law.ppf([best, best + 0.9]), rel=2e-3, abs=0.02)
    assert mode(draws) == pytest.approx(peak, abs=0.2)


def test_summaries_of_awkward_draws():
    assert hpd(np.append(np.arange(96.0), [np.inf] * 4)) == (0, 94)
    assert hpd(np.append(np.arange(50.0), [np.inf] * 50)) == (0, np.inf)
    assert np.isnan(hpd(np.array([1, 2, np.nan]))).all()
    assert mode(np.full(9, 2.5)) == 2.5
    assert math.isnan(mode(np.full(9, np.inf)))


def autoregression(weight, length):
    noise = np.random.default_rng(1).normal(size=(4, length))
    return signal.lfilter([1], [1, -weight], noise)


def test_ess_and_r_hat_of_known_chains():
    chains = autoregression(0.8, 20_000)
    assert mixing(chains).ess == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    assert mixing(chains).r_hat < 1.002
    for fault in (chains + np.eye(4, 1), chains * (1 + np.eye(4, 1))):
        assert mixing(fault).r_hat > 1.02
    assert mixing(np.ones((4, 20))).r_hat == math.inf


def test_a_lone_chain_is_compared_with_itself():
    chain = autoregression(0.0, 4000)[:1]
    assert mixing(chain).r_hat < 1.005 < mixing(chain + np.linspace(0, 1, 4000)).r_hat


@pytest.mark.parametrize(
    ("terms", "shape"),
    [(np.full(100, -2.0), 0), (-np.arange(8.0), math.inf), (-1e4 * np.arange(400.0), math.inf)],
)
def test_weights_that_no_tail_fits_are_used_as_they_are(terms, shape):
    plain = math.log(terms.size) - special.logsumexp(-terms)
    assert criteria._without_one(terms) == pytest.approx((plain, shape))


def test_diagnostics_and_criteria_agree_with_arviz(kijima2):
    arviz = pytest.importorskip("arviz")
    exported = kijima2.to_arviz()
    assert exported.log_likelihood["events"].shape == (4, 4000, 61)
    assert not exported.sample_stats["diverging"].any()
    # For a nearly normal posterior, BFMI is about 1.
    bfmi = arviz.bfmi(exported)
    assert np.asarray(getattr(bfmi, "energy", bfmi)) == pytest.approx(np.ones(4), abs=0.3)
    for name, draws in kijima2.samples.items():
        ours = mixing(draws)
        assert ours.r_hat == pytest.approx(float(arviz.rhat(exported)[name]), rel=1e-6)
        assert ours.ess == pytest.approx(float(arviz.ess(exported)[name]), rel=0.01)
    # Before version 1, ArviZ rounds the tail's length up. A little efficiency makes it our 379.
    early = arviz.__version__.startswith("0.")
    theirs, ours = arviz.loo(exported, pointwise=True, reff=1.003 if early else 1.0), kijima2.loo()
    total = theirs.elpd_loo if hasattr(theirs, "elpd_loo") else theirs.elpd
    assert ours.value == pytest.approx(-2 * total, abs=1e-3)
    # It then also divides the variance by n rather than n - 1.
    correction = math.sqrt(61 / 60) if early else 1
    assert ours.se == pytest.approx(2 * theirs.se * correction, rel=1e-4)
    # And it shortens a tail that begins at a repeated draw.
    terms = np.sort(np.reshape(exported.log_likelihood["events"].values, (-1, 61)), axis=0)
    untied = terms[378] < terms[379]
    assert untied.sum() > 50
    np.testing.assert_allclose(ours.pareto_k[untied], theirs.pareto_k[untied], atol=1e-6)


def test_criteria_match_their_closed_forms(constant_rate):
    from scipy.special import digamma, polygamma

    total, count = GAPS.sum(), GAPS.size
    left_out = stats.lomax.logpdf(GAPS, count - 1, scale=total - GAPS)
    loo = constant_rate.loo()
    np.testing.assert_allclose(loo.pointwise, -2 * left_out, atol=0.05)
    assert (loo.leave_out, loo.units[:2], loo.warnings) == ("gap", (1, 2), ())
    variance = polygamma(1, count) + GAPS**2 * count / total**2 - 2 * GAPS / total
    expected = -2 * np.sum(stats.lomax.logpdf(GAPS, count, scale=total) - variance)
    assert constant_rate.waic().value == pytest.approx(expected, abs=0.1)
    effective = 2 * (count - np.exp(digamma(count)))
    mean_deviance = 2 * count * (1 + np.log(total) - digamma(count))
    assert constant_rate.dic().value == pytest.approx(mean_deviance + effective, abs=0.1)
    with pytest.raises(jrp.ModelError, match="one system"):
        constant_rate.loo(leave_out="system")


def test_an_outlier_is_flagged_and_thinning_is_announced(monkeypatch):
    data = jrp.Histories.from_gaps(np.append(GAPS, 3000.0))
    monkeypatch.setattr(criteria, "_MOST_CELLS", 26 * 2000)
    posterior = jrp.sample_posterior("hpp", data, prior="jeffreys")
    for found in (posterior.loo(), posterior.waic()):
        assert "row 26 " in found.warnings[0]
        assert "2,000 of the draws" in found.warnings[1]


def test_any_function_of_the_model(constant_rate):
    scale = constant_rate.samples["scale"]
    traced = constant_rate.of(lambda model: model.baseline.survival(np.array([1.0, 5.0])))
    np.testing.assert_allclose(traced.samples, np.exp(-np.array([1, 5]) / scale[..., None]))
    assert traced.mean[1] == pytest.approx((1 + 5 / GAPS.sum()) ** -25, abs=0.002)
    assert traced.to_frame().shape == (2, 6)
    short = jrp.sample_posterior("hpp", constant_rate.data, prior="jeffreys", draws=100)
    plain = short.of(lambda model: math.inf if model.baseline.scale > 14 else 1.0)
    np.testing.assert_array_equal(np.isinf(plain.samples), short.samples["scale"] > 14)
    assert "infinite" in plain.warnings[0]
    with pytest.raises(jrp.ModelError, match="must return a number"):
        short.of(lambda model: model.params)


def test_the_summary_prints_the_priors(kijima2):
    assert "q: Uniform(0, 1)" in kijima2.summary()
    assert "shape: LogNormal(0, 1)" in kijima2.summary()
    frame = kijima2.to_frame(level=0.5)
    assert tuple(frame.loc["q", ["lower", "upper"]]) == kijima2.hpd(level=0.5)["q"]
    assert kijima2.model.rule.q == frame.loc["q", "median"]


def test_saving_loses_nothing(constant_rate, kijima2, tmp_path):
    for posterior in (constant_rate, kijima2):
        posterior.save(tmp_path / "saved.json")
        loaded = jrp.load(tmp_path / "saved.json")
        assert loaded.to_dict() == posterior.to_dict()
        assert loaded.expected_count == posterior.expected_count
        np.testing.assert_array_equal(loaded.parameter_draws(), posterior.parameter_draws())
        np.testing.assert_array_equal(loaded.energy, posterior.energy)


SAMPLE = Path(__file__).with_name("posterior_v1.json")


def test_a_file_of_the_first_format_still_loads():
    """Written from eight draws in two chains of kijima2, with a scale for each of two systems."""
    posterior, document = jrp.load(SAMPLE), json.loads(SAMPLE.read_text())
    assert posterior.free == ("scale", "shape", "q")
    assert posterior.data.systems == ("a", "b")
    assert posterior.parameter_draws(1)[8, 0] == document["system_samples"]["scale"][1][0][1]
    assert posterior.params["q"] == np.median(document["samples"]["q"])
    assert "independent ones" in " ".join(posterior.warnings)
    assert posterior.energy is None


def test_a_file_of_the_second_format_has_its_energies():
    path = SAMPLE.with_name("posterior_v2.json")
    assert jrp.load(path).energy.tolist() == json.loads(path.read_text())["energy"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda document: document["samples"].pop("q"),
        lambda document: document["samples"]["q"].pop(),
        lambda document: document["samples"]["q"][0].__setitem__(0, 7.0),
        lambda document: document["new_system_samples"].clear(),
        lambda document: document["divergent_draws"].append(99),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    document = json.loads(SAMPLE.read_text())
    damage(document)
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(jrp.DataError, match="damaged"):
        jrp.load(tmp_path / "bad.json")


def test_more_draws_than_memory_holds_are_refused(transformers):
    with pytest.raises(jrp.ModelError, match="smaller draws or chains"):
        jrp.sample_posterior("nhpp", transformers, prior="jeffreys", draws=10**15)
