import dataclasses

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair import plots


def line(ax, label):
    [found] = [each for each in ax.lines if each.get_label().strip().startswith(label)]
    return found.get_xydata().T


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture(scope="module")
def kijima(transformers):
    return transformers.comparison["kijima2"]


@pytest.fixture(scope="module")
def power_law(fleet_analysis):
    return fleet_analysis.comparison["nhpp"]


def test_timeline_marks_every_event(draw, fleet):
    ax = draw(plots.timeline, fleet)
    time, row = line(ax, "Failure")
    assert time.size >= fleet.num_failures - 2  # Marks that coincide are drawn once.
    assert set(zip(time, row, strict=True)) <= set(zip(fleet.time, fleet.system, strict=True))
    assert sorted(line(ax, "PM")[0]) == [150] * 6 + [300] * 6 + [450] * 6


def test_names_are_drawn_as_typed(draw, fleet):
    ax = draw(plots.timeline, fleet)
    names = row_names(ax)
    assert names[2] == r"\$\frac{\$ {{7*7}}"
    assert names[3].strip() == r"_pump\x1b[31m\u202e"
    assert names[4].startswith(r"\u6cf5-")
    assert ax.get_xlabel() == r"Age (<i>\$h_\$</i>)"


def test_a_legend_keeps_a_name_with_an_underscore(draw, transformers):
    first, second, *_ = transformers.plans.values()
    ax = draw(plots.cost_curve, dataclasses.replace(first, name="_$a^$"), second)
    assert r"_\$a^\$" in [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_fitted_mcf_of_a_fleet_with_pm_is_the_power_law_restarted(draw, power_law):
    scale, shape = power_law.params["scale"], power_law.params["shape"]
    time, fitted = line(draw(plots.mcf, power_law), "Fitted")
    cycles, age = np.divmod(time, 150)
    expected = cycles * (150 / scale) ** shape + (age / scale) ** shape
    np.testing.assert_allclose(fitted, expected, rtol=1e-9, atol=1e-12)


def test_fitted_mcf_allows_for_systems_that_leave(draw, fleet):
    """A constant rate gives a straight line, however many systems are at risk."""
    model = jrp.VirtualAge(jrp.Weibull(50.0, 1.0), jrp.Minimal())
    ragged = fleet.with_times(fleet.time * (1 + fleet.system))
    time, fitted = line(draw(plots.mcf, ragged, model), "Model")
    np.testing.assert_allclose(fitted, time / 50, rtol=1e-9)


def test_mcf_of_one_system_shows_its_count_and_mean_function(draw, transformers):
    ax = draw(plots.mcf, transformers.fit)
    assert line(ax, "Observed")[1][-1] == 61
    time, fitted = line(ax, "Fitted")
    gap = stats.weibull_min(transformers.fit.params["shape"], 0, transformers.fit.params["scale"])
    renewal_limit = time[-1] / gap.mean() + (gap.var() / gap.mean() ** 2 - 1) / 2
    assert fitted[-1] == pytest.approx(renewal_limit, rel=0.01)


def test_virtual_age_and_intensity_follow_the_recursion(draw, kijima):
    scale, shape, q = (kijima.params[name] for name in ("scale", "shape", "q"))
    before, age = [], 0.0
    for gap in kijima.data.gap:
        before.append(age + gap)
        age = q * (age + gap)
    time, ages = line(draw(plots.virtual_age, kijima), "_child0")
    np.testing.assert_allclose(ages[np.searchsorted(time, kijima.data.time)], before)
    rates = line(draw(plots.intensity, kijima), "_child0")[1]
    np.testing.assert_allclose(rates, shape / scale * (ages / scale) ** (shape - 1))
    assert "last 10 of 61" in draw(plots.intensity, kijima, most=10).get_title("left")


def test_cumulative_times_go_on_past_the_data(draw, transformers):
    ax = draw(plots.cumulative_times, transformers.fit, next=4, draws=2000)
    np.testing.assert_allclose(line(ax, "Observed")[1][:61], transformers.data.time)
    k, mean = line(ax, "Mean")
    gap = stats.weibull_min(transformers.fit.params["shape"], 0, transformers.fit.params["scale"])
    assert k[-1] == 65
    assert abs(mean[-1] - 65 * gap.mean()) < 4 * gap.std() * (65 / 2000) ** 0.5


def test_qq_has_the_expected_order_statistics(draw, transformers):
    fit = transformers.fit
    expected, found = line(draw(plots.residual_qq, fit), "Residuals")
    rescaled = (fit.data.gap / fit.params["scale"]) ** fit.params["shape"]
    np.testing.assert_allclose(found, np.sort(rescaled))
    np.testing.assert_allclose(expected, np.cumsum(1 / np.arange(61, 0, -1)))


def test_survival_is_kaplan_meier_beside_the_model(draw, power_law):
    ax, data = draw(plots.survival, power_law), power_law.data
    after_repair = ~data.first & np.roll(data.failed, 1)
    for label, rows in (("New or after PM", ~after_repair), ("After a repair", after_repair)):
        sample = stats.CensoredData.right_censored(data.gap[rows], ~data.failed[rows])
        time, surviving = line(ax, label)
        np.testing.assert_allclose(surviving, stats.ecdf(sample).sf.evaluate(time + 1e-9))
    time, fitted = ax.lines[1].get_xydata().T
    scale, shape = power_law.params["scale"], power_law.params["shape"]
    np.testing.assert_allclose(fitted, np.exp(-((time / scale) ** shape)))


def test_duane_and_total_time_on_test(draw, transformers):
    time, k = transformers.data.time, np.arange(1, 62)
    ax = draw(plots.duane, transformers.data)
    np.testing.assert_allclose(line(ax, "Observed"), [time, time / k])
    [[across], [up]] = np.diff(np.log(line(ax, "Power law")))
    assert up / across == pytest.approx(1 - 61 / np.log(time[-1] / time).sum(), rel=1e-5)
    ax = draw(plots.total_time_on_test, transformers.data)
    np.testing.assert_allclose(line(ax, "Observed")[:, 1:], [k / 61, time / time[-1]])


def test_profile_of_q_ends_at_the_renewal_model(draw, transformers, kijima):
    ax = draw(plots.profile, kijima)
    q, drop = line(ax, "_child0")
    assert (ax.get_xlabel(), q[0]) == ("q", 0)
    assert drop[0] == pytest.approx(transformers.fit.loglik - kijima.loglik, abs=1e-5)
    assert drop.max() == pytest.approx(0, abs=1e-6)
    assert drop[-1] < -5


def test_surface_holds_its_regions_and_zooms_on_a_small_q(draw, transformers):
    fit = transformers.comparison["kijima1"]
    ax = draw(plots.surface, fit, points=11)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("q", "shape")
    innermost = ax.collections[0].get_paths()[0]
    assert innermost.contains_point((fit.params["q"], fit.params["shape"]))
    outermost = ax.collections[1].get_paths()[-1].get_extents()
    assert ax.get_ylim()[0] < outermost.y0 < outermost.y1 < ax.get_ylim()[1]
    assert 0.3 < outermost.x1 / ax.get_xlim()[1] < 1


def test_systems_are_ranked(draw, fleet_analysis):
    found = fleet_analysis.heterogeneity
    ratios = line(draw(plots.systems, found), "Estimate")[0]
    np.testing.assert_allclose(ratios, np.sort(found.systems()["ratio"])[::-1])
    fits = pd.DataFrame(
        {
            "system": ["a", "b", "c"],
            "shape": [1.0, 2.0, 90.0],
            "shape_se": [0.1, 0.2, np.nan],
            "status": ["converged", "converged", "unbounded"],
        }
    )
    ax = draw(plots.systems, fits)
    assert row_names(ax) == ["b", "a"]
    assert ax.get_title("left") == "1 without an estimate left out"
    ends = ax.collections[0].get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, 2 * np.exp([-0.196, 0.196]), rtol=1e-4)


