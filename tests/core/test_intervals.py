"""Intervals, criteria and likelihood-ratio tests."""

import math

import numpy as np
import pytest
from dense_search import profile
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.mle.profile_ends import Probe, last_kept

DATA = jrp.datasets.load("transformers")
Z = stats.norm.ppf(0.975)


def test_covariance_inverts_the_numerical_hessian():
    fit = jrp.fit("mixed", DATA)
    centre = np.array(list(fit.params.values()))

    def loglik(values):
        return fit.model.with_params(dict(zip(fit.free, values, strict=True))).log_prob(DATA)

    steps = np.diag(2e-4 * centre)
    signs = [(s, t) for s in (-1, 1) for t in (-1, 1)]
    hessian = [
        [sum(s * t * loglik(centre + s * a + t * b) for s, t in signs) for a in steps]
        for b in steps
    ] / np.outer(4e-4 * centre, 4e-4 * centre)
    np.testing.assert_allclose(np.linalg.inv(fit.covariance), -hessian, rtol=2e-4)


def test_wald_intervals_stay_within_the_bounds():
    fit = jrp.fit("kijima2", DATA)
    (_, shape, q), (_, shape_se, q_se) = fit.params.values(), fit.se.values()
    sides = np.array([-Z, Z])
    assert fit.confint()["shape"] == pytest.approx(shape * np.exp(sides * shape_se / shape))
    odds = q / (1 - q) * np.exp(sides * q_se / (q * (1 - q)))
    assert fit.confint()["q"] == pytest.approx(odds / (1 + odds))
    assert fit.confint(transform=False)["q"] == pytest.approx(q + sides * q_se)


def test_profile_intervals_end_where_the_test_rejects():
    fit = jrp.fit("kijima2", DATA)
    intervals, threshold = fit.confint("profile"), fit.loglik - Z**2 / 2
    assert intervals["q"][0] == 0
    slow = profile(DATA.gap, np.zeros(61, int), intervals["q"][1], [0.0])
    assert slow == pytest.approx(threshold, abs=1e-5)
    for end in intervals["shape"]:
        assert jrp.fit("kijima2", DATA, fixed={"shape": end}).loglik == pytest.approx(threshold)


def test_a_profile_interval_spans_lesser_maxima(public_data):
    fit = jrp.fit("kijima2", public_data("growth_test_56"))
    lower, upper = fit.confint("profile", level=0.8)["q"]
    grid = np.concatenate([np.geomspace(1e-5, 0.1, 60), np.linspace(0.1, 1, 200)])
    heights = jrp.profile_likelihood(fit, {"q": grid})
    kept = grid[heights > fit.loglik - stats.chi2.ppf(0.8, 1) / 2]
    assert (lower, upper) == pytest.approx((kept.min(), kept.max()), abs=0.005)


@pytest.mark.parametrize(
    ("distance", "grid", "end", "most_probes"),
    [
        (lambda x: math.expm1(x), [], math.log1p(Z), 5),
        (lambda x: 1 - math.exp(-x), [], None, 6),
        (lambda x: x / 9 if x < 3.3 else math.inf, [], 3.3, 40),
        (lambda x: min(2 * x, 1 + abs(x - 6)), range(1, 11), 5 + Z, 6),
        (lambda x: 50 * x, range(1, 28), Z / 50, 4),
    ],
    ids=["curved", "level", "cliff", "lesser maximum", "long data"],
)
def test_the_end_of_a_profile_is_found_in_few_probes(distance, grid, end, most_probes):
    probed = []

    def probe(point):
        probed.append(point)
        return Probe(point, distance(point))

    assert last_kept(probe, Z, 0.0, 30.0, grid, 0.9) == (end and pytest.approx(end, rel=1e-6))
    assert len(probed) <= most_probes


def test_a_quick_probe_saves_searches_but_does_not_decide():
    for quick_slope, most_probes in ((2.0, 1), (5.0, 3)):
        probed = []

        def probe(point, probed=probed):
            probed.append(point)
            return Probe(point, 2 * point)

        def quick(point, slope=quick_slope):
            return Probe(point, slope * point)

        assert last_kept(probe, Z, 0.0, 30.0, [], 0.1, quick) == pytest.approx(Z / 2)
        assert len(probed) <= most_probes


def test_profile_surface():
    fit = jrp.fit("kijima1", DATA)
    surface = jrp.profile_likelihood(fit, {"q": [[0.0], [1.0]], "shape": [1.0, 2.0]})
    assert surface[:, 0] == pytest.approx(61 * np.log(61 / 9903) - 61)
    assert surface[0, 1] == pytest.approx(jrp.fit("renewal", DATA, fixed={"shape": 2}).loglik)


