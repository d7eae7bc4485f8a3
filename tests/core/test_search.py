"""The global search: the best maximum, in any unit, with an honest status."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from dense_search import best_loglik, hard_set, profile

import jaxrepair as jrp


@pytest.mark.parametrize(("kind", "count"), [("kijima1", 130), ("kijima2", 130), ("mixed", 40)])
def test_best_maximum_of_hard_histories_alone_and_in_a_batch(kind, count):
    cases = list(hard_set(count, [kind], seed=7))
    frames = (
        pd.DataFrame({"system": index, "gap": gaps, "event": np.array(["a", "b"])[actions]})
        for index, (_, gaps, actions) in enumerate(cases)
    )
    fleet = jrp.read(pd.concat(frames), failures="all")
    fits = [jrp.fit(kind, fleet.select([index])) for index in range(count)]
    logliks = np.array([fit.loglik for fit in fits])
    np.testing.assert_allclose(logliks, [best_loglik(*case) for case in cases], atol=1e-3, rtol=0)

    each = jrp.fit_each(kind, fleet)
    np.testing.assert_allclose(each["loglik"], logliks, atol=1e-7, rtol=0)
    assert list(each["status"]) == [fit.status for fit in fits]
    np.testing.assert_allclose(each["q"], [fit.params["q"] for fit in fits], atol=1e-5)
    np.testing.assert_allclose(each["shape_se"], [fit.se["shape"] for fit in fits], rtol=1e-3)


@pytest.mark.parametrize("factor", [1e-8, 1e9])
@pytest.mark.parametrize("model", ["kijima1", "kijima2", "mixed"])
def test_the_time_unit_does_not_matter(model, factor):
    data = jrp.datasets.load("transformers")
    usual, scaled = jrp.fit(model, data), jrp.fit(model, data.with_times(data.time * factor))
    for one, other in ((usual.params, scaled.params), (usual.se, scaled.se)):
        assert other == pytest.approx(one | {"scale": one["scale"] * factor}, rel=1e-7)


def test_a_maximum_on_a_bound_is_exactly_there():
    data = jrp.datasets.load("windshield")
    fit, minimal = jrp.fit("kijima2", data), jrp.fit("nhpp", data)
    assert (fit.status, fit.params["q"]) == ("boundary", 1.0)
    assert fit.params["shape"] == pytest.approx(minimal.params["shape"], rel=1e-7)
    assert np.isnan(fit.se["q"])
    assert "q is on its bound" in fit.warnings[-1]


def test_fixed_values_and_bounds():
    data = jrp.datasets.load("transformers")
    held = jrp.fit("kijima2", data, fixed={"q": 0.1})
    assert (held.free, held.params["q"], held.se["q"]) == (("scale", "shape"), 0.1, 0)
    expected = profile(data.gap, np.zeros(61, int), 0.1, [0.0])
    assert held.loglik == pytest.approx(expected, abs=1e-5)
    bounded = jrp.fit("kijima2", data, bounds={"q": (0.02, 0.1)})
    assert (bounded.status, bounded.params["q"]) == ("boundary", 0.1)
    assert bounded.loglik == pytest.approx(held.loglik, abs=1e-8)
    steep = jrp.fit("nhpp", data, bounds={"shape": (2, None)})
    assert steep.params == pytest.approx({"shape": 2, "scale": 9903 / 61**0.5}, rel=1e-8)


def test_a_model_is_only_one_more_start():
    data = jrp.datasets.load("transformers")
    far = jrp.VirtualAge(jrp.Weibull(1e-6, 9), jrp.KijimaII(1.4))
    assert jrp.fit(far, data).params == pytest.approx(jrp.fit("kijima2", data).params, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "gaps", "status", "reason"),
    [
        ("kijima2", [5.0], "unbounded", "1 failure cannot determine 3 parameters"),
        ("kijima2", [1.0, 2.0], "unidentified", "2 failures cannot determine 3 parameters"),
        ("renewal", [3.0] * 9, "unbounded", "shape goes to inf"),
        ("kijima1", [0.1] * 30, "unbounded", "shape goes to inf"),
        ("kijima2", [7.0] * 12, "unbounded", "gaps that are all alike"),
        ("renewal", [3, 5, 0, 2, 9, 1, 4], "unbounded", "at row 3"),
        ("kijima2", [3, 5, 0, 2, 9, 1, 4], "converged", "best regular maximum"),
        ("nhpp", [0, 5, 1, 2, 9], "unbounded", "at row 1"),
    ],
)
def test_degenerate_data_get_a_status_and_a_reason(model, gaps, status, reason):
    fit = jrp.fit(model, jrp.Histories.from_gaps(gaps))
    assert fit.status == status
    assert reason in " ".join(fit.warnings)
    assert not np.isnan([fit.loglik, fit.aic, *fit.params.values()]).any()
    assert np.isnan(fit.se["shape"]) == (status != "converged")
    assert status in fit.summary()


def test_ties_never_pass_for_a_maximum():
    for _, gaps, _ in hard_set(40, ["kijima2"], seed=3):
        gaps[len(gaps) // 2] = 0
        for model in ("kijima1", "kijima2"):
            fit = jrp.fit(model, jrp.Histories.from_gaps(gaps))
            assert fit.status != "failed"
            assert not fit.has_maximum or fit.params["q"] > 1e-14


def test_a_tie_can_be_censored_within_the_resolution():
    data = jrp.read({"gap": [3, 5, 0, 2, 9, 1, 4]}, ties="censor", resolution=0.5)
    fit = jrp.fit("renewal", data)
    scale, shape = fit.params.values()
    exact = np.array([3, 5, 2, 9, 1, 4]) / scale
    expected = np.sum(np.log(shape / scale * exact ** (shape - 1)) - exact**shape)
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(expected + np.log(1 - np.exp(-((0.5 / scale) ** shape))))


def test_parameters_without_effect_are_unidentified():
    data = jrp.datasets.load("transformers")
    memoryless = jrp.fit("kijima2", data, fixed={"shape": 1})
    assert memoryless.status == "unidentified"
    assert "cannot determine q" in memoryless.warnings[0]
    assert memoryless.se["scale"] == pytest.approx(9903 / 61**1.5)

    labels = ["usual"] * 60 + ["only last"]
    fit = jrp.fit("mixed", jrp.read({"gap": data.gap, "event": labels}, failures="all"))
    assert fit.status == "unidentified"
    assert fit.confint()["theta[only last]"] == (0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"beta": 2}}, "no parameter beta. It has scale, shape, q"),
        ({"fixed": {"q": -1}}, "at least 0"),
        ({"bounds": {"q": (-0.5, 1)}}, "within"),
        ({"bounds": {"q": (0, 1)}, "fixed": {"q": 0.5}}, "takes no bounds"),
        ({"q_max": 0}, "above zero"),
        ({"qmax": 2}, "no option qmax"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.fit("kijima2", jrp.datasets.load("transformers"), **options)


def test_data_without_failures_are_refused():
    with pytest.raises(jrp.DataError, match="nothing to fit"):
        jrp.fit("nhpp", jrp.Histories.from_times([], end=5.0))


def test_the_origin_and_unit_of_a_covariate_do_not_matter():
    truth = jrp.VirtualAge(jrp.Weibull(100, 2.5), jrp.KijimaII(0.4), effects={"load": 0.2})
    data = jrp.simulate(truth, systems=12, events=10, covariates={"load": np.linspace(-5, 5, 12)})
    usual = jrp.fit("kijima2", data)
    for unit, origin in ((1, 2010), (1e-6, 0), (1e6, 5e7)):
        moved = {"load": unit * data.covariates["load"] + origin}
        fit = jrp.fit("kijima2", dataclasses.replace(data, covariates=moved))
        assert fit.loglik == pytest.approx(usual.loglik, abs=1e-8)
        assert unit * fit.se["effect[load]"] == pytest.approx(usual.se["effect[load]"], rel=1e-4)


def test_a_rule_or_bound_that_is_never_used_is_named():
    data = jrp.datasets.load("transformers")
    misspelt = {"failure": jrp.KijimaII(), "three_phase": jrp.Perfect()}
    with pytest.warns(jrp.JaxrepairWarning, match="rule for three_phase"):
        jrp.fit(jrp.VirtualAge(jrp.Weibull(), misspelt), data)
    with (
        pytest.warns(jrp.JaxrepairWarning, match="does not widen rho"),
        pytest.raises(jrp.DataError),
    ):
        jrp.fit("ara:2", jrp.Histories.from_times([], end=1.0), q_max=2)