def test_posterior_is_a_density_with_its_interval(draw, fleet):
    found = jrp.sample_posterior("nhpp", fleet, prior="jeffreys")
    ax = draw(plots.posterior, found)
    whole, inner = (patch.get_data() for patch in ax.patches)
    assert 0.99 <= whole.values @ np.diff(whole.edges) <= 1 + 1e-12
    assert (inner.edges[0], inner.edges[-1]) == found.hpd()["shape"]


def test_forecasts(draw, transformers, fleet_analysis):
    median, k = line(draw(plots.forecast, transformers.forecast), "Median")
    np.testing.assert_array_equal(k, [62, 63, 64, 65])
    np.testing.assert_array_equal(median, transformers.forecast.next["median"])
    table = fleet_analysis.forecast.next
    ax = draw(plots.forecast, fleet_analysis.forecast, most=3)
    np.testing.assert_allclose(line(ax, "Median")[0], np.sort(table["median"] - 580)[:3])
    ax = draw(plots.forecast, fleet_analysis.forecast, system=table["system"][2])
    assert line(ax, "Median")[0] == [table["median"][2]]


def test_cost_curve_and_sensitivities(draw, power_law):
    scale, shape = power_law.params["scale"], power_law.params["shape"]
    costs = {"cost_pm": 1, "cost_failure": 15}
    period, rate = line(draw(plots.cost_curve, jrp.optimal_period(power_law, **costs)), "_child0")
    np.testing.assert_allclose(rate, (1 + 15 * (period / scale) ** shape) / period, rtol=1e-4)
    ax = draw(plots.sensitivities, jrp.elasticities(power_law, **costs))
    widths = dict(zip(row_names(ax), (bar.get_width() for bar in ax.patches), strict=True))
    assert widths["cost of a failure"] == pytest.approx(-1 / shape)
    found = jrp.influence(power_law, **costs)
    widths = [abs(bar.get_width()) for bar in draw(plots.influence, found).patches]
    assert widths == sorted(np.abs(found.by_system), reverse=True)


