"""The spline baseline: its formulas against SciPy's B-splines, and its fits against truths."""

import jax
import numpy as np
import pytest
from scipy import interpolate

import jaxrepair as jrp
from jaxrepair.models.model_files import read_model_file

KNOTS = np.array([0.5, 3.0, 4.0, 20.0, 25.0])
SPLINE = jrp.Spline(0.2, np.log([0.4, 1.5, 0.8, 6.0]), KNOTS)
AGES = np.array([1e-9, 0.2, 0.5, 1.0, 3.5, 4.0, 11.0, 24.0, 25.0, 60.0])
BATHTUB = jrp.HazardSum(jrp.Weibull(200.0, 0.6), jrp.Weibull(100.0, 4.0))
WEIBULL = jrp.Weibull(80.0, 2.5)


def fleet(baseline):
    return jrp.simulate(jrp.VirtualAge(baseline, jrp.KijimaII(0.5)), systems=60, events=8)


@pytest.fixture(scope="module")
def fit():
    return jrp.fit("kijima2", fleet(BATHTUB), baseline="spline")


def test_the_curve_is_the_integral_of_a_b_spline():
    shapes = np.exp(SPLINE.log_shapes)
    # Repeating the outer coefficients levels the spline off, and far knots carry it on.
    edges = np.r_[[-50] * 3, np.log(KNOTS), [50] * 3]
    shape = interpolate.BSpline(edges, np.pad(shapes, 2, "edge"), 2)
    log_h = np.log(0.2 * 4.0) + np.array([shape.integrate(np.log(4.0), x) for x in np.log(AGES)])
    assert SPLINE.cumulative_hazard(AGES) == pytest.approx(np.exp(log_h), rel=1e-12)
    expected = log_h + np.log(shape(np.log(AGES)) / AGES)
    assert SPLINE.log_hazard(AGES) == pytest.approx(expected, abs=1e-12)


def test_increments_keep_their_digits_and_lives_invert_them(x64):
    ages, shares = np.meshgrid(AGES, [1e-13, 9e-6, 1.1e-5, 1e-2, 0.7])
    nodes, weights = np.polynomial.legendre.leggauss(200)
    spans = ages * shares
    hazards = jax.jit(jrp.Spline.hazard)(SPLINE, (ages + spans * (nodes[:, None, None] + 1) / 2))
    expected = spans * np.tensordot(weights, hazards, 1) / 2
    increments = jax.jit(jrp.Spline.hazard_increment)(SPLINE, ages, spans)
    np.testing.assert_allclose(increments, expected, rtol=1e-7)
    lives = jax.jit(jrp.Spline.residual_life)(SPLINE, ages, increments)
    np.testing.assert_allclose(lives, spans, rtol=1e-8)
    from_new = SPLINE.residual_life(0.0, np.append(SPLINE.cumulative_hazard(AGES), [0, np.inf]))
    np.testing.assert_allclose(from_new, np.append(AGES, [0, np.inf]), rtol=1e-11)


def test_equal_shapes_are_a_weibull_with_no_penalty():
    for spline in (SPLINE.like(WEIBULL), jrp.Spline().like(WEIBULL)):
        assert spline.penalty() == 0
        assert spline.log_hazard(AGES) == pytest.approx(WEIBULL.log_hazard(AGES))
    assert jrp.Spline(0.2, knots=KNOTS).hazard(0.0) == pytest.approx(0.2)
    assert SPLINE.hazard(0.0) == np.inf


def test_it_recovers_a_bathtub_and_its_plan(fit):
    assert fit.status == "converged"
    assert abs(fit.params["q"] - 0.5) < 3 * fit.se["q"]
    ages = np.array([3.0, 30.0, 70.0, 120.0])
    band = jrp.delta_method(fit, lambda model: model.baseline.log_hazard(ages))
    assert np.all(np.abs(band.estimate - BATHTUB.log_hazard(ages)) < 3 * band.se)
    assert np.all(band.se < 0.35)
    assert "falls until an age" in fit.summary()
    assert fit.aic < jrp.fit("kijima2", fit.data).aic - 20
    assert fit.loglik == pytest.approx(fit.model.log_prob(fit.data))

    fitted, true = (jrp.VirtualAge(x, jrp.Minimal()) for x in (fit.model.baseline, BATHTUB))
    period = jrp.optimal_period(fitted, cost_pm=1.0, cost_failure=5.0).period
    periods = np.append(np.arange(20.0, 200.0), period)
    rates = (1 + 5 * true.baseline.cumulative_hazard(periods)) / periods
    assert rates[-1] < 1.01 * rates.min()


def test_on_a_weibull_it_spends_little_of_its_freedom(fit):
    data = fleet(WEIBULL)
    spline, weibull = (jrp.fit("kijima2", data, baseline=name) for name in ("spline", "weibull"))
    assert 3 < spline.effective_parameters < fit.effective_parameters < 10
    assert weibull.loglik <= spline.loglik < weibull.loglik + 4
    stiff = jrp.fit("kijima2", data, baseline="spline", fixed={"smoothness": 1e6})
    assert (stiff.aic, stiff.se["q"]) == pytest.approx((weibull.aic, weibull.se["q"]), rel=1e-3)


def test_the_unit_of_time_changes_nothing(fit):
    hours = jrp.fit("kijima2", fit.data.with_times(3600 * fit.data.time), baseline="spline")
    assert hours.model.baseline.knots == pytest.approx(3600 * fit.model.baseline.knots)
    assert hours.params == pytest.approx(fit.params | {"rate": fit.params["rate"] / 3600}, rel=1e-5)


def test_it_is_saved_and_can_be_written_by_hand(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert jrp.load(tmp_path / "fit.json").to_dict() == fit.to_dict()
    (tmp_path / "model.toml").write_text(
        f'model = "nhpp"\nbaseline = "spline"\nknots = {KNOTS.tolist()}\n'
        f"[params]\nrate = 0.2\nlog_shapes = {SPLINE.log_shapes.tolist()}\n"
    )
    assert read_model_file(tmp_path / "model.toml")[0].baseline == SPLINE


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": [1, 1, 2]}, "in rising order"),
        ({"knots": [0, 1, 2]}, "above zero"),
        ({"knots": "abc"}, "at least three ages"),
        ({"knots": [1, 2, 3], "log_shapes": [0, 0, 0]}, "needs 4 knots"),
        ({"log_shapes": 0.0}, "flat list"),
        ({"smoothness": -1}, "at least 0"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.Spline(**options)


def test_knots_are_not_placed_from_traced_data(fit, x64):
    def loglik(time):
        return jrp.maximize("kijima2", fit.data.with_times(time), baseline="spline").loglik

    with pytest.raises(jrp.ModelError, match=r"Give Spline\(knots"):
        jax.eval_shape(loglik, fit.data.time)