def test_delta_method():
    fit = jrp.fit("nhpp", DATA)
    # The expected count by the end is the observed one, with that as its variance.
    count = jrp.delta_method(fit, lambda model: model.baseline.cumulative_hazard(9903.0))
    assert (count.estimate, count.se) == pytest.approx((61, 61**0.5), rel=1e-5)
    assert count.upper == pytest.approx(61 + Z * count.se)

    on_bound = jrp.fit("kijima2", jrp.datasets.load("windshield"))
    assert "held on its bound" in jrp.delta_method(on_bound, lambda m: m.rule.q).warnings[0]


def test_criteria_and_ranking():
    ranking = jrp.compare(["renewal", "nhpp", "kijima1", "kijima2", "mixed"], DATA)
    assert [fit.name for fit in ranking] == ["kijima2", "kijima1", "renewal", "mixed", "nhpp"]
    best = ranking.best
    assert (best.aic, best.aicc, best.bic) == pytest.approx(
        2 * 361.5791 + np.array([6, 6 + 24 / 57, 3 * np.log(61)]), abs=1e-3
    )
    assert ranking.simplest.name == "renewal"
    assert ranking.to_frame()["weight"].sum() == pytest.approx(1)
    assert jrp.compare(list(ranking), DATA, criterion="bic").best.name == "renewal"


def test_a_fit_without_a_maximum_ranks_last():
    ranking = jrp.compare(["renewal", "nhpp"], jrp.Histories.from_gaps([3.0] * 12))
    assert [fit.status for fit in ranking] == ["converged", "unbounded"]
    with pytest.raises(jrp.ModelError, match="status unbounded"):
        ranking[1].confint()


def test_lrt_inside_the_bounds_is_chi_square():
    test = jrp.lrt(jrp.fit("kijima2", DATA, fixed={"q": 0.7}), jrp.fit("kijima2", DATA))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    wider = jrp.lrt(jrp.fit("nhpp", DATA), jrp.fit("kijima2", DATA, q_max=1.5), method="asymptotic")
    assert wider.p_value == pytest.approx(stats.chi2.sf(wider.statistic, 1))


@pytest.mark.parametrize("null", ["renewal", "nhpp"])
def test_lrt_on_one_bound_is_half_chi_square(null):
    test = jrp.lrt(jrp.fit(null, DATA), jrp.fit("kijima2", DATA), method="asymptotic")
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert "too often" in test.warnings[0]


@pytest.mark.parametrize(
    ("null", "fixed", "model"), [("hpp", {}, "renewal"), ("renewal", {"shape": 1.0}, "nhpp")]
)
def test_a_constant_rate_is_no_null_about_repairs(null, fixed, model):
    test = jrp.lrt(jrp.fit(null, DATA, fixed=fixed), jrp.fit(model, DATA))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    assert test.warnings == ()


@pytest.mark.parametrize(
    ("null", "model", "failures", "shape", "simulated"),
    [
        ("nhpp", "kijima2", 100, 2.5, True),
        ("renewal", "kijima2", 30, 2.5, True),
        ("renewal", "kijima2", 100, 1.2, True),
        ("renewal", "kijima2", 100, 2.5, False),
        ("hpp", "nhpp", 10, 1.0, True),
        ("hpp", "nhpp", 30, 1.0, False),
        ("hpp", "renewal", 10, 1.0, True),
        ("hpp", "renewal", 30, 1.0, False),
    ],
)
def test_lrt_simulates_where_its_law_rejects_too_often(null, model, failures, shape, simulated):
    truth = jrp.VirtualAge(jrp.Weibull(1.0, shape), jrp.KijimaII(float(null == "nhpp")))
    data = jrp.simulate(truth, events=failures, seed=1)
    test = jrp.lrt(jrp.fit(null, data), jrp.fit(model, data), draws=19)
    assert test.draws == (19 if simulated else None)


def test_lrt_with_no_gain_has_p_one():
    data = jrp.datasets.load("windshield")
    assert jrp.lrt(jrp.fit("nhpp", data), jrp.fit("kijima2", data)).p_value == 1


@pytest.mark.parametrize("null", ["renewal", "kijima1"])
def test_lrt_simulates_where_no_simple_law_holds(null):
    test = jrp.lrt(jrp.fit(null, DATA), jrp.fit("mixed", DATA), draws=19)
    assert "bootstrap, 19 draws" in test.method


def test_lrt_refuses_what_is_not_nested():
    fit = jrp.fit("kijima2", DATA)
    for null in (jrp.fit("kijima1", DATA), jrp.fit("kijima1", DATA, fixed={"q": 0.1})):
        with pytest.raises(jrp.ModelError, match="special case"):
            jrp.lrt(null, fit)
    with pytest.raises(jrp.ModelError, match="different data"):
        jrp.lrt(jrp.fit("nhpp", jrp.datasets.load("offshore")), fit)


def test_a_users_bound_only_cuts_a_wald_interval():
    usual, bounded = jrp.fit("nhpp", DATA), jrp.fit("nhpp", DATA, bounds={"shape": (1, None)})
    assert bounded.confint()["shape"] == pytest.approx((1, usual.confint()["shape"][1]), rel=1e-5)
    assert "includes 1" in " ".join(bounded.summary().split())