@pytest.mark.parametrize("systems", [1, 10_000])
def test_large_data_draw_few_points(draw, systems):
    gaps = np.random.default_rng(0).exponential(size=(systems, 100_000 // systems))
    labels = np.repeat(np.arange(systems), gaps.shape[1])
    data = jrp.read(pd.DataFrame({"system": labels, "gap": gaps.ravel()}))
    for plot in (plots.timeline, plots.mcf, plots.total_time_on_test, plots.survival):
        ax = draw(plot, data)
        assert 0 < sum(len(each.get_xdata()) for each in ax.lines) < 4000
        assert len(row_names(ax)) <= 30


def test_no_global_setting_changes(fleet):
    from matplotlib import pyplot

    pyplot.close(pyplot.figure())  # Settles the backend, which counts as a setting.
    before = dict(matplotlib.rcParams)
    pyplot.close(plots.timeline(fleet).figure)
    assert dict(matplotlib.rcParams) == before


def test_wrong_arguments_name_the_remedy(draw, fleet, kijima):
    for plot, arguments, options, message in [
        (plots.profile, (kijima, "rate"), {}, "Choose scale, shape, q"),
        (plots.intensity, (kijima,), {"system": 7}, "no system 7"),
        (plots.virtual_age, (kijima.model,), {}, "no data of its own"),
        (plots.cost_curve, (kijima,), {}, "result of optimal_period"),
        (plots.posterior, (kijima,), {}, "no draws"),
        (plots.systems, (fleet,), {}, "heterogeneity or fit_each"),
    ]:
        with pytest.raises(jrp.ModelError, match=message):
            draw(plot, *arguments, **options)


def test_a_repair_labelled_service_does_not_renew_the_fitted_mcf(draw):
    data = jrp.datasets.load("windshield")
    model = jrp.VirtualAge(jrp.Weibull(0.12, 1.47), jrp.Minimal())
    time, fitted = line(draw(plots.mcf, data, model), "Model")
    np.testing.assert_allclose(fitted, (time / 0.12) ** 1.47)


def test_a_bayesian_cost_curve_marks_the_period_to_act_on(draw, transformers):
    periods, rates = transformers.plan.curve
    plan = dataclasses.replace(transformers.plan, method="bayes", least_cost_period=periods[7])
    marked = line(draw(plots.cost_curve, plan), "Best")
    np.testing.assert_allclose(marked, [[periods[7]], [rates[7]]])


def test_the_duane_line_is_the_power_law_of_maximum_likelihood(draw, fleet):
    law = jrp.fit("nhpp", fleet, pm="minimal").params
    time, mtbf = line(draw(plots.duane, fleet), "Power law")
    np.testing.assert_allclose(mtbf, time / (time / law["scale"]) ** law["shape"], rtol=1e-5)


def test_the_line_of_no_pm_is_within_the_axes(draw, transformers):
    plan = transformers.plan
    above_the_curve = dataclasses.replace(plan, run_to_failure_rate=2.9 * plan.cost_rate)
    ax = draw(plots.cost_curve, above_the_curve)
    assert line(ax, "No PM")[1][0] < ax.get_ylim()[1]
