"""Predictions averaged over parameters and models, against quadrature and known truths."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrepair as jrp

CONSTANT = jrp.VirtualAge(jrp.Weibull(100.0, 1.0), jrp.Minimal())
WEARING = jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.KijimaII(0.3))


@pytest.fixture(scope="module")
def transformers():
    return jrp.datasets.load("transformers")


def test_a_constant_rate_predicts_by_the_lomax_law(transformers):
    """That is exact under the prior 1/rate, from which the default differs by a hair here."""
    rows, gaps = jrp.backtest(["hpp"], transformers, first=20).predictions, transformers.gap
    law = stats.lomax(np.arange(20, 61), scale=transformers.time[19:-1])
    np.testing.assert_allclose(rows.log_score, law.logpdf(gaps[20:]), atol=0.02)
    np.testing.assert_allclose(rows.pit, law.cdf(gaps[20:]), atol=0.005)
    early = integrate.quad_vec(lambda u: gaps[20:] * law.cdf(u * gaps[20:]) ** 2, 0, 1)[0]
    late = integrate.quad_vec(lambda u: law.sf(gaps[20:] + u) ** 2, 0, np.inf)[0]
    assert rows.crps.mean() == pytest.approx(np.mean(early + late), rel=0.01)


def log_evidences(gaps, first, shapes, qs, among_others=False):
    """Of each start of the log under Kijima II and the default prior, on a grid."""
    log_scales = np.linspace(-3, 4, 141)
    width = 5 / shapes[:, None] if among_others else 2.5
    prior = stats.t.pdf(log_scales[:, None, None], 4, scale=width) * 0.05
    weights = stats.norm.pdf(np.log(shapes)) * (0.05 if len(shapes) > 1 else np.sqrt(2 * np.pi))
    total, found = np.log(prior * weights[:, None] / len(qs)), []
    scale, shape = gaps[:first].mean() * np.exp(log_scales)[:, None, None], shapes[:, None]
    age = np.zeros(len(qs))
    for gap in gaps:
        end = (age + gap) / scale
        total = (
            total + np.log(shape / scale * end ** (shape - 1)) - end**shape + (age / scale) ** shape
        )
        age = qs * (age + gap)
        found.append(special.logsumexp(total))
    return np.array(found[first - 1 :])


def test_an_average_learns_its_weights_from_the_past(transformers):
    """Each score is the growth of the log evidence, summed over the models."""
    one, shapes = np.ones(1), np.exp(np.arange(-1, 1.8, 0.05))
    grids = {"hpp": (one, one), "nhpp": (shapes, one), "kijima2": (shapes, np.arange(0.5, 40) / 40)}
    prior = {"hpp": 0.7, "nhpp": 0.2, "kijima2": 0.1}
    logs = {name: log_evidences(transformers.gap, 20, *grid) for name, grid in grids.items()}
    each = [np.log(prior[x]) + log_evidences(transformers.gap, 20, *grids[x], True) for x in prior]
    logs["average"] = special.logsumexp(each, axis=0)
    average = jrp.average(list(prior), transformers, prior=prior)
    result = jrp.backtest(["nhpp", "kijima2", average], transformers, first=20)
    for name, rows in result.predictions.groupby("model"):
        # With 500 effective draws, the error of a density that varies as much as its mean is 0.045.
        np.testing.assert_allclose(rows.log_score, np.diff(logs[name]), atol=0.09)
        assert rows.log_score.sum() == pytest.approx(logs[name][-1] - logs[name][0], abs=0.15)


def test_the_usual_average_is_that_of_average(transformers):
    by_name = jrp.backtest(["average"], transformers)
    by_object = jrp.backtest([jrp.average("auto", transformers)], transformers, seed=1)
    assert by_name.verdict == by_object.verdict == "not clearly"
    assert by_name.to_frame().log_score[1] == pytest.approx(
        by_object.to_frame().log_score[1], abs=0.3
    )
    assert by_name.to_dict() == jrp.backtest(["average"], transformers).to_dict()


@pytest.mark.parametrize(
    ("models", "plug_in"), [(["kijima2"], True), (["kijima2", "average"], False)], ids=str
)
def test_nothing_after_an_origin_changes_its_prediction(models, plug_in):
    data = jrp.simulate(WEARING, systems=2, until=[1500.0, 1200.0], seed=2)
    now, later = 1000.0, data.time > 1000.0
    other = data.with_times(np.where(later, now + 7 * (data.time - now), data.time))
    one, two = (
        jrp.backtest(models, each, first=10, plug_in=plug_in).predictions for each in (data, other)
    )
    settled, figures = one.time <= now, ["log_score", "pit"]
    assert settled.sum() >= 20
    np.testing.assert_allclose(one[figures][settled], two[figures][settled], rtol=1e-9)
    np.testing.assert_allclose(one.crps[settled], two.crps[settled], rtol=1e-9)
    assert np.all(one.log_score[~settled] != two.log_score[~settled])


def test_covariates_are_centred_on_the_past_alone():
    load = np.tile([0.0, 1.0], 20)
    data = jrp.Histories.from_gaps(np.random.default_rng(0).exponential(np.exp(-3 * load)))
    near, far, changed = (
        jrp.backtest(["hpp"], dataclasses.replace(data, covariates={"load": values}))
        for values in (load, load + 2000, load + 50 * (np.arange(40) >= 30))
    )
    assert near.verdicts == {"hpp": "better"} and near.reference == "hpp (no covariates)"
    np.testing.assert_allclose(near.predictions.log_score, far.predictions.log_score, atol=1e-4)
    early = near.predictions.row <= 30
    np.testing.assert_allclose(near.predictions.pit[early], changed.predictions.pit[early])


def test_ties_do_not_draw_a_posterior_into_their_spike():
    """Whole days at a constant rate. A posterior that kept the ties scored 39 below that rate."""
    times = np.ceil(np.cumsum(np.random.default_rng(6).exponential(5, 60)))
    result = jrp.backtest(["renewal", "average"], jrp.Histories.from_times(times))
    assert result.to_frame().difference.min() > -3
    (warning,) = result.warnings
    assert "takes each such gap to be 0.25" in warning


def test_a_constant_rate_is_seldom_beaten_and_has_a_uniform_pit():
    logs = [jrp.simulate(CONSTANT, events=24, seed=seed) for seed in range(40)]
    results = [jrp.backtest(["renewal"], data, origins=4) for data in logs]
    assert sum(each.verdict == "better" for each in results) <= 2
    pit = np.concatenate([each.predictions.query("model == 'hpp'").pit for each in results])
    assert stats.kstest(pit, "uniform").pvalue > 0.01


def test_strong_wear_is_found_and_the_true_model_has_a_uniform_pit():
    policy = jrp.policies.Periodic(350.0)
    logs = [jrp.simulate(WEARING, events=64, policy=policy, seed=seed) for seed in range(12)]
    results = [jrp.backtest(["kijima2"], data) for data in logs]
    assert sum(each.verdict == "better" for each in results) >= 10
    for name, is_true in (("kijima2", True), ("hpp", False)):
        pit = np.concatenate([x.predictions.query(f"model == {name!r}").pit for x in results])
        assert (stats.kstest(pit, "uniform").pvalue > 0.01) == is_true


def test_the_average_of_a_long_log_becomes_its_best_model():
    """The origins lie on both sides of the 1,000 failures past which estimates replace draws."""
    data = jrp.simulate(WEARING, events=2040)
    result = jrp.backtest(["kijima2", "average"], data)
    plain = jrp.backtest(["kijima2"], data, plug_in=True).to_frame().log_score[1]
    np.testing.assert_allclose(result.to_frame().log_score[1:], plain, atol=0.5)
    assert result.verdicts == {"kijima2": "better", "average": "better"} and not result.warnings
