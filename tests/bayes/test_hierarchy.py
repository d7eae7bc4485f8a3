import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp

COUNTS, ENDS = np.array([9, 3, 1, 0]), np.array([100.0, 80, 120, 90])


@pytest.fixture(scope="module")
def fleet(log_of):
    rows = []
    for name, count, end in zip("abcd", COUNTS, ENDS, strict=True):
        rows += [(name, end * (k + 1) / (count + 1), "failure") for k in range(count)]
        rows.append((name, end, "end"))
    return log_of(rows)


@pytest.fixture(scope="module")
def own_rates(fleet):
    return jrp.sample_hierarchy(fleet, scenario=5, draws=4000)


def test_own_rates_follow_quadrature(own_rates, assert_follows):
    typical, own = np.linspace(-2, 11, 261), np.linspace(-12, 22, 1701)
    spreads = (np.arange(100) + 0.5) * 0.05
    likelihoods = stats.poisson.pmf(COUNTS[:, None], ENDS[:, None] * np.exp(-own))
    population = stats.norm.pdf(own, typical[:, None, None], spreads[:, None])
    each = population @ likelihoods.T
    prior = np.outer(stats.t.pdf(typical, 4, np.log(390 / 13), 2.5), stats.halfnorm.pdf(spreads))
    joint = prior * each.prod(axis=2)
    assert_follows(np.log(own_rates.samples["scale"]), typical, joint.sum(1))
    assert_follows(own_rates.samples["spread[scale]"], spreads, joint.sum(0))
    for system in (0, 3):
        weights = np.tensordot(prior * np.delete(each, system, 2).prod(axis=2), population)
        draws = np.log(own_rates.parameter_draws(system)).reshape(4, -1)
        assert_follows(draws, own, weights * likelihoods[system])
    new = np.log(own_rates.parameter_draws()).reshape(4, -1)
    assert_follows(new, own, np.tensordot(joint, population))


def test_results_by_system(own_rates, tmp_path):
    frame = own_rates.system_frame()
    assert frame.system.tolist() == list("abcd")
    assert frame.failures.tolist() == COUNTS.tolist()
    assert frame["median"].idxmin() == 0 and frame["median"].idxmax() == 3
    assert "scale of d" in own_rates.summary()
    found = own_rates.of(lambda model: model.baseline.scale, system="d")
    assert found.median == frame["median"][3]
    with pytest.raises(jrp.ModelError, match="no system 'e'"):
        own_rates.of(lambda model: 1.0, system="e")
    own_rates.save(tmp_path / "fleet.json")
    assert jrp.load(tmp_path / "fleet.json").to_dict() == own_rates.to_dict()


def test_dic_uses_each_systems_own_parameters(own_rates):
    scales = own_rates.system_samples["scale"].reshape(-1, 4)

    def deviance(scale):
        return 2 * np.sum(COUNTS * np.log(scale) + ENDS / scale, axis=-1)

    expected = 2 * deviance(scales).mean() - deviance(stats.gmean(scales))
    assert own_rates.dic().value == pytest.approx(expected, rel=1e-10)
    assert own_rates.loo(leave_out="system").units == tuple("abcd")


def test_the_gamma_prior_follows_quadrature(fleet, assert_follows):
    posterior = jrp.sample_hierarchy(fleet, scenario=5, prior="oliveira", draws=4000)
    log_a, log_b = np.linspace(-7, 8, 300), np.linspace(-60, 10, 1400)
    a, b = np.exp(log_a)[:, None], np.exp(log_b)
    joint = (a * b) ** 1e-3 * np.exp(-1e-3 * (a + b))
    for count, end in zip(COUNTS, ENDS, strict=True):
        joint = joint * stats.nbinom.pmf(count, a, b / (b + end))
    assert_follows(np.log(posterior.samples["a[rate]"]), log_a, joint.sum(1))
    assert_follows(np.log(posterior.samples["b[rate]"]), log_b, joint.sum(0))
    for system, count, end in ((0, 9, 100), (3, 0, 90), (None, 0, 0)):
        quiet = np.exp(-50 / posterior.parameter_draws(system))  # No failure in 50 more units.
        expected = np.sum(joint * ((b + end) / (b + end + 50)) ** (a + count)) / joint.sum()
        error = quiet.std() / np.sqrt(min(posterior.ess.values()))
        assert quiet.mean() == pytest.approx(expected, abs=4 * error)


def test_one_constant_rate_under_the_gamma_prior_is_exact(fleet):
    scale = jrp.sample_hierarchy(fleet, scenario=6, prior="oliveira").samples["scale"].ravel()
    assert stats.kstest(390.001 / scale, stats.gamma(13.001).cdf).pvalue > 0.01


def test_proschan_is_healthy_with_defaults(public_data):
    posterior = jrp.sample_hierarchy(public_data("proschan"))
    assert len(posterior.r_hat) == 4 + 2 * 13
    assert posterior.divergences == 0
    assert max(posterior.r_hat.values()) < 1.01
    assert min(posterior.ess.values()) > 400


def test_proschan_as_one_process(public_data):
    """The default prior lowers the shape by about 0.01, an eighth of its deviation."""
    data = public_data("proschan")
    for prior, draws, near in ((None, 5000, 0.015), ("jeffreys", 50_000, 0.004)):
        posterior = jrp.sample_hierarchy(data, scenario=4, prior=prior, draws=draws)
        assert posterior.samples["shape"].mean() == pytest.approx(1.205, abs=near)
        assert posterior.hpd()["shape"] == pytest.approx((1.055, 1.353), abs=near)


def test_the_papers_dic_for_a_common_shape(public_data):
    posterior = jrp.sample_hierarchy(public_data("proschan"), scenario=3, prior="oliveira")
    # The paper prints half the usual scale. Four Monte Carlo errors are about 0.3 there.
    assert posterior.dic().value / 2 == pytest.approx(1174.863, abs=0.3)
    (warning,) = posterior.warnings
    assert "not vague" in warning


def test_the_gamma_prior_warns_where_the_unit_makes_it_informative(fleet):
    tiny = fleet.with_times(fleet.time * 1e-6)
    assert "not vague" in jrp.sample_hierarchy(tiny, scenario=6, prior="oliveira").warnings[0]
    assert jrp.sample_hierarchy(fleet, scenario=6, prior="oliveira").warnings == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": 7}, "from 1 to 6"),
        ({"scenario": "3"}, "whole number"),
        ({"prior": "jeffreys"}, "share their parameters"),
        ({"prior": "oliveira", "fixed": {"shape": 2}}, "no fixed"),
        ({"prior": "oliveira", "frailty": "gamma"}, "plain power law"),
        ({"scenario": 5, "fixed": {"shape": 2}}, "sets the shape"),
    ],
)
def test_bad_options(options, message, fleet):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.sample_hierarchy(fleet, **options)
